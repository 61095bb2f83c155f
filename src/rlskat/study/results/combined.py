"""One p-value for each set and phenotype, over its masks, cut-offs and tests."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rlskat.core.distributions.multiple_testing import ALPHA, any_signal_log_p, log_p_of, p_columns
from rlskat.study.results.ranks import Ranks
from rlskat.study.results.significance import ROBUST
from rlskat.study.results.streamed import Output

#: The name of these tests in the summary.
COMBINED = "combined"
#: So many of the strongest rows are kept for the report, and for the table of their variants.
STRONGEST = 1000
_COLUMNS = f"phenotype set tests {ROBUST} mask max_maf test p_best status"
#: The indices of a row's phenotype, and of its set's version with the smallest p.
_KEYS = ["trait", "number"]


class CombinedTests:
    """A builder of the combined table, from the chunks of the table of all tests.

    ``each`` is the number of rows that a set has there for one phenotype. The strongest rows keep
    the ``carried`` columns of their best test.
    """

    def __init__(self, each: int, scratch: Path, carried: Sequence[str] = ()) -> None:
        self._kept = [*_KEYS, *carried]
        self._each, self._paths, self._scratch = each, list[Path](), scratch
        self._ranks = Ranks(scratch / COMBINED, adjusted=True)

    def add(self, rows: pd.DataFrame) -> None:
        """Combine labelled rows with the columns `_KEYS`, in order of phenotype and set."""
        log_p = log_p_of(rows, "p_robust").reshape(-1, self._each)
        tested, combined = ~np.isnan(log_p), any_signal_log_p(log_p)
        # Of untested rows, the one with most SNPs best says why.
        order = np.where(tested, log_p, 1 + 1 / (1 + rows["snps"].to_numpy().reshape(log_p.shape)))
        best = rows.iloc[self._each * np.arange(len(log_p)) + order.argmin(axis=1)]
        found = best[[*self._kept, "phenotype", "set", "status"]].assign(
            tests=tested.sum(axis=1),
            **p_columns(combined, "p_robust"),
            **p_columns(log_p_of(best, "p_robust"), "p_best"),
            **{name: best[name].where(tested.any(axis=1)) for name in ("mask", "max_maf", "test")},
        )
        self._paths.append(self._scratch / f"{COMBINED}{len(self._paths)}.parquet")
        found.to_parquet(self._paths[-1], index=False)
        self._ranks.add(combined)

    def write(self, out: Output) -> pd.DataFrame:
        """Write the table and its strongest rows, and return its row of the summary."""
        self._ranks.finish()
        columns, strongest = [*_COLUMNS.split(), "neg_log10_p_best"], list[pd.DataFrame]()

        def pieces() -> Iterator[pd.DataFrame]:
            for chunk, path in enumerate(self._paths):
                rows = pd.read_parquet(path, use_threads=False)
                rows = rows.assign(**p_columns(self._ranks.log_fdr(chunk), "fdr_robust"))
                both = pd.concat([*strongest, rows[columns + self._kept]])
                strongest[:] = [
                    both.sort_values("neg_log10_p_robust", ascending=False, kind="stable")[
                        :STRONGEST
                    ]
                ]
                yield rows.loc[(rows["p_best"] <= out.max_p) | (out.max_p >= 1), columns]

        out.tables.write(combined=pieces())
        out.tables.write(strongest=strongest[0])
        return self._ranks.counts("robust")


def passing(strongest: pd.DataFrame) -> pd.DataFrame:
    return strongest[strongest["fdr_robust"] < ALPHA]
