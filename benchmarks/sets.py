"""A shard of set tests, from the .bed to its rows, beside the algebra that it cannot avoid."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from harness.running import COMPARISON, Row, costs, seconds
from harness.simulators import SAMPLES, settings, simulated_cohort, study_of
from rlskat.analyses.sets.models import Settings
from rlskat.analyses.sets.shard import score_shard
from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.study.results.shards import Shard
from rlskat.study.sets.index import SetSettings, index_sets

ALL = ["skat", "burden", "skato", "omnibus"]


def shard(work: Path, sizes: np.ndarray, name: str, tests: list[str]) -> Callable[[], None]:
    """A call that tests sets of consecutive SNPs with these sizes."""
    owners = np.repeat(np.arange(len(sizes)), sizes)
    Path(f"{name}.txt").write_text("".join(f"set{s} snp{j + 1}\n" for j, s in enumerate(owners)))
    listed = settings(SetSettings, "sets", file=f"{name}.txt")
    index_sets(study_of(work).cohort, listed, name, Tables({"table": "sets.tsv"}))
    chosen = settings(Settings, "sets", tests=tests)
    return lambda: score_shard(study_of(work), Store(name), chosen, Shard("shard"))


def run(scratch: Path) -> Iterator[Row]:
    rng, hundreds = np.random.default_rng(0), np.full(1000, 100)
    work = simulated_cohort(scratch, SAMPLES, 100_000) / "work"
    matrices = rng.standard_normal((1000, 100, SAMPLES))
    skat, small, every, floor = seconds(
        shard(work, hundreds, "large", ["skat"]),
        shard(work, rng.integers(2, 11, 1000), "small", ["skat"]),
        shard(work, hundreds, "every", ALL),
        lambda: [np.linalg.eigvalsh(G @ G.T) for G in matrices],
    )
    yield COMPARISON
    beside = "bare G'G and eigenvalues"
    yield costs("SKAT, 1,000 sets of 100 SNPs", skat, beside, floor, 1.8)
    yield costs("SKAT, 1,000 sets of 2 to 10 SNPs", small, "the sets of 100", skat, 0.5)
    yield costs("All four tests, 1,000 sets of 100 SNPs", every, beside, floor, 6)
    times = []
    for samples in (10_000, 100_000):
        work = simulated_cohort(scratch, samples, 5000) / "work"
        times += seconds(shard(work, hundreds[:50], "large", ["skat"]))
    yield costs(
        "SKAT, 50 sets at n = 100,000", times[1], "ten times that at n = 10,000", 10 * times[0], 1.2
    )
