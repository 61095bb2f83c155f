"""One p-value for each set and phenotype, over its masks, cut-offs and tests."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rlskat.core.distributions.multiple_testing import ALPHA, any_signal_log_p, log_p_of, p_columns
from rlskat.io.stores.store import Store
from rlskat.study.results.ranks import Ranks
from rlskat.study.results.significance import ROBUST
from rlskat.study.results.streamed import Output
from rlskat.study.results.view import View, Viewer

#: The name of these tests in the summary.
COMBINED = "combined"
#: So many of the strongest rows are kept for the report, and for the table of their variants.
STRONGEST = 1000
_COLUMNS = f"phenotype set tests {ROBUST} mask max_maf test p_best status"
#: The indices of a row's phenotype, and of its set's version with the smallest p.
_KEYS = ["trait", "number"]
_PLACE = ["chromosome", "start", "end"]


class CombinedTests:
    """A builder of the combined table, from the chunks of the table of all tests.

    ``each`` is the number of rows that a set has there for one phenotype. The strongest rows keep
    the ``carried`` columns of their best test.
    """

    def __init__(self, each: int, scratch: Path, carried: Sequence[str] = ()) -> None:
        self._kept = [*_KEYS, *carried]
        self._each, self._paths, self._scratch = each, list[Path](), scratch
        self._ranks, self._rows = Ranks(scratch / COMBINED, adjusted=True), 0

    def add(self, rows: pd.DataFrame) -> None:
        """Combine labelled rows with the columns `_KEYS`, in order of phenotype and set."""
        log_p = log_p_of(rows, "p_robust").reshape(-1, self._each)
        tested, combined = ~np.isnan(log_p), any_signal_log_p(log_p)
        # Of untested rows, the one with most SNPs best says why.
        snps = rows["snps"].to_numpy().reshape(log_p.shape)
        order, first = (
            np.where(tested, log_p, 1 + 1 / (1 + snps)),
            self._each * np.arange(len(snps)),
        )
        best, widest = rows.iloc[first + order.argmin(axis=1)], first + snps.argmax(axis=1)
        self._rows += len(best)
        found = best[[*self._kept, "phenotype", "set", "status"]].assign(
            tests=tested.sum(axis=1),
            **p_columns(combined, "p_robust"),
            **p_columns(log_p_of(best, "p_robust"), "p_best"),
            **{name: best[name].where(tested.any(axis=1)) for name in ("mask", "max_maf", "test")},
            **{name: rows[name].array[widest] for name in _PLACE},
        )
        self._paths.append(self._scratch / f"{COMBINED}{len(self._paths)}.parquet")
        found.to_parquet(self._paths[-1], index=False)
        self._ranks.add(combined)

    def write(self, out: Output) -> pd.DataFrame:
        """Write the table, its strongest rows and its `View`; return its row of the summary.

        The view lies inside that of all tests, which must have been written.
        """
        curves = {("", "p_robust"): self._ranks.finish()}
        viewer = Viewer(self._rows, curves, together=False, singles=False)
        columns, strongest = [*_COLUMNS.split(), "neg_log10_p_best"], list[pd.DataFrame]()

        def pieces() -> Iterator[pd.DataFrame]:
            for chunk, path in enumerate(self._paths):
                rows = pd.read_parquet(path, use_threads=False)
                rows = rows.assign(**p_columns(self._ranks.log_fdr(chunk), "fdr_robust"))
                viewer.add(
                    out.tables.labelled(rows[["phenotype", "set", *_PLACE, *ROBUST.split()]])
                )
                both = pd.concat([*strongest, rows[columns + self._kept]])
                strongest[:] = [
                    both.sort_values("neg_log10_p_robust", ascending=False, kind="stable")[
                        :STRONGEST
                    ]
                ]
                yield rows.loc[(rows["p_best"] <= out.max_p) | (out.max_p >= 1), columns]

        out.tables.write(combined=pieces())
        out.tables.write(strongest=strongest[0])
        with Store.create(Path(out.view) / COMBINED) as store:
            viewer.save(store, self._rows)
        return self._ranks.counts("robust")


def combined_rows(view: View) -> tuple[pd.DataFrame, int]:
    """The `View.rows` of the combined table, and the number of tests in each row."""
    combined = View(view.path / COMBINED)
    return combined.rows, view.total // combined.total


def passing(strongest: pd.DataFrame) -> pd.DataFrame:
    return strongest[strongest["fdr_robust"] < ALPHA]
