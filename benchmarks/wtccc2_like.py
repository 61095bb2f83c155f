"""The WTCCC2-like study, with the paper's QC and its 10,000 null phenotypes."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.studies import study
from harness.running import Row

PAPER = {
    "Samples": "13,950",
    "SNPs in the kernel": "360,556",
    "Variance ratio": "4.69",
    "Correlation": "0.886",
}


def run(scratch: Path) -> Iterator[Row]:
    analyses = ["heritability", "calibration", "power"]
    return study(scratch, "wtccc2_like", PAPER, analyses, most=1.3, gigabytes=8)
