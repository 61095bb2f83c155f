"""The level of all four set tests far in the tail, for the designs with 100 cases and no covariate.

Only the nulls among the most extreme 0.3% by SKAT's or the burden's statistic are tested. Any other
would need a p-value three times too small to count, which the table of brute force rules out.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from harness.design_parts import ALL, BETA
from harness.designs import gene, real_gene
from harness.running import Row
from rlskat import set_test
from validation.binary_tails import any_cases, statistics, weighted
from validation.set_levels import level_cells

NULLS, TESTED, LEVELS = 100_000, 300, (1e-3, 1e-4)


def run(scratch: Path) -> Iterator[Row]:
    rng = np.random.default_rng(2)
    yield "Design", "Test", "Nulls", *(f"Rate / {level:g}" for level in LEVELS)
    for name, G, options in (("S1a", gene(rng), {}), ("S3", real_gene(), BETA)):
        G = np.where(np.nanmean(G, axis=0) > 1, 2 - G, G)
        columns, cases = (
            weighted(G) if options else G / G.std(axis=0),
            any_cases(len(G), 100, NULLS, rng),
        )
        found = statistics(cases, sparse.csr_array(columns), 100 * columns.mean(axis=0))
        extreme = cases[np.unique(np.argsort(-found, axis=1)[:, :TESTED])]
        Y = np.zeros((len(G), len(extreme)))
        Y[extreme, np.arange(len(extreme))[:, None]] = 1
        for test, p in set_test(G, Y, tests=ALL, **options).groupby("test", sort=False)["p_robust"]:
            yield name, test, f"{NULLS:,}", *level_cells(np.r_[p, np.ones(NULLS - len(p))], LEVELS)
