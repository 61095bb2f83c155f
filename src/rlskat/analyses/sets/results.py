"""Gather the shards of set tests into the result tables."""

import numpy as np
import pandas as pd

from rlskat.analyses.sets.shard import Settings
from rlskat.core.multiple import inflation
from rlskat.io.results import Tables
from rlskat.io.store import Store
from rlskat.messages import log
from rlskat.methods.sets.battery import TESTS
from rlskat.study.phenotypes import Study
from rlskat.study.set_reader import SetIndex
from rlskat.study.shards import Shards
from rlskat.study.significance import (
    METHODS,
    ROBUST,
    WITHIN,
    count_hits,
    warn_of_doubts,
    warn_of_untested,
    with_fdr,
)

_COLUMNS = (
    "phenotype set mask max_maf test n snps statistic p neg_log10_p p_skat neg_log10_p_skat fdr "
    "neg_log10_fdr method effect se top_snp p_top_snp neg_log10_p_top_snp status note chromosome "
    f"start end {ROBUST} {WITHIN} mac odds_ratio odds_ratio_low odds_ratio_high"
)


def aggregate(study: Study, index: Store, shards: Shards, settings: Settings, out: Tables) -> None:
    """Each test is one family for the FDR."""
    phenotypes, sets = study.phenotypes, SetIndex(index, study.cohort)
    table, tests = sets.table, [test for test in TESTS if test in settings.tests]
    expected = len(phenotypes.choose(settings.phenotypes, "sets")) * len(table) * len(tests)
    rows = shards.gather(["phenotype", "set", "test"], expected)
    families = [with_fdr(rows[rows["test"] == test]) for test in tests]
    summary = [count_hits(family, METHODS) for family in families]
    rows = pd.concat(families).sort_values(["phenotype", "set"], kind="stable", ignore_index=True)
    warn_of_untested(rows, "set")
    _warn_of_inflation(families[0])

    names = study.cohort.snps(["snp"])["snp"].array.take(index.array("rows"))
    rows["top_snp"] = names.take(rows["top_snp"].fillna(-1).to_numpy(dtype=int), allow_fill=True)
    rows = sets.label(rows).assign(phenotype=phenotypes.label(rows["phenotype"]))
    warn_of_doubts(rows, "set")
    if len(few := rows.loc[rows["note"] == "few_cases", "phenotype"]):
        log.warning(
            f"{len(few):,} set tests of binary traits, such as '{few.iloc[0]}', rest on few "
            "cases or carriers, and are marked few_cases. There p_skat and p_top_snp can be far "
            "too small; p and p_robust allow for it."
        )
    counts = pd.concat(summary, keys=tests, names=["test"]).reset_index(level=0)
    out.write(results=rows[_COLUMNS.split()], summary=counts)


def _warn_of_inflation(family: pd.DataFrame) -> None:
    """By chance alone λ_GC has a standard error of 2.33/√(sets)."""
    sets, excess = family.dropna(subset="p")["set"].nunique(), inflation(family["p"].to_numpy()) - 1
    if sets >= 20 and excess > max(0.2, 8 / np.sqrt(sets)):
        log.warning(
            "Most set tests have a smaller p-value than chance would give. Relatives, ancestry or "
            "a polygenic trait do that, and then many hits are false. lmm_sets allows for it."
        )
