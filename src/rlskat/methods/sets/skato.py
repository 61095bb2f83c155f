"""SKAT-O (Lee, Wu and Lin 2012): the p-value of the smallest of seven p-values, T.

The seven statistics are Q_ρ = (1 - ρ)·SKAT + ρ·burden. Given the burden's χ²₁ statistic x, each is
about (1 - ρ)κ + τ_ρx, with constants τ_ρ and one χ² mixture κ. So the smallest p-value is T or less
when κ > min (q_ρ - τ_ρx)/(1 - ρ), where q_ρ is the upper T quantile of Q_ρ, and p is that
probability averaged over x. Here the quantiles are exact, and the upper tail itself is integrated
in log space, over just the range where it is below 1.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from rlskat.core.arrays import Floats, Ints, blocks
from rlskat.core.distributions.quadratic_forms import alike_in_size, stacked
from rlskat.core.distributions.ratio import mixture_quantile
from rlskat.core.numerics.chebyshev import chebyshev_nodes
from rlskat.core.tail import log_tails
from rlskat.model.scores import ScoreStats

#: 0.999 stands for 1, as in R SKAT, so that 1 - ρ can divide.
RHO = np.array([0, 0.01, 0.04, 0.09, 0.25, 0.5, 0.999])

_TOLERANCE = 1e-4
_NODES, _TRANSFORM = chebyshev_nodes(13)
_WEIGHTS = np.array([0 if j % 2 else 1 / (1 - j * j) for j in range(len(_NODES))]) @ _TRANSFORM


def skato_log_p(
    sets: Sequence[ScoreStats], spectra: Sequence[Floats], least: Sequence[Floats]
) -> list[Floats]:
    """SKAT-O's asymptotic ln p for each set and each of its B phenotypes.

    For each set, ``spectra`` has the (7, k) eigenvalues at each ρ, and ``least`` the (B,) smallest
    ln p over ρ.
    """
    results = [log_t.copy() for log_t in least]
    todo = [i for i, scores in enumerate(sets) if scores.mixable]
    for group in alike_in_size(np.array([len(sets[todo_i].eigenvalues) for todo_i in todo])):
        chosen = [todo[j] for j in group]
        parts = [_given_burden(sets[i]) for i in chosen]
        rest = stacked([part[0] for part in parts])
        tau, shrink = (np.array([part[j] for part in parts]) for j in (1, 2))
        values = stacked([row for i in chosen for row in spectra[i]]).reshape(
            len(chosen), len(RHO), -1
        )
        counts = [len(least[i]) for i in chosen]
        owner = np.repeat(np.arange(len(chosen)), counts)
        log_t = np.concatenate([least[i] for i in chosen])
        found = np.empty(len(owner))
        for part in blocks(len(owner), 2e4 / values.shape[2]):
            of = owner[part]
            found[part] = _log_p(log_t[part], values[of], rest[of], tau[of], shrink[of])
        for i, piece in zip(chosen, np.split(found, np.cumsum(counts)[:-1]), strict=True):
            results[i] = piece
    return results


def _given_burden(scores: ScoreStats) -> tuple[Floats, Floats, float]:
    """The terms of SKAT-O's statistics given the burden statistic x: Q_ρ ≈ (1 - ρ)κ + τ_ρx.

    Returns the χ² weights of κ, τ at each ρ, and the ratio of κ's standard deviation without and
    with its cross term with the burden.
    """
    assert scores.burden is not None
    (diagonal, below), weights = scores.tridiagonal, scores.given_burden()
    tau, plain = RHO * (scores.burden @ scores.burden) + (1 - RHO) * diagonal[0], weights @ weights
    return weights, tau, float(np.sqrt(plain / (plain + 2 * below[0] ** 2)))


def _log_p(log_t: Floats, spectra: Floats, rest: Floats, tau: Floats, shrink: Floats) -> Floats:
    usable = np.where(np.isfinite(log_t), np.minimum(log_t, -1e-12), -1.0)
    score = np.repeat(-ndtri_exp(usable), len(RHO))
    quantile = mixture_quantile(score, spectra.reshape(len(score), -1)).reshape(-1, len(RHO))
    # κ's threshold is the lowest of seven falling lines in x.
    mean = rest.sum(axis=1)[:, None]
    height = mean + (quantile / (1 - RHO) - mean) * shrink[:, None]
    fall = tau / (1 - RHO) * shrink[:, None]
    end = (height / fall).min(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        meet = (height[:, :, None] - height[:, None]) / (fall[:, :, None] - fall[:, None])
    # The lines steepen with ρ, so each is lowest from its last crossing with an earlier one.
    earlier = np.tri(len(RHO), k=-1, dtype=bool)
    start = np.clip(np.max(meet, axis=2, where=earlier, initial=0.0), 0, end[:, None])
    stop = np.clip(np.min(meet, axis=2, where=earlier.T, initial=np.inf), 0, end[:, None])
    test, line = np.nonzero(stop > start)

    def log_density(piece: Ints, root: Floats) -> Floats:  # in √x, whose density is half-normal
        threshold = (
            height[test[piece], line[piece], None] - fall[test[piece], line[piece], None] * root**2
        )
        tail = log_tails(
            np.repeat(rest[test[piece]], root.shape[1], axis=0), threshold.ravel()
        ).upper
        return tail.reshape(root.shape) - 0.5 * root**2 + 0.5 * np.log(2 / np.pi)

    beyond = np.log(2) + log_ndtr(-np.sqrt(end))
    total = _integrate(
        log_density, test, np.sqrt(start[test, line]), np.sqrt(stop[test, line]), beyond
    )
    bounded = np.clip(total, log_t, np.minimum(log_t + np.log(len(RHO)), 0.0))
    return np.where(np.isfinite(log_t), bounded, log_t)


def _integrate(
    log_density: Callable[[Ints, Floats], Floats],
    owner: Ints,
    low: Floats,
    high: Floats,
    total: Floats,
) -> Floats:
    """Integrate a density over intervals [low, high], in log space, by adaptive bisection.

    Returns the logarithms ``total``, with each interval's integral added to entry ``owner``; NaN
    where it did not converge.
    """
    piece, total = np.arange(len(owner)), total.copy()
    for _ in range(40):
        if not piece.size:
            return total
        values = log_density(piece, low[:, None] + np.outer(high - low, 0.5 * (_NODES + 1)))
        peak = values.max(axis=1)
        relative = np.exp(values - peak[:, None])
        log_size = peak + np.log(np.maximum(high - low, 1e-300))
        area = log_size + np.log(np.maximum(relative @ _WEIGHTS, 1e-300))
        error = log_size + np.log(np.abs(relative @ _TRANSFORM[-2:].T).max(axis=1) + 1e-300)
        guess = total.copy()
        with np.errstate(invalid="ignore"):
            np.logaddexp.at(guess, owner[piece], area)
            rough = error > guess[owner[piece]] + np.log(_TOLERANCE)
            np.logaddexp.at(total, owner[piece[~rough]], area[~rough])
        middle = 0.5 * (low + high)[rough]
        piece = np.tile(piece[rough], 2)
        low = np.r_[low[rough], middle]
        high = np.r_[middle, high[rough]]
    total[owner[piece]] = np.nan
    return total
