"""The figures of any table of set tests."""

from collections.abc import Callable, Mapping

import pandas as pd

from rlskat.core.distributions.multiple_testing import Curve
from rlskat.plots.pvalues import histograms, labelled, manhattan, qq_plot
from rlskat.plots.style import Figures

TESTS = {"skat": "SKAT", "burden": "burden", "skato": "SKAT-O", "omnibus": "omnibus"}
#: Gives the curve of each labelled p-value column, for one test.
Curves = Callable[[Mapping[str, str], str], dict[str, Curve]]


def set_plots(
    rows: pd.DataFrame,
    curves: Curves,
    out: Figures,
    combined: tuple[pd.DataFrame, int] | None = None,
) -> None:
    """Draw the QQ plot of all set tests, and any histograms of one.

    That one is the first of SKAT, burden, SKAT-O and omnibus that was run. ``combined`` has the
    rows for a Manhattan plot, one for each set, and the number of tests in each.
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
    if combined is not None:
        sets, each = combined
        title = f"each over its {each} tests" if each > 1 else f"by {TESTS[name]}"
        manhattan(out["manhattan"], labelled(sets, "set"), f"Sets, {title}")


def allele_of(row: pd.Series) -> str:
    """The allele whose effect a burden's is, once multiplied by the row's mean ``weight``."""
    return "of a minor allele" + " of mean weight" * bool(row["weight"] != 1)


def described(row: pd.Series) -> str:
    """A row's mask and MAF limit, if it has them, as the end of a title."""
    mask = f", {row['mask']}" if isinstance(row["mask"], str) else ""
    return mask + (f", MAF up to {row['max_maf']:g}" if row["max_maf"] < 0.5 else "")
