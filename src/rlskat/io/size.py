"""How large a study is, guessed in a moment from its files. It sets shards and resources only."""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rlskat.io.paths import genotype_files, genotype_format, kernel_files, needs_conversion

_PEEK = 1 << 20
_BYTES_A_VALUE = 8


class Size(NamedTuple):
    samples: int
    snps: int
    phenotypes: int


def _start(path: str | Path) -> tuple[bytes, float]:
    """The first bytes, unpacked, and how many times that the whole file is."""
    with Path(path).open("rb") as file:
        start = file.read(_PEEK)
    factor = Path(path).stat().st_size / max(len(start), 1)
    if start[:2] != b"\x1f\x8b":
        return start, factor
    pieces = []
    try:
        while start[:2] == b"\x1f\x8b":  # bgzip writes many members
            unpacker = zlib.decompressobj(31)
            pieces.append(unpacker.decompress(start))
            start = unpacker.unused_data
    except zlib.error:
        pass  # the job that reads the file says what is wrong with it
    return b"".join(pieces), factor


def _lines(path: str | Path) -> int:
    start, factor = _start(path)
    return max(1, round(max(start.count(b"\n"), start.count(b"\r")) * factor))


def _kernel_samples(source: str) -> int:
    matrix, *ids = kernel_files(source)
    if matrix.suffix == ".npy":
        return int((matrix.stat().st_size / 8) ** 0.5)
    return _lines(ids[0] if ids else matrix)


def _genotypes(source: str) -> tuple[int, int]:
    """Samples and SNPs."""
    path, *lists = genotype_files(source)
    if not needs_conversion(source):
        return _lines(lists[1]), _lines(lists[0])
    start, factor = _start(path)
    if genotype_format(source) == "bgen":
        snps, samples = (int.from_bytes(start[at : at + 4], "little") for at in (8, 12))
        return max(samples, 1), snps
    header = re.search(rb"(?m)^(#CHROM\t|.{0,4}rs#).*", start)
    samples = max(1, len(re.findall(rb"[\t,;]", header[0])) - 3 if header else len(start) // 10)
    binary = start.startswith(b"BCF")
    return samples, round(len(start) * factor / (2 * samples)) if binary else _lines(path)


def measure(genotypes: Sequence[str], kernels: Sequence[str], phenotypes: str) -> Size:
    sizes = [_genotypes(source) for source in genotypes]
    samples = sizes[0][0] if sizes else _kernel_samples(kernels[0])
    start, factor = _start(phenotypes)
    values = len(start) * factor / (4 if start.startswith((b"PAR1", b"PK")) else _BYTES_A_VALUE)
    return Size(
        max(samples, 1), sum(snps for _, snps in sizes), max(1, round(values / max(samples, 1)) - 2)
    )
