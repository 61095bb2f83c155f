"""Write a table of test results from the shards, without holding all its rows in memory.

The rows are read twice, in chunks of whole phenotypes: first for their p-values, which are ranked
on disk, and then to be finished and written.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from shutil import rmtree
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.arrays import Bools, groups
from rlskat.core.distributions.multiple_testing import (
    ALPHA,
    LN10,
    Curve,
    log_fdr,
    log_p_of,
    p_columns,
)
from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.messages import Progress, log
from rlskat.study.results.ranks import Ranks
from rlskat.study.results.significance import Flagged, Intervals, warn_of_untested
from rlskat.study.results.view import Viewer

Chunks = Callable[[], Iterator[pd.DataFrame]]
_RATES = {"p": "fdr", "p_robust": "fdr_robust", "p_combined": "fdr_combined"}
#: A row is written if any of these p-values is at most `results.max_p`.
_DECIDING = ("p", "p_robust", "p_lrt", "p_combined")


class Output(NamedTuple):
    """Where results are written: the tables and the path of their `View`, with `results.max_p`."""

    tables: Tables
    view: str
    max_p: float = 1.0

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A scratch folder beside the view, as the system's temporary folder may be too small."""
        rmtree(folder := Path(self.view).with_name("sorting"), ignore_errors=True)
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            rmtree(folder)


class StreamedTable:
    """A table of test results, processed in chunks, with FDRs computed across all chunks.

    Args:
        chunks: a function that yields the rows in chunks of whole phenotypes.
        methods: the p-value columns to count and draw.
        family: the column that splits the rows into families for the FDR, if any.
    """

    def __init__(
        self, chunks: Chunks, methods: Iterable[str], scratch: Path, family: str | None = None
    ) -> None:
        self._chunks, self._family, self.rows = chunks, family, 0
        self._ranks: dict[tuple[str, str], Ranks] = {}
        for rows in chunks():
            self.rows += len(rows)
            for name, members in self._families(rows).items():
                for column in methods:
                    if (name, column) not in self._ranks:
                        folder = scratch / str(len(self._ranks))
                        self._ranks[name, column] = Ranks(folder, column in _RATES)
                    self._ranks[name, column].add(log_p_of(rows, column)[members])
        self.curves: dict[tuple[str, str], Curve] = {k: r.finish() for k, r in self._ranks.items()}
        self.statuses, self.flagged = Counter[str](), Flagged()
        self._intervals = Intervals()

    def _families(self, rows: pd.DataFrame) -> dict[str, Bools]:
        """A row mask for each FDR family. Every phenotype must have rows in every family."""
        if self._family is None:
            return {"": np.ones(len(rows), dtype=bool)}
        return {
            name: (rows[self._family] == name).to_numpy() for name in rows[self._family].unique()
        }

    def with_fdr(self, within: bool = True) -> Iterator[pd.DataFrame]:
        """Yield the chunks with FDR columns added.

        ``within`` adds fdr_within, which adjusts p_robust within each phenotype and family.
        """
        for chunk, rows in enumerate(self._chunks()):
            adjusted = {column: rate for column, rate in _RATES.items() if column in rows}
            names = [*adjusted.values(), *["fdr_within"] * within]
            rates = {name: np.full(len(rows), np.nan) for name in names}
            robust = log_p_of(rows, "p_robust" if within else "p")
            phenotype = rows["phenotype"].to_numpy()
            for name, members in self._families(rows).items():
                for column, rate in adjusted.items():
                    rates[rate][members] = self._ranks[name, column].log_fdr(chunk)
                places = np.flatnonzero(members)
                for group in groups(phenotype[places]) if within else ():
                    rates["fdr_within"][places[group]] = log_fdr(robust[places[group]])
            for name, values in rates.items():
                rows = rows.assign(**p_columns(values, name))
            yield rows

    def counts(self, methods: Mapping[str, str], family: str = "") -> pd.DataFrame:
        """A table of the number of tests, and of hits at the 5% level, with a row per method.

        ``methods`` maps each method's name to its p-value column.
        """
        rows = (self._ranks[family, column].counts(method) for method, column in methods.items())
        return pd.concat(rows, ignore_index=True)

    def write(
        self,
        chunks: Iterable[pd.DataFrame],
        columns: str,
        out: Output,
        together: bool = False,
        singles: bool = False,
    ) -> None:
        """Write the chunks as text, as Parquet and as a `View`, keeping the listed ``columns``.

        An optional column ``counted`` marks the rows whose status `warn` counts. ``together`` keeps
        all of a phenotype's rows if any is kept. ``singles`` stores the phenotypes with the
        strongest hits separately, for their own figures.
        """
        viewer = Viewer(self.rows, self.curves, together, singles)
        advance, kept = Progress("Results, rows written", self.rows), list[int]()

        def pieces() -> Iterator[pd.DataFrame]:
            for rows in chunks:
                hits = rows["fdr"] < ALPHA
                robust = rows.get("fdr_robust", rows["fdr"])
                lost = hits & (rows["note"] == "p_too_small") & (robust >= ALPHA)
                if "p_score" in rows:  # p is then a likelihood ratio's, which is no fair comparison
                    lost &= log_p_of(rows, "p_robust") > log_p_of(rows, "p_score") + LN10
                both = (rows["note"] == "both_tails") & (robust < ALPHA)
                self.flagged.add(rows, hits=hits, lost=lost, both_tails=both)
                self._intervals.add(rows)
                counted = rows["status"][rows["counted"]] if "counted" in rows else rows["status"]
                self.statuses.update(counted.value_counts().to_dict())
                rows = rows[[name for name in columns.split() if name in rows]]
                viewer.add(out.tables.labelled(rows))
                small = (rows.filter(_DECIDING) <= out.max_p).any(axis=1) | (out.max_p >= 1)
                small = small.groupby(rows["phenotype"]).transform("any") if together else small
                kept.append(int(small.sum()))
                yield rows[small]
                advance(len(rows))

        out.tables.write(results=pieces())
        with Store.create(out.view) as store:
            viewer.save(store, sum(kept))

    def warn(self, analysis: str) -> None:
        """After `write`, warn of untested rows, h² intervals of [0, 1], and doubtful hits."""
        warn_of_untested(self.statuses, analysis)
        self._intervals.warn(analysis)
        if both := self.flagged.rows["both_tails"]:
            log.warning(
                f"In {both:,} of the {analysis} hits, such as for "
                f"{self.flagged.some('both_tails')}, the carriers lie far out on both sides. That "
                "can be effects of both signs, or carriers who only vary more, as a family or a "
                "batch can. They are marked both_tails. Add the cause as a covariate, or check "
                "them with robust: strict."
            )
        if lost := self.flagged.rows["lost"]:
            log.warning(
                f"{lost:,} of the {self.flagged.rows['hits']:,} {analysis} tests that pass the FDR "
                "by p do not by p_robust, which is over ten times larger, such as for "
                f"{self.flagged.some('lost')}. They may rest on a few carriers or outliers, or on "
                "unequal variances. They are marked p_too_small; report p_robust."
            )
