"""The null phenotypes' p-values against chance."""

import pandas as pd

from rlskat.analyses.heritability.figures import METHODS
from rlskat.plots.pvalues import depths_of, qq_plot
from rlskat.plots.style import Figures


def draw(results: pd.DataFrame, out: Figures) -> None:
    qq_plot(out["qq"], depths_of(results, METHODS))
