"""Numbers that stand for a missing value."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rlskat.core.arrays import Bools, Floats, Texts
from rlskat.core.data.phenotypes import only_codes
from rlskat.errors import Problems, some
from rlskat.messages import log, read_as

#: Missing-value codes of PLINK, TASSEL and others. Unless codes are declared, each is read as
#: missing if no other value in the column is at or below 2/3 of it.
_NEGATIVE = (-9, -99, -999, -9999, -99999)
#: Missing-value codes of questionnaires. They could be real counts, so they only get a warning.
_POSITIVE = (99, 999, 9999, 99999)


@dataclass
class MissingCodes:
    """A recoder of numeric missing-value codes, such as -9, to NaN.

    Codes declared in the config take precedence; otherwise a number that could be a code or a value
    is an error. Call `report` at the end, which gives all warnings and errors together.

    Attributes:
        declared: the codes, or None to judge the usual ones by the column's other values.
        kind: ``binary``, ``continuous``, or ``auto`` to refuse a column of just 0, 1 and 2.
    """

    path: str | Path
    setting: str
    declared: Sequence[float] | None
    kind: str = "continuous"
    #: The names of the affected columns, by finding and code.
    _found: dict[tuple[str, float], list[str]] = field(default_factory=dict)

    def apply(self, rows: Floats, names: Texts, numeric: Bools | bool = False) -> None:
        """Recode missing values in place in a (variables, samples) array with these ``names``.

        In the rows that the format declares ``numeric``, 0, 1 and 2 are values.
        """
        for code in self.declared or ():
            rows[rows == code] = np.nan
        if self.declared is None or self.declared:
            low, high = np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)
            odd = np.isin(low, _NEGATIVE) | np.isin(high, _POSITIVE)
            odd[low < -9] |= (rows[low < -9] == -9).any(axis=1)
            for i in np.flatnonzero(odd):
                self._judge(rows[i], names[i])
        if self.kind != "continuous":
            self._case_control(rows, names, numeric)

    def _note(self, finding: str, code: float, *names: str) -> None:
        if names:
            self._found.setdefault((finding, code), []).extend(names)

    def _judge(self, row: Floats, name: str) -> None:
        for code in _NEGATIVE[::-1]:
            if not (coded := row == code).any():
                continue
            others = row[~coded]
            if not np.any(others <= 2 * code / 3):
                self._note("guessed" if self.declared is None else "outlying", code, name)
                row[coded] = np.nan if self.declared is None else code
            elif self.declared is None and (
                code == -9 or (coded.sum() > 1 and not any(others < code))
            ):
                self._note("doubtful", code, name)
        if (top := np.fmax.reduce(row)) in _POSITIVE:
            others = row[row < top]
            if len(others) > 5 and others.max() < top / (3 if np.sum(row == top) > 1 else 10):
                self._note("outlying", top, name)

    def _case_control(self, rows: Floats, names: Texts, numeric: Bools | bool) -> None:
        three = (coded := only_codes(rows)).copy()
        three[coded] = np.all([(rows[coded] == level).any(axis=1) for level in (0, 1, 2)], axis=0)
        if self.kind == "binary":
            self._note("not binary", 0, *names[~coded])
            rows[three] = np.where(rows[three] == 0, np.nan, rows[three])
        else:
            self._note("three levels", 0, *names[three & ~np.asarray(numeric)])

    def report(self) -> None:
        """Log the warnings that `apply` collected, then raise its errors together."""
        problems, key = Problems(), f"{self.setting}.missing_codes"
        for (finding, code), names in self._found.items():
            which = some(names)
            if finding == "guessed":
                read_as(self.path, f"{code:g} is missing")
                log.warning(
                    f"{self.path}: {code:g} was read as missing in {which}. Set {key} to "
                    f"[{code:g}] to confirm that, or to [] if {code:g} is a value."
                )
            elif finding == "outlying":
                log.warning(
                    f"{self.path}: {code:g} lies far from the other values of {which}, and was "
                    f"used as a value. If it means missing, add it to {key}."
                )
            elif finding == "doubtful":
                problems.append(
                    f"{self.path}: {which} holds {code:g} beside values near it, so it could be a "
                    f"value or a code for missing. Set {key} to [] if it is a value, or to "
                    f"[{code:g}] if it is missing."
                )
            elif finding == "not binary":
                problems.append(
                    f"{self.path}: {which} is not coded 0/1 or 1/2, but {self.setting}.type is "
                    f"binary. Add it to {self.setting}.exclude, or set the type to auto."
                )
            else:
                problems.append(
                    f"{self.path}: {which} holds just 0, 1 and 2, so 0 could be a value or PLINK's "
                    f"code for an unknown case status. Set {self.setting}.type to continuous or to "
                    "binary."
                )
        problems.stop()
