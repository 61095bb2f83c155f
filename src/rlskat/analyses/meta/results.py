"""Gather the shards of the meta-analysis into the result tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rlskat.analyses.meta.shard import Settings, versions_of
from rlskat.core.frames import TEXT
from rlskat.io.stores.cohort_scores import ScoreFile
from rlskat.io.stores.store import Store
from rlskat.messages import log
from rlskat.study.results.set_tables import SET_COLUMNS, Layout, write_set_tables
from rlskat.study.results.shards import Shards
from rlskat.study.results.streamed import Output


def aggregate(plan: Store, shards: Shards, settings: Settings, out: Output) -> None:
    """Write the tables of tests, of the cohorts, and of the variants that do not match."""
    names, sets = pd.array(list(plan.meta["files"]), dtype=TEXT), plan.frame("sets")["set"].array
    versions = pd.DataFrame(versions_of(plan, settings), columns=["mask", "max_maf"])
    own = [f"{name}_in_{cohort}" for cohort in plan.meta["cohorts"] for name in ("effect", "se")]
    own = ["p_heterogeneity", "neg_log10_p_heterogeneity", *own]
    # Every row has these of its set's burden, which the forest plot shows whatever test is best.
    carried = {name: f"burden_{name}" for name in own}

    def label(rows: pd.DataFrame) -> pd.DataFrame:
        gene, version = np.divmod(rows["set"].to_numpy(), len(versions))
        rows = rows.assign(number=rows["set"], set=sets.take(gene), sets=len(sets), version=version)
        rows = rows.join(versions.astype({"mask": TEXT}), "version")
        rows = rows.join(rows[own].rename(columns=carried))
        rows.loc[rows["test"] != "burden", own] = np.nan
        return rows.assign(phenotype=names.take(rows["phenotype"]))

    layout = Layout(np.arange(len(names)), len(sets), len(versions), settings.tests)
    columns = " ".join([SET_COLUMNS, "cohorts", *own])
    kept = ["sets", "cohorts", "weight", "effect_all", "se_all", *carried.values()]
    write_set_tables(shards, layout, label, out, columns, kept)[0].warn("meta-analysis")
    if unweighted := sum(store.meta["unweighted"] for store in shards.stores):
        log.warning(
            f"sets.weights: {unweighted:,} SNPs of the sets have no weight and are left out."
        )
    cohorts = _cohorts(plan, shards)
    out.tables.write(cohorts=cohorts, mismatches=_mismatches(shards))
    worst = cohorts.loc[cohorts["mismatched"].idxmax()]
    if worst["mismatched"]:
        log.warning(
            f"meta.cohorts: {worst['mismatched']:,} of the {worst['variants']:,} variants of "
            f"{worst['cohort']} have other alleles than an earlier cohort has at their place, or "
            "the opposite frequency. They are tested as variants of their own. meta/mismatches.tsv "
            "lists those of all cohorts; if many are on the other strand, flip them and write the "
            "scores again."
        )


def _mismatches(shards: Shards) -> Iterator[pd.DataFrame]:
    for store in shards.stores:
        yield from (store.frame(f"mismatches{j}") for j in range(store.meta["mismatches"]))


def _cohorts(plan: Store, shards: Shards) -> pd.DataFrame:
    counts, rows = np.sum([store.array("counts") for store in shards.stores], axis=0), []
    for own, (phenotype, paths) in zip(counts, plan.meta["files"].items(), strict=True):
        for cohort, path in paths.items():
            header = (file := ScoreFile(path)).header
            numbers = own[plan.meta["cohorts"].index(cohort)]
            model = header.background, header.transform, ", ".join(header.covariates) or None
            rows.append(
                (
                    phenotype,
                    cohort,
                    header.n,
                    header.cases,
                    header.sd,
                    len(file.sets()),
                    *numbers,
                    *model,
                )
            )
    columns = "phenotype cohort n cases sd sets variants shared turned mismatched background"
    table = pd.DataFrame(rows, columns=[*columns.split(), "transform", "covariates"])
    return table.astype({"cases": "Int64", "sd": float})
