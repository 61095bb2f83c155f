"""Association tests of SNP sets, in unrelated samples or in a mixed model."""

from pathlib import Path
from typing import ClassVar

from rlskat.errors import InputError
from rlskat.memory import HELD
from rlskat.run.analysis import Analysis, Findings
from rlskat.run.costs import FLOPS, Cost, Costs
from rlskat.run.stages import GATHERING


class Sets(Analysis):
    """The rules, outputs and costs of the set tests."""

    name, title = "sets", "Set tests"
    finds = Findings("set", table="combined", shown="strongest")
    more_rules: ClassVar = {
        "describe_hits": GATHERING._replace(usual=0.002),
        "write_scores": GATHERING,
    }
    streamed = takes_records = takes_matrix_free = True
    uses = ("genotypes", "phenotypes", "set_index")
    figures, tables = ("qq", "histograms", "manhattan", "variants"), ("summary", "sets", "variants")
    warnings = ("phenotypes", "index_sets", "sets")

    def __init__(self, costs: Costs) -> None:
        super().__init__(costs)
        self.warnings += ("scores",) * self.settings["write_scores"]

    def check(self) -> None:
        super().check()
        if self.settings["write_scores"] and not self.wanted:
            raise InputError(
                "sets.write_scores is for the analysis sets, which is not run. Add it to analyses, "
                "or remove the key."
            )
        if self.settings["write_scores"] and self.settings["coding"] != "additive":
            raise InputError(
                "sets.write_scores needs sets.coding: additive, since cohorts may differ in which "
                "allele is the minor one. Remove one of the two keys."
            )
        if self.background != "none" and not self.wanted:
            others = [name for name in self.config["analyses"] if "background" in self.config[name]]
            instead = f", or set {others[0]}.background" if others else ""
            raise InputError(
                f"sets.background is for the analysis sets, which is not run. Add it to "
                f"analyses{instead}."
            )

    def shown(self) -> dict[str, Path]:
        names = "strongest", *["interaction_strongest"] * bool(self.interaction)
        home = Path(self.config["outdir"], "work/sets")
        return super().shown() | {name: home / f"{name}.tsv" for name in names}

    def findings(self) -> list[Findings]:
        own = Findings("set", table="interaction_combined", shown="interaction_strongest")
        return super().findings() + [own] * bool(self.interaction)

    def interaction_cost(self) -> Cost:
        n, m = self.size.samples, self.size.largest_set
        each = self.costs.sets * (3e-3 + 1e-6 * n) + self.size.snps * 2e-7 * n
        return Cost(
            8 * n * (16 * m + 12 * min(self.traits, 40) + 200), self.traits * each + self.seconds()
        )

    def seconds(self) -> float:
        n, slow = self.size.samples, 5 if "skato" in self.settings["tests"] else 1
        each = 2e-8 * n + slow * self.traits * (1e-5 + 5e-11 * n)
        if self.matrix_free:
            each += self.traits * (3e-4 + 1e-8 * n)
        elif self.background != "none":
            each += 4 * n * self.costs.rank / FLOPS + self.traits * (3e-4 + 1e-7 * n)
        return self.size.snps * each

    def exact_columns(self) -> float:
        return 80

    def rows(self) -> float:
        return self.traits * self.costs.sets * len(self.settings["tests"])

    def held_rows(self) -> float:
        return min(super().held_rows(), 2 * HELD)

    def shard_memory(self) -> float:
        n, m = self.size.samples, self.size.largest_set
        held = min(8 * n * (self.traits + 10 * min(self.traits, 10)), 1 << 27)
        own = (
            3e8
            + 1.2e8  # Numba, if there are enough tails to repay it
            + 7 * held
            + (48 + 32 * (self.settings["coding"] != "additive")) * n * m
            + 40 * min(n, m) ** 2
        )
        return own + (0 if self.background == "none" else super().shard_memory())

    def steps(self) -> dict[str, Cost]:
        steps = super().steps()
        # Each variant of a hit costs two tests. Up to a thousand hits are described.
        tests = 200 * min(self.traits * self.size.sets, 1000)
        seconds = tests * (0.03 + 3e-7 * self.size.samples) + steps["test_sets"].seconds
        steps["write_scores"] = Cost(
            3e8 + 2 * self.costs.snps,
            5 + 2e-5 * self.traits * self.size.snps,
            planned=self.settings["write_scores"],
        )
        return steps | {"describe_hits": Cost(self.shard_memory() + self.costs.snps, seconds)}
