"""Parsing the phenotype file into one row of doubles per phenotype."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rlskat.core.arrays import Bools, Floats, Ints, blocks
from rlskat.errors import InputError, counted, some
from rlskat.io.samples.outcomes import Outcomes
from rlskat.io.samples.table import SampleTable
from rlskat.io.stores.spill import transposed
from rlskat.io.tables.batches import Batch
from rlskat.io.tables.column_kinds import CATEGORIES
from rlskat.io.tables.numbers import MISSING_NUMBER, MISSING_TEXT, in_another_style
from rlskat.io.tables.parquet import ParquetSheet
from rlskat.messages import Progress, log

_BLOCK, _MOST_STRAYS = 1 << 21, 5
_NO_WORD = MISSING_TEXT | {"missing"}
_ONE_LINE = str.maketrans("\t\n\r", "   ")


def distinct_names(names: Sequence[str]) -> list[str]:
    """Make names unique by appending #2, #3 and so on to repeats."""
    taken, seen, distinct = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}#{seen[name]}" in taken:
            seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return distinct


class PhenotypeReader:
    """A streaming reader of the chosen phenotypes, whether they are the file's rows or columns.

    Args:
        rows: the index of each analysed sample among the table's samples.

    Attributes:
        names: the chosen phenotypes. A name that recurs gets #2, #3 and so on.
        excluded: a mask of the excluded phenotypes, which are not validated and are read as NaN.
        file_order: the indices that put the analysed samples in the order of the file.
        wordy: a mask of the phenotypes with a non-numeric cell; known once `blocks` is exhausted.
        kinds: the type that the format declares for each phenotype, or ''.
    """

    def __init__(
        self,
        table: SampleTable,
        wanted: Sequence[str],
        rows: Ints,
        exclude: Sequence[str] = (),
        outcomes: Outcomes | None = None,
        typed: bool = True,
    ) -> None:
        """Choose the ``wanted`` phenotypes (by default all), and mark those in ``exclude``.

        ``outcomes`` codes the columns of two words. ``typed`` says whether declared types count.
        """
        self.table, self._outcomes = table, None if table.features_in_rows else outcomes
        self._chosen = table.choose(wanted, repeats=True)
        self._rows, self.file_order = rows, np.argsort(rows)
        every = distinct_names(table.names)
        self.names = [every[j].translate(_ONE_LINE) for j in self._chosen]
        if renamed := [every[j] for j in self._chosen if every[j] != table.names[j]]:
            log.warning(
                f"{table.path}: repeats a name {counted(len(renamed), 'time')}. All are tested, "
                f"the later ones under a number, as {some(renamed)}."
            )
        unwanted = table.choose(exclude, "exclude", repeats=True) if exclude else -1
        self.excluded: Bools = np.isin(self._chosen, unwanted)
        self.wordy: Bools = np.zeros(len(self.names), dtype=bool)
        self._numeric = np.zeros(len(self.names), dtype=bool)
        #: Whether rows were parsed as numbers before the first word, so that their None is missing.
        self._late = np.zeros(len(self.names), dtype=bool)
        self._first_word: dict[int, tuple[int, str]] = {}
        self.kinds = np.full(len(self.names), "", dtype=object)
        if table.kinds and typed and not table.features_in_rows:
            self.kinds[:] = [table.kinds.get(j, "") for j in table.columns[self._chosen]]

    def blocks(self, scratch: Path | None, threads: int = 1) -> Iterator[tuple[Ints, Floats]]:
        """Yield blocks of phenotypes, as indices into `names` and (phenotypes, samples) values.

        ``scratch`` is a folder for the temporary file that transposes a text table.
        """
        if self.table.features_in_rows:
            for batch, rows, which in self._batches(self._chosen, threads):
                values = self._parse(batch, rows, self.table.columns[self._rows], which)
                yield which, np.require(values, requirements=["W", "C"])
            return
        count, n = len(self.names), len(self._rows)
        every, columns = np.arange(count), self.table.columns[self._chosen]
        if isinstance(sheet := self.table.sheet, ParquetSheet):
            for part in blocks(count, _BLOCK / n):
                values = self._parse(
                    sheet.strip(columns[part]), self._rows, columns[part], every[part]
                )
                yield every[part], self._finished(every[part], values.T.copy())
            return
        parsed = (
            (which, self._parse(batch, rows, columns, every))
            for batch, rows, which in self._batches(self._rows, threads)
        )
        for part, values in transposed(parsed, (n, count), _BLOCK, scratch):
            yield every[part], self._finished(every[part], values)

    def _batches(self, wanted: Ints, threads: int) -> Iterator[tuple[Batch, Ints, Ints]]:
        """Yield each batch that has ``wanted`` rows, with their indices in it and in ``wanted``."""
        table = self.table
        total = len(table.names) if table.features_in_rows else len(table.owners)
        position = np.full(total, -1)
        position[wanted] = np.arange(len(wanted))
        advance, start = Progress(f"Reading the rows of {table.path}", total), 0
        for batch in table.sheet.number_batches(table.skip, table.comma, threads):
            here = position[start : start + len(batch.lines)]
            start += len(batch.lines)
            if (rows := np.flatnonzero(here >= 0)).size:
                yield batch, rows, here[rows]
            advance(len(batch.lines))

    def _parse(self, batch: Batch, rows: Ints, columns: Ints, which: Ints) -> Floats:
        """Parse cells as numbers, noting for `report` which phenotypes have numbers and text.

        A phenotype may be all text, but not a mixture.
        """
        values, unreadable = batch.numbers(rows, columns, self.table.comma)
        axis = int(self.table.features_in_rows)
        if self._outcomes is not None:
            values, unreadable = self._as_declared(batch, rows, columns, which, values, unreadable)
        if (unwanted := self.excluded[which]).any():
            unwanted = unwanted[:, None] if axis else unwanted
            values, unreadable = np.where(unwanted, np.nan, values), unreadable & ~unwanted
        self._numeric[which] |= ~np.isnan(values).all(axis=axis)
        for j in np.flatnonzero(unreadable.any(axis=axis) & ~self.wordy[which]):
            other = int(np.argmax(unreadable[j] if axis else unreadable[:, j]))
            row, column = (rows[j], columns[other]) if axis else (rows[other], columns[j])
            self._first_word[which[j]] = batch.lines[row], batch.cell(row, column)
            self.wordy[which[j]] = True
            if self.kinds[which[j]] not in CATEGORIES:
                self._numeric[which[j]] |= in_another_style(batch.cell(row, column))
        if self._outcomes is not None and len(words := np.flatnonzero(self.wordy[which])):
            values = values.copy()
            for j in (j for j in words if which[j] not in self._outcomes.many):
                missing = MISSING_NUMBER if self._late[which[j]] else _NO_WORD
                missing |= self.table.missing_words.get(columns[j], set())
                values[:, j] = self._outcomes.number(
                    which[j], batch.text(columns[j])[rows], missing
                )
        self._late[which] |= ~self.wordy[which]
        return values

    def _as_declared(
        self, batch: Batch, rows: Ints, columns: Ints, which: Ints, values: Floats, words: Bools
    ) -> tuple[Floats, Bools]:
        """The ``values`` and the mask of ``words``, once the format's types and gaps are obeyed."""
        for column, missing in self.table.missing_words.items():
            for j in np.flatnonzero(columns == column):
                words[:, j] &= ~pd.Series(batch.text(column)[rows]).str.lower().isin(missing)
        if self.table.kinds:
            numbered = np.isin(self.kinds[which], CATEGORIES) & ~np.isnan(values)
            return np.where(numbered, np.nan, values), words | numbered
        return values, words

    def _finished(self, which: Ints, values: Floats) -> Floats:
        """Whole phenotypes (rows), with those of two words as 0 and 1, and other text as NaN."""
        if self._outcomes is not None:
            for j in np.flatnonzero(self.wordy[which]):
                if self._outcomes.finish(number := which[j], self.names[number], values[j]):
                    self.wordy[number] = self._numeric[number]
        return values

    def report(self, words: bool = False) -> None:
        """Raise an error for phenotypes that mix text and numbers; with ``words``, for any text."""
        way_out = f", write NA if it is missing, or add it to {self.table.section}.exclude"
        way_out = way_out if self.table.section == "phenotypes" else ""
        strays = (
            self.table.sheet.stray_word(
                self._first_word[j][0], self.names[j], self._first_word[j][1], way_out
            )
            for j in np.flatnonzero(self.wordy & (self._numeric | words))[:_MOST_STRAYS]
        )
        if messages := list(map(str, strays)):
            raise InputError(*messages)
        if self._outcomes is not None:
            self._outcomes.report()
