"""The lead variant of a window: its effect, and its p-value as the best of the window's SNPs."""

from collections.abc import Callable

import numpy as np
from scipy.special import betainccinv

from rlskat.core.arrays import EPS, Floats, Ints
from rlskat.core.distributions.max_correlation import MaxCorrelation
from rlskat.core.distributions.ratio import rank_one_log_p
from rlskat.core.numerics.sparse_columns import as_array
from rlskat.methods.sets.binary import binary_snp_z
from rlskat.methods.sets.robust import snp_correction
from rlskat.model.logistic import BinaryNull
from rlskat.model.null import ContinuousNull
from rlskat.model.scores import ScoreStats

#: The SNPs that get their robust correction at a time.
_AT_ONCE = 6


def lead_effect(scores: ScoreStats, dof: int, sd: float) -> dict[str, float]:
    """The ``effect`` of one unit of the top SNP's column with its ``se``, and the ln p of that."""
    (top,), (squared_z,) = scores.top_snp()
    variance = scores.variance[top]
    return {
        "effect": sd * scores.u[0, top] / variance,
        "se": sd * np.sqrt(max(dof - squared_z, 0) / (dof - 1) / variance),
        "p_top_snp": rank_one_log_p(np.array([squared_z / dof]), dof)[0],
    }


def _largest(scores: ScoreStats, corrected: Callable[[Ints, Floats], Floats]) -> float:
    """The largest squared z, once ``corrected`` has lowered those of the SNPs that it is given."""
    squared_z = np.square(scores.u[0]) / np.where(
        scores.variance > scores.floor, scores.variance, np.inf
    )
    # SNPs in full LD have one statistic.
    order = np.unique(-squared_z.round(8), return_index=True)[1]
    best, done = 0.0, 0
    while done < len(order) and squared_z[order[done]] > best:
        some = order[done : (done := 2 * done + _AT_ONCE)]
        some = some[squared_z[some] > best]
        best = max(best, float(np.fmin(corrected(some, squared_z[some]), squared_z[some]).max()))
    return best


def robust_lead(null: ContinuousNull, row: int, columns: Floats, scores: ScoreStats) -> float:
    """The smallest robust ln p of the (n, m) ``columns``, given one trait's `ranked_scores`."""

    def corrected(some: Ints, squared_z: Floats) -> Floats:
        whitened = as_array((null.ranked or null).rotate(columns[:, some]))
        return squared_z * snp_correction(null, whitened, row)[1].factor

    return float(rank_one_log_p(np.array([_largest(scores, corrected) / null.dof]), null.dof)[0])


def robust_binary_lead(null: BinaryNull, columns: Floats, scores: ScoreStats) -> float:
    """The same in a logistic model."""

    def corrected(some: Ints, squared_z: Floats) -> Floats:
        return binary_snp_z(null, columns[:, some], np.sqrt(squared_z)) ** 2

    return float(rank_one_log_p(np.array([_largest(scores, corrected)]), None)[0])


def of_gram(gram: Floats, dof: int) -> MaxCorrelation:
    """The `MaxCorrelation` of m < ``dof`` SNPs, from their (m, m) products."""
    gram = gram + np.diag(1e-7 * np.abs(np.diagonal(gram)) + 1e-12 * gram.max())  # for full LD
    try:
        return MaxCorrelation(np.linalg.cholesky(gram), dof)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(gram)
        return MaxCorrelation(vectors * np.sqrt(values.clip(0)), dof)


def adjusted_log_p(
    log_p: float, scores: ScoreStats, dof: int, snps: MaxCorrelation, run: slice = slice(None)
) -> float:
    """ln P(any of a window's SNPs has a p-value as small), which permutations would estimate.

    The window is the ``run`` of ``snps``, and has these ``scores``.
    """
    tests = snps.effective_tests(_share(log_p, dof), scores.variance > scores.floor, run)
    return min(log_p + float(np.log(tests)), 0.0)


def _share(log_p: float, dof: int) -> float:
    """The r² of one SNP with this ln p."""
    if log_p > -600:
        return float(betainccinv(0.5, 0.5 * (dof - 1), np.exp(log_p)))
    return min(-float(np.expm1(2 * log_p / (dof - 1))), 1 - EPS)
