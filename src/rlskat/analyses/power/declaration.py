"""The power of the heritability test, on the run's first kernel."""

from typing import ClassVar

from rlskat.run.analysis import Analysis
from rlskat.run.costs import Cost
from rlskat.run.stages import TESTING


class Power(Analysis):
    """The rules, outputs and costs of the power simulation."""

    name, title = "power", "Power"
    more_rules: ClassVar = {"power": TESTING}
    uses = warnings = ("kernel",)
    figures, ranked = ("power",), ("results", None)

    def steps(self) -> dict[str, Cost]:
        n, draws = self.size.samples, self.settings["replicates"] * len(self.settings["h2"])
        robust = 3e-10 * len(self.settings["h2"]) * max(1e10, 300 * n * n)
        drawing = dict.fromkeys(("plot_power", "report"), Cost(0, 0))
        return drawing | {
            "power": Cost(3e8 + 4e3 * n + 2 * self.costs.entries, 1e-7 * n * draws + robust)
        }
