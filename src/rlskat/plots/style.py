"""One look for every figure. Series differ in shape and lightness as well as in hue."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import NullLocator

from rlskat.core.arrays import Floats, Ints
from rlskat.plots.labels import FAMILIES

#: The paths to save each of a step's figures to, by the figure's name.
Figures = Mapping[str, Sequence[Any]]

BLUE, ORANGE, GREEN, GREY = "#0B559F", "#E69F00", "#009E73", "#777777"
_LOOKS: tuple[dict[str, Any], ...] = (
    {"color": BLUE, "marker": "o"},
    {"color": ORANGE, "marker": "^"},
    {"color": GREEN, "marker": "s"},
    {"color": "black", "marker": "D"},
    {"color": "#CC79A7", "marker": "v"},
    {"color": "#56B4E9", "marker": "P"},
    {"color": "#A31515", "marker": "X"},
    {"color": GREY, "marker": "<"},
)
#: Each method's place among those, by its label or the label's first word: the robust test, normal
#: theory, the classic score test, the likelihood ratio, and those that few figures have.
_KINDS = dict.fromkeys(("Robust", "Window, robust"), 0)
_KINDS |= dict.fromkeys(("Exact", "Mixed model", "Normal theory", "Window, if normal"), 1)
_KINDS |= {"Classic": 2, "Score test": 2, "Likelihood ratio": 3}
_KINDS |= {"Robust burden": 4, "Robust SKAT-O": 5, "Robust omnibus": 6}
_KINDS |= {"Lead variant": 4, "Combined": 6, "Linear regression": 7, "Uncorrected": 7}
#: Plain text, since Matplotlib's parser of mathematics is slow to start.
LOG_P = "−log₁₀ p"
BARS = {"edgecolor": "white", "linewidth": 0.5}

_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "font.size": 10,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 160,
}


@contextmanager
def figure(
    paths: Sequence[Any],
    width: float,
    height: float,
    panels: int = 1,
    across: int | None = None,
    **sharing: Any,
) -> Iterator[Any]:
    """Yield the axes of a new figure, and save it to each of ``paths`` when the block ends.

    The ``panels`` axes lie in one row, or in rows of ``across``. Sizes are in inches.
    """
    with matplotlib.rc_context(_STYLE):
        page = Figure((width, height), layout="constrained")
        across = across or panels
        grid = page.subplots(-(-panels // across), across, squeeze=False, **sharing).ravel()
        for spare in grid[panels:]:
            spare.remove()
        yield grid[:panels]
        if len(FAMILIES) > 1:
            matplotlib.rcParams["font.family"] = FAMILIES
            for text in page.findobj(Text):
                text.set_fontfamily(FAMILIES)
        for path in paths:
            page.savefig(path, metadata={"CreationDate": None} if str(path).endswith("pdf") else {})
            page.set_layout_engine(None)  # laying out costs as much as drawing, and once will do


def dots(axes: Any, x: Any, y: Any, size: float, **look: Any) -> None:
    """Draw a scatter plot, rasterised so that a PDF of many points stays small."""
    axes.scatter(x, y, size, linewidths=0, rasterized=True, **look)


def log_scale(axes: Any) -> None:
    """Put the y axis on a log scale, with tick labels as plain numbers."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axes.yaxis.set_minor_locator(NullLocator())


def look_of(label: str, place: int = 0) -> dict[str, Any]:
    """The colour and symbol of the method with this label; of another series, by its ``place``."""
    kind = _KINDS.get(label, _KINDS.get(label.partition(" ")[0], place))
    return _LOOKS[kind % len(_LOOKS)]


def legend(axes: Any, *entries: Any, **look: Any) -> None:
    """Put a legend under the whole figure, where it cannot hide data or be taken for any."""
    handles, labels = entries or axes.get_legend_handles_labels()
    if labels:
        room = 13 * axes.figure.get_figwidth() // (max(map(len, labels)) + 8)
        rows = -(-len(labels) // max(int(room), 1))
        columns = -(-len(labels) // rows)
        axes.figure.legend(handles, labels, loc="outside lower center", ncols=columns, **look)


def visible(x: Floats, y: Floats, cells: int = 600) -> Ints:
    """The indices of the points to draw: one from each occupied cell of a grid finer than the
    markers, or all if there are under 5,000.

    The figure looks the same, and 400,000 points draw in a moment.
    """
    if len(x) < 5000:
        return np.arange(len(x))
    across, up = (((v - v.min()) / (np.ptp(v) or 1) * cells).astype(int) for v in (x, y))
    return np.unique(across * (cells + 1) + up, return_index=True)[1]


def finite(neg_log10_p: Floats) -> Floats:
    """-log10 p without NaNs, and with a p of exactly 0 drawn just above the others."""
    neg_log10_p = neg_log10_p[~np.isnan(neg_log10_p)]
    return np.minimum(neg_log10_p, 1.05 * neg_log10_p[np.isfinite(neg_log10_p)].max(initial=10.0))


def say_if_empty(axes: Any, count: int, text: str = "Nothing could be tested") -> bool:
    """Write ``text`` across the axes if ``count`` is 0, and return whether it is."""
    if not count:
        axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
    return not count
