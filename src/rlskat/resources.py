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


class Needs(NamedTuple):
    threads: int
    mem_mb: int
    minutes: int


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
    return traits * per_trait.get(analysis, 0) + 2 * size.snps * (analysis == "multilocus")


def needs(script: str, config: Config, size: Size) -> Needs:
    """For the rule that runs this script."""
    n, m = size.samples, size.snps
    # With fewer SNPs than samples a kernel stays an n × m factor.
    rank = (
        n if own_kernels(config) or not m else min(n, m * (1 + (config["kernel"]["type"] == "ibs")))
    )
    square, snps, sites = 8 * n * rank, 700 * m, 500 * size.phenotypes
    block = min(8 * n * 2048, 1 << 27)
    related = config["qc"]["relatedness"] is not None
    products, decomposing = n * rank * max(m, n) / _FLOPS, 6 * n * rank * rank / _FLOPS
    reading, parsing = 2e-8 * n * m, 3e-7 * n * size.phenotypes
    fresh = (DECOMPOSITION + 2) * square  # a pattern of missing values gets its own decomposition
    step, _, analysis = script.partition("_")
    memory, seconds, parallel = {
        "simulate": (
            snps + 2 * sites + 12 * n * min(n, size.phenotypes) + 3e8,
            2 * reading + parsing,
            True,
        ),
        "convert_genotypes": (snps, 20 * reading, False),
        "list_phenotyped": (sites + 2e8, parsing / 10, False),
        "qc": (
            snps + 2 * block + related * 5 * n * n,
            3 * reading + related * n * n * m / _FLOPS,
            True,
        ),
        "phenotypes": (2 * sites + 5e8, parsing, False),
        "kernel": (
            snps + 3 * block + square * (5 if own_kernels(config) else 2),
            reading + products / kernel_jobs(config, size),
            True,
        ),
        "preprocess": (
            DECOMPOSITION * square * 1.05 + 24 * rank * rank * (rank < n),
            decomposing,
            True,
        ),
        "export_grms": (16 * n * n, n * n / 1e6, False),
        "plan_heritability": (2 * sites, 0, False),
        "permute_heritability": (
            square + sites + 1e4 * n,
            1e4 * config["heritability"]["permute_top"] * square / _FLOPS,
            False,
        ),
        "calibration": (square + 3e4 * n, 3e3 * square / _FLOPS, True),
        "power": (1e8 + 4e3 * n, 0.01 * n, False),
        "index_sets": (3 * snps, 0, False),
        "select_background": (2 * snps + 3 * block + 1e5 * n, 60 + 3 * reading, False),
        "prepare_markers": (
            2 * snps + 6 * block + 24 * n * n,
            5 * reading + n * n * m / _FLOPS,
            True,
        ),
        "sample_crosscheck": (3 * sites + min(fresh, 1e9), 60, False),
    }.get("kernel" if script == "kernel_piece" else script, (0, 0, False))
    if step == "test":
        memory = {
            "heritability": fresh + sites / 5 + 2e8,
            "sets": 9e8,
            "lmm_sets": fresh + snps + 3e8,
            "scan": fresh + snps + 6 * block,
        }.get(
            analysis, 56 * n * n + snps + 4 * block + min(8 * n * m, 3e8) + min(0.6 * n * m, 1.2e9)
        )
        memory += 500 * _rows(config, size, analysis) / shards(config, analysis, size)
        seconds = (
            10 * core_seconds(config, analysis, size) / shards(config, analysis, size)
            + 3 * decomposing
        )
    elif step in ("aggregate", "plot", "fit", "report"):
        analyses = [analysis] if analysis in config["analyses"] else config["analyses"]
        rows = max(_rows(config, size, name) for name in analyses)
        memory, seconds = 1500 * rows + snps * (step == "aggregate"), 1e-4 * rows
    threads = 1 if not parallel else 2 if seconds < 120 else 8 if seconds < 7200 else 16
    return Needs(
        threads, int(_IMPORTS_MB + memory / 1e6), int(10 + 2 * seconds / threads**0.5 / 60)
    )
