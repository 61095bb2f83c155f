"""How large a study is, guessed in a moment from its files. It sets shards and resources only."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rlskat.io.paths import genotype_files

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


def measure(genotypes: Sequence[str], kernels: Sequence[str], phenotypes: str) -> Size:
    files = [genotype_files(source) for source in genotypes]
    samples = _lines(files[0][2] if files else kernels[0])
    start, factor = _start(phenotypes)
    values = len(start) * factor / _BYTES_A_VALUE
    return Size(
        samples, sum(_lines(bim) for _, bim, _ in files), max(1, round(values / samples) - 2)
    )
