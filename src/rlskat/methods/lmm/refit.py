"""REML with each SNP of a block in turn as a further covariate.

The deviance of a SNP x is ln det V + ln x'V⁻¹x + (n - p - 1) ln(y'V⁻¹y - (x'V⁻¹y)²/x'V⁻¹x), in the
notation of `core.reml`. Only x'V⁻¹y is new for a further trait, at one product for each value of τ.
Few SNPs move the estimate far from the null model's, so it is first sought in a window there. Some
values of τ outside the window show whether the deviance has another dip. A SNP whose estimate is
not in the window, or that has another dip, gets the whole grid.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from rlskat.core.arrays import CACHE, Bools, Floats, Ints, blocks
from rlskat.core.numerics.chebyshev import chebyshev_nodes
from rlskat.core.reml import Likelihood, VarianceRatioGrid, at_points
from rlskat.core.spectrum import Spectrum

#: The window's nodes and its width in τ. With them an effect is within 1e-8 standard errors of
#: that from the whole grid.
_NODES, _WIDTH = 12, 0.7
#: The distance in τ between the values outside the window.
_APART = 1.5
#: A dip whose deviance is this far above the least is of no account.
_FAR_ABOVE = 30.0
_WINDOW = chebyshev_nodes(_NODES)[0]
#: Turns values at the window's nodes into a polynomial's coefficients.
_POWERS = np.linalg.inv(polynomial.polyvander(_WINDOW, _NODES - 1))


class RotatedTrait(NamedTuple):
    """A trait's residuals y on the covariates, beside m SNPs X.

    Attributes:
        along: (k,), y in the kernel's eigenbasis.
        rss, cross: y'y, and X'y.
        t: the grid point of its null model's estimate, if that is at hand.
    """

    along: Floats
    rss: float
    cross: Floats
    t: float | None = None


class Refits:
    """The fits of m SNPs, given their (m, k) coordinates ``along`` and sums of squares ``xx``."""

    def __init__(self, spectrum: Spectrum, along: Floats, xx: Floats) -> None:
        self._spectrum, self._along, self._dof = spectrum, along, spectrum.residual_dof - 1.0
        self._grid = grid = VarianceRatioGrid.of(spectrum.values, spectrum.dof)
        self._nodes = self._inverse(grid.nodes[0])
        extra, off, _ = self._nodes
        parts = blocks(len(along), 16 * CACHE / spectrum.k)
        self._xx = np.vstack([np.square(along[part]) @ extra for part in parts]) + np.outer(xx, off)
        self._log_xx = np.log(self._xx) @ grid.nodes[1].T

    def _inverse(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """V⁻¹ = U diag(extra) U' + off·I at each grid point t: extra, off and ln det V."""
        spectrum = self._spectrum
        variances = self._grid.variances(spectrum.values, t)
        off = 1 / variances[:, -1] if spectrum.q else np.zeros(len(t))
        return 1 / variances[:, : spectrum.k].T - off, off, np.log(variances) @ spectrum.dof

    def fit(self, traits: Sequence[RotatedTrait]) -> Iterator[Floats]:
        """For each trait, (3, m): each SNP's effect, x'V⁻¹x and RSS, at its own estimate of V."""
        points = [self._points(trait.t) for trait in traits]
        inverses = [self._inverse(t) for t, _ in points]
        weights = [trait.along * one[0].T for trait, one in zip(traits, inverses, strict=True)]
        ends = np.cumsum([len(t) for t, _ in points])
        products = np.split(np.vstack(weights) @ self._along.T, ends[:-1])
        for trait, (t, window), (extra, off, log_det), xy in zip(
            traits, points, inverses, products, strict=True
        ):
            found, rest = np.empty((3, len(self._xx))), np.arange(len(self._xx))
            if len(t):
                yy = (np.square(trait.along) @ extra + trait.rss * off)[:, None]
                log_xx = chebyshev.chebvander(t, self._grid.size - 1) @ self._log_xx.T
                effect = (xy := xy + np.outer(off, trait.cross)) * np.exp(-log_xx)
                log_rss = np.log(np.maximum(1 - effect * xy / yy, 1e-15)) + np.log(yy / trait.rss)
                deviance = (log_det - log_det[window][0])[:, None] + log_xx + self._dof * log_rss
                x, settled = _least(deviance, window, (t[window][0] == -1, t[window][-1] == 1))
                for row, values in zip(found, (effect, log_xx, log_rss), strict=True):
                    row[:] = _at(_coefficients(values[window]), x) + values[window][0]
                found[2] += np.log(trait.rss)
                rest = np.flatnonzero(~settled)
            if len(rest):
                found[:, rest] = self._on_the_grid(trait, rest)
            np.exp(found[1:], out=found[1:])
            yield found

    def _points(self, centre: float | None) -> tuple[Floats, slice]:
        """Ascending grid points for a null estimate at ``centre``, and which are the window's."""
        if centre is None or (half := _WIDTH / self._grid.length) >= 0.5:
            return np.empty(0), slice(0)
        low = max(min(centre - half, 1 - 2 * half), -1.0)
        window = low + half * (_WINDOW + 1)
        window[-1] = 1.0 if centre + half >= 1 else window[-1]
        others = np.linspace(-1, 1, int(self._grid.length / _APART) + 2)
        below, above = others[others < window[0]], others[others > window[-1]]
        return np.r_[below, window, above], slice(len(below), len(below) + _NODES)

    def _on_the_grid(self, trait: RotatedTrait, rows: Ints) -> Floats:
        """The effect, ln x'V⁻¹x and ln RSS of these SNPs, from the whole grid."""
        (extra, off, log_det), grid, xx = self._nodes, self._grid, self._xx[rows]
        along = self._along if len(rows) == len(self._along) else self._along[rows]
        xy = along @ (trait.along[:, None] * extra) + np.outer(trait.cross[rows], off)
        yy = np.square(trait.along) @ extra + trait.rss * off
        rss, dof = np.maximum(yy - xy**2 / xx, 1e-15 * yy), np.full(len(xx), self._dof)
        best = Likelihood.from_nodes(grid, log_det + np.log(xx), rss, dof).estimate()
        return at_points(np.stack([xy / xx, np.log(xx), np.log(rss)]) @ grid.nodes[1].T, best)


def _coefficients(values: Floats) -> Floats:
    """Those of the polynomials through (nodes, m) values in the window, less their first value."""
    return _POWERS @ (values - values[0])


def _at(coefficients: Floats, x: Floats) -> Floats:
    """Each column's polynomial at its own x."""
    return polynomial.polyval(x, coefficients, tensor=False)


def _least(deviance: Floats, window: slice, ends: tuple[bool, bool]) -> tuple[Floats, Bools]:
    """Where in the window, from -1 to 1, each column of deviances is least, and whether it is.

    ``ends`` says which of the window's ends are the grid's too, and so may be the answer.
    """
    best = deviance.argmin(axis=0)
    steps = np.diff(np.minimum(deviance, deviance.min(axis=0) + _FAR_ABOVE), axis=0)
    before = np.arange(len(steps))[:, None] < best
    one_dip = ~(np.where(before, steps, -steps) > 0).any(axis=0)
    node = np.clip(best - window.start, 0, _NODES - 1)
    low, x, high = (_WINDOW[np.clip(node + step, 0, _NODES - 1)] for step in (-1, 0, 1))
    first = polynomial.polyder(_coefficients(deviance[window]))
    second = polynomial.polyder(first)
    for _ in range(4):  # Newton's method
        step = -_at(first, x) / np.maximum(_at(second, x), 1e-30)
        x = np.clip(x + step, low, high)
    at_an_end = (ends[0] & (x == -1) & (step < 0)) | (ends[1] & (x == 1) & (step > 0))
    return x, one_dip & (node == best - window.start) & (at_an_end | (np.abs(step) < 1e-6))
