"""Shards' result files: one way to write them, and one to gather them."""

from collections.abc import Sequence

import pandas as pd

from rlskat.errors import InputError
from rlskat.io.store import Store


def write_shard(path: str, **frames: pd.DataFrame) -> None:
    with Store.create(path) as store:
        store.save(**frames)


def read_shards(
    paths: Sequence[str], name: str = "rows", columns: list[str] | None = None
) -> pd.DataFrame:
    frames = [Store(path).frame(name, columns) for path in paths]
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def gather(paths: Sequence[str], keys: list[str], expected: int) -> pd.DataFrame:
    """All rows in order of ``keys``. Refuses unless each expected test is there exactly once."""
    rows = read_shards(paths)
    doubled = int(rows.duplicated(keys).sum())
    if doubled or len(rows) != expected:
        folder = Store(paths[0]).path.parent
        raise InputError(
            f"{folder}: the shards hold {len(rows):,} rows, {doubled:,} of them doubled, but "
            f"{expected:,} tests were asked for. Delete that folder and run again."
        )
    return rows.sort_values(keys, ignore_index=True)
