"""Figures of pKWmEB: its QTNs over its scan, and the simulation study."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rlskat.plots.pvalues import draw_genome
from rlskat.plots.style import BLUE, GREEN, ORANGE, figure, literal, say_if_empty

_METHODS = {
    "pkwmeb": ("pKWmEB", BLUE, ""),
    "kwmeb": ("KWmEB", ORANGE, ""),
    "kwsbc": ("KWsBC", GREEN, "////"),
    "scan": ("Mixed-model scan", "#D0D0D0", ""),
}


def qtn_manhattan(
    paths: Sequence[Any], traits: Sequence[tuple[str, pd.DataFrame, pd.DataFrame]]
) -> None:
    """A row for each name, scan and QTNs. The LOD scores have their own axis, at the right."""
    rows = max(len(traits), 1)
    with figure(paths, 9, 0.6 + 2.9 * rows, rows, stacked=True) as panels:
        say_if_empty(panels[0], len(traits))
        for axes, (name, scan, qtns) in zip(panels, traits, strict=False):
            points = draw_genome(axes, scan, bonferroni=False)
            axes.set_title(f"{literal(name)}: {len(qtns)} QTNs", loc="left")
            axes.set_ylabel("Scan, " + axes.get_ylabel())
            placed = points.merge(qtns[["snp", "chromosome", "position", "lod"]])
            if placed["lod"].notna().any():
                right = axes.twinx()
                right.vlines(placed["x"], 0, placed["lod"], ORANGE, linewidth=0.8)
                right.scatter(
                    placed["x"],
                    placed["lod"],
                    36,
                    ORANGE,
                    marker="D",
                    edgecolors="black",
                    label="QTN",
                    zorder=3,
                )
                right.axhline(3, color="black", linestyle="--", linewidth=1, label="LOD 3")
                right.set(ylabel="LOD of the QTNs", ylim=(0, 1.1 * placed["lod"].max()))
                right.spines["right"].set_visible(True)
                right.legend(loc="lower right", bbox_to_anchor=(1, 0.96), ncols=2)


def _bars(axes: Any, values: pd.DataFrame) -> None:
    """``values`` has a row for each group of bars and a column for each method."""
    methods = [method for method in _METHODS if values[method].notna().any()]
    width = 0.8 / max(len(methods), 1)
    for j, method in enumerate(methods):
        label, color, hatch = _METHODS[method]
        x = np.arange(len(values)) + (j + 0.5) * width - 0.4
        axes.bar(
            x,
            values[method],
            width,
            color=color,
            hatch=hatch,
            edgecolor="black",
            linewidth=0.4,
            label=label,
        )
    axes.set_xticks(range(len(values)), values.index)


def by_qtn(paths: Sequence[Any], results: pd.DataFrame, column: str, label: str) -> None:
    """A panel for each experiment."""
    experiments = list(results.groupby("experiment", sort=False))
    with figure(
        paths, 8, 1.8 * len(experiments), len(experiments), stacked=True, sharex=True
    ) as panels:
        for axes, (name, rows) in zip(panels, experiments, strict=True):
            qtn = rows.groupby("method").cumcount() + 1
            names = "QTN " + qtn.astype(str) + "\n$h^2$ = " + rows["h2"].map("{:.0%}".format)
            _bars(axes, rows.assign(qtn=names).pivot(index="qtn", columns="method", values=column))
            axes.set_title(name.replace("_", "-").capitalize(), loc="left")
            axes.set_ylabel(label)
        panels[0].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=4)


def false_positives(paths: Sequence[Any], summary: pd.DataFrame) -> None:
    rates = summary.pivot(index="experiment", columns="method", values="false_positive_rate")
    rates = rates.loc[summary["experiment"].unique()].rename(
        lambda name: name.replace("_", "-").capitalize()
    )
    with figure(paths, 7, 3.8) as (axes,):
        _bars(axes, 100 * rates)
        axes.set_ylabel("False positive rate (%)")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4)
