"""Small lists: SNP IDs, weights, regions and the places of phenotypes."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from rlskat.core.arrays import Bools, Floats
from rlskat.core.chromosomes import chromosome_names
from rlskat.errors import InputError, some
from rlskat.io.numbers import is_number, uses_decimal_comma
from rlskat.io.parquet import open_sheet
from rlskat.io.sample_table import plain
from rlskat.io.sheet import Sheet
from rlskat.io.variants import Variants
from rlskat.messages import log

_CHROMOSOME = ("chromosome", "chr", "chrom", "cpgchrm", "seqnames")
_REGION = re.compile(r"\s*(\S+):([\d,_]+)-([\d,_]+)\s*")


def listed_snps(path: str | Path, variants: Variants, required: bool = True) -> Bools:
    """Which SNPs a file names, in any of its cells."""
    cells = (cell for _, row in Sheet(path, ragged=True).rows() for cell in row)
    listed = list(dict.fromkeys(name for cell in cells for name in (cell, *cell.split())))
    mask = np.zeros(len(variants), dtype=bool)
    mask[variants.match(listed, path if required else None)[1]] = True
    if not mask.any():
        log.warning(f"{path}: none of its SNPs, such as {some(listed)}, is in the genotypes.")
    return mask


def read_weights(path: str | Path, variants: Variants) -> Floats:
    """A weight for each SNP from lines of SNP and weight; NaN for one not listed."""
    sheet = Sheet(path)
    if sheet.width != 2:
        raise InputError(f"{path}: has {sheet.width} columns. Give two: SNP ID and weight.")
    skip = int(not is_number(sheet.head[0][-1]) and not variants.count(sheet.head[0][:1]))
    lines, (names, cells) = sheet.columns([0, 1], skip)
    comma = uses_decimal_comma(path, cells[:1000], sheet.delimiter, None)
    weights = sheet.numeric(lines, cells, "weight", comma, required=True)
    if np.any(weights < 0):
        raise InputError(f"{path}: line {lines[np.argmax(weights < 0)]} has a negative weight.")
    listed, snps = variants.match(names, path)
    matched = np.full(len(variants), np.nan)
    matched[snps] = weights[listed]
    if np.any(clash := matched[snps] != weights[listed]):
        twice = some(names[listed[clash]])
        raise InputError(f"{path}: gives {twice} two different weights. Keep one.")
    return matched


def _find(header: list[str], *words: str) -> int | None:
    """The column that is headed by the first of these words."""
    names = [plain(cell) for cell in header]
    return next((names.index(word) for word in words if word in names), None)


def _range_columns(header: list[str]) -> list[int]:
    """Those of chromosome, start, end and maybe a name, if the header names them; else none."""
    found = [_find(header, *words) for words in (_CHROMOSOME, ["start"], ["end", "stop"])]
    place = [j for j in found if j is not None]
    name = _find(header, "name", "gene", "genename", "symbol", "set", "geneid", "id")
    others = [j for j in range(len(header)) if j not in place] if name is None else [name]
    return place + others[:1] if len(place) == 3 else []


def read_ranges(path: str | Path, ucsc: bool | None = None) -> pd.DataFrame:
    """chromosome, start, end and name; from 1, with both ends inside.

    UCSC's convention counts from 0 and leaves out the end. The content cannot tell it from
    PLINK's, so by default a name that ends in .bed does.
    """
    sheet = Sheet(path)
    rows = [(n, row) for n, row in sheet.rows() if not row[0].startswith(("track", "browser"))]
    if rows and (order := _range_columns(rows[0][1])):
        rows = [(n, [row[j] for j in order if j < len(row)]) for n, row in rows[1:]]
    elif rows and not any(map(is_number, rows[0][1][1:3])):
        rows = rows[1:]
    if not rows:
        raise InputError(f"{path}: holds no ranges. Give chromosome, start, end and name.")
    for number, row in rows:
        if len(row) < 3:
            raise InputError(f"{path}: line {number} is not chromosome, start, end and name.")
    lines = np.array([number for number, _ in rows])
    cells = np.array([[*row, ""][:4] for _, row in rows], dtype=object)
    start = sheet.numeric(lines, cells[:, 1], "start", required=True)
    end = sheet.numeric(lines, cells[:, 2], "end", required=True)
    if np.any(
        wrong := (end < start) | (start % 1 != 0) | (end % 1 != 0) | (start < 0) | (end > 1e11)
    ):
        raise InputError(
            f"{path}: line {lines[np.argmax(wrong)]} needs whole positions, the start first."
        )
    if ucsc is None:
        ucsc = str(path).lower().removesuffix(".gz").endswith(".bed")
    span = {"start": start.astype(int) + ucsc, "end": end.astype(int)}
    return pd.DataFrame({"chromosome": chromosome_names(cells[:, 0]), **span, "name": cells[:, 3]})


def read_regions(regions: str | Sequence[str]) -> pd.DataFrame:
    """A file of ranges, or a list of chromosome:start-end."""
    if isinstance(regions, str):
        return read_ranges(regions)
    rows = []
    for region in regions:
        match = _REGION.fullmatch(region)
        ends = [int("0" + re.sub("[,_]", "", end)) for end in match.groups()[1:]] if match else []
        if not match or ends[0] > ends[1]:
            raise InputError(
                f"qc.exclude_regions: '{region}' is not a region. Write it as 6:25000000-35000000."
            )
        rows.append((chromosome_names([match[1]])[0], *ends))
    return pd.DataFrame(rows, columns=["chromosome", "start", "end"])


def read_positions(path: str | Path, names: Sequence[str]) -> pd.DataFrame:
    """chromosome and position of each named phenotype; '' and NaN where the file has none."""
    sheet = open_sheet(path)
    header = [plain(cell) for cell in sheet.head[0]]
    find = partial(_find, header)
    chromosome = find(*_CHROMOSOME)
    if chromosome is None:
        if sheet.width < 2:
            raise InputError(f"{path}: needs the columns phenotype, chromosome and position.")
        skip, wanted = 0, [0, 1, 2][: sheet.width]
    else:
        shift = sheet.width - len(header)  # R's write.table leaves out the corner cell
        name = find(
            "phenotype", "phenotypeid", "pid", "id", "ilmnid", "probeid", "geneid", "gene", "name"
        )
        position = find("position", "pos", "bp", "mapinfo", "tss", "start", "cpgbeg")
        first = name + shift if name is not None else int(chromosome + shift == 0)
        skip, wanted = 1, [first, *(j + shift for j in (chromosome, position) if j is not None)]
    bed = header[1:3] == ["start", "end"] and chromosome == 0 and sheet.width > 3
    wanted = [3, 0, 1] if bed else wanted
    # A phenotype file may serve as its own list of places, so only each row's start is split.
    size = max(wanted) + 1
    rows = [(line, (row + [""] * size)[:size]) for line, row in sheet.rows(skip, size)]
    lines = np.array([line for line, _ in rows])
    listed, chromosomes, *rest = (
        np.array([row[j] for _, row in rows], dtype=object) for j in wanted
    )
    positions = sheet.numeric(lines, rest[0], "position") + bed if rest else np.nan
    places = pd.DataFrame(
        {"name": listed, "chromosome": chromosome_names(chromosomes), "position": positions}
    )
    places = places[places["name"].isin(names)].drop_duplicates().set_index("name")
    if places.empty:
        raise InputError(
            f"{path}: names none of the phenotypes. It has {some(listed)}; they are "
            f"{some(names)}. Use the same names."
        )
    if places.index.has_duplicates:
        twice = places.index[places.index.duplicated()]
        raise InputError(f"{path}: gives {some(twice)} two different places. Keep one.")
    return places.reindex(names).fillna({"chromosome": ""})
