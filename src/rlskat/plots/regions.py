"""Regional plots: the SNPs around a lead variant, coloured by their LD with it, above the genes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from rlskat.plots.labels import literal, shortened
from rlskat.plots.style import BLUE, LOG_P, dots, figure, finite, legend, say_if_empty

#: The lower limits of r², with colours that darken as it grows.
_LD = {0.0: "#C8C8C8", 0.2: "#9DB8D2", 0.4: "#F2C45A", 0.6: "#E07B00", 0.8: "#A31515"}
#: The rows of the gene track.
_TRACKS = 4


def regional_plots(
    paths: Sequence[Any],
    loci: Sequence[tuple[pd.DataFrame, pd.DataFrame | None]],
    threshold: float,
) -> None:
    """Draw a panel for each pair of SNPs and genes. The latter are None if no file gave any."""
    count = max(len(loci), 1)
    across, tracks = min(count, 2), any(genes is not None for _, genes in loci)
    with figure(
        paths, 6 * across, 0.5 + (2.9 + tracks) * -(-count // across), count, across
    ) as panels:
        if say_if_empty(panels[0], len(loci), "No tested SNP has a position"):
            panels[0].set_axis_off()
            return
        traits = shortened((snps["phenotype"].iloc[0] for snps, _ in loci), 28)
        for axes, (snps, genes), trait in zip(panels, loci, traits, strict=True):
            _draw_snps(axes, snps, trait, threshold)
            if genes is not None:
                _draw_genes(axes, genes)
        marks = [Line2D([], [], color=c, marker="o", linestyle="") for c in _LD.values()]
        labels = [f"r² ≥ {low:g}" if low else "r² < 0.2" for low in _LD]
        marks += [Line2D([], [], color="black", marker="D", linestyle=""), panels[0].lines[0]]
        legend(panels[0], marks, [*labels, "Lead variant", "Bonferroni, 5%"])


def _draw_snps(axes: Any, snps: pd.DataFrame, trait: str, threshold: float) -> None:
    snps = snps.assign(x=snps["position"] / 1e6, y=finite(snps["neg_log10_p_robust"].to_numpy()))
    lead, others = snps[snps["lead"]].iloc[0], snps[~snps["lead"]].sort_values("r2")
    colors = np.array(list(_LD.values()))[np.searchsorted(list(_LD), others["r2"], "right") - 1]
    axes.axhline(threshold, color="black", linestyle="--", linewidth=1)
    dots(axes, others["x"], others["y"], 22, c=colors)
    axes.scatter(lead["x"], lead["y"], 45, "black", "D", zorder=3)
    axes.set_title(f"{trait}: around {literal(lead['snp'])}", loc="left")
    axes.set(xlabel=f"Position on chromosome {literal(lead['chromosome'])} (Mb)")
    axes.set(ylabel=f"Robust {LOG_P}", ylim=(0, 1.08 * max(lead["y"], threshold)))
    axes.ticklabel_format(axis="x", useOffset=False)


def _draw_genes(axes: Any, genes: pd.DataFrame) -> None:
    """Draw genes under the points, the nearest to the middle first, while there is room."""
    (left, right), top = axes.get_xlim(), axes.get_ylim()[1]
    ticks = [tick for tick in axes.get_yticks() if 0 <= tick <= top]
    genes = genes.assign(
        start=(genes["start"] / 1e6).clip(left), end=(genes["end"] / 1e6).clip(None, right)
    )
    middle = (genes["start"] + genes["end"]) / 2
    genes = genes.iloc[np.argsort((middle - (left + right) / 2).abs().to_numpy(), kind="stable")]
    taken, lacking = [list[tuple[float, float]]() for _ in range(_TRACKS)], 0
    for name, start, end in zip(
        shortened(genes["name"], 16), genes["start"], genes["end"], strict=True
    ):
        half = 0.0065 * (len(name) + 1) * (right - left)
        centre = float(np.clip((start + end) / 2, left + half, right - half))
        low, high = min(start, centre - half), max(end, centre + half)
        free = [j for j, own in enumerate(taken) if all(b < low or a > high for a, b in own)]
        if not free:
            lacking += 1
            continue
        taken[free[0]].append((low, high))
        y = -top * (0.13 + 0.12 * free[0])
        axes.plot([start, end], [y, y], color=BLUE, linewidth=2.5, solid_capstyle="projecting")
        axes.text(
            centre, y + 0.02 * top, name, ha="center", va="bottom", fontsize=7, style="italic"
        )
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set(
        xlim=(left, right), yticks=ticks, ylim=(-top * (0.07 + 0.12 * sum(map(bool, taken))), top)
    )
    more = f"; no room for {lacking:,} of {len(genes):,} genes" if lacking else ""
    axes.set_xlabel(axes.get_xlabel() + (more if len(genes) else "; no listed gene lies here"))
