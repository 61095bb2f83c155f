"""The figures of any table of set tests."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from rlskat.core.distributions.multiple_testing import Curve, any_signal_log_p, log_p_of, p_columns
from rlskat.plots.pvalues import histograms, labelled, manhattan, qq_plot
from rlskat.plots.style import Figures

TESTS = {"skat": "SKAT", "burden": "burden", "skato": "SKAT-O", "omnibus": "omnibus"}
#: Gives the curve of each labelled p-value column, for one test.
Curves = Callable[[Mapping[str, str], str], dict[str, Curve]]


def set_plots(rows: pd.DataFrame, curves: Curves, out: Figures) -> None:
    """Draw the QQ plot of all set tests, and any histograms and Manhattan plot of one.

    That one is the first of SKAT, burden, SKAT-O and omnibus that was run. The Manhattan plot has
    each set's combined p-value instead, unless ``rows`` are only a sample of the table.
    """
    tests = [name for name in TESTS if name in set(rows["test"])]
    name, first = tests[0], rows[rows["test"] == tests[0]]
    methods = {"Robust": "p_robust", "Exact": "p", "Classic": "p_skat"}
    if first["p"].equals(first["p_robust"]) or first["p"].equals(first["p_skat"]):
        del methods["Exact"]
    kinds = curves({f"{method} {TESTS[name]}": p for method, p in methods.items()}, name)
    every = {f"Robust {TESTS[t]}": curves({"": "p_robust"}, t)[""] for t in tests}
    qq_plot(out["qq"], every if len(every) > 1 else kinds)
    if "histograms" in out:
        histograms(out["histograms"], kinds)
    if "manhattan" in out:
        each, title = len(rows[["mask", "max_maf", "test"]].drop_duplicates()), f"by {TESTS[name]}"
        if each > 1 and (rows["weight"] == 1).all():
            first, title = _combined(rows, each), f"each over its {each} tests"
        manhattan(out["manhattan"], labelled(first, "set"), f"Sets, {title}")


def _combined(rows: pd.DataFrame, each: int) -> pd.DataFrame:
    """A row for each run of ``each`` tests of one set: its widest, with the combined p_robust."""
    log_p = log_p_of(rows, "p_robust").reshape(-1, each)
    widest = rows["snps"].to_numpy().reshape(-1, each).argmax(axis=1)
    chosen = rows.iloc[each * np.arange(len(widest)) + widest]
    return chosen.assign(**p_columns(any_signal_log_p(log_p), "p_robust"))


def allele_of(row: pd.Series) -> str:
    """The allele whose effect a burden's is, once multiplied by the row's mean ``weight``."""
    return "of a minor allele" + " of mean weight" * bool(row["weight"] != 1)


def described(row: pd.Series) -> str:
    """A row's mask and MAF limit, if it has them, as the end of a title."""
    mask = f", {row['mask']}" if isinstance(row["mask"], str) else ""
    return mask + (f", MAF up to {row['max_maf']:g}" if row["max_maf"] < 0.5 else "")
