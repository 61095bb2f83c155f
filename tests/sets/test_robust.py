import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from scipy import optimize, special, stats

from rlskat import set_test

ALL = ["skat", "burden", "skato", "omnibus"]
PLAIN = {"scaling": "none"}


@pytest.fixture
def rng():
    return np.random.default_rng(8)


def carriers(rng, n, alleles):
    return np.column_stack([rng.permutation(n) < count for count in alleles]).astype(float)


def test_few_carriers_match_the_enumeration(shared):
    folder = shared / "binary_rare"
    with open_bed(folder / "geno.bed") as bed:
        counts, names = bed.read(dtype=float), bed.sid
    Y, X = (
        pd.read_csv(folder / f"{name}.tsv", sep="\t").iloc[:, 2:] for name in ("pheno", "covar")
    )
    members = pd.read_csv(folder / "sets.SetID", sep=r"\s+", header=None).groupby(0)[1]
    expected = pd.read_csv(folder / "expected_enumerated.tsv", sep="\t").query("p_mid < 0.05")
    assert len(expected) == 4
    for row in expected.itertuples():
        G = counts[:, np.isin(names, members.get_group(row.set))]
        found = set_test(G, Y[row.trait], X, tests=row.test, weights="beta", **PLAIN).iloc[0]
        assert found["p"] == found["p_robust"] == pytest.approx(row.p_standard, rel=0.01)


@pytest.mark.parametrize(
    ("n", "cases", "count", "hit"),
    [
        (5000, 100, 12, 4),
        (5000, 100, 60, 9),
        (2000, 39, 700, 29),
        (400, 200, 40, 35),
        (40_000, 60, 9000, 29),
    ],
)
def test_one_column_has_fishers_exact_tail(n, cases, count, hit):
    G, y = (np.arange(n) < count) * 1.0, np.zeros(n)
    y[count - hit : count - hit + cases] = 1
    law = stats.hypergeom(n, cases, count)
    exact = law.sf(hit - 1) + law.cdf(np.floor(2 * law.mean() - hit + 1e-9))
    found = set_test(G, y, tests=ALL, **PLAIN)
    assert 1e-7 < exact < 2e-4
    assert np.abs(np.log(found["p"][:2] / exact)).max() < np.log(1.8)
    assert set_test(2 - G, 1 - y, **PLAIN)["p"][0] == pytest.approx(exact, rel=0.8)


@pytest.mark.parametrize(("cases", "hit"), [(100, 8), (100, 12), (700, 30)])
def test_many_singletons_have_a_hypergeometric_tail(cases, hit):
    """Their statistic rises with the cases among them."""
    y = np.zeros(2000)
    y[50 - hit : 50 - hit + cases] = 1
    found = set_test(np.eye(2000)[:, :50], y).iloc[0]
    assert found["p"] == pytest.approx(stats.hypergeom.sf(hit - 1, 2000, cases, 50), rel=0.45)
    assert found["method"] == "resampled" and (found["note"] == "few_cases") == (cases == 100)


def test_linked_variants_match_plain_permutation(rng):
    haplotypes = rng.random((2, 600, 1)) * 0.7 + rng.random((2, 600, 15)) * 0.3
    G = (haplotypes < np.linspace(0.07, 0.3, 15)).sum(axis=0) * 1.0
    Z = (G - G.mean(axis=0)) / G.std(axis=0)
    orders = np.array([rng.choice(600, 15, replace=False) for _ in range(100_000)])
    statistic = np.square(sum(Z[column] for column in orders.T)).sum(axis=1)
    for rank in (100, 2000):
        y = np.isin(np.arange(600), orders[np.argsort(-statistic)[rank]]) * 1.0
        assert set_test(G, y)["p"][0] == pytest.approx(rank / 1e5, rel=0.45)


def test_a_deep_hit_gets_a_deep_p_that_its_companions_do_not_change(rng):
    G = carriers(rng, 3000, [1, 2, 5, 20, 40])
    y = (rng.random(3000) < 0.02 + 0.7 * G.any(axis=1)) * 1.0
    alone = set_test(G, y, tests=ALL, **PLAIN)
    assert np.all((alone["neg_log10_p"] > 20) & (alone["neg_log10_p"] < alone["neg_log10_p_skat"]))
    together = set_test(G, np.column_stack([rng.permutation(y), y]), tests=ALL, **PLAIN)[4:]
    np.testing.assert_allclose(together["neg_log10_p"], alone["neg_log10_p"], rtol=1e-9)


@pytest.mark.parametrize("design", ["skewed", "wider males", "wider and private", "binary"])
def test_all_four_tests_hold_their_level_where_normal_theory_does_not(rng, design):
    n, count, group = 300, 1500, np.arange(300) % 3 == 0
    G, covariates, Y = carriers(rng, n, [1, 1, 2, 2, 3]), None, rng.standard_normal((n, count))
    if design == "skewed":
        Y = np.exp(Y)
    elif design == "binary":
        Y = 1.0 * (Y > 1.6)
    else:
        Y[group] *= 2
    if design == "wider males":
        G = np.where(group[:, None], 2 * rng.binomial(1, 0.3, (n, 8)), rng.binomial(2, 0.3, (n, 8)))
    elif design == "wider and private":
        G, covariates = np.eye(n)[:, :24:3], group
    for _, rows in set_test(G, Y, covariates, tests=ALL).groupby("test"):
        assert np.sum(rows["p_robust"] <= 0.05) < 95 and np.sum(rows["p_robust"] <= 1e-3) < 6
        assert rows["test"].iloc[0] != "skat" or np.sum(rows["p_skat"] <= 1e-3) > 6


def test_common_snps_keep_their_hits_on_normal_traits(rng):
    G = rng.binomial(2, rng.uniform(0.1, 0.5, 10), (800, 10))
    Y = G @ rng.normal(0.06, 0.06, (10, 300)) + rng.standard_normal((800, 300))
    for _, rows in set_test(G, Y, tests=ALL).groupby("test"):
        assert np.sum(rows["p_robust"] < 1e-3) > 0.88 * np.sum(rows["p"] < 1e-3) > 60


@pytest.mark.parametrize(
    ("n", "few", "odds"),
    [(1500, 60, 8), (1500, 60, 1e20), (400, 3, 30), (6000, 5, 30), (6000, 9, 1e-9)],
)
def test_the_odds_ratio_is_firths_with_its_profile_interval(rng, n, few, odds):
    g, age = (np.arange(n) < few) * 1.0, rng.standard_normal(n)
    y = (rng.random(n) < special.expit(age - 3 + np.log(odds) * g)) * 1.0
    X = np.column_stack([np.ones(n), age, g])

    def information(b):
        return (X.T * special.expit(X @ b) * special.expit(-X @ b)) @ X

    def loss(b):
        return (
            np.logaddexp(0, (1 - 2 * y) * (X @ b)).sum()
            - 0.5 * np.linalg.slogdet(information(b))[1]
        )

    b = optimize.minimize(loss, [-3, 1, 2], method="Nelder-Mead", tol=1e-9).x
    se = np.sqrt(np.linalg.inv(information(b))[2, 2])
    found = set_test(g, y, age, tests="burden", **PLAIN).iloc[0]
    # The fit stops sooner for an effect that is within its error.
    assert found[["effect", "se"]].tolist() == pytest.approx(
        [b[2], se], abs=se * (1e-3 if b[2] > se else 0.01)
    )
    for end in np.log(found[["odds_ratio_low", "odds_ratio_high"]].to_numpy(dtype=float)):
        fit = optimize.minimize(
            lambda a, end=end: loss(np.r_[a, end]), b[:2], method="Nelder-Mead", tol=1e-7
        )
        assert 2 * (fit.fun - loss(b)) == pytest.approx(3.841, abs=0.03)
    assert found["odds_ratio_low"] < np.exp(b[2]) < found["odds_ratio_high"]


def test_alleles_go_by_the_traits_own_samples(rng):
    G = np.column_stack([carriers(rng, 3000, [2] * 10), rng.binomial(2, 0.7, 3000)])
    G[rng.random(G.shape) < 0.02] = np.nan
    Y = np.tile(rng.random((3000, 1)) < 0.2, 2) * 1.0
    Y[::2, 1] = np.nan
    found = set_test(G, Y, weights="beta", **PLAIN)
    minor = np.column_stack([G[:, :10], 2 - G[:, 10]])
    assert found["mac"].tolist() == [np.nansum(minor), np.nansum(minor[1::2])]
    assert found["note"].isna().all()  # classic SKAT is not far off here


def test_matched_pairs_get_the_variance_of_mcnemars_test(rng):
    pair, case = np.arange(400) // 2, np.arange(400) % 2
    g = (rng.random(400) < 0.4 + 0.16 * case) * 1.0
    up, down = np.sum(np.diff(g)[::2] > 0), np.sum(np.diff(g)[::2] < 0)
    exact = stats.binomtest(int(up), int(up + down)).pvalue
    found = set_test(g, case, np.eye(200)[pair]).iloc[0]
    assert found["p_skat"] < exact / 20 and 0.7 * exact < found["p"] < 2.5 * exact


def test_a_small_group_with_its_own_covariate_is_not_below_its_fisher_test():
    who = np.arange(1000)
    found = set_test(who < 4, (who < 4) | (who >= 990), who < 8).iloc[0]
    assert 2 / 70 <= found["p"] < 0.15 and found["method"] != "exact"


def test_the_odds_ratio_is_an_alleles_whatever_the_scaling(rng):
    g = rng.binomial(2, 0.05, 2000)
    y = rng.random(2000) < special.expit(np.log(4) * g - 2)
    ways = (PLAIN, {}, {"weights": "beta"})
    ratios = [set_test(g, y, tests="burden", **way)["odds_ratio"][0] for way in ways]
    assert ratios == pytest.approx([ratios[0]] * 3) and 3 < ratios[0] < 5.5


def test_a_perfect_fit_in_a_few_samples_is_not_certain():
    G = np.array([[0, 1], [1, 1], [2, 2], [0, 0], [1, 0], [2, 1], [0, 0], [1, 2]])
    for columns in (G, G[:, :1]):
        found = set_test(columns, columns.sum(axis=1), tests=ALL, binary=False, **PLAIN)
        assert set(found["status"]) == {"ok"} and found["p_robust"].min() > 1e-5
