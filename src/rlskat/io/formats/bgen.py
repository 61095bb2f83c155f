"""BGEN, through the bgen package."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from bgen import BgenReader

from rlskat.core.arrays import Floats
from rlskat.errors import InputError
from rlskat.io.formats.converted import Record, Stream
from rlskat.io.samples import Samples
from rlskat.io.sheet import Sheet


def _counts(variant: Any) -> Floats:
    """The expected count of all alleles but the first, on a scale of two whatever the ploidy."""
    chances, ploidy, alleles = variant.probabilities, variant.ploidy, len(variant.alleles)
    if ploidy.max() > 2:
        raise ValueError("only haploid and diploid calls can be read")
    if variant.is_phased:
        first = np.nansum(chances[:, ::alleles], axis=1)
    else:  # genotypes come as 11, 12, 22, 13, 23, 33, ...
        mixed = [j * (j + 1) // 2 for j in range(1, alleles) if ploidy.max() == 2]
        first = np.where(
            ploidy == 2, 2 * chances[:, 0] + chances[:, mixed].sum(axis=1), chances[:, 0]
        )
    return np.where(np.isnan(chances[:, 0]), np.nan, 2 - 2 * first / np.maximum(ploidy, 1))


def open_bgen(path: Path, sample_file: Path | None) -> Stream:
    try:
        file = BgenReader(str(path), delay_parsing=True)
    except (ValueError, RuntimeError, MemoryError) as error:
        raise InputError(f"{path}: is not a BGEN file that can be read ({error}).") from None
    sex: Any = "0"
    if sample_file is not None:
        sheet = Sheet(sample_file, spaces=True)
        header = [name.lower() for name in sheet.head[0]]
        _, columns = sheet.columns(range(sheet.width), skip=2)
        paired = header[1:2] == ["id_2"]
        samples = Samples(sample_file, columns[0] if paired else None, columns[paired])
        sex = columns[header.index("sex")] if "sex" in header else sex
        if len(samples) != file.header.nsamples:
            raise InputError(
                f"{sample_file}: lists {len(samples):,} samples, but {path} has "
                f"{file.header.nsamples:,}. Give the .sample file that belongs to it."
            )
    elif file.header.has_sample_ids:
        samples = Samples(path, None, np.array(file.samples, dtype=object))
    else:
        raise InputError(f"{path}: holds no sample IDs. Put its {path.stem}.sample beside it.")

    def records() -> Iterator[Record]:
        done = 0
        try:
            for variant in file:
                name = variant.rsid if variant.rsid not in ("", ".") else variant.varid or "."
                first, *others = variant.alleles
                yield (name, variant.chrom, variant.pos, ",".join(others), first), _counts(variant)
                done += 1
            if done != file.header.nvariants:
                raise ValueError(f"its header promises {file.header.nvariants:,}")
        except (ValueError, RuntimeError, IndexError) as error:
            raise InputError(f"{path}: cannot be read after {done:,} variants ({error}).") from None

    return Stream(samples, records(), sex)
