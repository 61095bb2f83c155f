"""Set tests across cohorts, from the files of `sets.write_scores`."""

import re
from pathlib import Path
from typing import ClassVar

from rlskat.errors import InputError, Problems
from rlskat.io.paths import score_files
from rlskat.memory import HELD
from rlskat.run.analysis import Analysis, Findings
from rlskat.run.costs import Cost, Costs
from rlskat.run.stages import READING

#: The bytes that a variant takes in a file of scores, at the least.
_BYTES = 30


class Meta(Analysis):
    """The rules, outputs and costs of the meta-analysis."""

    name, title = "meta", "Meta-analysis"
    finds = Findings("set", table="combined", shown="strongest")
    more_rules: ClassVar = {"plan_meta": READING}
    streamed, uses = True, ()
    borrows = tuple(
        f"sets.{key}"
        for key in ("masks", "weights", "scaling", "min_maf", "max_maf", "tests", "phenotypes")
    )
    figures, tables = ("qq", "manhattan", "forest"), ("summary", "cohorts")
    warnings = ("plan_meta", "meta")

    def __init__(self, costs: Costs) -> None:
        super().__init__(costs)
        files = map(score_files, self.settings["cohorts"].values())
        sizes = [[path.stat().st_size for path in own if path.is_file()] for own in files]
        self.traits = max(map(len, sizes), default=1) or 1
        #: About how many variants all files have, and the largest one.
        self._variants = sum(map(sum, sizes)) / _BYTES
        self._largest = max((size for own in sizes for size in own), default=0) / _BYTES

    def check_records(self) -> None:
        """The cohorts' own null models have dealt with those."""

    def check(self) -> None:
        cohorts, sets, problems = self.settings["cohorts"], self.config["sets"], Problems()
        if not self.wanted:
            if cohorts:
                raise InputError("meta.cohorts is for the analysis meta. Add it to analyses.")
            return
        if not cohorts:
            problems.append(
                "meta.cohorts is not set. Give each cohort's name and its folder sets/scores, "
                "which sets.write_scores makes."
            )
        for name in (name for name in cohorts if not re.fullmatch(r"[\w.+-]+", name)):
            problems.append(
                f"meta.cohorts: '{name}' becomes part of a column's name. Use only letters, "
                "digits, and . _ + -"
            )
        if sets["coding"] != "additive":
            problems.append("meta takes only sets.coding: additive, as the scores are of that.")
        if self.config["analyses"] == [self.name]:
            if self.config["robust"] == "strict":
                problems.append(
                    "robust: strict needs each carrier's own residual, which meta lacks. Remove it."
                )
            if sets["condition"]:
                problems.append("sets.condition is for each cohort's own run. Remove it here.")
        problems.stop()

    def shown(self) -> dict[str, Path]:
        strongest = Path(self.config["outdir"], "work/meta/strongest.tsv")
        return super().shown() | {"strongest": strongest}

    def seconds(self) -> float:
        sets = self.config["sets"]
        versions = len(sets["max_maf"]) * (3 if sets["masks"] else 1)
        return 3e-6 * self._variants * versions * (5 if "skato" in sets["tests"] else 1)

    def rows(self) -> float:
        sets = self.config["sets"]
        each = len(sets["max_maf"]) * (3 if sets["masks"] else 1) * len(sets["tests"])
        return self.traits * each * min(1 + self._largest / 10, 1e5)

    def held_rows(self) -> float:
        return min(super().held_rows(), 2 * HELD)

    def shard_memory(self) -> float:
        return 6e8 + 1e8 * len(self.settings["cohorts"])

    def steps(self) -> dict[str, Cost]:
        weighted = self.config["sets"]["weights"] not in ("uniform", "beta", "listed")
        plan = Cost(2e8 + 700 * self._largest * weighted, 1 + 3e-7 * self._variants)
        return super().steps() | {"plan_meta": plan}
