"""The files that define SNP sets, each read into one long table of memberships."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from rlskat.errors import InputError, some
from rlskat.io.numbers import is_number
from rlskat.io.sample_table import plain
from rlskat.io.sheet import Sheet
from rlskat.io.variants import Variants
from rlskat.messages import log

#: regenie's category for a variant that its annotation file does not list.
UNANNOTATED = "NULL"
_SAIGE_LINES = ("var", "anno", "weight")
_HEADINGS = {"snp", "snps", "snpid", "rsid", "variant", "variantid", "marker", "id"}


def guess_format(path: str | Path, variants: Variants) -> str:
    """From the file's name and first rows. ``ranges`` leaves PLINK or UCSC to the name."""
    if str(path).lower().removesuffix(".gz").endswith(".gmt"):
        return "gmt"
    words = Sheet(path, spaces=True).head
    if any(row[1:2] == ["var"] for row in words[:3]):
        return "saige"
    fours = [row for row in words if len(row) == 4 and row[2].isdigit()]
    if variants.count([name for row in fours for name in row[3].split(",")]):
        return "regenie"
    sheet = Sheet(path)
    if {"start", "end"} <= set(map(plain, sheet.head[0])) or sum(
        len(row) > 2 and is_number(row[1]) and is_number(row[2]) for row in sheet.head
    ) > 0.4 * len(sheet.head):
        return "ranges"
    # SAIGE's older form has a line a set; pairs with further columns name a set many times.
    repeats = any(len({row[j] for row in sheet.head if row[j:]}) < len(sheet.head) for j in (0, 1))
    further = [cell for row in sheet.head for cell in row[2:50]]
    return "saige" if further and (variants.count(further) or not repeats) else "pairs"


def read_pairs(path: str | Path, variants: Variants, layout: str) -> pd.DataFrame:
    """Lines of set and SNP (``setid``), SNP and set (``fastlmm``), or what fits (``pairs``)."""
    sheet = Sheet(path)
    if sheet.width < 2:
        raise InputError(
            f"{path}: has one column, but a list of sets has two: set and SNP. For another layout "
            "set sets.format."
        )
    if sheet.width > 2:
        log.warning(f"{path}: has {sheet.width} columns; only the first two, set and SNP, count.")
    first = sheet.head[0][:2]
    skip = int(bool(_HEADINGS & set(map(plain, first))) and not variants.count(first))
    lines, columns = sheet.columns([0, 1], skip)
    if np.any(blank := (columns[0] == "") | (columns[1] == "")):
        raise InputError(f"{path}: line {lines[np.argmax(blank)]} lacks its set or its SNP.")
    if layout == "pairs":
        # Distinct names count, since a set may be named after one of its SNPs.
        found = [variants.count(pd.unique(column)) for column in columns]
        layout = "fastlmm" if found[0] > found[1] else "setid"
    sets, snps = columns if layout == "setid" else columns[::-1]
    return pd.DataFrame({"set": sets, "variant": snps})


def _rows(path: str | Path, least: int, layout: str) -> Iterator[tuple[int, list[str]]]:
    for number, row in Sheet(path, spaces=True).rows():
        if len(row) < least:
            raise InputError(f"{path}: line {number} is not {layout}. Correct it, or sets.format.")
        yield number, row


def read_saige(path: str | Path) -> pd.DataFrame:
    """Lines of var, anno and weight for each set, or the older single line of variants."""
    sets: dict[str, dict[str, list[str]]] = {}
    for number, (name, *cells) in _rows(path, 2, "a set and its variants"):
        kind, cells = (cells[0], cells[1:]) if cells[0] in _SAIGE_LINES else ("var", cells)
        lines = sets.setdefault(name, {})
        if kind in lines or (kind != "var" and len(cells) != len(lines.get("var", []))):
            raise InputError(
                f"{path}: line {number} does not fit the var line of '{name}'. Give each set one "
                "var line, then anno and weight lines with one entry a variant."
            )
        if kind == "weight" and not all(is_number(cell) and "," not in cell for cell in cells):
            raise InputError(f"{path}: line {number} has a weight that is not a number.")
        lines[kind] = cells

    def column(kind: str, absent: str) -> list[str]:
        lists = (s.get(kind, [absent] * len(s.get("var", []))) for s in sets.values())
        return [cell for cells in lists for cell in cells]

    owners = [name for name, lines in sets.items() for _ in lines.get("var", [])]
    members = {"set": owners, "variant": column("var", ""), "category": column("anno", UNANNOTATED)}
    return pd.DataFrame(members | {"weight": np.array(column("weight", "nan"), dtype=float)})


def read_regenie(path: str | Path, annotations: str | None) -> pd.DataFrame:
    rows = _rows(path, 4, "set, chromosome, position and variants")
    pairs = [(row[0], name) for _, row in rows for name in "".join(row[3:]).split(",") if name]
    members = pd.DataFrame(pairs, columns=["set", "variant"])
    if annotations is None:
        return members
    notes = []
    for _, (variant, name, *rest) in _rows(annotations, 3, "variant, set and category"):
        # A fourth column of text is the category after a domain; numbers are weights.
        rest = rest[1:] if len(rest) > 1 and not is_number(rest[1]) else rest
        weight = rest[1] if len(rest) > 1 and is_number(rest[1]) else "nan"
        notes.append((name, variant, rest[0], float(weight.replace(",", "."))))
    table = pd.DataFrame(notes, columns=["set", "variant", "category", "weight"])
    members = members.merge(table, "left")
    if members["category"].isna().all():
        raise InputError(
            f"{annotations}: annotates no variant of {path}. It has {some(table['variant'])} in "
            f"{some(table['set'].unique())}. Use the same variant and set names in both."
        )
    return members.fillna({"category": UNANNOTATED})


def read_masks(masks: str | list[str]) -> dict[str, list[str]]:
    """Each mask's categories, from regenie's file or from a list such as ``lof;missense``."""
    if isinstance(masks, str):
        rows = _rows(masks, 2, "a mask's name and its categories")
        return {row[0]: "".join(row[1:]).split(",") for _, row in rows}
    return {mask: [part.strip() for part in mask.replace(",", ";").split(";")] for mask in masks}


def read_gmt(path: str | Path) -> pd.DataFrame:
    """Columns set and gene."""
    rows = [row for _, row in Sheet(path, ragged=True).rows()]
    pairs = [(row[0], gene) for row in rows for gene in [g for g in row[2:] if g] or [""]]
    return pd.DataFrame(pairs, columns=["set", "gene"])
