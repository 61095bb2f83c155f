"""Gather the shards of set tests into the result tables."""

import numpy as np
import pandas as pd

from rlskat.analyses.sets.models import Settings
from rlskat.core.distributions.multiple_testing import is_inflated
from rlskat.io.genotypes.alleles import telling_names
from rlskat.io.stores.store import Store
from rlskat.messages import log
from rlskat.study.cohort.stored import SNP_LABELS
from rlskat.study.kernels.background import warn_of_emptied
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.combined import STRONGEST
from rlskat.study.results.exact_variances import Revised, report_error
from rlskat.study.results.set_tables import Layout, write_set_tables
from rlskat.study.results.shards import Shards
from rlskat.study.results.streamed import Output
from rlskat.study.sets.reader import SetIndex


class Labels:
    """The names of the phenotypes, sets and SNPs, which a call puts into result rows.

    Attributes:
        tested: whether each version of each set has had a p-value so far.
    """

    def __init__(self, study: Study, sets: SetIndex, settings: Settings) -> None:
        self._phenotypes, self._sets, index = study.phenotypes, sets, sets.store
        names = telling_names(study.cohort.variants([*SNP_LABELS, "a1", "a2"]))
        self._names = names.array.take(index.array("rows"))
        self.tested, versions = np.zeros(len(sets.table), dtype=bool), index.meta["versions"]
        chosen = study.phenotypes.choose(settings.phenotypes, "sets")
        self.layout = Layout(chosen, len(sets.table) // versions, versions, settings.tests)

    def __call__(self, rows: pd.DataFrame) -> pd.DataFrame:
        self.tested[rows["set"][rows["p"].notna()]] = True
        top = self._names.take(rows["top_snp"].fillna(-1).to_numpy(dtype=int), allow_fill=True)
        rows = self._sets.label(rows.assign(top_snp=top))
        if self._sets.store.meta["coding"] != "additive" and "carriers" not in rows:
            rows["carriers"] = np.nan
        return rows.assign(phenotype=self._phenotypes.label(rows["phenotype"]))


def aggregate(
    study: Study, index: Store, shards: Shards, settings: Settings, out: Output, exact: Shards
) -> None:
    """Write the set tests' results, their combination for each set, and the summary.

    ``exact`` has the shards of exact variances, if the background is matrix-free.
    """
    phenotypes, sets = study.phenotypes, SetIndex(index, study.cohort)
    warn_of_emptied(shards, "sets")
    if exact.stores:
        shards = Revised(shards, exact, ["phenotype", "set"])
        report_error(exact, phenotypes, sets.table[["set", "mask", "max_maf"]], "sets", out.tables)
    labels = Labels(study, sets, settings)
    tests, summary = write_set_tables(shards, labels.layout, labels, out)
    tests.warn("set")
    inflation = tests.curves[summary["test"].iloc[0], "p"].inflation()
    if settings.background == "none" and is_inflated(inflation, int(labels.tested.sum())):
        log.warning(
            "Most set tests have a smaller p-value than chance would give. Relatives, ancestry or "
            "a polygenic trait do that, and then many hits are false. sets.background allows "
            "for it."
        )
    if (hits := summary["fdr"].iloc[-1]) > STRONGEST:
        log.warning(
            f"sets/variants.tsv has the strongest {STRONGEST:,} of the {hits:,} sets that pass. "
            "For the variants of others, run fewer phenotypes or sets."
        )
    if few := tests.flagged.rows["few"]:
        log.warning(
            f"{few:,} set tests of binary traits, such as {tests.flagged.some('few')}, rest on few "
            "cases or carriers, and are marked few_cases. There p_skat is over ten times "
            "too small, and p_top_snp may be; p and p_robust allow for it."
        )
