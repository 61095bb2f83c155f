"""Sorting and transposing on disk what is too large for memory."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rlskat.core.arrays import Floats, Ints, blocks, groups, row_major


class Spill:
    """A folder of numbered bucket files to which array items or frame rows are appended.

    No file stays open, so there may be any number of buckets.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir()

    def _path(self, bucket: int) -> Path:
        return self._folder / str(bucket)

    def scatter(self, items: np.ndarray | pd.DataFrame, buckets: Ints) -> None:
        """Append each item, or each row, to its bucket."""
        for group in groups(buckets):
            with self._path(buckets[group[0]]).open("ab") as file:
                if isinstance(items, np.ndarray):
                    file.write(items[group].data)
                    continue
                table = pa.Table.from_pandas(items.iloc[group], preserve_index=False)
                with pa.ipc.new_stream(file, table.schema) as stream:
                    stream.write_table(table)

    def array(self, bucket: int, dtype: Any) -> np.ndarray:
        """The array items in a bucket, in the order in which they were appended."""
        path = self._path(bucket)
        return np.fromfile(path, dtype) if path.exists() else np.empty(0, dtype)

    def frames(self, bucket: int) -> list[pd.DataFrame]:
        """The rows in a bucket, as one frame for each `scatter` that added to it."""
        path, found = self._path(bucket), []
        with pa.OSFile(str(path)) as file:
            while file.tell() < file.size():
                found.append(pa.ipc.open_stream(file).read_all().to_pandas(use_threads=False))
        return found

    def drop(self, bucket: int) -> None:
        self._path(bucket).unlink(missing_ok=True)


def transposed(
    rows: Iterable[tuple[Ints, Floats]], shape: tuple[int, int], size: int, folder: Path | None
) -> Iterator[tuple[slice, Floats]]:
    """Yield blocks of a matrix's columns, as (columns, rows) arrays of about ``size`` values.

    ``rows`` gives each row once, with its index. In the temporary file the first block lies last,
    so that the file shrinks as fast as the caller's copy grows.
    """
    (n, width), done = shape, 0
    parts, place = list(blocks(width, size / n)), np.empty(n, dtype=int)
    with TemporaryFile(dir=folder) as file:
        for which, values in rows:
            for part in parts:
                file.seek(8 * (n * (width - part.stop) + done * (part.stop - part.start)))
                file.write(np.ascontiguousarray(values[:, part], dtype=float).data)
            place[which] = done + np.arange(len(which))
            done += len(which)
        order = slice(None) if np.all(np.diff(place) == 1) else place
        for part in parts:
            start = file.seek(8 * n * (width - part.stop))
            file.readinto((block := np.empty((n, part.stop - part.start))).data)
            file.truncate(start)
            yield part, row_major(block[order].T)
