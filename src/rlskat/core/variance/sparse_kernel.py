"""A kernel of close relatives and a few axes of ancestry, and the inverse of its covariance.

The kernel is Σ = B + ERR'E', with B block diagonal, (n, r) axes E and an (r, r) matrix R. With
weights W and a number a, the covariance is V = W⁻¹ + aΣ. Its REML projection, for covariates X, is

    P = M - MC(C'MC + D)⁻¹C'M,    M = (W⁻¹ + aB)⁻¹,  C = [X, √a·ER],  D = diag(0, I).

M has B's blocks, so every product with P costs O(n).
"""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rlskat.core.arrays import Floats, row_major
from rlskat.core.numerics.block_diagonal import BlockDiagonal
from rlskat.core.numerics.sparse_columns import Columns, Sparse


class SparseKernel(NamedTuple):
    """The kernel Σ, with the covariates of its samples.

    Attributes:
        entries, root: those of B, and R.
        columns: (n, p + r), an orthonormal basis of X, and then E.
        exact: whether Σ is the model's kernel itself, and does not just stand in for it.
    """

    layout: BlockDiagonal
    entries: Floats
    columns: Floats
    root: Floats
    exact: bool = False

    @property
    def basis(self) -> Floats:
        return self.columns[:, : self.columns.shape[1] - len(self.root)]

    @property
    def dof(self) -> int:
        return len(self.basis) - self.basis.shape[1]

    @property
    def diagonal(self) -> Floats:
        factor = self.columns[:, self.basis.shape[1] :] @ self.root
        return self.entries[self.layout.diagonal] + np.vecdot(factor, factor)


class WeightedKernel:
    """The eigendecomposition of W^½BW^½, which serves every a. Without ``weights``, W = I."""

    def __init__(self, kernel: SparseKernel, weights: Floats | None = None) -> None:
        self.kernel, layout = kernel, kernel.layout
        self.weights: Floats | float = 1.0 if weights is None else weights
        rows, columns = layout.cells
        self._scale = 1.0 if weights is None else np.sqrt(weights[rows] * weights[columns])
        values, self._vectors = layout.eigh(kernel.entries * self._scale)
        self.values = values if kernel.exact else values.clip(0)

    def power(self, a: float, exponent: float) -> Floats:
        """The entries of M, for an ``exponent`` of 1. Other powers of M need W = I."""
        values = (1 + a * self.values) ** -exponent
        return self.kernel.layout.with_values(values, self._vectors) * self._scale


class Precision:
    """The REML projection P of the covariance W⁻¹ + aΣ.

    Attributes:
        entries: those of M.
        trace: that of W⁻¹P.
    """

    def __init__(self, weighted: WeightedKernel, a: float) -> None:
        self.weighted, self.kernel, self.a = weighted, weighted.kernel, a
        kernel, p = self.kernel, self.kernel.basis.shape[1]
        self.entries = weighted.power(a, 1.0)
        self._matrix = kernel.layout.matrix(self.entries)
        turn = np.eye(kernel.columns.shape[1])
        turn[p:, p:] = np.sqrt(a) * kernel.root
        product = self._matrix @ kernel.columns
        core = turn.T @ (kernel.columns.T @ product) @ turn + np.diag(
            1.0 * (np.arange(len(turn)) >= p)
        )
        # A covariate that separates cases from controls has a weight of 0.
        values, vectors = np.linalg.eigh(core)
        kept = values > 1e-13 * core[0, 0]
        self._half = turn @ vectors[:, kept] / np.sqrt(values[kept])
        own = (product.T / weighted.weights) @ product
        self.trace = float(np.sum(self.entries[kernel.layout.diagonal] / weighted.weights))
        self.trace -= float(np.vdot(own @ self._half, self._half))
        self._corrections = list[tuple[float, Floats]]()

    @cached_property
    def low_rank(self) -> Floats:
        """The (n, k) matrix T in P = M - TT'."""
        return self._matrix @ (self.kernel.columns @ self._half)

    def times(self, columns: Floats) -> Floats:
        """P times an (n,) or (n, m) array."""
        fixed, first = self.kernel.columns, self._matrix @ columns
        found = first - self._matrix @ (fixed @ (self._half @ (self._half.T @ (fixed.T @ first))))
        for sign, factor in self._corrections:
            found += factor @ (sign * factor.T @ columns)
        return found

    def covariance(self, columns: Columns) -> tuple[Floats, float, Floats]:
        """G'PG for (n, m) genotypes G, the size of the sums that it is a difference of, and G'T.

        The low-rank part of `Sparse` ones must be constant, so that P removes it.
        """
        own = _by_snp(columns) if isinstance(columns, Sparse) else columns.T
        square = own @ self._matrix @ own.T
        square = square.toarray() if isinstance(columns, Sparse) else square
        size, explained = float(square.trace()), own @ self.low_rank
        square -= explained @ explained.T
        for sign, factor in self._corrections:
            along = own @ factor
            square += sign * along @ along.T
        return square, size, explained

    def corrected(self, columns: Floats, products: Floats) -> "Precision":
        """A copy whose `times` and `covariance` give these ``products`` for the (n, k) ``columns``.

        This is the BFGS update, which keeps P positive semi-definite.
        """
        other = copy(self)
        other._corrections = [*self._corrections]
        for sign, found in ((-1.0, self.times(columns)), (1.0, products)):
            values, vectors = np.linalg.eigh(0.5 * (columns.T @ found + found.T @ columns))
            kept = values > 1e-6 * values[-1]
            other._corrections.append((sign, found @ (vectors[:, kept] / np.sqrt(values[kept]))))
        return other

    @cached_property
    def _root(self) -> tuple[csr_array, Floats, Floats]:
        """H = M^½, orthonormal L and s, such that P^½ = (I - L diag(1 - s) L')H."""
        matrix = self.kernel.layout.matrix(self.weighted.power(self.a, 0.5))
        factor = matrix @ (self.kernel.columns @ self._half)
        shares, vectors = np.linalg.eigh(factor.T @ factor)
        shares, vectors = shares[kept := shares > 1e-12], vectors[:, kept]
        left = np.sqrt(np.where(shares < 1 - 1e-10, 1 - shares, 0.0))
        return matrix, ((vectors / np.sqrt(shares)).T @ factor.T).T, left

    def whiten(self, columns: Floats) -> Floats:
        """P^½ times (n, m) columns, where W = I. A row still belongs mostly to its sample."""
        matrix, vectors, left = self._root
        rows = row_major((matrix @ row_major(columns)).T)
        rows -= (rows @ vectors * (1 - left)) @ vectors.T
        return rows.T

    def whiten_carriers(self, columns: Sparse) -> Sparse:
        """M^½ times the sparse part of the columns, which reaches the carriers' relatives."""
        found = (_by_snp(columns) @ self._root[0]).T.tocsr().tocoo()
        return replace(
            columns, rows=found.row.astype(int), snps=found.col.astype(int), values=found.data
        )

    def whitened_residuals(self, py: Floats) -> Floats:
        """The (n,) vector e whose products with whitened columns are their scores G'Py."""
        _, vectors, left = self._root
        found = self.kernel.layout.matrix(self.weighted.power(self.a, -0.5)) @ py
        return found + vectors @ (found @ vectors * ((left > 0) / np.maximum(left, 1e-9) - 1))


def _by_snp(columns: Sparse) -> csr_array:
    return csr_array((columns.values, (columns.snps, columns.rows)), columns.shape[::-1])
