"""The exact and the approximate null distribution of the variance-component score statistic.

The statistic is the ratio c = y'SKSy / y'Sy, where S projects off the p covariates. SKS has
eigenvalues φ with multiplicities h. Propositions are those of Schweiger et al. 2017.

exact    P(Σ (φᵢ - c) χ²(hᵢ) > 0)      Proposition 6; q zero eigenvalues are one term with h = q
classic  P(Σ φᵢ χ²(hᵢ) > (n - p) c)    SKAT's mixture, which takes σ² as known
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, expit, log_ndtr

from rlskat.core.arrays import CACHE, EPS, Floats, Ints, blocks
from rlskat.core.numerics.chebyshev import Table
from rlskat.core.numerics.roots import find_roots
from rlskat.core.tail import Tails, log_tails
from rlskat.errors import InputError

#: A table's tolerance on the z that corresponds to p: absolute up to |z| = 1, relative beyond.
_TABLE_TOLERANCE = 2e-11
#: A table costs about as much as this many direct evaluations.
WORTH_A_TABLE = 500


def exact_tails(ratio: Floats, values: Floats, dof: Floats) -> Tails:
    """The exact log tail probabilities of B ratios y'SKSy / y'Sy.

    ``values`` are the eigenvalues of SKS and ``dof`` their multiplicities, (k,) or (B, k).
    """
    values, dof = (np.broadcast_to(a, (len(ratio), values.shape[-1])) for a in (values, dof))
    upper, lower = np.empty((2, len(ratio)))
    for part in blocks(len(ratio), 16 * CACHE / values.shape[1]):
        upper[part], lower[part] = log_tails(values[part] - ratio[part, None], 0.0, dof[part])
    return Tails(upper, lower)


def classic_tails(ratio: Floats, values: Floats, dof: Floats) -> Tails:
    """The log tails of SKAT's χ² mixture at (n - p) × ratio; arguments as in `exact_tails`."""
    return log_tails(values, dof.sum(axis=-1) * ratio, dof)


def rank_one_log_p(share: Floats, dof: Floats | float | None) -> Floats:
    """The t test's ln p for one predictor that explains ``share`` of the residual sum of squares.

    Under the null the share is Beta(1/2, (dof - 1)/2). With ``dof`` None the argument is a χ²₁
    statistic instead.
    """
    if dof is None:
        return np.minimum(np.log(2) + log_ndtr(-np.sqrt(share)), 0.0)
    share, rest = np.broadcast_arrays(np.minimum(share, 1 - EPS), np.asarray(dof) - 1.0)
    # SciPy's complement, betaincc, takes several times as long as both of these.
    p = np.asarray(1 - betainc(0.5, 0.5 * rest, share))
    small = p < 0.02
    p[small] = betainc(0.5 * rest[small], 0.5, 1 - share[small])
    result = np.log(np.maximum(p, 1e-280))
    if np.any(deep := p < 1e-280):
        multiplicity = np.column_stack([np.ones(deep.sum()), rest[deep]])
        result[deep] = exact_tails(share[deep], np.array([1.0, 0.0]), multiplicity).upper
    return result


def ratio_moments(values: Floats, dof: Floats) -> tuple[Floats, Floats]:
    """The null mean and SD of the ratio y'SKSy / y'Sy (Proposition 8).

    The eigenvalues and their multiplicities lie along the last axis.
    """
    total = dof.sum(axis=-1)
    mean = (values * dof).sum(axis=-1) / total
    spread = ((values - mean[..., None]) ** 2 * dof).sum(axis=-1) / total
    return mean, np.sqrt(2 * spread / (total + 2))


def ratio_quantile(
    normal_score: Floats, values: Floats, dof: Floats, guess: Floats | None = None
) -> Floats:
    """The exact null quantiles of the ratio y'SKSy / y'Sy, (B,), at the levels Φ(normal_score).

    The eigenvalues ``values`` are (B, k), with multiplicities ``dof``.
    """
    low, span, dof = values.min(axis=1), np.ptp(values, axis=1), np.broadcast_to(dof, values.shape)
    mean, sd = ratio_moments(values, dof)
    share = (mean - low) / span
    slope = span * share * (1 - share) / sd

    def miss(rows: Ints, logit: Floats) -> Floats:
        ratio = low[rows] + span[rows] * expit(logit)
        return exact_tails(ratio, values[rows], dof[rows]).normal_score() - normal_score[rows]

    start = np.clip(np.log(share / (1 - share)) + normal_score / slope, -30, 30)
    if guess is not None:
        place = np.clip((guess - low) / span, 1e-3 * share, 1 - 1e-3 * (1 - share))
        start = np.log(place / (1 - place))
    far = np.full(len(start), 60.0)
    logit = find_roots(
        miss, low=-far, high=far, start=start, slope=slope, tolerance=1e-3, resolution=1e-9
    )
    return low + span * expit(logit)


def mixture_quantile(normal_score: Floats, weights: Floats) -> Floats:
    """The quantiles of Σ weights·χ²₁, (B,), at the levels Φ(normal_score); weights >= 0."""
    mean = weights.sum(axis=1)
    cv = np.sqrt(2 * np.vecdot(weights, weights)) / mean

    def miss(rows: Ints, log_x: Floats) -> Floats:
        return log_tails(weights[rows], np.exp(log_x)).normal_score() - normal_score[rows]

    # Wilson and Hilferty's cube root gives the start and the first slope.
    root = np.maximum(1 - cv**2 / 9 + normal_score * cv / 3, 0.05)
    start = np.log(mean * root**3)
    low, high = start - 100, start + 20
    return np.exp(
        find_roots(miss, low=low, high=high, start=start, slope=root / cv, tolerance=1e-6)
    )


@dataclass(frozen=True)
class TailTable:
    """An interpolation table of one kernel's p-value as a function of the ratio statistic.

    It holds the z that corresponds to p, against the logit of the ratio's position between the
    extreme eigenvalues. Both transforms straighten the function, so a few pieces fit it even for
    tiny p.
    """

    low: float
    high: float
    table: Table

    @classmethod
    def fit(
        cls, tails: Callable[[Floats, Floats, Floats], Tails], values: Floats, dof: Floats
    ) -> "TailTable":
        low, high = float(values.min()), float(values.max())
        mean, sd = map(float, ratio_moments(values, dof))
        centre = float(np.log((mean - low) / (high - mean)))
        width = sd * (high - low) / ((mean - low) * (high - mean))

        def normal_score(logit: Floats) -> Floats:
            return tails(low + (high - low) * expit(logit), values, dof).normal_score()

        # The table runs from p near 1 to where y is nearly the top eigenvector.
        first, last = centre - min(10 * width, 10.0), max(centre, 0.0) + 3.0
        edges = np.unique(np.minimum([first, centre, centre + 10 * width, last], last))
        return cls(low, high, Table.fit(normal_score, edges, _TABLE_TOLERANCE))

    def log_p(self, ratio: Floats) -> Floats:
        """The log p-value of each ratio; NaN outside the table."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logit = np.log((ratio - self.low) / (self.high - ratio))
        return log_ndtr(-self.table(logit))


def log_p(
    tails: Callable[[Floats, Floats, Floats], Tails],
    ratio: Floats,
    values: Floats,
    dof: Floats,
    table: TailTable | None,
) -> Floats:
    """The log p-value of each ratio: from the table where it has one, else from ``tails``."""
    result = np.full(len(ratio), np.nan) if table is None else table.log_p(ratio)
    rest = np.isnan(result) & ~np.isnan(ratio)
    if rest.any():
        result[rest] = tails(ratio[rest], values, dof).upper
    return result


def ratio_log_sf(ratio: ArrayLike, eigenvalues: ArrayLike, q: int) -> Floats:
    """The natural logarithm of the exact RL-SKAT p-value, accurate however small that is.

    S is the projection off the p covariates, and K the kernel of the n samples.

    Args:
        ratio: y'SKSy / y'Sy, of any shape.
        eigenvalues: the k non-zero eigenvalues φ of SKS; they may be negative.
        q: the number of zero eigenvalues inside the column space of S, n - p - k.

    Returns:
        ln P(Σ (φᵢ - ratio) χ²₁ - ratio χ²_q > 0), in the shape of ``ratio``: 0 up to the smallest
        eigenvalue, -inf from the largest on, and NaN for a NaN.

    Raises:
        ArithmeticError: an integral did not converge. No unchecked value is returned.

    Example:
        With two equal eigenvalues, the ratio has a Beta(1, q/2) distribution.

        >>> log_p = rlskat.ratio_log_sf([0.5, 0.999], eigenvalues=[1.0, 1.0], q=2000)
        >>> log_p.round(3).tolist(), (1000 * np.log([0.5, 0.001])).round(3).tolist()
        ([-693.147, -6907.755], [-693.147, -6907.755])

    Source:
        Schweiger et al. 2017.
    """
    ratios = np.asarray(ratio, dtype=float)
    values = np.asarray(eigenvalues, dtype=float)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError("eigenvalues must be a non-empty, one-dimensional list of finite numbers.")
    if q < 0 or q != int(q):
        raise InputError(f"q counts zero eigenvalues, so it cannot be {q}.")
    values, counts = np.unique(values, return_counts=True)
    dof = counts.astype(float)
    if q:
        values, dof = np.r_[values, 0.0], np.r_[dof, q]
    bound = 2 * np.abs(values).max() + 1e-300
    flat = np.clip(ratios.ravel(), -bound, bound)
    wanted = len(flat) > WORTH_A_TABLE and np.ptp(values) > 0
    table = TailTable.fit(exact_tails, values, dof) if wanted else None
    result = log_p(exact_tails, flat, values, dof, table)
    failed = np.isnan(result) & ~np.isnan(flat)
    if failed.any():
        raise ArithmeticError(f"The tail integral did not converge at ratio {flat[failed][0]}.")
    return result.reshape(ratios.shape)
