"""The probability that any of J ratios of quadratic forms falls below its limit.

The ratios are x'Aⱼx/x'x for standard normal x, and the limits cⱼ. The tails of the maximised
likelihood ratio and of SKAT-O's minimum p-value are both such events. Split the coordinates into
two groups that no Aⱼ couples. The second group's share a of x'x has a Beta distribution, whatever
the direction within each group. With rⱼ and sⱼ the ratios within the groups, the whole ratio is (1
- a)rⱼ + a·sⱼ. Where rⱼ < sⱼ,

    P(any) = E[ P(a < maxⱼ (cⱼ - rⱼ)/(sⱼ - rⱼ)) ].

The inner probability is exact however small. The mean over directions is found by importance
sampling, tilted towards the event. The draws are fixed, stratified points, so no seed matters.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammaincinv, ndtri

from rlskat.core.arrays import EPS, Floats, Ints
from rlskat.core.tail import log_tails

POINTS = 512
#: The relative standard error to reach, and the most rounds of `POINTS` to spend on it.
_ERROR, _ROUNDS = 0.03, 64
_MIDDLES = (np.arange(POINTS) + 0.5) / POINTS
_NORMALS = ndtri(_MIDDLES)
#: The quantiles of the draws at which the Beta distribution function is evaluated exactly.
_KNOTS = np.sin(np.linspace(0, 0.5 * np.pi, 40)) ** 2


class Directions(NamedTuple):
    """One round of importance-sampling draws for `union_log_p`.

    Attributes:
        log_weight: (POINTS,), ln of the null density over the sampling density.
        room: (POINTS,), the value of the Beta-distributed share below which the event happens.
        known: (J, POINTS), that threshold for each of J equally likely events; or None.
    """

    log_weight: Floats
    room: Floats
    known: Floats | None = None


def union_log_p(draw: Callable[[int], Directions], first: float, second: float) -> float:
    """The log probability that any of the ratios falls below its limit, by importance sampling.

    ``draw`` gives each round's draws; ``first`` and ``second`` are the degrees of freedom of the
    two groups of coordinates. If the draws have ``known`` events, the probability is divided by
    that of one such event, so that most of the sampling error cancels.
    """
    top, bottom = np.empty((2, 0))
    for number in range(_ROUNDS):
        log_weight, room, known = draw(number)
        rooms = room[None] if known is None else np.vstack([room, known])
        terms = _log_below(rooms, first, second) + log_weight
        each = np.zeros(POINTS) if known is None else log_sum(terms[1:]) - np.log(len(known))
        top, bottom = np.concatenate([top, terms[0]]), np.concatenate([bottom, each])
        above, below = log_sum(top), log_sum(bottom)
        seen = np.isfinite(above) and np.isfinite(below)
        if seen and np.linalg.norm(np.exp(top - above) - np.exp(bottom - below)) < _ERROR:
            break
    return float(above - below) if np.isfinite(below) else np.nan


def tilt(weights: Floats, dof: Floats) -> tuple[Floats, Floats]:
    """An exponential tilt that makes the event Σ aᵢ χ²(hᵢ) > 0 typical.

    Returns the tilted precisions 1 - θa and the event's approximate log probability. The
    ``weights`` a are (J, k), with a positive one in each row, and h is ``dof``. Any θ gives valid
    draws, so a few ever finer grids in ln(1/θ - 1) suffice, at a fraction of the cost of the search
    in `log_tails`.
    """
    a = weights / weights.max(axis=1, keepdims=True)
    gap, pull = (1 - a)[:, None], (a * dof)[:, :, None]
    low, step = np.full(len(a), -30.0), 60.0
    for _ in range(3 + (dof.sum() - dof.max() > 300)):
        step /= 10
        deltas = np.exp(low[:, None] + step * np.arange(1, 10))
        low += step * np.sum((1 / (gap + deltas[..., None])) @ pull > 2, axis=(1, 2))
    delta = np.exp(low + 0.5 * step)[:, None]
    factor = (gap[:, 0] + delta) / (1 + delta)
    width = 1 + 0.5 * np.square(1 / factor - 1) @ dof
    return factor, -0.5 * (np.log(factor) @ dof + np.log(2 * np.pi * width))


def allot(log_p: Floats) -> tuple[Ints, Ints, Floats]:
    """Allocate the draws among events with these rough log probabilities.

    Rarer events get slightly more than their share. Returns each draw's index among the events
    used, those events, and ln of their shares of the draws.
    """
    chance = np.cumsum(np.exp(0.7 * (log_p - log_p.max())))
    used, source, counts = np.unique(
        np.searchsorted(chance, _MIDDLES * chance[-1]), return_inverse=True, return_counts=True
    )
    return source, used, np.log(counts / POINTS)


def log_sum(logs: Floats) -> Floats:
    """ln of the sum of exp(logs) over the first axis, at a tenth of the overhead of SciPy's."""
    peak = np.maximum(logs.max(axis=0), -1e300)
    with np.errstate(divide="ignore"):
        return peak + np.log(np.exp(logs - peak).sum(axis=0))


def _log_below(room: Floats, first: float, second: float) -> Floats:
    """The log distribution function of Beta(second/2, first/2) at ``room``.

    It is nearly linear in ln room, and so is interpolated between knots.
    """
    result = np.where(room >= (second > 0), 0.0, -np.inf)
    inside = (room > 0) & (room < 1) & (second > 0)
    if inside.any():
        logs = np.log(room[inside])
        knots = np.sort(logs)[np.rint(_KNOTS * (len(logs) - 1)).astype(int)]
        share = np.minimum(np.exp(knots), 1 - EPS)
        p = betainc(0.5 * second, 0.5 * first, share)
        exact = np.log(np.maximum(p, 1e-280))
        if np.any(deep := p < 1e-280) and p[-1] < 1e-100:  # or they add nothing to the largest
            weights = np.column_stack([share[deep], share[deep] - 1])
            exact[deep] = log_tails(weights, 0.0, [first, second]).upper
        result[inside] = np.interp(logs, knots, exact)
    return result


@lru_cache(maxsize=16)
def _orders(columns: int, number: int) -> Ints:
    ranks = np.tile(np.arange(POINTS), (columns, 1))
    return np.random.default_rng(number).permuted(ranks, axis=1)


def _strata(columns: int, number: int) -> Ints:
    """A Latin hypercube of ranks, (columns, POINTS), for the round ``number``.

    A row does not depend on how many rows follow it.
    """
    return _orders(1 << max(columns - 1, 127).bit_length(), number)[:columns]


@lru_cache(maxsize=4096)
def _quantiles(dof: float) -> Floats:
    return 2 * gammaincinv(0.5 * dof, _MIDDLES)


def chi_squares(dof: Floats, number: int) -> Floats:
    """Stratified χ² draws for the round ``number``, (len(dof), POINTS)."""
    strata = _strata(len(dof), number)
    points = _quantiles(1.0).take(strata)
    for row in np.flatnonzero(dof != 1):
        points[row] = _quantiles(float(dof[row])).take(strata[row])
    return points


@lru_cache(maxsize=8)
def _normals(count: int, number: int, power: int) -> Floats:
    return (_NORMALS**power).take(_strata(count, number))


def normals(count: int, number: int, power: int = 1) -> Floats:
    """Stratified standard normal draws for the round ``number``, (count, POINTS), to a ``power``.

    Callers share them, and must not change them.
    """
    return _normals(count + -count % 32, number, power)[:count]
