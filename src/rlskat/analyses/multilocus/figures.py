"""Figures of pKWmEB: the detected QTNs, drawn over the single-SNP scan that screened them."""

from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.distributions.multiple_testing import ALPHA, Curve
from rlskat.io.file_names import file_stem
from rlskat.plots.labels import literal
from rlskat.plots.pvalues import draw_genome, qq_plot
from rlskat.plots.style import GREY, ORANGE, Figures, figure, say_if_empty

_TOGETHER, _ALONE = 4, 50


def draw(
    scans: Iterable[tuple[str, pd.DataFrame]], qtns: pd.DataFrame, folder: str, out: Figures
) -> None:
    """Draw joint Manhattan and QQ plots of the first few tested traits.

    Up to `_ALONE` traits also get a Manhattan plot of their own in ``folder``.
    """
    first: list[tuple[str, pd.DataFrame, pd.DataFrame]] = []
    Path(folder).mkdir()
    taken = set[str]()
    for name, scan in islice((pair for pair in scans if pair[1]["p"].notna().any()), _ALONE):
        own = qtns[qtns["phenotype"] == name]
        label = own["label"].dropna()[:1].tolist() if "label" in own else []
        trait = ", ".join([name, *label]), scan, own
        qtn_manhattan([Path(folder, f"{file_stem(name, taken)}.png")], [trait])
        first = [*first, trait][:_TOGETHER]
    qtn_manhattan(out["manhattan"], first)
    series = {literal(name): Curve.of(scan["neg_log10_p"].to_numpy()) for name, scan, _ in first}
    qq_plot(out["qq"], series or {"": Curve.of(np.empty(0))})


def qtn_manhattan(
    paths: Sequence[Any], traits: Sequence[tuple[str, pd.DataFrame, pd.DataFrame]]
) -> None:
    """Draw a Manhattan panel for each (name, scan, QTNs), with LOD scores on a right-hand axis."""
    rows = max(len(traits), 1)
    with figure(paths, 9, 0.6 + 2.9 * rows, rows, across=1) as panels:
        say_if_empty(panels[0], len(traits))
        for axes, (name, scan, qtns) in zip(panels, traits, strict=False):
            points = draw_genome(axes, scan)
            checked, passing = qtns["p_genome"].notna().any(), np.sum(qtns["p_genome"] <= ALPHA)
            count = f"{passing} of {len(qtns)} QTNs pass" if checked else f"{len(qtns)} QTNs"
            axes.set_ylabel("Scan, " + axes.get_ylabel())
            placed = points.merge(qtns[["snp", "chromosome", "position", "lod", "p_genome"]])
            lost = f"; {len(qtns) - len(placed)} not drawn" if len(placed) < len(qtns) else ""
            axes.set_title(f"{literal(name)}: {count}{lost}", loc="left")
            if placed["lod"].notna().any():
                right = axes.twinx()
                _mark(right, placed)
                right.axhline(
                    3, color="black", linestyle="--", linewidth=1, label="LOD 3 (right axis)"
                )
                right.set(ylabel="LOD of the QTNs", ylim=(0, 1.1 * placed["lod"].max()))
                right.spines["right"].set_visible(True)
                right.legend(loc="lower right", bbox_to_anchor=(1, 0.96), ncols=3)


def _mark(axes: Any, qtns: pd.DataFrame) -> None:
    """Mark each QTN's LOD: large and filled if p_genome is significant, else small and hollow."""
    p = qtns["p_genome"]
    kinds = (
        (p <= ALPHA, f"p_genome ≤ {ALPHA:g}", 48, ORANGE, ORANGE),
        (p > ALPHA, "Could be chance", 20, "white", GREY),
        (p.isna(), "QTN, not checked", 20, "white", GREY),
    )
    for chosen, label, size, face, stem in kinds:
        if len(some := qtns[chosen]):
            axes.vlines(some["x"], 0, some["lod"], stem, linewidth=0.8)
            diamonds = {"marker": "D", "edgecolors": "black", "zorder": 3}
            axes.scatter(some["x"], some["lod"], size, face, label=label, **diamonds)
