"""The hits of `meta` on a cohort split in three, beside those of `sets` on the whole."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed
from scipy.special import expit

from harness.running import Row, target, workflow
from rlskat.io.stores.results import read_table

N, GENES, A_TRAIT, LEVEL = 6000, 360, 30, 1e-4
SETS = {"file": "../genes.SetID", "scaling": "none", "weights": "beta", "tests": ["burden", "skat"]}


def write_studies(scratch: Path, rng: np.random.Generator) -> None:
    """Each gene of 2 to 60 variants acts on one trait of each kind, through half of them."""
    sizes = np.geomspace(2, 60, GENES).astype(int)[rng.permutation(GENES)]
    gene, m = np.repeat(np.arange(GENES), sizes), sizes.sum()
    maf = np.exp(rng.uniform(*np.log([2e-4, 0.01]), m))
    counts = rng.binomial(2, maf, (N, m)).astype(np.int8)
    acting = (rng.random(m) < 0.5) | (np.diff(gene, prepend=-1) > 0)
    alleles = np.bincount(gene, acting * counts.sum(axis=0))[gene].clip(1)
    traits = pd.DataFrame({"IID": [f"p{j}" for j in range(N)], "age": rng.standard_normal(N)})
    for k in range(GENES // A_TRAIT):
        own = acting & (gene // A_TRAIT == k)
        burden = counts[:, own] @ (5.5 / np.sqrt(alleles[own]))
        traits[f"Log-normal {k}"] = np.exp(0.3 * traits["age"] + burden + rng.standard_normal(N))
        odds = counts[:, own] @ np.log1p(30 / np.sqrt(alleles[own]))
        risk = expit(-4.3 + 0.3 * traits["age"] + odds - 0.6 * odds.mean())
        traits[f"Disease {k}"] = 1 * (rng.random(N) < risk)
    names = [f"v{j}" for j in range(m)]
    pd.DataFrame({"gene": gene, "snp": names}).to_csv(
        "genes.SetID", sep="\t", header=False, index=False
    )
    parts = {"whole": slice(None)} | {f"part{j}": slice(j, None, 3) for j in range(3)}
    for name, rows in parts.items():
        (folder := scratch / name).mkdir()
        swapped, ids = rng.random(m) < 0.5, traits["IID"][rows].tolist()
        properties = {"fid": ids, "iid": ids, "sid": names, "chromosome": ["1"] * m}
        properties |= {
            "allele_1": np.where(swapped, "G", "A").tolist(),
            "allele_2": np.where(swapped, "A", "G").tolist(),
        }
        own = np.ascontiguousarray(np.where(swapped, 2 - counts[rows], counts[rows]), np.int8)
        to_bed(folder / "geno.bed", own, properties | {"bp_position": np.arange(1, m + 1)})
        traits[rows].to_csv(folder / "pheno.tsv", sep="\t", index=False)


def run(scratch: Path) -> Iterator[Row]:
    write_studies(scratch, np.random.default_rng(34))
    config = {"analyses": ["sets"], "genotypes": "geno"}
    config |= {"phenotypes": {"file": "pheno.tsv", "exclude": ["age"]}}
    config |= {"covariates": {"file": "pheno.tsv", "columns": ["age"]}}
    for j in range(3):
        workflow(
            scratch / f"part{j}",
            config | {"sets": SETS | {"write_scores": True}},
            "results/sets/scores",
        )
    whole = workflow(scratch / "whole", config | {"sets": SETS}, "results/sets/results.tsv")
    cohorts = {f"part{j}": f"part{j}/results/sets/scores" for j in range(3)}
    sets = {key: value for key, value in SETS.items() if key != "file"}
    out = workflow(scratch, {"analyses": ["meta"], "meta": {"cohorts": cohorts}, "sets": sets})
    tables = read_table(whole / "sets/results.tsv"), read_table(out / "meta/results.tsv")
    both = pd.merge(*tables, on=["phenotype", "set", "test"])
    kinds = both["phenotype"].str.rpartition(" ")
    both = both.assign(kind=kinds[0])[kinds[2].astype(int) == both["set"].astype(int) // A_TRAIT]
    yield "Trait", "Test", "True genes", "`sets` finds", "`meta` finds", "Of those of `sets`"
    for (kind, test), own in both.groupby(["kind", "test"]):
        theirs, ours = (own[f"p_robust_{side}"] < LEVEL for side in "xy")
        target(f"{kind}, {test}", (ours & theirs).sum() >= 0.9 * theirs.sum())
        yield kind, test, len(own), theirs.sum(), ours.sum(), (ours & theirs).sum()
