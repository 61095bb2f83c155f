"""The base class by which an analysis describes itself. Shared code uses no other interface."""

import inspect
from pathlib import Path
from typing import ClassVar, NamedTuple

from rlskat.errors import InputError
from rlskat.memory import HELD
from rlskat.run.costs import FLOPS, Cost, Costs
from rlskat.run.kernels import JOINT
from rlskat.run.settings import count_names, own_kernels
from rlskat.run.stages import DRAWING, GATHERING, SHARDS, TESTING, Stage

_MOST_SHARDS = 100
_SECONDS_A_SHARD = 30


class Findings(NamedTuple):
    """Where an analysis' hits are, for `hits.tsv`.

    Attributes:
        tested: the column that names what a phenotype was tested against.
        estimates: columns, of which a row's first that is not NA is its estimate.
        fdr: a hit's is under 5%. With None, ``p`` is family-wise and decides itself.
        table, shown: the table, and the report's name for its strongest rows.
    """

    tested: str
    estimates: tuple[str, ...] = ()
    p: str = "p_robust"
    fdr: str | None = "fdr_robust"
    table: str = "results"
    shown: str = "results"

    @property
    def sampled(self) -> bool:
        """Whether the report's rows are a `View`."""
        return self.shown in ("results", "interaction_rows")


class Analysis:
    """The declaration of an analysis: its inputs, tables, figures, config checks and costs.

    A subclass's folder also has the report's `finding.html`, `section.html` and `methods.html`, and
    the figures' captions.

    Attributes:
        name: the name of its folder, its rule file, its config section and its folder of results.
        uses: which of ``genotypes``, ``phenotypes``, ``kernel`` and ``set_index`` it needs.
        figures: its figures' names. Each is drawn as PNG and PDF, with a caption in `<figure>.rst`.
        tables: the small tables that its section of the report shows whole.
        ranked: the table whose strongest rows its section shows, and the column that ranks them.
        borrows: the config keys of other analyses that it reads, or how they start.
        finds: where its hits are, if it has any.
        streamed: whether the ranked table is written by `StreamedTable`, which leaves a view of
            bounded size. The first row of its table `summary` then counts the tests.
        takes_records: whether it runs on repeated records, given a background for them.
        takes_matrix_free: whether its background can do without an n × n matrix. It then has a
            rule exact_<name>, and the table ``variances``.
        binary_as_linear: whether such a background needs binary traits' linear models too.
        warnings: the files, under `work/warnings`, of the steps that it needs after QC.
        more_rules: the stage of each rule other than test_<name>, aggregate_<name> and plot_<name>.
    """

    name: str
    title: str
    uses: tuple[str, ...] = ("genotypes", "phenotypes")
    figures: tuple[str, ...] = ()
    tables: tuple[str, ...] = ()
    ranked: tuple[str, str | None] = ("results", "neg_log10_p_robust")
    warnings: tuple[str, ...] = ()
    borrows: tuple[str, ...] = ()
    finds: Findings | None = None
    streamed = takes_records = takes_matrix_free = binary_as_linear = False
    more_rules: ClassVar[dict[str, Stage]] = {}

    def __init__(self, costs: Costs) -> None:
        self.costs, self.config, self.size = costs, costs.config, costs.size
        self.settings = self.config[self.name]
        self.wanted = self.name in self.config["analyses"]
        #: Whether an analysis of this run has this one's kernels as its background.
        self.lends = any(
            self.config[a].get("background") == self.name for a in self.config["analyses"]
        )
        self.traits: int = count_names(self.settings.get("phenotypes", [])) or self.size.phenotypes
        #: The kind of background kernel of a mixed model.
        self.background: str | None = self.settings.get("background")
        self.source = Path(inspect.getfile(type(self))).parent
        self.folder = Path(self.config["outdir"], self.name)
        #: Whether its background has no n × n matrix.
        self.matrix_free = self.takes_matrix_free and costs.matrix_free_background(self.background)
        self.tables += ("variances",) * self.matrix_free
        #: The covariate whose interaction it tests too, by the rules test_<name>_interaction and
        #: aggregate_<name>_interaction.
        self.interaction: str | None = self.settings.get("interaction")
        if self.interaction:
            self.figures += ("interaction_qq", "interaction")
            self.warnings += (f"{self.name}_interaction",)

    def check(self) -> None:
        """Raise `InputError` for settings that cannot run."""
        config = self.config
        if self.interaction and not self.wanted:
            raise InputError(
                f"{self.name}.interaction is for the analysis {self.name}, which is not run. Add "
                "it to analyses, or remove the key."
            )
        if not self.wanted:
            return
        if "genotypes" in self.uses and not config["genotypes"]:
            raise InputError(f"the analysis '{self.name}' needs genotypes. Give them.")
        if self.background == "kernel" and len(own_kernels(config)) != 1:
            raise InputError(
                f"{self.name}.background is 'kernel'. Give one kernel, as kernel.file or "
                "kernel.pedigree."
            )
        sets = config["sets"]
        if "set_index" in self.uses and bool(sets["file"]) == bool(sets["windows"]["size"]):
            raise InputError("set tests need either sets.file or sets.windows.size. Give one.")

    def check_records(self) -> None:
        """Raise `InputError` if it would take an individual's records for independent samples."""
        if not (self.wanted and self.config["phenotypes"]["repeated"]) or self.name == JOINT:
            return
        if not self.takes_records:
            raise InputError(
                f"the analysis '{self.name}' cannot take phenotypes.repeated. Use {JOINT} "
                f"for h2 and predictions, and scan or sets with "
                f"background: {JOINT} for tests."
            )
        if self.background != JOINT:
            raise InputError(
                f"with phenotypes.repeated, set {self.name}.background to {JOINT}. Otherwise the "
                "records of an individual would count as independent samples."
            )

    @property
    def builds_kernels(self) -> bool:
        """Whether it makes a kernel from genotypes, beyond the main one."""
        return self.background not in (None, "none", "kernel", JOINT)

    def dense_needs(self) -> list[str]:
        """The parts of this analysis that need the main kernel as a matrix, named for a message."""
        return [f"the analysis {self.name}"] if "kernel" in self.uses else []

    def shown(self) -> dict[str, Path]:
        """The paths of the tables that this analysis' report section reads, by template name."""
        names = self.ranked[0], *self.tables, *["interaction_summary"] * bool(self.interaction)
        return {name: self.folder / f"{name}.tsv" for name in names}

    def findings(self) -> list[Findings]:
        return [self.finds] if self.finds else []

    def views(self) -> dict[str, Path]:
        """The paths of the views of its streamed tables, by template name."""
        home = Path(self.config["outdir"], "work", self.name)
        own = {self.ranked[0]: home / "view"} if self.streamed else {}
        return own | ({"interaction": home / "interaction/view"} if self.interaction else {})

    def stages(self) -> dict[str, Stage]:
        """The stage of each of this analysis' rules, by the rule's name."""
        usual = {"test": SHARDS, "exact": TESTING, "aggregate": GATHERING, "plot": DRAWING}
        stages = {f"{verb}_{self.name}": stage for verb, stage in usual.items()}
        return (
            stages | {f"{rule}_interaction": one for rule, one in stages.items()} | self.more_rules
        )

    def seconds(self) -> float:
        """The rough time of all this analysis' tests on one core. It sets the number of shards."""
        return 0

    def interaction_cost(self) -> Cost:
        """What the tests of an interaction add to a shard's memory, and the time of all of them."""
        return Cost(0, 0)

    def rows(self) -> float:
        """The approximate number of result rows of this analysis."""
        return self.traits

    def held_rows(self) -> float:
        """The number of result rows that one shard keeps in memory at a time."""
        return self.rows() / self.shards

    def shard_memory(self) -> float:
        """The bytes of memory that one shard needs, not counting its result rows."""
        if self.matrix_free:
            return self.costs.snps + self.costs.sparse_models(self.traits)
        logistic = 2 * self.costs.square * bool(self.background)
        return self.costs.fresh + self.costs.snps + logistic + self.joint_cost().memory

    def joint_cost(self) -> Cost:
        """What a background of several kernels adds for each trait, guessing three of them."""
        n = self.size.samples * (self.background == JOINT)
        return Cost(8 * 16 * n * n, 40 * n**3 / FLOPS)

    @property
    def shards(self) -> int:
        """The number of jobs that the tests are split into.

        `shards: auto` goes by the study's size and not by cores, so a resumed run has the same
        plan.
        """
        if self.config["shards"] != "auto":
            return self.config["shards"]
        seconds = max(self.seconds(), self.interaction_cost().seconds * bool(self.interaction) / 4)
        return min(_MOST_SHARDS, 2 * (1 + int(seconds / (2 * _SECONDS_A_SHARD))))

    @property
    def fit_shards(self) -> int:
        """The jobs that fit the null models of a matrix-free background.

        Traits share passes over the genotypes, so by default a job has about an hour of work.
        """
        wanted, seconds = (
            self.config["shards"],
            self.costs.sparse_fits(self.traits, self.background).seconds,
        )
        return min(
            self.traits, _MOST_SHARDS, 1 + int(seconds / 5000) if wanted == "auto" else wanted
        )

    def exact_columns(self) -> float:
        """The most columns that are solved for the exact variances of one trait's top hits."""
        return 5

    def _matrix_free_steps(self) -> dict[str, Cost]:
        costs, traits = self.costs, -(-self.traits // self.fit_shards)
        exact = costs.sparse_solves(32 + traits * self.exact_columns())
        return costs.sparse_kernel(self.background) | {
            "fit_background": costs.sparse_fits(traits, self.background),
            f"exact_{self.name}": exact._replace(memory=max(exact.memory, self.shard_memory())),
        }

    def steps(self) -> dict[str, Cost]:
        """The cost of each rule that this analysis runs, by the rule's name.

        By default: test_<name>, aggregate_<name>, plot_<name>, and the shared rules that it
        affects.
        """
        costs, rows = self.costs, self.rows()
        # In a mixed model, every shard refits each binary trait and each pattern of missing values.
        fits = 3 * (min(self.traits, 30) if self.background else 1) * (self.background != "none")
        fitting = 0.0 if self.matrix_free else fits * costs.decomposing
        seconds = 10 * self.seconds() / self.shards + fitting
        seconds += (
            3 * self.joint_cost().seconds * min(self.traits, max(30, self.traits / self.shards))
        )
        held = min(rows, 2 * HELD + rows / self.traits) if self.streamed else rows
        shown = min(rows, 2 * HELD) if self.streamed else rows
        steps = {
            f"test_{self.name}": Cost(self.shard_memory() + 500 * self.held_rows(), seconds),
            f"aggregate_{self.name}": costs.of_rows(held, labelled=True)._replace(
                seconds=1e-4 * rows
            ),
            f"plot_{self.name}": costs.of_rows(shown),
            "report": costs.of_rows(shown),
        }
        if self.interaction:
            own, more = steps[f"test_{self.name}"], self.interaction_cost()
            # Each trait may decompose each of the shard's backgrounds again, beside its own copy.
            dense = self.background != "none" and not self.matrix_free
            kernels = 1 + (self.background == "genome") * self.size.chromosomes / self.shards
            steps[f"test_{self.name}_interaction"] = Cost(
                own.memory + more.memory + dense * costs.decomposition,
                own.seconds
                + 10 * more.seconds / self.shards
                + dense * 3 * self.traits * kernels * costs.decomposing,
            )
            steps[f"aggregate_{self.name}_interaction"] = steps[f"aggregate_{self.name}"]
        if "set_index" in self.uses:
            steps["index_sets"] = Cost(3 * costs.snps, 2e-5 * self.size.snps)
        if self.background:
            memory = 2 * costs.snps + 3 * costs.block + 1e5 * self.size.samples
            seconds = max(1, self.traits / self.shards) * (60 + 3 * costs.reading)
            steps["select_background"] = Cost(memory, seconds, planned=self.background == "select")
        return steps | (self._matrix_free_steps() if self.matrix_free else {})
