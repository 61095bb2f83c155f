"""Seeded cohorts for the example and the studies. Nothing here is a real person's data."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rlskat.core.arrays import Floats, blocks

MISSING = -127
_CHROMOSOMES = 22
_LD_BLOCK = 10
_LOCI, _LOCUS_SHARE = 3, 0.04
_SNPS_AT_ONCE = 100 * _LD_BLOCK


@dataclass(frozen=True)
class Cohort:
    """Unrelated people, with SNPs in blocks of linkage disequilibrium.

    Attributes:
        ld: the correlation, on the latent normal scale, of two SNPs in a block.
        missing: the mean share of missing calls. A few samples and SNPs have far more.
    """

    samples: int
    snps: int
    ld: float
    missing: float
    seed: int

    def snp_map(self) -> pd.DataFrame:
        """22 chromosomes that shrink from 250 to 50 Mb, evenly covered, at 1 cM a Mb."""
        ends = np.r_[0, np.cumsum(np.linspace(250e6, 50e6, _CHROMOSOMES))]
        along = (np.arange(self.snps) + 0.5) * ends[-1] / self.snps
        chromosome = np.searchsorted(ends, along)
        position = (along - ends[chromosome - 1]).astype(int) + 1
        names = [f"snp{j + 1}" for j in range(self.snps)]
        return pd.DataFrame(
            {"chromosome": chromosome, "snp": names, "cm": position / 1e6, "position": position}
        )

    def genotypes(self) -> Iterator[tuple[Floats, np.ndarray]]:
        """Blocks of SNPs, (m, n): the true standardised genotypes, and the calls with gaps."""
        rng = np.random.default_rng([self.seed, 0])
        poor_samples = np.where(rng.random(self.samples) < 0.005, 30.0, 1.0).astype(np.float32)
        for part in blocks(self.snps, _SNPS_AT_ONCE):
            m = part.stop - part.start
            frequency = 0.002 + 0.498 * rng.beta(1.0, 1.3, (m, 1))
            counts = np.zeros((m, self.samples), dtype=np.int8)
            for _ in range(2):
                common = rng.standard_normal((-(-m // _LD_BLOCK), self.samples), np.float32)
                latent = rng.standard_normal((m, self.samples), np.float32)
                latent *= float(np.sqrt(1 - self.ld))
                latent += np.repeat(float(np.sqrt(self.ld)) * common, _LD_BLOCK, axis=0)[:m]
                counts += latent < ndtri(frequency).astype(np.float32)
            truth = (counts - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency))
            poor_snps = np.where(rng.random((m, 1)) < 0.005, 30.0, 1.0).astype(np.float32)
            lost = rng.random(counts.shape, np.float32) < self.missing * poor_snps * poor_samples
            counts[lost] = MISSING
            yield truth, counts


class Traits:
    """Polygenic phenotypes: every SNP has a normal effect, summed as the genotypes stream by."""

    def __init__(self, cohort: Cohort, count: int, heritable: float, oligogenic: int = 0) -> None:
        self._cohort = cohort
        self._rng = rng = np.random.default_rng([cohort.seed, 1])
        self.h2 = np.where(rng.random(count) < heritable, rng.uniform(0.1, 0.9, count), 0.0)
        self._genetic = np.zeros((int(np.sum(self.h2 > 0)), cohort.samples))
        # Each locus is a run of SNPs in LD, and is scaled once all genotypes have been seen.
        self._loci = rng.integers(cohort.snps // _LD_BLOCK, size=(min(oligogenic, count), _LOCI))
        self._local = np.zeros((*self._loci.shape, cohort.samples))
        self._seen = 0
        self.age = rng.integers(30, 80, cohort.samples)
        self.female = rng.random(cohort.samples) < 0.5

    def add(self, genotypes: Floats) -> None:
        effects = self._rng.standard_normal((len(self._genetic), len(genotypes)))
        self._genetic += effects @ genotypes
        first = self._loci * _LD_BLOCK - self._seen
        for trait, locus in np.argwhere((first >= 0) & (first < len(genotypes))):
            self._local[trait, locus] = genotypes[first[trait, locus] :][:3].sum(axis=0)
        self._seen += len(genotypes)

    def values(self, gaps: float) -> Floats:
        """(count, n). ``gaps`` is the share of phenotypes that miss a few values."""
        rng, n = self._rng, self._cohort.samples
        values = np.sqrt(1 - self.h2)[:, None] * rng.standard_normal((len(self.h2), n))
        share = self.h2[self.h2 > 0, None]
        values[self.h2 > 0] += np.sqrt(share / self._cohort.snps) * self._genetic
        local = (self._local / self._local.std(axis=2, keepdims=True).clip(1e-9)).sum(axis=1)
        values[: len(local)] *= np.sqrt(1 - _LOCI * _LOCUS_SHARE)
        values[: len(local)] += np.sqrt(_LOCUS_SHARE) * local
        values += rng.normal(0, [0.01, 0.2], (len(values), 2)) @ [self.age, self.female]
        for row in np.flatnonzero(rng.random(len(values)) < gaps):
            values[row, rng.integers(n, size=rng.integers(1, 11))] = np.nan
        return values
