"""VCF and BCF, through cyvcf2."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from cyvcf2 import VCF
from cyvcf2.cyvcf2 import set_htslib_log_level

from rlskat.core.arrays import Floats
from rlskat.errors import InputError
from rlskat.io.formats.converted import Record, Stream
from rlskat.io.samples import Samples

#: The empty block that ends every whole bgzip file.
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def _require_whole(path: Path) -> None:
    """htslib takes a file that is cut short for one with fewer variants."""
    with path.open("rb") as file:
        start = file.read(14)
        file.seek(max(path.stat().st_size - len(_BGZF_END), 0))
        end = file.read()
    blocked, plain = start[:2] == b"\x1f\x8b" and start[12:] == b"BC", start.startswith(b"##")
    if (blocked and end != _BGZF_END) or (plain and not end.endswith(b"\n")):
        raise InputError(f"{path}: ends too soon, so it is cut short. Copy it again.")


def _counts(variant: Any, n: int, dosages: bool) -> Floats:
    """Alternate alleles, on a scale of two whatever the ploidy. DS counts where it is given."""
    counts, ploidy = np.full(n, np.nan), np.full(n, 2)
    if "GT" in variant.FORMAT:
        alleles = variant.genotype.array()[:, :-1]  # -1 is missing, and -2 pads a lower ploidy
        ploidy = np.maximum(np.sum(alleles != -2, axis=1), 1)
        counts = np.where(
            np.any(alleles == -1, axis=1), np.nan, 2 * np.sum(alleles > 0, axis=1) / ploidy
        )
        ploidy = np.where(np.isnan(counts), np.maximum(ploidy, 2), ploidy)
    if dosages and "DS" in variant.FORMAT:
        given = variant.format("DS").astype(float).sum(axis=1)
        counts = np.where(np.isnan(given), counts, 2 * given / ploidy)
    return counts


def open_vcf(path: Path) -> Stream:
    _require_whole(path)
    set_htslib_log_level(0)
    try:
        file = VCF(str(path))
    except Exception as error:  # cyvcf2 raises no narrower class
        raise InputError(f"{path}: is not a VCF or BCF file that can be read ({error}).") from None
    if not file.samples:
        raise InputError(f"{path}: has variants but no samples. Give the file with the genotypes.")
    has_dosages, n = "##FORMAT=<ID=DS," in file.raw_header, len(file.samples)

    def records() -> Iterator[Record]:
        place = "its header"
        try:
            for variant in file:
                place = f"{variant.CHROM}:{variant.POS}"
                alternate = ",".join(variant.ALT) or "."
                details = variant.ID or ".", variant.CHROM, variant.POS, alternate, variant.REF
                yield details, _counts(variant, n, has_dosages)
        except Exception as error:
            raise InputError(
                f"{path}: cannot be read after {place} ({error}). Mend it there."
            ) from None

    return Stream(Samples(path, None, np.array(file.samples, dtype=object)), records())
