"""Pool the permuted statistics of all shards, fit the null, and turn statistics into p-values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import pearsonr

from rlskat.core.multiple import p_columns
from rlskat.io.results import read_table, write_table
from rlskat.io.store import Store
from rlskat.lmm.null_fit import HALF_AND_HALF, Mixture, fit_mixture, tail_size
from rlskat.messages import log
from rlskat.stages.background import warn_of_map
from rlskat.stages.cohort import Cohort
from rlskat.stages.phenotypes import Phenotypes
from rlskat.stages.sets import with_set_labels
from rlskat.stages.shards import gather, read_shards
from rlskat.stages.significance import HIDDEN, count_hits, warn_of_untested, with_fdr

#: Each model's statistic and p-value columns.
MODELS = {"corrected": ("lrt", "p"), "uncorrected": ("lrt_uncorrected", "p_uncorrected")}
_FEWEST_FITTED, _STABLE = 3, 50
_COLUMNS = (
    "phenotype set mask max_maf n snps lrt tau p neg_log10_p p_score neg_log10_p_score fdr "
    "neg_log10_fdr h2_set h2_background excluded p_uncorrected neg_log10_p_uncorrected status "
    "chromosome start end"
)


def fit_nulls(phenotypes_path: str, shards: Sequence[str], out: str) -> None:
    """One fit for each phenotype and model."""
    names, fits = Phenotypes(phenotypes_path).names, []
    for number, nulls in read_shards(shards, "nulls").groupby("phenotype"):
        for model, (column, _) in MODELS.items():
            statistics = nulls[column].to_numpy()
            nonzero = int(np.sum(statistics > 0))
            fitted = tail_size(nonzero) * (tail_size(nonzero) >= _FEWEST_FITTED)
            mixture = fit_mixture(statistics) if fitted else HALF_AND_HALF
            fits.append((names[number], model, len(statistics), nonzero, fitted, *mixture))
    table = pd.DataFrame(
        fits, columns=["phenotype", "model", "statistics", "nonzero", "fitted", *Mixture._fields]
    )
    if len(table) and (fewest := table["fitted"].min()) < _STABLE:
        log.warning(
            f"The null distribution of the likelihood ratio rests on as few as {fewest} permuted "
            "statistics, so p is uncertain (with none, the conservative 50:50 mixture is used). "
            "Raise lmm_sets.null_statistics."
        )
    write_table(table, out)


def aggregate(
    cohort_path: str,
    phenotypes_path: str,
    sets_path: str,
    shards: Sequence[str],
    null_fit: str,
    selection: Sequence[str],
    settings: dict[str, Any],
    out: dict[str, str],
) -> None:
    """``out`` has the paths ``results``, ``summary``, ``set_size`` and ``background``."""
    phenotypes, table = Phenotypes(phenotypes_path), Store(sets_path).frame("table")
    chosen = phenotypes.choose(settings["phenotypes"], "lmm_sets")
    rows = with_set_labels(
        gather(shards, ["phenotype", "set"], len(chosen) * len(table)), table, phenotypes
    )
    fits, places = read_table(null_fit), rows.groupby("phenotype").indices
    for model, (statistic, name) in MODELS.items():
        log_p, values = np.full(len(rows), np.nan), rows[statistic].to_numpy()
        for fit in fits[fits["model"] == model].itertuples():
            here = places[fit.phenotype]
            log_p[here] = Mixture(fit.pi, fit.a, fit.d).log_p(values[here])
        rows = rows.assign(**p_columns(log_p, name))
    rows = with_fdr(rows).astype({"excluded": "Int64"})
    snps = Cohort(cohort_path).snps()
    warn_of_untested(rows, "mixed-model set")
    if settings["exclusion_cm"] and rows["excluded"].sum():
        warn_of_map(snps, settings["cm_per_mb"])
    if (
        phenotypes.store.array("binary", chosen).any()
        and (table["maf_sum"] < 0.01 * table["used"]).any()
    ):
        log.warning(
            "lmm_sets treats case-control traits as 0/1 on the linear scale, which inflates the "
            "tests of sets of rare variants. Check such hits with the analysis sets."
        )

    write_table(rows[_COLUMNS.split()], out["results"], HIDDEN)
    methods = {"lrt": "p", "score": "p_score", "uncorrected": "p_uncorrected"}
    write_table(count_hits(rows, methods), out["summary"])
    write_table(_set_size(rows), out["set_size"])
    selected = (
        read_shards(selection)
        if selection
        else pd.DataFrame({"phenotype": [], "row": []}, dtype=int)
    )
    listed = snps.iloc[selected["row"]][["snp", "chromosome", "position"]]
    listed.insert(0, "phenotype", phenotypes.label(selected["phenotype"]))
    write_table(listed, out["background"])


def _set_size(rows: pd.DataFrame) -> pd.DataFrame:
    """Pearson's correlation of -log10 p with the number of SNPs, off the boundary.

    Confounding left in the model shows as larger sets having smaller p-values.
    """
    found = []
    for phenotype, tests in rows.groupby("phenotype", sort=False):
        for model, (statistic, name) in MODELS.items():
            pairs = tests.loc[tests[statistic] > 0, ["snps", f"neg_log10_{name}"]]
            varied = len(pairs) > 2 and pairs.nunique().min() > 1
            found.append(
                (
                    phenotype,
                    model,
                    len(pairs),
                    *(pearsonr(*pairs.to_numpy().T) if varied else [np.nan] * 2),
                )
            )
    return pd.DataFrame(found, columns=["phenotype", "model", "sets", "correlation", "p"])
