"""The threads, memory and time that each step declares, from the size of the study.

Memory is an upper estimate of the peak, and time is generous: a scheduler kills a job for either.
"""

from typing import NamedTuple

from rlskat.config import Config, own_kernels
from rlskat.io.size import Size
from rlskat.memory import DECOMPOSITION
from rlskat.plan import core_seconds, kernel_jobs, shards

_IMPORTS_MB = 600
#: Floating-point operations a second, on one core.
_FLOPS = 2e10
#: The steps that are mostly BLAS.
_PARALLEL = {
    "simulate",
    "qc",
    "kernel",
    "kernel_piece",
    "background_kernel",
    "preprocess",
    "calibration",
    "prepare_markers",
}


class Needs(NamedTuple):
    """A ``trivial`` step costs less than submitting it to a cluster would."""

    threads: int
    mem_mb: int
    minutes: int
    trivial: bool


def _rows(config: Config, size: Size, analysis: str) -> float:
    """About how many result rows an analysis has."""
    traits = len(config.get(analysis, {}).get("phenotypes", [])) or size.phenotypes
    kernel, sets = config["kernel"], config["sets"]
    kernels = 25 if kernel["by_chromosome"] else 1 + len(own_kernels(config) + kernel["snp_lists"])
    count = min(size.snps / 5, 1e5) * len(sets["max_maf"]) * (3 if sets["masks"] else 1)
    per_trait = {
        "heritability": kernels,
        "sets": count * len(sets["tests"]),
        "lmm_sets": count * (1 + config["lmm_sets"]["permutations"] / 10),
        "scan": size.snps,
    }
    if analysis == "calibration":
        return config[analysis]["replicates"]
    return traits * per_trait.get(analysis, 0) + 2 * size.snps * (analysis == "multilocus")


class _Costs:
    """Bytes and core-seconds of what the steps are made of."""

    def __init__(self, config: Config, size: Size) -> None:
        n, m = size.samples, size.snps
        # With fewer SNPs than samples a kernel stays an n × m factor.
        width = m * (1 + (config["kernel"]["type"] == "ibs"))
        self.rank = n if own_kernels(config) or not m else min(n, width)
        self.square = 8 * n * self.rank
        #: A pattern of missing values may get a decomposition of its own.
        self.fresh = (DECOMPOSITION + 2) * self.square
        self.snps = 700 * m
        self.sites = 500 * size.phenotypes
        self.block = min(8 * n * 2048, 1 << 27)

        self.reading = 2e-8 * n * m
        self.parsing = 3e-7 * n * size.phenotypes
        self.multiplying = n * self.rank * max(m, n) / _FLOPS
        self.decomposing = 6 * n * self.rank**2 / _FLOPS


def _shard(analysis: str, config: Config, size: Size) -> tuple[float, float]:
    n, m, cost = size.samples, size.snps, _Costs(config, size)
    match analysis:
        case "heritability":
            memory = cost.fresh + cost.sites / 5 + 2e8
        case "sets":
            memory = 9e8
        case "lmm_sets":
            memory = cost.fresh + cost.snps + 3e8
        case "scan":
            memory = cost.fresh + cost.snps + 6 * cost.block
        case _:
            kept = min(8 * n * m, 3e8) + min(0.6 * n * m, 1.2e9)
            memory = 56 * n * n + cost.snps + 4 * cost.block + kept
    count = shards(config, analysis, size)
    seconds = 10 * core_seconds(config, analysis, size) / count + 3 * cost.decomposing
    return memory + 500 * _rows(config, size, analysis) / count, seconds


def _step(script: str, config: Config, size: Size) -> tuple[float, float]:
    """Bytes beyond the imports, and core-seconds."""
    n, m, cost = size.samples, size.snps, _Costs(config, size)
    match script.split("_", 1):
        case ["simulate"]:
            traits = 2 * cost.sites + 12 * n * min(n, size.phenotypes)
            return cost.snps + traits + 3e8, 2 * cost.reading + cost.parsing
        case ["record"]:
            return 0, cost.reading + cost.parsing / 10
        case ["convert", "genotypes"]:
            return cost.snps, 20 * cost.reading
        case ["list", "phenotyped"]:
            return cost.sites + 2e8, cost.parsing / 10
        case ["qc"]:
            pairs = n * n * (config["qc"]["relatedness"] is not None)
            return cost.snps + 2 * cost.block + 5 * pairs, 3 * cost.reading + pairs * m / _FLOPS
        case ["phenotypes"]:
            return 2 * cost.sites + 5e8, cost.parsing
        case ["kernel", *_] | ["background", "kernel"]:
            jobs = kernel_jobs(config, size) if script.startswith("kernel") else 1
            memory = cost.snps + 3 * cost.block + cost.square * (5 if own_kernels(config) else 2)
            return memory, cost.reading + cost.multiplying / jobs
        case ["preprocess"]:
            of_factor = 24 * cost.rank**2 * (cost.rank < n)
            return 1.05 * DECOMPOSITION * cost.square + of_factor, cost.decomposing
        case ["export", "grms"]:
            return 16 * n * n, n * n / 1e6
        case ["plan", _]:
            return 2 * cost.sites, 0
        case ["permute", _]:
            products = 1e4 * config["heritability"]["permute_top"] * cost.square / _FLOPS
            return cost.square + cost.sites + 1e4 * n, products
        case ["calibration"]:
            count = config[script]["replicates"]
            return cost.square + 3e4 * n + 500 * count, count * cost.square / _FLOPS / 3
        case ["power"]:
            draws = n * config[script]["replicates"] * len(config[script]["h2"])
            return 1e8 + 4e3 * n, 1e-7 * draws
        case ["sample", "crosscheck"]:
            return 3 * cost.sites + cost.fresh, 60 + 3 * cost.decomposing
        case ["index", "sets"]:
            return 3 * cost.snps, 2e-5 * m
        case ["select", "background"]:
            traits = len(config["lmm_sets"]["phenotypes"]) or size.phenotypes
            each = traits / min(traits, shards(config, "lmm_sets", size))
            return 2 * cost.snps + 3 * cost.block + 1e5 * n, each * (60 + 3 * cost.reading)
        case ["prepare", "markers"]:
            memory = 2 * cost.snps + 6 * cost.block + 24 * n * n
            return memory, 5 * cost.reading + n * n * m / _FLOPS
        case ["test", analysis]:
            return _shard(analysis, config, size)
        case ["aggregate" | "plot" | "fit" | "report" as step, *named]:
            analyses = set(named) & set(config["analyses"]) or config["analyses"]
            rows = max(_rows(config, size, name) for name in analyses)
            return 1500 * rows + cost.snps * (step == "aggregate"), 1e-4 * rows
    raise KeyError(script)


def needs(script: str, config: Config, size: Size) -> Needs:
    """For the rule that runs this script."""
    memory, seconds = _step(script, config, size)
    threads = 1 if script not in _PARALLEL else 2 if seconds < 120 else 8 if seconds < 7200 else 16
    minutes = 10 + 2 * seconds / threads**0.5 / 60
    trivial = seconds < 10 and memory < 5e8
    return Needs(threads, int(_IMPORTS_MB + memory / 1e6), int(minutes), trivial)
