"""Tail probabilities of a weighted sum of χ² variables, with relative accuracy however small.

Let T = Σ aᵢ χ²(hᵢ), with weights a and degrees of freedom h. With the cumulant generating
function C(s) = -½ Σ hᵢ ln(1 - 2aᵢs),

    P(T > x) = 1/(2πi) ∫ exp(C(s) - sx) ds/s

along any upward path that crosses the real axis between 0 and 1/(2 max a). The path used crosses
at the integrand's minimum s₀ on that stretch. The value there is factored out as a logarithm,
and what is left is an integral of order one, so even a tiny p neither underflows nor cancels.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri_exp

from rlskat.core import compiled
from rlskat.core.arrays import CACHE, Bools, Complexes, Floats, Ints, blocks
from rlskat.core.numerics.roots import find_roots

#: Largest relative change from halving the step. The trapezoid rule's error squares with each
#: halving, so an accepted value is good to about 1e-12.
_AGREEMENT = 1e-7
_STEP = 0.15
_HALVINGS = 7
_NODES = 10  # evaluated together on the way out along the path
_FARTHEST = 90.0
_NEGLIGIBLE = 1e-14
#: A sum this much smaller than its terms has lost too many digits to be trusted.
_CANCELLATION = 1e4
#: Slopes of the path, tried in turn, as multiples of the direction that looks best.
_TILTS = (0.45, -0.45, 0.15, -0.15, 0.0)
#: Factors that share a logarithm; few enough that their product cannot overflow.
_GROUP = 32
_WORTH_COMPILING = 1e6


class Restriction(Protocol):
    """Directions that are projected out of each quadratic form, such as those of missing samples.

    With the directions as the columns of V, and R(s) = diag 1/(1 - 2aᵢs) for the χ² weights a, they
    add -½ ln det V'R(s)V to the cumulant generating function.
    """

    @property
    def leverage(self) -> Floats:
        """The degrees of freedom that each χ² term loses, to first order, (B, k)."""

    def gram(self, rows: Ints, diagonal: Floats) -> Floats:
        """The matrices V'RV, (b, J, ...), of the b quadratic forms ``rows``.

        V holds the removed directions, and ``diagonal``, (b, J, k), J real diagonals R per form.
        """

    def log_det(self, gram: Floats | Complexes) -> Floats | Complexes:
        """The log determinants of `gram` matrices, (b, J), on the branch real for real input."""


class Tails(NamedTuple):
    """The log tail probabilities ln P(T > x) and ln P(T <= x); NaN if the integral failed."""

    upper: Floats
    lower: Floats

    def normal_score(self) -> Floats:
        """The z with the same upper tail under N(0, 1), from whichever tail is smaller."""
        z = ndtri_exp(np.minimum(self.upper, self.lower))
        return np.where(self.upper < self.lower, -z, z)


def log_tails(
    weights: ArrayLike,
    x: ArrayLike = 0.0,
    dof: ArrayLike = 1.0,
    restriction: Restriction | None = None,
) -> Tails:
    """Both log tail probabilities at x of B weighted sums of χ² variables.

    ``weights`` and ``dof`` broadcast to (B, k), and ``x`` to (B,). Weights may have either sign. A
    zero weight or zero degrees of freedom pads a short row.
    """
    a, h, at = np.broadcast_arrays(
        np.atleast_2d(np.asarray(weights, dtype=float)),
        np.asarray(dof, dtype=float),
        np.asarray(x, dtype=float).reshape(-1, 1),
    )
    small, flipped = np.empty(len(a)), np.empty(len(a), dtype=bool)
    for part in blocks(len(a), 16 * CACHE / a.shape[1]):
        rows = np.arange(part.start, part.stop)
        small[part], flipped[part] = _smaller_tail(a[part], h[part], at[part, 0], restriction, rows)
    with np.errstate(divide="ignore"):
        large = np.log1p(-np.exp(small))
    return Tails(np.where(flipped, large, small), np.where(flipped, small, large))


def expect_tails(count: float, terms: float) -> None:
    """Say that so many tails of so many ``terms`` are to come, which may repay compiled loops."""
    if count * (terms + 30) > _WORTH_COMPILING:
        compiled.load("cumulants")


def _smaller_tail(
    a: Floats, h: Floats, x: Floats, restriction: Restriction | None, rows: Ints
) -> tuple[Floats, Bools]:
    """The log probability of the tail beyond x, away from the mean, and whether it is the lower."""
    guide = h if restriction is None else np.maximum(h - restriction.leverage[rows], 1e-3 * h)
    a = np.where(h > 0, a, 0.0)
    flipped = np.einsum("bk,bk->b", a, guide) > x
    size = np.abs(a).max(axis=1)
    scale = np.where(flipped, -1.0, 1.0) / np.where(size > 0, size, 1.0)
    a, x = a * scale[:, None], x * scale

    possible = np.isfinite(x) & ((a.max(axis=1) > 0) | ((x < 0) & (size > 0)))
    result = np.where(np.isnan(x + size), np.nan, -np.inf)
    todo = np.flatnonzero(possible)
    if todo.size:
        path = _Path.through_saddle(a[todo], h[todo], guide[todo], x[todo], restriction, rows[todo])
        result[todo] = np.minimum(path.log_integral(), 0.0)
    return result, flipped


def _saddle(a: Floats, h: Floats, x: Floats) -> tuple[Floats, Floats]:
    """The saddle point s₀ of the inversion integral, and the factors 1 - 2as₀ there.

    It solves C'(s₀) - x - 1/s₀ = 0, for the cumulant generating function C of Σ aᵢ χ²(hᵢ).

    The unknown is ln δ, where 1/s = 2 max(a, 0) + δ. That keeps every digit of 1 - 2as however
    close s₀ comes to the branch point, and the rising and falling parts of the derivative
    are nearly powers of δ, so their log ratio is nearly linear.
    """
    top = 2 * np.maximum(a.max(axis=1), 0.0)
    gap = top[:, None] - 2 * a
    pull = h * a
    up, loops = np.maximum(pull, 0.0), compiled.if_loaded("cumulants")
    if loops:
        pull, gap = np.ascontiguousarray(pull), np.ascontiguousarray(gap)
    down = up if loops else up - pull

    def imbalance(rows: Ints, log_delta: Floats) -> Floats:
        delta = np.exp(log_delta)
        if loops:
            rising, falling = loops.signed_sums(pull, gap, rows, delta)
        else:
            inverse = 1 / (gap[rows] + delta[:, None])
            rising, falling = (np.einsum("bk,bk->b", side[rows], inverse) for side in (up, down))
        drift = x[rows] / (top[rows] + delta)
        rising, falling = rising + np.maximum(-drift, 0.0), falling + np.maximum(drift, 0.0)
        # The square root puts the imbalance on the scale of the integrand's width.
        return np.log((falling + 1) / rising) * np.sqrt(falling + 1)

    # At this δ the rising part is at most 1, so the root lies below it.
    high = np.log(up.sum(axis=1) + np.maximum(-x, 0.0))
    normal_guess = 0.5 * np.log(2 * np.einsum("bk,bk->b", pull, a))
    log_delta = find_roots(
        imbalance,
        low=np.maximum(high - 200, -700),
        high=high + 1e-9,
        start=np.minimum(normal_guess, high),
        slope=np.full(len(x), 2.0),
        tolerance=0.01,
    )
    delta = np.exp(log_delta)
    s = 1 / (top + delta)
    return s, s[:, None] * (gap + delta[:, None])


def _log_product(lines: Floats, z: Complexes) -> Complexes:
    """The sum of complex logarithms Σ ln(1 - bᵢz), (B, J), at the points z, (B, J).

    ``lines`` holds the pairs (1, bᵢ), (B, a multiple of _GROUP, 2). A product costs a thirtieth of
    a logarithm, so factors are first multiplied in pairs. A pair's argument has passed ±π exactly
    when both lie on one side of the real axis and their product on the other.
    """
    terms = np.stack([np.ones_like(z), -z], axis=1).view(float)
    factors = (lines @ terms).view(complex).reshape(len(z), _GROUP, -1)
    below = (factors.imag < 0).view(np.int8)
    turns = np.zeros_like(below)
    while half := factors.shape[1] // 2:
        factors = factors[:, :half] * factors[:, half:]
        before, below = below[:, :half] + below[:, half:], (factors.imag < 0).view(np.int8)
        turns = turns[:, :half] + turns[:, half:] + ((below - before + 1) >> 1)
    # Adding 0 turns -0 into 0, which was counted as above the axis.
    angle = np.arctan2(factors.imag + 0.0, factors.real) + 2 * np.pi * turns
    return (np.log(np.abs(factors)) + 1j * angle).reshape(len(z), -1, z.shape[1]).sum(axis=1)


@dataclass(frozen=True)
class _Path:
    """The integrand of the tail probability, rescaled about its saddle point s₀.

    In z = (s - s₀)/w, for the peak's width w, it is Π(1 - bᵢz)^(-hᵢ/2) exp(-xwz) / (1 + pole·z).
    """

    b: Floats
    h: Floats
    drift: Floats
    pole: Floats
    log_peak: Floats
    factor: Floats
    restriction: Restriction | None
    rows: Ints
    log_det: Floats

    @classmethod
    def through_saddle(
        cls,
        a: Floats,
        h: Floats,
        guide: Floats,
        x: Floats,
        restriction: Restriction | None,
        rows: Ints,
    ) -> "_Path":
        s, factor = _saddle(a, guide, x)
        shift = 2 * a * s[:, None]
        b = shift / factor
        pole = 1 / np.sqrt(0.5 * np.einsum("bk,bk,bk->b", guide, b, b) + 1)  # w/s₀
        # log1p keeps the digits of a tiny weight that has many degrees of freedom.
        logs, tiny = np.log(factor), (h > 1) & (shift < 0.5)
        logs[tiny] = np.log1p(-shift[tiny])
        log_det: Floats = np.zeros(len(x))
        if restriction is not None:
            log_det = restriction.log_det(restriction.gram(rows, 1 / factor[:, None, :]))[:, 0].real
        log_peak = -0.5 * (np.einsum("bk,bk->b", h, logs) + log_det) - s * x + np.log(pole / np.pi)
        b, h = np.ascontiguousarray(b * pole[:, None]), np.ascontiguousarray(h)
        return cls(b, h, x * s * pole, pole, log_peak, factor, restriction, rows, log_det)

    @cached_property
    def _parted(self) -> tuple[Floats, Floats, Floats]:
        """The integrand's factors, split by whether `_log_product` evaluates them.

        Returns its input for the coefficients b with one degree of freedom, the other b, and their
        degrees of freedom.
        """
        plain = ((self.h == 1) | (self.b == 0)).all(axis=0)
        pays = plain.sum() >= max(_GROUP // 2, 20 * _GROUP / len(self.b))
        if self.restriction is not None or not pays:
            return np.empty(0), self.b, self.h
        lines = np.zeros((len(self.b), plain.sum() + -plain.sum() % _GROUP, 2))
        lines[..., 0], lines[:, : plain.sum(), 1] = 1.0, self.b[:, plain]
        return lines, self.b[:, ~plain], self.h[:, ~plain]

    def log_integral(self) -> Floats:
        """The log upper tail, ln P(T > x).

        A row that fails on one slope of the path tries the next, and is NaN if all fail.
        """
        # The side to which |integrand| falls faster, judged ten widths out.
        reach = 1 + 100 * self.b**2
        fall = np.einsum("bk,bk->b", self.h, self.b * self.b * self.b / reach)
        side = np.where(fall >= 2 * self.pole**3 / (1 + 100 * self.pole**2), 1.0, -1.0)
        value = np.full(len(side), np.nan)
        for tilt in _TILTS:
            todo = np.flatnonzero(np.isnan(value) & ~np.isnan(self.log_peak))
            if todo.size:
                value[todo] = self._trapezoid(todo, tilt * side[todo])
        return self.log_peak + np.log(value)

    def _trapezoid(self, rows: Ints, tilt: Floats) -> Floats:
        """The contour integral by the trapezoid rule, or NaN where it does not converge.

        It is ∫ Re[f(z) z'/i] du over u >= 0, for the integrand f on the path z = tilt (cosh u - 1)
        + i sinh u.
        """
        total, mass = np.full(len(rows), 0.5), np.full(len(rows), 0.5)
        end = np.full(len(rows), np.nan)
        # Walk out until a term is negligible. Straight up from there the integrand only falls,
        # so the rest may be dropped even if the tilted path would rise again.
        live, first = np.arange(len(rows)), 1
        while live.size and first * _STEP < _FARTHEST:
            u = _STEP * np.arange(first, first + _NODES)
            terms = self._terms(rows[live], tilt[live], u)
            size = np.abs(terms)
            wanted = np.cumsum(size < _NEGLIGIBLE, axis=1) == 0
            total[live] += np.sum(terms.real, axis=1, where=wanted)
            mass[live] += np.sum(size, axis=1, where=wanted)
            arrived = ~wanted[:, -1]
            end[live[arrived]] = u[wanted[arrived].sum(axis=1)]
            live, first = live[~arrived & (mass[live] < _CANCELLATION)], first + _NODES

        value = np.full(len(rows), np.nan)
        live = np.flatnonzero(np.isfinite(end) & (mass < _CANCELLATION))
        step, mass, estimate = _STEP, mass * _STEP, total * _STEP
        for _ in range(_HALVINGS):
            if not live.size:
                break
            between = np.zeros(len(rows))
            midpoints = np.arange(0.5 * step, end[live].max(), step)
            for part in blocks(len(midpoints), _NODES * _STEP / step):
                u = midpoints[part]
                near = live[end[live] > u[0]]
                real = self._terms(rows[near], tilt[near], u).real
                between[near] += np.sum(real, axis=1, where=u < end[near, None])
            finer = 0.5 * (estimate + step * between)
            agreed = np.abs(finer - estimate)[live] <= _AGREEMENT * np.abs(finer[live])
            sound = live[agreed & (finer[live] * _CANCELLATION > mass[live])]
            value[sound] = finer[sound]
            live, step, estimate = live[~agreed], 0.5 * step, finer
        return value

    def _terms(self, rows: Ints, tilt: Floats, u: Floats) -> Complexes:
        """The integrand times the path's derivative, f(z) z'/i, at J nodes u: (len(rows), J)."""
        z = tilt[:, None] * (np.cosh(u) - 1) + 1j * np.sinh(u)
        if self.restriction is None and (loops := compiled.if_loaded("cumulants")):
            exponent = -0.5 * loops.sum_of_logs(self.b, self.h, rows, z)
        else:
            exponent = self._cumulants(rows, z)
        exponent -= self.drift[rows, None] * z
        np.minimum(exponent.real, 300.0, out=exponent.real)
        slope = np.cosh(u) - 1j * tilt[:, None] * np.sinh(u)
        return np.exp(exponent) * slope / (1 + self.pole[rows, None] * z)

    def _cumulants(self, rows: Ints, z: Complexes) -> np.ndarray:
        """The cumulant generating function at (len(rows), J) points z, less its value at 0."""
        across, up, count = z.real, z.imag[0], z.shape[1]
        exponent = np.zeros(z.shape, complex)
        grams, (plain, others, dof) = [], self._parted
        if plain.size:
            for part in blocks(len(rows), CACHE / (count * plain.shape[1])):
                exponent[part] -= 0.5 * _log_product(plain[rows[part]], z[part])
        # Real arithmetic in cache-sized pieces: many times faster than the complex logarithm.
        for part in blocks(len(rows), CACHE / (count * max(others.shape[1], 1))):
            chosen = rows[part]
            b, h = others[chosen, None, :], dof[chosen, :, None]
            real, imaginary = b * across[part, :, None], b * up[:, None]
            excess = real * (real - 2) + imaginary * imaginary  # |1 - bz|² - 1
            real = np.subtract(1, real, out=real)
            exponent.real[part] -= 0.25 * (np.log1p(excess) @ h)[..., 0]
            exponent.imag[part] += 0.5 * (np.arctan2(imaginary, real) @ h)[..., 0]
            if self.restriction is not None:
                scale = 1 / (self.factor[chosen, None, :] * (excess + 1))
                diagonal = np.concatenate([real * scale, imaginary * scale], axis=1)
                grams.append(self.restriction.gram(self.rows[chosen], diagonal))
        if self.restriction is not None:
            both = np.concatenate(grams)
            log_det = self.restriction.log_det(both[:, :count] + 1j * both[:, count:])
            exponent -= 0.5 * (log_det - self.log_det[rows, None])
        return exponent
