"""Figures of the variance components."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rlskat.analyses.components.terms import REPEATABILITY, RESIDUAL, TOTAL
from rlskat.core.distributions.multiple_testing import ALPHA, Z95
from rlskat.plots.labels import literal, shortened
from rlskat.plots.pvalues import shown_names, total
from rlskat.plots.style import BLUE, GREY, Figures, figure, legend, say_if_empty
from rlskat.study.results.view import View

#: The most phenotypes that get a panel each (more are summarised), and the panels per row.
_PANELS, _ACROSS = 12, 4


def draw(view: View, kernels: pd.DataFrame, out: Figures) -> None:
    results = view.rows.assign(name=shown_names(view.rows))
    fitted = results[results.groupby("phenotype")["share"].transform("count") > 0]
    if fitted["phenotype"].nunique() > _PANELS:
        _spreads(out["shares"], fitted)
    else:
        _forests(out["shares"], fitted)
    if "sizes" in out:
        own = ~kernels["kernel"].str.contains(r"^(?:genome|dominance|without_.*)$|\*")
        _sizes(out["sizes"], fitted.merge(kernels[own].dropna(subset="snps"), on="kernel"))


def _bars(rows: pd.DataFrame) -> np.ndarray:
    """The lower and upper error bars of each share's 95% interval, clipped to [0, 1]."""
    return np.minimum(Z95 * rows["share_se"].to_numpy(), [rows["share"], 1 - rows["share"]]).clip(0)


def _looks(rows: pd.DataFrame) -> list[tuple[Any, dict[str, Any]]]:
    hit, noise = (rows["fdr_robust"] < ALPHA).to_numpy(), (rows["kernel"] == RESIDUAL).to_numpy()
    summed = (rows["kernel"].isin([TOTAL, REPEATABILITY]) & rows["p_robust"].isna()).to_numpy()
    return [
        (hit, {"color": BLUE, "fmt": "o", "label": "FDR < 5%"}),
        (
            ~hit & ~noise & ~summed,
            {"color": BLUE, "fmt": "o", "mfc": "white", "label": "Not significant"},
        ),
        (noise, {"color": GREY, "fmt": "s"}),
        (summed, {"color": "black", "fmt": "D"}),
    ]


def _forests(paths: Sequence[Any], fitted: pd.DataFrame) -> None:
    traits, names = list(fitted.groupby("phenotype", sort=False)), fitted["kernel"].unique()
    across = min(max(len(traits), 1), _ACROSS)
    size = 2.6 + 2.2 * across, 0.8 + max(-(-len(traits) // across), 1) * (0.75 + 0.22 * len(names))
    with figure(
        paths, *size, max(len(traits), 1), across=across, sharex=True, sharey=True
    ) as panels:
        if say_if_empty(panels[0], len(traits), "Nothing could be fitted"):
            return
        titles = shortened((rows["name"].iloc[0] for _, rows in traits), 20)
        for axes, (_, rows), title in zip(panels, traits, titles, strict=True):
            place, bars = np.arange(len(rows)), _bars(rows)
            for chosen, look in _looks(rows):
                share = rows["share"][chosen]
                axes.errorbar(share, place[chosen], xerr=bars[:, chosen], ms=5, **look)
            for j in place[rows["share"].isna()]:
                axes.text(0.01, j, rows["status"].iloc[j], va="center", color=GREY, fontsize=8)
            axes.set_title(f"{title} (n = {rows['n'].iloc[0]:,})")
            axes.grid(axis="x", color="#E6E6E6")
        panels[0].set_yticks(range(len(names)), list(map(literal, names)))
        panels[0].set(xlim=(-0.02, 1.02 * panels[0].get_xlim()[1]), ylim=(len(names) - 0.4, -0.6))
        for axes in panels[-across:]:
            axes.set_xlabel("Share of variance")
            axes.tick_params(labelbottom=True)
        legend(panels[0])


def _quantiles(rows: pd.DataFrame, levels: Any) -> Any:
    return np.quantile(rows["share"], levels, weights=rows["weight"], method="inverted_cdf")


def _spreads(paths: Sequence[Any], fitted: pd.DataFrame) -> None:
    kernels = list(fitted.groupby("kernel", sort=False))
    with figure(paths, 7, 1.4 + 0.36 * len(kernels)) as (axes,):
        labels = []
        for j, (name, rows) in enumerate(kernels):
            untested = name in (RESIDUAL, TOTAL, REPEATABILITY) and rows["p_robust"].isna().all()
            hits = "" if untested else f" ({total(rows[rows['fdr_robust'] < ALPHA]):,})"
            labels.append(literal(name) + hits)
            if len(rows := rows.dropna(subset="share")):
                ends = _quantiles(rows, [0.05, 0.25, 0.75, 0.95])
                color = GREY if name == RESIDUAL else BLUE
                axes.hlines([j, j], ends[:2], ends[:1:-1], color, linewidths=[1.2, 7])
                axes.plot(
                    _quantiles(rows, 0.5),
                    j,
                    "o",
                    color="black",
                    mfc="white",
                    ms=6,
                    clip_on=False,
                    zorder=3,
                )
        axes.set_yticks(range(len(labels)), labels)
        axes.set(xlim=(0, 1), ylim=(len(labels) - 0.4, -0.6), ylabel="Kernel (hits at FDR < 5%)")
        axes.set_xlabel("Share of variance: the median, the middle half and the middle 90%")
        axes.set_title(f"{total(fitted.drop_duplicates('phenotype')):,} phenotypes")


def _sizes(paths: Sequence[Any], fitted: pd.DataFrame) -> None:
    fitted = fitted.dropna(subset="share")
    traits = [(r["name"].iloc[0], r) for _, r in fitted.groupby("phenotype", sort=False)]
    one_each = True
    if len(traits) > _ACROSS:
        scaled = fitted["share"] * fitted["weight"] / fitted["weight"].mean()
        means = scaled.groupby([fitted["kernel"], fitted["snps"]]).agg(share="mean", share_se="sem")
        traits = [
            (
                f"Mean of {len(traits):,} phenotypes",
                means.reset_index().assign(fdr_robust=0, p_robust=0),
            )
        ]
        one_each = False
    count = max(len(traits), 1)
    across = min(count, 2)
    with figure(
        paths, 1 + 5 * across, 0.4 + 3.8 * -(-count // across), count, across=across
    ) as panels:
        if say_if_empty(panels[0], len(traits), "Nothing could be fitted"):
            return
        titles = shortened((title for title, _ in traits), 30)
        for axes, (_, rows), title in zip(panels, traits, titles, strict=True):
            snps, share, bars = rows["snps"].to_numpy(float), rows["share"].to_numpy(), _bars(rows)
            for chosen, look in _looks(rows)[:2]:
                axes.errorbar(
                    snps[chosen], share[chosen], bars[:, chosen], ms=5, elinewidth=0.6, **look
                )
            for name, x, y in zip(rows["kernel"], snps, share + bars[1], strict=True):
                text = literal(name.removeprefix("chr"))
                axes.annotate(
                    text, (x, y), (0, 2), textcoords="offset points", fontsize=7, ha="center"
                )
            ends = np.array([0.9 * snps.min(), 1.05 * snps.max()])
            axes.plot(ends, ends * share.sum() / snps.sum(), ":", color=GREY)
            axes.set(xlabel="SNPs in the kernel", ylabel="Share of variance")
            axes.set_title(f"{title}: {share.sum():.0%} in all")
        if one_each:
            legend(panels[0])
