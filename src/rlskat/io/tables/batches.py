"""Consecutive rows of a table, as text or with their plain numbers already read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rlskat.core import compiled
from rlskat.core.arrays import Bools, Floats, Ints, Texts
from rlskat.io.tables.numbers import parse_numbers


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a table: their line numbers, and all their cells in one flat array."""

    lines: Ints
    cells: Any

    @property
    def width(self) -> int:
        return len(self.cells) // len(self.lines)

    def _take(self, rows: Ints, columns: Ints) -> pa.Array:
        if len(rows) * len(columns) == len(self.cells) and all(
            np.all(np.diff(x) == 1) for x in (rows, columns)
        ):
            return self.cells
        return self.cells.take((rows[:, None] * self.width + columns).ravel())

    def text(self, column: int) -> Texts:
        cells = self._take(np.arange(len(self.lines)), np.array([column]))
        return pc.utf8_trim_whitespace(cells).to_numpy(zero_copy_only=False)

    def cell(self, row: int, column: int) -> str:
        return self.cells[row * self.width + column].as_py().strip()

    def numbers(self, rows: Ints, columns: Ints, comma: bool) -> tuple[Floats, Bools]:
        """Parse cells as a (rows, columns) array of numbers, and a mask of the unreadable."""
        values, unreadable = parse_numbers(self._take(rows, columns), comma)
        return values.reshape(len(rows), len(columns)), unreadable.reshape(len(rows), len(columns))


@dataclass(frozen=True)
class NumberBatch(Batch):
    """A batch whose plain numbers a compiled loop has read. It gives what a `Batch` would.

    Attributes:
        cells: the text of the other cells, whose flat indices in ``values`` are ``places``.
        values: (rows, width), NaN at those.
        whole: makes the `Batch` of the same lines, for a caller that wants text.
    """

    values: Floats
    places: Ints
    whole: Callable[[], Batch]

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def text(self, column: int) -> Texts:
        return self.whole().text(column)

    def cell(self, row: int, column: int) -> str:
        return self.whole().cell(row, column)

    def numbers(self, rows: Ints, columns: Ints, comma: bool) -> tuple[Floats, Bools]:
        values = (
            self.values if np.array_equal(rows, np.arange(len(self.lines))) else self.values[rows]
        )
        if np.all(np.diff(columns) == 1):
            values = values[:, columns[0] : columns[-1] + 1].copy()
        else:
            values = values.take(columns, axis=1)
        unreadable = np.zeros(values.shape, dtype=bool)
        new_row, new_column = np.full(len(self.lines), -1), np.full(self.width, -1)
        new_row[rows], new_column[columns] = np.arange(len(rows)), np.arange(len(columns))
        row, column = np.divmod(self.places, self.width)
        row, column = new_row[row], new_column[column]
        if (wanted := (row >= 0) & (column >= 0)).any():
            at = row[wanted], column[wanted]
            values[at], unreadable[at] = parse_numbers(self.cells.filter(wanted), comma)
        return values, unreadable


def read_plain(
    numbers: list[int],
    lines: list[str],
    layout: tuple[str | None, int, bool],
    whole: Callable[[], Batch],
) -> Batch:
    """The `NumberBatch` of these lines, or their ``whole`` batch if the loop cannot split them.

    ``layout`` is the delimiter, the width, and whether the decimal mark is a comma.
    """
    (delimiter, width, comma), loops = layout, compiled.load("decimals")
    if loops is None or (comma and delimiter == ","):
        return whole()
    text = np.frombuffer("\n".join([*lines, ""]).encode(), np.uint8)
    # Only the pages that other cells need are ever touched.
    values, others = np.empty((len(lines), width)), np.empty_like(text)
    places, ends = np.empty((2, values.size + 1), np.int64)
    marks = (2 * delimiter if delimiter else " \t") + ".,"[comma]
    if (count := loops.read_numbers(text, *marks.encode(), values, places, ends, others)) < 0:
        return whole()
    cells = pa.LargeStringArray.from_buffers(count, pa.py_buffer(ends), pa.py_buffer(others))
    return NumberBatch(np.array(numbers), cells, values, places[:count], whole)
