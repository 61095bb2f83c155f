"""Writing scores, and `meta` on three cohorts, beside `sets` on one cohort of 10,000."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.running import COMPARISON, Row, alone, costs, workflow

SAMPLES, GENES, VARIANTS = 10_000, 20_000, 100
SETS = {"scaling": "none", "weights": "beta"}


def write_cohort(folder: Path, rng: np.random.Generator) -> None:
    """Allele counts are log-uniform from 1 to 200. Every cohort has every variant."""
    m, ids = GENES * VARIANTS, [f"p{j}" for j in range(SAMPLES)]
    folder.mkdir()
    with (folder / "geno.bed").open("wb") as bed:
        bed.write(bytes([0x6C, 0x1B, 1]))
        for _ in range(GENES // 50):
            snps = np.repeat(
                np.arange(50 * VARIANTS), (200 ** rng.random(50 * VARIANTS)).astype(int)
            )
            people = rng.integers(SAMPLES, size=len(snps))
            calls = np.full((50 * VARIANTS, SAMPLES // 4), 255, np.uint8)
            calls[snps, people // 4] = ~(1 << 2 * (people % 4)).astype(np.uint8)
            bed.write(calls.data)
    names, places = pd.Series(range(m)).astype(str).radd("v"), 100 * np.arange(1, m + 1)
    how: dict[str, Any] = {"sep": "\t", "header": False, "index": False}
    pd.DataFrame({0: 1, 1: names, 2: 0, 3: places, 4: "A", 5: "G"}).to_csv(
        folder / "geno.bim", **how
    )
    pd.DataFrame({0: ids, 1: ids, 2: 0, 3: 0, 4: 0, 5: -9}).to_csv(folder / "geno.fam", **how)
    pd.DataFrame({0: np.arange(m) // VARIANTS, 1: names}).to_csv(folder / "genes.SetID", **how)
    covariates = rng.standard_normal((SAMPLES, 12))
    trait = 0.3 * covariates[:, :1] + rng.standard_normal((SAMPLES, 1))
    for name, values in {"covar": covariates, "pheno": trait}.items():
        frame = pd.DataFrame(values.round(4), pd.Index(ids, name="IID")).add_prefix(name)
        frame.to_csv(folder / f"{name}.tsv", sep="\t")


def afresh(folder: Path, config: dict[str, Any]) -> float:
    """The seconds from a new run's first log to its last. Planning is cached, and so left out."""
    shutil.rmtree(folder / "results", ignore_errors=True)
    times = [path.stat().st_mtime for path in workflow(folder, config).glob("logs/**/*.log")]
    return max(times) - min(times)


def run(scratch: Path) -> Iterator[Row]:
    config: dict[str, Any] = {"analyses": ["sets"], "genotypes": "geno"}
    config |= {"phenotypes": {"file": "pheno.tsv"}, "covariates": {"file": "covar.tsv"}}
    sets, rng, cohorts = SETS | {"file": "genes.SetID"}, np.random.default_rng(0), {}
    writing = config | {"sets": sets | {"write_scores": True}}
    for name in "abc":
        write_cohort(folder := scratch / name, rng)
        if name == "c":
            plain, written = (afresh(folder, one) for one in (config | {"sets": sets}, writing))
        else:
            workflow(folder, writing, "results/sets/scores")
        (folder / "geno.bed").unlink()
        cohorts[name] = f"{name}/results/sets/scores"
    pooled = {"analyses": ["meta"], "meta": {"cohorts": cohorts}, "sets": SETS}
    meta = afresh(scratch, pooled)
    size = (scratch / cohorts["c"] / "pheno0.parquet").stat().st_size
    yield COMPARISON
    yield costs("`sets` with `write_scores`", written, "`sets` alone", plain, 1.25)
    yield costs("`meta` on three cohorts", meta, "`sets` on one", plain, 1)
    yield alone("A file of scores", f"{size / 1e6:.0f} MB")
