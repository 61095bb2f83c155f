"""Cis-heritability: each gene or site is tested against the SNPs in a window around it."""

from typing import ClassVar

from rlskat.errors import InputError
from rlskat.run.analysis import Analysis, Findings
from rlskat.run.costs import FLOPS, Cost, Costs
from rlskat.run.stages import READING


class Cis(Analysis):
    """The rules, outputs and costs of the cis-heritability analysis."""

    name, title = "cis", "Cis-heritability"
    finds = Findings("top_snp", ("h2",), "p_combined", "fdr_combined")
    more_rules: ClassVar = {"plan_cis": READING}
    streamed = True
    ranked = ("results", "neg_log10_p_combined")
    figures: tuple[str, ...] = ("qq", "manhattan", "h2")
    tables, warnings = ("summary",), ("phenotypes", "plan_cis", "cis")

    def __init__(self, costs: Costs) -> None:
        super().__init__(costs)
        self.figures += ("cis_vs_trans",) * (self.background != "none")
        reach = 2 * self.settings["window"] + 2e5 * self.settings["span"]
        #: The estimated numbers of SNPs in a typical window and in the largest.
        self._usual = min(self.size.snps, 0.4 * self.size.densest * reach / 1e6) + 1
        self._largest = min(self.size.snps, self.size.densest * (1 + reach / 1e6)) + 1

    def check(self) -> None:
        super().check()
        if self.wanted and not self.config["phenotypes"]["positions"]:
            raise InputError("cis needs each phenotype's position. Give phenotypes.positions.")

    def seconds(self) -> float:
        n, m = self.size.samples, self._usual
        each = 3e-3 + (3 * min(n, m) ** 3 + n * m * min(n, m)) / FLOPS
        return (
            self.traits * each * (1 if self.background == "none" else 60 + n * n * m / FLOPS / each)
        )

    def shard_memory(self) -> float:
        n, m = self.size.samples, self._largest
        own = 3e8 + 100 * n * m + 80 * min(n, m) ** 2
        own += 60 * self.settings["write_weights"] * self._usual * self.traits / self.shards
        return own + self.costs.snps + (0 if self.background == "none" else super().shard_memory())

    def steps(self) -> dict[str, Cost]:
        planning = Cost(
            self.costs.snps + 2 * self.costs.sites, 1e-5 * (self.size.snps + self.traits)
        )
        steps, count = super().steps(), self.settings["write_weights"] * self._usual * self.traits
        memory, seconds, *_ = steps["aggregate_cis"]
        writing = Cost(memory + 60 * count / self.shards, seconds + 3e-6 * count)
        return steps | {"plan_cis": planning, "aggregate_cis": writing}
