"""Gather the heritability shards into the result tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rlskat.analyses.heritability.plan import EVERY
from rlskat.core.distributions.multiple_testing import (
    ALPHA,
    cauchy_log_p,
    flag_inflated_p,
    log_p_of,
    p_columns,
)
from rlskat.core.frames import TEXT
from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.messages import log
from rlskat.study.phenotypes.stored import Phenotypes
from rlskat.study.results.shards import Shards
from rlskat.study.results.significance import METHODS, ROBUST, WITHIN, Flagged
from rlskat.study.results.streamed import Output, StreamedTable

#: How many times separate kernels may count the same variance before that is worth a warning.
_OVERLAP = 1.2
_KEYS = ["phenotype", "kernel"]
_COLUMNS = (
    "phenotype kernel n k q statistic p neg_log10_p p_skat neg_log10_p_skat fdr neg_log10_fdr "
    "h2 h2_low h2_high status note p_permutation permutations chromosome position "
    f"{ROBUST} {WITHIN} lrt p_lrt neg_log10_p_lrt h2_se h2_liability h2_liability_se "
    "neg_log10_p_error h2_error"
)


def aggregate(
    phenotypes: Phenotypes, plan: Store, shards: Shards, permuted: Shards, out: Output
) -> None:
    kernels, each = plan.meta["kernels"], plan.meta["tests"] // len(phenotypes)
    names = pd.array([*kernels, "combined"], dtype=TEXT)
    places = plan.frame("places") if plan.meta["places"] else None
    checked = permuted.read() if permuted.stores else None

    def prepared(rows: pd.DataFrame) -> pd.DataFrame:
        if checked is not None:
            rows = rows.merge(checked, "left", _KEYS).astype({"permutations": "Int64"})
        rows = rows.assign(family="")
        if each == 1:
            return rows
        combined = _combine(rows, len(kernels)).assign(family="combined")
        return pd.concat([rows, combined]).sort_values(_KEYS, ignore_index=True)

    def finished(rows: pd.DataFrame) -> pd.DataFrame:
        rows = phenotypes.without_binary_ties(rows)
        rows = rows if places is None else rows.join(places, "phenotype")
        own, kernel = rows["family"] == "", rows["kernel"].to_numpy().clip(-1)
        if each > 1:
            rows.loc[~own, WITHIN.split()] = np.nan
        rows["phenotype"] = phenotypes.label(rows["phenotype"])
        rows["kernel"] = names.take(kernel, allow_fill=True)
        tests.flagged.add(rows, **_doubts(rows, tests.rows))
        return rows.assign(counted=own)

    methods = METHODS | {"lrt": "p_lrt"}
    with out.scratch() as scratch:
        chunks = shards.chunks(_KEYS, np.arange(len(phenotypes)), each, scratch)
        tests = StreamedTable(lambda: map(prepared, chunks()), methods.values(), scratch, "family")
        tests.write(map(finished, tests.with_fdr(within=each > 1)), _COLUMNS, out)
    tests.warn("heritability")
    _warn(tests.flagged)
    summary = [tests.counts(methods)]
    if each > 1:
        summary.append(tests.counts({f"{k}_combined": p for k, p in METHODS.items()}, "combined"))
    out.tables.write(summary=summary)


def describe_kernels(prepared: Sequence[Store], out: Tables) -> None:
    """Write the table of kernels, with a row of diagnostics for each."""
    described = pd.DataFrame([store.meta["summary"] for store in prepared])
    out.write(kernels=described.astype(dict.fromkeys(("snps", "k", "q"), "Int64")))


def warn_of_overlap(plan: Store, prepared: Sequence[Store]) -> None:
    """Warn if kernels that are fitted separately count much of the same variance.

    Fitted alone, kernel i picks up Σⱼ βᵢⱼh²ⱼ, where βᵢⱼ is the slope of kernel j on kernel i.
    """
    sketches = np.array([store.array("sketch").ravel() for store in prepared if "sketch" in store])
    if len(sketches) < 2 or np.any(plan.array("kernel") != EVERY):
        return
    products = sketches @ sketches.T
    counted = products.sum(axis=1) / np.diagonal(products)
    if counted.mean() > _OVERLAP:
        log.warning(
            f"Each of the {len(sketches)} kernels stands in for the others, as in relatives or in "
            f"overlapping SNPs, so their h2 count the same variance about {counted.mean():.2g} "
            "times. Do not read them as shares, or a p-value as that kernel's own. The analysis "
            "named components fits them together."
        )


def _combine(rows: pd.DataFrame, kernels: int) -> pd.DataFrame:
    """A row per phenotype with the Cauchy combination of its p-values over the kernels."""
    first = rows.iloc[::kernels]
    combined = first[["phenotype", "n", "status", "note"]].assign(kernel=kernels)
    for name in METHODS.values():
        log_p = cauchy_log_p(log_p_of(rows, name).reshape(-1, kernels))
        combined = combined.assign(**p_columns(log_p, name))
    combined.loc[combined["p"].notna(), "status"] = "ok"
    shapes = combined["note"].where(combined["note"].isin(["non_normal", "ties"])).to_numpy()
    notes = flag_inflated_p(shapes, log_p_of(combined), log_p_of(combined, "p_robust"))
    return combined.assign(note=pd.array(notes, dtype=TEXT))


def _doubts(rows: pd.DataFrame, total: int) -> dict[str, pd.Series]:
    """Masks of the doubtful result rows that `_warn` reports, by kind of doubt."""
    missed = (rows["note"] == "weak_score") & (rows["fdr_robust"] >= ALPHA)
    found = {"weak": missed & (rows["p_lrt"] < ALPHA / total)}
    if "permutations" in rows:
        floor = 1.5 / (rows["permutations"].to_numpy(dtype=float, na_value=np.nan) + 1)
        found["permuted"] = rows["p_permutation"] > 10 * np.maximum(rows["p_robust"], floor)
    if "h2_error" in rows:
        found["rough"] = rows["h2_error"] > 0.5 * rows["h2_se"] + 1e-4
        found["rough"] |= rows["neg_log10_p_error"] > 0.03 * np.maximum(rows["neg_log10_p"], 1)
    return found


def _warn(flagged: Flagged) -> None:
    if count := flagged.rows["permuted"]:
        log.warning(
            f"Permutation gives {count:,} of the top hits a p-value over ten times p_robust, such "
            f"as {flagged.some('permuted')}. Trust the larger."
        )
    if count := flagged.phenotypes["weak"]:
        log.warning(
            f"p_robust misses {count:,} phenotypes, such as {flagged.some('weak')}, that "
            "pass Bonferroni by p_lrt. That happens where a few axes of ancestry rule the kernel. "
            "They are marked weak_score. Trust p_lrt only if they are close to normal and no "
            "sample is repeated, or give those axes as covariates."
        )
    if flagged.rows["rough"]:
        log.warning(
            f"For {flagged.some('rough')} the passes ended with a numerical error above half of "
            "h2_se, or 3% of neg_log10_p. See h2_error and neg_log10_p_error, or set kernel.method "
            "to dense."
        )
