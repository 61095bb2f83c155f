"""The scree plot: the share of variance that each principal component explains."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rlskat.plots.style import BLUE, GREY, figure, legend


def scree_plot(paths: Sequence[Any], variance: pd.DataFrame, kind: str) -> None:
    number, percent, used = 1 + np.arange(len(variance)), 100 * variance["share"], variance["used"]
    with figure(paths, 6, 3.6) as (axes,):
        axes.plot(number, percent, color=GREY, linewidth=1, zorder=0)
        axes.scatter(number[used], percent[used], 28, BLUE, label="Used as a covariate")
        axes.scatter(number[~used], percent[~used], 22, "white", edgecolors=GREY, label="Not used")
        axes.set(
            xlabel="Principal component",
            ylabel="Variance explained (%)",
            ylim=(0, 1.3 * percent.max()),
        )
        axes.set_title(f"The {kind}s: {used.sum()} used, which explain {percent[used].sum():.3g}%")
        axes.xaxis.get_major_locator().set_params(integer=True)
        legend(axes)
