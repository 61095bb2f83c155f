"""Reading Parquet files through the `Sheet` interface, without parsing numbers from text."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rlskat.core.arrays import Bools, Floats, Ints, Texts, row_major
from rlskat.errors import InputError
from rlskat.io.tables.batches import Batch
from rlskat.io.tables.numbers import parse_numbers
from rlskat.io.tables.sheet import Sheet
from rlskat.io.text import PARQUET, first_bytes

_CELLS = 1 << 22
_HEAD_ROWS, _HEAD_COLUMNS = 200, 50


def _as_text(column: pa.Array) -> pa.Array:
    try:
        column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
        text = pc.cast(column, pa.large_string())
        if pa.types.is_floating(column.type):
            text = _in_full(column, text)
        elif pa.types.is_decimal(column.type):
            text = pc.replace_substring_regex(text, r"\.0*$", "")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # lists, structs and bytes
        text = pa.array([f"({column.type})"] * len(column), pa.large_string())
    return pc.utf8_trim_whitespace(pc.fill_null(text, "NA"))


def _in_full(column: pa.Array, text: pa.Array) -> pa.Array:
    """The ``text`` of floats, with exact whole numbers spelled out, as they may be IDs."""
    values = column.to_numpy(zero_copy_only=False)
    whole = (np.abs(values) <= 2.0 ** (np.finfo(values.dtype).nmant + 1)) & (
        np.floor(values) == values
    )
    digits = pc.cast(pa.array(np.where(whole, values, 0).astype(np.int64)), pa.large_string())
    return pc.if_else(pa.array(whole), digits, text)


@dataclass(frozen=True)
class ColumnBatch(Batch):
    """Consecutive rows of a Parquet file. ``cells`` maps a column's index to its Arrow array."""

    def text(self, column: int) -> Texts:
        return _as_text(self.cells[column]).to_numpy(zero_copy_only=False)

    def cell(self, row: int, column: int) -> str:
        return self.text(column)[row]

    def numbers(self, rows: Ints, columns: Ints, comma: bool) -> tuple[Floats, Bools]:
        values = np.empty((len(columns), len(self.lines)))
        unreadable = np.zeros((len(rows), len(columns)), dtype=bool)
        for j, number in enumerate(columns):
            column = self.cells[number]
            if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
                values[j] = column.to_numpy(zero_copy_only=False)
            else:
                column = pc.cast(column, pa.int8()) if pa.types.is_boolean(column.type) else column
                values[j], wrong = parse_numbers(_as_text(column), comma)
                unreadable[:, j] = wrong[rows]
        every = np.array_equal(rows, np.arange(len(self.lines)))
        return row_major(values.T) if every else values.T[rows], unreadable


class ParquetSheet(Sheet):
    """A Parquet file read as a `Sheet`, with any pandas index as its first columns.

    Rows are numbered like the lines of a text file with a header.
    """

    headed = True

    def __init__(self, path: str | Path) -> None:
        self.path, self.delimiter, self.title = path, "\t", []
        limits = dict.fromkeys(
            ("thrift_string_size_limit", "thrift_container_size_limit"), 2**31 - 1
        )
        try:
            self._file = pq.ParquetFile(path, buffer_size=1 << 16, pre_buffer=False, **limits)
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from None
        schema = self._file.schema_arrow
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        # pandas keeps an index of evenly spaced integers in the metadata alone.
        self._ranges = {
            str(one["name"] or "__index_level_0__"): range(one["start"], one["stop"], one["step"])
            for one in index
            if isinstance(one, dict) and (one["name"] or one["start"])
        }
        stored = [name for name in index if isinstance(name, str) and name in schema.names]
        self._ranges = {
            name: values
            for name, values in self._ranges.items()
            if len(values) == self.count(1) and name not in schema.names
        }
        self._names = [*self._ranges, *stored, *(n for n in schema.names if n not in stored)]
        if len(self._names) > 1 and self._is_leftover(schema, self._names[0]):
            self._ranges.pop(self._names.pop(0), None)
        self.width = len(self._names)
        if len(set(self._names)) < self.width or not schema.names:
            raise InputError(f"{path}: its columns need a name of their own each. Rename them.")
        header = ["" if name.startswith("__index_level_") else name for name in self._names]
        # For a wide file, `head` has only the columns that could be IDs, and "0" in the others.
        texts = {field.name for field in schema if not pa.types.is_floating(field.type)}
        later = (j for j, name in enumerate(self._names) if j >= _HEAD_COLUMNS and name in texts)
        shown = [*range(min(self.width, _HEAD_COLUMNS)), *islice(later, 10 * _HEAD_COLUMNS)]
        self.head = [header]
        for first in islice(self._read(shown, _HEAD_ROWS), 1):
            cells = np.full((len(first.lines), self.width), "0", dtype=object)
            for j in shown:
                cells[:, j] = first.text(j)
            self.head += cells.tolist()

    def _is_leftover(self, schema: pa.Schema, name: str) -> bool:
        """Whether this is pandas' unnamed row numbers, before the columns of a BED.

        Sorting or filtering leaves them. In other tables they may be the IDs, so they stay.
        """
        numbers = name in self._ranges or pa.types.is_integer(schema.field(name).type)
        if not name.startswith("__index_level_") or not numbers:
            return False
        heads = [re.sub(r"\W", "", one).lower() for one in self._names[1:4]]
        return heads[1:] == ["start", "end"] or heads[0] in ("chr", "chrom", "chromosome")

    def directives(self) -> dict[str, list[str]]:
        return {}

    def count(self, skip: int = 0) -> int:
        return self._file.metadata.num_rows + 1 - skip

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.path}: is not a whole Parquet table ({error}). Copy it again.")

    def _read(self, columns: Any, rows: int) -> Iterator[ColumnBatch]:
        names, done = [self._names[j] for j in columns], 0
        stored = [name for name in names if name not in self._ranges] or self._names[-1:]
        try:
            for batch in self._file.iter_batches(rows, columns=stored, use_threads=False):
                arrays = dict(zip(batch.schema.names, batch.columns, strict=True))
                for name, values in self._ranges.items():
                    arrays[name] = pa.array(values[done : done + len(batch)], pa.int64())
                cells = {j: arrays[name] for j, name in zip(columns, names, strict=True)}
                yield ColumnBatch(2 + done + np.arange(len(batch)), cells)
                done += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from None

    def strip(self, columns: Ints) -> Batch:
        """Read all rows of the given columns as one batch."""
        # A column of categories comes in one piece for each row group.
        parts = list(self._read(columns, self.count(1)))
        cells = {j: pa.chunked_array([p.cells[j] for p in parts]).combine_chunks() for j in columns}
        return ColumnBatch(2 + np.arange(self.count(1)), cells)

    def rows(self, skip: int = 0, most: int = -1) -> Iterator[tuple[int, list[str]]]:
        columns = range(self.width if most < 0 else min(most, self.width))
        if not skip:
            yield 1, self.head[0][: len(columns)]
        for batch in self._read(columns, _CELLS // len(columns)):
            yield from zip(
                batch.lines, map(list, zip(*map(batch.text, columns), strict=True)), strict=True
            )

    def batches(self, skip: int = 0, columns: Sequence[int] | None = None) -> Iterator[Batch]:
        columns = range(self.width) if columns is None else list(dict.fromkeys(columns))
        return self._read(columns, max(1, _CELLS // len(columns)))

    def number_batches(self, skip: int, comma: bool, threads: int = 1) -> Iterator[Batch]:
        return self.batches(skip)


def open_sheet(path: str | Path, **layout: bool) -> Sheet:
    """Open a text table, a spreadsheet or a Parquet file, recognised by its first bytes."""
    return ParquetSheet(path) if first_bytes(path) == PARQUET else Sheet(path, **layout)
