"""Draw the README's figure of times beside peers, from the tables of docs/performance.md."""

import re
from typing import NamedTuple

from harness.running import ROOT
from rlskat.plots.style import BLUE, GREY, ORANGE, figure

PAGE, FIGURE = ROOT / "docs/performance.md", ROOT / "docs/figures/peers.png"


class Job(NamedTuple):
    """A job and its peer in words, and the table and the start of the row that time them."""

    label: str
    peer: str
    table: str
    row: str


#: Every row is from files and includes start-up.
JOBS = (
    Job("Heritability, 16,000 people", "BOLT-REML", "matrix_free", "The same, with Snakemake"),
    Job("Mixed-model GWAS, 16,000 people", "BOLT-LMM", "large_scan", "One trait, with"),
    Job("The same, ten traits", "BOLT-LMM, 10 × one", "large_scan", "Ten traits, with"),
    Job("Mixed-model GWAS, 1,410 mice", "GEMMA", "scan", "The same, with start-up"),
    Job("GWAS by least squares, 101 traits", "plink2", "scan", "101 traits"),
    Job("Six sets in related mice", "FaST-LMM", "lmm_sets", "LRT and 10"),
    Job("Cis-eQTL tests, 608 genes", "QTLtools", "gene_study", "The same without weights"),
    Job("Cis-heritability, 364 genes", "plink2 and GEMMA, from 20 genes", "cis", "All 364 genes"),
    Job("Two variance components, 1,410 mice", "GEMMA", "components", "That as a whole run"),
    Job("Kernel of 100,000 SNPs, single precision", "plink2", "kernel", "That as a whole run"),
)


def times(job: Job) -> list[float]:
    """The seconds of rlskat and of the peer."""
    table = PAGE.read_text().partition(f"<!-- {job.table} -->")[2].partition("<!-- end -->")[0]
    (row,) = re.findall(rf"(?m)^\| {job.row}.*", table)
    return [float(row.split(" | ")[j].removesuffix(" s").replace(",", "")) for j in (1, 3)]


def draw() -> None:
    with figure([FIGURE], 7.5, 4.2) as (axes,):
        for place, job in enumerate(JOBS):
            ours, theirs = times(job)
            axes.plot([ours, theirs], [place, place], color=GREY, linewidth=1)
            axes.plot(theirs, place, "^", color=ORANGE, markersize=8)
            axes.plot(ours, place, "o", color=BLUE, markersize=7)
            side = {"xytext": (8, 0), "ha": "left"}
            side = side if theirs > ours else {"xytext": (-8, 0), "ha": "right"}
            axes.annotate(
                job.peer, (theirs, place), textcoords="offset points", va="center", **side
            )
        for marker, color, label in (("o", BLUE, "rlskat"), ("^", ORANGE, "Fastest peer tried")):
            axes.plot([], marker, color=color, label=label)
        axes.set(xscale="log", xlim=(0.15, 60_000), ylim=(len(JOBS) - 0.4, -0.6))
        axes.set_xlabel("Seconds from files to results, with start-up (compare within a row)")
        axes.set_yticks(range(len(JOBS)), [job.label for job in JOBS])
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:,g}")
        axes.figure.legend(loc="outside upper right", ncols=2)


if __name__ == "__main__":
    draw()
