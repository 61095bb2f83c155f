"""The interaction tests against least squares and logistic regression, and their levels."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit

from harness.cohorts import fitted, interaction_rows
from harness.genes import sibling_kernel
from rlskat.core.spectrum import Spectrum
from rlskat.methods.interaction.environment import Environment
from rlskat.methods.interaction.run import traits_in
from rlskat.methods.interaction.scan import interaction_scan

N = 400


def groups_of(rng, count, n=N):
    values = rng.integers(0, count, n)
    indicators = np.eye(count)[values][:, 1:]
    return Environment(1.0 * values, tuple("abcd"[:count])), indicators


def scan(G, y, covariates, environment, spectrum=None):
    traits = traits_in(fitted(y, covariates, spectrum).nulls[0], environment)
    return next(interaction_scan(G - G.mean(axis=0), G.sum(axis=0), traits))


def rss(y, *columns):
    X = np.column_stack([np.ones(len(y)), *columns])
    return np.sum((y - X @ np.linalg.lstsq(X, y)[0]) ** 2), len(y) - np.linalg.matrix_rank(X)


@pytest.mark.parametrize("count", [2, 3])
def test_p_is_the_f_test_and_effects_are_each_groups_own(count):
    rng = np.random.default_rng(count)
    (environment, E), age = groups_of(rng, count), rng.standard_normal((N, 1))
    G = 1.0 * rng.binomial(2, [0.3, 0.1, 0.8, 0.4, 0.2], (N, 5))
    y = G[:, 0] * (0.3 + 0.8 * E[:, 0]) - G[:, 2] * E[:, -1] + rng.standard_normal(N)
    X = np.hstack([age, E])
    rows = scan(G, y, X, environment)
    sets = interaction_rows([G[:, [j]] for j in range(5)], y, X, environment, ["burden"])
    assert rows["p"].min() < 1e-4 and rows["p"].max() > 0.1
    for j, g in enumerate(G.T):
        (small, _), (full, dof) = (rss(y, X, age * E, g, *more) for more in ([], [g[:, None] * E]))
        wanted = stats.f.sf((small - full) / (count - 1) / (full / dof), count - 1, dof)
        np.testing.assert_allclose([rows["p"][j], sets["p"][j]], wanted, rtol=1e-7)
        for k, level in enumerate(environment.levels):
            own = environment.values == k
            design = np.column_stack([g, np.ones(N), age])[own]
            slope, (left,) = np.linalg.lstsq(design, y[own])[:2]
            se = np.sqrt(left / (own.sum() - 3) * np.linalg.inv(design.T @ design)[0, 0])
            np.testing.assert_allclose(rows[f"effect_in_{level}"][j], slope[0], rtol=1e-7)
            np.testing.assert_allclose(rows[f"se_in_{level}"][j], se, rtol=0.12)
    assert rows["effect"].isna().all() == (count > 2)


def test_a_binary_trait_has_the_score_test_at_the_fitted_main_effect():
    rng = np.random.default_rng(1)
    (environment, E), g = groups_of(rng, 2), 1.0 * rng.binomial(2, 0.3, N)
    y = 1.0 * (rng.random(N) < expit(-2 + g * (1 + E[:, 0])))
    X, t = np.column_stack([np.ones(N), E, g]), g * E[:, 0]
    fit = minimize(lambda b: np.logaddexp(0, X @ b).sum() - y @ X @ b, np.zeros(3), tol=1e-10)
    w = (risk := expit(X @ fit.x)) * (1 - risk)
    variance = t @ (w * t) - (t * w) @ X @ np.linalg.solve(X.T * w @ X, X.T @ (w * t))
    row = interaction_rows([g[:, None]], y, E, environment, ["burden"]).iloc[0]
    np.testing.assert_allclose(
        row["p_skat"], stats.chi2.sf((t @ (y - risk)) ** 2 / variance, 1), 1e-4
    )
    assert row["effect"] == pytest.approx(row["effect_in_b"] - row["effect_in_a"])
    assert abs(row["effect"] - 1) < 2 * row["se"] and row["p_joint"] < 1e-3 * row["p_robust"]


def test_with_a_background_p_is_that_of_generalised_least_squares():
    rng, K = np.random.default_rng(2), sibling_kernel(N // 4, 4)
    (environment, E), G = groups_of(rng, 2), 1.0 * rng.binomial(2, 0.3, (N, 3))
    y = np.linalg.cholesky(K + 0.3 * np.eye(N)) @ rng.standard_normal(N) + G[:, 0] * E[:, 0]
    spectrum = Spectrum.of_kernel(K.copy(), E)
    null = fitted(y, E, spectrum).nulls[0]
    low, high = null.grid.variances(np.array([0.0, 1.0]), np.array([null.t]))[0]
    root = np.linalg.inv(np.linalg.cholesky(low * np.eye(N) + (high - low) * K))
    for g, p in zip(G.T, scan(G, y, E, environment, spectrum)["p"], strict=True):
        X = root @ np.column_stack([g * E[:, 0], np.ones(N), E, g])
        beta, (left,) = np.linalg.lstsq(X, root @ y)[:2]
        t = beta[0] / np.sqrt(left / (N - 4) * np.linalg.inv(X.T @ X)[0, 0])
        assert p == pytest.approx(2 * stats.t.sf(abs(t), N - 4), rel=1e-6)


def test_a_main_effect_with_unequal_variances_is_no_interaction():
    rng, n, found = np.random.default_rng(4), 1000, []
    for _ in range(60):
        E, g = 1.0 * (rng.random(n) < 0.25), 1.0 * (rng.random(n) < 0.2)
        y = 2 * g + (1 + E) * rng.exponential(size=n)
        environment = Environment(E, ("no", "yes"))
        found.append(interaction_rows([g[:, None]], y, E[:, None], environment, ["burden"]))
    z = stats.norm.isf(np.array([rows["p_robust"].item() for rows in found]) / 2)
    assert 0.5 < np.mean(z**2) < 1.5


def test_a_curve_or_a_covariates_interaction_is_not_the_genes():
    rng, n = np.random.default_rng(5), 2000
    ancestry, noise = rng.standard_normal((2, n))
    G = 1.0 * rng.binomial(2, expit(ancestry[:, None] - 1), (n, 20))
    for e, mean in ((ancestry, ancestry**2), (noise, ancestry * noise)):
        y, X = mean + rng.standard_normal(n), np.column_stack([ancestry, noise])
        (small, _), (full, dof) = (rss(y, X, G[:, 0], *more) for more in ([], [G[:, 0] * e]))
        assert (small - full) / full * dof > 50
        assert scan(G, y, X, Environment(e))["p_robust"].min() > 1e-3


def test_carriers_in_one_group_are_not_tested_and_few_get_a_note():
    rng = np.random.default_rng(6)
    (environment, E), G = groups_of(rng, 2), np.zeros((N, 2))
    G[np.flatnonzero(E)[:30]], G[np.flatnonzero(E == 0)[:5], 1] = 1, 1
    y = rng.standard_normal(N)
    sets = interaction_rows([G[:, :1], G[:, 1:]], y, E, environment, ["skat"])
    for rows in (sets, scan(G, y, E, environment)):
        assert rows["status"].tolist() == ["one_group", "ok"] and np.isnan(rows["p_robust"][0])
        assert rows["note"][1] == "few_exposed"


def test_a_group_with_no_cases_has_no_odds_ratio():
    rng = np.random.default_rng(7)
    G = 1.0 * rng.binomial(2, 0.3, (N, 3))
    for count, status in ((2, "one_group"), (3, "ok")):
        environment, E = groups_of(rng, count)
        y = 1.0 * (rng.random(N) < 0.3) * E.any(axis=1)
        sets = interaction_rows([G[:, :1]], y, E, environment, ["burden"])
        for rows in (sets, scan(G, y, E, environment)):
            assert rows["status"].eq(status).all() and rows["effect_in_a"].isna().all()
            assert rows["effect_in_b"].notna().all() == (count == 3) and rows["note"].isna().all()
