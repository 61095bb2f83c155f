"""The main effects of a set's variants, for independent residuals of one variance.

The burden and each variant with many carriers have a fixed effect. A fixed effect for a rare one
would leave nothing of it to test, so those have random effects of one variance τ (Lin et al. 2016).
"""

from typing import NamedTuple

import numpy as np

from rlskat.core.arrays import Floats

#: A variant has a fixed effect from so many minor alleles, if the samples are so many times those.
_MANY, _SAMPLES_A_VARIANT = 10, 5
#: The values of τ that are tried, times the largest eigenvalue of the random effects' kernel.
_GRID = np.r_[0.0, np.geomspace(0.02, 1e5, 70)]
#: The deviance by which a larger τ may fit worse than the best, and still be used.
_DOUBT = 1.0


def span(columns: Floats, basis: Floats | None = None) -> Floats:
    """An orthonormal basis of what (n, k) columns add to an orthonormal ``basis``."""
    columns = columns / (np.sqrt(np.vecdot(columns.T, columns.T)) + 1e-300)
    if basis is not None:
        columns = columns - basis @ (basis.T @ columns)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    return columns @ (vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9]))


class MainColumns(NamedTuple):
    """The columns of a set's fixed and of its random main effects."""

    fixed: Floats
    random: Floats

    @classmethod
    def of(cls, columns: Floats, alleles: Floats) -> "MainColumns":
        """Split (n, m) genotypes by each one's number of minor ``alleles``."""
        if columns.shape[1] == 1:
            return cls(columns, columns[:, :0])
        many = alleles >= _MANY
        many &= _SAMPLES_A_VARIANT * many.sum() <= len(columns)
        return cls(np.column_stack([columns.sum(axis=1), columns[:, many]]), columns[:, ~many])

    def weighted(self, weights: Floats) -> "MainColumns":
        return MainColumns(self.fixed * weights[:, None], self.random * weights[:, None])


class MainEffects:
    """The covariance I + τRR' of the random main effects R, with the fixed ones projected out.

    Attributes:
        basis: orthonormal, of the covariates' ``basis`` and the fixed effects.
        fixed: the number of the latter.
    """

    def __init__(self, basis: Floats, columns: MainColumns | None = None) -> None:
        self.basis, self.tau, self.fixed = basis, 0.0, 0
        self._values, self._vectors = np.empty(0), basis[:, :0]
        if columns is None:
            return
        self.basis = np.hstack([basis, span(columns.fixed, basis)])
        self.fixed = self.basis.shape[1] - basis.shape[1]
        if columns.random.size:
            size = float(np.vdot(columns.random, columns.random))
            random = columns.random - self.basis @ (self.basis.T @ columns.random)
            if wide := random.shape[1] > len(random):
                values, vectors = np.linalg.eigh(random @ random.T)
            else:
                values, vectors = np.linalg.eigh(random.T @ random)
            self._values, vectors = values[kept := values > 1e-10 * size], vectors[:, kept]
            self._vectors = vectors if wide else random @ (vectors / np.sqrt(self._values))

    def estimate(self, response: Floats, dof: int | None, product: Floats | None) -> None:
        """Set τ by REML, on a grid. With no ``dof`` the residual variance is 1.

        A true interaction would pass for main effects that differ. So τ is lowered to the most that
        fits about as well as any when the ``product`` of the burden and E is a fixed effect.
        """
        if not len(self._values):
            return
        taus, self.tau = _GRID / self._values[-1], 0.0
        growth = taus[:, None] * self._values
        both = self.whiten(np.column_stack([response, response if product is None else product]))
        along, log_det = self._vectors.T @ both, np.log1p(growth).sum(axis=1)
        gram = both.T @ both - np.einsum("tk,ki,kj->tij", growth / (1 + growth), along, along)

        def deviance(rss: Floats, less: int) -> Floats:
            return log_det + (rss if dof is None else (dof - less) * np.log(rss.clip(1e-300)))

        best = int(np.argmin(deviance(gram[:, 0, 0], 0)))
        if product is not None and gram[-1, 1, 1] > 0 and gram[0, 1, 1] > 1e-9 * product @ product:
            other = deviance(gram[:, 0, 0] - gram[:, 0, 1] ** 2 / gram[:, 1, 1], 1)
            other += np.log(gram[:, 1, 1])
            best = min(best, int(np.flatnonzero(other <= other.min() + _DOUBT)[-1]))
        self.tau = float(taus[best])

    def whiten(self, columns: Floats, power: float = 0.5) -> Floats:
        """The REML projection to this ``power``, times (n,) or (n, m) columns."""
        left = columns - self.basis @ (self.basis.T @ columns)
        if not self.tau:
            return left
        lost = 1 - (1 + self.tau * self._values) ** -power
        return left - self._vectors @ ((self._vectors.T @ left).T * lost).T
