"""Converting a text matrix of phenotypes, at the usual size and ten times it, in both layouts."""

import shutil
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from harness.running import Row, duration, in_own_process, seconds, target
from harness.simulators import ALL_SITES, SAMPLES, SITES, settings, simulated_cohort, study_of
from rlskat.study.phenotypes.conversion import PhenotypeSettings, convert_phenotypes


def write_matrix(path: Path, sites: int, sites_in_rows: bool) -> None:
    """Beta values with four decimals. A few rows of them repeat, which no parser can exploit."""
    names = [f"cg{j:08d}" for j in range(sites)], [f"sim{i + 1:06d}" for i in range(SAMPLES)]
    rows, columns = names if sites_in_rows else names[::-1]
    values = np.random.default_rng(0).random((7, len(columns)))
    lines = ["\t".join(f"{value:.4f}" for value in row) for row in values]
    with path.open("w") as file:
        file.write("\t".join(["ID", *columns]) + "\n")
        file.writelines(f"{name}\t{lines[j % 7]}\n" for j, name in enumerate(rows))


def load_text(path: Path) -> None:
    """`np.loadtxt`, two million values at a time. That is faster than all at once."""
    with path.open() as file:
        width = next(file).count("\t")
        while lines := list(islice(file, max(1, 2**21 // width))):
            np.loadtxt(lines, delimiter="\t", usecols=range(1, width + 1))


def write_doubles(count: int) -> None:
    """The bare writing of as many bytes as the store has."""
    piece = np.ones(2**20)
    with Path("doubles").open("wb") as file:
        file.writelines(piece.data for _ in range(count // len(piece)))


def convert(path: str) -> None:
    convert_phenotypes(
        study_of().cohort, settings(PhenotypeSettings, "phenotypes", file=path), "store"
    )


def run(scratch: Path) -> Iterator[Row]:
    simulated_cohort(scratch, SAMPLES, 100)
    path = scratch / "matrix.tsv"
    yield ("Text matrix", "Size", "Time", "Bare writing", "`np.loadtxt`", "Ratio", "Peak memory")
    for sites in (SITES, ALL_SITES):
        for sites_in_rows in (True, False):
            write_matrix(path, sites, sites_in_rows)
            time, peak = in_own_process(convert, str(path))
            (theirs,) = seconds(lambda: load_text(path), repeats=1)
            shutil.rmtree("store")
            (writing,) = seconds(partial(write_doubles, sites * SAMPLES), repeats=1)
            Path("doubles").unlink()
            shape = f"{sites:,} sites in {'rows' if sites_in_rows else 'columns'}"
            sizes = f"{path.stat().st_size / 1e9:.2f} GB", duration(time), duration(writing)
            target(f"{shape} under 2 GB", peak < 2000)
            if sites == ALL_SITES:
                target(f"{shape} in half the time of np.loadtxt", time <= 0.5 * theirs)
            yield shape, *sizes, duration(theirs), f"{time / theirs:.2f}", f"{peak:.0f} MB"
