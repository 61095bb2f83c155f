"""Figures of the set tests."""

import pandas as pd

from rlskat.plots.pvalues import depths_of, histograms, labelled, manhattan, qq_plot
from rlskat.plots.style import Figures

_TESTS = {"skat": "SKAT", "burden": "burden", "skato": "SKAT-O", "omnibus": "omnibus"}


def draw(results: pd.DataFrame, out: Figures) -> None:
    """The QQ plot shows every test; the other figures show the first that was asked for."""
    tests = dict(list(results.groupby("test", sort=False)))
    name, first = next(iter(tests.items()))
    methods = {"Robust": "p_robust", "Exact": "p", "Classic": "p_skat"}
    if first["p"].equals(first["p_robust"]) or first["p"].equals(first["p_skat"]):
        del methods["Exact"]
    kinds = depths_of(first, {f"{method} {_TESTS[name]}": p for method, p in methods.items()})
    every = {
        f"Robust {_TESTS[t]}": rows["neg_log10_p_robust"].to_numpy() for t, rows in tests.items()
    }
    qq_plot(out["qq"], every if len(every) > 1 else kinds)
    histograms(out["histograms"], kinds)
    manhattan(out["manhattan"], labelled(first, "set"), "label", f"Sets, by {_TESTS[name]}")
