"""The plot of each test's power against the true h²."""

import pandas as pd

from rlskat.plots.style import GREY, Figures, figure, legend, look_of


def draw(results: pd.DataFrame, level: float, out: Figures) -> None:
    names = {
        "robust": "Robust",
        "exact": "Exact (RL-SKAT)",
        "skat": "Classic SKAT",
        "lrt": "Likelihood ratio",
    }
    with figure(out["power"], 6, 4.2) as (axes,):
        for (method, label), line in zip(names.items(), ("-", "-", "-", "--"), strict=True):
            rows = results[results["method"] == method].sort_values("h2")
            hollow = {"markerfacecolor": "none", "markersize": 9} if method == "lrt" else {}
            look = look_of(label) | hollow | {"zorder": 3 if method == "robust" else 2}
            axes.plot(rows["h2"], rows["power"], linestyle=line, label=label, **look)
        axes.axhline(level, color=GREY, linewidth=0.7, zorder=0)
        axes.set(xlabel="True h²", ylabel=f"Power at p < {level:g}", ylim=(-0.04, 1.04))
        legend(axes)
