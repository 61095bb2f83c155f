"""The record of which samples or SNPs each QC filter dropped, and why."""

import numpy as np
import pandas as pd

from rlskat.core.arrays import Bools, Ints, Texts
from rlskat.errors import InputError
from rlskat.messages import log

#: The config key of each filter that has a threshold. Those that take a list drop what was asked.
_KEYS = {
    reason: f"qc.{reason.removeprefix('kernel_')}"
    for reason in ("sample_missing", "kernel_sample_missing", "snp_missing", "maf", "hwe")
}
_KEYS |= {reason: f"qc.{reason}" for reason in ("differential_missing", "control_frequency")}
_KEYS |= {"kernel_maf": "kernel.maf"}


class Ledger:
    """A record of the samples or SNPs that successive filters drop, each with its first reason.

    `kept` holds the indices of those that remain. Fewer than ``least`` remaining is an error.
    """

    def __init__(self, unit: str, source: object, count: int, least: int = 1) -> None:
        self.unit, self.source, self.least = unit, source, least
        self.reason = np.full(count, "", dtype=object)
        self.value = np.full(count, None, dtype=object)
        self.kept: Ints = np.arange(count)
        self.steps = [("input", 0, count)]

    def drop(self, reason: str, failing: Bools, values: Texts | None = None) -> None:
        """Drop the items where ``failing`` is true, and record the reason.

        ``failing`` and ``values``, the statistic that was filtered on, are aligned with `kept`.
        """
        dropped = self.kept[failing]
        self.reason[dropped] = reason
        if values is not None:
            self.value[dropped] = [
                v if isinstance(v, str) else f"{v:.10g}" for v in values[failing]
            ]
        self.kept = self.kept[~failing]
        self.steps.append((reason, len(dropped), len(self.kept)))
        log.info(f"{reason}: {len(dropped):,} {self.unit} dropped, {len(self.kept):,} left")
        if len(self.kept) < self.least:
            steps = ", ".join(f"{count:,} {name}" for name, count, _ in self.steps if count)
            raise InputError(
                f"{self.source}: only {len(self.kept)} of its {len(self.reason):,} {self.unit} are "
                f"left (dropped: {steps or 'none'}). Check the input, or loosen those filters."
            )

    def warn_of_losses(self, share: float, listed: str) -> None:
        """Warn of each threshold that dropped this ``share`` of what it saw, and at least three."""
        for reason, dropped, left in self.steps:
            if reason in _KEYS and dropped >= max(share * (dropped + left), 3):
                log.warning(
                    f"{_KEYS[reason]} dropped {dropped:,} of {dropped + left:,} {self.unit}. "
                    f"{listed} has each one's value. Change that setting to keep more."
                )

    def dropped(self, labels: pd.DataFrame) -> pd.DataFrame:
        """The rows of ``labels`` for the dropped items, with the reason and value of each."""
        rows = self.reason != ""
        return labels[rows].assign(reason=self.reason[rows], value=self.value[rows])

    def counts(self) -> pd.DataFrame:
        """A table of the numbers dropped and remaining at each filter."""
        steps = pd.DataFrame(self.steps, columns=["step", "dropped", "remaining"])
        steps.insert(0, "unit", self.unit)
        return steps
