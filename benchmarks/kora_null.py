"""Type I error on the KORA-like kernel, from a million null phenotypes."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.studies import error_rates
from harness.running import ROOT, Row, workflow
from rlskat.run.config_file import read_config


def run(scratch: Path) -> Iterator[Row]:
    config = read_config(ROOT / "config/kora_like.yaml")
    config |= {"analyses": ["calibration"], "calibration": {"replicates": 1_000_000}}
    out = workflow(scratch, config, f"{config['outdir']}/calibration/summary.tsv")
    yield "Measure", "Simulated", "Expected"
    yield from error_rates(out, digits=5)
