import itertools

import numpy as np
import pytest
from scipy import stats

from rlskat.core.distributions.discrete_tail import Terms, two_sided_log_p
from rlskat.core.robust.score import ResidualDistribution
from rlskat.core.robust.variance import WelchCorrection


@pytest.mark.parametrize(
    ("count", "risk", "cases"),
    [
        (1, 0.002, 1),
        (30, 0.002, 1),
        (30, 0.002, 4),
        (100, 0.02, 14),
        (20, 0.5, 19),
        (20_000, 0.3, 6400),
    ],
)
def test_a_binomial_tail_counts_its_tie_in_full(count, risk, cases):
    terms = Terms(
        np.array([[-risk, 1 - risk]]), np.array([[1 - risk, risk]]), np.array([count * 1.0])
    )
    law, observed = stats.binom(count, risk), cases - count * risk
    exact = law.sf(cases - 1) + law.cdf(count * risk - observed + 1e-9)
    assert np.exp(two_sided_log_p(terms, observed)) == pytest.approx(exact, rel=0.06)


def test_a_sum_with_a_rare_jump_is_never_below_its_enumeration():
    values, chances = (
        np.array([-1.0, -0.3, 0.4, 1.1, 15.0]),
        np.array([0.25, 0.25, 0.25, 0.249, 0.001]),
    )
    values -= chances @ values
    weights = np.array([1, 1, 0.7, -0.5, 0.4, 0.4])
    every = np.array(list(itertools.product(range(5), repeat=6)))
    sums, chance = np.abs(values[every] @ weights), chances[every].prod(axis=1)
    terms = Terms(np.outer(weights, values), np.tile(chances, (6, 1)), np.ones(6))
    for observed in (3.9, 6, 12, 15, 17, 25, 30, 41):
        ratio = np.exp(two_sided_log_p(terms, observed)) / chance[sums >= observed].sum()
        assert 0.95 < ratio < (2 if observed < 40 else 4), observed  # the law ends in a cliff


def test_one_carrier_who_is_the_extreme_has_the_chance_of_one_sample():
    y = np.r_[9.0, np.random.default_rng(0).standard_normal(249)]
    noise = ResidualDistribution.continuous(y - y.mean(), np.full((250, 1), 250**-0.5))
    column = np.eye(250)[0] - 1 / 250
    assert 2 * stats.norm.sf(noise.scores(column[None], np.array([np.inf]))[0]) == pytest.approx(
        1 / 250, rel=0.1
    )


def test_the_carriers_spread_gives_welchs_test():
    rng = np.random.default_rng(1)
    carrier = np.arange(20_000) < 200
    y = rng.standard_normal(20_000) * (1 + carrier) + 0.6 * carrier
    e, g = y - y.mean(), carrier - carrier.mean()
    (factor,) = WelchCorrection(g[:, None], 19_999).factors(e[None])[1][0]
    welch = stats.ttest_ind(y[carrier], y[~carrier], equal_var=False).pvalue
    z = np.sqrt(factor * 19_999) * abs(stats.pearsonr(g, e).statistic)
    assert z == pytest.approx(stats.norm.isf(welch / 2), rel=0.01)
