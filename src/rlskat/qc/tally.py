"""Counts of calls, by SNP and by sample, in one streamed pass each."""

from dataclasses import dataclass

import numpy as np

from rlskat.core.arrays import Bools, Floats, Ints
from rlskat.io.genotypes import Genotypes


@dataclass(frozen=True)
class Tally:
    """For each SNP among ``samples`` samples: the calls, and the sums of their counts."""

    samples: int
    called: Ints
    heterozygotes: Ints
    homozygotes: Ints
    total: Floats
    squares: Floats

    @property
    def missing(self) -> Floats:
        return (self.samples - self.called) / max(self.samples, 1)

    @property
    def mean(self) -> Floats:
        return self.total / np.maximum(self.called, 1)

    @property
    def maf(self) -> Floats:
        alleles = 2 * np.maximum(self.called, 1)
        return np.minimum(self.total, alleles - self.total) / alleles

    @property
    def variance(self) -> Floats:
        """With divisor n, after missing calls have become the mean."""
        spread = self.called * self.squares - self.total**2
        return spread / np.maximum(self.called, 1) / max(self.samples, 1)


def _count(mask: Bools) -> Ints:
    """Column sums of a column-major mask; counting bits is ten times faster than adding bytes."""
    return np.bitwise_count(np.packbits(mask.T, axis=1)).sum(axis=1, dtype=np.int64)


def tally_snps(genotypes: Genotypes, snps: Ints, samples: Ints) -> Tally:
    """A dosage counts in full towards the sums, and as the nearest call towards the genotypes."""
    called, ones, twos = np.zeros((3, len(snps)), dtype=np.int64)
    total, squares = np.zeros((2, len(snps)))
    hard = genotypes.hard_calls
    for part, counts in (
        genotypes.stream(snps, samples, np.int8 if hard else float, "SNP QC")
        if len(samples)
        else ()
    ):
        calls = counts if hard else np.rint(counts)
        called[part], ones[part], twos[part] = map(_count, (calls >= 0, calls == 1, calls == 2))
        if not hard:
            known = np.nan_to_num(counts, copy=False).T
            total[part], squares[part] = known.sum(axis=1), np.vecdot(known, known)
    if hard:
        total, squares = ones + 2.0 * twos, ones + 4.0 * twos
    return Tally(len(samples), called, ones, twos, total, squares)


def missing_calls(genotypes: Genotypes, snps: Ints, samples: Ints) -> Ints:
    """For each sample, the number of these SNPs without a call."""
    missing = np.zeros(len(samples), dtype=np.int64)
    if len(samples):
        for _, calls in genotypes.stream(snps, samples, np.int8, "Sample QC"):
            missing += (calls < 0).view(np.uint8).sum(axis=1, dtype=np.uint16)
    return missing
