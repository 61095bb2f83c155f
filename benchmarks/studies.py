"""A whole study beside its floor: a syrk in its kernel's precision, an eigh and a product U'Y."""

import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import blas, eigh

from benchmarks.start_up import afresh, small_study
from harness.running import (
    ROOT,
    Row,
    duration,
    publish,
    seconds,
    target,
    two_threads,
    workflow,
)
from rlskat.io.stores.results import read_table
from rlskat.run.config_file import read_config

#: syrk is linear in SNPs, so it is timed on this many products and scaled up.
_SYRK_FLOPS = 4e12


def print_floor(n: int, snps: int, phenotypes: int, single: bool) -> None:
    rng, part = np.random.default_rng(0), min(snps, int(_SYRK_FLOPS / n**2))
    genotypes = rng.random((part, n), np.float32 if single else np.float64).T
    start = time.perf_counter()
    kernel = (blas.ssyrk if single else blas.dsyrk)(1.0, genotypes, lower=1)
    total = (time.perf_counter() - start) * snps / part
    kernel, start = kernel.astype(float, order="F"), time.perf_counter()
    vectors = eigh(kernel, overwrite_a=True, check_finite=False, driver="evd")[1]
    total += time.perf_counter() - start
    traits = rng.random((n, phenotypes))
    print(total + seconds(lambda: vectors.T @ traits, repeats=1)[0])


def floor(*arguments: int) -> float:
    """`print_floor` on two threads, as the study has."""
    call = f"from benchmarks.studies import print_floor; print_floor{arguments}"
    command = [sys.executable, "-c", call]
    return float(subprocess.check_output(command, cwd=ROOT, env=two_threads()))


def rules(scratch: Path, out: Path) -> pd.DataFrame:
    """For each rule that has run here: its jobs, their seconds, and peak and declared megabytes."""
    jobs = {}
    for log in sorted(scratch.glob(".snakemake/log/*")):
        for rule, body in re.findall(
            r"(?m)^local(?:rule|checkpoint) (\w+):\n((?:    .*\n)+)", log.read_text()
        ):
            path, declared = re.search(r"log: (.*)", body), re.search(r"mem_mb=(\d+)", body)
            if path and declared and path[1].startswith(str(out.relative_to(scratch))):
                done = re.search(
                    r"in ([\d.]+) s, with a peak of (\d+)", (scratch / path[1]).read_text()
                )
                jobs[path[1]] = (
                    (rule, float(done[1]), int(done[2]), int(declared[1])) if done else None
                )
    table = pd.DataFrame(
        filter(None, jobs.values()), columns=["rule", "seconds", "peak", "declared"]
    )
    return table.groupby("rule", sort=False).agg(
        jobs=("peak", "size"),
        seconds=("seconds", "sum"),
        peak=("peak", "max"),
        least=("peak", "min"),
        declared=("declared", "min"),
    )


def logged(value: float) -> str:
    """Logs give tenths of a second."""
    return duration(value) if value else "< 0.1 s"


def rule_rows(table: pd.DataFrame) -> Iterator[Row]:
    yield "Rule", "Jobs", "Time, summed", "Peak, MB", "Declared, MB"
    for row in table.itertuples():
        yield f"`{row.Index}`", row.jobs, logged(row.seconds), f"{row.peak:,}", f"{row.declared:,}"


def memory_rows(table: pd.DataFrame, gigabytes: float) -> Iterator[Row]:
    peak, spare = table["peak"].max() / 1e3, (table["declared"] / table["peak"]).min()
    target(
        f"each job under {gigabytes:g} GB, and what it declares", peak < gigabytes and spare >= 1
    )
    yield "Largest peak of a job", f"{peak:.2f} GB (`{table['peak'].idxmax()}`)", ""
    yield "Declared memory over peak, at the least", f"{spare:.2f}", ""


def timed(scratch: Path, config: dict[str, Any]) -> tuple[Path, float]:
    """Simulate first, since making the inputs is not part of a run."""
    out = workflow(scratch, config, f"{config['outdir']}/simulated/cohort.bed")
    return out, seconds(lambda: workflow(scratch, config), repeats=1)[0]


def error_rates(out: Path, digits: int) -> Iterator[Row]:
    rates = read_table(out / "calibration/summary.tsv").set_index(["method", "level"])
    for level, row in rates.loc["exact"].iterrows():
        skat = rates.loc[("skat", level), "rate"]
        target(f"the type I error at {level:g} within its range", row["within"])
        yield (
            f"Type I error at {level:g}",
            f"{row['rate']:.{digits}f} (SKAT: {skat:.{digits}f})",
            f"{row['low']:.{digits}f} to {row['high']:.{digits}f}",
        )


def study(
    scratch: Path,
    name: str,
    paper: dict[str, str],
    analyses: list[str],
    most: float,
    gigabytes: float,
    allow_start_up: bool = False,
) -> Iterator[Row]:
    """Time the given analyses, then add the config's others and publish every rule's costs."""
    start_up = 0.0
    if allow_start_up:
        (small := scratch / "small").mkdir()
        (start_up,) = seconds(partial(afresh, small, small_study(small)), repeats=2)
    config = read_config(ROOT / f"config/{name}.yaml")
    out, wall = timed(scratch, config | {"analyses": analyses})
    kernel = read_table(out / "heritability/kernels.tsv").iloc[0]
    hits = read_table(out / "heritability/summary.tsv").set_index("method")
    tested = hits["tests"]["exact"] + 10_000 * ("calibration" in analyses)
    workflow(scratch, config)
    single = config["kernel"].get("precision") == "single"
    # QC finds relatives by a kernel of its own, of as many SNPs.
    kernels = 2 if config.get("qc", {}).get("relatedness") else 1
    least = floor(int(kernel["n"]), kernels * int(kernel["snps"]), int(tested), single)
    table = rules(scratch, out)
    publish(ROOT / "docs/studies.md", f"{name} rules", rule_rows(table))
    for figure in ("heritability/histograms", "calibration/qq", "power/power"):
        if figure != "heritability/histograms" or hits["tests"]["exact"] > 1000:
            shutil.copy(
                out / f"{figure}.png", ROOT / f"docs/figures/{name}_{Path(figure).name}.png"
            )

    yield "Measure", "Simulated", "Paper, or expected"
    ours = {
        "Samples": f"{kernel['n']:,}",
        "SNPs in the kernel": f"{kernel['snps']:,}",
        "Variance ratio": f"{kernel['variance_ratio']:.2f}",
        "Correlation": f"{kernel['correlation']:.3f}",
        "Bonferroni hits, exact": hits["bonferroni"]["exact"],
        "Bonferroni hits, SKAT": hits["bonferroni"]["skat"],
    }
    yield from ((measure, ours[measure], theirs) for measure, theirs in paper.items())
    if truth := config["simulate"].get("liability_h2"):
        row = read_table(out / "heritability/results.tsv").iloc[0]
        h2, error = row["h2_liability"], row["h2_liability_se"]
        found = f"{h2:.3f} ± {error:.3f} (`h2`: {row['h2']:.3f})"
        kept = truth * kernel["snps"] / config["simulate"]["snps"]
        target("the true liability h² in the interval", abs(h2 - kept) < 1.96 * error)
        yield "Liability h²", found, f"{truth:g} in all SNPs, {kept:.3f} in the kernel's"
    yield from error_rates(out, digits=4)
    target(f"a run within {most:g} times its floor", wall - start_up <= most * least)
    ratio = f"{(wall - start_up) / least:.2f}× the floor of {duration(least)}"
    ratio = (
        f"{duration(wall)}: " + f"a start-up of {duration(start_up)}, and " * allow_start_up + ratio
    )
    yield f"From files to report ({', '.join(analyses)})", ratio, ""
    yield from memory_rows(table, gigabytes)
