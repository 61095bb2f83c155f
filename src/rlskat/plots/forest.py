"""Forest plots: an effect in several groups, with 95% intervals."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from rlskat.core.arrays import Floats
from rlskat.core.distributions.multiple_testing import Z95
from rlskat.plots.labels import literal
from rlskat.plots.style import BLUE, GREY, figure, say_if_empty

#: The most panels in one figure.
PANELS = 6


class Forest(NamedTuple):
    """One panel. With ``pooled``, the last effect is that of all groups together."""

    title: str
    groups: Sequence[str]
    effect: Floats
    se: Floats
    odds: bool
    unit: str
    pooled: bool = False


def forest_plots(paths: Sequence[Any], forests: Sequence[Forest], otherwise: str) -> None:
    """Draw the first `PANELS` forests, or the text ``otherwise`` if there is none."""
    forests = forests[:PANELS]
    count = max(len(forests), 1)
    across, tallest = min(count, 2), max((len(one.groups) for one in forests), default=1)
    height = (1.45 + 0.27 * tallest) * -(-count // across)
    with figure(paths, 4.8 * across, height, count, across) as panels:
        if say_if_empty(panels[0], len(forests), otherwise):
            panels[0].set_axis_off()
        for axes, forest in zip(panels, forests, strict=False):
            _draw(axes, forest)


def _draw(axes: Any, forest: Forest) -> None:
    ends = forest.effect + Z95 * forest.se * np.array([[0], [-1], [1]])
    middle, low, high = np.exp(ends.clip(-12, 12)) if forest.odds else ends
    y, own = np.arange(len(middle)), slice(len(middle) - forest.pooled)
    axes.axvline(float(forest.odds), color=GREY, linewidth=1)
    axes.hlines(y[own], low[own], high[own], BLUE)
    axes.scatter(middle[own], y[own], 30, BLUE, "s", zorder=3)
    if forest.pooled:
        axes.hlines(y[-1], low[-1], high[-1], "black", linewidth=2)
        axes.scatter(middle[-1], y[-1], 45, "black", "D", zorder=3)
    gaps = np.isnan(middle)
    names = [
        name + " (no carrier)" * bool(gap) for name, gap in zip(forest.groups, gaps, strict=True)
    ]
    axes.set_yticks(y, map(literal, names))
    if forest.odds:
        axes.set_xscale("log")
        wide = np.nanmax([*high, 1]) > 50 * np.nanmin([*low, 1])
        axes.xaxis.set_major_locator(LogLocator(subs=(1,) if wide else (1, 2, 5)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    label = f"{'Odds ratio' if forest.odds else 'Effect'} {forest.unit},\nwith its 95% interval"
    axes.set(ylim=(len(y) - 0.4, -0.6), xlabel=label)
    axes.set_title(
        "\n".join(fill(line, 52) for line in literal(forest.title).splitlines()),
        loc="left",
        fontsize=10,
    )
