"""What one cohort shares of a set: its variants' scores, and what their tails need."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rlskat.core.arrays import Floats, totals
from rlskat.core.numerics.sparse_columns import ArrayPowers, Columns, Sparse
from rlskat.core.robust.case_variance import variance_ratios
from rlskat.core.robust.variance import MANY_CARRIERS
from rlskat.methods.meta.covariance import Correlations
from rlskat.model.logistic import BinaryNull
from rlskat.model.null import ContinuousNull, NullModel
from rlskat.model.scores import ScoreStats
from rlskat.model.set_matrix import SetMatrix

#: A dosage counts as one allele from the first of these, and as two from the second. Rounding up
#: errs towards heavier tails.
_ONE, _TWO = 0.25, 1.25
#: The least variance that the covariates may predict for a sample, as a share of the mean one.
_LEAST = 0.25


class Summary(NamedTuple):
    """One trait's statistics of m variants, for one copy of the minor allele, in the trait's unit.

    Attributes:
        score, variance: G'V⁻¹(y - Xβ) and its variance, so that their ratio is the effect.
        score_robust, variance_robust: the same for the trait that p_robust tests.
        variance_ratio: how many times ``variance_robust`` the carriers' own spread suggests.
        mac, heterozygotes, homozygotes: minor alleles, and their carriers.
        risk: a binary trait's mean fitted probability over the minor alleles.
        correlations_robust: None if they are ``correlations``.
    """

    score: Floats
    variance: Floats
    score_robust: Floats
    variance_robust: Floats
    variance_ratio: Floats
    mac: Floats
    heterozygotes: Floats
    homozygotes: Floats
    risk: Floats
    correlations: Correlations
    correlations_robust: Correlations | None


#: The fields of a `Summary` that have a number for each variant.
NUMBERS = Summary._fields[:-2]


class Shape(NamedTuple):
    """The distribution of a continuous trait's standardised residuals, as a few values."""

    values: Floats
    chances: Floats


def shape_of(null: NullModel, row: int) -> Shape | None:
    """That of the trait that p_robust tests; None for a binary one, or for normal scores."""
    if not isinstance(null, ContinuousNull) or (model := null.ranked or null).normal[row]:
        return None
    values, chances, _ = model.distribution(row).atoms
    return Shape(values / np.sqrt(chances @ values**2), chances)


class Summariser:
    """A maker of the `Summary` of any set, for the traits of one null model."""

    def __init__(self, null: NullModel) -> None:
        self.null = null
        if isinstance(null, BinaryNull):
            weights = [null.conditional.risk[None]]
        else:
            assert isinstance(null, ContinuousNull)
            model = null.ranked or null
            basis = model.ranks.basis if model.ranks else null.basis
            squares = np.square(model.whitened) / null.one_minus_leverage
            squares /= squares.mean(axis=1, keepdims=True)
            weights = [model.whitened, squares, np.maximum(squares @ basis @ basis.T, _LEAST)]
        #: Ones, and then rows of each kind for each trait, with their sums.
        self._weights = np.vstack([np.ones(len(weights[0].T)), *weights])
        self._totals = self._weights.sum(axis=1)

    def __call__(self, matrix: SetMatrix, scores: ScoreStats | None) -> Iterator[Summary]:
        """Each trait's summary. ``scores`` is None if no variant varies among its samples."""
        null, size = self.null, np.abs(matrix.scale)
        mac = matrix.minor_alleles(null.observed)
        if scores is None:
            yield from [invariant(len(size))] * len(null.members)
            return
        columns = matrix.on(null.observed)
        variance, correlations = _second_moments(scores, mac * size**2)
        there = (variance > 0) / size
        carriers, sums = _carriers(columns, size), self._sums(columns)
        if isinstance(null, BinaryNull):
            fit = null.conditional
            ratios: Floats = np.ones(len(size))
            if not null.strict and carriers[1].any():
                ratios = variance_ratios(columns, fit.risk, fit.distribution.residual, False)
            alleles, expected = sums(1, slice(0, 2)) - np.outer(self._totals, _common(columns))
            risk = np.where(alleles > 1e-6 * size, expected / (alleles + 1e-300), fit.risk.mean())
            own = scores.u[0] * there, variance * there**2
            yield Summary(*own, *own, ratios, mac, *carriers, risk, correlations, None)
            return
        assert isinstance(null, ContinuousNull)
        robust, sd, theirs, other = scores, null.sd, variance, None
        if null.ranked:
            robust = null.ranked_scores(matrix, scores)
            if scores.u_ranked is None:
                sd, (theirs, other) = null.ranked.sd, _second_moments(robust, mac * size**2)
        for row, ratios in enumerate(self._variance_ratios(sums, len(null.members))):
            plain = scores.u[row] * there / null.sd[row], variance * (there / null.sd[row]) ** 2
            ranked = robust.u[row] * there / sd[row], theirs * (there / sd[row]) ** 2
            yield Summary(
                *plain, *ranked, ratios, mac, *carriers, np.nan * mac, correlations, other
            )

    def _sums(self, columns: Columns) -> Callable[[int, slice], Floats]:
        """A function that gives each column's Σ wgᵏ, for a power k and rows w of the weights."""
        weights = self._weights
        if not isinstance(columns, Sparse):
            dense = ArrayPowers(columns)
            return lambda k, w: weights[w] @ columns if k == 1 else dense.sums(k, weights[w])
        common, m = _common(columns), columns.shape[1]
        at, others = weights[:, columns.rows], common[columns.snps]
        values = columns.values + others
        squares = values * values, others * others
        more = {1: columns.values, 2: squares[0] - squares[1]}
        more |= {3: squares[0] * values - squares[1] * others, 4: more[2] * sum(squares)}

        def sums(k: int, w: slice) -> Floats:
            own = [totals(columns.snps, row * more[k], m) for row in at[w]]
            return self._totals[w, None] * common**k + own

        return sums

    @staticmethod
    def _variance_ratios(sums: Callable[[int, slice], Floats], count: int) -> Floats:
        """The smoothed sandwich of `SandwichCorrection` for each trait and variant, (B, m)."""
        ones, residuals = slice(0, 1), slice(1, 1 + count)
        second, fourth = sums(2, ones)[0] + 1e-100, sums(4, ones)[0] + 1e-200
        own, predicted = np.split(sums(2, slice(1 + count, None)), 2)
        slope = sums(1, residuals) / second
        own = own + slope * (slope * fourth - 2 * sums(3, residuals))
        carriers = second**2 / fourth
        share = carriers**2 / (carriers**2 + MANY_CARRIERS**2)
        own /= np.maximum(second - fourth / second, 0.5 * second)
        return np.maximum(share * own + (1 - share) * predicted / second, _LEAST)


def invariant(m: int) -> Summary:
    """The summary of m variants that have no carrier."""
    zeros, none = np.zeros(m), np.empty(0, dtype=int)
    correlations = Correlations(none, none, zeros[:0], np.empty((m, 0), np.float32))
    moments = zeros, zeros, zeros, zeros
    return Summary(*moments, zeros + 1, zeros, zeros, zeros, zeros + np.nan, correlations, None)


def _second_moments(scores: ScoreStats, squares: Floats) -> tuple[Floats, Correlations]:
    """The scores' variances and correlations, for columns with about these sums of ``squares``."""
    assert scores.covariance is not None
    # Weights can put a variant's whole variance under the set's floor, so each has its own.
    variance = np.where((scores.variance > 1e-9 * squares) & (squares > 0), scores.variance, 0.0)
    return variance, Correlations.of(*scores.covariance(), variance)


def _common(columns: Columns) -> Floats:
    """Each column's value for a sample with no minor allele."""
    return columns.right[0] if isinstance(columns, Sparse) else columns.min(axis=0)


def _carriers(columns: Columns, size: Floats) -> tuple[Floats, Floats]:
    """The numbers of samples with one and with two minor alleles, of which one is ``size``."""
    if isinstance(columns, Sparse):
        counts = columns.values / size[columns.snps]
        some, two = (totals(columns.snps, counts > limit, len(size)) for limit in (_ONE, _TWO))
    else:
        common = _common(columns)
        some, two = (1.0 * (columns > common + k * size).sum(axis=0) for k in (_ONE, _TWO))
    return some - two, two
