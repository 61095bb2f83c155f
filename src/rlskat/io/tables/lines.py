"""Finding the rows of a text table among comments, metadata and quoted line breaks."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from rlskat.errors import InputError

Lines = Iterator[tuple[int, str]]

DIRECTIVES = ("#q2:", "#sk:", '"#q2:', '"#sk:')
#: Excel's delimiter line, the metadata around a GEO series matrix, and QIIME's directives.
_NOT_DATA = ("sep=", "!Series_", "!Sample_", "!series_matrix_table_", *DIRECTIVES)
#: Lines that start with # but are not comments: PLINK 2, BED and BIOM headers, and Excel's #N/A.
_NO_COMMENT = re.compile(
    r'"?#(\s?(fid|iid|id|chr|chrom|chromosome|sample[_ -]?id|otu ?id)"?([\t;,|]|$)'
    r"|(fid|iid|id|chr|chrom|chromosome|sample_?id) |\s(fid iid|chr\w* start)|N/A\b)",
    re.I,
)
_CLOSED = re.compile(r'(?:^|(?<=[\t;,| ]))"(?:[^"]|"")*"(?=[\t;,| ]|$)')
_OPENING = re.compile(r'(?:^|[\t;,|] *)"(?:[^"]|"")*$')
_CLOSING = re.compile(r'(?:[^"]|"")*" *(?:[\t;,|]|$)')
_MOST_BREAKS = 100
_ORDINARY = bytes(set(range(32, 127)) - set(b'#"!')) + b"\t\n"
_ODD_START = re.compile(rb"\n(?:[\n\t;,| ]|sep=)")


def is_comment(line: str) -> bool:
    return line.startswith(("#", '"#')) and not _NO_COMMENT.match(line)


def _is_open(line: str) -> bool:
    """Whether a line ends inside a quoted cell."""
    return line.count('"') % 2 == 1 and _OPENING.search(_CLOSED.sub("", line)) is not None


def _marks(line: str) -> int:
    return max(map(line.count, "\t;,"))


def ordinary_lines(text: bytes) -> list[str] | None:
    """The lines of a text in which `table_lines` would find nothing to do, and else None."""
    if not text.endswith(b"\n") or text.translate(None, _ORDINARY):
        return None
    return None if _ODD_START.search(b"\n" + text) else text[:-1].decode().split("\n")


def table_lines(path: str | Path, lines: Lines) -> Lines:
    """The lines that hold cells or comments. A line break inside quotes becomes a space."""
    ahead: list[tuple[int, str]] = []
    before = ""
    while (pair := ahead.pop(0) if ahead else next(lines, None)) is not None:
        number, line = pair
        if line.startswith(_NOT_DATA) or not line.strip('\t;,|" '):
            continue
        if line.startswith(("#1.2", "#1.3")) and number == 1 and not line[4:].strip():
            next(lines, None)  # a GCT file's version and size
            continue
        while '"' in line and not is_comment(line) and _is_open(line):
            ahead += islice(lines, _MOST_BREAKS - len(ahead))
            end = next((j for j, (_, rest) in enumerate(ahead) if rest.count('"') % 2), None)
            if end is None or not _CLOSING.match(ahead[end][1]):
                break
            if 0 < _marks(before) == _marks(line) == _marks(ahead[0][1]):
                raise InputError(
                    f"{path}: line {number} opens a quote that line {ahead[end][0]} closes, but "
                    "they also look like whole rows. Remove the stray quotes."
                )
            line = " ".join([line, *(rest for _, rest in ahead[: end + 1])])
            del ahead[: end + 1]
        before = line
        yield number, line
