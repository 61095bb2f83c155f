"""Reading the lines of a text file in any common compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from rlskat.errors import InputError, UnopenedFile
from rlskat.io.foreign import refuse_foreign
from rlskat.messages import log

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
PARQUET, WORKBOOKS = b"PAR1", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_INVISIBLE = str.maketrans({"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"})
_DAMAGED = (EOFError, OSError, zlib.error, lzma.LZMAError)
#: The longest line that is read, in characters. A row of a million values in full precision has 25
#: million.
LONGEST_LINE = 200_000_000


def _zstd(file: IO[bytes]) -> Any:
    import pyarrow as pa  # planning reads the config with this module, and should stay light

    return pa.CompressedInputStream(file, "zstd")


#: By a pattern of the first bytes.
_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\\(\xb5\x2f\xfd": _zstd,
    b"[\x50-\x5f]\\*\x4d\x18": _zstd,  # a skippable frame, as pzstd writes first
    b"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}


@contextmanager
def _opened(path: str | Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """Open a file as two binary streams: as stored, and decompressed if it is compressed."""
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        unopened = UnopenedFile(f"{path}: cannot be opened ({error.strerror}). Check the path.")
        unopened.path = str(path)
        raise unopened from None
    with file:
        start = file.peek(10)
        marks = (m for m in _UNPACKERS if re.match(m, start))
        mark = next(marks, None)
        yield file, file if mark is None else _UNPACKERS[mark](file)


@contextmanager
def open_bytes(path: str | Path) -> Iterator[IO[bytes]]:
    """Open a file for binary reading, decompressing it if its first bytes show compression."""
    with _opened(path) as (_, unpacked):
        yield unpacked


def unpacked_size(path: str | Path) -> float:
    """A file's decompressed size in bytes, estimated from the compression of its first 32 MB."""
    size = float(Path(path).stat().st_size)
    with suppress(*_DAMAGED), _opened(path) as (stored, unpacked):
        if unpacked is not stored:
            size *= len(unpacked.read(1 << 25)) / max(stored.tell(), 1)
    return size


def count_lines(path: str | Path, lines: Iterable[tuple[int, str]]) -> int:
    """The number of ``lines``, which come from the file ``path``; extrapolated beyond 64 MB."""
    count = size = 0
    for count, (_, line) in enumerate(lines, 1):
        if (size := size + len(line) + 1) > 1 << 26:
            return max(count, round(count * unpacked_size(path) / size))
    return count


def _encoding(path: str | Path, start: bytes) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if b"\0" not in start:
        return "utf-8"
    # UTF-16 without a byte order mark: in mostly Latin text every second byte is 0.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    refuse_foreign(path)
    raise InputError(f"{path}: is not a text file. Save it as tab-separated text.")


def tidy(line: str) -> str:
    """Normalise a line's accents, spaces and minus signs; read non-UTF-8 bytes as Windows-1252."""
    line = _NOT_UTF8.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"), line
    )
    return unicodedata.normalize("NFC", line.translate(_INVISIBLE))


def _warn_of_code_page(path: str | Path, number: int, line: str) -> bool:
    """Warn if a line has bytes that are not UTF-8, and return whether it has.

    Files do not declare their code page, so Windows-1252 is only a guess.
    """
    words = (word for word in re.split(r"[\t;, \n]", line) if _NOT_UTF8.search(word))
    if (word := next(words, None)) is not None:
        log.warning(
            f"{path}: is not UTF-8, and was read as Windows-1252, so line {number} has "
            f"'{tidy(word)}'. If that looks garbled, save the file as UTF-8."
        )
    return word is not None


def too_long(path: str | Path, number: int) -> InputError:
    return InputError(
        f"{path}: line {number:,} has over {LONGEST_LINE:,} characters, the most that is read. "
        "Check that it is the right file, and that its lines have ends."
    )


def numbered_lines(path: str | Path) -> Iterator[tuple[int, str]]:
    """Yield the number (from 1) and text of each non-blank line, without its line ending."""
    try:
        with open_bytes(path) as raw:
            encoding = _encoding(path, raw.read(4096))
        with open_bytes(path) as raw:
            errors = "surrogateescape" if encoding == "utf-8" else "strict"
            with io.TextIOWrapper(raw, encoding, errors) as text:
                text._CHUNK_SIZE = 1 << 20  # type: ignore[attr-defined]
                warned = False
                for number, line in enumerate(iter(partial(text.readline, LONGEST_LINE), ""), 1):
                    if len(line) == LONGEST_LINE and not line.endswith("\n"):
                        raise too_long(path, number)
                    if not line.isascii():
                        warned = warned or _warn_of_code_page(path, number, line)
                        line = tidy(line)
                    clean = line.rstrip("\n\x1a")
                    if clean and not clean.isspace():
                        yield number, clean
    except (*_DAMAGED, UnicodeError) as error:
        raise InputError(f"{path}: is cut short or damaged ({error}). Copy it again.") from None


def pieces_of(path: str | Path, size: int) -> Iterator[bytes]:
    """A file's bytes in pieces of about ``size``, cut after a line. An empty piece marks the end.

    They stop without one where the file is damaged, which `numbered_lines` reports.
    """
    with suppress(*_DAMAGED), open_bytes(path) as file:
        while piece := file.read(size):
            yield piece + file.readline(size)
        yield b""


def first_bytes(path: str | Path) -> bytes:
    """The first four bytes of a file after decompression; empty if the file is damaged."""
    try:
        with open_bytes(path) as file:
            return file.read(4)
    except _DAMAGED:
        return b""  # `numbered_lines` reports the damage later


def is_text(path: str | Path) -> bool:
    """Whether a file is text rather than Parquet or a spreadsheet, by its first bytes."""
    return not first_bytes(path).startswith((PARQUET, *WORKBOOKS))
