"""The p-value and FDR columns, and the warnings, that the analyses' result tables share."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from rlskat.errors import some
from rlskat.messages import log

METHODS = {"robust": "p_robust", "exact": "p", "skat": "p_skat"}
#: The columns of the robust test, and of the FDR within each phenotype.
ROBUST = "p_robust neg_log10_p_robust fdr_robust neg_log10_fdr_robust"
WITHIN = "fdr_within neg_log10_fdr_within"
#: The config key that can give each status.
_KEYS = {"too_tied": "phenotypes.max_tied", "too_few_samples": "phenotypes.min_samples"}


class Flagged:
    """Counts of flagged result rows and phenotypes by kind, with example names for warnings."""

    def __init__(self) -> None:
        self.rows, self.phenotypes = Counter[str](), Counter[str]()
        self._names: dict[str, list[str]] = {}

    def add(self, rows: pd.DataFrame, **kinds: pd.Series) -> None:
        """Count the rows that each boolean mask in ``kinds`` selects.

        ``rows`` must hold all rows of its phenotypes, with their names in the phenotype column.
        """
        for kind, chosen in kinds.items():
            names = rows["phenotype"][chosen].unique()
            self.rows[kind] += int(chosen.sum())
            self.phenotypes[kind] += len(names)
            self._names[kind] = [*self._names.get(kind, []), *names[:4]][:4]

    def some(self, kind: str) -> str:
        """A few names of phenotypes flagged as ``kind``, as text for a warning."""
        return some(self._names[kind])


class Intervals:
    """A running count of the h² confidence intervals that span all of [0, 1]."""

    def __init__(self) -> None:
        self._fitted, self._largest, self._sizes = 0, 0, Counter[int]()

    def add(self, rows: pd.DataFrame) -> None:
        if "h2_low" in rows:
            blank = (rows["h2_low"] == 0) & (rows["h2_high"] >= 1)
            self._fitted += int(rows["h2_low"].count())
            self._largest = max(self._largest, rows["n"].to_numpy().max(initial=0))
            self._sizes.update(rows["n"][blank].value_counts().to_dict())

    def warn(self, analysis: str) -> None:
        """Warn if at least a quarter of the intervals are [0, 1]."""
        if (count := self._sizes.total()) and 4 * count >= self._fitted:
            middle = np.median(np.repeat(list(self._sizes), list(self._sizes.values())))
            advice = " phenotypes.min_samples leaves out those with too few values."
            log.warning(
                f"{count:,} of {self._fitted:,} {analysis} intervals are [0, 1], so those h2 say "
                f"nothing. Their phenotypes have a median n of {middle:,.0f}."
                f"{advice if middle < self._largest else ''}"
            )


def warn_of_untested(statuses: Mapping[str, int], analysis: str) -> None:
    """Warn of tests that have no p-value, given the number of rows with each status."""
    reasons = Counter({status: count for status, count in statuses.items() if status != "ok"})
    if reasons.total():
        listed = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
        keys = "".join(f", and {key}" for status, key in _KEYS.items() if status in reasons)
        log.warning(
            f"{reasons.total():,} of {sum(statuses.values()):,} {analysis} tests have no p-value "
            f"({listed}). See the status column{keys}."
        )
