"""The score statistics of a SNP set and their covariance, in the notation of `model.null`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlskat.core.arrays import Floats, Ints


@dataclass(frozen=True)
class ScoreStats:
    """The scores of m SNPs for the B traits of one null model, and their covariance Φ.

    Attributes:
        u: (B, m), the scores.
        variance: (m,), the diagonal of Φ.
        burden_variance: 1'Φ1, the variance of the summed score.
        eigenvalues: (k,), the non-zero eigenvalues of Φ, ascending.
        burden: (k,), Φ^½ 1 in the basis of Φ's eigenvectors; None unless it was asked for.
        floor: a variance below this is rounding error.
        u_ranked: (B, m), the scores of the rank-transformed traits, if they share Φ.
        covariance: a function that gives Φ itself, and F if Φ + FF' is sparse for rare variants.
    """

    u: Floats
    variance: Floats
    burden_variance: float
    eigenvalues: Floats
    burden: Floats | None
    floor: float
    u_ranked: Floats | None = None
    covariance: Callable[[], tuple[Floats, Floats | None]] | None = None

    @classmethod
    def of_covariance(
        cls,
        u: Floats,
        covariance: Floats,
        floor: float,
        with_burden: bool,
        factor: Floats | None = None,
    ) -> "ScoreStats":
        """Build the statistics from the scores, their (m, m) covariance matrix, and any F."""
        values, vectors = _nonzero_eigen(covariance, floor, with_burden)
        burden = None if vectors is None else vectors.sum(axis=0) * np.sqrt(values)
        variance, total = covariance.diagonal().copy(), float(covariance.sum())
        return cls(u, variance, total, values, burden, floor, None, lambda: (covariance, factor))

    @classmethod
    def of_root(cls, u: Floats, root: Floats, floor: float, with_burden: bool) -> "ScoreStats":
        """Build the statistics from the scores and a matrix R such that R'R is their covariance.

        The eigendecomposition is done on R's shorter side.
        """
        if root.shape[1] <= len(root):
            return cls.of_covariance(u, root.T @ root, floor, with_burden)
        values, vectors = _nonzero_eigen(root @ root.T, floor, with_burden)
        summed, variance = root.sum(axis=1), np.square(root).sum(axis=0)
        burden = None if vectors is None else summed @ vectors
        total = float(summed @ summed)
        return cls(u, variance, total, values, burden, floor, None, lambda: (root.T @ root, None))

    def with_scores(self, u: Floats, u_ranked: Floats | None = None) -> "ScoreStats":
        """The statistics of other traits with the same covariance Φ."""
        shared = self.variance, self.burden_variance, self.eigenvalues, self.burden, self.floor
        return ScoreStats(u, *shared, u_ranked, self.covariance)

    def slim(self) -> "ScoreStats":
        """The same without the matrix Φ, which is too large to keep for a batch of sets."""
        return replace(self, covariance=None)

    @property
    def mixable(self) -> bool:
        """Whether SKAT and the burden test differ, so that SKAT-O can combine them.

        False if the scores' covariance has rank 1, or the burden has no variance.
        """
        return len(self.eigenvalues) > 1 and self.burden_variance > self.floor

    @property
    def overlap(self) -> float:
        """The null correlation of the SKAT statistic with the burden statistic."""
        assert self.burden is not None
        if self.burden_variance <= self.floor:
            return 1.0
        weights = np.square(self.burden)
        return float(weights @ self.eigenvalues / weights.sum() / np.linalg.norm(self.eigenvalues))

    @cached_property
    def tridiagonal(self) -> tuple[Floats, Floats]:
        """The diagonal and subdiagonal of Φ in a basis whose first vector lies along `burden`.

        There SKAT-O's kernels differ in their first entry alone, so this serves every ρ.
        """
        from scipy.linalg.lapack import dsytrd

        assert self.burden is not None
        bordered = np.diag(np.r_[0.0, self.eigenvalues]).T
        bordered[1:, 0] = self.burden
        _, diagonal, below, _, _ = dsytrd(bordered, 1, 16 * len(bordered), overwrite_a=True)
        return diagonal[1:], below[1:]

    def rho_eigenvalues(self, rho: Floats) -> Floats:
        """The χ² weights of SKAT-O's statistic (1 - ρ)·SKAT + ρ·burden, (len(rho), k)."""
        assert self.burden is not None
        (diagonal, below), found = self.tridiagonal, np.tile(self.eigenvalues, (len(rho), 1))
        for j in np.flatnonzero(rho):
            own = (1 - rho[j]) * diagonal
            own[0] += rho[j] * (self.burden @ self.burden)
            found[j] = _tridiagonal_eigenvalues(own, (1 - rho[j]) * below)
        return found

    def given_burden(self) -> Floats:
        """The χ² weights, (k - 1,), of the part of SKAT's statistic that the burden leaves."""
        diagonal, below = self.tridiagonal
        return _tridiagonal_eigenvalues(diagonal[1:], below[1:])

    def top_snp(self) -> tuple[Ints, Floats]:
        """For each trait, the SNP with the largest single score statistic, and that statistic.

        Among SNPs in complete LD the first is chosen.
        """
        statistics = np.square(self.u) / np.where(self.variance > self.floor, self.variance, np.inf)
        largest = statistics.max(axis=-1)
        return (statistics >= (1 - 1e-9) * largest[..., None]).argmax(axis=-1), largest


def _nonzero_eigen(
    square: Floats, floor: float, with_vectors: bool
) -> tuple[Floats, Floats | None]:
    if not with_vectors:
        return (values := np.linalg.eigvalsh(square))[values > floor], None
    values, vectors = np.linalg.eigh(square)
    return values[values > floor], vectors[:, values > floor]


def _tridiagonal_eigenvalues(diagonal: Floats, below: Floats) -> Floats:
    from scipy.linalg.lapack import dsterf

    values, failed = dsterf(diagonal, below) if len(below) else (diagonal, 0)
    return np.nan * values if failed else np.maximum(values, 0.0)
