"""The tail of a binary trait's score test, from independent cases at the fitted risks."""

import zlib

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from rlskat.core.arrays import CACHE, Floats, blocks
from rlskat.core.distributions.ratio import mixture_quantile, rank_one_log_p
from rlskat.core.numerics.sparse_columns import (
    Columns,
    products,
    projected,
    row_squares,
    rows_over,
    summable,
    weighted_along,
)
from rlskat.core.robust.case_variance import variance_ratios
from rlskat.core.robust.score import ResidualDistribution, edgeworth_error
from rlskat.core.spectrum import rank_cutoff
from rlskat.core.tail import log_tails
from rlskat.methods.sets.resampling import ConditionalResampler
from rlskat.model.logistic import BinaryNull, LogisticNull

#: The classic p-value is kept where it is within about this share of the truth.
_CLOSE = 0.08
#: A normal-theory ln p above this is not corrected.
LOOKED_AT = np.log(0.1)


def binary_snp_z(null: BinaryNull, snps: Floats, z: Floats) -> Floats:
    """The z of p_robust for each of (n, m) SNPs, given ``z`` = |score|/null s.d.

    It uses the saddlepoint tail for independent samples, carried over to the mixed model as in
    `mixed_log_p`.
    """
    given, z = null.conditional, z.copy()
    adjusted, distribution = given.adjusted(snps), given.distribution
    usual = np.abs(distribution.residual @ adjusted) / np.sqrt(given.weight @ adjusted**2 + 1e-300)
    large = np.flatnonzero(rank_one_log_p(z**2, None) < LOOKED_AT)
    for some in (large[part] for part in blocks(len(large), 2 * CACHE / len(snps))):
        rows, nominal_z = adjusted.T[some], z[some]
        stretch = nominal_z / np.maximum(usual[some], 1e-9)
        z[some] = np.minimum(nominal_z, distribution.scores(rows, nominal_z) * stretch)
        if (far := np.abs(stretch - 1) > 0.025).any():
            stretched = distribution.scores(rows[far], nominal_z[far], stretch[far])
            z[some[far]] = np.minimum(z[some[far]], stretched)
    if large.size and not null.strict:
        z[large] /= np.sqrt(
            variance_ratios(snps[:, large], given.risk, distribution.residual, False)
        )
    return z


def mixed_log_p(columns: Columns, null: BinaryNull, statistic: float, eigenvalues: Floats) -> float:
    """The robust ln p of a set in a logistic mixed model; NaN where the classic one is kept.

    The classic p-value takes the scores as normal. Few cases or carriers are allowed for by the
    distribution for independent samples at the fitted risks (Zhou et al. 2018). Its scores have the
    covariance G'WG, with W the binomial variances, and not the mixed model's G'PG, so its tail is
    carried over in two ways. The largest of these p-values and the classic one is used:

    - at the quantile of the classic p-value. This suits common variants, but can step past the ties
      of a few carriers;
    - at the observed statistic, with ln p then scaled by the ratio of the two normal-theory ln p.
    """
    classic = float(log_tails(eigenvalues, statistic).upper[0])
    if not classic < LOOKED_AT:
        return np.nan
    independent = null.conditional
    scores, squares = independent.distribution.residual @ columns, row_squares(columns)
    weighted = projected(columns, independent.powers, np.sqrt(independent.weight))
    values, size = np.linalg.eigvalsh(products(weighted)), float(independent.weight @ squares)
    values = values[values > 1e3 * rank_cutoff(len(values), size)]
    normal = float(log_tails(values, scores @ scores).upper[0])
    nominal_z = -ndtri_exp(np.array([classic]))
    quantile, found = float(mixture_quantile(nominal_z, values[None])[0]), [classic]
    differs = abs(np.log(quantile / (scores @ scores + 1e-300))) > 0.05
    smooth = squares.max() < 0.1 * values[-1]
    if normal < 0.1 * classic and not (differs and smooth):
        found.append(binary_log_p(columns, independent, nominal_z[0], values)[0] * classic / normal)
    if differs:
        found.append(binary_log_p(columns, independent, nominal_z[0], values, quantile)[0])
    largest = float(np.nanmax(found))
    return largest if largest > classic else np.nan


def _nearly_normal(
    distribution: ResidualDistribution, columns: Columns, nominal_z: float, width: float = 1.0
) -> bool:
    """Whether the normal-theory p-value is within `_CLOSE` of the truth, by an Edgeworth estimate.

    ``columns``, (n, m), are weighted so that their eigenvalues are at most 1, with squares that sum
    to ``width``. The error is the worst single column's, plus the effect on the statistic's
    variance of each sample's own term and of the fixed number of cases.
    """
    powers = summable(columns)
    third = np.atleast_2d(distribution.cumulants[0])
    fourth = np.abs(distribution.cumulants[1])
    error = edgeworth_error(nominal_z, powers.sums(3, third), powers.sums(4, fourth[None])).max()
    if not error < _CLOSE:
        return False
    own = row_squares(columns)
    variance = fourth @ (own - own.mean()) ** 2 + 2 * own.sum() ** 2 / len(own)
    return bool(error + nominal_z**2 * variance / width / 4 < _CLOSE)


def _overfitting(columns: Columns, null: LogisticNull, sd: Floats) -> float:
    """The factor by which the fitted risks understate the scores' variance: 2 in matched pairs.

    Each sample's contribution is divided by 1 minus its leverage. An excess under 1% is ignored.
    """
    if null.leverage.max() < 0.01:
        return 1.0
    own = row_squares(projected(columns, null.powers, sd))
    inflation = float(own @ (1 / np.maximum(1 - null.leverage, 0.05)) / own.sum())
    return inflation if inflation > 1.01 else 1.0


def binary_log_p(
    columns: Columns,
    null: LogisticNull,
    nominal_z: float,
    values: Floats,
    statistic: float | None = None,
) -> tuple[float, bool]:
    """The resampled or enumerated ln p of a set for a binary trait, and whether it is exact.

    The statistic is the observed ‖G'(y - μ)‖², for genotype ``columns`` G and fitted risks μ,
    unless another ``statistic`` is given. ln p is NaN where the classic p-value, from the
    eigenvalues ``values``, is accurate enough.
    """
    distribution, basis = null.distribution, null.powers.left
    sd, scores = np.maximum(distribution.sd, 1e-10), distribution.residual @ columns
    along = weighted_along(columns, basis, sd)
    stretch = 1.0 if statistic is None else float(statistic / (scores @ scores + 1e-300)) ** 0.5
    toward = sd * (columns @ scores) - basis @ (along @ scores)
    inflation = _overfitting(columns, null, sd)
    if inflation == 1 and _nearly_normal(
        distribution, toward[:, None] / np.linalg.norm(toward), nominal_z
    ):
        weighted = projected(columns, null.powers, sd) / np.sqrt(values[-1])
        if _nearly_normal(distribution, weighted, nominal_z, values @ values / values[-1] ** 2):
            return np.nan, False

    # Plain counts keep the ties between patterns. They serve unless covariates explain the set.
    explained = np.square(along[1:]).sum() / values.sum()
    slight, size, length = 1e-5, np.sqrt(values.sum()), float(np.linalg.norm(scores))
    plain = inflation == 1
    if explained * max(1.0, values.sum() / np.sqrt(2 * values @ values)) > 0.03:
        columns = rows_over(projected(columns, null.powers, sd), sd)
        slight = min(1.5 * explained, 0.1)
        # Continuity correction: adjusting blurs the count's steps, and ties must still count.
        step = np.linalg.norm(toward**2 / sd) / np.linalg.norm(toward) / length
        length, plain = max(length - min(explained, 1.0) * step, 0.0), False
    # Seeded by the cases, so that a test has one answer wherever it is run.
    rng = np.random.default_rng(
        [zlib.crc32(np.packbits(distribution.residual > 0).data), len(scores)]
    )
    resampler = ConditionalResampler.of(columns / size, null.risk, slight, rng)
    log_p, exact = resampler.log_p((stretch * length / size) ** 2 / inflation, rng)
    if not exact and log_p < np.log(1e-6) and len(scores) > 1:
        # Sampling can miss a narrow part of the far tail, so the observed direction bounds p.
        (z,) = distribution.scores((toward / sd)[None], np.array([np.inf]), stretch)
        log_p = max(log_p, log_ndtr(-z))
    return min(log_p, 0.0), exact and plain
