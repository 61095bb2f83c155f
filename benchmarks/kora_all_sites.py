"""The KORA-like study with the whole array: 431,366 sites against 22 kernels."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.studies import memory_rows, rules, timed
from harness.running import ROOT, Row, duration
from harness.simulators import ALL_SITES
from rlskat.run.config_file import merged, read_config


def run(scratch: Path) -> Iterator[Row]:
    changes = {
        "analyses": ["heritability"],
        "simulate": {"phenotypes": ALL_SITES, "chromosome": None},
    }
    out, wall = timed(scratch, merged(read_config(ROOT / "config/kora_like.yaml"), changes))
    yield "Measure", "Simulated"
    yield "From files to report", duration(wall)
    yield from (row[:2] for row in memory_rows(rules(scratch, out), 2))
