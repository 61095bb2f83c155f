"""Figures of the sets' p-values, and of FaST-LMM-Set's pooled null distribution."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from rlskat.core.arrays import Floats
from rlskat.plots.labels import literal
from rlskat.plots.pvalues import labelled, manhattan, qq_plot
from rlskat.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    Figures,
    dots,
    figure,
    legend,
    log_scale,
    say_if_empty,
    visible,
)
from rlskat.study.phenotypes.stored import Phenotypes
from rlskat.study.results.shards import Shards
from rlskat.study.results.view import View

_SHOWN = 3
_TESTS = {
    "Robust": "p_robust",
    "Likelihood ratio": "p",
    "Uncorrected": "p_uncorrected",
    "Score test": "p_score",
}


def draw(
    view: View, fits: pd.DataFrame, phenotypes: Phenotypes, shards: Shards, out: Figures
) -> None:
    qq_plot(out["qq"], view.curves(_TESTS), band=0.99)
    manhattan(out["manhattan"], labelled(view.rows, "set"), "Sets, in the mixed model")
    first = islice(shards.by_phenotype("nulls"), _SHOWN)
    statistics = {str(phenotypes.names[number]): own["lrt"].to_numpy() for number, own in first}
    corrected = fits[fits["model"] == "corrected"].set_index("phenotype")
    null_fit_plot(out["null_fit"], corrected, statistics)


def null_fit_plot(
    paths: Sequence[Any], fits: pd.DataFrame, statistics: Mapping[str, Floats]
) -> None:
    """Plot the tail of the permuted likelihood ratio statistics with the fitted null mixture.

    Each phenotype in ``statistics`` gets a panel. ``fits`` is indexed by phenotype.
    """
    count = max(len(statistics), 1)
    with figure(paths, 1 + 3.6 * count, 4, count, sharey=True) as panels:
        panels[0].set_ylabel("Chance of a larger statistic")
        log_scale(panels[0])
        if say_if_empty(panels[0], len(statistics), "No sets were permuted"):
            return
        for axes, (name, values) in zip(panels, statistics.items(), strict=True):
            pi, a, d = fits.loc[name, ["pi", "a", "d"]]
            top = np.sort(values[values > 0])[::-1]
            share = (np.arange(len(top)) + 0.5) / len(values)
            shown = visible(top, np.log(share))
            dots(axes, top[shown], share[shown], 12, color=BLUE, label="Permuted sets")
            x = np.linspace(0, 1.1 * top.max(initial=5.0), 200)
            axes.plot(x, (1 - pi) * chdtrc(d, x / a), color=ORANGE, linewidth=2, label="Fitted")
            axes.plot(x, 0.5 * chdtrc(1, x), color=GREY, linestyle="--", label="50:50 mixture")
            title = f"{literal(name)}\nπ = {pi:.3f}, a = {a:.3f}, d = {d:.3f}"
            axes.set(xlabel="Likelihood ratio statistic", title=title)
        legend(panels[0])
