import numpy as np
import pytest
from scipy import stats

from rlskat.core.data.chromosomes import chromosome_names, natural_order
from rlskat.core.data.phenotypes import rank_normal, shape_notes
from rlskat.core.distributions.multiple_testing import cauchy_log_p, log_fdr
from rlskat.core.shards import shard_slice


def test_fdr_is_benjamini_hochberg_and_skips_untested():
    p = np.random.default_rng(0).random(200).round(2) ** 3 + 1e-9
    p = np.minimum(p, 1)
    adjusted = np.exp(log_fdr(np.log(np.r_[np.nan, p])))
    np.testing.assert_allclose(adjusted, np.r_[np.nan, stats.false_discovery_control(p)])


def test_cauchy_combination():
    p = np.random.default_rng(0).random((50, 4))
    expected = stats.cauchy.sf(np.tan((0.5 - p) * np.pi).mean(axis=1))
    np.testing.assert_allclose(np.exp(cauchy_log_p(np.log(p))), expected, rtol=1e-10)
    special = np.array([[-5000, 0, -1], [-2, np.nan, -2], [np.nan] * 3, [-np.inf, -1, -1]])
    np.testing.assert_allclose(cauchy_log_p(special), [-5000 + np.log(3), -2, np.nan, -np.inf])


@pytest.mark.parametrize(("items", "count"), [(0, 2), (3, 7), (100, 7), (100, 1)])
def test_shards_cover_every_item_once_and_balance(items, count):
    cost = np.random.default_rng(items).exponential(size=items)
    parts = [shard_slice(cost, index, count) for index in range(count)]
    assert np.concatenate([np.arange(items)[part] for part in parts]).tolist() == list(range(items))
    assert max(cost[part].sum() for part in parts) <= cost.sum() / count + cost.max(initial=0)


def test_rank_normal_with_ties_and_gaps():
    values = np.random.default_rng(0).integers(9, size=(5, 40)).astype(float)
    values[1, ::3] = values[2] = np.nan
    ranks = stats.rankdata(values, axis=1, nan_policy="omit")
    expected = stats.norm.ppf((ranks - 3 / 8) / (np.sum(values == values, axis=1)[:, None] + 1 / 4))
    np.testing.assert_allclose(rank_normal(values), expected)


def test_chromosome_names():
    given = ["chr1", "01", "Chr10", "chrx", "23", "chrM", "chr1H", "scaffold_12", 2]
    names = chromosome_names(given).tolist()
    assert names == ["1", "1", "10", "X", "23", "MT", "1H", "scaffold_12", "2"]
    assert natural_order(names) == ["1", "1H", "2", "10", "23", "X", "MT", "scaffold_12"]


@pytest.mark.parametrize("n", [1, 2, 5, 12, 61])
def test_ties_are_noted_wherever_they_lie(n):
    rng = np.random.default_rng(n)
    values = rng.standard_normal((3000, n))
    values[rng.random(values.shape) < rng.uniform(0.3, 0.7, (3000, 1))] = 0.0
    values[:100, ::2] = 0.0
    values[:, 1:][rng.random((3000, n - 1)) < rng.choice([0, 0.1, 0.6], (3000, 1))] = np.nan
    size = np.sum(~np.isnan(values), axis=1)
    most = [np.unique(row[~np.isnan(row)], return_counts=True)[1].max() for row in values]
    notes = shape_notes(values, np.zeros(values.shape), np.zeros(3000), size)
    np.testing.assert_array_equal(notes == "ties", 2 * np.array(most) >= size)
