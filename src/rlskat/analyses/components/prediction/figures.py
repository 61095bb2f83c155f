"""Predicted against observed values, in the samples that were left out."""

import pandas as pd

from rlskat.analyses.components.prediction.shard import RANDOM
from rlskat.plots.labels import literal
from rlskat.plots.pvalues import shown_names
from rlskat.plots.style import BLUE, GREY, Figures, dots, figure, say_if_empty


def draw(accuracy: pd.DataFrame, points: pd.DataFrame, out: Figures) -> None:
    shown = accuracy[accuracy["phenotype"].isin(points["phenotype"])]
    best = (
        shown.groupby("phenotype")["r"]
        .transform("first")
        .sort_values(ascending=False, kind="stable")
    )
    shown, count = shown.loc[best.index].assign(name=shown_names(shown)), max(len(shown), 1)
    across = min(count, 3 if count == points["phenotype"].nunique() != 4 else 4)
    with figure(
        out["accuracy"], 3.1 * across + 0.4, 3.1 * -(-count // across), count, across
    ) as panels:
        if say_if_empty(panels[0], len(shown), "Nothing could be predicted"):
            panels[0].set_axis_off()
        for axes, row in zip(panels, shown.itertuples(), strict=False):
            own = points[
                (points["phenotype"] == row.phenotype) & (points["left_out"] == row.left_out)
            ]
            dots(axes, own["predicted"], own["observed"], 10, color=BLUE, alpha=0.5)
            axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
            how = "random folds" if row.left_out == RANDOM else f"by {row.left_out}"
            found = (
                f"r = {row.r:.2f} ({row.r_low:.2f} to {row.r_high:.2f})"
                if row.r == row.r
                else "Too few samples"
            )
            axes.set_title(literal(f"{row.name}, {how}\n{found}"), loc="left", fontsize=10)
            axes.set(xlabel="Predicted while left out", ylabel="Observed")
