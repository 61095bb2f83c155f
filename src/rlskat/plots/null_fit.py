"""The fitted null distribution of the likelihood ratio, against the permuted statistics."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from rlskat.core.arrays import Floats
from rlskat.plots.style import BLUE, GREY, ORANGE, figure, literal, say_if_empty, visible

SHOWN = 3


def null_fit_plot(
    paths: Sequence[Any], fits: pd.DataFrame, statistics: Mapping[str, Floats]
) -> None:
    """A panel for each of a few phenotypes. ``fits`` is indexed by phenotype."""
    count = max(len(statistics), 1)
    with figure(paths, 1 + 3.6 * count, 4, count, sharey=True) as panels:
        panels[0].set(ylabel="Chance of a larger statistic", yscale="log")
        if say_if_empty(panels[0], len(statistics)):
            return
        for axes, (name, values) in zip(panels, statistics.items(), strict=True):
            pi, a, d = fits.loc[name, ["pi", "a", "d"]]
            top = np.sort(values[values > 0])[::-1]
            share = (np.arange(len(top)) + 0.5) / len(values)
            shown = visible(top, np.log(share))
            axes.scatter(
                top[shown],
                share[shown],
                12,
                BLUE,
                linewidths=0,
                label="Permuted sets",
                rasterized=True,
            )
            x = np.linspace(0, 1.1 * top.max(initial=5.0), 200)
            axes.plot(x, (1 - pi) * chdtrc(d, x / a), color=ORANGE, linewidth=2, label="Fitted")
            axes.plot(x, 0.5 * chdtrc(1, x), color=GREY, linestyle="--", label="50:50 mixture")
            title = f"{literal(name)}\n$\\pi$ = {pi:.3f}, a = {a:.3f}, d = {d:.3f}"
            axes.set(xlabel="Likelihood ratio statistic", title=title)
        panels[0].legend(loc="upper right")
