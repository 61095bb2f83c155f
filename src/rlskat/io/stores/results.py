"""Writing and reading result tables: tab-separated, NA for missing, in full double precision."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from gzip import GzipFile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from rlskat.core.arrays import blocks
from rlskat.core.frames import TEXT
from rlskat.io.stores.store import whole

_SMALLEST = 1e-300
#: Helper columns of -log10 p. They let p-values too small for a double be written, but are not
#: written themselves.
_HIDDEN = tuple(
    f"neg_log10_{name}"
    for name in ("fdr", "fdr_robust", "fdr_within", "fdr_combined", "p_top_snp", "p_value")
)
#: The start of a cell that a spreadsheet would run as a formula. Such cells get an apostrophe.
_FORMULA = "^'*[=+@-]."


def _cells(frame: pd.DataFrame, name: str) -> pa.Array:
    column = pa.array(frame[name], from_pandas=True)
    text = pc.cast(column, pa.large_string())
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    if (log_name := f"neg_log10_{name}") in frame:
        # A p-value too small for a double is formatted from its logarithm, never as 0.
        neg_log10_p = frame[log_name].to_numpy(dtype=float)
        deep = (frame[name].to_numpy(dtype=float) < _SMALLEST) & np.isfinite(neg_log10_p)
        spelled = [f"{10 ** (np.ceil(d) - d):.10f}e-{np.ceil(d):.0f}" for d in neg_log10_p[deep]]
        if spelled:
            text = pc.replace_with_mask(text, pa.array(deep), pa.array(spelled, pa.large_string()))
    if not pd.api.types.is_numeric_dtype(frame[name]):
        text = _as_text(text)
    return pc.fill_null(text, "NA")


def _as_text(cells: pa.Array) -> pa.Array:
    """Escape text cells for a tab-separated file that may be opened in a spreadsheet.

    Tabs and line breaks become spaces, quotes are escaped, and a formula gets a leading apostrophe.
    """
    if not pc.any(pc.match_substring_regex(cells.unique(), f'[\t\n\r"]|{_FORMULA}')).as_py():
        return cells
    cells = pc.replace_substring_regex(cells, r"[\t\n\r]", " ")
    number = pc.match_substring_regex(cells, r"^[+-][\d.]+(e[+-]?\d+)?$")
    cells = pc.if_else(number, cells, pc.replace_substring_regex(cells, _FORMULA, r"'\0"))
    return pc.replace_substring_regex(pc.replace_substring(cells, '"', '""'), '^.*".*$', r'"\0"')


def _lines(frame: pd.DataFrame, names: list[str]) -> Iterator[bytes]:
    tab, end, empty = (pa.scalar(text, pa.large_string()) for text in ("\t", "\n", ""))
    for part in blocks(len(frame), 50_000):
        rows = frame.iloc[part]
        *cells, last = (_cells(rows, name) for name in names)
        last = pc.binary_join_element_wise(last, empty, end)
        lines = pc.binary_join_element_wise(*cells, last, tab)
        yield lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()]


def write_table(
    table: pd.DataFrame | Iterable[pd.DataFrame], path: str | Path, parquet: str | None = None
) -> None:
    """Write a frame, or its successive chunks, as a tab-separated file, atomically.

    ``parquet`` is the path of an optional Parquet copy.
    """
    with ExitStack() as stack:
        partial, copy = stack.enter_context(whole(path)), None
        file: Any = stack.enter_context(partial.open("wb"))
        if partial.suffix == ".gz":
            file = stack.enter_context(GzipFile("", "wb", 4, file, mtime=0))
        for piece, frame in enumerate([table] if isinstance(table, pd.DataFrame) else table):
            names = [name for name in frame if name not in _HIDDEN]
            if not piece:
                file.write(("\t".join(names) + "\n").encode())
            file.writelines(_lines(frame, names))
            if parquet:
                columns = pa.Table.from_pandas(frame[names], preserve_index=False, nthreads=1)
                if copy is None:
                    copy = stack.enter_context(
                        _parquet(columns.schema, stack.enter_context(whole(parquet)))
                    )
                if len(frame):
                    copy.write_table(columns.cast(copy.schema))


def _parquet(schema: pa.Schema, path: Path) -> pq.ParquetWriter:
    """Open a Parquet writer, typing as text any column that is all null in the first chunk."""
    fields = [f.with_type(pa.large_string()) if pa.types.is_null(f.type) else f for f in schema]
    texts = [field.name for field in fields if not pa.types.is_floating(field.type)]
    return pq.ParquetWriter(path, pa.schema(fields, schema.metadata), use_dictionary=texts)


class Tables:
    """A writer of a workflow step's result tables, by the output names of its Snakemake rule.

    Args:
        paths: each table's path by name. The entry ``<name>_copy`` is for its Parquet copy.
        labels: a label for each phenotype name, appended as the last column of every table that has
            a phenotype column.
    """

    def __init__(self, paths: Mapping[str, str], labels: pd.Series | None = None) -> None:
        self._paths, self._labels = paths, labels

    def labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self._labels is None or "phenotype" not in frame:
            return frame
        return frame.assign(label=frame["phenotype"].map(self._labels))

    def write(self, **tables: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
        for name, table in tables.items():
            pieces = [table] if isinstance(table, pd.DataFrame) else table
            write_table(
                map(self.labelled, pieces), self._paths[name], self._paths.get(f"{name}_copy")
            )


def read_table(
    path: str | Path, chosen: Callable[[pd.DataFrame], pd.DataFrame] | None = None
) -> pd.DataFrame:
    """Read a result table that rlskat wrote. Names stay text, so phenotypes 007 and NA survive.

    With a function that gives the ``chosen`` rows of a chunk, only those are held.
    """
    names = (
        "phenotype",
        "other",
        "kernel",
        "term",
        "left_out",
        "set",
        "snp",
        "FID",
        "IID",
        "cohort",
        "tested",
    )
    with Path(path).open(encoding="utf-8") as file:
        header = file.readline().rstrip("\n").split("\t")
    texts = (
        *names,
        "chromosome",
        "note",
        "mask",
        "top_snp",
        "genes",
        "twins",
        "label",
        "test",
        "effect_allele",
        "other_allele",
    )
    kinds = dict.fromkeys(texts, TEXT)
    gaps = {name: ["NA"] for name in header if name not in names}
    how: dict[str, Any] = {"sep": "\t", "dtype": kinds, "keep_default_na": False, "na_values": gaps}
    if chosen is None:
        table = pd.read_csv(path, **how)
    else:
        with pd.read_csv(path, chunksize=100_000, **how) as chunks:
            table = pd.concat(map(chosen, chunks))
    for name in set(texts) & set(header):
        table[name] = table[name].str.replace(f"^'({_FORMULA[1:]})", r"\1", regex=True)
    return table
