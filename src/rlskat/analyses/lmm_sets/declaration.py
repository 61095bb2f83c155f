"""Tests of SNP sets in a mixed model with a background kernel (FaST-LMM-Set)."""

from typing import ClassVar

from rlskat.run.analysis import Analysis, Findings
from rlskat.run.costs import Cost
from rlskat.run.stages import GATHERING


class LmmSets(Analysis):
    """The rules, outputs and costs of the mixed-model set tests."""

    name, title = "lmm_sets", "Set tests in the mixed model"
    finds = Findings("set", ("h2_set",))
    more_rules: ClassVar = {"fit_null": GATHERING}
    streamed = True
    uses = ("genotypes", "phenotypes", "set_index")
    figures, tables = ("qq", "null_fit", "manhattan"), ("summary", "null_fit", "set_size")
    warnings = ("phenotypes", "index_sets", "fit_null", "lmm_sets")

    def seconds(self) -> float:
        fits = 0.3 + 0.07 * self.settings["permutations"]
        return self.traits * (10 + fits * self.size.snps * (2e-3 + 1e-9 * self.size.samples**2))

    def rows(self) -> float:
        return self.traits * self.costs.sets * (1 + self.settings["permutations"] / 10)

    def shard_memory(self) -> float:
        return super().shard_memory() + 3e8

    def steps(self) -> dict[str, Cost]:
        return super().steps() | {"fit_null": self.costs.of_rows(self.rows())}
