"""The likelihood ratio test with ten permutations, beside fastlmm and at biobank size."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from harness.running import (
    COMPARISON,
    ROOT,
    Row,
    alone,
    beats,
    costs,
    in_own_process,
    reference_data,
    seconds,
    target,
    workflow,
)
from harness.simulators import settings, study_of
from rlskat.analyses.lmm_sets.shard import Settings, fit_shard
from rlskat.io.stores.store import Store
from rlskat.study.results.shards import Shard

PEER_SETS = 6


def shard(config: dict[str, Any]) -> None:
    """One shard that holds every set, in the current folder."""
    chosen = settings(Settings, "lmm_sets", **config["lmm_sets"])
    background = Path("results/work/background/lmm_sets")
    sources = [str(path) for path in (background / "kernel", *background.glob("prepared/*"))]
    fit_shard(study_of(), Store("results/work/sets/index"), sources, chosen, Shard("shard"))


def prepare_peer(mouse: Path) -> None:
    """fastlmm gets an environment of its own, and the files in its formats."""
    subprocess.run([sys.executable, "-m", "venv", "peer"], check=True)
    subprocess.run(
        ["peer/bin/pip", "install", "-q", "fastlmm==0.6.13"], check=True, capture_output=True
    )
    common = ["plink2", "--bfile", mouse / "mouse_hs1940", "--keep", mouse / "lmm_sets/pheno.tsv"]
    # PLINK drops a SNP with a negative position, so the peer gets a map without any.
    bim = pd.read_csv(mouse / "mouse_hs1940.bim", sep="\t", header=None)
    bim.assign(position=bim.index + 1)[[0, 1, 2, "position", 4, 5]].to_csv(
        "map.bim", sep="\t", header=False, index=False
    )
    for name, only in (
        ("all", []),
        ("background", ["--extract", mouse / "lmm_sets/background_snps.txt"]),
    ):
        command = [*common, "--bim", "map.bim", *only, "--make-bed", "--out", name]
        subprocess.run(command, check=True, capture_output=True)
    phenotypes = pd.read_csv(mouse / "lmm_sets/pheno.tsv", sep="\t")
    phenotypes.to_csv("y.txt", sep="\t", header=False, index=False)


def beside_peer(scratch: Path, mouse: Path, config: dict[str, Any]) -> Iterator[Row]:
    """Both from files and on the same sets, which span the sizes."""
    prepare_peer(mouse)
    sets = pd.read_csv(mouse / "lmm_sets/sets.tsv", sep="\t")
    names = sets["set"].value_counts().sort_values(kind="stable").index[5 :: 60 // PEER_SETS]
    config = config | {"sets": {"file": "few.txt"}, "shards": 1}
    sets[sets["set"].isin(names)].to_csv("few.txt", sep="\t", index=False)
    peer = ["peer/bin/python", ROOT / "benchmarks/peers/fastlmm_sets.py"]
    ours, theirs = seconds(
        partial(workflow, scratch, config, "results/lmm_sets/results.tsv", "-F", cores=1),
        partial(subprocess.run, peer, check=True, capture_output=True),
        repeats=1,
    )
    measure = f"LRT and 10 permutations: {PEER_SETS} mouse sets from files, with start-up"
    yield beats(measure, ours, "`fastlmm` `snp_set`", theirs)


def run(scratch: Path) -> Iterator[Row]:
    mouse = reference_data() / "mouse"
    config: dict[str, Any] = {
        "analyses": ["lmm_sets"],
        "genotypes": str(mouse / "mouse_hs1940"),
        "phenotypes": {"file": str(mouse / "lmm_sets/pheno.tsv")},
        "sets": {"file": str(mouse / "lmm_sets/sets.tsv")},
        "lmm_sets": {
            "background": str(mouse / "lmm_sets/background_snps.txt"),
            "exclusion_cm": 0,
            "null_statistics": 0,
        },
    }
    yield COMPARISON
    yield from beside_peer(scratch, mouse, config)

    Path("background_snps.txt").write_text("\n".join(f"snp{1 + 9 * j}" for j in range(310)))
    config = {
        "analyses": ["lmm_sets"],
        "sets": {"windows": {"size": 14, "step": 70, "unit": "snps"}},
    }
    config["lmm_sets"] = {"background": "background_snps.txt", "null_statistics": 0}
    times = []
    for samples in (5000, 15_000):
        simulate = {
            "samples": samples,
            "snps": 3000,
            "phenotypes": 1,
            "incomplete": 0,
            "heritable": 1,
        }
        workflow(
            scratch,
            config | {"simulate": simulate, "outdir": "results"},
            "results/lmm_sets/null_fit.tsv",
        )
        times += seconds(lambda: shard(config))
    yield costs(
        "66 sets, n = 15,000, 310 background SNPs",
        times[1],
        "three times n = 5,000",
        3 * times[0],
        1.2,
    )
    peak = in_own_process(shard, config)[1]
    target("a peak under 1 GB", peak < 1000)
    yield alone("The same, peak memory", f"{peak:.0f} MB")
