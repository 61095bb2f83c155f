"""The variants of the sets that pass, each with its own test and the set's test without it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rlskat.analyses.sets.models import SetModels, Settings
from rlskat.core.distributions.multiple_testing import LN10, p_columns
from rlskat.io.genotypes.alleles import minor_allele_first, telling_names
from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.messages import Progress
from rlskat.methods.sets.variants import variant_tests
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.combined import passing

_SET = ["phenotype", "set", "mask", "max_maf", "test"]
_COLUMNS = (
    "snp chromosome position effect_allele other_allele mac effect se odds_ratio p neg_log10_p "
    "p_robust neg_log10_p_robust p_set neg_log10_p_set p_without neg_log10_p_without"
)


def describe_hits(
    study: Study,
    index: Store,
    sources: Sequence[str],
    strongest: pd.DataFrame,
    settings: Settings,
    out: Tables,
) -> None:
    """Write the variants of each passing set, under the mask and cut-off of its best test."""
    hits, columns = passing(strongest), _SET + _COLUMNS.split()
    if hits.empty:
        out.write(variants=pd.DataFrame(columns=columns))
        return
    models, found = SetModels(study, index, sources, settings), {}
    snps, advance = study.cohort.variants(), Progress("Variants of the hits, sets", len(hits))
    for trait, own in hits.groupby("trait"):
        for fitted in models.fit(np.array([trait]), np.sort(own["number"].to_numpy())):
            matrices = models.matrices(fitted, fitted.numbers)
            for number, matrix in zip(fitted.numbers, matrices, strict=True):
                ((place, hit),) = own[own["number"] == number].iterrows()
                tests = variant_tests(
                    matrix, fitted.traits, models.nulls(fitted, number), hit["test"]
                )
                here = snps.iloc[models.sets.rows(number)].reset_index(drop=True)
                here = minor_allele_first(here.assign(snp=telling_names(here)))
                whole = p_columns(np.full(len(here), -LN10 * hit["neg_log10_p_best"]), "p_set")
                here = here.rename(columns={"a1": "effect_allele", "a2": "other_allele"})
                found[place] = here.join(tests).assign(**hit[_SET], **whole)
                advance(1)
    table = pd.concat(found[place] for place in hits.index)
    out.write(variants=table[columns + ["carriers"] * ("carriers" in table)])
