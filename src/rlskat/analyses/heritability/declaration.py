"""Heritability: each phenotype is tested against a kernel by the exact score test."""

from pathlib import Path
from typing import ClassVar

from rlskat.errors import InputError
from rlskat.run.analysis import Analysis, Findings
from rlskat.run.costs import FLOPS, Cost, Costs
from rlskat.run.kernels import are_genetic, most_kernels
from rlskat.run.stages import KERNELS, TESTING


class Heritability(Analysis):
    """The rules, outputs and costs of the heritability analysis."""

    name, title = "heritability", "Heritability"
    finds = Findings("kernel", ("h2",))
    more_rules: ClassVar = {
        "plan_heritability": KERNELS,
        "permute_heritability": TESTING,
        "sample_crosscheck": TESTING,
        "crosscheck": TESTING,
    }
    streamed = True
    uses = ("phenotypes", "kernel")
    figures: tuple[str, ...] = ("h2", "qq", "histograms", "h2_vs_p", "spectrum")
    tables = ("summary", "kernels")
    warnings = ("phenotypes", "kernel", "plan_heritability", "heritability")

    def __init__(self, costs: Costs) -> None:
        super().__init__(costs)
        self.figures += ("manhattan",) * bool(self.config["phenotypes"]["positions"])
        if not are_genetic(self.config):
            self.title = "Association"

    def check(self) -> None:
        if self.config["crosscheck"] and not self.wanted:
            raise InputError("crosscheck recomputes heritability tests. Add it to analyses.")
        if self.config["phenotypes"]["prevalence"] is not None and not self.wanted:
            raise InputError("phenotypes.prevalence is for heritability. Add it to analyses.")

    def dense_needs(self) -> list[str]:
        wanted = {"heritability.permute_top": self.settings["permute_top"]}
        return [
            key for key, on in (wanted | {"crosscheck": self.config["crosscheck"]}).items() if on
        ]

    @property
    def shards(self) -> int:
        """The number of shards.

        Matrix-free traits share passes over the genotypes, so by default they are split only when
        each job still has hours of work.
        """
        if self.costs.matrix_free and self.config["shards"] == "auto":
            return min(100, self.traits, 1 + int(self.seconds() / 40_000))
        return super().shards

    def shown(self) -> dict[str, Path]:
        checked = {"crosscheck": self.folder.with_name("crosscheck") / "results.tsv"}
        return super().shown() | (checked if self.config["crosscheck"] else {})

    def seconds(self) -> float:
        if self.costs.matrix_free:  # up to 200 traits are assumed to need their own probe vectors
            kernels = min(self.traits, 22) if self.config["kernel"]["leave_out_cis"] else 1
            kernels = max(kernels, most_kernels(self.config["kernel"], 1))
            return self.costs.of_passes(
                15, 2 * self.traits + 64 * max(kernels, min(self.traits, 200))
            ).seconds
        return self.traits * (1e-3 + 5e-11 * self.size.samples**2)

    def rows(self) -> float:
        kernel = self.config["kernel"]
        return self.traits * (1 if kernel["leave_out_cis"] else 1 + most_kernels(kernel, 24))

    def shard_memory(self) -> float:
        return self.costs.fresh + self.costs.entries + self.costs.sites / 5 + 2e8

    def steps(self) -> dict[str, Cost]:
        costs, top = self.costs, self.settings["permute_top"]
        permuting = costs.square + costs.sites + 1e4 * self.size.samples
        sampling = 3 * costs.sites + costs.fresh, 60 + 3 * costs.decomposing
        steps = super().steps()
        if costs.matrix_free:
            steps["test_heritability"] = costs.of_search(
                self.traits, 3 * self.seconds() / self.shards
            )
        return steps | {
            "plan_heritability": Cost(
                2 * costs.sites + costs.snps / 4,
                2e-9 * self.size.samples * min(self.size.snps, 2e4),
            ),
            "permute_heritability": Cost(permuting, 1e4 * top * costs.square / FLOPS, planned=top),
            "sample_crosscheck": Cost(*sampling, planned=self.config["crosscheck"]),
        }
