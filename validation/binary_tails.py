"""Binary set tests against brute force, beside R SKAT's robust test, on the sets of binary_rare."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from harness.design_parts import BETA
from harness.designs import gene, real_gene
from harness.genotypes import real_genotypes
from harness.running import Row, reference_data
from rlskat import set_test
from rlskat.core.arrays import Floats, blocks
from rlskat.core.data.covariates import covariate_basis
from rlskat.methods.sets.coding import beta_weights
from rlskat.model.logistic_regression import fitted_risk

TESTS = ["skat", "burden"]


def draw_cases(risk: Floats, number: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, number): independent Bernoulli draws, given their sum.

    Cases are drawn by their odds with replacement, and a draw that repeats a sample is refused.
    """
    odds = risk / (1 - risk)
    table = np.searchsorted(np.cumsum(odds) / odds.sum(), (np.arange(1 << 22) + 0.5) / (1 << 22))
    found = np.sort(table.astype(np.int16)[rng.integers(1 << 22, size=(count, number))], axis=1)
    return found[np.all(np.diff(found, axis=1) > 0, axis=1)]


def any_cases(n: int, number: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, number), where all have the same risk, so that a repeat can just be drawn again."""
    cases = rng.integers(n, size=(count, number), dtype=np.int16)
    while (again := np.diff(cases := np.sort(cases, axis=1), axis=1, prepend=-1) == 0).any():
        cases[again] = rng.integers(n, size=again.sum())
    return cases


def statistics(cases: np.ndarray, columns: sparse.csr_array, expected: Floats) -> Floats:
    """(2, count): SKAT's and the burden's."""
    count, number = cases.shape
    parts = (
        np.ones(cases.size, np.float32),
        cases.ravel().astype(np.int32),
        number * np.arange(count + 1),
    )
    scores = (sparse.csr_array(parts, (count, columns.shape[0])) @ columns).toarray() - expected
    return np.array([np.vecdot(scores, scores), scores.sum(axis=1) ** 2])


def weighted(counts: Floats) -> Floats:
    counts = np.where(np.isnan(counts), np.nanmean(counts, axis=0), counts)
    return counts * beta_weights(counts.mean(axis=0) / 2)


def beside_r(rng: np.random.Generator, draws: int) -> Iterator[Row]:
    """The real 1:50 trait, with covariates, wherever brute force finds a p of 0.05 or less."""
    folder = reference_data() / "binary_rare"
    panel, _, counts = real_genotypes("binary_rare/geno", maf=0)
    y, covariates = (pd.read_csv(folder / f"{name}.tsv", sep="\t") for name in ("pheno", "covar"))
    y, covariates = y["y_1_50"].to_numpy(dtype=float), covariates[["x1", "x2"]].to_numpy()
    risk = fitted_risk(y, covariate_basis(covariates)[0])
    theirs = pd.read_csv(folder / "expected_sets.tsv", sep="\t")
    theirs = theirs.query("trait == 'y_1_50' and method == 'robust'").set_index(["set", "test"])[
        "p"
    ]
    for name, snps in pd.read_csv(folder / "sets.SetID", sep=r"\s+", header=None).groupby(0)[1]:
        G = counts[:, panel.snps["snp"].isin(snps)]
        ours = set_test(G, y, covariates, tests=TESTS, **BETA)
        if ours["p"].min() > 0.05 or np.nansum(G) <= 20:
            continue
        columns, hits, total = weighted(G), np.zeros(2), 0
        while total < draws and hits.min() < 400:
            cases = draw_cases(risk, int(y.sum()), 200_000, rng)
            found = statistics(cases, sparse.csr_array(columns), risk @ columns)
            hits += np.sum(found >= ours["statistic"].to_numpy()[:, None] * (1 - 1e-9), axis=1)
            total += len(cases)
        for test, p, count in zip(TESTS, ours["p"], hits, strict=True):
            if 10 <= count <= 0.05 * total:
                true = count / total
                yield (
                    f"{name}, {test}",
                    f"{true:.1e}",
                    f"{p / true:.2f}",
                    f"{theirs[name, test] / true:.2f}",
                )


def at_depth(name: str, G: Floats, rng: np.random.Generator, draws: int) -> Iterator[Row]:
    """The patterns of 100 cases that brute force puts near each level."""
    G, number = np.where(np.nanmean(G, axis=0) > 1, 2 - G, G), 100
    columns, n = weighted(G), len(G)
    matrix, total = sparse.csr_array(columns), 0
    top = [(np.empty(0), np.empty((0, number), np.int16))] * 2
    for _ in blocks(draws, 100_000):
        cases = any_cases(n, number, 100_000, rng)
        total += len(cases)
        for j, found in enumerate(statistics(cases, matrix, number * columns.mean(axis=0))):
            values, patterns = np.r_[top[j][0], found], np.vstack([top[j][1], cases])
            best = np.argsort(-values)[: draws // 5000]
            top[j] = values[best], patterns[best]
    for test, (values, patterns) in zip(TESTS, top, strict=True):
        for level in (1e-4, 2.5e-6):
            near = int(level * total) + np.arange(-4, 4)
            Y = np.zeros((n, len(near)))
            Y[patterns[near], np.arange(len(near))[:, None]] = 1
            true = np.sum(values >= values[near, None] * (1 - 1e-9), axis=1) / total
            ratio = set_test(G, Y, tests=test, **BETA)["p"] / true
            yield f"{name}, {test}", f"{level:.1e}", f"{ratio.min():.2f} to {ratio.max():.2f}", ""


def run(scratch: Path, draws: int = 20_000_000) -> Iterator[Row]:
    rng = np.random.default_rng(1)
    yield "Set and test", "Brute-force p", "`p` over that", "R SKAT's robust p over that"
    yield from beside_r(rng, draws)
    yield from at_depth("Design S1", gene(rng), rng, draws)
    yield from at_depth("Design S3", real_gene(), rng, draws)
