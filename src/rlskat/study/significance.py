"""What aggregation does alike for every analysis: FDR, counts of hits, and warnings."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rlskat.core.multiple import LN10, log_fdr, p_columns
from rlskat.messages import log

ALPHA = 0.05
BOTH_METHODS = {"exact": "p", "skat": "p_skat"}


def log_p_of(rows: pd.DataFrame, name: str = "p") -> np.ndarray:
    return -LN10 * rows[f"neg_log10_{name}"].to_numpy(dtype=float)


def with_fdr(rows: pd.DataFrame) -> pd.DataFrame:
    """``rows`` are one family of tests."""
    return rows.assign(**p_columns(log_fdr(log_p_of(rows)), "fdr"))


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
