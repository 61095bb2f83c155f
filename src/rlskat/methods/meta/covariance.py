"""The correlations of a set's scores, as a sparse matrix less a product of low rank: R = S - FF'.

Two rare variants correlate only through shared carriers, which S holds, and through the covariates,
which F holds. What F leaves unexplained goes into S, so any covariance can be stored.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rlskat.core.arrays import Bools, Floats, Ints

#: Entries of S are multiples of this, so that most are 0 and the others compress well.
PRECISION = 2.0**-27


@lru_cache(64)
def _below_diagonal(m: int) -> Bools:
    return np.tri(m, k=-1, dtype=bool)


class Correlations(NamedTuple):
    """The correlations of m variants' scores.

    Attributes:
        rows, partners, values: S below its diagonal, row by row.
        factor: (m, k), F in single precision.
    """

    rows: Ints
    partners: Ints
    values: Floats
    factor: Floats

    @classmethod
    def of(cls, covariance: Floats, factor: Floats | None, variance: Floats) -> "Correlations":
        """Those of a ``covariance`` that is a sparse matrix less ``factor`` @ ``factor``.T.

        ``variance`` is its diagonal, with 0 for a variant that has none.
        """
        m = len(variance)
        inverse = (variance > 0) / np.sqrt(variance + (variance == 0))
        sparse = covariance * inverse[:, None]
        sparse *= inverse
        single = np.empty((m, 0), np.float32)
        if factor is not None and m > 2 * factor.shape[1]:
            single = (factor * inverse[:, None]).astype(np.float32)
            sparse += (stored := single.astype(float)) @ stored.T
        below = _below_diagonal(m) if m <= 500 else np.tri(m, k=-1, dtype=bool)
        cells = np.flatnonzero((np.abs(sparse) > PRECISION / 2) & below)
        values = np.rint(sparse.take(cells) / PRECISION) * PRECISION
        return cls(cells // m, cells % m, values, single)

    def covariance(self, sd: Floats) -> Floats:
        """The (m, m) covariance of scores with these standard deviations."""
        factor = self.factor * sd[:, None]
        matrix = -factor @ factor.T
        own = matrix[self.rows, self.partners] + self.values * sd[self.rows] * sd[self.partners]
        matrix[self.rows, self.partners] = matrix[self.partners, self.rows] = own
        matrix.flat[:: len(sd) + 1] = sd * sd
        return matrix
