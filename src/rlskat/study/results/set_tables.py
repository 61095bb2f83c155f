"""The tables of any analysis that tests each set under several masks, cut-offs and tests."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.arrays import Ints
from rlskat.methods.sets.run import TESTS
from rlskat.study.results.combined import COMBINED, CombinedTests
from rlskat.study.results.shards import Shards
from rlskat.study.results.significance import METHODS, ROBUST, WITHIN
from rlskat.study.results.streamed import Output, StreamedTable

SET_COLUMNS = (
    "phenotype set mask max_maf test n snps statistic p neg_log10_p p_skat neg_log10_p_skat fdr "
    "neg_log10_fdr method effect se top_snp p_top_snp neg_log10_p_top_snp status note chromosome "
    f"start end {ROBUST} {WITHIN} mac odds_ratio odds_ratio_low odds_ratio_high "
    "effect_low effect_high carriers"
)


class Layout(NamedTuple):
    """Each of the ``phenotypes`` has a row for each test of each version of so many ``sets``."""

    phenotypes: Ints
    sets: int
    versions: int
    tests: Sequence[str]


def write_set_tables(
    shards: Shards,
    layout: Layout,
    label: Callable[[pd.DataFrame], pd.DataFrame],
    out: Output,
    columns: str = SET_COLUMNS,
    carried: Sequence[str] = (),
) -> tuple[StreamedTable, pd.DataFrame]:
    """Write the tables results, combined, strongest and summary. Return the first and the last.

    ``label`` replaces the rows' indices by names, and keeps that of the set as ``number``. The
    strongest rows also keep the ``carried`` columns. The FDR is computed per kind of test.
    """
    kinds = [test for test in TESTS if test in layout.tests]
    each = layout.versions * len(kinds)

    def finished(rows: pd.DataFrame) -> pd.DataFrame:
        order = rows["test"].map(kinds.index).to_numpy(), rows["set"], rows["phenotype"]
        rows = rows.iloc[np.lexsort(order)].reset_index(drop=True)
        combined.add(rows := label(rows.assign(trait=rows["phenotype"])))
        tests.flagged.add(rows, few=rows["note"] == "few_cases")
        return rows

    with out.scratch() as scratch:
        keys = ["phenotype", "set", "test"]
        chunks = shards.chunks(keys, layout.phenotypes, layout.sets * each, scratch)
        tests = StreamedTable(chunks, METHODS.values(), scratch, "test")
        combined = CombinedTests(each, scratch, carried)
        tests.write(map(finished, tests.with_fdr()), columns, out)
        overall = combined.write(out)
    counts = pd.concat([tests.counts(METHODS, kind) for kind in kinds], keys=kinds, names=["test"])
    summary = pd.concat([counts.reset_index(level=0), overall.assign(test=COMBINED)])
    out.tables.write(summary=summary)
    return tests, summary
