"""Figures of the single-SNP tests, with a panel for each of the strongest traits."""

import numpy as np

from rlskat.core.distributions.multiple_testing import ALPHA
from rlskat.io.stores.store import Store
from rlskat.plots.forest import PANELS, forest_plots
from rlskat.plots.interaction import forest_of
from rlskat.plots.pvalues import manhattans, qq_plot, qq_plots, shown_names
from rlskat.plots.regions import regional_plots
from rlskat.plots.style import Figures
from rlskat.study.phenotypes.stored import Phenotypes
from rlskat.study.results.view import View

_MODELS = {"Robust": "p_robust", "Mixed model": "p", "Linear regression": "p_linear"}


def draw(view: View, mixed: bool, out: Figures) -> None:
    """Draw the QQ and Manhattan plots. ``mixed`` says whether the model had a background."""
    models = {label: p for label, p in _MODELS.items() if mixed or p != "p"}
    every, points, series = view.curves(models), {}, {}
    for rows, curves in view.singles():
        name, shown = rows["phenotype"].iloc[0], shown_names(rows).iloc[0]
        name = name if shown == name else f"{name}, {shown}"
        points[name] = rows.assign(label=rows["snp"])
        series[name] = {label: curves[column] for label, column in models.items()}
    qq_plots(out["qq"], series or {"": every}, band=0.99)
    manhattans(out["manhattan"], points or {"": view.rows}, every["Robust"].size)


def draw_regions(view: View, regions: Store, out: Figures) -> None:
    loci = [
        (regions.frame(f"snps{j}"), regions.frame(f"genes{j}") if regions.meta["genes"] else None)
        for j in range(regions.meta["loci"])
    ]
    tests = view.curves({"": "p_robust"})[""].size
    regional_plots(out["regions"], loci, -np.log10(ALPHA / max(tests, 1)))


def draw_interaction(view: View, phenotypes: Phenotypes, name: str, out: Figures) -> None:
    """Draw the QQ plot of the interactions with the covariate ``name``, and the hits' effects."""
    qq_plot(out["interaction_qq"], view.curves({"Robust": "p_robust", "Normal theory": "p"}), 0.99)
    hits = view.rows[view.rows["fdr_robust"] < ALPHA]
    hits = hits.sort_values("neg_log10_p_robust", ascending=False, kind="stable")
    hits = hits.drop_duplicates(["phenotype", "chromosome"])[:PANELS]
    binary = dict(zip(phenotypes.names, phenotypes.store.array("binary"), strict=True))
    forests = [
        forest_of(
            hit,
            f"{hit['snp']} ({hit['effect_allele']}) for {trait}",
            name,
            binary[hit["phenotype"]],
        )
        for (_, hit), trait in zip(hits.iterrows(), shown_names(hits), strict=True)
    ]
    forest_plots(out["interaction"], forests, "No interaction passes the FDR")
