"""The memory and time of the steps that analyses share, from the size of the study.

Memory is an upper estimate of the peak, and time is generous: a scheduler kills a job for either.
"""

from typing import NamedTuple

from rlskat.io.paths import ending, genotype_files
from rlskat.memory import DECOMPOSITION, STRIP, fits_together, patterns_together
from rlskat.run.config_file import Config
from rlskat.run.kernels import kernel_jobs
from rlskat.run.settings import own_kernels
from rlskat.run.size import Size

#: Floating-point operations a second, on one core.
FLOPS = 2e10


#: Bytes beyond which `kernel.method: auto` avoids an n × n matrix.
MOST_DENSE = 20e9


def threads_for(seconds: float) -> int:
    """The number of threads for a parallel step that takes ``seconds`` on one core."""
    if seconds < 0.3:  # another job may as well start beside it
        return 1
    return 2 if seconds < 120 else 8 if seconds < 7200 else 16


class Cost(NamedTuple):
    """The estimated cost of one job: ``memory`` in bytes beyond the imports, and ``seconds`` on one
    core. A ``parallel`` step is mostly BLAS, and gets several threads.
    """

    memory: float
    seconds: float
    parallel: bool = False
    #: False if these settings never run the step.
    planned: bool = True


class Costs:
    """Estimates, for one study, of the bytes of common arrays and the core-seconds of common
    operations. Each rule's `Cost` is built from them.
    """

    def __init__(self, config: Config, size: Size) -> None:
        self.config, self.size = config, size
        n, m = size.samples, size.snps
        # With fewer SNPs than samples a kernel stays an n × m factor.
        width = m * (1 + (config["kernel"]["type"] == "ibs"))
        pairwise = config["kernel"]["missing"] == "pairwise"
        self.rank = n if own_kernels(config) or pairwise or not m else min(n, width)
        self.square = 8 * n * self.rank
        #: Bytes of the squared kernel entries, which the robust test keeps unless the rank is low.
        self.entries = 8 * n * n * (n <= 3000 or 4 * self.rank >= n)
        #: Bytes to decompose the kernel again, which a pattern of missing values may need.
        self.fresh = (DECOMPOSITION + 2) * self.square
        self.snps = 700 * m + 600 * size.genotyped
        self.sites = 500 * size.phenotypes
        self.block = min(8 * n * 2048, 1 << 27)

        files = config["kernel"]["genotypes"] or config["genotypes"]
        #: Whether a pass over the genotypes can work on their packed calls.
        self.packed = 2 * n >= size.genotyped and all(
            config["simulate"] or genotype_files(source)[0].suffix == ".bed" for source in files
        )

        self.reading = (2e-8 * n + 1e-9 * size.genotyped) * m
        self.parsing = 3e-7 * n * size.phenotypes
        self.multiplying = n * self.rank * max(m, n) / FLOPS
        self.decomposing = 6 * n * self.rank**2 / FLOPS
        vectors = 1.05 * DECOMPOSITION * self.square + 24 * self.rank**2 * (self.rank < n)
        self.decomposition = max(vectors, 1.05 * (self.square + self.entries))
        #: Whether the main kernel is matrix-free. `Plan` sets it.
        self.matrix_free, method = False, config["kernel"]["method"]
        large = 24 * n * min(n, m) > MOST_DENSE
        self.iterated_pcs = method == "matrix_free" or (method == "auto" and large)

        sets = config["sets"]
        #: The number of rows in the set index, guessing three masks if there are any.
        self.sets = size.sets * len(sets["max_maf"]) * (3 if sets["masks"] else 1)

    def of_rows(self, rows: float, labelled: bool = False) -> Cost:
        """The cost of a step that keeps this many result rows in memory, and the SNPs' names too if
        ``labelled``.
        """
        return Cost(1500 * rows + self.snps * labelled, 1e-4 * rows)

    def of_passes(
        self, count: float, vectors: float, held: float = 0, decoding: bool = False
    ) -> Cost:
        """The cost of ``count`` passes over the genotypes, each multiplying them by ``vectors``
        vectors. ``held`` is the number of further vectors of length n that stay in memory. A step
        that is ``decoding`` cannot work on packed calls alone.
        """
        n, width = self.size.samples, max(self.size.samples, self.size.genotyped)
        call = 6e-10 + 4e-11 * vectors if self.packed else 3e-9 + 9e-11 * vectors
        seconds = count * width * max(self.size.snps, 1) * call
        block = 3 * 256 * (n < 100_000 or 0.5) if decoding or not self.packed else 150
        each = 4 * min(width, 2 * n) * (block + 2 * vectors)
        # The last terms allow for the covariates, whose number is unknown when planning, and Numba.
        memory = threads_for(seconds) * each + 4 * n * (7 * vectors + held) + 2000 * n + 1e8
        return Cost(self.snps + memory, seconds, True)

    def of_search(self, traits: int, seconds: float) -> Cost:
        """The cost of a job that finds p and h² by Lanczos runs, and takes so many seconds."""
        n = self.size.samples
        together = min(traits, patterns_together(n))
        vectors = together * (
            32 * max(2, min(8, 200_000 // n)) + min(traits / together, max(16, min(256, 2**24 / n)))
        )
        held = together * 32 * min(60 * 8, 5 * (2e8 / (128 * n) + 3))
        memory = self.of_passes(seconds / self.of_passes(1, vectors).seconds, vectors, held).memory
        return Cost(memory + self.sites / 5, seconds, True)

    def matrix_free_background(self, kind: str | None) -> bool:
        """Whether a background of this kind has no n × n matrix, where the analysis allows."""
        kernel, large = self.config["kernel"], self.decomposition > MOST_DENSE
        if kind == "kernel":
            kind, large = kernel["file"] and "all", large and self.size.sparse_kernel
        asked = kernel["method"] == "matrix_free" or (kernel["method"] == "auto" and large)
        return asked and kind in ("all", "genome")

    def sparse_models(self, traits: float) -> float:
        """The bytes of the null models of a matrix-free background that a job holds at a time."""
        return 1e8 + 1500 * self.size.samples + min(8e8, 2000 * self.size.samples * traits)

    def sparse_kernel(self, kind: str | None) -> dict[str, Cost]:
        """The costs of the steps that make a matrix-free background, up to its null fits."""
        n = self.size.samples
        if kind == "kernel":
            return dict.fromkeys(
                ("background_kernel", "find_relatives"), Cost(2e8 + 5000 * n, 1e-4 * n)
            )
        passes = self.of_passes(12, 32, 700, decoding=True)
        seconds = passes.seconds + 3 * self.reading + 1e-8 * n * n
        return {
            "background_kernel": self.of_passes(3, 1, decoding=True),
            "find_relatives": passes._replace(seconds=seconds),
        }

    def sparse_solves(self, columns: float) -> Cost:
        """The cost of solving so many columns with a matrix-free background."""
        together = min(columns, fits_together(self.size.samples))
        cost = self.of_passes(8 * columns / together, together, 40 * together)
        return cost._replace(seconds=cost.seconds + columns * (0.02 + 3e-6 * self.size.samples))

    def sparse_fits(self, traits: float, kind: str | None) -> Cost:
        """The cost of fitting so many traits with a matrix-free background."""
        kernels = max(self.size.chromosomes, 1) if kind == "genome" else 0
        cost = self.sparse_solves(32 + traits * (10 + 3 * kernels))
        return (
            cost._replace(seconds=30 + 1e-4 * self.size.samples * traits)
            if kind == "kernel"
            else cost
        )

    def shared(self, kernel: bool, background: bool = False) -> dict[str, Cost]:
        """The cost of each rule that analyses share, by the rule's name.

        ``kernel`` says whether the run builds any kernel, and ``background`` whether it builds a
        mixed model's background kernel.
        """
        config, (n, m, traits) = self.config, self.size[:3]
        drawn = self.snps + 2 * self.sites + 12 * n * min(n, traits) + 3e8
        pairs = n * n * (config["qc"]["relatedness"] is not None)
        # If the pairs of samples do not fit in STRIP bytes, most are compared on a subset of SNPs.
        compared = min(m, 100 / config["qc"]["relatedness"] ** 2) if 4 * pairs > STRIP else m
        tallies = self.snps + 2 * self.block + 2000 * n + min(5 * pairs, 2.5 * STRIP + 4000 * n)
        sums = (
            self.snps
            + 3 * self.block
            + self.square
            * (5 if own_kernels(config) else 2 + 2 * (config["kernel"]["missing"] != "mean"))
        )
        piece = self.reading + self.multiplying / kernel_jobs(config, self.size)
        places = config["phenotypes"]["positions"]
        annotated = bool(places) and ending(places) in (".gtf", ".gff", ".gff3", ".csv")

        def factors(kind: str, columns: int, names: float) -> Cost:
            rank, wanted = min(n, columns), bool(config["covariates"][f"{kind}_pcs"])
            seconds = 2e-8 * n * columns + (n * columns + 2 * rank**2) * rank / FLOPS
            return Cost(names + 5 * self.block + 24 * n * rank, seconds, True, wanted)

        steps = {
            "simulate": Cost(
                drawn, 4 * self.reading + self.parsing, True, bool(config["simulate"])
            ),
            "record": Cost(0, self.reading + self.parsing / 10),
            "convert_genotypes": Cost(self.snps, 20 * self.reading),
            "list_phenotyped": Cost(self.sites + 2e8, self.parsing / 10),
            "qc": Cost(tallies, 3 * self.reading + pairs * compared / FLOPS, pairs > 0),
            "phenotypes": Cost(
                2 * self.sites + 4e8 + 1e8 * threads_for(self.parsing / 2), self.parsing / 2, True
            ),
            "place_phenotypes": Cost(
                4 * self.sites + 3e8 * annotated, 2e-5 * traits + 60 * annotated
            ),
            "genotype_pcs": factors("genotype", m, self.snps),
            "phenotype_pcs": factors("phenotype", traits, self.sites),
            "plot_scree": Cost(0, 0),
            "kernel": Cost(sums, piece, True, kernel),
            "background_kernel": Cost(sums, self.reading + self.multiplying, True, background),
            "preprocess": Cost(self.decomposition, self.decomposing, True, kernel),
            "background_preprocess": Cost(self.decomposition, self.decomposing, True, background),
            "export_grms": Cost(16 * n * n, n * n / 1e6, planned=config["kernel"]["write_grm"]),
            "compare_pedigree": Cost(
                self.snps + 40 * n * n,
                60 + n * n * 2e4 / FLOPS,
                planned=bool(config["kernel"]["pedigree"] and m),
            ),
            "plan_background": Cost(2 * self.sites, 0),
            **dict.fromkeys(("find_relatives", "fit_background"), Cost(0, 0, planned=False)),
        }
        if self.matrix_free:
            steps |= {
                "kernel": self.of_passes(3, 1, decoding=True),
                "preprocess": self.of_passes(8, 32, 300),
            }
        if self.iterated_pcs:
            count = config["covariates"]["genotype_pcs"]
            width = max(2 * count, 20) + 4
            steps["genotype_pcs"] = self.of_passes(16, width, 16 * width)._replace(
                planned=bool(count)
            )
        return steps
