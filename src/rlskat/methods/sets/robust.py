"""Robust p-values (p_robust) of score tests, which do not assume normal residuals.

For a continuous trait the statistic of its normal scores, or under `robust: strict` its own, is
multiplied by a factor, which is rarely above 1, and then gets the exact tail. For a binary trait
the tail itself is recomputed, from independent cases at the fitted risks. Both need the genotypes,
and are skipped where the normal-theory p-value is above about 0.1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rlskat.core.arrays import Bools, Floats, Ints
from rlskat.core.numerics.sparse_columns import Columns, Sparse, row_squares
from rlskat.core.robust.case_variance import variance_ratios
from rlskat.core.robust.score import nominal_z_of
from rlskat.core.robust.variance import SandwichCorrection, VarianceCorrection, WelchCorrection
from rlskat.core.spectrum import reduce_rank
from rlskat.methods.sets.binary import binary_log_p, mixed_log_p
from rlskat.model.logistic import BinaryNull, LogisticNull
from rlskat.model.null import ContinuousNull, NullModel
from rlskat.model.scores import ScoreStats
from rlskat.model.set_matrix import SetMatrix

#: Below this nominal z, a test is too far from a hit to look at its carriers for `both_tails`.
_NEAR_HIT = 2.5


class Correction(NamedTuple):
    """The correction that turns one test's p-value into p_robust, for a null model's B traits.

    Attributes:
        factor: (B,), which multiplies each trait's statistic.
        both_tails: (B,), whether the carriers lie far out on both sides; see `in_both_tails`.
        log_p: a binary trait's ln p from its cases' own distribution; NaN to keep the classic one.
        exact: whether ``log_p`` was enumerated rather than resampled.
    """

    factor: Floats
    both_tails: Bools
    log_p: float = np.nan
    exact: bool = False

    @classmethod
    def none(cls, count: int = 1) -> "Correction":
        return cls(np.ones(count), np.zeros(count, dtype=bool))


def skat_correction(matrix: SetMatrix, null: NullModel, scores: ScoreStats) -> Correction:
    """The robust correction of a set's SKAT statistic, the sum of its squared SNP scores.

    For a continuous trait, ``scores`` are its `ContinuousNull.ranked_scores`.
    """
    statistics, values, less = np.vecdot(scores.u, scores.u), scores.eigenvalues, 0.0
    above = statistics[0] > values.sum()
    if above and isinstance(null, LogisticNull) and (light := null.light_tails) is not None:
        # Near a risk of 1/2, (y - μ)² hardly varies, and nor does a rare variant's share.
        less = float(light @ row_squares(matrix.on(null.observed)) ** 2)
        less -= 2 * values.sum() ** 2 / null.dof * np.count_nonzero(light) / len(null.observed)
    nominal_z = nominal_z_of(statistics, values, null.dof, max(less, 0.0))
    if isinstance(null, BinaryNull) and not isinstance(null, LogisticNull):
        if not isinstance(columns := matrix.on(null.observed), Sparse):
            # With the alleles of the file, so that the draws do not depend on which is the minor
            # one.
            columns = reduce_rank(columns * np.sign(matrix.scale))
        log_p = mixed_log_p(columns, null, statistics[0], values)
        return _binary_correction(matrix, null, nominal_z, log_p)
    return _correction(matrix, lambda: matrix.on(null.observed), null, nominal_z, values)


def burden_correction(matrix: SetMatrix, null: NullModel, scores: ScoreStats) -> Correction:
    """The same for a set's burden statistic, the square of its summed SNP scores."""
    if scores.burden_variance <= scores.floor:
        return Correction.none(len(null.members))
    statistics, variance = scores.u.sum(axis=1) ** 2, np.array([scores.burden_variance])
    nominal_z = nominal_z_of(statistics, variance, null.dof)
    if isinstance(null, BinaryNull) and not isinstance(null, LogisticNull):
        log_p = mixed_log_p(matrix.summed[null.observed, None], null, statistics[0], variance)
        return _binary_correction(matrix, null, nominal_z, log_p)
    return _correction(
        matrix, lambda: matrix.summed[null.observed, None], null, nominal_z, variance
    )


def _correction(
    matrix: SetMatrix,
    columns: Callable[[], Columns],
    null: NullModel,
    nominal_z: Floats,
    eigenvalues: Floats,
) -> Correction:
    found, large = Correction.none(len(nominal_z)), nominal_z.nonzero()[0]
    if large.size and isinstance(null, LogisticNull):
        tail = binary_log_p(columns(), null, float(nominal_z[0]), eigenvalues)
        return _binary_correction(matrix, null, nominal_z, *tail)
    if large.size and isinstance(null, ContinuousNull):
        variance = variance_correction(null, (null.ranked or null).rotate(columns()))
        some = continuous_correction(variance, null, large, nominal_z[large])
        found.factor[large], found.both_tails[large] = some.factor, some.both_tails
    return found


def _binary_correction(
    matrix: SetMatrix, null: BinaryNull, nominal_z: Floats, log_p: float, exact: bool = False
) -> Correction:
    """The burden too takes the variance ratio of the set's SNPs, which is the more precise."""
    found, fit = Correction.none()._replace(log_p=log_p, exact=exact), null.conditional
    if nominal_z.any() and not null.strict:
        found.factor[:] /= variance_ratios(
            matrix.on(null.observed), fit.risk, fit.distribution.residual, True
        )
    return found


def variance_correction(
    null: ContinuousNull, rotated: Columns, together: bool = True, gram: Floats | None = None
) -> VarianceCorrection:
    """The correction for unequal variances that this null model's p_robust takes.

    ``rotated`` are the columns after `rotate` of ``null.ranked``, or else of the model itself.
    """
    if null.ranked is None or null.ranked.ranks is None:
        return WelchCorrection(rotated, null.dof, together, gram)
    return SandwichCorrection(
        rotated, null.dof, null.ranked.ranks.basis, null.one_minus_leverage, together, gram
    )


def continuous_correction(
    variance: VarianceCorrection, null: ContinuousNull, rows: Ints, nominal_z: Floats
) -> Correction:
    """The correction of SKAT for the null model's traits ``rows``, with their uncorrected z.

    It is the lower of the factors for unequal variances and for residuals that are not normal. The
    second is that of GG'e, the one column whose score is the statistic ‖G'e‖².
    """
    model, both = null.ranked or null, np.zeros(len(rows), dtype=bool)
    scores, factor = variance.set_factors(residuals := model.whitened[rows])
    for j in np.flatnonzero(~model.normal[rows]):
        column, distribution = variance.columns @ scores[j], model.distribution(int(rows[j]))
        factor[j] = min(factor[j], *distribution.factors(column[None], nominal_z[[j]], null.dof), 1)
    if null.ranked and (near := nominal_z > _NEAR_HIT).any():
        weights = row_squares(variance.columns) * variance.carriers()
        both[near] = in_both_tails(residuals[near], weights)
    return Correction(factor, both)


def snp_correction(
    null: ContinuousNull, rotated: Floats, row: int = 0
) -> tuple[Floats, Correction]:
    """The squared z of each of m SNPs alone, for the trait ``row``, and their corrections.

    ``rotated``, (n, m), is as for `variance_correction`. The factors may be over 1.
    """
    model, rows = null.ranked or null, rotated.T
    (scores,), (factor,) = variance_correction(null, rotated, False).factors(model.whitened[[row]])
    squared_z, both = scores**2 / np.vecdot(rows, rows), np.zeros(len(rows), dtype=bool)
    if not model.normal[row]:
        factor = np.minimum(factor, model.distribution(row).factors(rows, squared_z**0.5, null.dof))
    if null.ranked and (near := squared_z > _NEAR_HIT**2).any():
        both[near] = in_both_tails(model.whitened[row], (own := rows[near]) * np.abs(own))
    return squared_z, Correction(factor, both)


def in_both_tails(residuals: Floats, weights: Floats) -> Bools:
    """Whether the carriers' positive and negative residuals each have twice their null mean square.

    The residuals, (..., n), have a variance of 1. ``weights``, (..., n), are the squared centred
    genotypes, with the sign that those had.
    """
    sizes = np.abs(weights)
    total = np.vecdot(np.square(residuals), sizes)
    difference = np.vecdot(residuals * np.abs(residuals), weights)
    return total - np.abs(difference) > 2 * sizes.sum(axis=-1)


def combined_log_p(log_p: Floats, plain: Floats, robust: Floats, overlap: Floats) -> Floats:
    """ln p_robust of a test that combines SKAT and burden, whose uncorrected ln p is ``log_p``.

    ``plain`` and ``robust``, (2, N), are the ln p of those two tests before and after correction.
    If neither changes, the result is ``log_p``. As they change, it rises to Bonferroni's bound on
    the two, since few carriers can make all mixtures of them extreme at once. ``overlap`` is the
    correlation of their statistics; at 1 they count as one test.
    """
    with np.errstate(invalid="ignore"):  # a perfect fit has a ln p of -inf
        raised = log_p + 2 * np.fmax(np.fmax.reduce(robust - plain), 0.0)
    tests = np.minimum(1 + 2 * np.sqrt(np.maximum(1 - 1e-12 - overlap**2, 0.0)), 2.0)
    bound = np.minimum(np.fmin.reduce(robust) + np.log(tests), 0.0)
    return np.maximum(log_p, np.fmin(raised, bound))
