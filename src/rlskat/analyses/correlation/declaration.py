"""The genetic correlation of pairs of phenotypes."""

from typing import ClassVar

from rlskat.errors import InputError, some
from rlskat.io.file_names import file_stem
from rlskat.memory import HELD
from rlskat.run.analysis import Analysis, Findings
from rlskat.run.costs import FLOPS, Cost, Costs
from rlskat.run.kernels import fixed_kernels
from rlskat.run.settings import count_names
from rlskat.run.stages import READING

#: The seconds for a pair without missing values, apart from rotating its traits.
PAIR_SECONDS = 5e-3


class Correlation(Analysis):
    """The rules, outputs and costs of the genetic correlations."""

    name, title = "correlation", "Genetic correlation"
    finds = Findings("other", ("rg",), "p", "fdr")
    more_rules: ClassVar = {"plan_correlation": READING}
    streamed = True
    uses = ("phenotypes", "kernel")
    figures, tables, ranked = ("heat_map",), ("summary",), ("results", "neg_log10_p")

    def __init__(self, costs: Costs) -> None:
        super().__init__(costs)
        self._kernels = fixed_kernels(self.config["kernel"]) or ["genome"]
        #: The name of the decomposed kernel's store.
        self.kernel = file_stem(self._kernels[0])
        self.warnings = ("phenotypes", "kernel", f"preprocess/{self.kernel}", "correlation")

    def check(self) -> None:
        if self.wanted and len(self._kernels) > 1:
            raise InputError(
                f"correlation takes one kernel, but the kernel section has {some(self._kernels)}. "
                "Keep one."
            )

    def rows(self) -> float:
        return self.traits * (count_names(self.settings["against"]) or self.traits / 2)

    def held_rows(self) -> float:
        return min(super().held_rows(), 2 * HELD)

    def seconds(self) -> float:
        return self.rows() * (PAIR_SECONDS + 12 * self.size.samples * self.costs.rank / FLOPS)

    def shard_memory(self) -> float:
        # The worst pair has few samples in common, and a dense covariance of up to 2n values.
        n = self.size.samples
        return 6e8 + self.costs.fresh + self.costs.sites + min(200 * n * n, 2e9 + 56 * n * n)

    def steps(self) -> dict[str, Cost]:
        steps, n = super().steps(), self.size.samples
        testing = steps["test_correlation"]
        worst = min(self.rows() / self.shards, 100) * 100 * n**3 / FLOPS
        return steps | {
            "test_correlation": testing._replace(seconds=testing.seconds + worst),
            "plan_correlation": Cost(2 * self.costs.sites, 1e-5 * self.size.phenotypes),
        }
