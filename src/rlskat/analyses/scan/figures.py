"""Figures of the single-SNP tests."""

import pandas as pd

from rlskat.plots.pvalues import depths_of, labelled, manhattan, qq_plot
from rlskat.plots.style import Figures


def draw(results: pd.DataFrame, out: Figures) -> None:
    models = {"Robust": "p_robust", "Mixed model": "p", "Linear regression": "p_linear"}
    qq_plot(out["qq"], depths_of(results, models), band=0.99)
    manhattan(out["manhattan"], labelled(results, "snp"), "label", "SNPs, in the mixed model")
