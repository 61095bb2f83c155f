"""200,000 people and 50,000 SNPs, from files to report."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.studies import memory_rows, rule_rows, rules, timed
from harness.running import ROOT, Row, duration, publish, target
from rlskat.io.stores.results import read_table
from rlskat.methods.simulate import MISSING, SimulatedCohort
from rlskat.run.config_file import read_config


def carried(made: dict[str, Any]) -> float:
    """The mean r² of a SNP's true genotypes with its faulty calls, in a smaller such cohort."""
    cohort = SimulatedCohort(
        10_000, 50_000, structure=made["structure"], missing_calls=made["missing_calls"]
    )
    shares, kept = [], slice(9900)  # QC drops the poor samples, which come last
    for truth, calls in cohort.genotypes():
        truth, calls = truth[:, kept], np.where(calls == MISSING, np.nan, calls)[:, kept]
        truth = truth - truth.mean(axis=1, keepdims=True)
        calls = np.nan_to_num(calls - np.nanmean(calls, axis=1, keepdims=True))
        sizes = np.vecdot(truth, truth, dtype=float) * np.vecdot(calls, calls)
        shares.append(np.vecdot(truth, calls)[sizes > 0] ** 2 / sizes[sizes > 0])
    return float(np.concatenate(shares).mean())


def run(scratch: Path) -> Iterator[Row]:
    out, wall = timed(scratch, config := read_config(ROOT / "config/biobank_like.yaml"))
    table, truth = rules(scratch, out), read_table(out / "simulated/positions.tsv")
    publish(ROOT / "docs/studies.md", "biobank_like rules", rule_rows(table))
    share, results = carried(config["simulate"]), read_table(out / "heritability/results.tsv")
    yield "Measure", "Simulated", "Truth"
    for row in results.merge(truth, on="phenotype").itertuples():
        found = f"{row.h2:.4f} ± {row.h2_se:.4f}, numerically ± {row.h2_error:.4f}"
        called = share * row.polygenic_h2
        target("the true h² within three errors", abs(row.h2 - called) < 3 * row.h2_se)
        true = f"{row.polygenic_h2:.4f}; in the calls {called:.4f}"
        yield f"h² of `{row.phenotype}`, n = {row.n:,}", found, true
    target("a run under an hour", wall < 3600)
    yield "From files to report", duration(wall), ""
    yield from memory_rows(table, 4)
