"""What aggregation does alike for every analysis: FDR, counts of hits, and warnings."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rlskat.core.arrays import groups
from rlskat.core.multiple import LN10, log_fdr, p_columns
from rlskat.errors import some
from rlskat.messages import log

ALPHA = 0.05
METHODS = {"robust": "p_robust", "exact": "p", "skat": "p_skat"}
#: The last columns of a table of tests.
ROBUST = "p_robust neg_log10_p_robust fdr_robust neg_log10_fdr_robust"
WITHIN = "fdr_within neg_log10_fdr_within"


def log_p_of(rows: pd.DataFrame, name: str = "p") -> np.ndarray:
    return -LN10 * rows[f"neg_log10_{name}"].to_numpy(dtype=float)


def with_fdr(rows: pd.DataFrame, within: bool = True) -> pd.DataFrame:
    """``rows`` are one family of tests, and so are those of each phenotype ``within`` it."""
    robust = log_p_of(rows, "p_robust")
    rates = p_columns(log_fdr(log_p_of(rows)), "fdr") | p_columns(log_fdr(robust), "fdr_robust")
    if within:
        own = np.empty(len(rows))
        for group in groups(pd.factorize(rows["phenotype"])[0]):
            own[group] = log_fdr(robust[group])
        rates |= p_columns(own, "fdr_within")
    return rows.assign(**rates)


def count_hits(rows: pd.DataFrame, methods: Mapping[str, str]) -> pd.DataFrame:
    """A row for each method, given its p-value column: tests, and hits at the 5% level."""
    counts = []
    for method, column in methods.items():
        log_p = log_p_of(rows, column)
        tests = int(np.sum(~np.isnan(log_p)))
        threshold = ALPHA / max(tests, 1)
        hits = [int(np.sum(log_p < np.log(level))) for level in (ALPHA, threshold)]
        counts.append(
            (method, tests, hits[0], threshold, hits[1], np.sum(log_fdr(log_p) < np.log(ALPHA)))
        )
    names = ["method", "tests", "nominal", "bonferroni_threshold", "bonferroni", "fdr"]
    return pd.DataFrame(counts, columns=names)


def warn_of_untested(rows: pd.DataFrame, analysis: str) -> None:
    reasons = rows["status"][rows["status"] != "ok"].value_counts()
    if len(reasons):
        listed = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
        log.warning(
            f"{reasons.sum():,} of {len(rows):,} {analysis} tests have no p-value ({listed}). "
            "See the status column."
        )


def warn_of_doubts(rows: pd.DataFrame, analysis: str, more: str = "") -> None:
    """``rows`` name their phenotypes. ``more`` is a sentence that only this analysis needs."""
    hits = rows[rows["fdr"] < ALPHA]
    lost = hits["phenotype"][(hits["note"] == "p_too_small") & (hits["fdr_robust"] >= ALPHA)]
    if len(lost):
        log.warning(
            f"{len(lost):,} of the {len(hits):,} {analysis} tests that pass the FDR by p do not by "
            f"p_robust, which is over ten times larger, such as for {some(lost.unique())}. They "
            "may rest on a few carriers or outliers, or on unequal variances. They are marked "
            f"p_too_small; report p_robust.{more}"
        )
