"""The pKWmEB paper's five simulation experiments, on the user's genotypes."""

from rlskat.analyses.multilocus.declaration import Multilocus


class MultilocusStudy(Multilocus):
    """The rules, outputs and costs of the pKWmEB simulation study."""

    name, title = "multilocus_study", "Multi-locus simulation study"
    borrows = ("multilocus.",)
    finds = None
    uses, warnings = ("genotypes",), ("multilocus_study",)
    figures, tables, ranked = ("power", "mse", "false_positives"), ("summary",), ("results", None)

    def seconds(self) -> float:
        return 25 * self.settings["replicates"] * super().seconds() / self.traits

    def rows(self) -> float:
        return 0
