"""The covariate that an analysis' key `interaction` names."""

import re

import numpy as np
import pandas as pd

from rlskat.core.distributions.multiple_testing import Curve, is_inflated
from rlskat.errors import InputError, counted, nearest, some
from rlskat.messages import log
from rlskat.methods.interaction.environment import Environment, fits_products
from rlskat.methods.interaction.run import effect_suffixes
from rlskat.run.kernels import JOINT
from rlskat.study.cohort.stored import Cohort

#: Each group has two columns in the results, and costs a degree of freedom.
_MOST_GROUPS = 20


def read_environment(cohort: Cohort, name: str, analysis: str) -> Environment:
    """The covariate of this ``name``. One that has just two numbers is two groups."""
    key, names, levels = f"{analysis}.interaction", cohort.covariate_names, cohort.levels
    if cohort.repeated:
        raise InputError(
            f"{key} cannot take phenotypes.repeated. For genotype by environment in records, use "
            "a kernel such as 'genome*site' in components."
        )
    indicators = {f"{one}={level}" for one, own in levels.items() for level in own[1:]}
    if name not in (known := [*levels, *(one for one in names if one not in indicators)]):
        raise InputError(
            f"{key}: '{name}' is not among the covariates, which are {some(known, 8) or 'none'}."
            f"{nearest(name, known)} Give it in covariates.file, and in covariates.columns if set."
        )
    if name in levels:
        groups = levels[name]
        own = cohort.covariates[:, [names.index(f"{name}={level}") for level in groups[1:]]]
        values = own @ np.arange(1.0, len(groups))
    else:
        distinct = np.unique(values := cohort.covariates[:, names.index(name)])
        groups = [f"{value:.15g}" for value in distinct] if len(distinct) <= 2 else []
        values = 1.0 * (values > distinct[0]) if groups else values
    if len(groups) == 1:
        raise InputError(
            f"{key}: '{name}' is {groups[0]} in every sample that is analysed. Name another."
        )
    if len(groups) > _MOST_GROUPS:
        raise InputError(
            f"{key}: '{name}' has {len(groups):,} groups, and at most {_MOST_GROUPS} are tested. "
            "Merge some, or give it as a number."
        )
    return Environment(values, _column_names(groups))


def warn_of_products(
    environment: Environment, covariates: int, sizes: pd.Series, analysis: str
) -> None:
    """Warn of phenotypes whose ``sizes``, by name, are too small for the covariates' products."""
    contrasts = len(environment.contrasts)
    if few := [
        name for name, n in sizes.items() if not fits_products(n, covariates + 1, contrasts)
    ]:
        log.warning(
            f"{analysis}.interaction: {counted(len(few), 'phenotype')}, such as {some(few)}, had "
            "too few samples for its products with the other covariates, which were left out. A "
            "covariate that goes with the genotypes, as ancestry does, can then pass its own "
            "interaction for theirs. Use fewer covariates."
        )


def warn_of_inflation(curve: Curve, tests: int, name: str, analysis: str) -> None:
    """Warn if the robust p-values of so many SNPs or sets are too small on the whole."""
    if curve.size and is_inflated(inflation := curve.inflation(), tests):
        log.warning(
            f"{analysis}.interaction: the p-values are too small on the whole, with λ_GC = "
            f"{inflation:.2f}, so its hits may be false. Relatives do that if they share how they "
            f"respond to {name}, which only a dense {analysis}.background allows for. So does a "
            f"cage or household within its groups: give that in {JOINT}.kernels, with the "
            f"background {JOINT}. Or use qc.relatedness."
        )


def sample_sizes(rows: pd.DataFrame) -> pd.Series:
    """The samples of each phenotype that has a test among these labelled rows."""
    return rows[rows["status"] == "ok"].groupby("phenotype", sort=False)["n"].first()


def _column_names(groups: list[str]) -> tuple[str, ...]:
    """The groups' names as parts of a column's name, which has no space or quote."""
    plain = [re.sub(r"[\s\"']", "_", group) for group in groups]
    return tuple(f"{one}_{j + 1}" if plain.count(one) > 1 else one for j, one in enumerate(plain))


def own_columns(environment: Environment) -> list[str]:
    """The columns that a table of interactions adds: the joint test, and each group's effect."""
    effects = [name + end for end in effect_suffixes(environment) for name in ("effect", "se")]
    return ["p_joint", "neg_log10_p_joint", *effects]
