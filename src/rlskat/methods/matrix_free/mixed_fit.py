"""Fit a linear or logistic mixed model from products with its kernel K and a sparse stand-in Σ.

The fit alternates between Py, by conjugate gradients, and the REML equation tr PK = y'PKPy/σ² for
the variance ratio γ. A binary trait's weights follow along, which is penalised quasi-likelihood.

Random probes measure the trace. How it changes comes from Σ: what K has beyond Σ acts like the
noise of a Wishart matrix of m independent SNPs, and then P is close to the `Precision` of W⁻¹ + aΣ
(Silverstein and Bai 1995), with

    a = γ(1 - e/m),    e = n - p - tr W⁻¹P.

The whole genome's trace gives m. The kernel without a chromosome has its share of that m, and
starts from the genome's Py. It needs probes of its own only where that model fails, as with long
LD.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy  # loads its slow `optimize` only when that is used
from scipy.special import expit

from rlskat.core.arrays import Bools, Floats
from rlskat.core.variance.sparse_kernel import Precision, SparseKernel, WeightedKernel
from rlskat.methods.matrix_free.projected import signs
from rlskat.methods.matrix_free.quadrature import RemlCurve, Searched, search
from rlskat.methods.matrix_free.solves import Solution, System
from rlskat.methods.matrix_free.tasks import Task, together
from rlskat.model.logistic_regression import LEAST_WEIGHT

#: The range of γ times K's mean diagonal: h² from 0 to 0.995, or to 1 for an exact Σ. A binary
#: trait's is as in `LogisticMixedNull`.
_LEAST, _MOST, _MOST_EXACT, _MOST_BINARY = 1e-7, 199.0, 1e6, 50.0
#: Below this γ, times K's mean weighted diagonal, the probes say too little about m.
_TELLING = 0.3
_ROUNDS = 60
#: A kernel without a chromosome needs no probes of its own if the model's error changes ln γ, or
#: else tr P, by less than the first two, and ln γ moves by less than the third.
_MISFIT, _SLIGHT, _MOVE = 0.03, 2e-4, 0.25


def tolerance(kernel: SparseKernel) -> float:
    """The `System.error` to reach. A small study can afford more digits than a z score needs."""
    return 1e-7 if kernel.exact else float(np.clip(kernel.layout.n / 6e5, 0.001, 0.025))


def probes_on(observed: Bools) -> Floats:
    """(b, n) random signs, enough for tr P to about 0.1%, and for γ to a part of its error."""
    return signs(int(np.clip(2e5 / observed.sum(), 4, 32)), len(observed), 300)[:, observed]


def weights_at(predictor: Floats) -> Floats:
    return np.maximum(expit(predictor) * expit(-predictor), LEAST_WEIGHT)


@dataclass(frozen=True)
class MixedFit:
    """The state of one trait's fit.

    Attributes:
        y: (n,), the least-squares residuals, or a binary trait as 0 and 1.
        predictor: a binary trait's linear predictor, with its random effects; else None.
        measured: what the probes gave, for this kernel or one that it has a ``share`` of.
        ratio, a: γ, and the number that `Precision` takes.
    """

    y: Floats
    predictor: Floats | None
    measured: "_Measured"
    ratio: float
    solution: Solution
    share: float = 1.0
    a: float = np.nan

    @property
    def variance(self) -> float:
        """σ², the scale of V."""
        return (
            1.0
            if self.predictor is not None
            else float(self.y @ self.solution.py / self.measured.curve.dof)
        )

    def without(self, product: Floats, share: float, unit: float) -> "MixedFit":
        """The start for a kernel that has lost a ``share``, whose ``product`` with Py is given.

        That variance goes to the residual. ``unit`` is the whole kernel's mean diagonal.
        """
        lost = self.ratio * unit * share * (self.predictor is None)
        solution = Solution(self.solution.py, self.solution.product - product)
        return replace(self, ratio=self.ratio / (1 + lost), solution=solution, share=1 - share)


class _Limits(NamedTuple):
    least: float
    telling: float
    most: float

    @classmethod
    def of(cls, weighted: WeightedKernel) -> "_Limits":
        kernel, binary = weighted.kernel, np.ndim(weighted.weights) > 0
        unit = max(float(kernel.entries[kernel.layout.diagonal].mean()), 1e-100)
        most = (_MOST_BINARY if binary else _MOST_EXACT if kernel.exact else _MOST) / unit
        # A user's kernel may have negative eigenvalues, and V must not.
        most = min(most, (1 - 1e-6) / max(-weighted.values.min(), 1e-100))
        return cls(_LEAST / unit, min(_TELLING / (unit * np.mean(weighted.weights)), most), most)


def _shrunk(values: Floats, a: float) -> float:
    """The part of e that blocks with these eigenvalues give."""
    return len(values) - float(np.sum(1 / (1 + a * values)))


class _Measured(NamedTuple):
    """A kernel's likelihood by Lanczos runs, and the model that has its trace at the best γ.

    Attributes:
        values: the eigenvalues of Σ's weighted blocks.
        noise: 1/m.
        telling: as in `_Limits`.
    """

    curve: RemlCurve
    values: Floats
    noise: float
    telling: float

    @classmethod
    def of(cls, weighted: WeightedKernel, found: Searched) -> "_Measured":
        telling = _Limits.of(weighted).telling
        ratio = a = max(found.ratio, telling)
        trace = found.curve.trace(ratio)

        def excess(a: float) -> float:
            return Precision(weighted, a).trace - trace

        if not weighted.kernel.exact and excess(a := 1.2 * ratio) < 0:
            close = {"rtol": 1e-5, "xtol": 1e-12 * ratio}
            a = scipy.optimize.brentq(excess, 0.0, a, **close) if excess(0.0) > 0 else 0.0
        noise = (1 - a / ratio) / max(_shrunk(weighted.values, a), 1e-6)
        return cls(found.curve, weighted.values, noise, telling)

    def a(self, values: Floats, ratio: float, share: float = 1.0) -> float:
        """That of a kernel with these blocks' eigenvalues, and with a ``share`` of the SNPs."""

        def excess(part: float) -> float:
            return part - 1 + self.noise / share * _shrunk(values, part * ratio)

        if not self.noise:
            return ratio
        return ratio * (
            2.0 if excess(2.0) <= 0 else scipy.optimize.brentq(excess, 0.0, 2.0, xtol=1e-9)
        )

    def _modelled(self, values: Floats, ratio: float, share: float = 1.0) -> float:
        return _shrunk(values, self.a(values, ratio, share))

    def explained(self, values: Floats, ratio: float, share: float) -> float:
        """The e of such a kernel: the measured one, and the difference that the model gives."""
        own = self.curve.dof - self.curve.trace(ratio)
        if values is self.values:
            return own
        return own + self._modelled(values, ratio, share) - self._modelled(self.values, ratio)

    def serves(self, ratio: float, share: float) -> bool:
        """Whether that difference is good enough for a kernel with this ``share``.

        The model's error as γ falls to that share stands for its error as the kernel does.
        """
        high, low = max(ratio, self.telling) * np.array([1, min(share, 0.99)])
        model = self._modelled(self.values, high) - self._modelled(self.values, low)
        error = abs(model + self.curve.trace(high) - self.curve.trace(low))
        return error < max(_MISFIT * self.curve.curvature(high), _SLIGHT * self.curve.dof)


def _next_ratio(fit: MixedFit, slope: float, limits: _Limits) -> float:
    """The nearest γ downhill at which the deviance's ``slope``, continued by the curve, is 0."""
    start = fit.ratio + 0.1 * limits.telling
    steps = start * np.expm1(-np.sign(slope) * 2 * np.linspace(0, 1, 30) ** 2)
    ratios = np.clip(fit.ratio + steps, limits.least, limits.most)
    slopes = fit.measured.curve.slope(ratios)
    slopes = np.sign(slope) * (slope + fit.share * (slopes - slopes[0]))
    if not (end := int(np.argmax(slopes < 0))):
        return float(ratios[-1])
    return float(np.interp(0.0, slopes[[end, end - 1]], ratios[[end, end - 1]]))


def _working(y: Floats, predictor: Floats) -> Floats:
    return predictor + (y - expit(predictor)) / weights_at(predictor)


def _next_predictor(system: System, found: Solution) -> Floats:
    """Xβ + γKPy, with β by weighted least squares."""
    basis, random = system.precision.kernel.basis, system.ratio * found.product
    weighted = basis.T * system.precision.weighted.weights
    return (
        random
        + basis @ np.linalg.lstsq(weighted @ basis, weighted @ (system.y - random), rcond=1e-13)[0]
    )


def _refit(
    fit: MixedFit, kernel: WeightedKernel, hints: Sequence[Solution] = (), looser: float = 1.0
) -> Task[MixedFit]:
    """Iterate from this state until a further round would change Py by less than the `tolerance`.

    ``kernel`` has no weights. ``hints`` are further vectors to start Py from.
    """
    close, damping, last, moved = looser * tolerance(kernel.kernel), 1.0, 0.0, np.inf
    for turn in range(_ROUNDS + 1):
        weighted, y = kernel, fit.y
        if fit.predictor is not None:
            weighted = WeightedKernel(kernel.kernel, weights_at(fit.predictor))
            y = _working(fit.y, fit.predictor)
        limits = _Limits.of(weighted)
        ratio = float(np.clip(fit.ratio, limits.least, limits.most))
        system = System(
            y, ratio, Precision(weighted, a := fit.measured.a(weighted.values, ratio, fit.share))
        )
        found, hints = system.best_of([fit.solution, *hints]), ()
        error = system.error(found)
        settled = max(error, moved) < 1.5 * close
        if not settled:  # while the weights still change, a rough solution will do
            rough = 0.0 if fit.predictor is None or turn == _ROUNDS else 0.1 * error
            found = system.best_of([(yield from system.solve(max(close, rough), found))])
        fit = replace(fit, ratio=ratio, solution=found, a=a)
        if settled or turn == _ROUNDS:
            break
        explained = fit.measured.explained(weighted.values, ratio, fit.share)
        explained = kernel.kernel.dof - system.precision.trace if kernel.kernel.exact else explained
        slope = explained / ratio - float(found.py @ found.product) / fit.variance
        damping *= 0.5 if slope * last < -0.5 * last**2 else 1.0
        step, last, moved = _next_ratio(fit, slope, limits) - ratio, slope, 0.0
        changed = system._replace(ratio=ratio + damping * step)
        if fit.predictor is None and changed.error(changed.best_of([found])) < 1.5 * close:
            break
        fit = replace(fit, ratio=changed.ratio)
        if fit.predictor is not None:
            change = _next_predictor(system, found) - fit.predictor
            moved = float(np.sqrt(np.average(change**2, weights=weighted.weights)))
            fit = replace(fit, predictor=fit.predictor + change.clip(-1.5, 1.5))
    return fit


def at_ratio(fit: MixedFit, kernel: WeightedKernel, ratio: float) -> Task[MixedFit]:
    """A continuous trait's fit at a given γ, with Py to three digits."""
    system = System(fit.y, ratio, Precision(kernel, fit.measured.a(kernel.values, ratio)))
    found = yield from system.solve(1e-3, system.best_of([fit.solution]))
    return replace(fit, ratio=ratio, solution=found, a=system.precision.a)


def fit_continuous(
    residuals: Floats, kernel: WeightedKernel, probes: Floats
) -> Task[list[MixedFit]]:
    """Fit (B, n) least-squares residuals. ``probes`` are (b, n) signs."""
    searched = yield from search(
        residuals, probes, kernel.kernel.basis, None, _Limits.of(kernel)[1:]
    )
    tasks = [
        _refit(
            MixedFit(y, None, _Measured.of(kernel, one), one.ratio, one.vectors[0]),
            kernel,
            one.vectors[1:],
        )
        for y, one in zip(residuals, searched, strict=True)
    ]
    del searched
    return (yield from together(tasks, len(tasks)))


def fit_binary(
    cases: Floats, predictor: Floats, kernel: WeightedKernel, probes: Floats
) -> Task[MixedFit]:
    """Fit one binary trait, from a first linear predictor.

    The probes are run twice, as the trace that they measure depends on the weights.
    """
    known = list[Solution]()
    for looser in (5.0, 1.0):
        weighted = WeightedKernel(kernel.kernel, weights := weights_at(predictor))
        y, limits = _working(cases, predictor)[None], _Limits.of(weighted)
        (one,) = yield from search(y, probes, kernel.kernel.basis, weights, limits[1:])
        start = MixedFit(cases, predictor, _Measured.of(weighted, one), one.ratio, one.vectors[0])
        fit = yield from _refit(start, kernel, one.vectors[1:] + known, looser)
        assert fit.predictor is not None
        predictor, known = fit.predictor, [fit.solution]
    return fit


def fit_without(
    start: MixedFit, kernel: WeightedKernel, probes: Floats, hints: Sequence[Solution] = ()
) -> Task[MixedFit]:
    """Fit a trait with a kernel that lacks a chromosome, from `MixedFit.without`."""
    if start.measured.serves(start.ratio, start.share):
        fit, floor = (yield from _refit(start, kernel, hints)), start.measured.telling
        if abs(np.log((fit.ratio + floor) / (start.ratio + floor))) < _MOVE:
            return fit
    if start.predictor is not None:
        return (yield from fit_binary(start.y, start.predictor, kernel, probes))
    return (yield from fit_continuous(start.y[None], kernel, probes))[0]
