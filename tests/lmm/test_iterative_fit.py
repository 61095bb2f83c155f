"""The iterative fits of the mixed model, in memory, beside the textbook's."""

import numpy as np
import pytest
import textbook
from scipy.special import expit

from rlskat.core.numerics.block_diagonal import BlockDiagonal
from rlskat.core.numerics.lanczos import Quadrature
from rlskat.core.variance.sparse_kernel import SparseKernel, WeightedKernel
from rlskat.methods.matrix_free.mixed_fit import fit_binary, fit_continuous, fit_without, probes_on
from rlskat.methods.matrix_free.quadrature import RemlCurve
from rlskat.methods.matrix_free.tasks import run


def blocks_of(K, labels, basis, exact=False):
    layout = BlockDiagonal(labels)
    return WeightedKernel(SparseKernel(layout, K[layout.cells], basis, np.empty((0, 0)), exact))


@pytest.mark.parametrize("h2", [0.3, 0.8])
def test_long_ld_is_far_from_the_wishart_model_and_still_gets_its_reml_estimate(h2):
    """An F2 cross, whose five chromosomes have about one crossover in each gamete."""
    rng, n = np.random.default_rng(1), 400
    flips = rng.random((2, n, 5, 60)) < np.r_[0.5, np.full(59, 1 / 60)]
    Z = (
        textbook.standardised((np.cumsum(flips, axis=-1) % 2).sum(axis=0).reshape(n, 300) * 1.0)
        / 300**0.5
    )
    X, K, probes = np.full((n, 1), n**-0.5), Z @ Z.T, probes_on(np.ones(n, bool))
    y = h2**0.5 * Z @ rng.standard_normal(300) + (1 - h2) ** 0.5 * rng.standard_normal(n)
    (whole,) = run(
        fit_continuous((y - y.mean())[None], blocks_of(K, np.arange(n), X), probes),
        lambda rows: rows @ K,
    )
    assert whole.ratio / (1 + whole.ratio) == pytest.approx(textbook.reml_h2(K, X, y), abs=0.02)
    for own in np.split(Z, 5, axis=1):
        rest, start = K - own @ own.T, whole.without(own @ (whole.solution.py @ own), 0.2, 1.0)
        fit = run(
            fit_without(start, blocks_of(rest, np.arange(n), X), probes),
            lambda rows, rest=rest: rows @ rest,
        )
        assert fit.ratio / (1 + fit.ratio) == pytest.approx(textbook.reml_h2(rest, X, y), abs=0.03)
        exact = textbook.projection(np.eye(n) + fit.ratio * rest, X) @ y
        assert np.linalg.norm(fit.solution.py - exact) < 5e-3 * np.linalg.norm(exact)


@pytest.mark.parametrize("ratio", [1e-3, 0.3, 20])
def test_the_curvature_is_twice_the_expected_information_on_the_log_ratio(ratio):
    values = np.random.default_rng(0).gamma(2, 0.5, 50)
    spectrum = Quadrature(values, np.full(50, 1 / 50))
    slopes = np.column_stack([ratio * values / (1 + ratio * values), np.ones(50)])
    twice = slopes.T @ slopes  # for ln γ and ln σ²
    known, unknown = (RemlCurve(spectrum, spectrum, 50, total) for total in (50.0, None))
    assert known.curvature(ratio) == pytest.approx(twice[0, 0])
    assert unknown.curvature(ratio) == pytest.approx(1 / np.linalg.inv(twice)[0, 0])


@pytest.mark.parametrize("seed", range(6))
def test_a_disease_in_a_sparse_kernel_is_fitted_to_the_last_digits(seed):
    rng, labels = np.random.default_rng(seed), np.arange(240) // 4
    K, X = (
        0.5 * np.equal.outer(labels, labels) + 0.5 * np.eye(240),
        textbook.design(rng.normal(50, 9, (240, 2)), 240),
    )
    liability = 2 * np.linalg.cholesky(K) @ rng.standard_normal(240) + 0.05 * X[:, 1]
    y, kernel = (
        1.0 * (liability > np.quantile(liability, 0.75)),
        blocks_of(K, labels, np.linalg.qr(X)[0], True),
    )
    fit = run(
        fit_binary(y, np.zeros(240), kernel, probes_on(np.ones(240, bool))), lambda rows: rows @ K
    )
    tau, eta = textbook.penalised_quasi_likelihood(K, X, y)
    assert tau > 0.2 and fit.ratio == pytest.approx(tau, rel=1e-3)
    np.testing.assert_allclose(fit.solution.py, y - expit(eta), atol=1e-4)
