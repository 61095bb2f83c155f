"""Checking the genotypes, the sample IDs of every file, the covariates and QC."""

from functools import partial

import numpy as np
import pandas as pd

from rlskat.check.attempts import Attempts
from rlskat.io.kernels.pedigree import PedigreeFile
from rlskat.io.samples.ids import Samples
from rlskat.run.job import typed
from rlskat.run.settings import all_genotypes, own_kernels, qc_settings, sources, value_columns
from rlskat.study.cohort.qc import Settings, run_qc
from rlskat.study.cohort.sources import Sources
from rlskat.study.cohort.stored import Cohort
from rlskat.study.survey import open_in_part

#: The most genotype calls to examine, beyond which a subset of SNPs is used, and the most
#: operations to spend on finding relatives, beyond which that step is skipped.
_CALLS, _PAIRS = 2e8, 2e11


class CohortCheck:
    """The first part of `rlskat check`: opens the genotypes, matches sample IDs and runs QC.

    Attributes:
        phenotyped: the samples of the phenotype file; None if that could not be read.
        summary: lines on the covariates, and on what QC drops.
    """

    def __init__(self, trial: Attempts) -> None:
        self._trial, self.summary = trial, list[str]()
        self.phenotyped: Samples | None = None

    def run(self) -> Cohort | None:
        """The cohort after QC; None if its samples cannot be known."""
        config, opened = self._trial.config, list[str]()
        for j in range(len(all_genotypes(config)) * ("genotypes" not in self._trial.absent)):
            files, unread = self._trial.run(
                partial(open_in_part, config, self._trial.scratch, _CALLS, [j])
            ) or ([], 0)
            opened, self._trial.unread = opened + files, self._trial.unread + unread
        if len(opened) < len(all_genotypes(config)):
            return None
        for key in ("file", "distances"):  # a kernel that has no samples cannot be tried further
            for path in list(config["kernel"][key]):
                one = typed(Sources, sources(config, []))._replace(kernels=[path])
                if self._trial.run(one.everyone) is None:
                    config["kernel"][key].remove(path)
        if config["kernel"]["pedigree"] and not self._trial.run(
            partial(PedigreeFile, config["kernel"]["pedigree"])
        ):
            return None
        if not opened and not own_kernels(config):
            return None
        lists = typed(Sources, sources(config, opened, value_columns(config)))
        if (everyone := self._trial.run(lists.everyone)) is None:
            return None
        self.phenotyped = self._trial.run(partial(self._matched, lists, everyone))
        if self._trial.unread:
            for key in ("qc.keep_snps", "qc.exclude_snps"):
                self._trial.do_without(key)
        return self._trial.run(partial(self._cohort, opened, len(self.phenotyped or everyone)))

    @staticmethod
    def _matched(lists: Sources, everyone: Samples) -> Samples:
        phenotyped = lists.phenotyped(everyone)
        for matrix in lists.matrices():
            matrix.require_ids(everyone if lists.genotypes else phenotyped)
        phenotyped.rows_of(everyone, id_map="phenotypes.id_map")
        return phenotyped

    def _cohort(self, opened: list[str], n: int) -> Cohort:
        config, out = self._trial.config, str(self._trial.scratch / "cohort")
        settings = typed(
            Settings,
            config
            | {
                "sources": sources(config, opened, value_columns(config)),
                "qc": qc_settings(config),
            },
        )
        later = settings.qc.relatedness is not None and n * _CALLS > _PAIRS
        if later:
            settings = settings._replace(qc=settings.qc._replace(relatedness=None))
        counts = run_qc(self.phenotyped, settings, 1, out, _CALLS)["counts"]
        cohort, self.summary = Cohort(out), []
        if names := cohort.records.covariate_names:
            self.summary.append(
                f"Covariates: {', '.join(names[:20])}{' and more' if len(names) > 20 else ''}"
            )
        for unit, steps in counts.groupby("unit", sort=False):
            note = " before relatives are removed" if later and unit == "samples" else ""
            self.summary.append(_drops(unit, steps, self._trial.unread * (unit == "SNPs")) + note)
        return cohort


def _drops(unit: str, steps: pd.DataFrame, unread: int) -> str:
    """The summary line of how many samples or SNPs each QC step drops.

    If only some SNPs of a large file were examined, the counts are scaled up. That shows as
    ``unread``, or as a step that starts with fewer than the last one left.
    """
    before = (steps["remaining"] + steps["dropped"]).to_numpy()
    thinned = np.cumprod(np.r_[1, steps["remaining"].to_numpy()[:-1] / before[1:]])
    factor = thinned * (1 + unread / before[0])
    counts = zip(steps["step"], np.rint(steps["dropped"] * factor), strict=True)
    told = ", ".join(f"{count:,.0f} {step}" for step, count in counts if count) or "none"
    basis = " (estimated from a part)" if factor[-1] > 1 else ""
    left = steps["remaining"].iloc[-1] * factor[-1]
    total = f"{'about ' if unread else ''}{before[0] + unread:,}"
    return f"{unit[0].upper()}{unit[1:]}: {total}; dropped{basis}: {told}; {left:,.0f} left"
