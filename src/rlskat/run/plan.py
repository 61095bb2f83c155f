"""The plan of a run, made before any job starts: its analyses, and each rule's resources."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from rlskat.errors import Problems
from rlskat.run.analysis import Analysis
from rlskat.run.config_file import Config
from rlskat.run.costs import MOST_DENSE, Cost, Costs, threads_for
from rlskat.run.kernels import background_kernel, dense_settings
from rlskat.run.settings import own_kernels
from rlskat.run.size import Size
from rlskat.run.stages import SHARED, TESTING, Stage

_IMPORTS_MB = 600


class Needs(NamedTuple):
    """The resources that a rule requests for one job.

    A ``trivial`` job costs less to run than to submit to a cluster.
    """

    threads: int
    mem_mb: int
    minutes: int
    trivial: bool


class Pages(NamedTuple):
    """The paths of the files that the rule `report` writes."""

    page: Path
    inputs: Path
    warned: Path
    findings: Path
    hits: Path

    @classmethod
    def under(cls, outdir: Path) -> "Pages":
        names = "report.html", "inputs.tsv", "warnings.txt", "work/findings.txt", "hits.tsv"
        return cls(*(outdir / name for name in names))


class Plan:
    """A run's analyses and the resources of its rules, derived from the config and study size.

    ``known`` has every analysis by name, and ``analyses`` those that the config asks for.
    """

    def __init__(
        self, config: Config, kinds: Iterable[type[Analysis]], size: Size = Size()
    ) -> None:
        self.config, self.size = config, size
        costs = Costs(config, self.size)
        self.known = {kind.name: kind(costs) for kind in kinds}
        self.analyses = [self.known[name] for name in config["analyses"]]
        #: Whether the run reads any sample's data, and not just other runs' results.
        self.has_samples = any(one.uses for one in self.analyses)
        #: The analyses, and any whose kernels are the background of one of them.
        self.needed = self.analyses + [a for a in self.known.values() if a.lends and not a.wanted]
        method = config["kernel"]["method"]
        self._dense = dense_settings(config) + [k for a in self.needed for k in a.dense_needs()]
        backgrounds = {one.background for one in self.analyses if not one.matrix_free}
        backgrounds -= {None, "none", "select"}
        sparse = any(one.matrix_free and one.background == "kernel" for one in self.analyses)
        if sparse and "kernel" not in backgrounds and not self.uses("kernel"):
            self._dense.remove("kernel.file")
        # A background of all SNPs is as large as the main kernel, and may be the same.
        large = costs.decomposition > MOST_DENSE and not self._dense and not backgrounds
        #: Whether the main kernel avoids an n × n matrix; `iterated_pcs`, whether genotype PCs do.
        self.matrix_free = self.uses("kernel") and (
            method == "matrix_free" or (method == "auto" and large)
        )
        costs.matrix_free, self.iterated_pcs = self.matrix_free, costs.iterated_pcs
        #: The kinds of hidden factor, in the order in which they join the covariates.
        self.factors = [k for k in ("genotype", "phenotype") if config["covariates"][f"{k}_pcs"]]
        self.factors *= self.has_samples
        self.compares_pedigree = self.has_samples and bool(
            config["kernel"]["pedigree"] and config["genotypes"]
        )
        shared = costs.shared(self.uses("kernel") or bool(backgrounds), bool(backgrounds))
        self._steps = [shared, *(one.steps() for one in self.needed)]

    def checked(self, source: str) -> "Plan":
        """Return this plan, or raise `InputError` with every setting that an analysis cannot run
        with. ``source`` names the config in the messages.
        """
        problems = Problems()
        for analysis in self.known.values():
            with problems.noted():
                analysis.check_records()
                analysis.check()
        if self.config["kernel"]["method"] == "matrix_free" and self._dense:
            problems.append(
                f"kernel.method is matrix_free, but the n × n matrix is needed for "
                f"{' and '.join(self._dense)}. Do without that, or set the method to dense."
            )
        built = self.builds_kernel or self.compares_pedigree
        if (
            self.config["kernel"]["genotypes"]
            and not built
            and not self.config["qc"]["relatedness"]
        ):
            problems.append(
                "kernel.genotypes is set, but nothing in this run makes a kernel of them. Give an "
                "analysis a background such as 'all', or remove it."
            )
        problems.stop(source)
        return self

    @property
    def builds_kernel(self) -> bool:
        """Whether the run makes a kernel, or principal components, of the SNPs of `kernel`."""
        main = self.uses("kernel") and not own_kernels(self.config)
        others = any(one.builds_kernels for one in self.needed) or "genotype" in self.factors
        return bool(self.config["genotypes"]) and (main or others)

    def sized(self, size: Size) -> "Plan":
        """A new plan with the same config, for a study of this size."""
        return Plan(self.config, map(type, self.known.values()), size)

    def uses(self, part: str) -> bool:
        """Whether any requested analysis lists ``part``, such as "kernel", in `Analysis.uses`."""
        return any(part in analysis.uses for analysis in self.needed)

    @cached_property
    def _others(self) -> list[dict[str, Cost]]:
        """The rule costs of analyses not in the config, whose files may still be requested."""
        return [one.steps() for one in self.known.values() if not one.wanted]

    def _cost(self, rule: str) -> Cost | None:
        """The largest cost declared for this rule, field by field; None if none is declared."""
        asked = [steps[rule] for steps in self._steps if rule in steps]
        asked = [cost for cost in asked if cost.planned] or asked
        asked = asked or [steps[rule] for steps in self._others if rule in steps]
        return Cost(*map(max, zip(*asked, strict=True))) if asked else None

    def stage(self, rule: str) -> tuple[Stage, Analysis | None]:
        """A rule's stage, and the analysis that it belongs to if it is not shared."""
        for analysis in self.known.values():
            if stage := analysis.stages().get(rule):
                return stage, analysis
        return SHARED.get(rule, TESTING), None

    def likely(self, rule: str) -> tuple[float, int]:
        """The typical core-seconds of one job of this rule, and its threads, for the forecast."""
        stage = self.stage(rule)[0]
        if (cost := self._cost(rule)) is None:
            return stage.fixed, 1
        return stage.fixed + stage.usual * cost.seconds, self.needs(rule).threads

    def needs(self, rule: str) -> Needs:
        """The threads, memory and time to request for one job of this rule."""
        if (cost := self._cost(rule)) is None:
            raise KeyError(f"No analysis declares the cost of a rule {rule}.")
        memory, seconds, parallel, _ = cost
        threads = threads_for(seconds) if parallel else 1
        minutes = 10 + 2 * seconds / threads**0.5 / 60
        trivial = seconds < 10 and memory < 5e8
        return Needs(threads, int(_IMPORTS_MB + memory / 1e6), int(minutes), trivial)

    def largest(self) -> str:
        """The rule that needs the most memory."""
        planned = (pair for steps in self._steps for pair in steps.items() if pair[1].planned)
        return max(planned, key=lambda pair: pair[1].memory)[0]

    def background_owner(self, analysis: Analysis) -> Analysis | None:
        """The analysis under whose name this analysis' background kernel is built, or None if that
        background is the main kernel.

        Analyses with the same background share the first one's, except for "select" and a dense
        "genome".
        """
        kind = analysis.background or "none"
        alike = (
            one
            for one in self.known.values()
            if (one.background, one.matrix_free) == (kind, analysis.matrix_free)
        )
        if analysis.matrix_free:
            return next(alike)
        if kind in ("genome", "select"):
            return analysis
        if background_kernel(self.config, kind) == self.config["kernel"]:
            return None
        return next(alike)

    def sharing_fits(self, analysis: Analysis) -> list[Analysis]:
        """The analyses that share this one's matrix-free null fits. The first names them."""

        def model(one: Analysis) -> object:
            return one.background, one.settings["phenotypes"], one.settings.get("condition") or None

        alike = [
            one
            for one in self.known.values()
            if one.wanted and one.matrix_free and model(one) == model(analysis)
        ]
        return alike if analysis in alike else [analysis]
