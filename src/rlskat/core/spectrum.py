"""The eigendecomposition of a kernel after the covariates are projected out.

S is the projection off the p covariates. The tests use a kernel K only through SKS.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, eigh

from rlskat.core.arrays import EPS, Bools, Floats
from rlskat.core.data.covariates import covariate_basis, project_out
from rlskat.memory import LARGEST_IN_PLACE, require_decomposition

#: Eigenvalues that differ by less than this, relative to the largest, count as all equal.
_FLAT = 1e-9


def rank_cutoff(size: int, largest: Floats | float | np.floating) -> Floats:
    """The threshold below which an eigenvalue of a size × size matrix is rounding error."""
    return 4 * max(size, 64) * EPS * np.asarray(largest)


def reduce_rank(snps: Floats) -> Floats:
    """A matrix of at most n columns with the same kernel GG' as the (n, m) genotypes G."""
    return np.asarray(np.linalg.qr(snps.T, "r")).T if snps.shape[1] > len(snps) else snps


def is_flat(eigenvalues: Floats, dof: int) -> bool:
    """Whether the non-zero eigenvalues are equal and fill all ``dof`` dimensions, as for K = I."""
    return len(eigenvalues) >= dof and bool(
        np.ptp(eigenvalues) <= _FLAT * np.abs(eigenvalues).max()
    )


def projected(kernel: Floats, basis: Floats, shift: float = 0.0) -> tuple[Floats, Floats]:
    """SKS - shift·QQ' in the lower triangle, and Q'KQ, where S projects off the (n, p) basis Q.

    It is one update of rank 2p, which overwrites the symmetric (n, n) ``kernel``.
    """
    kernel = kernel if kernel.flags.f_contiguous else np.asfortranarray(kernel.T)
    product = kernel @ basis
    inner = basis.T @ product
    half = product - 0.5 * basis @ (inner - shift * np.eye(len(inner)))
    return blas.dsyr2k(-1.0, half, basis, beta=1.0, c=kernel, lower=1, overwrite_c=1), inner


@dataclass(frozen=True)
class Spectrum:
    """The eigendecomposition SKS = U diag(φ) U' of a kernel K on n samples.

    S is the projection off p covariates.

    Attributes:
        eigenvalues: (k,), the non-zero φ, in ascending order.
        vectors: (n, k), the eigenvectors U.
        covariates: (n, c), as given, without the intercept.
        basis: (n, p), an orthonormal basis of the covariates and the intercept.
    """

    eigenvalues: Floats
    vectors: Floats
    covariates: Floats
    basis: Floats

    @classmethod
    def of_kernel(cls, kernel: Floats, covariates: Floats, size: float = 0.0) -> "Spectrum":
        """Decompose a symmetric (n, n) matrix, which is overwritten.

        If it is part of a larger matrix, ``size`` is that one's norm, which sets the rank cutoff.
        """
        basis, _ = covariate_basis(covariates)
        p = basis.shape[1]
        # The shift puts the covariate directions below every other eigenvalue, which separates
        # them from the zero eigenvalues inside col(S).
        kernel, inner = projected(kernel, basis, shift=2 * float(np.linalg.norm(kernel)))
        if len(kernel) <= LARGEST_IN_PLACE:
            values, vectors = eigh(kernel, overwrite_a=True, check_finite=False, driver="evd")
        else:
            values, vectors = np.linalg.eigh(kernel)
        values, vectors = values[p:], vectors[:, p:]
        largest = max(np.abs(values).max(initial=size), np.abs(inner).max())
        kept = np.abs(values) > rank_cutoff(len(basis), largest)
        return cls(values[kept], _columns(vectors, kept), covariates, basis)

    @classmethod
    def of_factor(cls, factor: Floats, covariates: Floats, size: float = 0.0) -> "Spectrum":
        """Decompose K = FF' from the (n, m) factor F, which is overwritten; O(nm²) if m < n."""
        n, m = factor.shape
        if m >= n:
            return cls.of_kernel(factor @ factor.T, covariates, size)
        basis, _ = covariate_basis(covariates)
        removed = np.square(basis.T @ factor).sum(axis=1).max()
        project_out(factor.T, basis)
        values, right = np.linalg.eigh(factor.T @ factor)
        kept = values > rank_cutoff(m, max(values.max(initial=size), removed))
        vectors = ((right[:, kept] / np.sqrt(values[kept])).T @ factor.T).T
        return cls(values[kept], vectors, covariates, basis)

    @classmethod
    def of_nothing(cls, covariates: Floats) -> "Spectrum":
        """The spectrum of K = 0, which holds only the covariates."""
        basis, _ = covariate_basis(covariates)
        return cls(np.empty(0), np.empty((len(covariates), 0)), covariates, basis)

    def restrict(self, observed: Bools) -> "Spectrum":
        """Decompose the kernel again on the ``observed`` samples only.

        SKS stands in for K: they differ only along covariates, which are projected out again.
        """
        if self.k >= observed.sum():
            require_decomposition(int(observed.sum()))
        size = float(np.abs(self.eigenvalues).max(initial=0.0))
        factor = self.vectors[observed] * np.sqrt(np.abs(self.eigenvalues))
        negative = int(np.sum(self.eigenvalues < 0))
        if not negative:
            return self.of_factor(factor, self.covariates[observed], size)
        down, up = factor[:, :negative], factor[:, negative:]
        return self.of_kernel(up @ up.T - down @ down.T, self.covariates[observed], size)

    def without(self, columns: Floats) -> "Spectrum":
        """The spectrum of K - ZZ', for (n, e) columns Z that are part of K's sum; O(nk²)."""
        along = self.vectors.T @ columns
        values, rotation = np.linalg.eigh(np.diag(self.eigenvalues) - along @ along.T)
        kept = values > 100 * rank_cutoff(self.k, self.eigenvalues.max(initial=0.0))
        return replace(self, eigenvalues=values[kept], vectors=self.vectors @ rotation[:, kept])

    @property
    def n(self) -> int:
        return len(self.basis)

    @property
    def residual_dof(self) -> int:
        """The residual degrees of freedom, n - p."""
        return self.n - self.basis.shape[1]

    @property
    def k(self) -> int:
        """The number of non-zero eigenvalues."""
        return len(self.eigenvalues)

    @property
    def q(self) -> int:
        """The number of zero eigenvalues of SKS in the residual space col(S).

        col(SKS) lies inside col(S), so for rank k this is always n - p - k.
        """
        return self.residual_dof - self.k

    @cached_property
    def values(self) -> Floats:
        """The eigenvalues in the residual space: the non-zero ones, then one 0 if any are zero."""
        return np.r_[self.eigenvalues, 0.0] if self.q else self.eigenvalues

    @cached_property
    def dof(self) -> Floats:
        """The multiplicity of each of `values`."""
        return np.r_[np.ones(self.k), self.q] if self.q else np.ones(self.k)

    @cached_property
    def informative(self) -> bool:
        """Whether the kernel can be tested.

        False if the statistic y'SKSy / y'Sy is constant, as for K = I or a K that covariates
        explain.
        """
        return self.k > 0 and not is_flat(self.eigenvalues, self.residual_dof)

    def squares(self, residuals: Floats, rss: Floats) -> Floats:
        """Split each of B residual sums of squares among the eigenspaces: (B, len(values))."""
        squares = np.empty((len(residuals), len(self.values)))
        along = np.matmul(residuals, self.vectors, out=squares[:, : self.k])
        np.square(along, out=along)
        if self.q:
            squares[:, -1] = np.maximum(rss - along.sum(axis=1), 0.0)
        return squares

    def whiten(self, rows: Floats, variances: Floats, along: Floats | None = None) -> Floats:
        """Multiply each of (B, n) residual rows by V^(-½), for a covariance V.

        V has the kernel's eigenvectors, with one of ``variances`` for each of `values`. The
        symmetric root keeps each whitened value closest to its own sample's. ``along`` is rows @
        `vectors`, if already computed.
        """
        root = variances**-0.5
        off = root[-1] if self.q else 0.0
        if not self.k:
            return off * rows
        along = rows @ self.vectors if along is None else along
        return (along * (root[: self.k] - off)) @ self.vectors.T + off * rows

    def sketch(self) -> Floats:
        """A random projection of the kernel, (32, n), for comparing it with other kernels.

        Fixed random signs multiply SKS - mS, where m is the mean eigenvalue. The inner product of
        two sketches estimates what the kernels share beyond the residual covariance S.
        """
        signs = project_out(np.random.default_rng(0).choice([-1.0, 1.0], (32, self.n)), self.basis)
        whole = (signs @ self.vectors * self.eigenvalues) @ self.vectors.T
        return whole - signs * (self.eigenvalues.sum() / max(self.residual_dof, 1))

    def diagnostics(self) -> dict[str, float]:
        return diagnostics(self.values, self.dof, self.informative)


def diagnostics(values: Floats, dof: Floats, informative: bool) -> dict[str, float]:
    """Measures of how far SKAT's χ² mixture is from the exact null distribution.

    These are the eigenvalues' coefficient of variation, the correlation of the statistic's
    numerator and denominator, and the factor by which SKAT overstates the variance (Schweiger et
    al. 2017, Propositions 3 and 4).
    """
    if not values.any():
        return dict.fromkeys(("cv", "correlation", "variance_ratio"), np.nan)
    mean = np.average(values, weights=dof)
    variance = np.average((values - mean) ** 2, weights=dof) * informative
    square = variance + mean**2
    with np.errstate(divide="ignore"):
        return {
            "cv": float(np.sqrt(variance) / mean),
            "correlation": float(mean / np.sqrt(square)),
            "variance_ratio": float((1 + 2 / dof.sum()) * square / variance),
        }


def _columns(matrix: Floats, kept: Bools) -> Floats:
    """``matrix[:, kept]``, without a copy when the columns are the last ones."""
    first = len(kept) - int(kept.sum())
    return matrix[:, first:] if kept[first:].all() else np.asfortranarray(matrix[:, kept])
