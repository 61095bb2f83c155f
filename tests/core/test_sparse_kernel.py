"""The compiled loops, block-diagonal matrices and the sparse REML projection, beside dense ones."""

import numpy as np
import pytest
import textbook
from scipy import linalg

from rlskat.core import compiled
from rlskat.core.numerics.block_diagonal import BlockDiagonal
from rlskat.core.numerics.sparse_columns import Sparse, as_array
from rlskat.core.variance.sparse_kernel import Precision, SparseKernel, WeightedKernel
from rlskat.methods.components.prediction import approximate_errors
from rlskat.methods.matrix_free import relatives


@pytest.mark.parametrize(("m", "n"), [(1, 3), (33, 1021), (70, 1024), (64, 2053)])
@pytest.mark.parametrize("gaps", [0, 0.02, 0.9])
def test_lookups_equal_the_products_of_decoded_calls(m, n, gaps):
    loops, rng = compiled.load(), np.random.default_rng(m)
    counts = rng.binomial(2, rng.choice([0.001, 0.3, 0.6, 0.999], (m, 1)), (m, n))
    mean, missing = counts.mean(axis=1), rng.random((m, n)) < gaps
    codes = rng.integers(4, size=(m, n + -n % 4))  # the last byte is padded with anything
    codes[:, :n] = np.where(missing, 1, np.array([3, 2, 0])[counts])
    packed = (codes.reshape(m, -1, 4) @ 4 ** np.arange(4)).astype(np.uint8)
    G = np.where(missing, 0, counts - mean[:, None])
    vectors = np.zeros((2, n + -n % loops.STRIP, loops.LANES), np.float32)
    vectors[:, :n] = 1 + rng.standard_normal((2, n, loops.LANES))
    np.testing.assert_allclose(loops.scores(packed, mean, vectors), G @ vectors[:, :n], 0, 2e-6 * n)
    effects = np.zeros((2, m + -m % 32, loops.LANES), np.float32)
    effects[:, :m] = rng.standard_normal((2, m, loops.LANES))
    loops.combine(packed, mean, effects.copy(), vectors)
    np.testing.assert_allclose(vectors[:, :n], G.T @ effects[:, :m], 0, 2e-5)


def test_close_pairs_are_found_with_and_without_the_compiled_loop(monkeypatch):
    rng = np.random.default_rng(1)
    rows = rng.standard_normal((relatives.WORDS, 64, 1100), np.float32)
    for j, r in enumerate([1, 0.5, 0.25] * 20):
        rows[..., 1099 - j] = r * rows[..., j] + (1 - r**2) ** 0.5 * rows[..., 1099 - j]
    bits = relatives.strings(rows, np.empty((0, 1100), np.float32))
    pairs = relatives.close_pairs(bits, threads=2)
    assert {(1099 - j, j) for j in range(60)} == set(map(tuple, pairs[:60].tolist()))
    assert set(pairs[:20, 1] % 3) == {0} and len(pairs) < 60 + 0.05 * 1100
    monkeypatch.setattr(compiled, "load", lambda *_: None)
    np.testing.assert_array_equal(relatives.close_pairs(bits), pairs)


def test_a_chain_of_relatives_is_cut_into_families_of_bounded_size():
    sizes = np.bincount(
        relatives.families(1000, np.column_stack([np.arange(999), np.arange(1, 1000)]))
    )
    assert sizes[sizes > 0].tolist() == [200] * 5


def test_an_axis_of_ancestry_lies_on_all_chromosomes():
    chromosomes, rng = np.arange(4000) // 200, np.random.default_rng(0)
    reach = np.array([chromosomes == 0, chromosomes < 9, chromosomes < 5, *[chromosomes >= 0] * 5])
    values = np.array([90, 50, 6, 5, 3, 2.9, 2.8, 2.7])
    kept = relatives.standing_out(values, 1.0, reach * rng.standard_normal((8, 4000)), chromosomes)
    assert kept.tolist() == [1, 3]


def sparse_kernel(rng, n=60):
    """A kernel, the same as a matrix, and its covariates."""
    layout, rows = (
        BlockDiagonal(labels := rng.integers(25, size=n)),
        rng.standard_normal((n, 9)) / 3,
    )
    X, axes, root = (
        textbook.design(rng.random((n, 2)), n),
        rng.standard_normal((n, 3)),
        rng.random((3, 3)),
    )
    axes[:, 0] = X[:, 1]  # as when principal components are covariates
    K = rows @ rows.T * np.equal.outer(labels, labels) + axes @ root @ root.T @ axes.T
    columns = np.hstack([np.linalg.qr(X)[0], axes])
    return SparseKernel(layout, layout.products(rows[layout.order]), columns, root), K, X


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("a", [0, 0.7, 40])
def test_the_projection_is_the_textbooks(weighted, a):
    (kernel, K, X), weights = (
        sparse_kernel(rng := np.random.default_rng(2)),
        rng.random(60) ** weighted,
    )
    ours = Precision(WeightedKernel(kernel, weights if weighted else None), a)
    P = textbook.projection(np.diag(1 / weights) + a * K, X)
    rows, snps = np.nonzero(rng.random((60, 4)) < 0.1)
    rare = Sparse(rows, snps, rng.random(len(rows)), np.ones((60, 1)), rng.random((1, 4)))
    G = as_array(rare)
    np.testing.assert_allclose(ours.times(G), P @ G, atol=1e-10)
    assert ours.trace == pytest.approx(np.sum(P.diagonal() / weights))
    for columns in (G, rare):
        np.testing.assert_allclose(ours.covariance(columns)[0], G.T @ P @ G, atol=1e-10)
    other = textbook.projection(np.diag(1 / weights) + (1 + a) * K, X)
    better = ours.corrected(G[:, :2], other @ G[:, :2])
    np.testing.assert_allclose(better.covariance(rare)[0][:2], G[:, :2].T @ other @ G, atol=1e-10)
    if not weighted:
        whitened, py = ours.whiten(G), P @ rng.random(60)
        np.testing.assert_allclose(whitened.T @ whitened, G.T @ P @ G, atol=1e-9)
        np.testing.assert_allclose(ours.whitened_residuals(py) @ whitened, py @ G, atol=1e-8)


def test_prediction_errors_are_exact_for_a_sparse_kernel():
    (whole, K, X), observed = sparse_kernel(np.random.default_rng(3)), np.arange(60) % 4 > 0
    layout, places = whole.layout.on(observed)
    columns = np.hstack([linalg.orth(X[observed]), whole.columns[observed, 3:]])
    fitted = SparseKernel(layout, whole.entries[places], columns, whole.root)
    whole = whole._replace(columns=whole.columns[:, 3:])
    P = textbook.projection(np.eye(45) + 0.8 * K[np.ix_(observed, observed)], X[observed])
    pev = np.diagonal(0.8 * K - 0.64 * K[:, observed] @ P @ K[observed])
    found = approximate_errors(whole, fitted, observed, 0.8, 0.8)
    np.testing.assert_allclose(found, [pev, 1 - pev / (0.8 * K.diagonal())], 1e-8, 1e-12)
