"""SKAT-O for normal residuals, exact at any n: the p-value of the smallest exact p-value, T.

The smallest is T or less when any of the seven ratios y'K_ρy/y'y passes its own upper T quantile, a
probability that `core.distributions.min_p` integrates. On the set's eigenvectors the kernel is K_ρ
= (1 - ρ)Λ + ρbb', with Λ the eigenvalues and b the burden vector. So with k eigenvalues, a draw
from the tilted precision matrix I - κK_ρ costs O(k).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri_exp

from rlskat.core.arrays import Floats, blocks
from rlskat.core.distributions.min_p import Directions, allot, log_sum, normals, tilt, union_log_p
from rlskat.core.distributions.quadratic_forms import alike_in_size, stacked
from rlskat.core.distributions.ratio import ratio_quantile
from rlskat.methods.sets.skato import RHO
from rlskat.model.scores import ScoreStats

_SOURCE, _, _LOG_SHARE = allot(np.zeros(len(RHO)))


def exact_skato_log_p(
    sets: Sequence[ScoreStats],
    spectra: Sequence[Floats],
    least: Sequence[Floats],
    dofs: Sequence[int],
) -> list[Floats]:
    """SKAT-O's finite-sample ln p for each set and each of its B continuous phenotypes.

    For each set, ``spectra`` has the (7, k) eigenvalues at each ρ, ``least`` the (B,) smallest ln p
    over ρ, and ``dofs`` n - p.
    """
    results = [log_t.copy() for log_t in least]
    tests = [
        (i, j)
        for i, scores in enumerate(sets)
        if scores.mixable
        for j in np.flatnonzero(np.isfinite(least[i]) & (least[i] < -1e-9))
    ]
    for group in alike_in_size(np.array([len(sets[i].eigenvalues) for i, _ in tests])):
        for part in blocks(len(group), 2e4 / spectra[tests[group[0]][0]].shape[1]):
            chosen = [tests[number] for number in group[part]]
            values = stacked([row for i, _ in chosen for row in spectra[i]], spare=1)
            dof = (values > 0).astype(float)
            dof[:, -1] = np.repeat([dofs[i] for i, _ in chosen], len(RHO)) - dof.sum(axis=1)
            score = np.repeat([-ndtri_exp(least[i][j]) for i, j in chosen], len(RHO))
            limits = ratio_quantile(score, values, dof).reshape(-1, len(RHO))
            for (i, j), limit in zip(chosen, limits, strict=True):
                excess = _log_excess(sets[i], spectra[i], limit, dofs[i])
                results[i][j] = np.minimum(least[i][j] + excess, 0.0)
    return results


def nearby_skato_log_p(least: Floats, known_least: Floats, known: Floats) -> Floats:
    """SKAT-O's ln p at a smallest ln p, from its ``known`` value at another for the same set.

    With 1 - p = (1 - T)ᵐ, the effective number of tests m changes by a few percent while the log
    odds of T change by 1, which is within the sampling error of p. The result is NaN beyond that,
    and where T is under 0.01, so that a p-value that matters is always integrated itself.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        rest, known_rest, whole = (np.log(-np.expm1(x)) for x in (least, known_least, known))
        tests = np.clip(whole / known_rest, 1, len(RHO))
        near = (np.abs(least - rest - known_least + known_rest) < 1) & (least > np.log(0.01))
        return np.where(near, np.log(-np.expm1(tests * rest)), np.nan)


def _burden(scores: ScoreStats) -> Floats:
    """The burden vector in the set's eigenbasis, invariant to signs and to tied eigenvectors."""
    assert scores.burden is not None
    values, burden = scores.eigenvalues, np.zeros(len(scores.eigenvalues))
    first = np.flatnonzero(np.diff(values, prepend=-np.inf) > 1e-9 * values[-1])
    burden[first] = np.sqrt(np.add.reduceat(np.square(scores.burden), first))
    return burden


def _log_excess(scores: ScoreStats, spectra: Floats, limits: Floats, dof: int) -> float:
    """ln(p/T): by how much SKAT-O's p exceeds the smallest single p-value T.

    ``limits``, (7,), is the upper T quantile of the ratio statistic at each ρ.
    """
    if np.isnan(limits).any():
        return np.nan
    values, burden, rho, k = scores.eigenvalues, _burden(scores), RHO[:, None], spectra.shape[1]
    top = spectra[:, -1]
    limits = np.minimum(limits, top * (1 - 1e-15))
    weights = np.column_stack([spectra, np.zeros(len(RHO))]) - limits[:, None]
    factor = tilt(weights, np.r_[np.ones(k), dof - k])[0]
    kappa = ((1 - np.maximum(factor[:, -2] / factor[:, -1], 1e-9)) / top)[:, None]
    # With D the diagonal part and u = D^(-½)b, the precision is D^½(I - κρuu')D^½.
    root = (1 - kappa * (1 - rho) * values) ** -0.5
    u = root * burden
    length = np.vecdot(u, u)[:, None]
    left = np.maximum(1 - kappa * rho * length, 1e-12)
    stretch = ((left**-0.5 - 1) / length)[_SOURCE, 0]
    prior = (_LOG_SHARE - np.log(root).sum(axis=1))[:, None] + 0.5 * np.log(left)
    # A draw is x = root·(z + tu) with t = stretch·u'z, for normal z. Only x'x, x'Λx and b'x count.
    sizes = np.square(root) * np.array([np.ones(k), values])[:, None]
    linear, own = np.vstack([u, *(sizes * u)]), np.vecdot(sizes, u * u)[:, _SOURCE]

    def draw(number: int) -> Directions:
        z, squares = normals(k, number), normals(k, number, 2)
        along, *cross = _of_source(linear @ z)
        t = stretch * along
        total, skat = _of_source(sizes.reshape(-1, k) @ squares) + t * (
            2 * np.array(cross) + t * own
        )
        ratios = ((1 - rho) * skat + rho * (along + t * length[_SOURCE, 0]) ** 2) / total
        density = prior - 0.5 * k * np.log(np.maximum(1 - kappa * ratios, 1e-13))
        rooms = 1 - limits[:, None] / ratios
        return Directions(-log_sum(density), rooms.max(axis=0), rooms)

    return union_log_p(draw, k, dof - k)


def _of_source(products: Floats) -> Floats:
    """Of (c·7, draws) products with a row for each ρ, those of the ρ that each draw came from."""
    return products.reshape(-1, len(RHO), len(_SOURCE))[:, _SOURCE, np.arange(len(_SOURCE))]
