"""Several kernels fitted together, each tested given the others."""

from pathlib import Path
from typing import ClassVar

from rlskat.analyses.components.terms import (
    RESIDUAL,
    SECTION,
    Term,
    is_additive,
    listed_terms,
    of_section,
    own_builds,
)
from rlskat.errors import InputError
from rlskat.run.analysis import Analysis, Findings
from rlskat.run.costs import FLOPS, Cost, Costs
from rlskat.run.kernels import fixed_kernels, most_kernels
from rlskat.run.stages import DRAWING, GATHERING, KERNELS, SHARDS

#: The most traits that are fitted as one batch, sharing matrix computations.
BATCH = 500


def batch_seconds(n: float, kernels: int, shared: int = 0) -> float:
    """The rough time on one core to fit one trait alone, or a batch of ``shared`` traits."""
    fits = (kernels + 1) * (2.5 * n**3 + 200 * kernels * n**2)
    alone = 0.02 * kernels + (fits + kernels * (3 + kernels / 2) * n**3) / FLOPS
    return alone * (16 if shared and kernels > 1 else 1) + 0.03 * shared


def pass_seconds(calls: float, traits: float) -> float:
    """The rough time on one core to fit traits of the same samples with no n × n matrix."""
    return calls * 1e-8 * (5 + traits)


class Components(Analysis):
    """The rules, outputs and costs of the analysis of several variance components."""

    name, title = "components", "Variance components"
    finds = Findings("kernel", ("share",))
    more_rules: ClassVar = {
        "components_kernel": KERNELS,
        "plan_components": KERNELS,
        "components_background": KERNELS,
        "prediction_samples": KERNELS,
        "predict_components": SHARDS,
        "aggregate_predictions": GATHERING,
        "marker_effects": GATHERING,
        "plot_predictions": DRAWING,
    }
    streamed = True
    figures: tuple[str, ...] = ("shares",)
    tables: tuple[str, ...] = ("summary", "kernels", "groups")
    ranked = ("results", None)

    def __init__(self, costs: Costs) -> None:
        super().__init__(costs)
        try:
            self.terms = listed_terms(self.settings["kernels"])
        except InputError:  # `check` reports the error
            self.terms = []
        config, section = self.config, self.config["kernel"]
        #: The settings of the kernels that only this analysis builds from the genotypes.
        self.builds = own_builds(config, self.terms)
        main = any(of_section(config, term.base) for term in self.terms)
        self.uses = "phenotypes", *(["kernel"] if main else [])
        built = [f"components_{name}" for name in self.builds]
        self.warnings = (*self.uses, *built, "plan_components", "components")
        self.grouped = any(term.environment for term in self.terms)
        whole = [term for term in self.terms if term.base == SECTION]
        listed = most_kernels(section, self.size.chromosomes)
        self.kernels = (
            len(self.terms) + len(whole) * (listed - 1) + config["phenotypes"]["repeated"]
        )
        parts = [t.base for t in self.terms if of_section(config, t.base) and not t.environment]
        split = section["by_chromosome"] or section["snp_lists"]
        if split and (SECTION in parts or len(parts) > 2):
            self.figures += ("sizes",)
        self.predicts = self.wanted and self.settings["predict"]
        #: The settings of each store that its kernels come from.
        self.sections = ({SECTION: section} if main else {}) | self.builds
        self.marker_effects = self.predicts and any(map(is_additive, self.sections.values()))
        if self.predicts:
            self.figures, self.tables = (*self.figures, "accuracy"), (*self.tables, "accuracy")
            self.warnings += (
                "prediction_samples",
                "predictions",
                *["marker_effects"] * self.marker_effects,
            )

    def dense_needs(self) -> list[str]:
        """Only the genome's kernel alone, with one record a sample, can do without the matrix."""
        alone = self.terms in ([Term(SECTION)], [Term("genome")]) and self.kernels == 1
        if alone and not self.lends and fixed_kernels(self.config["kernel"]) == ["genome"]:
            return []
        return ["components with anything but the one kernel 'genome'"] * ("kernel" in self.uses)

    @property
    def by_passes(self) -> bool:
        """Whether its kernel is matrix-free."""
        return self.costs.matrix_free and "kernel" in self.uses and not self.dense_needs()

    @property
    def shards(self) -> int:
        if self.by_passes and self.config["shards"] == "auto":
            return min(100, self.traits, 1 + int(self.seconds() / 5000))
        return super().shards

    def shown(self) -> dict[str, Path]:
        candidates = Path(self.config["outdir"], "work/components/candidates.tsv")
        return super().shown() | ({"candidates": candidates} if self.predicts else {})

    def check(self) -> None:
        terms, config = listed_terms(self.settings["kernels"]), self.config
        if self.settings["predict"] and not self.wanted:
            raise InputError(
                "components.predict needs the analysis components. Add it to analyses."
            )
        if self.settings["leave_out"] and not self.settings["predict"]:
            raise InputError("components.leave_out judges predictions. Set components.predict too.")
        if self.predicts and not self.sections:
            raise InputError(
                "components.predict needs a genetic kernel. Add genome, or your own, to "
                "components.kernels."
            )
        if not self.wanted and not self.lends:
            return
        if (
            self.lends
            and not config["phenotypes"]["repeated"]
            and (crossed := [term.name for term in terms if term.environment])
        ):
            raise InputError(
                f"components.kernels: '{crossed[0]}' gives each group a residual variance of its "
                "own, which a background cannot have. Run that in components alone."
            )
        if self.builds and not config["genotypes"]:
            raise InputError(
                f"components.kernels: '{min(self.builds)}' needs genotypes. Give them."
            )
        if config["kernel"]["leave_out_cis"] and any(term.base == SECTION for term in terms):
            raise InputError(
                "components fits the same kernels to every phenotype, which kernel.leave_out_cis "
                "does not give. Name them in components.kernels, such as [genome, dominance]."
            )
        if any(term.base == RESIDUAL for term in terms):
            raise InputError("components.kernels: the residual is always fitted. Take it out.")

    @property
    def builds_kernels(self) -> bool:
        return bool(self.builds)

    def seconds(self) -> float:
        """The rough time on one core. Traits count as batched only if many share a simple model."""
        if self.by_passes:
            return self.traits * pass_seconds(self.size.samples * self.size.snps, 1)
        shared = BATCH * (self.kernels <= 2 and not self.grouped and self.traits >= BATCH)
        return self.traits / (shared or 1) * batch_seconds(self.size.samples, self.kernels, shared)

    def rows(self) -> float:
        return self.traits * (self.kernels + 1) * (1 + 4 * self.grouped)

    def shard_memory(self) -> float:
        n, batch = self.size.samples, min(self.traits, BATCH)
        # With records, each of a guessed ten environments has a block, and each group a column.
        records = self.size.records * (
            2e4 + 80 * n * self.grouped * min(n / max(self.size.records, 1), 0.3)
        )
        return (
            records
            + 8 * n * n * (2 * self.kernels + 7)
            + batch * (100 * n + 1e5)
            + self.costs.sites / 5
        )

    def steps(self) -> dict[str, Cost]:
        costs, n, steps = self.costs, self.size.samples, super().steps()
        # Allow for the worst case, in which each trait has its own pattern of missing values.
        alone = batch_seconds(n, self.kernels) * (1 + 20 * self.grouped * bool(self.size.records))
        worst = 3 * alone * max(self.traits / self.shards, min(self.traits, 16))
        testing = steps["test_components"]
        steps["test_components"] = testing._replace(seconds=worst, parallel=alone > 60)
        building = costs.shared(True, bool(self.builds))["background_kernel"]
        matrices = bool(self.config["kernel"]["file"] or self.config["kernel"]["distances"])
        everyone, on = max(self.size.genotyped, n), self.predicts
        predicting = worst * (3 + 8 * bool(self.settings["leave_out"]))
        predicting += (
            3 * self.traits / self.shards * (everyone * n * (2 * n + 100 * self.kernels)) / FLOPS
        )
        kept = self.traits / self.shards * (16 * n * self.kernels + 1e5)
        crossing = 2 * costs.reading + 2 * everyone * n * max(self.size.snps, 200) / FLOPS
        steps |= {
            "prediction_samples": Cost(
                building.memory + 1e9 + 24 * everyone**2 * matrices, crossing, True, on
            ),
            "predict_components": Cost(testing.memory + 5e8 + kept, predicting, alone > 60, on),
            "aggregate_predictions": Cost(
                3e8 + kept + 2000 * everyone, 1e-5 * everyone * self.traits, planned=on
            ),
            "marker_effects": Cost(
                5e8 + 2 * costs.snps,
                self.traits * (1e-5 * self.size.snps + 0.1 * costs.reading) + costs.reading,
                planned=on,
            ),
            "plot_predictions": Cost(costs.sites, 0, planned=on),
            "plan_components": Cost(32 * n * n + 2 * costs.sites, self.kernels * n * n / 1e7),
            "components_background": Cost(
                32 * n * n, self.kernels * n * n / 1e7, planned=self.lends
            ),
            "components_kernel": building._replace(memory=building.memory + 3 * costs.block),
        }
        return steps | (self._costs_by_passes() if self.by_passes else {})

    def _costs_by_passes(self) -> dict[str, Cost]:
        """The costs that differ with a matrix-free kernel."""
        costs, traits, on = self.costs, -(-self.traits // self.shards), self.predicts
        seconds, folds = 3 * self.seconds() / self.shards, 6 + 10 * bool(self.settings["leave_out"])
        everyone = max(self.size.genotyped / self.size.samples, 1)
        relatives, fits = (
            costs.sparse_kernel("all")["find_relatives"],
            costs.sparse_solves(folds * (32 + 3 * traits)),
        )
        return {
            "plan_components": Cost(2 * costs.sites + 2000 * self.size.samples, 0),
            "test_components": costs.of_search(traits, seconds),
            "prediction_samples": Cost(
                everyone * relatives.memory, everyone**2 * relatives.seconds, True, on
            ),
            "predict_components": Cost(everyone * fits.memory, everyone * fits.seconds, True, on),
            "components_background": Cost(0, 0, planned=False),
        }
