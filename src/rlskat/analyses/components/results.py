"""Gather the shards of variance-component fits into the result tables."""

from itertools import chain

import numpy as np
import pandas as pd

from rlskat.analyses.components.shard import ESTIMATES, ONCE
from rlskat.analyses.components.terms import RESIDUAL, Term
from rlskat.core.frames import TEXT
from rlskat.errors import counted, some
from rlskat.io.stores.store import Store
from rlskat.messages import log
from rlskat.study.phenotypes.stored import Phenotypes
from rlskat.study.results.shards import Shards
from rlskat.study.results.significance import ROBUST, Flagged
from rlskat.study.results.streamed import Output, StreamedTable

_COLUMNS = (
    "phenotype kernel n variance share share_se p fdr status variance_se neg_log10_p neg_log10_fdr "
    f"{ROBUST} note log_likelihood"
)


def aggregate(phenotypes: Phenotypes, plan: Store, shards: Shards, out: Output) -> None:
    terms = [Term(*term) for term in plan.meta["terms"]]
    untested = [RESIDUAL, *plan.meta["sums"]]
    names, alike = [*(term.name for term in terms), *untested], list[str]()
    beside = [term.name for term in terms if term.level and Term(term.base) in terms]

    def named(rows: pd.DataFrame) -> pd.DataFrame:
        kernels = pd.array(names, dtype=TEXT).take(rows["kernel"])
        return rows.assign(phenotype=phenotypes.label(rows["phenotype"]), kernel=kernels)

    def finished(rows: pd.DataFrame) -> pd.DataFrame:
        rows = named(phenotypes.without_binary_ties(rows))
        confounded = (rows["status"] == "confounded") & ~rows["kernel"].isin(untested[1:])
        bound = rows["kernel"].isin(beside) & (rows["variance"] == 0)
        tests.flagged.add(
            rows,
            once=rows["note"] == ONCE,
            confounded=confounded,
            bound=bound,
            raised=rows["note"] == "biased_upwards",
        )
        alike.extend(name for name in rows["kernel"][confounded].unique() if name not in alike)
        return rows.assign(counted=~rows["kernel"].isin(untested))

    with out.scratch() as scratch:
        chosen = np.sort(plan.array("phenotype"))
        chunks = shards.chunks(["phenotype", "kernel"], chosen, len(names), scratch)
        tests = StreamedTable(chunks, ["p_robust", "p"], scratch)
        tests.write(map(finished, tests.with_fdr(within=False)), _COLUMNS, out, together=True)
    tests.warn("components")
    _warn(tests.flagged, alike)
    out.tables.write(summary=tests.counts({"robust": "p_robust", "score": "p"}))

    def within(rows: pd.DataFrame) -> pd.DataFrame:
        groups = pd.array(plan.meta["groups"], dtype=TEXT).take(rows["group"])
        return named(rows).assign(group=groups)[["phenotype", "group", "kernel", "n", *ESTIMATES]]

    each = (rows for _, rows in shards.by_phenotype("groups"))
    out.tables.write(groups=map(within, chain([shards.stores[0].frame("groups")[:0]], each)))

    def fixed(rows: pd.DataFrame) -> pd.DataFrame:
        names = pd.array(plan.meta["fixed"], dtype=TEXT).take(rows["term"])
        rows = rows.assign(phenotype=phenotypes.label(rows["phenotype"]), term=names)
        return rows[["phenotype", "term", "effect", "se"]]

    pieces = chain([shards.stores[0].frame("fixed")[:0]], shards.in_order("fixed", 4096))
    out.tables.write(fixed_effects=map(fixed, pieces))


def _warn(flagged: Flagged, alike: list[str]) -> None:
    if count := flagged.phenotypes["confounded"]:
        log.warning(
            f"The kernels {some(alike, 30)} cannot be told apart on the samples of "
            f"{counted(count, 'phenotype')} ({flagged.some('confounded')}): one is a combination "
            "of the others. They have no estimate until one is taken out of components.kernels."
        )
    if flagged.phenotypes["once"]:
        log.warning(
            f"Each individual has one record of {flagged.some('once')}, so its own effect cannot "
            "be told from the residual, and is left out. There is no repeatability."
        )
    if count := flagged.phenotypes["raised"]:
        log.warning(
            f"There are too few samples for the strata of {counted(count, 'phenotype')} "
            f"({flagged.some('raised')}). No share can be below 0, so their errors push the total "
            "up, by 0.05 or more. It is marked biased_upwards. Use fewer strata in kernel.by_maf "
            "and kernel.by_ld, or one kernel."
        )
    # The shared kernel is the groups' covariance, which can then be no more than their variance.
    if flagged.rows["bound"]:
        log.warning(
            f"The kernel of one group is 0 for {flagged.some('bound')}. That group's genetic "
            "variance is then held up to the shared kernel's, and may be too high. For each "
            "group's own h2, fit the groups' kernels without the shared one."
        )
