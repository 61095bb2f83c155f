"""A cohort's summary of a set, and the tails and effects of pooled scores."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from harness.cohorts import fitted, meta_rows, plain_gene, pooled_gene
from rlskat.methods.meta.summary import NUMBERS, Summariser
from rlskat.model.set_matrix import DenseSet, usual_count
from rlskat.model.sparse_sets import Gene, SparseSet

N = 1000


@pytest.mark.parametrize("binary", [False, True])
def test_a_sparse_set_has_the_summary_of_a_dense_one(binary):
    rng = np.random.default_rng(0)
    counts = 1.0 * rng.binomial(2, [0.002, 0.004, 0.01, 0.05, 0.97, 0.3, 0.003], (N, 7))
    counts[rng.random(counts.shape) < 0.01] = np.nan
    mean, y = np.nanmean(counts, axis=0), rng.exponential(size=N)
    y = np.where(np.arange(N) < 30, np.nan, 1.0 * (y > 2) if binary else y)
    null = fitted(y, rng.standard_normal((N, 1))).nulls[0]
    scale, cells = (
        np.where(mean > 1, -1, 1) * np.arange(1.0, 8),
        np.nonzero(counts != usual_count(mean)),
    )
    sparse = SparseSet(Gene(*cells, counts[cells], mean, N), np.arange(7), scale)
    dense = DenseSet.of(counts.copy("F"), mean, np.sign(scale))
    (one,), (two,) = (Summariser(null)(own, null.scores(own)) for own in (sparse, dense))
    for name in NUMBERS:
        np.testing.assert_allclose(getattr(one, name), getattr(two, name), 1e-7, err_msg=name)
    found = one.correlations.covariance(np.sqrt(one.variance))
    wanted = null.scores(dense).covariance()[0] / getattr(null, "sd", 1) ** 2
    np.testing.assert_allclose(found, wanted, atol=1e-6)
    assert np.isnan(one.risk).all() != binary


def cohorts_with(cases, carriers, variants=1):
    """Cohorts with 2% cases and no covariate, whose carriers hold the variants in turn."""
    y, summarisers, matrices = 1.0 * (np.arange(N) < 20), [], []
    for count in cases:
        counts, people = np.zeros((N, variants)), np.r_[:count, 20 : 20 + carriers - count]
        counts[people, np.arange(carriers) % variants] = 1
        summarisers.append(Summariser(fitted(y, np.empty((N, 0))).nulls[0]))
        matrices.append(plain_gene(counts))
    return pooled_gene(summarisers, matrices, [np.arange(variants)] * len(cases))


@pytest.mark.parametrize("cases", [(2, 1, 0), (2, 2, 1), (4, 3, 3)])
def test_the_burden_has_the_tail_of_its_number_of_cases(cases):
    row = meta_rows([cohorts_with(cases, 8)], 1, True, ["burden"]).iloc[0]
    chances = stats.hypergeom.pmf(np.arange(9), N, 20, 8)
    exact = np.convolve(np.convolve(chances, chances), chances)[sum(cases) :].sum()
    assert 0.85 < np.log(row["p_robust"]) / np.log(exact) < 1.02 and row["p_skat"] < exact / 30


def test_skat_has_the_tail_of_its_patterns_of_cases():
    row = meta_rows([cohorts_with((2, 1), 6, 3)], 1, True, ["skat"]).iloc[0]
    patterns = np.array(list(product(range(5), repeat=3)))
    chances = stats.binom.pmf(patterns, 4, 0.02).prod(axis=1)
    statistics = np.square(patterns - 0.08).sum(axis=1)
    exact = chances[statistics >= np.square(np.array([2, 1, 0]) - 0.08).sum() - 1e-9].sum()
    assert row["p_robust"] == pytest.approx(exact, rel=0.1)


def test_odds_ratios_are_near_haldanes_and_tell_cohorts_apart():
    alike, apart = (
        meta_rows([cohorts_with(c, 30)], 1, True, ["burden"]).iloc[0] for c in ((3, 3), (8, 0))
    )
    haldane = np.log(3.5 / 27.5 / (17.5 / 953.5))
    assert alike["effect_0"] == pytest.approx(haldane, rel=0.15)
    assert alike["p_heterogeneity"] > 0.5 and apart["p_heterogeneity"] < 0.01
