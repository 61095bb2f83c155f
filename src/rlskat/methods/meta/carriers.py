"""The null distribution of pooled scores, from each cohort's numbers of carriers.

A cohort's scores are taken as sums over independent carriers: cases at the carriers' mean risk, or
draws from the residuals' distribution. By Hoeffding's inequality one mean risk errs on the safe
side. A variant with few cases expected keeps its own carriers, so that ties between outcomes stay.
Any other gets as many, and as large, as give its score the right variance and skewness.

Linked variants share carriers by the Cholesky factor of their covariance, the rarest first. What
this model's covariance still differs from the true one by is made up for as in `mixed_log_p`: ln p
is scaled by the ratio of the two normal-theory ln p.
"""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtri_exp

from rlskat.core.arrays import Floats, Ints, totals
from rlskat.core.distributions.discrete_tail import Terms, two_sided_log_p
from rlskat.core.distributions.ratio import rank_one_log_p
from rlskat.core.robust.score import edgeworth_error
from rlskat.core.spectrum import reduce_rank
from rlskat.core.tail import log_tails
from rlskat.methods.meta.summary import Shape
from rlskat.methods.sets.resampling import ConditionalResampler

#: From this variance of its number of cases on, a variant's ties do not matter. Its carriers are
#: then fewer, at no less than the second risk; and beyond the third number they are a normal term.
_SMOOTH, _RISK, _NORMAL = 3.0, 0.1, 1000
#: Scores that correlate less are taken to have no carrier in common.
_LINKED = 0.05
#: The most carriers to resample one by one, and the fewest that may stand for a variant's.
_MOST, _FEWEST = 4000, 30
#: Outcomes that differ by less than this share of one carrier are tied.
_TIE = 0.02
#: The relative error in p below which the normal tail is kept.
_CLOSE = 0.05


class CohortVariants(NamedTuple):
    """What the tail needs of one cohort's k variants, among the m of a pooled set.

    Attributes:
        places, scale: (k,), each one's place in the set, and the factor on its score.
        covariance: (k, k), that of the scores before that factor.
        risk: NaN for a continuous trait, whose ``shape`` is None if it is normal.
    """

    places: Ints
    scale: Floats
    covariance: Floats
    heterozygotes: Floats
    homozygotes: Floats
    risk: Floats
    n: int
    shape: Shape | None


class Carriers(NamedTuple):
    """G groups of carriers, and a normal term, whose sum has the distribution of m scores.

    Attributes:
        rows: (G, m), what a carrier adds to the scores as a case, or for a residual of 1.
        counts, risk, cohort: (G,). The risk is NaN for a continuous trait.
        normal: (r, m), a factor of the normal term's covariance.
    """

    rows: Floats
    counts: Floats
    risk: Floats
    cohort: Ints
    normal: Floats

    @classmethod
    def of(cls, cohorts: Sequence[CohortVariants], m: int) -> "Carriers":
        parts = [_carriers(one, m, j) for j, one in enumerate(cohorts)]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def variances(self) -> Floats:
        """That of each group's number of cases, or of its sum of residuals."""
        return self.counts * np.nan_to_num(self.risk * (1 - self.risk), nan=1.0)


class Groups(NamedTuple):
    """One cohort's groups of carriers, before any are shared between variants.

    ``steps`` is what one of them adds to the score of its ``variant``; 0 for a normal term.
    """

    variant: Ints
    steps: Floats
    counts: Floats
    risk: Floats


def carrier_groups(cohort: CohortVariants) -> Groups:
    one, two, risk = cohort.heterozygotes, cohort.homozygotes, cohort.risk
    variance, mean = cohort.covariance.diagonal(), (one + 2 * two) / cohort.n
    second, third = (
        (cohort.n - one - two) * (-mean) ** k + one * (1 - mean) ** k + two * (2 - mean) ** k
        for k in (2, 3)
    )
    steps, binary = third / np.maximum(second, 1e-9), not np.isnan(risk).all()
    few, (weight, stands) = np.zeros(len(one), dtype=bool), np.ones((2, len(one)))
    if binary:
        weight = risk * (1 - risk)
        few = (one + two > 0) & ((one + two) * weight < _SMOOTH)
        steps = steps * (1 - 2 * risk) / (1 - 2 * _RISK)
        stands = stands * _RISK * (1 - _RISK)
    elif cohort.shape is None:
        steps = 0 * steps
    steps = steps * np.sqrt(variance / np.maximum(second * weight, 1e-300))
    counts = np.maximum(
        np.rint(variance / np.maximum(stands * steps**2, 1e-9 * variance + 1e-300)), 1
    )
    steps = np.sign(steps) * np.sqrt(variance / stands / counts) * (counts <= _NORMAL)
    many = np.flatnonzero(~few & (variance > 0))
    ones, twos = (np.flatnonzero(few & (variance > 0) & (each > 0)) for each in (one, two))
    return Groups(
        np.concatenate([many, ones, twos]),
        np.concatenate([steps[many], np.ones(len(ones)), np.full(len(twos), 2.0)]),
        np.concatenate([counts[many], one[ones], two[twos]]),
        np.concatenate([0 * risk[many] + _RISK, risk[ones], risk[twos]]),
    )


def _loadings(covariance: Floats) -> tuple[Floats, Floats]:
    """L' and the diagonal of D, for LDL' near the covariance, taken from the least variance up."""
    sd = np.sqrt(covariance.diagonal())
    left = np.where(np.abs(covariance) > _LINKED * np.outer(sd, sd), covariance, 0.0)
    loadings, later = np.eye(len(sd)), np.ones(len(sd), dtype=bool)
    linked = np.flatnonzero(np.count_nonzero(left, axis=1) > 1)
    for j in linked[np.argsort(np.round(sd[linked] / sd.max(), 9), kind="stable")].tolist():
        later[j] = False
        if left[j, j] < 0.01 * sd[j] ** 2:
            left[j, j] = 0.0
        elif len(others := np.flatnonzero(later & (left[j] != 0))):
            loadings[j, others] = own = left[j, others] / left[j, j]
            left[others[:, None], others] -= left[j, j] * own * own[:, None]
    return loadings, left.diagonal().clip(0)


def _carriers(cohort: CohortVariants, m: int, number: int) -> Carriers:
    (loadings, left), groups = _loadings(cohort.covariance), carrier_groups(cohort)
    rows = np.zeros((len(groups.variant), m))
    rows[:, cohort.places] = loadings[groups.variant] * cohort.scale
    left = left[groups.variant]
    counts = np.rint(groups.counts * left / cohort.covariance.diagonal()[groups.variant])
    kept, normal = (counts > 0) & (groups.steps != 0), groups.steps == 0
    return Carriers(
        rows[kept] * groups.steps[kept, None],
        counts[kept],
        groups.risk[kept],
        np.full(np.count_nonzero(kept), number),
        rows[normal] * np.sqrt(left[normal, None]),
    )


def _terms(carriers: Carriers, direction: Floats, shapes: Sequence[Shape | None]) -> Terms:
    """The terms of the scores' sum with the weights ``direction``."""
    steps, risk, parts = carriers.rows @ direction, carriers.risk, []
    if not np.isnan(risk).any():
        outcomes = steps[:, None] * (np.arange(2) - risk[:, None])
        parts.append((outcomes, np.column_stack([1 - risk, risk]), carriers.counts))
    for number, shape in enumerate(shapes):
        if shape is not None and (own := (carriers.cohort == number) & (steps != 0)).any():
            # Carriers whose steps are within a few percent of each other are pooled.
            signed = np.sign(steps[own]) * np.sqrt(np.abs(steps[own] / np.abs(steps).max()))
            bins, which = np.unique(np.rint(16 * signed), return_inverse=True)
            counts = totals(which, carriers.counts[own], len(bins))
            squares = totals(which, carriers.counts[own] * steps[own] ** 2, len(bins))
            sizes = np.copysign(np.sqrt(squares / counts), bins)
            chances = np.tile(shape.chances, (len(bins), 1))
            parts.append((np.outer(sizes, shape.values), chances, counts))
    if (rest := float(np.linalg.norm(carriers.normal @ direction))) > 0:
        parts.append((np.array([[-rest, rest]]) / 100, np.full((1, 2), 0.5), np.array([1e4])))
    width = max(part[0].shape[1] for part in parts)
    values, chances = (
        np.vstack([np.pad(part[j], [(0, 0), (0, width - part[j].shape[1])]) for part in parts])
        for j in (0, 1)
    )
    return Terms(values, chances, np.concatenate([part[2] for part in parts]))


def sum_log_p(
    carriers: Carriers,
    direction: Floats,
    observed: float,
    variance: float,
    shapes: Sequence[Shape | None],
) -> float:
    """The two-sided ln p of the scores' weighted sum; NaN where the normal one will do.

    ``observed`` is that sum, and ``variance`` its true variance.
    """
    if not len(carriers.counts) or not np.any(carriers.rows @ direction):
        return np.nan
    terms = _terms(carriers, direction, shapes)
    second, third, fourth = (np.vecdot(terms.chances, terms.values**k) for k in (2, 3, 4))
    own, z = terms.variance, abs(observed) / np.sqrt(variance)
    skewness, kurtosis = terms.counts @ third / own**1.5, terms.counts @ (fourth - 3 * second**2)
    if edgeworth_error(z, skewness, kurtosis / own**2) < _CLOSE or observed**2 < own:
        return np.nan
    classic, normal = rank_one_log_p(np.array([z**2, observed**2 / own]), None)
    return _bounded(two_sided_log_p(terms, observed) * classic / normal, classic)


def _bounded(log_p: float, classic: float) -> float:
    """An outcome that the model of the carriers cannot give gets the normal-theory ln p."""
    return float(min(log_p, 0.0) if log_p > 3 * classic else classic)


def sum_factor(
    carriers: Carriers,
    direction: Floats,
    observed: float,
    variance: float,
    shapes: Sequence[Shape | None],
) -> float:
    """The factor, at most 1, on the sum's square that gives it the normal tail of `sum_log_p`."""
    log_p = sum_log_p(carriers, direction, observed, variance, shapes)
    z = -ndtri_exp(log_p - np.log(2))
    return 1.0 if np.isnan(z) else min(float(z * z * variance / observed**2), 1.0)


def skat_log_p(carriers: Carriers, scores: Floats, eigenvalues: Floats) -> float:
    """The ln p of a binary trait's sum of squared ``scores``; NaN if all its terms are normal."""
    if not len(carriers.counts):
        return np.nan
    root = np.vstack([carriers.rows * np.sqrt(carriers.variances)[:, None], carriers.normal])
    values = np.linalg.eigvalsh(root.T @ root)
    values, statistic = values[values > 1e-10 * values[-1]], float(scores @ scores)
    both = block_diag(eigenvalues, values)
    classic, normal = log_tails(both, np.full(2, statistic)).upper
    if normal > np.log(0.5):
        return np.nan
    length, size = np.sqrt(statistic), np.sqrt(values.sum())
    toward = (carriers.rows @ scores / length) ** 2
    step = np.sqrt(toward**2 @ carriers.variances / (toward @ carriers.variances + 1e-300))
    # Seeded by the carriers, so that a test has one answer wherever it is run.
    rng = np.random.default_rng([zlib.crc32(np.sort(carriers.counts).data), len(scores)])
    log_p = _resampler(carriers, size).log_p(((length - _TIE * step) / size) ** 2, rng)[0]
    if log_p < np.log(1e-6):  # sampling can miss a narrow part of the far tail
        terms = _terms(carriers, scores, ())
        log_p = max(log_p, two_sided_log_p(terms, statistic) - np.log(2))
    return _bounded(log_p * classic / normal, classic)


def _resampler(carriers: Carriers, size: float) -> ConditionalResampler:
    """The carriers one by one, with their rows divided by ``size``."""
    rows, counts, risk = carriers.rows / size, carriers.counts, carriers.risk
    rows, risk = np.where(risk[:, None] > 0.5, -rows, rows), np.minimum(risk, 1 - risk)
    if counts.sum() > _MOST:  # where cases are rare, one at k times the risk stands for k
        fewer = np.minimum(counts, np.maximum(_FEWEST, np.ceil(20 * counts * risk)))
        counts, risk = fewer, risk * counts / fewer
    # Those with many cases expected, or with little weight, are nearest to a normal term.
    order = np.argsort(-np.vecdot(rows, rows) / np.maximum(counts * risk, 1), kind="stable")
    drawn, others = np.split(order, [np.searchsorted(np.cumsum(counts[order]), _MOST, "right")])
    sd = np.sqrt(counts * risk * (1 - risk))
    rest = np.vstack([rows[others] * sd[others, None], carriers.normal / size])
    rest = reduce_rank(rest.T).T
    each = np.repeat(drawn, counts[drawn].astype(int))
    return ConditionalResampler(
        rows[each], risk[each], np.asarray(rest, np.float32), np.zeros(len(each) + 1)
    )
