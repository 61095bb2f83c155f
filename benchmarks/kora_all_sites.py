"""The KORA-like study with the whole array: 431,366 sites against 22 kernels."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.data import ALL_SITES
from benchmarks.harness import ROOT, Row, duration, verdict
from benchmarks.studies import rules, timed
from rlskat.run.config import merged, read_config


def run(scratch: Path) -> Iterator[Row]:
    changes = {
        "analyses": ["heritability"],
        "simulate": {"phenotypes": ALL_SITES, "chromosome": None},
    }
    out, wall = timed(scratch, merged(read_config(ROOT / "config/kora_like.yaml"), changes))
    table = rules(scratch, out)
    peak, covered = table["peak"].max() / 1e3, bool((table["peak"] <= table["declared"]).all())
    yield "Measure", "Simulated", "Target"
    yield "From files to report", duration(wall), ""
    # Two jobs run at once on two cores.
    yield (
        "Largest peak of a job",
        f"{peak:.2f} GB (`{table['peak'].idxmax()}`)",
        f"< 4 GB {verdict(2 * peak < 4)}",
    )
    yield "Declared memory covers each peak", "yes" if covered else "no", verdict(covered)
