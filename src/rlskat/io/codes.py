"""Numbers that stand for a missing value."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rlskat.core.arrays import Floats, Texts
from rlskat.errors import InputError, some
from rlskat.messages import log

#: -9 is taken for a code only if no real value comes this near it.
_FAR_FROM_NINE = -6.0


@dataclass
class MissingCodes:
    """Turns codes into NaN. What the config declares wins; what could be either stops the run.

    Attributes:
        declared: the codes, or None to judge PLINK's -9 by the column's other values.
        kind: ``binary``, ``continuous``, or ``auto`` to refuse a column of just 0, 1 and 2.
    """

    path: str | Path
    setting: str
    declared: Sequence[float] | None
    kind: str = "continuous"
    guessed: list[str] = field(default_factory=list)

    def apply(self, rows: Floats, names: Texts) -> None:
        """Recode (B, n) values in place."""
        for code in self.declared or ():
            rows[rows == code] = np.nan
        if self.declared is None:
            self._minus_nine(rows, names)
        if self.kind != "continuous":
            self._case_control(rows, names)

    def _minus_nine(self, rows: Floats, names: Texts) -> None:
        for i in np.flatnonzero((rows == -9).any(axis=1)):
            nine = rows[i] == -9
            if np.any(near := ~nine & (rows[i] <= _FAR_FROM_NINE)):
                raise InputError(
                    f"{self.path}: column '{names[i]}' holds -9 beside {rows[i][near][0]:g}, so -9 "
                    f"could be a value or PLINK's code for missing. Set {self.setting}."
                    "missing_codes to [] if it is a value, or to [-9] if it is missing."
                )
            rows[i, nine] = np.nan
            self.guessed.append(names[i])

    def _case_control(self, rows: Floats, names: Texts) -> None:
        present = [rows == level for level in (0, 1, 2)]
        coded = np.all(present[0] | present[1] | present[2] | np.isnan(rows), axis=1)
        three = coded & np.all([level.any(axis=1) for level in present], axis=0)
        if self.kind == "binary":
            if not coded.all():
                raise InputError(
                    f"{self.path}: column '{names[np.argmin(coded)]}' is not coded 0/1 or 1/2, but "
                    f"{self.setting}.type is binary. Leave the column out, or set the type to auto."
                )
            rows[three[:, None] & present[0]] = np.nan
        elif three.any():
            raise InputError(
                f"{self.path}: column '{names[np.argmax(three)]}' holds just 0, 1 and 2, so 0 "
                "could be a value or PLINK's code for an unknown case status. Set "
                f"{self.setting}.type to continuous or to binary."
            )

    def report(self) -> None:
        if self.guessed:
            log.warning(
                f"{self.path}: -9 was read as missing in {some(self.guessed)}. Set "
                f"{self.setting}.missing_codes to [-9] to confirm that, or to [] if -9 is a value."
            )
