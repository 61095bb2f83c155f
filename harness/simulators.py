"""Inputs of the size of the KORA cohort."""

from pathlib import Path
from typing import Any

import numpy as np

from harness.running import ROOT, workflow
from rlskat.core.arrays import Floats
from rlskat.core.data.kernels import sum_of_products
from rlskat.methods.simulate import SimulatedCohort
from rlskat.run.config import complete, load_schema
from rlskat.run.job import typed
from rlskat.run.settings import genome_settings
from rlskat.study.cohort.stored import Cohort
from rlskat.study.phenotypes.stored import Phenotypes, Study

SAMPLES, SITES, ALL_SITES = 1799, 43_140, 431_366


def settings(kind: Any, section: str, **given: Any) -> Any:
    """A stage's settings: the defaults of a config section, and those given."""
    shared = {"seed": 1, "robust": "ranks", "not_ids": []} | genome_settings(defaults())
    return typed(kind, defaults()["lmm_sets"] | defaults()[section] | shared | given)


def defaults(**config: Any) -> dict[str, Any]:
    schema = load_schema(ROOT / "workflow/schemas/config.schema.yaml")
    return complete({"simulate": {}} | config, schema, "benchmark")


def study_of(work: Path = Path("results/work")) -> Study:
    return Study(Cohort(work / "cohort"), Phenotypes(work / "phenotypes"))


def simulated_cohort(folder: Path, samples: int, snps: int, **more: Any) -> Path:
    """The outdir of a simulated run that has got as far as QC, with every sample kept."""
    simulate = {"samples": samples, "snps": snps, "phenotypes": 1, "incomplete": 0} | more
    config = {"simulate": simulate, "qc": {"sample_missing": 1, "snp_missing": 1}}
    return workflow(folder, config, "results/work/phenotypes")


def unrelated_kernel(samples: int = SAMPLES, snps: int = 60_000) -> Floats:
    blocks = (truth.T for truth, _ in SimulatedCohort(samples, snps).genotypes())
    return sum_of_products(blocks, samples) / snps


def draw(kernel: Floats, h2: Floats, rng: np.random.Generator) -> Floats:
    """(n, len(h2)) phenotypes with these heritabilities."""
    values, vectors = np.linalg.eigh(kernel)
    sd = np.sqrt(np.outer(np.maximum(values, 0), h2) + 1 - h2)
    return vectors @ (sd * rng.standard_normal(sd.shape))


def punch_holes(phenotypes: Floats, rng: np.random.Generator, most: int = 10) -> Floats:
    for column in phenotypes.T:
        column[rng.choice(len(column), rng.integers(1, most + 1), replace=False)] = np.nan
    return phenotypes
