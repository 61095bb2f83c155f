"""Genotypes as text with a SNP a row: HapMap, and mrMLM's numeric and character forms."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats, Texts
from rlskat.errors import InputError
from rlskat.io.formats.converted import Record, Stream
from rlskat.io.parquet import open_sheet
from rlskat.io.sample_table import plain
from rlskat.io.samples import Samples
from rlskat.io.sheet import Batch, Sheet

_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
_NO_CALL = {"", "N", "NN", "NA", "-", "--", "0", "00", "?", "??", "."}


def _letters(calls: Texts) -> tuple[str, str, Floats]:
    """Counts of the first allele seen in a homozygote, which is the one that mrMLM codes 1."""
    codes, spellings = pd.factorize(calls)
    pairs = [call.upper().replace("/", "").replace("|", "") for call in spellings]
    pairs = [
        "" if call in _NO_CALL else _IUPAC.get(call, call * (3 - len(call))) or "?"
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


def open_table(path: Path) -> Stream:
    sheet = open_sheet(path)
    header = [plain(name) for name in sheet.head[0][:11]]
    if header[:4] == ["rs", "alleles", "chrom", "pos"]:
        place, first = (2, 3), 11
    elif header[:3] == ["rs", "chrom", "pos"]:
        place, first = (1, 2), 3 + (header[3:4] == ["genotypeforcode1"])
    else:
        raise InputError(
            f"{path}: is no genotype format that rlskat knows. Give a PLINK prefix, a .vcf, .bcf "
            "or .bgen file, or a HapMap or mrMLM table whose header starts with rs#."
        )
    if len(sheet.head[0]) != sheet.width or sheet.width <= first:
        raise InputError(f"{path}: its header does not name one sample for each column of calls.")
    names = np.array(sheet.head[0][first:], dtype=object)

    def records() -> Iterator[Record]:
        for batch in sheet.batches(1):
            positions = sheet.positions(batch.lines, batch.text(place[1]), "pos")
            described = zip(batch.text(0), batch.text(place[0]), positions, strict=True)
            calls = _numeric(sheet, batch, names) if first == 4 else _lettered(sheet, batch, first)
            for (snp, chromosome, position), (a1, a2, counts) in zip(described, calls, strict=True):
                yield (snp, chromosome, position, a1, a2), counts

    return Stream(Samples(path, None, names), records())


def _lettered(sheet: Sheet, batch: Batch, first: int) -> Iterator[tuple[str, str, Floats]]:
    calls = np.column_stack([batch.text(j) for j in range(first, sheet.width)])
    for line, row in zip(batch.lines, calls, strict=True):
        try:
            yield _letters(row)
        except ValueError as error:
            raise InputError(
                f"{sheet.path}: line {line}: '{error}' is not a call such as A, AG, R or N. "
                "Numeric genotypes need a fourth column, 'genotype for code 1'."
            ) from None


def _numeric(sheet: Sheet, batch: Batch, names: Texts) -> Iterator[tuple[str, str, Floats]]:
    values, unreadable = batch.numbers(
        np.arange(len(batch.lines)), np.arange(4, sheet.width), False
    )
    for i, j in np.argwhere(unreadable | (np.abs(values) > 1))[:1]:
        raise InputError(
            f"{sheet.path}: line {batch.lines[i]}, column '{names[j]}': '{batch.cell(i, j + 4)}' "
            "is not 1, 0 or -1, as mrMLM codes genotypes. Recode it."
        )
    return ((allele, ".", row + 1) for allele, row in zip(batch.text(3), values, strict=True))
