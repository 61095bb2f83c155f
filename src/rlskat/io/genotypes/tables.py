"""Genotype tables with one SNP per row and their own map: those of HapMap, mrMLM and rrBLUP."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats, Texts
from rlskat.core.data.chromosomes import UNPLACED
from rlskat.errors import InputError
from rlskat.io.annotations.place_layouts import map_unit
from rlskat.io.genotypes.coding import recoded
from rlskat.io.genotypes.converted import Marker, Record, Stream
from rlskat.io.genotypes.dosages import full_header, has_row_numbers, open_dosages
from rlskat.io.genotypes.settings import GenotypeSettings
from rlskat.io.samples.id_columns import names_samples, plain
from rlskat.io.samples.ids import Samples
from rlskat.io.tables.batches import Batch
from rlskat.io.tables.numbers import is_number, is_unknown, is_value
from rlskat.io.tables.parquet import open_sheet
from rlskat.io.tables.sheet import Sheet
from rlskat.messages import read_as

_MRMLM = "mrMLM's table"
_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
_NO_CALL = {"", "N", "NN", "NA", "-", "--", "0", "00", "?", "??", "."}


def _letters(calls: Texts, alleles: str = "") -> tuple[str, str, Floats]:
    """Convert one SNP's letter calls to its counted allele, its other alleles and the counts.

    The counted allele is the first seen in a homozygote, which is the one that mrMLM codes 1. If
    HapMap's ``alleles`` include a deletion, TASSEL's call - is its homozygote and 0 the
    heterozygote.
    """
    listed = alleles.upper().split("/")
    other = next((one for one in listed if one in set("ACGT+")), "")
    indel = {"-": "--", "--": "--", "0": f"{other}-"} if other and "-" in listed else {}
    codes, spellings = pd.factorize(calls)
    pairs = [call.upper().replace("/", "").replace("|", "") for call in spellings]
    pairs = [
        indel.get(call, "") if call in _NO_CALL else _IUPAC.get(call, call * (3 - len(call))) or "?"
        for call in pairs
    ]
    for call, pair in zip(spellings, pairs, strict=True):
        if pair and not (len(pair) == 2 and set(pair) <= set("ACGTIDN+-")):
            raise ValueError(call)
    pairs = ["" if "N" in pair else pair for pair in pairs]
    seen = "".join(sorted(pairs, key=lambda pair: len(set(pair)) != 1))
    first, *others = list(dict.fromkeys(seen)) or ["."]
    counts = np.array([pair.count(first) if pair else np.nan for pair in pairs])
    return first, ",".join(others) or ".", counts[codes]


class _Layout(NamedTuple):
    """The columns of a table with its own map, of which ``first`` is the first sample's.

    ``unit`` is the base pairs in a unit of the positions, or 0 for cM. ``second`` is that of a
    further column of positions.
    """

    title: str
    name: int
    alleles: int | None
    chromosome: int
    first: int
    unit: float
    second: float | None = None


def _layout(sheet: Sheet) -> _Layout | None:
    """The layout of a table that starts with marker, perhaps alleles, chromosome and position."""
    name, header = int(has_row_numbers(sheet)), [*full_header(sheet)[:13], *[""] * 7]
    words = [plain(cell) for cell in header[name:]]
    listed = words[1] in ("alleles", "allele")
    on = name + 1 + listed
    if (unit := map_unit(header[on], header[on + 1])) is None or names_samples(header[name]):
        return None
    if listed:
        return _Layout(
            "HapMap", name, name + 1, on, name + (11 if words[4] == "strand" else 4), unit
        )
    if words[3] == "genotypeforcode1":
        return _Layout(_MRMLM, name, name + 3, on, name + 4, unit)
    second = map_unit(header[on], header[on + 2])
    first = name + 3 + (second is not None)
    first += 2 * (words[first - name : first - name + 2] == ["ref", "alt"])  # as GWASpoly allows
    title = "marker, chromosome and position, then the calls"
    return _Layout(title, name, None, on, first, unit, second)


def open_table(path: Path, settings: GenotypeSettings = GenotypeSettings()) -> Stream:
    """Open a HapMap, mrMLM, rrBLUP or allele count table as a stream of variants."""
    sheet = open_sheet(path)
    if (layout := _layout(sheet)) is None:
        return open_dosages(sheet, settings)
    settings.refuse(path, "genotype_map", "genotype_ids")
    read_as(
        path, layout.title + {0: ", in cM", 1e3: ", in kb", 1e6: ", in Mb"}.get(layout.unit, "")
    )
    if len(header := full_header(sheet)) != sheet.width or sheet.width <= layout.first:
        raise InputError(f"{path}: its header does not name one sample for each column of calls.")
    names = np.array(header[layout.first :], dtype=object)
    cells = [cell for row in sheet.head[1:] for cell in row[layout.first :][:500]]
    # Among letters, 0 is a missing call.
    numbers = sum(is_number(cell) for cell in cells if cell.strip("0"))
    numeric = layout.title == _MRMLM or numbers > sum(not is_value(cell) for cell in cells)
    comma = any("," in cell for cell in cells)

    def records() -> Iterator[Record]:
        for batch in sheet.batches(1):
            calls = (
                _numeric(sheet, batch, layout, names, comma)
                if numeric
                else _lettered(sheet, batch, layout)
            )
            for marker, (a1, a2, row) in zip(_markers(sheet, batch, layout), calls, strict=True):
                yield marker._replace(a1=a1, a2=a2), row

    counts, coding = records(), settings.genotype_coding
    if numeric:
        coding = "centred" if layout.title == _MRMLM and coding == "auto" else coding
        counts = recoded(path, counts, coding, "centred")
    else:
        settings.refuse(path, "genotype_coding")
    return Stream(path, Samples(path, None, names), counts, lambda: sheet.count(1))


def _markers(sheet: Sheet, batch: Batch, layout: _Layout) -> Iterator[Marker]:
    position: Floats = np.zeros(len(batch.lines))
    on, cm = layout.chromosome, position
    units = {j: unit for j, unit in ((1, layout.unit), (2, layout.second)) if unit is not None}
    for j in sorted(units, key=units.__getitem__, reverse=True):  # the finest last
        place = sheet.positions(batch.lines, batch.text(on + j), "pos")
        if units[j]:
            position = place if units[j] == 1 else np.round(place * units[j])
        else:
            cm = place
    chromosomes = (UNPLACED if is_unknown(cell) else cell for cell in batch.text(on))
    rows = zip(batch.text(layout.name), chromosomes, position, cm, strict=True)
    return (Marker(name, chromosome, at, cm=own) for name, chromosome, at, own in rows)


def _alleles(batch: Batch, layout: _Layout) -> Texts:
    absent = np.full(len(batch.lines), "", dtype=object)
    return absent if layout.alleles is None else batch.text(layout.alleles)


def _lettered(sheet: Sheet, batch: Batch, layout: _Layout) -> Iterator[tuple[str, str, Floats]]:
    calls = np.column_stack([batch.text(j) for j in range(layout.first, sheet.width)])
    for line, row, alleles in zip(batch.lines, calls, _alleles(batch, layout), strict=True):
        try:
            yield _letters(row, alleles)
        except ValueError as error:
            raise InputError(
                f"{sheet.path}: line {line}: '{error}' is not a call such as A, AG, R or N. Write "
                "all calls as letters, or all as numbers."
            ) from None


def _numeric(
    sheet: Sheet, batch: Batch, layout: _Layout, names: Texts, comma: bool
) -> Iterator[tuple[str, str, Floats]]:
    """Yield each marker's two alleles and its values. Only mrMLM says which allele is counted."""
    rows, columns = np.arange(len(batch.lines)), np.arange(layout.first, sheet.width)
    values, unreadable = batch.numbers(rows, columns, comma)
    for i, j in np.argwhere(unreadable)[:1]:
        raise sheet.stray_word(batch.lines[i], names[j], batch.cell(i, columns[j]))
    counted = _alleles(batch, layout) if layout.title == _MRMLM else ["."] * len(rows)
    return ((allele, ".", row) for allele, row in zip(counted, values, strict=True))
