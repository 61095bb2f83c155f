"""Preparing phenotypes: residuals, transforms, reasons not to test, and missingness patterns.

A block of phenotypes is a (B, n) array with one phenotype a row and NaN for a missing value.
"""

from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rlskat.core.arrays import CACHE, EPS, Bools, Floats, Ints, Texts, blocks, groups
from rlskat.core.data.covariates import covariate_basis, project_out


class Residuals(NamedTuple):
    """The least-squares residuals of B phenotypes.

    Attributes:
        values: (B, n), the residuals divided by ``scale``; 0 for a phenotype that is not tested.
        rss: their sums of squares.
        scale: each phenotype's range.
        status: ``ok``, or why the phenotype cannot be tested.
    """

    values: Floats
    rss: Floats
    scale: Floats
    status: Texts


def residuals(phenotypes: Floats, basis: Floats) -> Residuals:
    """Project complete phenotypes off the covariates. Unit and offset of y play no part."""
    count, n = phenotypes.shape
    values = np.empty((count, n))
    low, high, total, rss = np.empty((4, count))
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for part in blocks(count, 2 * CACHE / n):
            piece = values[part]
            piece[:] = phenotypes[part]
            low[part], high[part] = piece.min(axis=1), piece.max(axis=1)
            span = (high[part] - low[part])[:, None]
            piece -= low[part, None]
            piece /= span
            piece -= piece.mean(axis=1, keepdims=True)
            total[part] = np.vecdot(piece, piece)
            project_out(piece, basis)
            rss[part] = np.vecdot(piece, piece)
        scale = high - low
        rounding = 8 * EPS * np.maximum(np.abs(low), np.abs(high)) / scale
    status = np.full(count, "ok", dtype=object)
    status[rss <= 1e-18 * total + n * rounding**2] = "explained_by_covariates"
    status[~(rounding < 1)] = "constant"
    status[~np.isfinite(scale)] = "not_finite"
    values[status != "ok"] = 0.0
    return Residuals(values, rss, scale, status)


def filled_residuals(phenotypes: Floats, basis: Floats) -> Residuals:
    """The `residuals` after mean-imputing missing values.

    They are nearly exact, and need no separate fit for each missingness pattern.
    """
    gaps = np.isnan(phenotypes)
    if (rows := np.flatnonzero(gaps.any(axis=1))).size:
        phenotypes, seen = phenotypes.copy(), ~gaps[rows]
        with np.errstate(invalid="ignore", over="ignore"):
            mean = np.sum(phenotypes[rows], axis=1, where=seen) / np.maximum(seen.sum(axis=1), 1)
        phenotypes[rows] = np.where(seen, phenotypes[rows], mean[:, None])
    return residuals(phenotypes, basis)


def count_true(flags: Bools) -> Ints:
    """The number of true values in each row. Adding bytes is several times faster than `sum`."""
    return (
        flags.view(np.uint8)
        .sum(axis=1, dtype=np.uint16 if flags.shape[1] < 2**16 else int)
        .astype(int)
    )


def _half_tied(phenotypes: Floats, size: Ints) -> Bools:
    """Whether one value fills half of each row's ``size`` observed samples."""
    # Of c equal values among n, at least (3c - n)/2 - 2 are followed by another within two places.
    close = (phenotypes[:, :-2] == phenotypes[:, 1:-1]) | (phenotypes[:, :-2] == phenotypes[:, 2:])
    tied = 4 * count_true(close) >= 3 * size - 2 * phenotypes.shape[1] - 12
    if tied.any():  # such a value is one of the two in the middle
        ordered, size = np.sort(phenotypes[tied], axis=1), size[tied]
        middle = np.take_along_axis(ordered, (size[:, None] - [1, 0]) // 2, axis=1)
        tied[tied] = 2 * np.maximum(*(count_true(ordered == m[:, None]) for m in middle.T)) >= size
    return tied


def shape_notes(phenotypes: Floats, residual: Floats, rss: Floats, observed: Ints | int) -> Texts:
    """A note for each phenotype that the exact test may not suit: ties, non_normal or None.

    Ties: one value fills half the samples or more. Non-normal: the residuals' skewness is beyond
    ±1 or their excess kurtosis above 3, and by more than chance allows in a small sample.
    A missing value is NaN in ``phenotypes`` and 0 in ``residual``.
    """
    count, n = phenotypes.shape
    size = np.broadcast_to(observed, count)
    (third, fourth), tied = np.empty((2, count)), np.empty(count, dtype=bool)
    for part in blocks(count, 2 * CACHE / n):
        squares = np.square(residual[part])
        third[part], fourth[part] = np.vecdot(squares, residual[part]), np.vecdot(squares, squares)
        tied[part] = _half_tied(phenotypes[part], size[part])
    variance = np.where(rss > 0, rss, 1.0) / size
    skewness, kurtosis = third / size / variance**1.5, fourth / size / variance**2 - 3
    far = np.abs(skewness) > np.maximum(1, 4 * np.sqrt(6 / size))
    far |= kurtosis > np.maximum(3, 6 * np.sqrt(24 / size))
    notes = np.full(count, None, dtype=object)
    notes[far] = "non_normal"
    notes[tied] = "ties"
    return notes


def mean_ranks(phenotypes: Floats, tolerance: float = 0.0) -> Floats:
    """Ranks from 1 among each row's observed values; ties share their mean rank.

    Neighbours that differ by no more than ``tolerance`` are tied. `scipy.stats.rankdata` has no
    such argument, and importing it would cost each job 0.4 s.
    """
    count, n = phenotypes.shape
    order = (np.argsort(phenotypes, axis=1) + n * np.arange(count)[:, None]).ravel()
    ordered, ranks = np.ravel(phenotypes)[order], np.empty(count * n)
    starts = np.ones(count * n + 1, dtype=bool)  # of the runs of tied values
    starts[1:-1], starts[:: max(n, 1)] = ~(ordered[1:] <= ordered[:-1] + tolerance), True
    if starts.all():
        ranks[order] = np.tile(np.arange(1.0, n + 1), count)
    else:
        lengths = np.diff(first := np.flatnonzero(starts))
        ranks[order] = np.repeat(first[:-1] % n + 0.5 * (lengths + 1), lengths)
    return np.where(np.isnan(phenotypes), np.nan, ranks.reshape(count, n))


def rank_normal(phenotypes: Floats, tolerance: float = 0.0) -> Floats:
    """The rank-based inverse normal transform of each row, Φ⁻¹((rank - 3/8)/(n + 1/4)).

    An infinite value is kept, so that it gets reported. ``tolerance`` is as in `mean_ranks`.
    """
    ranks, n = mean_ranks(phenotypes, tolerance), phenotypes.shape[1]
    if len(ranks) > 2 and np.isfinite(phenotypes).all():  # the rows share one table
        return ndtri((0.5 * np.arange(2 * n + 1) - 0.375) / (n + 0.25))[(2 * ranks).astype(int)]
    size = np.sum(~np.isnan(phenotypes), axis=1, keepdims=True)
    return np.where(np.isinf(phenotypes), phenotypes, ndtri((ranks - 0.375) / (size + 0.25)))


def rank_normal_residuals(phenotypes: Floats, covariates: Floats) -> Floats:
    """The inverse normal transform of each phenotype's residuals, on its observed samples.

    Tied samples would be ranked by their covariates, along a curve that no regression takes out
    again. So a phenotype that is `much_tied` is ranked by its raw values. One that cannot be
    tested stays as it is, so that its status says why.
    """
    scores, tied = phenotypes.copy(), much_tied(phenotypes)
    for alike in groups(missing_patterns(np.isnan(phenotypes))[1]):
        if (observed := ~np.isnan(phenotypes[alike[0]])).sum() >= 3:
            values = phenotypes[alike][:, observed]
            left = residuals(values, covariate_basis(covariates[observed])[0])
            # Residuals that differ only by rounding error are tied.
            ranked = np.where(tied[alike, None], values, mean_ranks(left.values, 1e-13))
            ok = left.status == "ok"
            scores[np.ix_(alike[ok], observed)] = rank_normal(ranked[ok])
    return scores


def much_tied(phenotypes: Floats) -> Bools:
    """Whether each phenotype has one value in over 5% of its samples, and in more than three."""
    return tied_beyond(phenotypes, np.maximum(np.sum(~np.isnan(phenotypes), axis=1) // 20, 3))


def tied_beyond(phenotypes: Floats, most: Ints | Floats) -> Bools:
    """Whether each phenotype has one value that occurs more often than its entry of ``most``."""
    ordered = np.sort(phenotypes, axis=1)
    ahead = np.arange(ordered.shape[1]) + most.astype(int)[:, None]
    same = np.take_along_axis(ordered, np.minimum(ahead, ordered.shape[1] - 1), axis=1) == ordered
    return np.any(same & (ahead < ordered.shape[1]), axis=1)


def case_control(phenotypes: Floats, among: Bools | bool = True) -> Bools:
    """Flag those ``among`` the phenotypes that are coded 0/1 or 1/2, and make them 0/1 in place."""
    binary = among & only_codes(phenotypes)
    low, high = (extreme.reduce(phenotypes[binary], axis=1) for extreme in (np.fmin, np.fmax))
    binary[binary] = two = high - low == 1
    phenotypes[binary] -= low[two, None]
    return binary


def only_codes(phenotypes: Floats) -> Bools:
    """Whether each row holds nothing but 0, 1, 2 and NaN. Its first values mostly settle that."""

    def holds(rows: Floats) -> Bools:
        return np.all((rows == 0) | (rows == 1) | (rows == 2) | np.isnan(rows), axis=1)

    coded = holds(phenotypes[:, :16])
    coded[coded] = holds(phenotypes[coded])
    return coded


def missing_patterns(missing: Bools) -> tuple[Ints, Ints]:
    """The number of missing values in each row, and a 63-bit hash of their positions."""
    count = count_true(missing)
    pattern = np.zeros(len(missing), dtype=np.int64)
    rows = np.flatnonzero(count)
    digests = b"".join(
        blake2b(bits.tobytes(), digest_size=8).digest() for bits in np.packbits(missing[rows], 1)
    )
    pattern[rows] = np.frombuffer(digests, dtype="<u8") >> np.uint64(1)
    return count, pattern


def count_sharing(labels: Ints) -> Ints:
    """The number of items that have the same label as each item, itself included."""
    _, inverse, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return counts[inverse]
