"""Shards: one way to share out work and write its rows, and one to gather them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats
from rlskat.core.shards import shard_slice
from rlskat.errors import InputError
from rlskat.io.store import Store
from rlskat.messages import Progress


class Shard(NamedTuple):
    """One of ``total`` jobs, counted from 0, and the store that it writes."""

    path: str
    number: int = 0
    total: int = 1

    def share(self, items: Any, cost: Floats | None = None) -> Any:
        """This job's run of the items, which cost alike by default."""
        cost = np.ones(len(items)) if cost is None else cost
        return items[shard_slice(cost, self.number, self.total)]

    def progress(self, label: str, unit: str, count: int) -> Progress:
        return Progress(f"{label} shard {self.number + 1} of {self.total}, {unit}", count)

    def write(self, **frames: pd.DataFrame) -> None:
        with Store.create(self.path) as store:
            store.save(**frames)


class Shards:
    """What all the jobs of one step wrote."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.stores = [Store(path) for path in paths]

    def read(self, name: str = "rows", columns: list[str] | None = None) -> pd.DataFrame:
        frames = [store.frame(name, columns) for store in self.stores]
        return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)

    def gather(self, keys: list[str], expected: int) -> pd.DataFrame:
        """All rows in order of ``keys``. Refuses unless each expected test is there just once."""
        rows = self.read()
        if (doubled := int(rows.duplicated(keys).sum())) or len(rows) != expected:
            raise InputError(
                f"{self.stores[0].path.parent}: the shards hold {len(rows):,} rows, {doubled:,} of "
                f"them doubled, but {expected:,} tests were asked for. Run again with --forceall."
            )
        return rows.sort_values(keys, ignore_index=True)
