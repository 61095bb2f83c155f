"""Set tests of binary traits, whose p-values are resampled."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from harness.design_parts import ALL, BETA
from harness.designs import gene
from harness.genotypes import real_genotypes
from harness.running import (
    COMPARISON,
    Row,
    alone,
    duration,
    reference_data,
    seconds,
    workflow,
)
from rlskat import set_test

TRAITS = 100


def shard_seconds(folder: Path, config: dict[str, Any]) -> float:
    """The time in the one shard's log, which leaves out the imports."""
    folder.mkdir()
    log = workflow(folder, config, "results/sets/results.tsv", cores=1) / "logs/sets/test_0.log"
    return float(re.findall(r"Done in ([\d.]+) s", log.read_text())[0])


def run(scratch: Path) -> Iterator[Row]:
    rng, data = np.random.default_rng(0), reference_data() / "binary_rare"
    covariates = pd.read_csv(data / "covar.tsv", sep="\t")
    risk = expit(0.5 * covariates[["x1"]].to_numpy() + np.resize([-3.9, -2.3, 0], TRAITS))
    nulls = pd.DataFrame(1 * (rng.random(risk.shape) < risk)).add_prefix("y")
    covariates[["FID", "IID"]].join(nulls).to_csv(scratch / "nulls.tsv", sep="\t", index=False)
    yield COMPARISON
    for name, tests in (("SKAT", ALL[:1]), ("SKAT and burden", ALL[:2]), ("All four tests", ALL)):
        config = {"analyses": ["sets"], "shards": 1, "genotypes": str(data / "geno")}
        config |= {"phenotypes": {"file": str(scratch / "nulls.tsv")}}
        config |= {"covariates": {"file": str(data / "covar.tsv")}}
        config |= {"sets": {"file": str(data / "sets.SetID"), "tests": list(tests), **BETA}}
        took = shard_seconds(scratch / name, config)
        yield alone(f"{name}, 40 sets × {TRAITS} null traits", duration(took))

    panel, _, counts = real_genotypes("binary_rare/geno", maf=0)
    members = pd.read_csv(data / "sets.SetID", sep=r"\s+", header=None).groupby(0)[1]
    Y, X = pd.read_csv(data / "pheno.tsv", sep="\t"), covariates[["x1", "x2"]]
    hits = [
        (counts[:, panel.snps["snp"].isin(members.get_group(name))], Y[trait], X)
        for name in ("S05", "S13", "S21", "S26", "S35")
        for trait in ("y_1_1", "y_1_10", "y_1_50")
    ]
    G = gene(rng)
    deep = G, np.argsort(np.argsort(-G[:, -8:].sum(axis=1) * rng.random(len(G)))) < 100, None
    for name, cases in (
        ("The slowest of 15 true hits", hits),
        ("A hit of S1 beyond 1e-30", [deep]),
    ):
        slowest = max(seconds(*(lambda case=case: set_test(*case, **BETA) for case in cases)))
        yield alone(name, duration(slowest))
