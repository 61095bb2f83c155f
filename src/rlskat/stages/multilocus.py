"""Run pKWmEB on a shard of traits, and gather the shards."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rlskat.core.arrays import Floats
from rlskat.core.chromosomes import from_plink_codes
from rlskat.core.covariates import covariate_basis
from rlskat.core.multiple import p_columns
from rlskat.core.phenotypes import residuals
from rlskat.core.regions import snps_in_ranges
from rlskat.core.shards import shard_slice
from rlskat.io.lists import read_ranges
from rlskat.io.results import write_table
from rlskat.io.store import Store
from rlskat.messages import Progress, log
from rlskat.multilocus import ld_scores
from rlskat.multilocus.pkwmeb import Variant, find_qtns
from rlskat.stages.cohort import Cohort
from rlskat.stages.markers import Markers
from rlskat.stages.phenotypes import Phenotypes, Traits
from rlskat.stages.shards import gather, read_shards
from rlskat.stages.significance import warn_of_untested

_FEWEST_SAMPLES = 10
_RESULTS = [
    "phenotype",
    "n",
    "lambda",
    "passed",
    "model",
    "qtns",
    "ldsc_intercept",
    "ldsc_se",
    "status",
]
_QTNS = ["phenotype", "marker", "effect", "lod", "r2", "twins"]


def _chi_squares(markers: Markers, y: Floats) -> Floats:
    """Of plain regression, with nothing corrected."""
    centred, found = (y - y.mean()) / y.std(), []
    for block in markers.blocks():
        spread = np.einsum("ij,ij->j", block, block) - block.sum(axis=0) ** 2 / len(y)
        found.append((centred @ block) ** 2 / np.where(spread > 1e-9, spread, np.nan))
    return np.concatenate(found)


def test_shard(
    cohort_path: str,
    phenotypes_path: str,
    markers_path: str,
    settings: dict[str, Any],
    *,
    index: int,
    count: int,
    out: str,
) -> None:
    cohort = Cohort(cohort_path)
    phenotypes = Phenotypes(phenotypes_path)
    prepared = Store(markers_path)
    chosen = phenotypes.choose(settings["phenotypes"], "multilocus")
    mine = chosen[shard_slice(np.ones(len(chosen)), index, count)]
    variant = Variant(settings["method"], settings["match_mrmlm"])
    advance = Progress(f"Multilocus shard {index + 1} of {count}, traits", len(mine))
    rows = []
    qtns = []
    shape = len(mine), len(prepared.frame("markers", ["row"]))
    with Store.create(out) as store, store.row_writer("log_p", shape) as write:
        for traits in Traits.patterns(cohort.covariates, phenotypes, mine):
            n = int(traits.observed.sum())
            markers = Markers(prepared, cohort, traits.observed) if n >= _FEWEST_SAMPLES else None
            for number, status in zip(traits.numbers, traits.status, strict=True):
                row = {"phenotype": number, "n": n, "status": status}
                log_p = np.full(shape[1], np.nan)
                if status == "ok":
                    row["status"] = "too_few_samples"
                if status == "ok" and markers is not None:
                    y = phenotypes.values(np.array([number]))[0, traits.observed]
                    components = markers.kinship.components(settings["principal_components"])
                    structure = np.hstack([traits.plain.covariates, components])
                    row["status"] = residuals(y[None], covariate_basis(structure)[0]).status[0]
                if row["status"] == "ok" and markers is not None:
                    ratio, log_p, model, found = find_qtns(
                        markers, y, structure, markers.kinship, variant
                    )
                    fit = ld_scores.intercept(
                        _chi_squares(markers, y), markers.table["ld"].to_numpy()
                    )
                    passing = int(np.sum(log_p < np.log(0.05)))
                    row |= dict(
                        zip(_RESULTS[2:-1], (ratio, passing, model, len(found), *fit), strict=True)
                    )
                    qtns += found.assign(phenotype=number)[_QTNS].to_numpy().tolist()
                rows.append(row)
                write(np.searchsorted(mine, [number]), log_p[None])
                advance(1)
        store.save(
            rows=pd.DataFrame(rows, columns=_RESULTS),
            qtns=pd.DataFrame(qtns, columns=_QTNS),
            traits=mine,
        )


def scans(
    cohort: Cohort, markers: Store, shards: Sequence[str]
) -> Iterator[tuple[int, pd.DataFrame]]:
    """Each trait's number, with the scan's p-value for every SNP."""
    members = markers.frame("snps").sort_values("row")
    snps = cohort.snps(["snp", "chromosome", "position"]).iloc[members["row"]]
    for shard in map(Store, shards):
        for row, number in enumerate(shard.array("traits")):
            yield number, snps.assign(**p_columns(shard.array("log_p", row)[members["marker"]]))


def aggregate(
    cohort_path: str,
    phenotypes_path: str,
    markers_path: str,
    shards: Sequence[str],
    settings: dict[str, Any],
    out: dict[str, str],
) -> None:
    """``out`` has the paths ``results``, ``qtns`` and ``scan``."""
    cohort = Cohort(cohort_path)
    phenotypes = Phenotypes(phenotypes_path)
    markers = Store(markers_path)
    rows = gather(
        shards, ["phenotype"], len(phenotypes.choose(settings["phenotypes"], "multilocus"))
    )
    rows["phenotype"] = phenotypes.label(rows["phenotype"])
    warn_of_untested(rows, "multilocus")
    structured = rows["ldsc_intercept"] - 1 > -ndtri(0.05 / len(rows)) * rows["ldsc_se"]
    if structured.any() and not (settings["principal_components"] or cohort.covariates.size):
        log.warning(
            f"The LD-score intercept of {structured.sum()} traits, such as "
            f"'{rows['phenotype'][structured].iloc[0]}', is above 1, so population structure "
            "belongs in their model. Give covariates, or set multilocus.principal_components."
        )
    write_table(rows.astype(dict.fromkeys(("passed", "model", "qtns"), "Int64")), out["results"])
    write_table(
        _describe(read_shards(shards, "qtns"), cohort, phenotypes, markers, settings), out["qtns"]
    )
    pieces = (
        scan.assign(phenotype=phenotypes.names[number])[["phenotype", *scan]]
        for number, scan in scans(cohort, markers, shards)
    )
    write_table(pieces, out["scan"])


def _describe(
    qtns: pd.DataFrame,
    cohort: Cohort,
    phenotypes: Phenotypes,
    markers: Store,
    settings: dict[str, Any],
) -> pd.DataFrame:
    qtns = qtns.astype({"phenotype": int, "marker": int, "effect": float}).sort_values(
        ["phenotype", "marker"], ignore_index=True
    )
    snps, members = cohort.snps(), markers.frame("snps")
    coded = markers.frame("markers").iloc[qtns["marker"]]
    copies = members.groupby("marker")["row"]
    twins = [
        ",".join(
            snps["snp"].iloc[np.concatenate([copies.get_group(j) for j in (marker, *others)])[1:]]
        )
        for marker, others in zip(qtns["marker"], qtns["twins"], strict=True)
    ]
    table = snps.iloc[coded["row"]].reset_index(drop=True).rename(columns={"a1": "effect_allele"})
    table = table.join(qtns[["lod", "r2"]]).assign(
        phenotype=phenotypes.label(qtns["phenotype"]),
        effect=qtns["effect"] * coded["scale"].to_numpy(),
        twins=pd.array([names or None for names in twins], dtype="str"),
        genes=pd.array([None] * len(qtns), dtype="str"),
    )
    if settings["genes"]:
        genes, reach = read_ranges(settings["genes"]), settings["gene_distance"]
        if settings["sex_codes"]:
            genes["chromosome"] = from_plink_codes(genes["chromosome"].to_numpy())
        if not genes["chromosome"].isin(snps["chromosome"].unique()).any():
            log.warning(f"{settings['genes']}: names no chromosome that the genotypes have.")
        pairs = snps_in_ranges(
            table, genes.assign(start=genes["start"] - reach, end=genes["end"] + reach)
        )
        near = pairs.join(genes["name"], "range").drop_duplicates(["row", "name"])
        table["genes"] = near.groupby("row")["name"].agg(",".join).astype("str")
    return table[
        [
            "phenotype",
            "snp",
            "chromosome",
            "position",
            "effect_allele",
            "effect",
            "lod",
            "r2",
            "maf",
            "twins",
            "genes",
        ]
    ]
