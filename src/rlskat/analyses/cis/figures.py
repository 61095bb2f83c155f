"""Figures of cis-heritability."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rlskat.analyses.heritability.figures import h2_plot
from rlskat.core.distributions.multiple_testing import ALPHA
from rlskat.plots import style
from rlskat.plots.pvalues import manhattan, qq_plot, shown_names, total
from rlskat.plots.style import BLUE, GREY, Figures, figure, legend, say_if_empty
from rlskat.study.results.view import View

METHODS = {
    "Combined": "p_combined",
    "Window, robust": "p_robust",
    "Lead variant": "p_top_adjusted",
    "Window, if normal": "p",
}


def draw(view: View, out: Figures) -> None:
    results = view.rows
    qq_plot(out["qq"], view.curves(METHODS))
    reported = results.assign(
        neg_log10_p_robust=results["neg_log10_p_combined"], fdr_robust=results["fdr_combined"]
    )
    named = reported.assign(label=shown_names(results))
    manhattan(out["manhattan"], named, "Each phenotype against its own window")
    h2_plot(out["h2"], reported, "Cis h²")
    if "cis_vs_trans" in out:
        cis_against_trans(out["cis_vs_trans"], results)


def cis_against_trans(paths: Sequence[Any], results: pd.DataFrame) -> None:
    """Plot each phenotype's background (trans) h² against its cis h²."""
    tested = results.dropna(subset=["h2", "h2_background"])
    hit, ends = tested["fdr_combined"] < ALPHA, (-0.02, 1.02)
    with figure(paths, 5.4, 5) as (axes,):
        axes.set(
            xlabel="Cis h²: the window",
            ylabel="Trans h²: the background",
            xlim=ends,
            ylim=ends,
        )
        if say_if_empty(axes, len(tested)):
            return
        axes.plot([0, 1], [1, 0], color=GREY, linewidth=0.8, linestyle=":", label="All variance")
        size = 6 if len(tested) > 2000 else 18
        for chosen, label, color in ((~hit, "Others", "#B0B0B0"), (hit, "Cis FDR < 5%", BLUE)):
            x, y = (tested[name][chosen].to_numpy() for name in ("h2", "h2_background"))
            shown = style.visible(x, y)
            style.dots(
                axes,
                x[shown],
                y[shown],
                size,
                color=color,
                label=f"{label} ({total(tested[chosen]):,})",
            )
        means = np.average(tested[["h2", "h2_background"]], 0, tested["weight"])
        axes.set_title("On average {:.2f} in cis and {:.2f} in trans".format(*means))
        legend(axes)
