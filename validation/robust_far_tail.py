"""The burden test's p_robust down to 2.5e-6, in ten million null tests a design.

2,000 people have six covariates. One marks a fifth of them, to whom the 12 carriers belong. Each
trait is tested against many genes, so the counts vary somewhat more than binomial ones.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harness.design_parts import carriers
from harness.running import Row, in_parallel, target
from rlskat.methods.sets.tails import ScoredSet, columns_by_test
from rlskat.model.fit import fit_nulls
from rlskat.model.set_matrix import DenseSet

N, TRAITS, GENES, BATCHES = 2000, 2000, 1000, 5
LEVELS = (1e-3, 1e-4, 1e-5, 2.5e-6)
GROUP = np.arange(N) < N // 5
DESIGNS = {
    "Normal": lambda z: z,
    "Log-normal": np.exp,
    "The group's SD is 1.5": lambda z: z * (1 + 0.5 * GROUP),
}


def row_of(name: str) -> Row:
    rng, hits = np.random.default_rng(list(name.encode())), np.zeros(len(LEVELS))
    for _ in range(BATCHES):
        X = np.column_stack([GROUP, rng.standard_normal((N, 5))])
        Y = DESIGNS[name](rng.standard_normal((TRAITS, N)))
        (null,) = fit_nulls(Y, X, np.zeros(TRAITS, dtype=bool)).nulls
        for _ in range(GENES):
            G = carriers(rng, N, [12], np.flatnonzero(GROUP))
            matrix = DenseSet.of(G, G.mean(axis=0), np.ones(1))
            scored = ScoredSet.of(matrix, null, null.scores(matrix), ["burden"])
            log_p = columns_by_test([scored], ["burden"])["burden"]["log_p_robust"]
            hits += np.sum(log_p[:, None] <= np.log(LEVELS), axis=0)
    rates = hits / (tests := TRAITS * GENES * BATCHES) / LEVELS
    target(f"{name}: within twice {LEVELS[-1]:g}", rates[-1] <= 2)
    return name, f"{tests:,}", *(f"{rate:.2f}" for rate in rates)


def run(scratch: Path) -> Iterator[Row]:
    yield "Trait", "Nulls", *(f"At {level:g}" for level in LEVELS)
    yield from in_parallel(row_of, DESIGNS)
