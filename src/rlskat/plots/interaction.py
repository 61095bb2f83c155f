"""The figures of a table of interactions."""

import pandas as pd

from rlskat.plots.forest import Forest
from rlskat.plots.sets import allele_of


def forest_of(row: pd.Series, title: str, name: str, binary: bool, burden: bool = False) -> Forest:
    """A row's effect in each group of the covariate ``name``: a SNP's, or a ``burden``'s.

    A continuous covariate has the effect at its mean, and the change in it for one unit.
    """
    ends = [column[6:] for column in row.index if column.startswith("effect_in_")]
    groups = [f"{name} {end[4:]}" for end in ends] or [f"At mean {name}", f"Change for 1 in {name}"]
    scale, unit = (row["weight"], allele_of(row)) if burden else (1.0, "of an allele")
    effect, se = (
        scale * row[[kind + end for end in ends or ["_at_mean", ""]]].to_numpy(dtype=float)
        for kind in ("effect", "se")
    )
    return Forest(title, groups, effect, se, binary, unit)
