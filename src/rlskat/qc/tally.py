"""Counts of calls, by SNP and by sample, in one streamed pass each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rlskat.core.arrays import CACHE, Bools, Floats, Ints, blocks
from rlskat.core.data.ploidy import EVERYONE, MALES, NOBODY, Ploidy, count_alleles
from rlskat.io.genotypes.reader import Genotypes, Panel
from rlskat.messages import Progress


@dataclass(frozen=True)
class Tally:
    """Genotype counts and sums for each SNP.

    Attributes:
        samples: the number of samples counted.
        called: the number of non-missing calls.
        heterozygotes, homozygotes: the calls with one and with two copies of the counted allele.
        total, squares: the sum of the allele counts or dosages, and of their squares.
        counted, alleles: the copies of the counted allele and of all, with a haploid call as one.
        haploid: who is haploid, as `Ploidy` has it.
    """

    samples: int
    called: Ints
    heterozygotes: Ints
    homozygotes: Ints
    total: Floats
    squares: Floats
    counted: Floats
    alleles: Floats
    haploid: Ints

    @classmethod
    def diploid(
        cls, samples: int, called: Ints, ones: Ints, twos: Ints, total: Floats, squares: Floats
    ) -> "Tally":
        nobody = np.full(len(called), NOBODY, dtype=np.int8)
        return cls(samples, called, ones, twos, total, squares, total, 2.0 * called, nobody)

    @property
    def missing(self) -> Floats:
        """Each SNP's missing call rate."""
        return (self.samples - self.called) / max(self.samples, 1)

    @property
    def mean(self) -> Floats:
        return self.total / np.maximum(self.called, 1)

    @property
    def maf(self) -> Floats:
        return np.minimum(self.counted, self.alleles - self.counted) / np.maximum(self.alleles, 1)

    @property
    def variance(self) -> Floats:
        """Each SNP's variance, with divisor n, after missing calls are imputed by the mean."""
        spread = self.called * self.squares - self.total**2
        return spread / np.maximum(self.called, 1) / max(self.samples, 1)


def _count(mask: Bools) -> Ints:
    """Column sums of a column-major mask; counting bits is ten times faster than adding bytes."""
    return np.bitwise_count(np.packbits(mask.T, axis=1)).sum(axis=1, dtype=np.int64)


def _bits(genotypes: Genotypes, snps: Ints, label: str) -> Iterator[tuple[slice, Ints, Ints]]:
    """Yield blocks of .bed data: a slice of ``snps``, 64-bit words, and those shifted right by 1.

    A call has two bits. The lower is set if the call is missing or 0, the upper if it is 1 or 0.
    """
    width = -(-genotypes.width // 4)
    advance = Progress(f"{label}, SNPs read", len(snps))
    for part in blocks(len(snps), min(255, 8 * CACHE / width + 8)):
        words = np.zeros((part.stop - part.start, -(-width // 8)), "<u8")
        words.view(np.uint8)[:, :width] = genotypes.packed(snps[part])
        yield part, words, words >> np.uint64(1)
        advance(part.stop - part.start)


def _tally_packed(genotypes: Genotypes, snps: Ints, places: Ints) -> Ints:
    """Count each SNP's calls, heterozygotes and two-copy homozygotes from the bits of a .bed.

    ``places`` are the samples' indices in the file. The result has shape (3, SNPs).
    """
    chosen = np.zeros((32 * -(-genotypes.width // 32), 2), dtype=bool)
    chosen[places, 0] = True
    mask, counts = np.packbits(chosen, bitorder="little").view("<u8"), np.zeros((3, len(snps)), int)
    for part, low, high in _bits(genotypes, snps, "SNP QC"):
        low, high = low & mask, high & mask
        counts[:, part] = [
            np.bitwise_count(x).sum(axis=1, dtype=np.uint32) for x in (low, high, low & high)
        ]
    gaps, ones, none = counts[0] - counts[2], counts[1] - counts[2], counts[2]
    return np.array([len(places) - gaps, ones, len(places) - gaps - ones - none])


def tally_snps(genotypes: Genotypes, snps: Ints, samples: Ints) -> Tally:
    """Count the genotypes of each SNP among ``samples``.

    A dosage enters the sums as it is, and the genotype counts rounded to the nearest call.
    """
    if (places := genotypes.places(samples)) is not None:
        called, ones, twos = _tally_packed(genotypes, snps, places)
        return Tally.diploid(len(samples), called, ones, twos, ones + 2.0 * twos, ones + 4.0 * twos)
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
    return Tally.diploid(len(samples), called, ones, twos, total, squares)


def tally_alleles(panel: Panel, snps: Ints, samples: Ints) -> Tally:
    """`tally_snps`, with one allele for a call on Y or MT, and for a male's on X.

    A SNP on X is taken for pseudoautosomal if more males are heterozygous than have the rarer
    homozygote.
    """
    tally, chromosome = tally_snps(panel.genotypes, snps, samples), panel.snps["chromosome"]
    haploid = np.where(chromosome.isin(["Y", "MT"]).to_numpy()[snps], EVERYONE, NOBODY)
    male, sums = panel.male[samples], np.zeros((2, len(snps)))
    if male.any() and len(on_x := np.flatnonzero(chromosome.eq("X").to_numpy()[snps])):
        males = tally_snps(panel.genotypes, snps[on_x], samples[male])
        others = males.called - males.heterozygotes - males.homozygotes
        haploid[on_x[males.heterozygotes <= np.minimum(males.homozygotes, others)]] = MALES
        sums[:, on_x] = males.total, males.called

    def summed(who: Bools) -> tuple[Floats, Floats]:
        return (tally.total, 1.0 * tally.called) if who.all() else (sums[0], sums[1])

    counted, alleles = count_alleles(summed, np.ones_like(male), Ploidy(male, haploid))
    return replace(tally, counted=counted, alleles=alleles, haploid=haploid.astype(np.int8))


def missing_calls(genotypes: Genotypes, snps: Ints, samples: Ints) -> Ints:
    """For each sample, the number of these SNPs without a call."""
    if (places := genotypes.places(samples)) is not None:
        counters = np.zeros((8 * -(-genotypes.width // 32), 4), dtype=np.int64)
        for _, low, high in _bits(genotypes, snps, "Sample QC"):
            gaps = low & ~high
            for call in range(4 * gaps.any()):  # each byte is a separate counter, up to 255
                own = (gaps >> np.uint64(2 * call)) & np.uint64(0x0101010101010101)
                counters[:, call] += own.sum(axis=0, dtype="<u8").view(np.uint8)
        return counters.ravel()[places]
    missing = np.zeros(len(samples), dtype=np.int64)
    if len(samples):
        for _, calls in genotypes.stream(snps, samples, np.int8, "Sample QC"):
            missing += (calls < 0).view(np.uint8).sum(axis=1, dtype=np.uint16)
    return missing
