"""A table of values by sample: where its IDs are, what its columns are, which way it lies."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from rlskat.core.arrays import Ints, Texts
from rlskat.errors import InputError, nearest, some
from rlskat.io.numbers import MISSING_NUMBER, is_number, uses_decimal_comma
from rlskat.io.parquet import open_sheet
from rlskat.io.samples import Samples
from rlskat.io.sheet import Sheet

_FAMILY = {"fid", "famid", "familyid", "family"}
_SAMPLE = ("iid", "sampleid", "individualid", "id", "sample", "individual", "subject", "taxa", "")


def plain(name: str) -> str:
    """A header cell without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name).lower()


class SampleTable:
    """A phenotype, covariate or kernel table, or a list of samples.

    Args:
        known: samples that it is expected to hold; they settle what its header leaves open.
        setting: the config section that describes the file, for messages.
        decimal: ``point``, ``comma`` or ``auto``.

    Attributes:
        skip: header rows, 0 or 1.
        labels: the cells of a row that name it: (IID,), (FID, IID), or (feature,).
        columns: the cells of a row that hold values.
        features_in_rows: whether the samples are the header, as in a methylation matrix.
    """

    def __init__(
        self,
        path: str | Path,
        known: Samples | None,
        setting: str | None = None,
        decimal: str = "auto",
    ) -> None:
        self.path, self.setting, self._decimal = path, setting, decimal
        self.sheet = sheet = open_sheet(path)
        if known is not None and type(sheet) is Sheet:
            sheet.skip_rows(_header_row(sheet, known))
        first = sheet.head[0]
        fam = str(path).endswith(".fam") and sheet.width > 5
        if len(first) == sheet.width - 1:  # R's write.table leaves out the corner cell
            first = ["", *first]
        if len(first) != sheet.width:
            raise InputError(
                f"{path}: its first row has {len(first)} cells, but the others have "
                f"{sheet.width}. Give every column one name, and quote names that hold spaces."
            )
        self.header = first
        self.labels, named = ((0, 1), False) if fam else self._id_columns(known)
        ignored = range(5) if fam else self._ignored(named)
        self.features_in_rows = known is not None and not fam and self._samples_across(known)
        if self.features_in_rows:
            self.labels, ignored = (0,), [0]
            if known is not None and first[0] and first[0] in known.iid:
                raise InputError(
                    f"{path}: its first column is the sample '{first[0]}', so its rows have no "
                    "names. Put their names in the first column."
                )
            if [plain(name) for name in first[1:3]] == ["start", "end"] and sheet.width > 4:
                # tensorQTL's BED, or QTLtools' with its group and strand.
                stranded = sheet.width > 6 and plain(first[5]).startswith("str")
                self.labels, ignored = (3,), range(4 + 2 * stranded)
        self.columns: Ints = np.setdiff1d(np.arange(sheet.width), ignored)
        listed = known is not None and self._overlap(known, self.labels, sheet.head[:1]) > 0
        words = any(not _is_value(first[j]) for j in self.columns)
        columnar = type(sheet) is not Sheet
        self.skip = int(self.features_in_rows or columnar or (not listed and (named or words)))

    def _samples_across(self, known: Samples) -> bool:
        """Whether the header holds more of the known samples than the first rows do."""
        across = Samples(self.path, None, np.array(self.header[1:], dtype=object))
        down = self._overlap(known, self.labels, self.sheet.head[1:])
        by_iid = plain(self.header[self.labels[-1]]) == "iid"
        if down > 2 or (by_iid and (down or across.overlap(known) <= 2)):
            return False
        if down or across.overlap(known):
            return across.overlap(known) > max(down, len(self.labels) - 1)
        # Nothing matches either way; the likelier reading makes the better message.
        return self.header[0] in ("ID_REF", "#chr", "#Chr") or bool(across.likely_mapping(known))

    def _id_columns(self, known: Samples | None) -> tuple[tuple[int, ...], bool]:
        """The ID columns, and whether the header names them."""
        names = [plain(cell) if len(cell) < 20 else cell for cell in self.header[:50]]
        family = [j for j, name in enumerate(names) if name in _FAMILY][:1]
        for word in _SAMPLE:
            if word in (names[:1] if word == "" else names):
                found = (*family, names.index(word))
                if word == "iid" or known is None or self._overlap(known, found):
                    return found, True
        guesses = [ids for ids in ((0, 1), (0,), (1,)) if max(ids) < self.sheet.width]
        if known is not None:
            if self.sheet.width > 1 and not (known.has_families or self._repeats_id()):
                guesses = [(0,), (0, 1)]
            best = max(guesses, key=lambda ids: self._overlap(known, ids))
            if self._overlap(known, best):
                return best, names[best[-1]] in _SAMPLE
        two = self.sheet.width > 1 and not any(_is_value(r[1]) for r in self.sheet.head if r[1:])
        return ((0, 1) if two else (0,)), names[0] in _SAMPLE

    def _repeats_id(self) -> bool:
        rows = [row for row in self.sheet.head[1:] if len(row) > 1]
        return all(row[0] in ("0", row[1]) for row in rows)

    def _ignored(self, named: bool) -> list[int]:
        """ID columns, and a nameless first column of row numbers as R and pandas write it."""
        return [*self.labels, 0] if not named or not self.header[0] else list(self.labels)

    def _overlap(
        self, known: Samples, ids: tuple[int, ...], rows: list[list[str]] | None = None
    ) -> int:
        rows = [row for row in rows or self.sheet.head if len(row) == self.sheet.width]
        return self._as_samples([[row[j] for row in rows] for j in ids]).overlap(known)

    def _as_samples(self, columns: Sequence[Sequence[str] | Texts]) -> Samples:
        ids = [np.array(column, dtype=object) for column in columns]
        return Samples(self.path, ids[0] if len(ids) == 2 else None, ids[-1])

    @cached_property
    def _row_labels(self) -> list[list[str]]:
        most = max(self.labels) + 1
        rows = [row + [""] * (most - len(row)) for _, row in self.sheet.rows(self.skip, most)]
        if not rows:
            raise InputError(f"{self.path}: has a header but no rows. Check that it is whole.")
        return [[row[j] for row in rows] for j in self.labels]

    @cached_property
    def samples(self) -> Samples:
        if self.features_in_rows:
            return self._as_samples([[self.header[j] for j in self.columns]])
        return self._as_samples(self._row_labels)

    @cached_property
    def names(self) -> list[str]:
        """The names of the value columns, or of the rows where features are in rows."""
        if self.features_in_rows:
            return self._row_labels[0]
        if self.skip:
            return [self.header[j] or f"column{j + 1}" for j in self.columns]
        stem = "COVAR" if self.setting == "covariates" else "PHENO"  # as PLINK 2 names them
        return [f"{stem}{j + 1}" for j in range(len(self.columns))]

    def choose(self, wanted: Sequence[str]) -> Ints:
        """Positions in `names` of the wanted ones, or of all. Case counts only where it must."""
        names = self.names
        if not names:
            raise InputError(f"{self.path}: has IDs but no values. Check its delimiter.")
        counts = Counter(names)
        place = {name: j for j, name in enumerate(names)}
        folded = Counter(map(str.casefold, names)) if wanted else Counter()
        loose = {name.casefold(): name for name in names if folded[name.casefold()] == 1}
        chosen = [n if n in place else loose.get(n.casefold(), n) for n in map(str, wanted)]
        for name in chosen:
            if name not in place:
                raise InputError(
                    f"{self.path}: has no column '{name}'; it has {some(names, 6)}."
                    f"{nearest(name, names[:20000])} Correct it under {self.setting}."
                )
        chosen = list(dict.fromkeys(chosen or names))
        if repeated := [name for name in chosen if counts[name] > 1]:
            raise InputError(f"{self.path}: the name {some(repeated)} is used twice. Rename one.")
        return np.array([place[name] for name in chosen])

    @cached_property
    def comma(self) -> bool:
        """Whether its numbers have decimal commas."""
        if self._decimal != "auto":
            return self._decimal == "comma"
        rows = [row for row in self.sheet.head[self.skip :] if len(row) == self.sheet.width]
        cells = (row[j] for row in rows for j in self.columns[:500])
        return uses_decimal_comma(self.path, cells, self.sheet.delimiter, self.setting)


def _header_row(sheet: Sheet, known: Samples) -> int:
    """0, unless a title or a row of group headings as wide as the table stands above the header."""
    ids = set(known.iid)
    starts = ids.union(() if known.fid is None else known.fid)
    for j, row in enumerate(sheet.head[:3]):
        if ids.intersection(row[:2]) and row[0] in starts:
            return 0  # a row of values, or a header with no corner cell
        across = len(ids.intersection(row)) > max(2, len(row) / 2)
        below_gaps = j > 0 and not all(sheet.head[j - 1][1:]) and not any(map(_is_value, row))
        if across or "iid" in map(plain, row[:50]) or (below_gaps and ids.isdisjoint(row)):
            return j
    return 0


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() in MISSING_NUMBER


def read_sample_list(path: str | Path) -> Samples:
    """All samples of a .fam, an .id file or a list of IIDs, in its order."""
    sheet = open_sheet(path)
    header = plain(sheet.head[0][0]) in (*_FAMILY, "iid", "id")
    paired = sheet.width > 1 and not (header and plain(sheet.head[0][0]) not in _FAMILY)
    _, columns = sheet.columns([0, 1][: 1 + paired], int(header))
    return Samples(path, columns[0] if paired else None, columns[-1])


def renamed(samples: Samples, id_map: str | None) -> Samples:
    """The samples under the IDs that a map gives them: rows of that ID, then IID or FID and IID."""
    if not id_map:
        return samples
    sheet = open_sheet(id_map)
    if sheet.width not in (2, 3):
        raise InputError(f"{id_map}: has {sheet.width} columns. Give the table's ID, then the IID.")
    _, (theirs, *ours) = sheet.columns(range(sheet.width))
    rows = Samples(id_map, ours[0] if len(ours) == 2 else None, ours[-1]).rows_of(samples)
    unmapped = np.array([f"(unmapped) {name}" for name in samples.names], dtype=object)
    mapped = Samples(id_map, None, np.where(rows >= 0, theirs[rows], unmapped))
    mapped.require_unique()
    return mapped
