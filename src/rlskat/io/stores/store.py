"""Stores of intermediate results: folders of .npy arrays, Parquet tables and a meta.json.

Nothing is pickled.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.arrays import Ints
from rlskat.errors import InputError
from rlskat.io.paths import STORE_FORMAT
from rlskat.io.stores.rows import read_rows, runs


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


@contextmanager
def whole(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path for a file or folder, which replaces ``path`` only on success."""
    final = Path(path)
    partial = final.with_name(f".partial.{final.name}")
    final.parent.mkdir(parents=True, exist_ok=True)
    _remove(partial)
    try:
        yield partial
        if final.is_dir() and partial.is_dir():
            shutil.rmtree(final)
        partial.replace(final)
    finally:
        _remove(partial)


class Store:
    """A folder of arrays and tables that one workflow stage writes for the next.

    ``meta`` holds its scalars, which are saved as JSON.
    """

    def __init__(self, path: str | Path, meta: dict[str, Any] | None = None) -> None:
        self.path = Path(path)
        try:
            self.meta = meta or json.loads((self.path / "meta.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            self.meta = {}
        if self.meta.get("format") != STORE_FORMAT:
            raise InputError(f"{path}: is damaged. Run again, and it is made anew.")

    @classmethod
    @contextmanager
    def create(cls, path: str | Path) -> Iterator["Store"]:
        """Yield a new, empty store, which appears at ``path`` only if the block succeeds."""
        with whole(path) as partial:
            partial.mkdir()
            store = cls(partial, {"format": STORE_FORMAT})
            yield store
            (partial / "meta.json").write_text(json.dumps(store.meta, indent=1), encoding="utf-8")

    def save(self, **items: Any) -> None:
        """Save each item under its keyword: a frame as Parquet, anything else as .npy."""
        for name, item in items.items():
            if isinstance(item, pd.DataFrame):
                # Trying a dictionary on real numbers would take most of the time.
                coded = [str(column) for column, kind in item.dtypes.items() if kind.kind != "f"]
                item.to_parquet(self.path / f"{name}.parquet", index=False, use_dictionary=coded)
            else:
                array = np.asarray(item)
                array = array.astype(str) if array.dtype == object else array
                # np.save hides why a write failed, and a full disk must be reported as such.
                with (self.path / f"{name}.npy").open("wb") as file:
                    header = np.lib.format.header_data_from_array_1_0(array)
                    np.lib.format.write_array_header_1_0(file, header)
                    ordered = array.T if header["fortran_order"] else np.ascontiguousarray(array)
                    file.write(ordered.reshape(-1).view(np.uint8).data)

    def __contains__(self, name: str) -> bool:
        return (self.path / f"{name}.npy").exists()

    def array(self, name: str, rows: Any = None) -> np.ndarray:
        """Load a stored array, or only the ``rows`` that are given."""
        path = self.path / f"{name}.npy"
        return np.load(path) if rows is None else np.asarray(self.mapped(name)[rows])

    def mapped(self, name: str) -> np.memmap:
        """A stored array as a read-only memory map, which loads lazily and is shared by jobs."""
        return np.load(self.path / f"{name}.npy", "r")

    def rows(self, name: str, rows: Ints) -> np.ndarray:
        """Read ``rows`` of a matrix that `row_writer` wrote, using memory for those rows only."""
        matrix = self.mapped(name)
        return read_rows(
            self.path / f"{name}.npy", matrix.offset, matrix.shape[1], matrix.dtype, rows
        )

    def frame(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        return pd.read_parquet(self.path / f"{name}.parquet", columns=columns, use_threads=False)

    @contextmanager
    def row_writer(self, name: str, shape: tuple[int, int], dtype: Any = float) -> Iterator[Any]:
        """Yield a function ``write(rows, values)`` that fills a matrix too large for memory.

        The file is not memory-mapped, because a full disk kills a process that writes to a map.
        """
        kind = np.dtype(dtype)
        with (self.path / f"{name}.npy").open("wb") as file:
            header = {"descr": kind.str, "fortran_order": False, "shape": tuple(map(int, shape))}
            np.lib.format.write_array_header_1_0(file, header)
            start = file.tell()

            def write(rows: np.ndarray, values: np.ndarray) -> None:
                for first, last in runs(rows):
                    file.seek(start + int(rows[first]) * shape[1] * kind.itemsize)
                    file.write(np.ascontiguousarray(values[first:last], dtype=kind).data)

            yield write
