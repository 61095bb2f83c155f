"""Reading PLINK 1 file sets.

The .bim and .fam are parsed here because bed-reader splits a .bim on tabs only.
"""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.arrays import CACHE, Ints, blocks
from rlskat.errors import InputError
from rlskat.io.annotations.genetic_map import in_base_pairs
from rlskat.io.samples.ids import Samples
from rlskat.io.stores.rows import read_rows
from rlskat.io.tables.sheet import Sheet

_MAGIC = b"\x6c\x1b\x01"
#: The count that each two-bit code stands for, and the four codes of each byte.
COUNTS = np.array([2, np.nan, 1, 0])
_CODES = (np.arange(256)[:, None] >> np.arange(0, 8, 2)) & 3
_BYTES = COUNTS[_CODES]


def read_fam(path: Path) -> tuple[Samples, pd.DataFrame]:
    """The samples of a .fam file, and their ``sex`` and ``phenotype`` as text."""
    sheet = Sheet(path, spaces=True)
    if sheet.width < 5:
        raise InputError(
            f"{path}: has {sheet.width} columns, but a .fam file has FID, IID, father, mother, "
            "sex and phenotype. Write it again with PLINK."
        )
    _, (fid, iid, sex, phenotype) = sheet.columns([0, 1, 4, min(5, sheet.width - 1)])
    details = {"sex": sex, "phenotype": phenotype if sheet.width > 5 else ""}
    return Samples(path, fid, iid), pd.DataFrame(details)


def read_bim(path: Path) -> pd.DataFrame:
    sheet = Sheet(path, spaces=True)
    if sheet.width not in (5, 6):
        raise InputError(
            f"{path}: has {sheet.width} columns, but a .bim file has chromosome, ID, cM, position "
            "and two alleles. Write it again with PLINK."
        )
    lines, (chromosome, snp, *cm, position, a1, a2) = sheet.columns(range(sheet.width))
    place: dict[str, Any] = {"cm": sheet.numeric(lines, cm[0], "cM") if cm else 0.0}
    place["position"] = sheet.positions(lines, position, "position")
    snps = pd.DataFrame({"snp": snp, "chromosome": chromosome, **place, "a1": a1, "a2": a2})
    return in_base_pairs(snps, path)


def check_bed(path: Path, samples: int, snps: int) -> None:
    """Raise an error unless a .bed is in SNP-major format and fits these sample and SNP counts."""
    with path.open("rb") as file:
        start = file.read(3)
    if start[:2] != _MAGIC[:2]:
        raise InputError(
            f"{path}: is not a PLINK genotype file, though a UCSC interval file has the same "
            "ending. Give the .bed that plink2 --make-bed writes."
        )
    if start != _MAGIC:
        raise InputError(f"{path}: is in an old PLINK layout. Rewrite it with plink --make-bed.")
    expected, actual = 3 + snps * -(-samples // 4), path.stat().st_size
    if actual != expected:
        raise InputError(
            f"{path}: has {actual:,} bytes, but {samples:,} samples in its .fam and {snps:,} SNPs "
            f"in its .bim need {expected:,}. One of the three files is cut short or belongs to "
            "other data; copy them again."
        )
    # A .fam that is up to three lines short leaves the size right, but has calls in the padding.
    # Writers pad with one code or another, never with a heterozygote here and there.
    if spare := -samples % 4:
        last = np.memmap(path, np.uint8, "r", 3, (snps, -(-samples // 4)))[:2000, -1]
        if 0 < np.mean((last >> (8 - 2 * spare)) & 3 == 2) < 1:
            raise InputError(
                f"{path}: holds calls for more than the {samples:,} samples in its .fam. The .fam "
                "is cut short or belongs to other data; copy it again."
            )


def decode(packed: np.ndarray, values: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Decode packed .bed rows into ``out`` with a table of values for each SNP.

    ``values`` is (SNPs, 4): the value to write for each of the genotypes in `COUNTS`. ``packed`` is
    (SNPs, bytes), and the filled rows of ``out``, (SNPs, 4·bytes), are returned.
    """
    for row, table, target in zip(packed, values.take(_CODES, axis=1), out, strict=False):
        table.take(row, axis=0, out=target.reshape(-1, 4), mode="wrap")
    return out[: len(packed)]


class BedFile:
    """A reader of a .bed file, which counts the first allele of the .bim."""

    def __init__(self, path: str | Path, samples: int, snps: int, threads: int) -> None:
        self._path, self._shape = Path(path), (snps, -(-samples // 4))
        self._samples, self._threads = samples, threads

    @cached_property
    def _bed(self) -> Any:
        from bed_reader import open_bed  # most jobs read no genotypes, and it imports SciPy

        return open_bed(self._path, self._samples, self._shape[0], num_threads=self._threads)

    def packed(self, snps: Ints) -> np.ndarray:
        """The raw bytes of these SNPs, as a (SNPs, bytes) array with four calls in each byte."""
        return read_rows(self._path, len(_MAGIC), self._shape[1], np.uint8, snps)

    def unusual(self, snps: Ints, usual: np.ndarray) -> tuple[Ints, Ints, np.ndarray]:
        packed = self.packed(snps)
        at = np.flatnonzero(packed != np.where(usual > 0, 0, 255).astype(np.uint8)[:, None])
        (snp, byte), counts = np.divmod(at, self._shape[1]), _BYTES[packed.ravel()[at]]
        place, call = np.nonzero(counts != usual[snp, None])
        return 4 * byte[place] + call, snp[place], counts[place, call]

    def read(self, snps: Ints, samples: Ints, dtype: Any) -> np.ndarray:
        if len(samples) < self._shape[1]:
            return self._bed.read((samples, snps), dtype=dtype, order="F")
        # For most samples of a file, looking up each byte's four calls is several times faster than
        # bed-reader, which would otherwise cost QC and set tests more than their arithmetic does.
        packed = self.packed(snps)
        table = (np.nan_to_num(_BYTES, nan=-127) if dtype == np.int8 else _BYTES).astype(dtype)
        counts = np.empty((len(snps), len(samples)), dtype)
        in_order = samples[-1] == len(samples) - 1 and np.all(np.diff(samples) == 1)
        for part in blocks(len(snps), 2 * CACHE / (table.itemsize * self._shape[1])):
            rows = table.take(packed[part], axis=0, mode="wrap").reshape(-1, 4 * self._shape[1])
            if in_order:
                counts[part] = rows[:, : len(samples)]
            else:
                rows.take(samples, axis=1, out=counts[part], mode="wrap")
        return counts.T
