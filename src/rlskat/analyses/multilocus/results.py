"""Gather the shards of pKWmEB into the result tables."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rlskat.analyses.multilocus.permutation_budget import why_skipped
from rlskat.analyses.multilocus.shard import size_of
from rlskat.core.data.regions import only_genetic_map, snps_in_ranges
from rlskat.core.distributions.multiple_testing import ALPHA, p_columns
from rlskat.core.frames import TEXT
from rlskat.errors import instances
from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.messages import log
from rlskat.study.cohort.stored import SNP_LABELS
from rlskat.study.nearby_genes import GeneSettings, read_genes_near
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.shards import Shards
from rlskat.study.results.significance import warn_of_untested

_QTNS = (
    "phenotype snp chromosome position effect_allele effect lod r2 maf twins genes "
    "p_genome neg_log10_p_genome"
)


class Settings(NamedTuple):
    phenotypes: str | list[str]
    principal_components: int
    genes: str | None
    gene_distance: int
    sex_codes: bool
    genome_build: str | None
    permutations: int | str


def scans(study: Study, markers: Store, shards: Shards) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each trait's name, with the scan's p-value for every SNP."""
    members = markers.frame("snps").sort_values("row")
    snps = study.cohort.snps([*SNP_LABELS, "cm"])
    last, snps = _genetic_map(snps), snps.iloc[members["row"]]
    for shard in shards.stores:
        for row, number in enumerate(shard.array("traits")):
            log_p = shard.array("log_p", row)[members["marker"]]
            yield (
                study.phenotypes.names[number],
                snps[SNP_LABELS].assign(**p_columns(log_p), **snps[last]),
            )


def aggregate(
    study: Study, markers: Store, shards: Shards, settings: Settings, out: Tables
) -> None:
    phenotypes = study.phenotypes
    rows = shards.gather(["phenotype"], len(phenotypes.choose(settings.phenotypes, "multilocus")))
    rows["phenotype"] = phenotypes.label(rows["phenotype"])
    warn_of_untested(rows["status"].value_counts().to_dict(), "multilocus")
    if skipped := why_skipped(settings.permutations, size_of(study, markers, len(rows))):
        log.warning(skipped)
    structured = rows["ldsc_intercept"] - 1 > -ndtri(ALPHA / len(rows)) * rows["ldsc_se"]
    if structured.any():
        log.warning(
            f"The LD-score intercept of {instances(rows['phenotype'][structured], 'trait')} is "
            "above 1, so more population structure belongs in the model. Give covariates, or "
            "raise multilocus.principal_components."
        )
    out.write(results=rows.astype(dict.fromkeys(("passed", "model", "qtns"), "Int64")))
    out.write(qtns=_describe(shards.read("qtns"), study, markers, settings))
    every = scans(study, markers, shards)
    out.write(scan=(scan.assign(phenotype=name)[["phenotype", *scan]] for name, scan in every))


def _describe(qtns: pd.DataFrame, study: Study, markers: Store, settings: Settings) -> pd.DataFrame:
    cohort, phenotypes = study
    qtns = qtns.astype(
        {"phenotype": int, "marker": int, "effect": float, "p_genome": float}
    ).sort_values(["phenotype", "marker"], ignore_index=True)
    snps, members = cohort.snps(), markers.frame("snps")
    coded = markers.frame("markers").iloc[qtns["marker"]]
    copies = members.groupby("marker")["row"]
    families = ((j, *others) for j, others in zip(qtns["marker"], qtns["twins"], strict=True))
    alike = (np.concatenate([copies.get_group(j) for j in family]) for family in families)
    twins = [",".join(snps["snp"].iloc[rows[1:]]) for rows in alike]
    table = snps.iloc[coded["row"]].reset_index(drop=True).rename(columns={"a1": "effect_allele"})
    table = table.join(qtns[["lod", "r2"]]).assign(
        phenotype=phenotypes.label(qtns["phenotype"]),
        effect=qtns["effect"] * coded["scale"].to_numpy(),
        twins=pd.array([names or None for names in twins], dtype=TEXT),
        genes=pd.array([None] * len(qtns), dtype=TEXT),
        p_genome=qtns["p_genome"],
        neg_log10_p_genome=0.0 - np.log10(qtns["p_genome"]),
    )
    if settings.genes:
        file = GeneSettings(settings.genes, settings.sex_codes, settings.genome_build)
        genes, reach = read_genes_near(snps, file), settings.gene_distance
        pairs = snps_in_ranges(
            table, genes.assign(start=genes["start"] - reach, end=genes["end"] + reach)
        )
        near = pairs.join(genes["name"], "range").drop_duplicates(["row", "name"])
        table["genes"] = near.groupby("row")["name"].agg(",".join).astype(TEXT)
    return table[_QTNS.split() + _genetic_map(snps)]


def _genetic_map(snps: pd.DataFrame) -> list[str]:
    return ["cm"] * only_genetic_map(snps)
