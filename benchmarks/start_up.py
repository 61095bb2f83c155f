"""Small studies from files to report on two cores, where most of the time is start-up."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from harness.running import (
    COMPARISON,
    ROOT,
    Row,
    alone,
    costs,
    duration,
    seconds,
    target,
    two_threads,
    workflow,
)
from rlskat.run.config_file import read_config


def afresh(scratch: Path, config: dict[str, Any], bare: bool = False) -> None:
    """Run a study from nothing: by `rlskat run`, or if ``bare`` by Snakemake's own command."""
    for old in ("results", ".snakemake"):
        shutil.rmtree(scratch / old, ignore_errors=True)
    if not bare:
        workflow(scratch, config)
        return
    command = [sys.executable, "-m", "snakemake", "-c2", "-s", str(ROOT / "Snakefile")]
    command += ["--configfile", "study.yaml"]
    subprocess.run(command, check=True, capture_output=True, env=two_threads())


def small_study(scratch: Path) -> dict[str, Any]:
    """Write its files, and return its config."""
    made = {"samples": 120, "snps": 600, "phenotypes": 6}
    # An installation has its modules compiled.
    subprocess.run([sys.executable, "-m", "compileall", "-q", ROOT / "src"], check=True)
    workflow(scratch, {"simulate": made, "outdir": "made"}, "made/simulated/cohort.bed")
    config = {key: {"file": f"made/simulated/{key}.tsv"} for key in ("phenotypes", "covariates")}
    return config | {"genotypes": "made/simulated/cohort"}


def run(scratch: Path) -> Iterator[Row]:
    config = small_study(scratch)
    ours, bare = seconds(
        partial(afresh, scratch, config), partial(afresh, scratch, config, bare=True)
    )
    yield COMPARISON
    yield costs(
        "120 people, 600 SNPs and 6 traits, by `rlskat run`", ours, "`snakemake`", bare, 0.6
    )
    shutil.copytree(ROOT / "resources", scratch / "resources")
    example = read_config(ROOT / "config/config.yaml")
    (whole,) = seconds(partial(afresh, scratch, example), repeats=1)
    target("the example in about a minute", whole < 75)
    yield alone("The example, with its seven analyses", duration(whole))
