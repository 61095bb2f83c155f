"""The covariate file."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from rlskat.core.arrays import Ints, Texts
from rlskat.errors import InputError, some
from rlskat.io.codes import MissingCodes
from rlskat.io.numbers import MISSING_TEXT, in_another_style, parse_numbers
from rlskat.io.sample_table import SampleTable
from rlskat.io.samples import Samples
from rlskat.messages import log


class CovariateSettings(NamedTuple):
    file: str
    columns: list[str]
    categorical: list[str]
    missing_codes: list[float] | None
    id_map: str | None
    decimal: str


def read_text_columns(table: SampleTable, wanted: list[str]) -> dict[str, tuple[Ints, Texts]]:
    """The line numbers and cells of each wanted column, one cell a sample of the table."""
    chosen = table.choose(wanted)
    if table.features_in_rows:
        lines, texts = table.sheet.columns(list(table.columns), table.skip)
        rows = np.column_stack(texts)
        return {table.names[j]: (np.full(len(texts), lines[j]), rows[j]) for j in chosen}
    lines, texts = table.sheet.columns(list(table.columns[chosen]), table.skip)
    return {table.names[j]: (lines, cells) for j, cells in zip(chosen, texts, strict=True)}


def read_covariates(settings: CovariateSettings, known: Samples) -> tuple[Samples, pd.DataFrame]:
    """The file's samples and its chosen columns: numbers or categories, missing where unknown."""
    table = SampleTable(settings.file, known, "covariates", settings.decimal)
    declared = settings.categorical
    categorical = {table.names[j] for j in table.choose(declared)} if declared else set()
    codes = MissingCodes(table.path, "covariates", settings.missing_codes)
    absent = [f"{code:g}" for code in ([-9] if codes.declared is None else codes.declared)]
    if table.header[0].startswith("#"):
        absent.append("NONE")  # PLINK 2's missing category
    columns = {}
    for name, (lines, cells) in read_text_columns(table, settings.columns).items():
        values, unreadable = parse_numbers(pa.array(cells, pa.large_string()), table.comma)
        values = values.copy()
        numbers = np.any(~np.isnan(values) & ~np.isin(cells, absent)) or all(
            map(in_another_style, cells[unreadable])
        )
        if name in categorical or (unreadable.any() and not numbers):
            columns[name] = _categories(table, name, cells, absent)
            continue
        if np.any(wrong := unreadable | np.isinf(values)):
            first = int(np.argmax(wrong))
            way_out = ", write NA, or list the column in covariates.categorical"
            raise table.sheet.stray_word(lines[first], name, cells[first], way_out)
        codes.apply(values[None], np.array([name], dtype=object))
        columns[name] = values
    codes.report()
    return table.samples, pd.DataFrame(columns)


def _categories(table: SampleTable, name: str, cells: Texts, absent: list[str]) -> pd.Series:
    column = pd.Series(cells, dtype="str")
    column = column.mask(column.str.lower().isin(MISSING_TEXT) | column.isin(absent))
    levels = pd.Series(column.dropna().unique())
    if len(levels) > max(10, len(column) // 2):
        raise InputError(
            f"{table.path}: column '{name}' is text with {len(levels)} different values, such as "
            f"{some(levels)}; each would become a covariate. List the columns to use in "
            "covariates.columns."
        )
    if len(alike := levels[levels.str.lower().duplicated(keep=False)]):
        log.warning(
            f"{table.path}: column '{name}' has the categories {some(sorted(alike), 4)}, which "
            "differ only in letter case. They were kept apart; respell them if they are one."
        )
    return column
