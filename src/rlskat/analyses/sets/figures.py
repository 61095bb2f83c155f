"""Figures of the set tests."""

import pandas as pd

from rlskat.plots.pvalues import histograms, labelled, manhattan, qq_plot
from rlskat.plots.style import Figures

_TESTS = {"skat": "SKAT", "burden": "burden", "skato": "SKAT-O", "omnibus": "omnibus"}


def draw(results: pd.DataFrame, out: Figures) -> None:
    """The QQ plot shows every test; the other figures show the first that was asked for."""
    tests = dict(list(results.groupby("test", sort=False)))
    name, first = next(iter(tests.items()))
    exact = "Exact" if (first["method"] == "exact").any() else "Asymptotic"
    pair = {f"{exact} {_TESTS[name]}": first["neg_log10_p"].to_numpy()}
    if exact == "Exact":
        pair[f"Classic {_TESTS[name]}"] = first["neg_log10_p_skat"].to_numpy()
    every = {_TESTS[test]: rows["neg_log10_p"].to_numpy() for test, rows in tests.items()}
    qq_plot(out["qq"], every if len(every) > 1 else pair)
    histograms(out["histograms"], pair)
    manhattan(out["manhattan"], labelled(first, "set"), "label", f"Sets, by {_TESTS[name]}")
