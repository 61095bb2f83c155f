"""The member SNPs of each set, from a set file in any supported format or from sliding windows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.data.regions import is_placed, snps_in_ranges, windows
from rlskat.errors import InputError, some
from rlskat.io.annotations import set_files
from rlskat.io.annotations.genome import Genome
from rlskat.io.annotations.ranges import RANGE_FORMATS, read_ranges
from rlskat.io.annotations.variants import Variants
from rlskat.io.paths import ending
from rlskat.messages import log, read_as
from rlskat.study.cohort.stored import passed


class Windows(NamedTuple):
    size: float
    step: float | None
    unit: str


class SetSettings(NamedTuple):
    file: str | None
    format: str
    genes: str | None
    padding: int
    annotations: str | None
    masks: str | list[str]
    windows: Windows
    scaling: str
    weights: str
    min_maf: float
    max_maf: list[float]
    condition: str | list[str]
    sex_codes: bool
    genome_build: str | None
    coding: str
    write_scores: bool


def read_members(variants: Variants, settings: SetSettings) -> pd.DataFrame:
    """A table of the sets' members, with a row per set and variant.

    The columns are set, variant (NaN for an empty set) and row (in the genotypes; -1 if not found).
    Some formats add others, such as weight or category.
    """
    path, layout, snps = settings.file, settings.format, variants.sites
    if not path:
        _warn_of_unused(settings, "windows")
        size, step, unit = settings.windows
        if unit == "cm" and not snps["cm"].gt(0).any():
            raise InputError("sets.windows: the genotypes have no cM positions. Use the unit bp.")
        members = windows(snps.iloc[passed(snps)], size, step or size, unit)
        if members.empty:
            raise InputError("sets.windows: no SNP has a position. Give the sets as sets.file.")
        if nowhere := np.sum(~is_placed(snps.iloc[passed(snps)], unit)):
            log.warning(f"{nowhere:,} SNPs have no position, so they are in no window.")
        return members.assign(variant=members["row"])
    if layout == "auto":
        told = "gmt" if settings.genes else "regenie" if settings.annotations else None
        layout = set_files.find_format(path, variants) if told is None else told
    _warn_of_unused(settings, layout)
    if layout in ("ranges", "gmt", *RANGE_FORMATS):
        return _range_members(variants, settings, layout)
    if layout == "saige":
        members = set_files.read_saige(path)
    elif layout == "regenie":
        members = set_files.read_regenie(path, settings.annotations)
    else:
        members = set_files.read_pairs(path, variants, layout)
    listed, rows = variants.match(members["variant"].to_numpy(), path)
    members = members.join(pd.Series(rows, listed, name="row")).fillna({"row": -1})
    return members.astype({"row": int}).reset_index(drop=True)


def _warn_of_unused(settings: SetSettings, layout: str) -> None:
    users = {
        "genes": ("gmt",),
        "annotations": ("regenie",),
        "padding": ("ranges", "gmt", *RANGE_FORMATS),
    }
    for key, layouts in users.items():
        if getattr(settings, key) and layout not in layouts:
            log.warning(
                f"sets.{key} was not used: it is for {layouts[0]}, and the sets are {layout}."
            )


def _range_members(variants: Variants, settings: SetSettings, layout: str) -> pd.DataFrame:
    snps = variants.sites
    path = settings.genes if layout == "gmt" else settings.file
    if not path:
        raise InputError(
            f"{settings.file}: lists pathways of genes. Give their ranges as sets.genes."
        )
    genome = Genome.of(snps, settings.sex_codes, settings.genome_build)
    if layout == "gmt":
        pathways = set_files.read_gmt(str(settings.file))
        ranges = read_ranges(path, genome, wanted=set(pathways["gene"]) - {""})
    else:
        given = layout if layout in RANGE_FORMATS else "auto"
        ranges = read_ranges(path, genome, given, key="sets.format")
    span = ranges["start"].astype(str) + "-" + ranges["end"].astype(str)
    place = "chr" + ranges["chromosome"] + ":" + span
    names = ranges["name"].where(ranges["name"] != "", place)
    padding = settings.padding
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
        # MAGMA's lists have no description, so their second cell is a gene too.
        second = pathways[pathways["described"]]
        genes = second["gene"].isin(names) & (second["gene"] != second["set"])
        if genes.mean() > 0.5 or (genes.any() and ending(str(settings.file)) != ".gmt"):
            read_as(settings.file, "genes from the second cell on")
            pathways = pathways[pathways["gene"] != ""]
        else:
            pathways = pathways[~pathways["described"]]
        pathways = pathways[["set", "gene"]]
        known = pathways["gene"].isin(names)
        if not known.any():
            raise InputError(
                f"{settings.file}: none of its genes, such as {some(pathways['gene'])}, is in "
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
