"""Lines of a text file, however it was saved."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from rlskat.errors import InputError
from rlskat.messages import log

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_INVISIBLE = str.maketrans({"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"})


def open_bytes(path: str | Path) -> IO[bytes]:
    """The file's bytes, through gzip if its first bytes say so."""
    try:
        with Path(path).open("rb") as probe:
            packed = probe.read(2) == b"\x1f\x8b"
        return cast(IO[bytes], gzip.open(path)) if packed else Path(path).open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from None


def _encoding(path: str | Path, start: bytes) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if b"\0" not in start:
        return "utf-8"
    # UTF-16 without a mark: in mostly Latin text every second byte is 0.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    raise InputError(f"{path}: is not a text file. Save it as tab-separated text.")


def tidy(line: str) -> str:
    """One spelling for accents, spaces and minus signs; bytes that are not UTF-8 are Windows'."""
    line = _NOT_UTF8.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"), line
    )
    return unicodedata.normalize("NFC", line.translate(_INVISIBLE))


def _warn_of_code_page(path: str | Path, number: int, line: str) -> bool:
    """No file says which code page it is in. Returns whether this line needed one."""
    words = (word for word in re.split(r"[\t;, \n]", line) if _NOT_UTF8.search(word))
    if (word := next(words, None)) is not None:
        log.warning(
            f"{path}: is not UTF-8, and was read as Windows-1252, so line {number} has "
            f"'{tidy(word)}'. If that looks garbled, save the file as UTF-8."
        )
    return word is not None


def numbered_lines(path: str | Path) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, without its end, and its number from 1."""
    try:
        with open_bytes(path) as raw:
            encoding = _encoding(path, raw.read(4096))
            raw.seek(0)
            errors = "surrogateescape" if encoding == "utf-8" else "strict"
            with io.TextIOWrapper(raw, encoding, errors) as text:
                text._CHUNK_SIZE = 1 << 20  # type: ignore[attr-defined]
                warned = False
                for number, line in enumerate(text, 1):
                    if not line.isascii():
                        warned = warned or _warn_of_code_page(path, number, line)
                        line = tidy(line)
                    clean = line.rstrip("\n\x1a")
                    if clean and not clean.isspace():
                        yield number, clean
    except (EOFError, gzip.BadGzipFile, zlib.error, UnicodeError) as error:
        raise InputError(f"{path}: is cut short or damaged ({error}). Copy it again.") from None


def first_bytes(path: str | Path) -> bytes:
    try:
        with open_bytes(path) as file:
            return file.read(4)
    except (EOFError, OSError, zlib.error):
        return b""  # reading its lines says what is wrong
