"""Splitting work among parallel jobs (shards), and gathering the rows that they write."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats, Ints
from rlskat.core.shards import shard_slice
from rlskat.errors import InputError
from rlskat.io.stores.spill import Spill
from rlskat.io.stores.store import Store
from rlskat.memory import HELD
from rlskat.messages import Progress


class Shard(NamedTuple):
    """One of ``total`` parallel jobs, numbered from 0, and the path of the store that it writes."""

    path: str
    number: int = 0
    total: int = 1

    def share(self, items: Any, cost: Floats | None = None) -> Any:
        """This job's contiguous slice of ``items``, balanced by ``cost`` (equal by default)."""
        cost = np.ones(len(items)) if cost is None else cost
        return items[shard_slice(cost, self.number, self.total)]

    def progress(self, label: str, unit: str, count: int) -> Progress:
        return Progress(f"{label} shard {self.number + 1} of {self.total}, {unit}", count)

    def write(
        self,
        rows: pd.DataFrame | Iterable[pd.DataFrame],
        meta: Callable[[], dict[str, Any]] = dict,
        **frames: pd.DataFrame,
    ) -> None:
        """Store this job's result rows, what ``meta`` gives after them, and further tables."""
        with Store.create(self.path) as store:
            store.save(**frames)
            save_rows(store, rows)
            store.meta |= meta()


def save_rows(store: Store, rows: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
    """Save result rows, given as one table or in pieces, holding about `HELD` rows at a time."""
    store.meta["pieces"] = 0
    for piece in [rows] if isinstance(rows, pd.DataFrame) else _joined(rows):
        store.save(**{f"rows{store.meta['pieces']}": piece})
        store.meta["pieces"] += 1


def _joined(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    held, count = [], 0
    for frame in frames:
        held.append(frame)
        if (count := count + len(frame)) >= HELD:
            yield _concat(held)
            held, count = [], 0
    if held:
        yield _concat(held)


def _concat(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


class Shards:
    """The stored outputs of all parallel jobs of one workflow step."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.stores = [Store(path) for path in paths]

    def pieces(self, columns: list[str] | None = None) -> Iterator[pd.DataFrame]:
        """Yield the result rows of all shards, one stored piece at a time."""
        for store in self.stores:
            yield from (store.frame(f"rows{j}", columns) for j in range(store.meta["pieces"]))

    def read(self, name: str = "rows", columns: list[str] | None = None) -> pd.DataFrame:
        """The table ``name``, concatenated over all shards."""
        if name == "rows":
            return _concat(list(self.pieces(columns)))
        return _concat([store.frame(name, columns) for store in self.stores])

    def in_order(self, name: str, together: int = 16) -> Iterator[pd.DataFrame]:
        """Yield the table ``name`` in order of phenotype, so many of them ``together``."""
        with TemporaryDirectory(dir=self.stores[0].path.parents[1]) as scratch:
            spill, buckets = Spill(Path(scratch, name)), set[int]()
            for frame in (
                self.pieces() if name == "rows" else (one.frame(name) for one in self.stores)
            ):
                if len(frame):
                    spill.scatter(frame, own := frame["phenotype"].to_numpy() // together)
                    buckets.update(np.unique(own).tolist())
            for bucket in sorted(buckets):
                yield _concat(spill.frames(bucket)).sort_values("phenotype", kind="stable")

    def by_phenotype(self, name: str) -> Iterator[tuple[int, pd.DataFrame]]:
        """Yield each phenotype's index and its rows of table ``name``, holding few at a time."""
        for rows in self.in_order(name):
            yield from rows.groupby("phenotype")

    def gather(self, keys: list[str], expected: int) -> pd.DataFrame:
        """All result rows, sorted by ``keys``. Raises unless there are ``expected`` unique ones."""
        rows = self.read()
        self._require(len(rows), int(rows.duplicated(keys).sum()), expected)
        return rows.sort_values(keys, ignore_index=True)

    def _require(self, count: int, doubled: int, expected: int) -> None:
        if doubled or count != expected:
            raise InputError(
                f"{self.stores[0].path.parent}: the shards hold {count:,} rows, {doubled:,} of "
                f"them doubled, but {expected:,} tests were asked for. Run again with --forceall."
            )

    def chunks(
        self, keys: list[str], phenotypes: Ints | range, each: int, scratch: Path
    ) -> Callable[[], Iterator[pd.DataFrame]]:
        """A function that yields the sorted, checked result rows in chunks of whole phenotypes.

        It can be called repeatedly. The first key is the phenotype's index, and every one of
        ``phenotypes`` must have ``each`` rows. A range of them starts at 0.
        """
        size = max(HELD // max(each, 1), 1)
        if len(phenotypes) <= size:
            rows = self.gather(keys, len(phenotypes) * each)
            return lambda: iter([rows.copy()])
        spill, count, firsts = Spill(scratch / "rows"), 0, list[pd.DataFrame]()
        for piece in filter(len, self.pieces()):
            own = piece[keys[0]].to_numpy()
            places = own if isinstance(phenotypes, range) else np.searchsorted(phenotypes, own)
            spill.scatter(piece, places // size)
            count += len(piece)
            firsts = [pd.concat([*firsts, piece.iloc[:1]]).iloc[:1].copy()]
        self._require(count, 0, len(phenotypes) * each)

        def read() -> Iterator[pd.DataFrame]:
            # Each chunk gets every column, and in the type that all rows together would have.
            kinds = firsts[0].dtypes
            for chunk in range(-(-len(phenotypes) // size)):
                rows = _concat(spill.frames(chunk)).reindex(columns=kinds.index).astype(kinds)
                self._require(count, int(rows.duplicated(keys).sum()), count)
                yield rows.sort_values(keys, ignore_index=True)

        return read
