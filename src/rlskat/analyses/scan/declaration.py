"""Single-SNP association tests, by linear regression and in the mixed model."""

from rlskat.memory import HELD
from rlskat.run.analysis import Analysis, Findings
from rlskat.run.costs import Cost


class Scan(Analysis):
    """The rules, outputs and costs of the single-SNP scan."""

    name, title = "scan", "Single SNPs"
    finds = Findings("snp", ("log_odds_ratio", "effect"))
    streamed = takes_records = takes_matrix_free = binary_as_linear = True
    figures, tables = ("qq", "manhattan", "regions"), ("summary", "inflation")
    warnings = ("phenotypes", "scan")

    def seconds(self) -> float:
        n = self.size.samples
        if self.matrix_free:
            return self.size.snps * (1e-8 * n + self.traits * (3e-5 + 2e-8 * n))
        return self.size.snps * (5e-11 * n * n + self.traits * (3e-5 + 1e-8 * n))

    def findings(self) -> list[Findings]:
        own = Findings("snp", ("effect",), table="interaction", shown="interaction_rows")
        return super().findings() + [own] * bool(self.interaction)

    def interaction_cost(self) -> Cost:
        n = self.size.samples
        each = 3e-4 + 2e-7 * n + 2e-10 * n * n * (not self.matrix_free)
        return Cost(2e8 + 4000 * n, self.size.snps * self.traits * each)

    def rows(self) -> float:
        return self.traits * self.size.snps

    def held_rows(self) -> float:
        return min(super().held_rows(), 2 * HELD)

    def shard_memory(self) -> float:
        return super().shard_memory() + (3 if self.matrix_free else 9) * self.costs.block
