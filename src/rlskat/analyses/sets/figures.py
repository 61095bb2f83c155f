"""Figures of the set tests."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from rlskat.errors import counted
from rlskat.plots.forest import PANELS, forest_plots
from rlskat.plots.interaction import forest_of
from rlskat.plots.labels import literal
from rlskat.plots.pvalues import shown_names
from rlskat.plots.sets import TESTS, described, set_plots
from rlskat.plots.style import (
    BLUE,
    GREY,
    LOG_P,
    ORANGE,
    Figures,
    figure,
    finite,
    say_if_empty,
)
from rlskat.study.results.combined import combined_rows, passing
from rlskat.study.results.view import View

_SIGNS = (("Minor allele raises the trait", ORANGE, "^"), ("Lowers it", BLUE, "v"))
_PANELS = 4


def draw(view: View, variants: pd.DataFrame, out: Figures) -> None:
    set_plots(view.rows, view.curves, out, combined_rows(view))
    variants_plot(out["variants"], variants)


def variants_plot(paths: Sequence[Any], variants: pd.DataFrame) -> None:
    """For each of the first sets, draw its p-value without each of its variants in turn."""
    sets = list(islice(variants.groupby(["phenotype", "set"], sort=False), _PANELS))
    count = max(len(sets), 1)
    with figure(paths, 9, 0.5 + 2.4 * count, count, across=1) as panels:
        if say_if_empty(panels[0], len(sets), "No set passes the FDR"):
            panels[0].set_axis_off()
        for axes, (_, rows) in zip(panels, sets, strict=False):
            _stems(axes, rows.reset_index(drop=True))
        if sets:
            marks = [Line2D([], [], color=c, marker=m, linestyle="") for _, c, m in _SIGNS]
            panels[0].figure.legend(
                marks, [one[0] for one in _SIGNS], loc="outside upper right", ncols=2
            )


def _stems(axes: Any, rows: pd.DataFrame) -> None:
    first, shown = rows.iloc[0], rows.dropna(subset="neg_log10_p_without")
    whole, *without = finite(np.r_[first["neg_log10_p_set"], shown["neg_log10_p_without"]])
    shown = shown.assign(x=shown.index + 1, y=without)
    axes.axhline(whole, color="black", linestyle="--", linewidth=1)
    axes.vlines(shown["x"], whole, shown["y"], GREY, linewidth=0.8)
    for chosen, (_, color, marker) in zip(
        (shown["effect"] > 0, shown["effect"] <= 0), _SIGNS, strict=True
    ):
        axes.scatter(shown["x"][chosen], shown["y"][chosen], 28, color, marker, zorder=3)
    for _, row in shown.nsmallest(1, "y").iterrows():
        left = row["x"] > len(rows) / 2
        text = f"{literal(row['snp'])}, {counted(round(row['mac']), 'allele')}"
        offset = {"xytext": (5 if left else -5, -6), "textcoords": "offset points", "va": "top"}
        axes.annotate(
            text, (row["x"], row["y"]), ha="right" if left else "left", fontsize=8, **offset
        )
    title = (
        f"{first['set']} for {shown_names(rows).iloc[0]}: {TESTS[first['test']]}{described(first)}"
    )
    axes.set_title(literal(title), loc="left")
    top = max([whole, *without])
    axes.set(xlabel="Variants, in order of position", ylabel=f"{LOG_P} without it")
    axes.set(
        xlim=(0.3, len(rows) + 0.7),
        ylim=(min(-0.06 * top, min([top, *without]) - 0.18 * top), 1.12 * top),
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def draw_interaction(view: View, strongest: pd.DataFrame, name: str, out: Figures) -> None:
    """Draw the QQ plot of the interactions with the covariate ``name``, and the hits' effects."""
    set_plots(view.rows, view.curves, {"qq": out["interaction_qq"]})
    hits = passing(strongest)[:PANELS].rename(columns=lambda c: c.removeprefix("burden_"))
    forests = [
        forest_of(
            hit, f"{hit['set']} for {trait}{described(hit)}", name, hit["binary"], burden=True
        )
        for (_, hit), trait in zip(hits.iterrows(), shown_names(hits), strict=True)
    ]
    forest_plots(out["interaction"], forests, "No interaction passes the FDR")
