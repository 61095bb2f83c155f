"""Products with the packed calls of a .bed, with no decoding, and a search among bit strings.

Four calls make one of 81 patterns of minor allele counts. A table has, for each pattern, its sum
over four rows of `LANES` vectors, so four calls cost one vector addition (the "four Russians"
method). Missing calls count as 0 there, and get their SNP's mean afterwards, one by one.

Vectors come in groups of `LANES`, as (groups, rows, LANES) in single precision, with rows added up
to a multiple of `STRIP` for samples and of 32 for SNPs. A 64-bit word holds 32 calls.
"""

import numpy as np
from numba import types

from rlskat.core.compiled.caching import compiled
from rlskat.core.compiled.instructions import (
    COMPARED,
    ENTRIES,
    LANES,
    add_entries,
    add_scaled,
    ones_apart,
    ones_in,
)

#: The samples that are worked on at a time, and their words.
STRIP = 1024
_WORDS = STRIP // 32
_U = np.uint64
_LOW, _PAIRS, _NIBBLES = _U(0x5555555555555555), _U(0x3333333333333333), _U(0x0F0F0F0F0F0F0F0F)
_HALVES = np.array([0xFFFFFFFF, 0xFFFF0000FFFF, 0xFF00FF00FF00FF, _NIBBLES, _PAIRS], _U)
_GROUPS, _PACKED, _MEANS = types.float32[:, :, ::1], types.uint8[:, ::1], types.float64[::1]


@compiled()
def _aligned(size: int) -> np.ndarray:
    """Zeros that start at a cache line."""
    spare = np.zeros(size + LANES, np.float32)
    skip = -np.int64(spare.ctypes.data) // 4 % LANES
    return spare[skip : skip + size]


@compiled()
def _read_strip(
    packed: np.ndarray, mean: np.ndarray, start: int, counts: np.ndarray, missing: np.ndarray
) -> np.int64:
    """Put the minor allele counts of the samples from ``start`` on into (SNPs, words) ``counts``.

    The missing calls are listed as SNP · STRIP + sample, and their number is returned.
    """
    m, half = len(packed), _WORDS // 2
    raw, size = counts.view(np.uint8), min(STRIP // 4, packed.shape[1] - start // 4)
    first, masks, places = (
        _U(start // 4),
        np.empty(m * half + 1, _U),
        np.empty(m * half + 1, np.int32),
    )
    gaps, waiting, found = np.empty(_WORDS, _U), _U(0), _U(0)
    for snp in range(m):
        for j in range(size):
            raw[snp, j] = packed[snp, first + _U(j)]
    raw[:m, size:] = 0
    for snp in range(m):
        other = _LOW if mean[snp] <= 1 else _U(0)  # the first allele's homozygote is 00, not 11
        for j in range(_WORDS):
            low, high = counts[snp, j] & _LOW, counts[snp, j] >> _U(1) & _LOW
            counts[snp, j] = high & ~low | ((low ^ other) & (high ^ other)) << _U(1)
            gaps[j] = low & ~high
        # Missing calls come at random, so these lists are made without a branch.
        for j in range(half):
            masks[waiting] = mask = gaps[2 * j] | gaps[2 * j + 1] << _U(1)
            places[waiting] = snp * STRIP + 64 * j
            waiting += _U(mask != 0)
    while waiting:
        kept = _U(0)
        for entry in range(waiting):
            mask, place = masks[entry], places[entry]
            bit = ones_in(~mask & (mask - _U(1)))
            missing[found + entry] = place + 32 * (bit & 1) + (bit >> 1)
            mask &= mask - _U(1)
            masks[kept], places[kept] = mask, place
            kept += _U(mask != 0)
        waiting, found = kept, found + waiting
    return np.int64(found)


@compiled()
def _to_patterns(words: np.ndarray) -> None:
    """Turn each byte's four counts, which are digits in base 4, into a number in base 3."""
    for j in range(len(words)):
        word = words[j] - (words[j] >> _U(2) & _PAIRS)
        words[j] = word - _U(7) * (word >> _U(4) & _NIBBLES)


@compiled()
def _accumulate(keys: np.ndarray, rows: np.ndarray, tables: np.ndarray, out: np.ndarray) -> None:
    """Add Σₖ count(g, r, k) · rows[32g + k] to out[r], given the (G, R) words of `_to_patterns`."""
    flat, size = keys.reshape(-1).view(np.uint8), keys.shape[1]
    for group in range(len(keys)):
        for table in range(8):
            start, known = table * ENTRIES * LANES, LANES
            for digit in range(4):
                row = (32 * group + 4 * table + digit) * LANES
                for at in range(start, start + 2 * known, LANES):
                    add_scaled(tables, at + known, tables, at, rows, row, 1.0)
                known *= 3
        for r in range(size):
            add_entries(out, r * LANES, tables, flat, 8 * (group * size + r))


@compiled()
def _minor(mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean minor allele counts, and -1 for each SNP whose counted allele is the major one."""
    return np.minimum(mean, 2 - mean).astype(np.float32), np.where(mean <= 1, 1.0, -1.0)


@compiled(types.float64[:, :, ::1](_PACKED, _MEANS, _GROUPS))
def scores(packed: np.ndarray, mean: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """G'V, (groups, m, LANES), for the counts less their ``mean``, G, of (m, bytes) calls."""
    m, (minor, sign) = len(packed), _minor(mean)
    counts, keys = np.empty((m, _WORDS), _U), np.empty((_WORDS, m), _U)
    missing, total = np.empty(m * STRIP, np.int32), np.zeros((len(vectors), m, LANES))
    tables, sums, whole = _aligned(8 * ENTRIES * LANES), _aligned(m * LANES), np.empty(LANES)
    by_snp = sums.reshape(m, LANES)
    for start in range(0, 4 * packed.shape[1], STRIP):
        gaps = _read_strip(packed, mean, start, counts, missing)
        _to_patterns(counts.reshape(-1))
        for first in range(0, m, 64):
            for j in range(_WORDS):
                for snp in range(_U(first), _U(min(first + 64, m))):
                    keys[j, snp] = counts[snp, j]
        for group in range(len(vectors)):
            rows = vectors[group, start : start + STRIP]
            _accumulate(keys, rows, tables, sums)
            for call in missing[:gaps]:
                snp, sample = call // STRIP, call % STRIP
                add_scaled(sums, snp * LANES, sums, snp * LANES, rows, sample * LANES, minor[snp])
            whole[:] = 0
            for sample in range(STRIP):
                for j in range(LANES):
                    whole[j] += rows[sample, j]
            for snp in range(m):
                centre, side = minor[snp], sign[snp]
                for j in range(LANES):
                    total[group, snp, j] += side * (by_snp[snp, j] - centre * whole[j])
            sums[:] = 0
    return total


@compiled()
def _transpose(words: np.ndarray) -> None:
    """Transpose each 32 × 32 block of calls in (32·G, words), by swapping ever smaller corners."""
    for first in range(0, len(words), 32):
        for level in range(5):
            step, mask = 16 >> level, _HALVES[level]
            for row in range(first, first + 32):
                if not row & step:
                    upper, lower, shift = words[row], words[row + step], _U(2 * step)
                    for j in range(_WORDS):
                        change = (upper[j] >> shift ^ lower[j]) & mask
                        upper[j] ^= change << shift
                        lower[j] ^= change


@compiled(types.void(_PACKED, _MEANS, _GROUPS, _GROUPS))
def combine(packed: np.ndarray, mean: np.ndarray, effects: np.ndarray, out: np.ndarray) -> None:
    """Put GU into ``out``, for G as in `scores` and ``effects`` U, which are overwritten."""
    (minor, sign), size = _minor(mean), effects.shape[1]
    counts, missing = np.zeros((size, _WORDS), _U), np.empty(size * STRIP, np.int32)
    tables, sums = _aligned(8 * ENTRIES * LANES), _aligned(STRIP * LANES)
    centre, keys = np.zeros((len(effects), LANES)), counts.reshape(-1, STRIP)
    for group in range(len(effects)):
        for snp in range(len(packed)):
            for j in range(LANES):
                effects[group, snp, j] *= sign[snp]
                centre[group, j] += np.float64(minor[snp]) * effects[group, snp, j]
    offset = centre.astype(np.float32)
    for start in range(0, 4 * packed.shape[1], STRIP):
        counts[len(packed) :] = 0
        gaps = _read_strip(packed, mean, start, counts, missing)
        _transpose(counts)
        _to_patterns(counts.reshape(-1))
        for group in range(len(effects)):
            rows, target = effects[group], out[group, start:]
            _accumulate(keys, rows, tables, sums)
            for sample in range(STRIP):  # a block's transposition leaves them in another order
                place = (sample % 32 * _WORDS + sample // 32) * LANES
                add_scaled(target, sample * LANES, sums, place, offset, group * LANES, -1.0)
            for call in missing[:gaps]:
                snp, at = call // STRIP, call % STRIP * LANES
                add_scaled(target, at, target, at, rows, snp * LANES, minor[snp])
            sums[:] = 0


_BITS, _COUNT = types.uint64[:, ::1], types.int64


@compiled()
def _bits_apart(words: np.ndarray, one: int, two: int, count: int) -> int:
    """The bits in which two runs of words differ. Their ``count`` is a multiple of `COMPARED`."""
    total = 0
    for j in range(0, count, COMPARED):
        total += ones_apart(words, one + j, two + j)
    return total


@compiled(_COUNT(_BITS, _BITS, _COUNT, _COUNT, _COUNT, _COUNT, types.int32[:, ::1]))
def near_strings(
    screen: np.ndarray,
    bits: np.ndarray,
    start: int,
    stop: int,
    first: int,
    most: int,
    out: np.ndarray,
) -> int:
    """List i, j and their distance in ``out`` for near rows i > j, with i in a range; count them.

    Near rows differ in at most ``first`` bits of ``screen``, and in at most ``most`` of ``bits``.
    """
    found, short, long = 0, screen.shape[1], bits.shape[1]
    for j in range(stop):
        for i in range(max(start, j + 1), stop):
            if _bits_apart(screen, i * short, j * short, short) <= first:
                out[found, 2] = distance = _bits_apart(bits, i * long, j * long, long)
                out[found, 0], out[found, 1] = i, j
                found += distance <= most
    return found
