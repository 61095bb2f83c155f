"""Power beside level: for `p`, for the usual test on ranks, and for both kinds of p_robust."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.power_designs import GENES, METHODS, OTHERS
from harness.running import ROOT, Row, in_parallel, target
from rlskat.plots.style import GREY, figure, look_of

DESIGNS = GENES | OTHERS
NULL_LEVEL = 1e-3
#: The other ways in which each of `GENES` is tried.
VARIANTS = ({"test": "skato", "traits": 500}, {"missing": 0.2}, {"related": True, "traits": 300})
#: The share of the usual test's hits to keep, by the start of a design's name; 0.85 for the rest.
SHARES = {"40 carriers, half": 0.75, "Heritability: maize": 0.75, "Heritability: wheat": 0.75}
#: No valid test can match the usual one in these. They are only shown.
SHOWN = ("10 carriers in a batch", "S22", "Heritability: real", "Heritability: H1")
LABELS = ("p", "Ranks, or p_lrt", "p_robust, strict", "p_robust")


def measured(name: str) -> dict[str, Any]:
    design, rng = DESIGNS[name], np.random.default_rng(list(name.encode()))
    found, nulls = (pd.concat(design(rng, null)).dropna() for null in (False, True))
    hits = (found <= design.level).sum()
    others = [replace(design, **variant) for variant in VARIANTS] if name in GENES else []
    others = [(pd.concat(other(rng)) <= design.level).sum() for other in others]
    kept = [some["default"] / some["ranks"] for some in (hits, *others)]
    least = next((share for start, share in SHARES.items() if name.startswith(start)), 0.85)
    if not name.startswith(SHOWN):
        target(f"{name}: {least:.0%} of the usual test's hits", min(kept) >= least)
    if name == "Heritability: real yeast genes":
        target(f"{name}: 200 hits", hits["default"] >= 200)
    rates = (nulls <= NULL_LEVEL).mean() / NULL_LEVEL
    return {"tests": len(found), "hits": hits, "kept": kept, "nulls": len(nulls), "rates": rates}


def draw(found: dict[str, dict[str, Any]]) -> None:
    path, place = ROOT / "docs/figures/robust_power.png", np.arange(len(found))
    with figure([path], 11, 1.4 + 0.3 * len(found), 2, sharey=True) as (power, level):
        looks = zip(METHODS, LABELS, (look_of("", j) for j in (1, 2, 3, 0)), strict=True)
        for j, (method, label, look) in enumerate(looks):
            shares = [100 * one["hits"][method] / one["hits"].max() for one in found.values()]
            rates = [max(one["rates"][method], 0.03) for one in found.values()]
            for axes, values in ((power, shares), (level, rates)):
                axes.plot(values, place + 0.14 * (j - 1.5), ls="", ms=5, label=label, **look)
        power.set_yticks(place, list(found))
        power.set(xlabel="Hits, as % of the most that any of the four finds", ylim=(len(found), -1))
        level.axvline(1, color=GREY, linewidth=1, zorder=0)
        level.set(xscale="log", xlabel=f"False discoveries at {NULL_LEVEL:g}, over that level")
        level.set_xticks([0.03, 0.1, 1, 10, 100], ["≤ 0.03", "0.1", "1", "10", "100"])
        for axes in (power, level):
            axes.hlines(place[1:] - 0.5, *axes.get_xlim(), "#E6E6E6", linewidth=0.6, zorder=0)
            axes.margins(x=0)
        power.figure.legend(*power.get_legend_handles_labels(), loc="outside upper right", ncols=4)


def run(scratch: Path) -> Iterator[Row]:
    found = dict(zip(DESIGNS, in_parallel(measured, DESIGNS), strict=True))
    draw(found)
    kept = "Kept", "With SKAT-O / missing values / relatives"
    yield "Design", "Tests", "Hits", *kept, "Nulls", f"At {NULL_LEVEL:g}"
    for name, one in found.items():
        hits = " / ".join(f"{one['hits'][method]:,}" for method in METHODS)
        rates = " / ".join(f"{one['rates'][method]:.1f}" for method in METHODS)
        first, *others = (f"{share:.0%}" for share in one["kept"])
        yield name, f"{one['tests']:,}", hits, first, " / ".join(others), f"{one['nulls']:,}", rates
