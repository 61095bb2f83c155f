"""The heat map of the genetic correlations."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PatchCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from scipy.cluster.hierarchy import leaves_list, linkage

from rlskat.core.distributions.multiple_testing import ALPHA
from rlskat.plots.labels import shortened
from rlskat.plots.style import GREY, Figures, figure, say_if_empty
from rlskat.study.results.view import View

#: The most phenotypes along each side, and the most beside which the numbers are written.
_MOST, _NUMBERED = 40, 10


def _chosen(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index, pd.Index]:
    """The cells, and the phenotypes down and across: those of the strongest estimated pairs."""
    rows = rows.assign(weak=rows["rg"].isna()).sort_values(
        ["weak", "neg_log10_p"], ascending=[True, False]
    )
    known = rows.loc[~rows["weak"], ["phenotype", "other"]].to_numpy().ravel()
    if len(set(known)) > _NUMBERED:  # there is no room for phenotypes with no estimate at all
        rows = rows[rows["phenotype"].isin(known) & rows["other"].isin(known)]
    if len(rows) > 1 and not rows["phenotype"].isin(rows["other"]).any():
        down, across = (pd.Index(rows[name].unique()[:_MOST]) for name in ("phenotype", "other"))
        return rows, down, across
    names = pd.Index(pd.unique(rows[["phenotype", "other"]].to_numpy().ravel())[:_MOST])
    turned = rows.rename(columns={"phenotype": "other", "other": "phenotype"})
    return pd.concat([rows, turned]), names, names


def _clustered(profiles: pd.DataFrame) -> pd.Index:
    if len(profiles) < 3:
        return profiles.index
    return profiles.index[
        leaves_list(linkage(profiles.to_numpy(), "average", optimal_ordering=True))
    ]


def draw(view: View, out: Figures) -> None:
    """Draw a square for each pair, coloured by its correlation and sized by its precision."""
    rows, down, across = _chosen(view.rows.dropna(subset="p"))
    rows, square = rows[rows["phenotype"].isin(down) & rows["other"].isin(across)], down is across
    grid = rows.pivot(index="phenotype", columns="other", values="rg").reindex(
        index=down, columns=across
    )
    grid = grid.fillna(0.0) + (np.eye(len(down)) if square else 0)
    down, across = _clustered(grid), _clustered(grid.T)
    rows = rows.assign(x=across.get_indexer(rows["other"]), y=down.get_indexer(rows["phenotype"]))
    numbered = max(len(down), len(across)) <= _NUMBERED
    cell, names = (
        0.62 if numbered else 0.22,
        [shortened(one, 24) for one in (across, down)],
    )
    margin = 0.075 * max(map(len, [*names[0], *names[1]]), default=0)
    size = max(cell * len(across) + margin + 1.6, 6), max(cell * len(down), 1.8) + margin + 0.9
    with figure(out["heat_map"], *size) as (axes,):
        if say_if_empty(axes, len(rows)):
            axes.set_axis_off()
            return
        known, blank = rows.dropna(subset="rg"), rows[rows["rg"].isna()]
        sides = 0.96 - 0.36 * (known["rg_high"] - known["rg_low"])
        tiles = [
            Rectangle((x - s / 2, y - s / 2), s, s)
            for x, y, s in zip(known["x"], known["y"], sides, strict=True)
        ]
        tiled = PatchCollection(
            tiles,
            array=known["rg"],
            cmap="RdBu_r",
            clim=(-1, 1),
            edgecolor="#BBBBBB",
            linewidth=0.4,
        )
        axes.figure.colorbar(
            axes.add_collection(tiled),
            ax=axes,
            label="Genetic correlation",
            shrink=0.8 if numbered else 0.4,
        )
        hits = known[known["fdr"] < ALPHA]
        axes.scatter(
            hits["x"], hits["y"] + 0.24 * numbered, 14, "black", edgecolors="white", linewidths=0.6
        )
        axes.scatter(blank["x"], blank["y"], 14, GREY, "x", linewidths=0.7)
        for row in known.itertuples() if numbered else ():
            light = abs(row.rg) > 0.6 and row.rg_high - row.rg_low < 1
            axes.text(
                row.x,
                row.y,
                f"{row.rg:.2f}",
                ha="center",
                va="center",
                fontsize=8,
                color="white" if light else "black",
            )
        axes.set_xticks(range(len(across)), names[0], rotation=90, fontsize=8)
        axes.set_yticks(range(len(down)), names[1], fontsize=8)
        axes.set(xlim=(-0.5, len(across) - 0.5), ylim=(len(down) - 0.5, -0.5), aspect="equal")
        marks: dict[str, dict[str, Any]] = {
            "FDR < 5%": {"marker": "o", "color": "black", "markersize": 4},
            "Smaller: less certain": {"marker": "s", "color": "#BBBBBB"},
            "No estimate": {"marker": "x", "color": GREY, "markersize": 4},
        }
        handles = [Line2D([], [], linestyle="", **look) for look in marks.values()]
        axes.figure.legend(handles, marks, loc="outside upper center", ncols=3)
