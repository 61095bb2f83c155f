"""Resolve the sets to SNPs once, so that each shard reads only its own."""

from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.arrays import Ints
from rlskat.core.data.regions import whole_chromosomes
from rlskat.core.frames import TEXT
from rlskat.errors import InputError, concerning, some
from rlskat.io.annotations import set_files
from rlskat.io.annotations.snp_lists import listed_snps, read_weights
from rlskat.io.annotations.variants import Variants
from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.messages import log
from rlskat.methods.sets.coding import SKAT_MISSING, beta_weights, column_scale
from rlskat.study.cohort.stored import Cohort, passed
from rlskat.study.sets.members import SetSettings, read_members
from rlskat.study.sets.whole import index_whole_sets


def index_sets(cohort: Cohort, settings: SetSettings, path: str, out: Tables) -> None:
    """Resolve each set to genotype rows and scales, store them, and write the table of sets.

    Each combination of a mask and a MAF limit gives a separately numbered version of the set.
    """
    snps = cohort.variants()
    variants = Variants(snps)
    members = read_members(variants, settings)
    names = members["set"].unique()
    members = members.assign(set=pd.Index(names).get_indexer(members["set"])).dropna(
        subset="variant"
    )
    with concerning("sets.condition"):
        condition = _conditioning(variants, settings.condition)
    if lost := np.isnan(cohort.genotypes.read(condition, cohort.rows)).any(axis=1).sum():
        log.warning(
            f"sets.condition: {lost:,} of {len(cohort.rows):,} samples lack a call at one of these "
            "SNPs, and are left out of the set tests."
        )
    members["listed"] = members.get("weight", np.nan)
    with concerning("sets.weights"):
        members["weight"] = _weights(members, variants, settings)

    row = members["row"].clip(lower=0)
    maf = snps["maf"].to_numpy()[row]
    usable = (members["row"] >= 0) & (maf >= settings.min_maf) & ~row.isin(condition)
    if unweighted := int(np.sum(usable & members["weight"].isna())):
        log.warning(
            f"sets.weights: {unweighted:,} SNPs of the sets have no weight and are left out."
        )
    usable &= members["weight"] > 0
    if settings.scaling == "none":
        usable &= snps["missing"].to_numpy()[row] < SKAT_MISSING

    tables: list[pd.DataFrame] = []
    used: list[pd.DataFrame] = []
    with concerning("sets.masks"):
        masks = _masks(members, settings)
    for mask, inside in masks.items():
        listed = members[inside].drop_duplicates(["set", "variant"])
        found = members[inside & (members["row"] >= 0)].drop_duplicates(["set", "variant"])
        for highest in settings.max_maf:
            kept = members[inside & usable & (maf <= highest)].drop_duplicates(["set", "row"])
            used.append(kept.assign(version=len(used)))
            counts = {"listed": listed, "found": found, "used": kept}
            sizes = {
                key: np.bincount(part["set"], minlength=len(names)) for key, part in counts.items()
            }
            tables.append(
                pd.DataFrame({"set": names, "mask": mask, "max_maf": float(highest), **sizes})
            )
    # A set's versions (mask × MAF limit) are adjacent, and its SNPs are in genotype order.
    table = (
        pd.concat(tables).sort_index(kind="stable").reset_index(drop=True).astype({"mask": TEXT})
    )
    chosen = pd.concat(used)
    chosen = chosen.assign(number=chosen["set"] * len(used) + chosen["version"]).sort_values(
        ["number", "row"]
    )
    here = snps.iloc[chosen["row"]].set_index(chosen["number"].to_numpy())
    table = table.join(_places(here))
    _report(table, settings)

    size = table["used"].to_numpy()[chosen["number"]]
    mean = here["mean"].to_numpy()
    # Another coding has its own variance, which the reader of the sets divides by.
    variance = here["variance"].to_numpy() if settings.coding == "additive" else np.ones(len(here))
    scale = column_scale(settings.scaling, mean, variance, chosen["weight"].to_numpy(), size)
    first = chosen.groupby("number")["row"].first().reindex(table.index, fill_value=-1)
    # A gene's versions stay together, so that it is read once.
    first = first.where(first >= 0).groupby(first.index // len(used)).transform("min").fillna(-1)
    with Store.create(path) as store:
        store.meta |= {
            "versions": len(used),
            "coding": settings.coding,
            "scaling": settings.scaling,
        }
        store.save(unusual=np.minimum(2 * here["maf"] + here["missing"], 1).to_numpy())
        store.save(table=table, rows=chosen["row"].to_numpy(), mean=mean, scale=scale)
        store.save(
            sizes=table["used"].to_numpy(), order=np.argsort(first.to_numpy(), kind="stable")
        )
        store.save(condition=condition)
        if settings.write_scores:
            free = members[~members["row"].isin(condition)]
            free = free.assign(name=pd.array(names, dtype=TEXT).take(free["set"]))
            index_whole_sets(cohort, snps, free, store, settings.genome_build)
    out.write(table=table)


def _conditioning(variants: Variants, listed: str | list[str]) -> Ints:
    if isinstance(listed, str):
        rows = np.flatnonzero(listed_snps(listed, variants))
        listed = []
    else:
        rows = np.unique(variants.match(listed)[1])
    absent = [name for name in listed if not variants.count([name])]
    absent += variants.snps["snp"].iloc[np.setdiff1d(rows, passed(variants.snps))].tolist()
    if absent:
        raise InputError(
            f"sets.condition: {some(absent)} is not in the genotypes, or QC dropped it (see "
            "qc/snps.tsv). Correct the ID, or take it off the list."
        )
    return rows


def _weights(members: pd.DataFrame, variants: Variants, settings: SetSettings) -> Any:
    kind, row = settings.weights, members["row"].clip(lower=0)
    if kind == "listed":
        if (
            "weight" not in members
            or not (members["weight"] >= 0).any()
            or (members["weight"] < 0).any()
        ):
            raise InputError(
                f"sets.weights is 'listed', but {settings.annotations or settings.file} has "
                "no weights, or negative ones. Correct them, or choose other weights."
            )
        return members["weight"]
    if kind in ("uniform", "beta"):
        return 1.0 if kind == "uniform" else beta_weights(variants.snps["maf"].to_numpy()[row])
    weights, site = read_weights(kind, variants), variants.snps["site"].to_numpy()
    return np.where(np.isnan(weights) & (site >= 0), weights[site], weights)[row]


def _masks(members: pd.DataFrame, settings: SetSettings) -> dict[str | None, pd.Series]:
    if not settings.masks:
        return {None: pd.Series(True, members.index)}
    if "category" not in members:
        raise InputError("sets.masks needs a SAIGE group file, or regenie's sets.annotations.")
    masks = set_files.read_masks(settings.masks)
    known = members["category"].unique()
    if unknown := [c for mask in masks.values() for c in mask if c not in set(known)]:
        log.warning(
            f"sets.masks: no variant is annotated {some(unknown)}; there are {some(known, 8)}."
        )
    return {name: members["category"].isin(categories) for name, categories in masks.items()}


def _places(snps: pd.DataFrame) -> pd.DataFrame:
    """Each set's summed MAF, and its chromosome and span if all its SNPs are on one."""
    sets = snps.assign(position=snps["position"].where(snps["position"] > 0)).groupby(level=0)
    places = sets.agg(
        chromosome=("chromosome", "first"), start=("position", "min"), end=("position", "max")
    )
    # A set across the pseudoautosomal boundary is on X.
    places["chromosome"] = places["chromosome"].mask(sets["chromosome"].nunique() > 1, "X")
    places = places[whole_chromosomes(snps).groupby(level=0).nunique() == 1]
    places = places.astype({"start": "Int64", "end": "Int64"})
    return places.join(sets["maf"].sum().rename("maf_sum"), how="right")


def _report(table: pd.DataFrame, settings: SetSettings) -> None:
    listed, found, used = (int(table[name].sum()) for name in ("listed", "found", "used"))
    log.info(f"{len(table):,} sets: {listed:,} SNPs listed, {found:,} found, {used:,} used")
    if found < 0.9 * listed:
        log.warning(
            f"{settings.file}: only {found / listed:.0%} of its SNPs are in the genotypes. "
            "sets/sets.tsv has the counts for each set."
        )
