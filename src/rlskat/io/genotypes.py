"""The one genotype reader: several files as one matrix, read by blocks of SNPs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.arrays import Ints, blocks
from rlskat.core.chromosomes import chromosome_names
from rlskat.core.kernel import snps_per_block
from rlskat.errors import InputError
from rlskat.io.paths import genotype_files
from rlskat.io.plink import BedFile, check_bed, read_bim, read_fam
from rlskat.io.samples import Samples
from rlskat.messages import Progress


@dataclass(frozen=True)
class Genotypes:
    """Allele counts, with SNPs numbered through all files.

    Attributes:
        paths, counts: each file, and its number of SNPs.
        rows: (files, samples), each sample's row in each file.
    """

    paths: Sequence[str]
    counts: Sequence[int]
    rows: Ints
    threads: int = 1

    @cached_property
    def _files(self) -> list[BedFile]:
        return [
            BedFile(path, self.rows.shape[1], count, self.threads)
            for path, count in zip(self.paths, self.counts, strict=True)
        ]

    def read(self, snps: Ints, samples: Ints, dtype: Any = np.float64) -> np.ndarray:
        """(samples, snps), column-major. A missing call is NaN, or negative in int8."""
        starts = np.r_[0, np.cumsum(self.counts)]
        file = np.searchsorted(starts, snps, side="right") - 1
        used = np.unique(file)
        parts = (
            self._files[f].read(snps[file == f] - starts[f], self.rows[f, samples], dtype)
            for f in used
        )
        if len(used) == 1:
            return next(parts)
        counts = np.empty((len(samples), len(snps)), dtype=dtype, order="F")
        for f, part in zip(used, parts, strict=True):
            counts[:, file == f] = part
        return counts

    def stream(
        self, snps: Ints, samples: Ints, dtype: Any = np.float64, label: str = ""
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Each slice of ``snps`` with its counts, reporting progress if there is a ``label``."""
        advance = Progress(f"{label}, SNPs read", len(snps))
        for part in blocks(len(snps), snps_per_block(len(samples))):
            yield part, self.read(snps[part], samples, dtype)
            if label:
                advance(part.stop - part.start)


@dataclass(frozen=True)
class Panel:
    """Genotypes with what their files say of samples (sex, phenotype) and SNPs."""

    genotypes: Genotypes
    samples: Samples
    pedigree: pd.DataFrame
    snps: pd.DataFrame


def open_panel(sources: Sequence[str], threads: int = 1) -> Panel:
    """Read and check the sample and SNP lists of one or more file sets."""
    paths: list[str] = []
    maps, rows = [], []
    for source in sources:
        bed, bim, fam = genotype_files(source)
        here, details = read_fam(fam)
        here.require_unique()
        maps.append(read_bim(bim))
        check_bed(bed, len(here), len(maps[-1]))
        if not paths:
            samples, pedigree = here, details
        rows.append(here.rows_of(samples))
        if len(here) != len(samples) or rows[-1].min() < 0:
            raise InputError(
                f"{fam}: its samples are not those of {samples.source}. Keep the same samples in "
                "every genotype file."
            )
        paths.append(str(bed))
    snps = pd.concat(maps, ignore_index=True)
    snps["chromosome"] = chromosome_names(snps["chromosome"].to_numpy())
    genotypes = Genotypes(paths, [len(one) for one in maps], np.array(rows), threads)
    return Panel(genotypes, samples, pedigree, snps)
