"""The reader of the user's tables: it finds the delimiter and the first row, then streams cells.

pandas is not used: it would read the ID 007 as 7, and could not name the line of a bad cell.
"""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import islice, takewhile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rlskat.core.arrays import Floats, Ints, Texts
from rlskat.core.threads import ordered_map
from rlskat.errors import InputError
from rlskat.io.foreign import refuse_foreign
from rlskat.io.tables.batches import Batch, read_plain
from rlskat.io.tables.lines import DIRECTIVES, is_comment, ordinary_lines, table_lines
from rlskat.io.tables.numbers import (
    in_another_style,
    is_number,
    is_unknown,
    parse_numbers,
    uses_decimal_comma,
)
from rlskat.io.text import (
    WORKBOOKS,
    count_lines,
    first_bytes,
    numbered_lines,
    pieces_of,
    unpacked_size,
)
from rlskat.messages import log

_HEAD_LINES, _HEAD_CHARACTERS = 200, 1 << 21
_BATCH_CHARACTERS = 1 << 23
#: With fewer columns, as in a .bim, looking at each line alone would take most of the time.
_NARROW = 20
#: The bytes of text from which a compiled loop repays the time to load it.
COMPILED_FROM = 6e7
_PLAIN_QUOTES = re.compile(r'"(?<![^\t;,|]")([^"\t;,|]*)"(?![^\t;,|])')
_WORDS = re.compile(r'"((?:[^"]|"")*)"|(\S+)')

csv.field_size_limit(1 << 30)


def split(line: str, delimiter: str | None, most: int = -1) -> list[str]:
    """Split a line into trimmed cells, at white space if ``delimiter`` is None.

    If ``most`` is not negative, only that many cells are returned.
    """
    if 0 < most < 20 and 0 <= line.rfind('"') < 1000 and len(line[:2000].split(delimiter)) > 50:
        line = line[:2000]  # spares the parser the rest of a long row
    if '"' not in line:
        cells = line.split(delimiter, most)
    elif delimiter is None:
        cells = [bare or quoted.replace('""', '"') for quoted, bare in _WORDS.findall(line)]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return list(map(str.strip, cells if most < 0 else cells[:most]))


def _delimiter(lines: list[str]) -> str | None:
    """The delimiter that gives most lines the same number of cells; None for white space.

    Ties go to the first of tab, semicolon, comma, bar and white space.
    """
    best, most = None, 0.0
    for delimiter in ("\t", ";", ",", "|", None):
        if delimiter is not None and not any(delimiter in line for line in lines):
            continue
        widths = [len(split(line, delimiter)) for line in lines]
        if delimiter == "\t" and re.search(r"(?i)^#?fid +iid|\t[-\d.]+ +[-\d.]+\b", lines[0]):
            continue  # tabs and spaces mixed, as PLINK allows
        # A tab or semicolon in nearly every line is no accident, even if rows are ragged.
        parted = sum(width > 1 for width in widths)
        if delimiter in ("\t", ";") and parted >= 0.8 * len(lines):
            return delimiter
        agreeing = Counter(width for width in widths if width > 1).most_common(1)
        if agreeing and agreeing[0][1] > max(most, 0.4 * len(lines)):
            best, most = delimiter, agreeing[0][1]
        if most >= 0.8 * len(lines) and len(lines) > 5:
            break
    return best


class NoRows(InputError):
    """The error for a file that is empty or has only a header. Exclusion lists may be so."""


class Sheet:
    """A delimited text file or a spreadsheet, read as a table of text cells.

    Attributes:
        head: the cells of its first rows, below any title or comments. The caller decides whether
            the first of them is a header.
        width: the number of cells in a row, without empty columns at the right.
        title: the rows above ``head``.
        headed: whether the format itself makes the first row a header.
    """

    headed = False

    def __init__(
        self, path: str | Path, *, spaces: bool = False, tabs: bool = False, ragged: bool = False
    ) -> None:
        """Read the first rows, and detect the delimiter, the width and any title.

        ``spaces`` fixes the delimiter as white space, as in PLINK's files, and ``tabs`` as tabs.
        ``ragged`` says that rows differ in length, so that a short first row is not a title.
        """
        self.path, self._source = path, numbered_lines
        self._hashed: tuple[int, str] | None = None
        self._starts: list[int] = []
        if first_bytes(path).startswith(b"{"):
            refuse_foreign(path)
        if workbook := first_bytes(path).startswith(WORKBOOKS):
            from rlskat.io.tables.workbook import workbook_lines

            self._source = workbook_lines
        lines: list[tuple[int, str]] = []
        size = 0
        for number, line in self._lines():
            lines.append((number, line))
            size += len(line)
            if len(lines) >= _HEAD_LINES or (size > _HEAD_CHARACTERS and len(lines) > 5):
                break
        if not lines:
            raise NoRows(f"{path}: is empty. Check that it was written or copied whole.")
        self.delimiter = (
            "\t"
            if workbook or tabs
            else None
            if spaces
            else _delimiter([line for _, line in lines])
        )
        if not (spaces or ragged) and (header := self._hashed_header(*lines[0])):
            self._hashed, lines = header, [header, *lines]
        rows = [split(line, self.delimiter) for _, line in lines]
        filled = [next((end for end in range(len(row), 0, -1) if row[end - 1]), 0) for row in rows]
        usual = max(Counter(map(len, rows)).items(), key=lambda item: item[::-1])[0]
        # A title is one cell of text above the table. Split at spaces it may look like any row.
        first = 0
        while first < min(len(rows) - 1, 20) and not (spaces or tabs or ragged) and max(filled) > 1:
            loose = self.delimiter is None or len(rows[first]) < usual - 1
            titled = filled[first] <= 1 < usual or (loose and not 0 <= usual - len(rows[first]) < 2)
            if not titled or any(map(str.isdigit, rows[first][-1])) & (filled[first] > 1):
                break
            first += 1
        self.width = min(usual, max(filled[first:]))
        self.head = [row[: max(self.width, end)] for row, end in zip(rows, filled, strict=True)]
        if not self.width:
            raise NoRows(f"{path}: is empty. Check that it was written or copied whole.")
        self.title: list[list[str]] = []
        self._starts = [number for number, _ in lines]
        self.skip_rows(first)

    def _hashed_header(self, number: int, line: str) -> tuple[int, str] | None:
        """The # comment just above the first row, if it is a header with a name for each cell."""
        above = takewhile(lambda pair: pair[0] < number, self._source(self.path))
        for place, comment in deque(above, maxlen=1):
            if comment.startswith("##") or not is_comment(comment):
                continue
            # Split at spaces, a sentence can have the table's width by chance.
            if self.delimiter is None and comment.startswith("# "):
                continue
            names, cells = split(comment, self.delimiter), split(line, self.delimiter)
            named = len(names) == len(cells) > 1 and not any(map(is_number, names))
            if named and any(map(is_number, cells)):
                return place, comment
        return None

    def skip_rows(self, count: int) -> None:
        """Move the first ``count`` rows from `head` to `title`, so that they are not data."""
        self.title += self.head[:count]
        self.head, self._starts = self.head[count:], self._starts[count:]

    def start_at(self, line: int, width: int) -> None:
        """Make this line the first row, for a format that says where its rows of ``width`` are."""
        self._starts, self.width = [line], width

    def directives(self) -> dict[str, list[str]]:
        """The rows that QIIME 2 puts below the header, such as types, by their names."""
        top = islice(self._source(self.path), _HEAD_LINES)
        rows = (split(line, self.delimiter) for _, line in top if line.startswith(DIRECTIVES))
        return {row[0].partition(":")[2].lower(): row for row in rows}

    def _lines(self, start: int = 0) -> Iterator[tuple[int, str]]:
        warned = False
        for number, line in table_lines(self.path, self._source(self.path)):
            if number < start:
                continue
            if not is_comment(line) or (number, line) == self._hashed:
                yield number, line
            elif self._starts and not warned and (warned := self._like_a_row(line)):
                log.warning(
                    f"{self.path}: line {number} starts with #, so it was left out as a comment, "
                    "as any others like it were. If they are data, remove the #."
                )

    def _like_a_row(self, comment: str) -> bool:
        sentence = self.delimiter is None and comment.startswith("# ")
        return not sentence and len(split(comment, self.delimiter)) == self.width

    def count(self, skip: int = 0) -> int:
        """The number of rows after the first ``skip``; for a very large file, an estimate."""
        return count_lines(self.path, self._body(skip))

    def _body(self, skip: int) -> Iterator[tuple[int, str]]:
        return self._lines(self._first(skip))

    def _first(self, skip: int) -> int:
        return self._starts[skip - 1] + 1 if skip else self._starts[0]

    def rows(self, skip: int = 0, most: int = -1) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and cells of each row after the first ``skip``.

        Rows may differ in length. ``most`` limits the number of cells.
        """
        for number, line in self._body(skip):
            yield number, split(line, self.delimiter, most)

    def batches(self, skip: int = 0, columns: Sequence[int] | None = None) -> Iterator[Batch]:
        """Yield the rows after the first ``skip``, a few megabytes at a time.

        Each batch has at least the given ``columns``; for a text file it has all.
        """
        return (self._batch(*both) for both in self._bundles(skip))

    def number_batches(self, skip: int, comma: bool, threads: int = 1) -> Iterator[Batch]:
        """The `batches`, for a caller that wants mostly numbers, with this decimal mark."""
        if self._source is not numbered_lines or unpacked_size(self.path) < COMPILED_FROM:
            return self.batches(skip)

        def read(both: tuple[list[int], list[str]]) -> Batch:
            layout = self.delimiter, self.width, comma
            return read_plain(*both, layout, cache(partial(self._batch, *both)))

        return ordered_map(read, self._bundles(skip), threads)

    def _bundles(self, skip: int) -> Iterator[tuple[list[int], list[str]]]:
        start, done = self._first(skip), 0
        if self._source is numbered_lines and self.width < _NARROW:
            for piece in pieces_of(self.path, _BATCH_CHARACTERS):
                if not piece:
                    return
                if (whole := ordinary_lines(piece)) is None:
                    break
                first, done = max(start, done + 1), done + len(whole)
                if first <= done:
                    yield list(range(first, done + 1)), whole[first - done - 1 :]
        numbers: list[int] = []
        lines: list[str] = []
        size = 0
        for number, line in self._lines(max(start, done + 1)):
            numbers.append(number)
            lines.append(line)
            size += len(line)
            if size > _BATCH_CHARACTERS:
                yield numbers, lines
                numbers, lines, size = [], [], 0
        if lines:
            yield numbers, lines

    def _batch(self, numbers: list[int], lines: list[str]) -> Batch:
        if self.delimiter:  # quotes around plain words, as R and GEO write them, need no parser
            lines = [_PLAIN_QUOTES.sub(r"\1", line) if '"' in line else line for line in lines]
        if any('"' in line for line in lines):
            rows = pa.array(
                [split(line, self.delimiter) for line in lines], pa.list_(pa.large_string())
            )
        elif self.delimiter is None:
            trimmed = pc.ascii_trim_whitespace(pa.array(lines, pa.large_string()))
            rows = pc.ascii_split_whitespace(trimmed)
        else:
            rows = pc.split_pattern(pa.array(lines, pa.large_string()), self.delimiter)
        widths = pc.list_value_length(rows).to_numpy()
        if np.any(widths != self.width):
            for i in np.flatnonzero(widths != self.width):
                if widths[i] < self.width or any(c.strip() for c in rows[i].as_py()[self.width :]):
                    raise InputError(
                        f"{self.path}: line {numbers[i]} has {widths[i]} cells, but the other rows "
                        f"have {self.width}. Write a missing value as NA, and check that the file "
                        "is whole."
                    )
            rows = pc.list_slice(rows, 0, self.width)
        return Batch(np.array(numbers), rows.flatten())

    def columns(self, wanted: Sequence[int], skip: int = 0) -> tuple[Ints, list[Texts]]:
        """The line numbers and the ``wanted`` columns, as text, of all rows after ``skip``."""
        if max(wanted) >= self.width:
            raise InputError(
                f"{self.path}: its rows have {self.width} cells, fewer than its header names. "
                "Check that it is whole."
            )
        parts = [(batch.lines, *map(batch.text, wanted)) for batch in self.batches(skip, wanted)]
        if not parts:
            raise self.no_rows()
        lines, *texts = map(np.concatenate, zip(*parts, strict=True))
        return lines, texts

    def no_rows(self) -> NoRows:
        return NoRows(f"{self.path}: has a header but no rows. Check that it is whole.")

    def numeric(
        self, lines: Ints, cells: Texts, name: str, comma: bool = False, required: bool = False
    ) -> Floats:
        """Parse the cells of the column ``name`` as numbers; a non-numeric cell is an error.

        If ``required``, so is a missing or infinite value.
        """
        values, unreadable = parse_numbers(pa.array(cells, pa.large_string()), comma)
        wrong = ~np.isfinite(values) if required else unreadable
        if wrong.any():
            first = int(np.argmax(wrong))
            raise self.stray_word(lines[first], name, cells[first])
        return values

    def positions(self, lines: Ints, cells: Texts, name: str) -> Floats:
        """Parse the column ``name`` as positions, with NaN where the place is unknown."""
        comma = self.delimiter == ";" and uses_decimal_comma(self.path, cells[:1000], ";", None)
        values, unreadable = parse_numbers(pa.array(cells, pa.large_string()), comma)
        for j in (j for j in np.flatnonzero(unreadable) if not is_unknown(cells[j])):
            raise self.stray_word(lines[j], name, cells[j])
        for j in np.flatnonzero(np.abs(values) > 1e11)[:1]:
            raise InputError(
                f"{self.path}: line {lines[j]}: '{cells[j]}' is no position. Correct it."
            )
        return values.copy()

    def stray_word(self, line: int, column: str, word: str, way_out: str = "") -> InputError:
        """The error for a non-numeric cell in a numeric column; ``way_out`` is further advice."""
        advice = f". Correct it{way_out}"
        if in_another_style(word):
            advice = " as this file writes them. Use one decimal mark, and no thousands separators"
        return InputError(
            f"{self.path}: line {line}, column '{column}': '{word}' is not a number{advice}."
        )
