"""A shard's memory, and the time from shards to table, at 43,140 and at 431,366 phenotypes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

from harness.running import Row, duration, in_own_process, target, workflow
from harness.simulators import ALL_SITES, SAMPLES, SITES, simulated_cohort
from rlskat.analyses.heritability.plan import Placing, plan_shards
from rlskat.analyses.heritability.results import aggregate
from rlskat.analyses.heritability.shard import dense_rows, score_shard
from rlskat.core.arrays import blocks
from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.study.phenotypes.stored import Phenotypes
from rlskat.study.results.shards import Shard, Shards
from rlskat.study.results.streamed import Output

SHARDS = 8


def write_phenotypes(path: Path, count: int) -> None:
    """As the phenotypes stage stores them; one in a hundred has a gap."""
    rng = np.random.default_rng(0)
    missing = (np.arange(count) % 100 == 0).astype(int)
    gap = rng.integers(SAMPLES, size=count)
    with Store.create(path) as store, store.row_writer("values", (count, SAMPLES)) as write:
        for part in blocks(count, 2000):
            values = rng.standard_normal((part.stop - part.start, SAMPLES))
            values[missing[part] > 0, gap[part][missing[part] > 0]] = np.nan
            write(np.arange(count)[part], values)
        store.meta["count"] = count
        store.save(names=[f"cg{j:08d}" for j in range(count)], withheld=np.full(count, ""))
        store.save(missing=missing, pattern=missing * (gap + 1), binary=np.zeros(count, bool))


def shard(index: int) -> None:
    prepared = [Store("results/work/prepared/genome")]
    score_shard(
        Phenotypes("y"),
        Store("plan"),
        prepared,
        Shard(f"shard{index}", index, SHARDS),
        dense_rows(),
    )


def gather() -> None:
    shards = Shards([f"shard{index}" for index in range(SHARDS)])
    out = Tables({name: f"{name}.tsv" for name in ("results", "summary")})
    aggregate(Phenotypes("y"), Store("plan"), shards, Shards([]), Output(out, "view"))


def run(scratch: Path) -> Iterator[Row]:
    work = simulated_cohort(scratch, SAMPLES, 20_000) / "work"
    workflow(
        scratch,
        yaml.safe_load((scratch / "study.yaml").read_text()),
        "results/work/prepared/genome",
    )
    times, peaks = [], []
    for count in (SITES, ALL_SITES):
        write_phenotypes(Path("y"), count)
        plan_shards(Phenotypes("y"), Store(work / "kernel"), [], Placing(False), "plan")
        jobs = [in_own_process(shard, index) for index in range(SHARDS)]
        gathering, _ = in_own_process(gather)
        times.append(gathering + sum(time for time, _ in jobs))
        peaks.append(max(peak for _, peak in jobs))
    memory, time = peaks[1] / peaks[0], times[1] / times[0]
    target("memory flat, and time at most linear", memory < 1.15 and time <= 10)
    yield "Measure", "43,140 phenotypes", "431,366 phenotypes", "Ratio"
    yield "Peak memory of one of 8 shards", *(f"{peak:.0f} MB" for peak in peaks), f"{memory:.2f}"
    yield "All shards and aggregation", *map(duration, times), f"{time:.1f}"
