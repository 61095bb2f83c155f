"""Simulated cohorts of rare variants, and their tests across cohorts or with an environment."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats
from rlskat.core.spectrum import Spectrum
from rlskat.methods.interaction.environment import Environment
from rlskat.methods.interaction.run import run_interaction_tests
from rlskat.methods.meta.pooled import CohortSet, PooledGene, PooledSet, Sample, pooled_set_tests
from rlskat.methods.meta.summary import Summariser, shape_of
from rlskat.model.fit import FittedTraits, fit_nulls
from rlskat.model.null import NullModel
from rlskat.model.set_matrix import DenseSet, SetMatrix
from rlskat.model.sparse_sets import Gene, SparseSet


def fitted(y: Floats, covariates: Floats, spectrum: Spectrum | None = None) -> FittedTraits:
    mixed = spectrum and (lambda pattern, row: pattern.mixed(row, spectrum))
    return fit_nulls(y[None], covariates, np.array([len(np.unique(y[~np.isnan(y)])) == 2]), mixed)


def sparse_gene(counts: Floats) -> SparseSet:
    """Minor allele counts, (n, m), with no weights."""
    (rows, snps), m = np.nonzero(counts), counts.shape[1]
    gene = Gene(rows, snps, counts[rows, snps], counts.mean(axis=0), len(counts))
    return SparseSet(gene, np.arange(m), np.ones(m))


def plain_gene(counts: Floats) -> DenseSet:
    return DenseSet.of(counts.copy("F"), counts.mean(axis=0), np.ones(counts.shape[1]))


def pooled_gene(
    summarisers: Sequence[Summariser], matrices: Sequence[SetMatrix], places: Sequence[np.ndarray]
) -> PooledGene:
    """One gene, whose variants in each cohort have these ``places`` among all."""
    cohorts = []
    for k, (summarise, matrix, own) in enumerate(zip(summarisers, matrices, places, strict=True)):
        null: NullModel = summarise.null
        sample = Sample(int(null.observed.sum()), null.dof, shape_of(null, 0))
        (summary,) = summarise(matrix, null.scores(matrix))
        cohorts.append(CohortSet(k, sample, summary, own, np.ones(len(own))))
    return PooledGene(cohorts, 1 + max(own.max() for own in places))


def meta_rows(
    genes: Iterable[PooledGene], count: int, binary: bool, tests: Sequence[str]
) -> pd.DataFrame:
    """The tests of all variants of each gene, with equal weights, in up to ten cohorts."""
    sets = (PooledSet(one, np.arange(len(one.u)), np.ones(len(one.u))) for one in genes)
    return pooled_set_tests(sets, count, 10, binary, tests)


def interaction_rows(
    genes: Sequence[Floats],
    y: Floats,
    covariates: Floats,
    environment: Environment,
    tests: Sequence[str],
    spectrum: Spectrum | None = None,
) -> pd.DataFrame:
    """The interaction tests of genes of minor allele counts, with equal weights."""
    traits = fitted(y, covariates, spectrum)
    return run_interaction_tests(map(plain_gene, genes), len(genes), traits, tests, environment)
