"""Figures of a kernel and of the h² that it gives."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.distributions.multiple_testing import ALPHA
from rlskat.io.stores.store import Store
from rlskat.plots import style
from rlskat.plots.labels import literal, shortened
from rlskat.plots.pvalues import histograms, manhattan, qq_plot, shown_names, total
from rlskat.plots.style import (
    BLUE,
    GREY,
    LOG_P,
    ORANGE,
    Figures,
    figure,
    legend,
    say_if_empty,
)
from rlskat.study.results.view import View

METHODS = {"Robust": "p_robust", "Exact (RL-SKAT)": "p", "Classic SKAT": "p_skat"}
_NAMED = 4
#: Up to this many estimates are drawn by name in a forest plot.
_IN_A_FOREST = 40


def draw(view: View, prepared: Sequence[Store], genetic: bool, out: Figures) -> None:
    """Draw the figures. They speak of heritability only if the kernels are ``genetic``."""
    name, subject = ("h²", "Heritability") if genetic else ("Share of variance", "Association")
    results, curves = view.rows[view.rows["kernel"] != "combined"], view.curves(METHODS)
    qq_plot(out["qq"], curves)
    histograms(out["histograms"], curves)
    spectrum_plot(out["spectrum"], prepared)
    h2_plot(out["h2"], results, name)
    h2_against_p(out["h2_vs_p"], results, name)
    if "manhattan" in out:
        named = results.assign(label=shown_names(results))
        manhattan(out["manhattan"], named, f"{subject} by the phenotype's position")


def spectrum_plot(paths: Sequence[Any], prepared: Sequence[Store]) -> None:
    """Plot each kernel's positive eigenvalues over their mean, largest first.

    The flatter the curve, the less accurate classic SKAT's p-value is.
    """
    table = pd.DataFrame([store.meta["summary"] for store in prepared]).set_index("kernel")
    spectra = dict(
        zip(table.index, (store.array("eigenvalues") for store in prepared), strict=True)
    )
    with figure(paths, 6, 4.2) as (axes,):
        axes.set(xlabel="Rank", ylabel="Eigenvalue of SKS / mean")
        positive = {name: v[v > 0][::-1] for name, v in spectra.items() if np.any(v > 0)}
        if say_if_empty(axes, len(positive)):
            return
        looks = zip((BLUE, ORANGE, "black", GREY), ("-", "--", ":", "-."), strict=True)
        for name, values in positive.items():
            row = table.loc[name]
            scaled = values / (values.sum() / (row["n"] - row["covariates"]))
            color, line = next(looks) if len(positive) <= _NAMED else (BLUE, "-")
            label = f"{literal(name)}: variance ratio {row['variance_ratio']:.3g}"
            marker = "." if len(values) < 100 else None
            rank = np.arange(1, len(values) + 1)
            axes.plot(rank, scaled, color=color, linestyle=line, marker=marker, label=label)
        spread = max(values[0] / values[-1] for values in positive.values())
        if spread > 20:
            style.log_scale(axes)
        axes.axhline(1, color=GREY, linewidth=0.7, zorder=0)
        if len(positive) <= _NAMED:
            legend(axes)
        else:
            low, high = table["variance_ratio"].min(), table["variance_ratio"].max()
            axes.set_title(f"{len(positive)} kernels, variance ratio {low:.3g} to {high:.3g}")


def h2_plot(paths: Sequence[Any], results: pd.DataFrame, name: str = "h²") -> None:
    """Plot the h² estimates: as a forest plot if they are few, otherwise as a histogram."""
    tested = results.dropna(subset="h2")
    (_forest if 0 < total(tested) <= _IN_A_FOREST else _histogram)(paths, tested, name)


def _forest(paths: Sequence[Any], tested: pd.DataFrame, name: str) -> None:
    names = pd.Series(shortened(shown_names(tested), 28), tested.index)
    if tested["phenotype"].duplicated().any():
        names = names + ", " + shortened(tested["kernel"], 24)
    else:
        tested = tested.sort_values("h2", ascending=False, kind="stable")
    place, hit = np.arange(len(tested)), (tested["fdr_robust"] < ALPHA).to_numpy()
    width = max(6.5, 5 + 0.075 * names.str.len().max())
    with figure(paths, width, 1.3 + 0.26 * len(tested)) as (axes,):
        axes.hlines(place, tested["h2_low"], tested["h2_high"], BLUE, linewidth=1.3)
        for chosen, label, face in ((hit, "FDR < 5%", BLUE), (~hit, "Not significant", "white")):
            axes.plot(tested["h2"][chosen], place[chosen], "o", color=BLUE, mfc=face, label=label)
        labels = [f"{names[j]} (n = {n:,.0f})" for j, n in tested["n"].items()]
        axes.set_yticks(place, labels)
        axes.set(xlim=(-0.02, 1.02), ylim=(len(place) - 0.4, -0.6))
        axes.set_xlabel(f"{name} (REML), with its 95% interval")
        axes.grid(axis="x", color="#E6E6E6")
        axes.set_axisbelow(True)
        axes.figure.legend(loc="outside upper right", ncols=2)


def _histogram(paths: Sequence[Any], tested: pd.DataFrame, name: str) -> None:
    hit = tested["fdr_robust"] < ALPHA
    with figure(paths, 6, 4) as (axes,):
        axes.set(xlabel=f"{name} (REML)", ylabel="Tests", xlim=(0, 1))
        if say_if_empty(axes, len(tested)):
            return
        # Half of all null estimates are exactly 0, and their bar would flatten the others.
        inside = tested["h2"] > 0
        stacks = [tested["h2"][hit & inside], tested["h2"][~hit & inside]]
        weights = [tested["weight"][stack.index] for stack in stacks]
        drawn = (total(tested.loc[stack.index]) for stack in stacks)
        labels = [
            f"{kind} ({count:,})" for kind, count in zip(("FDR < 5%", "Others"), drawn, strict=True)
        ]
        edges = np.linspace(0, 1, 41 if len(tested) > 1000 else 21)
        axes.hist(
            [stack.clip(upper=1) for stack in stacks],
            edges,
            weights=weights,
            stacked=True,
            color=[BLUE, "#C8C8C8"],
            label=labels,
            **style.BARS,
        )
        axes.yaxis.get_major_locator().set_params(integer=True)
        zeros = total(tested[~inside])
        undrawn = f"; the {zeros:,} that are 0 are not drawn" if zeros else ""
        axes.set_title(f"{total(tested):,} estimates{undrawn}")
        legend(axes)


def h2_against_p(paths: Sequence[Any], results: pd.DataFrame, name: str) -> None:
    """Plot the robust -log10 p against h², with 95% intervals if there are few estimates."""
    tested = results.dropna(subset=["h2", "neg_log10_p_robust"])
    with figure(paths, 6, 4.2) as (axes,):
        axes.set(xlabel=f"{name} (REML)", ylabel=f"Robust {LOG_P}", xlim=(-0.02, 1.02))
        if say_if_empty(axes, len(tested)):
            return
        tested = tested.assign(y=style.finite(tested["neg_log10_p_robust"].to_numpy()))
        if len(tested) <= 50:
            ends = tested["h2_low"], tested["h2_high"]
            axes.hlines(tested["y"], *ends, GREY, linewidth=1, label="95% interval")
        odd = tested["note"].notna()
        kinds = (("Phenotype", ~odd, BLUE, "o"), ("With a note", odd, ORANGE, "^"))
        for label, chosen, color, marker in kinds:
            x, y = tested["h2"][chosen].to_numpy(), tested["y"][chosen].to_numpy()
            if len(shown := style.visible(x, y)):
                size = 5 if len(tested) > 5000 else 16
                style.dots(axes, x[shown], y[shown], size, color=color, marker=marker, label=label)
        threshold = -np.log10(ALPHA / total(tested))
        axes.axhline(threshold, color="black", linestyle="--", linewidth=1, label="Bonferroni, 5%")
        axes.set_ylim(-0.02 * axes.get_ylim()[1], None)
        legend(axes)
