"""The KORA-like study: chromosome 1's sites."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.studies import study
from harness.running import Row

PAPER = {
    "Samples": "1,799",
    "SNPs in the kernel": "604,170",
    "Variance ratio": "22.01",
    "Correlation": "0.976",
    "Bonferroni hits, exact": "319",
    "Bonferroni hits, SKAT": "8",
}


def run(scratch: Path) -> Iterator[Row]:
    return study(
        scratch, "kora_like", PAPER, ["heritability"], most=2, gigabytes=4, allow_start_up=True
    )
