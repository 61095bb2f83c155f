"""A set reduced to what its tests need: the score of each SNP, and their covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rlskat.core.arrays import Floats
from rlskat.core.spectrum import rank_cutoff
from rlskat.methods.sets.null import Null


@dataclass(frozen=True)
class Scores:
    """One set against the B phenotypes of one null model.

    Attributes:
        u: (B, m), G'(residual)/s. Under the null its covariance is Φ = G'SG, or G'PG.
        variance: (m,), the diagonal of Φ.
        burden_variance: 1'Φ1.
        eigenvalues: (k,), the non-zero ones of Φ.
        burden: (k,), the summed column SG1 on the eigenvectors, if it was asked for.
        floor: a variance below this is rounding error.
    """

    u: Floats
    variance: Floats
    burden_variance: float
    eigenvalues: Floats
    burden: Floats | None
    floor: float

    def rho_eigenvalues(self, rho: Floats) -> Floats:
        """(len(rho), k): those of the kernels (1 - ρ)GG' + ρG11'G'."""
        assert self.burden is not None
        rho = rho[:, None, None]
        kernels = (1 - rho) * np.diag(self.eigenvalues) + rho * np.outer(self.burden, self.burden)
        return np.maximum(np.linalg.eigvalsh(kernels), 0.0)


class SetMatrix:
    """The (n, m) centred, weighted genotypes of a set. Cost is O(nm²), or O(n²m) if m > n."""

    def __init__(self, columns: Floats) -> None:
        self.columns = columns

    @cached_property
    def _gram(self) -> Floats:
        return self.columns.T @ self.columns

    def scores(self, null: Null, with_burden: bool) -> Scores:
        G = self.columns
        n, m = G.shape
        gaps = n - len(G[null.observed, :0])
        if null.weights is None and m <= n and gaps < 0.25 * n:
            # The Gram matrix of all samples serves every pattern, less its missing rows.
            lost, explained = G[~null.observed], null.basis.T @ G
            size = np.trace(self._gram)
            square = self._gram - lost.T @ lost - explained.T @ explained
        else:
            left = G * (null.observed if null.weights is None else null.weights)[:, None]
            size = np.vdot(left, left)
            left -= null.basis @ (null.basis.T @ left)
            square = left.T @ left if m <= n else left @ left.T
        floor = float(rank_cutoff(min(n, m), size))
        if m <= n:
            variance, total = np.diagonal(square).copy(), square.sum()
        else:
            summed = left.sum(axis=1)
            variance, total = np.square(left).sum(axis=0), summed @ summed
        values, vectors = (
            np.linalg.eigh(square) if with_burden else (np.linalg.eigvalsh(square), None)
        )
        kept = values > floor
        burden = None
        if vectors is not None:
            vectors = vectors[:, kept]
            burden = vectors.sum(axis=0) * np.sqrt(values[kept]) if m <= n else summed @ vectors
        return Scores(null.residuals @ G, variance, float(total), values[kept], burden, floor)
