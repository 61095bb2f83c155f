"""REML for one kernel at every variance ratio γ, from Lanczos runs of the traits and of probes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rlskat.core.arrays import Floats
from rlskat.core.data.covariates import project_out
from rlskat.core.numerics.lanczos import Chain, Quadrature
from rlskat.core.reml import Likelihood, VarianceRatioGrid
from rlskat.methods.matrix_free.solves import Solution
from rlskat.methods.matrix_free.tasks import Task

#: The fewest and the most steps, and how many of a trait's vectors are kept to start Py from.
_FEWEST, _MOST, _KEPT = 4, 80, 24
#: The relative error in y'Py, and the change of tr P over two steps, at which a trait is done.
_CLOSE = 1e-3


def _mean(rule: Quadrature, ratios: Floats, above: int, below: int) -> Floats:
    """The mean of x^above/(1 + γx)^below over the rule's eigenvalues x, for each γ."""
    return (1 + np.outer(ratios, rule.nodes)) ** -float(below) @ (rule.weights * rule.nodes**above)


class RemlCurve(NamedTuple):
    """One trait's restricted likelihood for V = σ²(I + γK), as a function of γ.

    Attributes:
        spectrum, trait: K's eigenvalues, weighted equally and by the trait's squared coordinates.
        total: the trait's sum of squares if σ² is known to be 1, and else None.
    """

    spectrum: Quadrature
    trait: Quadrature
    dof: int
    total: float | None

    def trace(self, ratio: float) -> float:
        """That of P, for σ² = 1."""
        return self.dof * (1 - ratio * float(_mean(self.spectrum, np.array([ratio]), 1, 1)[0]))

    def slope(self, ratios: Floats) -> Floats:
        """The derivative of the deviance, tr PK - y'PKPy/σ², at each γ."""
        scale = self.total or self.dof / _mean(self.trait, ratios, 0, 1)
        return self.dof * _mean(self.spectrum, ratios, 1, 1) - scale * _mean(
            self.trait, ratios, 1, 2
        )

    def curvature(self, ratio: float) -> float:
        """The deviance's expected second derivative in ln γ. The observed one can be negative."""
        first, second = (_mean(self.spectrum, np.array([ratio]), j, j)[0] for j in (1, 2))
        return float(self.dof * ratio**2 * (second - first**2 * (self.total is None)))

    def log_det(self, ratios: Floats) -> Floats:
        return self.dof * np.log1p(np.outer(ratios, self.spectrum.nodes)) @ self.spectrum.weights

    def estimate(self, most: float) -> float:
        """The γ of the highest likelihood, up to ``most``."""
        span = max(self.spectrum.nodes.max(), self.trait.nodes.max(), 1 / most)
        grid = VarianceRatioGrid(0.0, span, float(np.log1p(span * most)), 1.0, 1.0)
        log_det = self.log_det(ratios := grid.coefficient(grid.nodes[0]))
        rss = _mean(self.trait, ratios, 0, 1)[None]
        if self.total:
            log_det, rss = log_det + self.total * rss[0], np.ones(rss.shape)
        best = Likelihood.from_nodes(grid, log_det, rss, np.array([float(self.dof)])).estimate()
        return float(grid.coefficient(best)[0])


class Searched(NamedTuple):
    """A trait's likelihood with its best γ, and the vectors of which Py is nearly a combination."""

    curve: RemlCurve
    ratio: float
    vectors: list[Solution]


def search(
    traits: Floats,
    probes: Floats,
    basis: Floats,
    weights: Floats | None,
    limits: tuple[float, float],
) -> Task[list[Searched]]:
    """Search the likelihoods of (B, n) traits, with (b, n) random ``probes`` for the spectrum.

    With ``weights`` W, V is W⁻¹ + γK, and its scale is known. The ``limits`` are the least γ up to
    which the likelihood must be accurate, and the largest γ to try. Each trait ends at its own
    step, so its result does not depend on the others.
    """
    roots = np.ones(len(basis)) if weights is None else np.sqrt(weights)
    basis = basis if weights is None else np.linalg.qr(basis * roots[:, None])[0]
    starts, dof = project_out(traits * roots, basis), len(basis) - basis.shape[1]
    random, own = (
        [Chain(row) for row in project_out(probes.astype(float), basis)],
        list(map(Chain, starts)),
    )
    vectors, found = [list[Solution]() for _ in own], dict[int, Searched]()
    spectra: list[Quadrature] = []
    while waiting := [j for j in range(len(own)) if j not in found]:
        live = [(j, own[j]) for j in waiting] + [(-1, chain) for chain in random]
        live = [(j, chain) for j, chain in live if len(chain.rows)]
        rows = (np.vstack([chain.rows for _, chain in live]) * roots).astype(np.float32)
        for (j, chain), row, product in zip(live, rows, (yield rows), strict=True):
            if j >= 0 and chain.steps < _KEPT:
                vectors[j].append(Solution(row.copy(), product.copy()))
            chain.absorb(project_out(product[None] * roots, basis), lambda x: project_out(x, basis))
        spectra.append(_pooled([chain.rules()[0] for chain in random]))
        for j in waiting:
            ended = len(spectra) == _MOST or not any(len(one.rows) for one in (own[j], *random))
            if len(spectra) < _FEWEST and not ended:
                continue
            # The Gauss rule bounds y'Py from below, and makes false optima at a large γ.
            gauss, radau = own[j].rules()
            curve = RemlCurve(
                spectra[-1], radau, dof, None if weights is None else starts[j] @ starts[j]
            )
            ratio = curve.estimate(limits[1])
            if ended or _close(max(ratio, limits[0]), (gauss, radau), spectra[-3::2]):
                found[j] = Searched(curve, ratio, vectors[j])
    return [found[j] for j in range(len(own))]


def _pooled(rules: list[Quadrature]) -> Quadrature:
    nodes, weights = map(np.concatenate, zip(*rules, strict=True))
    return Quadrature(nodes, weights / len(rules))


def _close(ratio: float, *pairs: Sequence[Quadrature]) -> bool:
    values = np.array(
        [[_mean(rule, np.array([ratio]), 0, 1)[0] for rule in pair] for pair in pairs]
    )
    return bool(np.all(np.abs(values[:, 0] / values[:, 1] - 1) < _CLOSE))
