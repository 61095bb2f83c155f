"""Test a shard of sets against the phenotypes, and gather the shards."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.arrays import blocks
from rlskat.core.multiple import inflation
from rlskat.io.results import write_table
from rlskat.io.store import Store
from rlskat.messages import Progress, log
from rlskat.sets.battery import TESTS, Traits, test_sets
from rlskat.sets.null import fit_nulls
from rlskat.stages.cohort import Cohort
from rlskat.stages.phenotypes import Phenotypes
from rlskat.stages.set_index import LABELS
from rlskat.stages.set_reader import SetIndex
from rlskat.stages.shards import gather, write_shard
from rlskat.stages.significance import BOTH_METHODS, HIDDEN, count_hits, warn_of_untested, with_fdr

#: Doubles of phenotypes held at once, and scores in one batch of sets.
_PHENOTYPES, _SCORES = 1 << 24, 1 << 20
_COLUMNS = (
    "phenotype set mask max_maf test n snps statistic p neg_log10_p p_skat neg_log10_p_skat fdr "
    "neg_log10_fdr method effect se top_snp p_top_snp neg_log10_p_top_snp status note chromosome "
    "start end"
)


def test_shard(
    cohort_path: str,
    phenotypes_path: str,
    index_path: str,
    settings: dict[str, Any],
    *,
    index: int,
    count: int,
    out: str,
) -> None:
    cohort, phenotypes = Cohort(cohort_path), Phenotypes(phenotypes_path)
    sets, n = SetIndex(index_path, cohort), len(cohort.rows)
    chosen = phenotypes.choose(settings["phenotypes"], "sets")
    chosen = chosen[np.argsort(phenotypes.store.array("pattern", chosen), kind="stable")]
    m = sets.sizes.astype(float)
    rank = np.minimum(m, n)
    mine = sets.shard(
        n * m * (100 + rank) + 10 * rank**3 + len(chosen) * (1e5 + 4e4 * rank), index, count
    )
    maf_sums = sets.store.frame("table", ["maf_sum"])["maf_sum"].fillna(0).to_numpy()
    covariates = np.hstack([cohort.covariates, sets.conditioning()])
    advance = Progress(f"Sets shard {index + 1} of {count}, tests", len(mine) * len(chosen))

    frames = []
    for part in blocks(len(chosen), _PHENOTYPES / n):
        which = chosen[part]
        values = phenotypes.values(which)
        nulls = fit_nulls(values, covariates, phenotypes.store.array("binary", which))
        traits = Traits(*nulls, np.sum(~np.isnan(values), axis=1))
        traits.status[phenotypes.store.array("wordy", which)] = "not_numeric"
        work = np.cumsum((sets.sizes[mine] + 10) * (len(which) + 20)) // _SCORES
        for batch in np.split(mine, np.flatnonzero(np.diff(work)) + 1):
            rows = test_sets(sets.columns(batch), maf_sums[batch], traits, settings["tests"])
            rows["phenotype"], rows["set"] = which[rows["phenotype"]], batch[rows["set"]]
            frames.append(rows.assign(top_snp=rows["top_snp"] + sets.starts[rows["set"]]))
            advance(len(batch) * len(which))
    write_shard(out, rows=pd.concat(frames, ignore_index=True))


def aggregate(
    cohort_path: str,
    phenotypes_path: str,
    index_path: str,
    shards: Sequence[str],
    settings: dict[str, Any],
    out: dict[str, str],
) -> None:
    """``out`` has the paths ``results`` and ``summary``. Each test is one family for the FDR."""
    phenotypes, index = Phenotypes(phenotypes_path), Store(index_path)
    table, tests = index.frame("table"), [test for test in TESTS if test in settings["tests"]]
    expected = len(phenotypes.choose(settings["phenotypes"], "sets")) * len(table) * len(tests)
    rows = gather(shards, ["phenotype", "set", "test"], expected)
    families = [with_fdr(rows[rows["test"] == test]) for test in tests]
    summary = [count_hits(family, BOTH_METHODS) for family in families]
    rows = pd.concat(families).sort_values(["phenotype", "set"], kind="stable", ignore_index=True)
    warn_of_untested(rows, "set")
    _warn_of_inflation(families[0])

    names = Cohort(cohort_path).snps(["snp"])["snp"].array.take(index.array("rows"))
    rows["top_snp"] = names.take(rows["top_snp"].fillna(-1).to_numpy(dtype=int), allow_fill=True)
    rows = with_set_labels(rows, table, phenotypes)
    if len(few := rows.loc[rows["note"] == "few_cases", "phenotype"]):
        log.warning(
            f"{len(few):,} set tests of binary traits, such as '{few.iloc[0]}', rest on few "
            "cases or few carriers, and are marked few_cases. The asymptotic p-value fails there, "
            "and can be far too small."
        )
    if len(odd := rows.loc[rows["note"].isin(["non_normal", "ties"]), "phenotype"].unique()):
        log.warning(
            f"{len(odd):,} phenotypes of the set tests, such as '{odd[0]}', are far from normal or "
            "heavily tied. Rare variants in an outlier then give false hits: consider "
            "phenotypes.transform rank_normal."
        )
    write_table(rows[_COLUMNS.split()], out["results"], HIDDEN)
    write_table(pd.concat(summary, keys=tests, names=["test"]).reset_index(level=0), out["summary"])


def _warn_of_inflation(family: pd.DataFrame) -> None:
    """By chance alone λ_GC has a standard error of 2.33/√(sets)."""
    sets, excess = family.dropna(subset="p")["set"].nunique(), inflation(family["p"].to_numpy()) - 1
    if sets >= 20 and excess > max(0.2, 8 / np.sqrt(sets)):
        log.warning(
            "Most set tests have a smaller p-value than chance would give. Relatives, ancestry or "
            "a polygenic trait do that, and then many hits are false. Check them with lmm_sets."
        )


def with_set_labels(
    rows: pd.DataFrame, table: pd.DataFrame, phenotypes: Phenotypes
) -> pd.DataFrame:
    """Replace the numbers of phenotypes and sets by their names, and add each set's place."""
    described = table.rename(columns={"used": "snps"})[
        [*LABELS, "snps", "chromosome", "start", "end"]
    ]
    rows = rows.rename(columns={"set": "number"}).join(described, "number")
    return rows.assign(phenotype=phenotypes.label(rows["phenotype"]))
