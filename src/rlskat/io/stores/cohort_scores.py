"""The file of one cohort's scores for one trait, which `sets.write_scores` writes and `meta` reads.

It is Parquet, with a row for each variant of each set. docs/outputs.md defines it. Files are kept
for years, so a later version may add columns, but must read every earlier one.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rlskat.core.arrays import Ints
from rlskat.errors import InputError

VERSION = 1
_KEY = b"rlskat_scores"
#: A row group is closed at the end of a set, once it has so many rows or bytes.
_ROWS, _BYTES = 20_000, 1 << 24
_TEXTS = "set", "snp", "chromosome", "effect_allele", "other_allele", "category"
_REALS = (
    "weight frequency missing genotype_variance score variance score_robust variance_robust "
    "variance_ratio mac heterozygotes homozygotes risk"
)
_MATRIX = {"partners": pa.int32(), "correlations": pa.float64(), "factor": pa.float32()}
#: The columns of the scores' correlations, and of the robust scores' if those differ.
MATRICES = tuple(tuple(name + end for name in _MATRIX) for end in ("", "_robust"))
SCHEMA = pa.schema(
    [(name, pa.string()) for name in _TEXTS]
    + [("position", pa.int64())]
    + [(name, pa.float64()) for name in _REALS.split()]
    + [(name + end, pa.list_(kind)) for end in ("", "_robust") for name, kind in _MATRIX.items()]
)


class Header(NamedTuple):
    """What a file says of its trait and cohort.

    Attributes:
        rows: those of the file. A set with one taken out would have wrong correlations.
        n, dof: the trait's samples, and those less the covariates.
        cases, sd: those of a binary trait, and the residual SD of a continuous one.
        samples: those that the frequencies were counted in.
        excluded_builds: the human builds that the cohort's positions rule out.
        residuals: the values and probabilities of residuals that are not normal.
    """

    phenotype: str
    rows: int
    n: int
    dof: int
    cases: int | None
    sd: float | None
    samples: int
    genome_build: str | None
    excluded_builds: list[str]
    residuals: list[list[float]] | None
    transform: str
    background: str
    covariates: list[str]
    rlskat: str


def write_scores(path: Path, header: Header, pieces: Iterable[pa.Table]) -> None:
    """Write ``pieces`` that each hold whole sets."""
    about = json.dumps({"version": VERSION} | header._asdict())
    split = ["score", "variance", "score_robust", "variance_robust", "variance_ratio", "risk"]
    split += [f"{name}.list.element" for names in MATRICES for name in names[1:]]
    coded = [name for name in SCHEMA.names if name not in (*split, "snp", "position")]
    coded += [f"{names[0]}.list.element" for names in MATRICES]
    encodings = dict.fromkeys(split, "BYTE_STREAM_SPLIT") | {"position": "DELTA_BINARY_PACKED"}
    with pq.ParquetWriter(
        path,
        SCHEMA.with_metadata({_KEY: about}),
        compression="zstd",
        use_dictionary=coded,
        column_encoding=encodings,
        write_statistics=False,
        write_page_checksum=True,
    ) as writer:
        held = list[pa.Table]()
        for piece in pieces:
            held.append(piece.select(SCHEMA.names).cast(SCHEMA))
            if (group := pa.concat_tables(held)).num_rows >= _ROWS or group.nbytes >= _BYTES:
                writer.write_table(group, group.num_rows)
                held = []
        if held:
            writer.write_table(group, max(group.num_rows, 1))


class ScoreFile:
    """A file of scores. It holds one row group in memory at a time.

    The file is open only while it is read, since a study can have more of them than may be open.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = path
        with self._reading(), pq.ParquetFile(path) as file:
            self._metadata = file.metadata
            if (about := (file.schema_arrow.metadata or {}).get(_KEY)) is None:
                raise InputError(
                    f"{path}: holds no scores of rlskat's. Keep only the files of "
                    "sets.write_scores in this folder."
                )
            if (about := json.loads(about))["version"] > VERSION:
                raise InputError(
                    f"{path}: has version {about['version']} of the format, and this rlskat "
                    f"reads up to {VERSION}. Upgrade rlskat."
                )
            self.header = Header(*(about[name] for name in Header._fields))
            if not all(file.schema_arrow.field(one.name) == one for one in SCHEMA):
                raise KeyError("a column has changed")
            if self._metadata.num_rows != self.header.rows:
                raise ValueError("rows were taken out")
        groups = map(self._metadata.row_group, range(self._metadata.num_row_groups))
        self._starts = np.cumsum([0, *(group.num_rows for group in groups)])
        self._last: tuple[int, pa.Table] | None = None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (InputError, PermissionError, MemoryError):
            raise
        except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.path}: is damaged, or was changed after rlskat wrote it. Copy it again "
                "from the cohort's sets/scores."
            ) from None

    def _group(self, group: int, columns: list[str]) -> pa.Table:
        known = {"metadata": self._metadata, "page_checksum_verification": True}
        with self._reading(), pq.ParquetFile(self.path, **known) as file:
            return file.read_row_group(group, columns, use_threads=False)

    def groups(self, columns: list[str]) -> Iterator[pa.Table]:
        """Yield these columns, a row group at a time."""
        for group in range(len(self._starts) - 1):
            yield self._group(group, columns)

    def sets(self) -> pd.DataFrame:
        """The first row, ``start``, and the ``size`` of each set, by its name."""
        names, ends = list[Any](), [np.zeros(1, dtype=int)]
        for table, start in zip(self.groups(["set"]), self._starts, strict=False):
            runs = pc.run_end_encode(table["set"].combine_chunks())
            names += runs.values.to_pylist()
            ends.append(start + runs.run_ends.to_numpy())
        bounds = np.concatenate(ends)
        found = pd.DataFrame({"start": bounds[:-1], "size": np.diff(bounds)}, names)
        with self._reading():
            if not found.index.is_unique:
                raise ValueError("the rows were sorted again")
        return found

    def take(self, rows: Ints) -> pa.Table:
        """These rows, in this order."""
        owners = np.searchsorted(self._starts, rows, "right") - 1
        parts, breaks = [SCHEMA.empty_table()], np.flatnonzero(np.diff(rows, prepend=-2) != 1)
        breaks = np.union1d(breaks, np.flatnonzero(np.diff(owners, prepend=-1)))
        sizes, found = np.diff(breaks, append=len(rows)), dict[int, pa.Table]()
        for j in np.argsort(rows[breaks]).tolist():
            if self._last is None or self._last[0] != owners[breaks[j]]:
                group = int(owners[breaks[j]])
                self._last = group, self._group(group, SCHEMA.names)
            start = rows[breaks[j]] - self._starts[self._last[0]]
            # A slice would keep its whole row group alive.
            found[j] = self._last[1].take(np.arange(start, start + sizes[j]))
        parts += [found[j].replace_schema_metadata() for j in range(len(found))]
        return pa.concat_tables(parts).combine_chunks()
