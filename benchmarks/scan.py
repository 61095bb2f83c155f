"""The scan of the mice, of one trait and of many, beside GEMMA, plink2 and its own floor."""

import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.studies import rules
from harness.component_data import effects, mice, trait
from harness.running import COMPARISON, Row, beats, costs, reference_data, seconds, workflow
from rlskat.io.stores.results import read_table

FURTHER = 100


def write_study() -> dict[str, Any]:
    """The mice with CD8, and further traits of h² 0 to 0.6, in files that all three can read."""
    mouse, rng, (kernels, male, cd8) = reference_data() / "mouse", np.random.default_rng(0), mice()
    h2 = rng.uniform(0, 0.6, (FURTHER, 1))
    genetic = np.sqrt(h2) * effects([kernels["genome"]], [1], rng)(FURTHER)
    traits = np.vstack([cd8, trait("normal", genetic, np.sqrt(1 - h2), rng)])
    ids = read_table(mouse / "phenotypes.tsv").dropna(subset="CD8")[["FID", "IID"]]
    ids = ids.reset_index(drop=True)
    ids.join(pd.DataFrame(traits.T).add_prefix("y")).to_csv("y.tsv", sep="\t", index=False)
    ids.assign(male=male).to_csv("c.tsv", sep="\t", index=False)
    np.savetxt("y.txt", cd8)
    np.savetxt("c.txt", np.column_stack([np.ones(len(male)), male]))
    # PLINK drops a SNP with a negative position.
    bim = pd.read_csv(mouse / "mouse_hs1940.bim", sep="\t", header=None)
    bim[3] = bim.index + 1
    bim.to_csv("map.bim", sep="\t", header=False, index=False)
    command(f"plink2 --bfile {mouse}/mouse_hs1940 --bim map.bim --keep y.tsv --maf 0.01 --make-bed")
    files = {"phenotypes": {"file": "y.tsv"}, "covariates": {"file": "c.tsv"}}
    return files | {"analyses": ["scan"], "genotypes": "plink2"}


def command(line: str) -> None:
    subprocess.run(line.split(), check=True, capture_output=True)


def ours(scratch: Path, config: dict[str, Any], traits: int, background: str) -> np.ndarray:
    """The seconds of all jobs up to the table, of the shards alone, and of the whole command."""
    chosen = config["phenotypes"] | {"columns": [f"y{j}" for j in range(traits)]}
    config, times = config | {"phenotypes": chosen, "scan": {"background": background}}, []
    run = partial(workflow, scratch, config | {"shards": 1}, "results/scan/results.tsv", cores=1)
    for _ in range(2):
        for old in ("results", ".snakemake"):
            shutil.rmtree(scratch / old, ignore_errors=True)
        wall, jobs = seconds(run, repeats=1), rules(scratch, scratch / "results")["seconds"]
        times.append([jobs.sum(), jobs["test_scan"], *wall])
    return np.min(times, axis=0)


def run(scratch: Path) -> Iterator[Row]:
    config, gemma = write_study(), "gemma -bfile plink2 -p y.txt"
    glm = "plink2 --threads 1 --bfile plink2 --pheno y.tsv --covar c.tsv --glm hide-covar --out glm"
    kinship, mixed, linear = seconds(
        partial(command, f"{gemma} -gk 2"),
        partial(command, f"{gemma} -c c.txt -k output/result.sXX.txt -lmm 1"),
        partial(command, glm),
        repeats=2,
    )
    one, many = (ours(scratch, config, count, "all") for count in (1, 1 + FURTHER))
    n, m = len(mice()[1]), len(Path("plink2.bim").read_text().splitlines())
    snps, vectors = np.ones((m, n)), np.ones((n, n))
    (rotation,) = seconds(lambda: snps @ vectors)
    further, floor = (many - one) / FURTHER, "rotating the SNPs"
    yield COMPARISON
    yield beats("A first trait, in the jobs", one[0], "`gemma -lmm 1`", mixed, 3)
    yield beats("The same, with start-up", one[2], "that and `gemma -gk 2`", mixed + kinship)
    yield beats("A further trait, with its rows written", further[0], "`gemma -lmm 1`", mixed)
    yield costs("The same", further[0], floor, rotation, 0.1)
    yield costs("Of that, the tests", further[1], floor, rotation)
    few = ours(scratch, config | {"results": {"max_p": 1e-3}}, 1 + FURTHER, "all")
    yield costs("A further trait at `max_p: 0.001`", (few - one)[0] / FURTHER, floor, rotation)
    plain = ours(scratch, config, 1 + FURTHER, "none")[2]
    yield beats(
        f"{1 + FURTHER} traits with no background, with start-up", plain, "`plink2 --glm`", linear
    )
