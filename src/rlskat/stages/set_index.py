"""Resolve the sets to SNPs once, so that each shard reads only its own."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats, Ints
from rlskat.core.chromosomes import from_plink_codes
from rlskat.core.kernel import snps_per_block, standardise
from rlskat.core.regions import snps_in_ranges, windows
from rlskat.core.shards import shard_slice
from rlskat.errors import InputError, some
from rlskat.io import set_files
from rlskat.io.lists import listed_snps, read_ranges, read_weights
from rlskat.io.results import write_table
from rlskat.io.store import Store
from rlskat.io.variants import Variants
from rlskat.messages import log
from rlskat.sets.coding import SKAT_MISSING, beta_weights, column_scale
from rlskat.stages.cohort import Cohort, passed

#: What tells one row of the index from another in the results.
LABELS = ["set", "mask", "max_maf"]


def index_sets(
    cohort_path: str, settings: dict[str, Any], sex_codes: bool, out: dict[str, str]
) -> None:
    """``out`` has the paths ``sets`` and ``table``."""
    snps = Cohort(cohort_path).snps()
    variants = Variants(snps)
    members = _members(variants, settings, sex_codes)
    names = members["set"].unique()
    members = members.assign(set=pd.Index(names).get_indexer(members["set"])).dropna(
        subset="variant"
    )
    condition = _conditioning(variants, settings["condition"])
    members["weight"] = _weights(members, variants, settings)

    row = members["row"].clip(lower=0)
    maf = snps["maf"].to_numpy()[row]
    usable = (members["row"] >= 0) & (maf >= settings["min_maf"]) & ~row.isin(condition)
    if unweighted := int(np.sum(usable & members["weight"].isna())):
        log.warning(
            f"sets.weights: {unweighted:,} SNPs of the sets have no weight and are left out."
        )
    usable &= members["weight"] > 0
    if settings["scaling"] == "none":
        usable &= snps["missing"].to_numpy()[row] < SKAT_MISSING

    tables: list[pd.DataFrame] = []
    used: list[pd.DataFrame] = []
    for mask, inside in _masks(members, settings).items():
        listed = members[inside].drop_duplicates(["set", "variant"])
        found = members[inside & (members["row"] >= 0)].drop_duplicates(["set", "variant"])
        for highest in settings["max_maf"]:
            kept = members[inside & usable & (maf <= highest)].drop_duplicates(["set", "row"])
            used.append(kept.assign(version=len(used)))
            counts = {"listed": listed, "found": found, "used": kept}
            sizes = {
                key: np.bincount(part["set"], minlength=len(names)) for key, part in counts.items()
            }
            tables.append(
                pd.DataFrame({"set": names, "mask": mask, "max_maf": float(highest), **sizes})
            )
    # A set's versions stand together, and its SNPs in the genotypes' order.
    table = (
        pd.concat(tables).sort_index(kind="stable").reset_index(drop=True).astype({"mask": "str"})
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
    scale = column_scale(
        settings["scaling"], mean, here["variance"].to_numpy(), chosen["weight"].to_numpy(), size
    )
    first = chosen.groupby("number")["row"].first().reindex(table.index, fill_value=-1)
    with Store.create(out["sets"]) as store:
        store.meta["standard"] = settings["scaling"] == "unit" and settings["weights"] == "uniform"
        store.save(table=table, rows=chosen["row"].to_numpy(), mean=mean, scale=scale)
        store.save(
            sizes=table["used"].to_numpy(), order=np.argsort(first.to_numpy(), kind="stable")
        )
        store.save(condition=condition, condition_mean=snps["mean"].to_numpy()[condition])
    write_table(table, out["table"])


def _members(variants: Variants, settings: dict[str, Any], sex_codes: bool) -> pd.DataFrame:
    """Columns set, variant (NaN for an empty set) and row (-1 if not found); maybe more."""
    path, layout, snps = settings["file"], settings["format"], variants.snps
    if not path:
        size, step, unit = (settings["windows"][key] for key in ("size", "step", "unit"))
        if unit == "cm" and not snps["cm"].gt(0).any():
            raise InputError("sets.windows: the genotypes have no cM positions. Use the unit bp.")
        members = windows(snps.iloc[passed(snps)], size, step or size, unit)
        if members.empty:
            raise InputError("sets.windows: no SNP has a position. Give the sets as sets.file.")
        return members.assign(variant=members["row"])
    if layout == "auto":
        layout = "gmt" if settings["genes"] else set_files.guess_format(path, variants)
    log.info(f"{path}: read as {layout}")
    if layout in ("ranges", "glist", "ucsc", "gmt"):
        return _range_members(snps, settings, layout, sex_codes)
    if layout == "saige":
        members = set_files.read_saige(path)
    elif layout == "regenie":
        members = set_files.read_regenie(path, settings["annotations"])
    else:
        members = set_files.read_pairs(path, variants, layout)
    listed, rows = variants.match(members["variant"].to_numpy(), path)
    return (
        members.join(pd.Series(rows, listed, name="row"))
        .fillna({"row": -1})
        .astype({"row": int})
        .reset_index(drop=True)
    )


def _range_members(
    snps: pd.DataFrame, settings: dict[str, Any], layout: str, sex_codes: bool
) -> pd.DataFrame:
    path = settings["genes"] if layout == "gmt" else settings["file"]
    if not path:
        raise InputError(
            f"{settings['file']}: lists pathways of genes. Give their ranges as sets.genes."
        )
    ranges = read_ranges(path, {"glist": False, "ucsc": True}.get(layout))
    if sex_codes:
        ranges["chromosome"] = from_plink_codes(ranges["chromosome"].to_numpy())
    place = (
        "chr"
        + ranges["chromosome"]
        + ":"
        + ranges["start"].astype(str)
        + "-"
        + ranges["end"].astype(str)
    )
    names = ranges["name"].where(ranges["name"] != "", place)
    padding = settings["padding"]
    pairs = snps_in_ranges(
        snps, ranges.assign(start=ranges["start"] - padding, end=ranges["end"] + padding)
    )
    if pairs.empty:
        raise InputError(
            f"{path}: no SNP lies in any of its ranges, such as {some(place)}. The genotypes have "
            f"chromosomes {some(snps['chromosome'].unique())}. Use the same names and build."
        )
    members = names.rename("set").to_frame().join(pairs.set_index("range")["row"])
    if layout == "gmt":
        pathways = set_files.read_gmt(settings["file"])
        known = pathways["gene"].isin(names)
        if not known.any():
            raise InputError(
                f"{settings['file']}: none of its genes, such as {some(pathways['gene'])}, is in "
                f"{path}, which has {some(names)}. Use the same gene names."
            )
        if not known.all():
            unknown = pathways["gene"][~known].unique()
            log.warning(
                f"{path}: lacks {len(unknown):,} genes of the pathways, such as {some(unknown)}."
            )
        members = pathways.merge(members.rename(columns={"set": "gene"}), "left")
    members = members.assign(variant=members["row"]).fillna({"row": -1})
    return members.astype({"row": int}).reset_index(drop=True)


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


def _weights(members: pd.DataFrame, variants: Variants, settings: dict[str, Any]) -> Any:
    kind, row = settings["weights"], members["row"].clip(lower=0)
    if kind == "listed":
        if (
            "weight" not in members
            or not (members["weight"] >= 0).any()
            or (members["weight"] < 0).any()
        ):
            raise InputError(
                f"sets.weights is 'listed', but {settings['annotations'] or settings['file']} has "
                "no weights, or negative ones. Correct them, or choose other weights."
            )
        return members["weight"]
    if kind in ("uniform", "beta"):
        return 1.0 if kind == "uniform" else beta_weights(variants.snps["maf"].to_numpy()[row])
    return read_weights(kind, variants)[row]


def _masks(members: pd.DataFrame, settings: dict[str, Any]) -> dict[str | None, pd.Series]:
    if not settings["masks"]:
        return {None: pd.Series(True, members.index)}
    if "category" not in members:
        raise InputError("sets.masks needs a SAIGE group file, or regenie's sets.annotations.")
    masks = set_files.read_masks(settings["masks"])
    known = members["category"].unique()
    if unknown := [c for mask in masks.values() for c in mask if c not in set(known)]:
        log.warning(
            f"sets.masks: no variant is annotated {some(unknown)}; there are {some(known, 8)}."
        )
    return {name: members["category"].isin(categories) for name, categories in masks.items()}


def _places(snps: pd.DataFrame) -> pd.DataFrame:
    """By set number: the chromosome and span, unless its SNPs lie on several."""
    sets = snps.assign(position=snps["position"].where(snps["position"] > 0)).groupby(level=0)
    places = sets.agg(
        chromosome=("chromosome", "first"), start=("position", "min"), end=("position", "max")
    )
    places = places[sets["chromosome"].nunique() == 1].astype({"start": "Int64", "end": "Int64"})
    return places.join(sets["maf"].sum().rename("maf_sum"), how="right")


def _report(table: pd.DataFrame, settings: dict[str, Any]) -> None:
    listed, found, used = (int(table[name].sum()) for name in ("listed", "found", "used"))
    log.info(f"{len(table):,} sets: {listed:,} SNPs listed, {found:,} found, {used:,} used")
    if found < 0.9 * listed:
        log.warning(
            f"{settings['file']}: only {found / listed:.0%} of its SNPs are in the genotypes. "
            "sets/sets.tsv has the counts for each set."
        )


class SetIndex:
    """The resolved sets, by number."""

    def __init__(self, path: str | Path, cohort: Cohort) -> None:
        self.store, self._cohort = Store(path), cohort
        self.sizes: Ints = self.store.array("sizes")
        self.starts: Ints = np.cumsum(self.sizes) - self.sizes

    def shard(self, cost: Floats, index: int, count: int) -> Ints:
        """Sets that lie together on the genome, and together cost one shard's share."""
        order = self.store.array("order")
        return order[shard_slice(cost[order], index, count)]

    def rows(self, number: int) -> Ints:
        """A set's SNPs."""
        return self.store.array(
            "rows", slice(self.starts[number], self.starts[number] + self.sizes[number])
        )

    def columns(self, numbers: Ints) -> Iterator[Floats]:
        """The (n, m) matrix G of each set. Small sets are read together."""
        cohort = self._cohort
        room = max(1, snps_per_block(len(cohort.rows)) // 8)
        batch = np.cumsum(self.sizes[numbers]) // room
        for together in (
            np.split(numbers, np.flatnonzero(np.diff(batch)) + 1) if len(numbers) else []
        ):
            sizes = self.sizes[together]
            at = np.concatenate(
                [np.arange(s, s + m) for s, m in zip(self.starts[together], sizes, strict=True)]
            )
            rows, mean, scale = (array[at] for array in self._members)
            block = standardise(cohort.genotypes.read(rows, cohort.rows), mean, scale)
            yield from np.split(block, np.cumsum(sizes)[:-1], axis=1)

    @cached_property
    def _members(self) -> list[np.ndarray]:
        return [np.load(self.store.path / f"{name}.npy", "r") for name in ("rows", "mean", "scale")]

    def conditioning(self) -> Floats:
        """(n, c): the SNPs to condition on, as further covariates."""
        rows, mean = self.store.array("condition"), self.store.array("condition_mean")
        counts = self._cohort.genotypes.read(rows, self._cohort.rows)
        return standardise(counts, mean, np.ones(len(rows)))
