"""The covariate that an interaction is with, and the further covariates that its test needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlskat.core.arrays import Bools, Floats, Ints

#: A continuous environment is cut into at most so many strata, of at least so many samples.
_STRATA, _A_STRATUM = 8, 150
#: The covariates' products with the environment are used if there are so many samples for each.
SAMPLES_A_PRODUCT = 10


@dataclass(frozen=True)
class Environment:
    """A value for each sample: a number, or the index of its group among the ``levels``."""

    values: Floats
    levels: tuple[str, ...] = ()

    def on(self, observed: Bools) -> "Environment":
        return replace(self, values=self.values[observed])

    @cached_property
    def centred(self) -> Floats:
        """The centred value, or each level's centred indicator, as rows."""
        rows = self.values[None]
        rows = 1.0 * (rows == np.arange(len(self.levels))[:, None]) if self.levels else rows
        return rows - rows.mean(axis=1, keepdims=True)

    @property
    def contrasts(self) -> Floats:
        """The rows of `centred` that are linearly independent."""
        return self.centred[bool(self.levels) :]

    @property
    def readings(self) -> Floats:
        """The rows that turn the effects of G and of G∘`contrasts` into the effect in each group.

        A continuous environment has one, for the effect at its mean.
        """
        if not self.levels:
            return np.array([[1.0, 0.0]])
        shares = np.bincount(self.strata, minlength=len(self.levels)) / len(self.values)
        return np.column_stack([np.ones(len(shares)), (np.eye(len(shares)) - shares)[:, 1:]])

    @cached_property
    def strata(self) -> Ints:
        """Each sample's group, or for a continuous environment its range of quantiles."""
        if self.levels:
            return self.values.astype(int)
        count = int(np.clip(len(self.values) // _A_STRATUM, 1, _STRATA))
        limits = np.quantile(self.values, np.arange(1, count) / count)
        return np.unique(np.searchsorted(limits, self.values), return_inverse=True)[1]

    @cached_property
    def sides(self) -> Floats:
        """The indicators of the groups, or of values above and below the mean, as rows."""
        sides = self.strata if self.levels else self.centred[0] > 0
        return 1.0 * (sides == np.arange(len(self.levels) or 2)[:, None])

    def further_covariates(self, basis: Floats) -> Floats:
        """The columns to add to the covariates with this (n, p) ``basis``.

        A covariate that goes with the genotypes, as ancestry does, passes its own interaction for
        theirs (Keller 2014). So does a curve in the environment, for which there is a cubic spline.
        """
        n, found = len(basis), [np.empty((0, len(basis)))]
        if not self.levels:
            x = self.centred[0] / (self.centred[0].std() or 1.0)
            knots = np.quantile(x, [0.2, 0.5, 0.8][: 3 * (n >= 300)])
            curves = [x**2, x**3, *(np.maximum(x - knot, 0) ** 3 for knot in knots)]
            found.append(np.array(curves[: n // SAMPLES_A_PRODUCT or 1]))
        if fits_products(n, basis.shape[1], len(self.contrasts)):
            found += [basis.T[1:] * row for row in self.contrasts]
        return np.vstack(found).T


def fits_products(n: int, covariates: int, contrasts: int) -> bool:
    """Whether n samples can bear the products of the covariates, with the intercept, and E."""
    return (covariates - 1 - contrasts) * contrasts * SAMPLES_A_PRODUCT <= n
