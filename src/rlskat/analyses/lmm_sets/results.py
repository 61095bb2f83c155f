"""Gather the shards of mixed-model set tests into the result tables."""

import numpy as np
import pandas as pd
from scipy.stats import pearsonr

from rlskat.analyses.lmm_sets.pooled import MODELS
from rlskat.analyses.lmm_sets.shard import Settings
from rlskat.core.distributions.multiple_testing import p_columns
from rlskat.errors import some
from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.messages import log
from rlskat.methods.lmm.pooled_null import Mixture
from rlskat.methods.lmm.proximity import genetic_map
from rlskat.study.cohort.stored import SNP_LABELS
from rlskat.study.kernels.background import warn_of_emptied
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.shards import Shards
from rlskat.study.results.significance import ROBUST, WITHIN
from rlskat.study.results.streamed import Output, StreamedTable
from rlskat.study.sets.reader import SetIndex

_COLUMNS = (
    "phenotype set mask max_maf n snps lrt tau p neg_log10_p p_score neg_log10_p_score fdr "
    "neg_log10_fdr h2_set h2_background excluded p_uncorrected neg_log10_p_uncorrected status "
    f"chromosome start end {ROBUST} {WITHIN} mac note p_pooled neg_log10_p_pooled"
)


def aggregate(
    study: Study, index: Store, shards: Shards, fits: pd.DataFrame, settings: Settings, out: Output
) -> None:
    phenotypes, sets = study.phenotypes, SetIndex(index, study.cohort)
    chosen, sizes = phenotypes.choose(settings.phenotypes, "lmm_sets"), list[pd.DataFrame]()
    warn_of_emptied(shards, "lmm_sets")
    fitted = fits[fits["model"] == "corrected"].set_index("phenotype")[list(Mixture._fields)]

    def finished(rows: pd.DataFrame) -> pd.DataFrame:
        rows = sets.label(rows).astype({"excluded": "Int64"})
        rows["phenotype"] = phenotypes.label(rows["phenotype"])
        pooled, statistics = np.full(len(rows), np.nan), rows["lrt"].to_numpy()
        for name, here in rows.groupby("phenotype").indices.items():
            if name in fitted.index:
                pooled[here] = Mixture(*fitted.loc[name]).log_p(statistics[here])
        tests.flagged.add(rows, excluding=rows["excluded"].fillna(0) > 0)
        sizes.append(_set_size(rows))
        return rows.assign(**p_columns(pooled, "p_pooled"))

    methods = {"robust": "p_robust", "lrt": "p", "score": "p_score", "uncorrected": "p_uncorrected"}
    with out.scratch() as scratch:
        chunks = shards.chunks(["phenotype", "set"], chosen, len(sets.table), scratch)
        tests = StreamedTable(chunks, methods.values(), scratch)
        tests.write(map(finished, tests.with_fdr()), _COLUMNS, out)
    if settings.exclusion_cm and tests.flagged.rows["excluding"]:
        _warn_of_map(study.cohort.snps(), settings.cm_per_mb)
    tests.warn("mixed-model set")
    out.tables.write(summary=tests.counts(methods), set_size=sizes)


def warn_of_other_tests(tests: list[str], background: str) -> None:
    """Warn if `sets.tests` asks for tests that no mixed model of this run gives."""
    if (others := [test for test in tests if test != "skat"]) and background == "none":
        log.warning(
            f"lmm_sets does not use sets.tests, so it gives no {some(others)}. For those in the "
            "mixed model, run the analysis sets with sets.background."
        )


def list_selected(study: Study, selection: Shards, out: Tables) -> None:
    """Write the table of the background SNPs that were selected for each phenotype."""
    nothing = pd.DataFrame({"phenotype": [], "row": []}, dtype=int)
    selected = selection.read() if selection.stores else nothing
    listed = study.cohort.for_kernels.snps(SNP_LABELS).iloc[selected["row"]]
    listed.insert(0, "phenotype", study.phenotypes.label(selected["phenotype"]))
    out.write(background=listed)


def _warn_of_map(snps: pd.DataFrame, cm_per_mb: float) -> None:
    cm, unmapped = genetic_map(snps, cm_per_mb)
    if unmapped:
        advice = " Set lmm_sets.cm_per_mb for your species." if cm_per_mb == 1 else ""
        log.warning(
            f"The genotypes give no cM on chromosome {some(unmapped)}, so distances there come "
            f"from positions at {cm_per_mb:g} cM a Mb.{advice}"
        )
    elif snps["position"].max() > 2e7 and 0 < np.nanmax(cm) < 5:
        log.warning(
            f"The genetic map ends at {np.nanmax(cm):.3g}, which looks like Morgans, but it is "
            "read as cM. If so, divide lmm_sets.exclusion_cm by 100."
        )


def _set_size(rows: pd.DataFrame) -> pd.DataFrame:
    """Pearson's correlation of -log10 p with set size, over sets with a positive LRT statistic.

    Confounding left in the model shows as larger sets having smaller p-values.
    """
    found = []
    for phenotype, tests in rows.groupby("phenotype", sort=False):
        for model, (statistic, name) in MODELS.items():
            pairs = tests.loc[tests[statistic] > 0, ["snps", f"neg_log10_{name}"]]
            varied = len(pairs) > 2 and pairs.nunique().min() > 1
            correlation = pearsonr(*pairs.to_numpy().T) if varied else [np.nan] * 2
            found.append((phenotype, model, len(pairs), *correlation))
    return pd.DataFrame(found, columns=["phenotype", "model", "sets", "correlation", "p"])
