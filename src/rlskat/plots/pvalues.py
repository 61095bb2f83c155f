"""Q-Q plots, histograms and Manhattan plots of -log10 p."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy.special import betaincinv

from rlskat.core.arrays import Floats
from rlskat.core.data.chromosomes import natural_order
from rlskat.core.data.regions import only_genetic_map
from rlskat.core.distributions.multiple_testing import ALPHA, Curve
from rlskat.errors import counted
from rlskat.plots import style
from rlskat.plots.labels import literal, shortened
from rlskat.plots.style import BLUE, GREY, LOG_P, figure, finite, legend, look_of, say_if_empty

_CAP = 8
#: A curve of up to this many tests needs no close-up, and its points may lie anywhere.
_FEW = 20
_SIZES = (32, 15, 9, 5)


def depths_of(results: pd.DataFrame, columns: Mapping[str, str]) -> dict[str, Curve]:
    """A `Curve` of -log10 p for each p-value column. ``columns`` maps labels to column names."""
    return {
        k: Curve.of(results[f"neg_log10_{p}"].to_numpy(dtype=float)) for k, p in columns.items()
    }


def total(rows: pd.DataFrame) -> int:
    """The number of tests that these rows represent: the sum of their ``weight`` if they are a
    thinned view of a larger table, else their count.
    """
    return round(rows["weight"].sum()) if "weight" in rows else len(rows)


def shown_names(results: pd.DataFrame) -> pd.Series:
    """Each row's phenotype, by its label where it has one."""
    return results.get("label", results["phenotype"]).fillna(results["phenotype"])


def labelled(results: pd.DataFrame, column: str) -> pd.DataFrame:
    """The results with the columns ``position`` and ``label`` that `manhattan` needs.

    A range is placed at its midpoint. The label is ``column``, with the phenotype if there are
    several.
    """
    if "start" in results:
        results = results.assign(position=(results["start"] + results["end"]) / 2)
    several = results["phenotype"].nunique() > 1
    return results.assign(label=results[column] + ("\n" + shown_names(results) if several else ""))


def qq_plot(paths: Sequence[Any], series: Mapping[str, Curve], band: float = 0.95) -> None:
    qq_plots(paths, {"": series}, band)


def qq_plots(paths: Sequence[Any], named: Mapping[str, Mapping[str, Curve]], band: float) -> None:
    """Draw a Q-Q plot for each entry of ``named``, with a pointwise null band of coverage ``band``.

    If there are very strong hits, each plot gets a second panel with a close-up of the rest.
    """
    curves = [curve for series in named.values() for curve in series.values()]
    reach = np.log10(max(curve.size for curve in curves) + 1) + 2
    neg_log10_p = [finite(curve.neg_log10_p) for curve in curves if curve.size > _FEW]
    each = 1 + any(one[0] > 2 * reach and one[-1] < reach for one in neg_log10_p)
    across = min(count := each * len(named), 2)
    height = 4.5 if count <= 2 else 3.4 * -(-count // 2)
    with figure(paths, 1 + 4 * across, height, count, across=across) as panels:
        rows = panels.reshape(-1, each)
        for name, series, own in zip(shortened(named, 30), named.values(), rows, strict=True):
            tests = max(curve.size for curve in series.values())
            for axes in own:
                _draw_qq(axes, series, tests, band)
            own[0].set_title(f"{name + ': ' if name else ''}{counted(tests, 'test')}")
            if each > 1:
                own[1].set(ylim=(0, reach), title="Close-up of the lower part")
        if panels[0].has_data():
            legend(panels[0], markerscale=1.3)


def _draw_qq(axes: Any, series: Mapping[str, Curve], tests: int, band: float) -> None:
    axes.set(xlabel=f"Expected {LOG_P}", ylabel=f"Observed {LOG_P}")
    if say_if_empty(axes, tests):
        return
    rank = np.unique(np.geomspace(1, tests, 300).round())
    expected = -np.log10(rank / (tests + 1))
    ends = (
        -np.log10(betaincinv(rank, tests + 1 - rank, 0.5 + side * band / 2)) for side in (1, -1)
    )
    label = f"{band:.0%} band under the null"
    axes.fill_between(expected, *ends, color="#DDDDDD", linewidth=0, label=label)
    axes.plot([0, expected[0]], [0, expected[0]], color=GREY, linewidth=1)
    # Each series has smaller markers than the last, so that coinciding points all show.
    for j, ((label, curve), size) in enumerate(zip(series.items(), _SIZES, strict=False)):
        x, observed = -np.log10(curve.ranks / (curve.size + 1)), finite(curve.neg_log10_p)
        shown = style.visible(x, np.log1p(observed), 1500)
        style.dots(axes, x[shown], observed[shown], size, label=label, **look_of(label, j))
    axes.set(xlim=(0, None), ylim=(0, None))


def histograms(paths: Sequence[Any], series: Mapping[str, Curve]) -> None:
    """Draw a histogram of -log10 p for each series, side by side, with counts on a log scale.

    All p-values below 1e-8 are in the last bar.
    """
    edges = np.linspace(0, _CAP + 0.25, 4 * _CAP + 2)
    with figure(paths, 4.5 * len(series), 3.8, len(series), sharey=True) as panels:
        for axes, (label, curve) in zip(panels, series.items(), strict=True):
            neg_log10_p, weights, tests = finite(curve.neg_log10_p), curve.weights, curve.size
            axes.set(xlabel=LOG_P, title=label)
            if say_if_empty(axes, len(neg_log10_p)):
                continue
            axes.hist(
                np.minimum(neg_log10_p, _CAP),
                edges,
                weights=weights,
                color=look_of(label)["color"],
                **style.BARS,
            )
            style.log_scale(axes)
            threshold = -np.log10(ALPHA / tests)
            passing = (
                f"{weights @ (neg_log10_p > threshold):,} of {tests:,} pass Bonferroni (dashed)"
            )
            axes.set_title(f"{label}\n{passing}")
            axes.axvline(min(threshold, _CAP), color="black", linestyle="--", linewidth=1)
            axes.set_xticks([*range(_CAP), _CAP + 0.125], [*map(str, range(_CAP)), f"≥{_CAP}"])
            axes.set_ylim(0.6, max(tests, 10))
        panels[0].set_ylabel("Tests")


def draw_genome(axes: Any, points: pd.DataFrame, threshold: float | None = None) -> pd.DataFrame:
    """Scatter ``neg_log10_p`` along the genome; returns the placed points with their x and y.

    If no point has a position, they are drawn in their order.
    """
    points = points.dropna(subset="neg_log10_p")
    along = "cm" if only_genetic_map(points) else "position"
    placed = points["cm"].notna() if along == "cm" else (points["position"] > 0).fillna(False)
    placed &= points["chromosome"].notna()
    axes.set(xlabel="Chromosome", ylabel=LOG_P)
    if say_if_empty(axes, len(points)):
        return points.assign(x=0.0, y=0.0)
    if placed.any():
        points, others = _lay_out(axes, points[placed], along), points["neg_log10_p"][~placed]
    else:
        points, others = points.assign(x=np.arange(1.0, len(points) + 1), dark=True), pd.Series()
        axes.set(xlabel="In the order of the table, as there are no positions", xticks=[])
    points = points.assign(y=finite(points["neg_log10_p"].to_numpy()))
    shown = points.iloc[style.visible(points["x"].to_numpy(), points["y"].to_numpy(), 900)]
    colors = np.where(shown["dark"], BLUE, "#9DB8D2")
    style.dots(axes, shown["x"], shown["y"], 9 if len(points) > 2000 else 18, c=colors)
    if threshold:
        axes.axhline(threshold, color="black", linestyle="--", linewidth=1, label="Bonferroni, 5%")
    axes.set_ylim(0, 1.2 * max(points["y"].max(), threshold or 1.0))
    axes.margins(x=0.01)
    if len(others):
        passing = np.sum(others > (threshold or np.inf))
        hits = f", of which {passing:,} past the line" if passing else ""
        axes.set_xlabel(f"{axes.get_xlabel()}. Not drawn: tests with no position{hits}")
    return points.assign(passes=points["y"] > (threshold or np.inf))


def _lay_out(axes: Any, points: pd.DataFrame, along: str) -> pd.DataFrame:
    """Label the axis of the genome, and give each point its x. Every other chromosome is dark."""
    names = natural_order(points["chromosome"].unique())
    extent = points.groupby("chromosome")[along].agg(["min", "max"]).loc[names].astype(float)
    length = extent["max"] - extent["min"]
    room = length + max(0.008 * length.sum(), 1.0)
    start = room.cumsum() - room
    if len(names) == 1:
        low, (unit, size) = extent["min"].iloc[0], ("cM", 1.0) if along == "cm" else ("Mb", 1e6)
        ticks = _round_ticks(low, extent["max"].iloc[0])
        axes.set_xticks([t - low for t in ticks], [f"{t / size:g}" for t in ticks])
        axes.set_xlabel(f"Position on chromosome {literal(names[0])} ({unit})")
    else:
        wide = room > 0.012 * room.sum()
        axes.set_xticks((start + length / 2)[wide], map(literal, start.index[wide]), fontsize=8)
    x = points[along] + points["chromosome"].map(start - extent["min"])
    return points.assign(x=x.astype(float), dark=points["chromosome"].isin(names[::2]))


def _round_ticks(low: float, high: float) -> Floats:
    ticks = MaxNLocator(8).tick_values(low, max(high, low + 1))
    return np.array([tick for tick in ticks if low <= tick <= high])


def manhattan(paths: Sequence[Any], points: pd.DataFrame, title: str) -> None:
    """Draw one Manhattan plot of the robust p-values; see `manhattans`."""
    manhattans(paths, {title: points}, total(points.dropna(subset="neg_log10_p_robust")))


def manhattans(paths: Sequence[Any], titled: Mapping[str, pd.DataFrame], tests: int) -> None:
    """Draw a Manhattan plot for each titled frame, with the Bonferroni line for ``tests`` tests.

    Each frame has chromosome, position, neg_log10_p_robust, and the ``label`` shown for top hits.
    """
    rows = len(titled)
    with figure(paths, 9, 3.8 if rows == 1 else 2.7 * rows, rows, across=1) as panels:
        for axes, (title, points) in zip(panels, titled.items(), strict=True):
            points = points.assign(neg_log10_p=points["neg_log10_p_robust"])
            points = draw_genome(axes, points, -np.log10(ALPHA / max(tests, 1)))
            axes.set_ylabel(f"Robust {LOG_P}")
            axes.set_title(literal(title), loc="left")
            if len(points):
                _name_hits(axes, points[points["passes"]])
        if panels[0].has_data():
            panels[0].legend(loc="lower right", bbox_to_anchor=(1, 0.98))


def _name_hits(axes: Any, hits: pd.DataFrame) -> None:
    """Label up to eight of the strongest hits, where the label covers no other, nor a point."""
    width, height = np.ptp(axes.get_xlim()), axes.get_ylim()[1]
    placed: list[tuple[float, float]] = []
    across, up = hits["x"].to_numpy() / width, hits["y"].to_numpy() / height
    hits = hits.nlargest(30, "y")
    lines = [str(label).splitlines() for label in hits["label"]]
    short = iter(shortened((line for own in lines for line in own), 28))
    names = ["\n".join(next(short) for _ in own) for own in lines]
    for (_, top), name in zip(hits.iterrows(), names, strict=True):
        x, y = top["x"] / width, top["y"] / height
        apart = (abs(x - a) > (0.02 if abs(y - b) > 0.17 else 0.14) for a, b in placed)
        side = "left" if x < 0.06 else "right" if x > 0.92 else "center"
        half = 0.0045 * max(map(len, name.splitlines()), default=0)
        middle = x + half * {"left": 1, "center": 0, "right": -1}[side]
        above = (up > y + 0.005) & (up < y + 0.02 + 0.06 * (1 + name.count("\n")))
        if len(placed) < 8 and all(apart) and not np.any(above & (abs(across - middle) < half)):
            text = {"textcoords": "offset points", "ha": side, "fontsize": 8}
            axes.annotate(name, (top["x"], top["y"]), (0, 4), **text)
            placed.append((x, y))
