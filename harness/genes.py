"""Simulated genes in sibships, and their tests under a fitted null model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats
from rlskat.core.distributions.multiple_testing import any_signal_log_p, log_p_of
from rlskat.core.spectrum import Spectrum
from rlskat.methods.sets.coding import CodedSet, beta_weights
from rlskat.methods.sets.run import TESTS, run_set_tests
from rlskat.model.fit import fit_nulls
from rlskat.model.set_matrix import DenseSet


def sibling_kernel(families: int, size: int) -> Floats:
    return np.kron(np.eye(families), 0.5 + 0.5 * np.eye(size))


def gene_in(families: int, size: int, maf: Floats, rng: np.random.Generator) -> Floats:
    """The (n, m) minor allele counts of siblings, who each take a haplotype from either parent."""
    founders = rng.random((families, 4, len(maf))) < maf
    taken = rng.integers(0, 2, (families, size, 2)) + np.array([0, 2])
    counts = founders[np.arange(families)[:, None, None], taken].sum(axis=2).reshape(-1, len(maf))
    return np.asfortranarray(counts[:, counts.any(axis=0)], dtype=float)


def as_gene(counts: Floats, coding: str = "additive") -> DenseSet:
    """Allele counts with SKAT's weights, or recoded with none."""
    if coding != "additive":
        return CodedSet(counts, np.ones(counts.shape[1]), coding, "none")
    mean = counts.mean(axis=0)
    return DenseSet.of(counts.copy("F"), mean, beta_weights(mean / 2))


def gene_log_p(
    genes: Sequence[DenseSet],
    y: Floats,
    covariates: Floats,
    spectrum: Spectrum | None,
    tests: Sequence[str] = TESTS,
) -> pd.DataFrame:
    """ln p_robust of one trait, a row a gene, with a column for each test and their combination."""
    mixed = spectrum and (lambda pattern, row: pattern.mixed(row, spectrum))
    traits = fit_nulls(y[None], covariates, np.array([len(np.unique(y)) == 2]), mixed)
    rows = run_set_tests(genes, len(genes), traits, tests)
    found = pd.DataFrame(log_p_of(rows, "p_robust").reshape(len(tests), -1).T, columns=tests)
    return found.assign(combined=any_signal_log_p(found.to_numpy()))
