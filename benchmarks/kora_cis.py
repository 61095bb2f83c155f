"""The KORA-like study with the whole array: 431,366 sites, each against its own window."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.studies import memory_rows, rules, timed
from harness.running import ROOT, Row, duration, target
from harness.simulators import ALL_SITES
from rlskat.io.stores.results import read_table
from rlskat.run.config_file import merged, read_config


def run(scratch: Path) -> Iterator[Row]:
    changes = {"analyses": ["cis"], "simulate": {"phenotypes": ALL_SITES, "chromosome": None}}
    out, wall = timed(scratch, merged(read_config(ROOT / "config/kora_like.yaml"), changes))
    table, rows = rules(scratch, out), read_table(out / "cis/results.tsv")
    null = read_table(out / "simulated/positions.tsv")[["polygenic_h2", "cis_h2"]].sum(axis=1) == 0
    yield "Measure", "Simulated"
    yield "Sites with a p-value", f"{rows['p'].count():,}, of {rows['snps'].median():.0f} SNPs each"
    for level in (1e-3, 1e-4):
        rates = ", ".join(
            f"{(rows[p][null] < level).mean() / level:.2f}" for p in ("p", "p_lrt", "p_robust")
        )
        yield f"Null sites' rate / {level:g}: `p`, `p_lrt`, `p_robust`", rates
    target("a run under an hour", wall < 3600)
    yield "From files to report", duration(wall)
    yield from (row[:2] for row in memory_rows(table, 2))
