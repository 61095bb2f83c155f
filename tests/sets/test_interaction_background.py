"""The background for the interactions of all other variants, beside dense computations."""

import numpy as np
import pytest
from scipy.optimize import minimize

from rlskat.core.data.covariates import project_out
from rlskat.core.spectrum import Spectrum
from rlskat.methods.interaction.background import with_interaction, with_products
from rlskat.methods.interaction.environment import Environment

N = 300


def cohort(rng, snps, levels):
    """Families of five, in so many groups or with a continuous environment."""
    G = np.repeat(rng.standard_normal((N // 5, snps)), 5, axis=0) + rng.standard_normal((N, snps))
    values = 1.0 * rng.integers(levels, size=N) if levels else rng.standard_normal(N)
    environment = Environment(values, tuple("abc"[:levels]))
    G /= np.sqrt(2 * snps)
    return G, environment, Spectrum.of_factor(G.copy("F"), environment.contrasts.T)


def whole(spectrum):
    return (spectrum.vectors * spectrum.eigenvalues) @ spectrum.vectors.T


@pytest.mark.parametrize(("snps", "levels"), [(40, 2), (400, 3), (400, 0)])
def test_the_kernel_is_near_that_of_reml_and_snps_leave_all_of_it(snps, levels):
    rng = np.random.default_rng(snps + levels)
    G, environment, spectrum = cohort(rng, snps, levels)
    C, Q = environment.centred / np.sqrt(environment.centred.var(axis=1).sum()), spectrum.basis
    y = sum(row * (G @ rng.standard_normal(snps)) for row in [np.ones(N), *C])
    y = project_out((y + 0.7 * rng.standard_normal(N))[None], Q)[0]
    found, rows = with_interaction(spectrum, y, environment)
    ratio, S, K = np.square(rows).sum() / N, np.eye(N) - Q @ Q.T, whole(spectrum)
    np.testing.assert_allclose(whole(found), S @ (K * (1 + ratio * C.T @ C)) @ S, atol=1e-9)

    left = np.linalg.svd(np.hstack([Q, environment.further_covariates(Q)]))
    left = left.U[:, np.sum(left.S > 1e-8) :]
    main, added, z = left.T @ K @ left, left.T @ (K * (C.T @ C)) @ left, left.T @ y

    def deviance(log_main, log_ratio):
        V = np.eye(len(z)) + np.exp(log_main) * (main + np.exp(log_ratio) * added)
        return np.linalg.slogdet(V)[1] + len(z) * np.log(z @ np.linalg.solve(V, z))

    best = minimize(lambda x: deviance(*x), [0, 0], tol=1e-2).fun
    ours, without = (
        minimize(lambda x, r: deviance(x[0], r), [0], (r,), tol=1e-2).fun
        for r in (np.log(ratio), -50)
    )
    assert ours - best < 1 and without - best > 10

    rest = S @ G[:, 3:] @ G[:, 3:].T @ S
    smaller = found.without(with_products(G[:, :3], Q, rows))
    np.testing.assert_allclose(whole(smaller), S @ (rest * (1 + rows.T @ rows)) @ S, atol=1e-8)


def test_noise_that_only_grows_with_the_environment_is_seldom_taken_for_it():
    rng = np.random.default_rng(0)
    _, environment, spectrum = cohort(rng, 400, 0)
    traits = project_out(rng.standard_normal((30, N)) * abs(environment.values), spectrum.basis)
    assert sum(with_interaction(spectrum, y, environment) is not None for y in traits) < 15
