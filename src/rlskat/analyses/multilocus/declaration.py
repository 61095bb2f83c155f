"""Multi-locus association by pKWmEB."""

from typing import ClassVar

from rlskat.analyses.multilocus.permutation_budget import FULL, HOUR, checks, cost
from rlskat.errors import InputError
from rlskat.run.analysis import Analysis, Findings
from rlskat.run.costs import FLOPS, Cost
from rlskat.run.stages import KERNELS


class Multilocus(Analysis):
    """The rules, outputs and costs of multi-locus association by pKWmEB."""

    name, title = "multilocus", "Multi-locus association"
    finds: Findings | None = Findings("snp", ("effect",), "p_genome", None, "qtns", "qtns")
    more_rules: ClassVar = {"prepare_markers": KERNELS}
    figures: tuple[str, ...] = ("manhattan", "qq")
    tables = ("results",)
    ranked: tuple[str, str | None] = ("qtns", "lod")
    warnings: tuple[str, ...] = ("phenotypes", "multilocus")

    def check(self) -> None:
        super().check()
        if (
            self.wanted
            and len(self.config["kernel"]["file"]) + bool(self.config["kernel"]["pedigree"]) > 1
        ):
            raise InputError(
                f"{self.name} takes kernel.file or kernel.pedigree as its kinship. Give one."
            )

    def seconds(self) -> float:
        """The rough time on one core, with any permutations and cross-validation.

        QC may shrink the study, so ``auto`` is assumed to run both up to their time limit.
        """
        size = self.size._replace(phenotypes=self.traits)
        asked = self.settings.get("permutations", 0)
        if asked != "auto":
            return cost(size, **checks(asked, size))
        return min(cost(size, **FULL), cost(size) + 2 * HOUR)

    def rows(self) -> float:
        return 2 * self.size.snps

    def shard_memory(self) -> float:
        n, m = self.size[:2]
        kept = min(8 * n * m, 3e8) + min(0.6 * n * m, 1.2e9)
        return (
            (56 + 48 * bool(self.settings.get("permutations"))) * n * n
            + self.costs.snps
            + 5 * self.costs.block
            + kept
        )

    @property
    def shards(self) -> int:
        """The number of shards. With ``auto`` it is at most one per trait, as none is split."""
        whole = "phenotypes" in self.uses and self.config["shards"] == "auto"
        return min(super().shards, self.traits) if whole else super().shards

    def steps(self) -> dict[str, Cost]:
        costs, (n, m) = self.costs, self.size[:2]
        memory = 2 * costs.snps + 6 * costs.block + 24 * n * n
        kinship = Cost(memory, 5 * costs.reading + n * n * m / FLOPS, parallel=True)
        return super().steps() | {"prepare_markers": kinship}
