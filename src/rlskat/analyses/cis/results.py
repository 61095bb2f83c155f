"""Gather the cis shards into the result tables."""

import numpy as np
import pandas as pd

from rlskat.io.genotypes.alleles import telling_names
from rlskat.io.stores.store import Store
from rlskat.study.cohort.stored import SNP_LABELS
from rlskat.study.kernels.background import warn_of_emptied
from rlskat.study.phenotypes.places import load_places, place_columns
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.score_files import ScoreFiles
from rlskat.study.results.shards import Shards
from rlskat.study.results.significance import METHODS, ROBUST
from rlskat.study.results.streamed import Output, StreamedTable

_COLUMNS = (
    "phenotype chromosome position n snps k q statistic p neg_log10_p p_skat neg_log10_p_skat fdr "
    f"neg_log10_fdr {ROBUST} lrt p_lrt neg_log10_p_lrt h2 h2_low h2_high h2_se top_snp status note "
    "h2_background h2_background_se top_position effect_allele other_allele effect se p_top_snp "
    "neg_log10_p_top_snp p_top_adjusted neg_log10_p_top_adjusted p_combined neg_log10_p_combined "
    "fdr_combined neg_log10_fdr_combined prediction_r2"
)


def aggregate(study: Study, plan: Store, places: Store, shards: Shards, out: Output) -> None:
    where, snps = (
        place_columns(load_places(places).table),
        study.cohort.snps([*SNP_LABELS, "a1", "a2"]),
    )
    lead = {"top_snp": telling_names(snps), "top_position": snps["position"].astype("Int64")}
    lead |= {"effect_allele": snps["a1"], "other_allele": snps["a2"]}

    def finished(rows: pd.DataFrame) -> pd.DataFrame:
        rows = study.phenotypes.without_binary_ties(rows)
        rows = rows.join(where, "phenotype").astype(dict.fromkeys(("k", "q", "top"), "Int64"))
        top = rows["top"].fillna(-1).to_numpy(dtype=int)
        named = {name: column.array.take(top, allow_fill=True) for name, column in lead.items()}
        return rows.assign(**named, phenotype=study.phenotypes.label(rows["phenotype"]))

    methods = METHODS | {"lrt": "p_lrt", "top": "p_top_adjusted", "combined": "p_combined"}
    with out.scratch() as scratch:
        chunks = shards.chunks(["phenotype"], np.sort(plan.array("phenotype")), 1, scratch)
        tests = StreamedTable(chunks, methods.values(), scratch)
        tests.write(map(finished, tests.with_fdr(within=False)), _COLUMNS, out)
    warn_of_emptied(shards, "cis")
    tests.warn("cis")
    out.tables.write(summary=tests.counts(methods))


def write_weights(study: Study, shards: Shards, folder: str) -> None:
    files = ScoreFiles(study.cohort.snps(), folder, "weight")
    for number, own in shards.by_phenotype("weights"):
        files.write(study.phenotypes.names[number], own["row"].to_numpy(), own["weight"].to_numpy())
    files.warn("cis/weights")
