"""The kernel stage, from the .bed to the stored matrix, beside bare BLAS and plink2."""

import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg.blas import dsyrk

from benchmarks.data import SAMPLES, defaults, simulated_cohort
from benchmarks.harness import COMPARISON, Row, beats, costs, seconds
from rlskat.stages.kernel import build_kernel

SNPS = 100_000


def run(scratch: Path) -> Iterator[Row]:
    out = simulated_cohort(scratch, SAMPLES, SNPS)
    paths = {name: str(scratch / name) for name in ("kernel", "snps", "counts")}

    def ours(precision: str) -> None:
        settings = defaults(kernel={"maf": 0, "precision": precision})["kernel"]
        build_kernel(str(out / "work/cohort"), settings, False, 1, paths)

    plink = ["plink2", "--bfile", out / "simulated/cohort", "--make-grm-bin", "--threads", "1"]
    matrix = np.random.default_rng(0).standard_normal((SNPS, SAMPLES)).T
    double, single, floor, peer = seconds(
        partial(ours, "double"),
        partial(ours, "single"),
        partial(dsyrk, 1.0, matrix, lower=1),
        partial(subprocess.run, plink, cwd=scratch, check=True, capture_output=True),
    )
    yield COMPARISON
    yield costs("Kernel of 100,000 SNPs", double, "bare `dsyrk`", floor, 1.3)
    yield beats("Kernel of 100,000 SNPs", double, "`plink2 --make-grm-bin`", peer)
    yield beats("The same, single precision", single, "`plink2 --make-grm-bin`", peer, 1.4)
