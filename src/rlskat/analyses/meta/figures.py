"""Figures of the meta-analysis."""

import numpy as np
import pandas as pd

from rlskat.plots.forest import PANELS, Forest, forest_plots
from rlskat.plots.sets import allele_of, described, set_plots
from rlskat.plots.style import Figures
from rlskat.report.cells import number
from rlskat.study.results.combined import combined_rows, passing
from rlskat.study.results.view import View


def draw(view: View, strongest: pd.DataFrame, cohorts: pd.DataFrame, out: Figures) -> None:
    set_plots(view.rows, view.curves, out, combined_rows(view))
    forests = []
    for _, hit in passing(strongest)[:PANELS].iterrows():
        own = cohorts[cohorts["phenotype"] == hit["phenotype"]]
        effect, se = (
            hit["weight"] * hit[[*(f"burden_{k}_in_" + own["cohort"]), f"{k}_all"]].to_numpy(float)
            for k in ("effect", "se")
        )
        title = f"{hit['set']} for {hit['phenotype']}{described(hit)}"
        if not np.isnan(p := hit["burden_p_heterogeneity"]):
            title += f"\nCohorts differ: p = {number(p, hit['burden_neg_log10_p_heterogeneity'])}"
        odds, groups = bool(own["cases"].notna().any()), [*own["cohort"], "All"]
        forests.append(Forest(title, groups, effect, se, odds, allele_of(hit), pooled=True))
    forest_plots(out["forest"], forests, "No set passes the FDR")
