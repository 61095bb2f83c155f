"""The null distribution of a score whose residuals are skewed, tied or have outliers.

A score is a'e, for a genotype column a and residuals e. Here eᵢ is σᵢ times a draw from the trait's
standardised residuals, with σᵢ following the covariates; or a Bernoulli variable at the fitted
risk. `core.robust.variance` has the other half of the robust score test.

The constants below are tuned. The evidence for them, as a set, is the type I error in
`python -m validation robust_levels` and the power in `robust_power`; rerun both after a change.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri_exp

from rlskat.core.arrays import Floats, Ints
from rlskat.core.data.covariates import one_minus_leverage
from rlskat.core.distributions.discrete_tail import Terms, two_sided_log_p

#: A χ² mixture has no tail below 0.1 within so many standard deviations above its mean.
_LARGE = 1.15
#: The relative error in p, by Edgeworth's series, below which the normal tail is kept.
_NEGLIGIBLE = 0.05
#: The z from which Edgeworth's series is not trusted: p is then about 0.002.
_FAR_TAIL = 3.1
#: The least σᵢ, as a share of the mean one, that the regression on the covariates may give.
_LEAST_SD = 0.4
#: For the exact tail, values are rounded to so many bins for each unit of arcsinh(residual/2), of
#: the root of a weight over the largest, and of the log odds of a risk.
_RESIDUAL_BINS, _WEIGHT_BINS, _RISK_BINS = 7, 12, 1.5
#: Weights under this share of the largest are those of non-carriers. They are dropped if together
#: they also hold under this share of the variance.
_FAINT = 0.1


def nominal_z_of(statistics: Floats, eigenvalues: Floats, dof: float, less: float = 0.0) -> Floats:
    """The approximate z of each SKAT statistic's p-value; 0 where that p is sure to exceed 0.1.

    ``eigenvalues`` are the statistic's χ² weights, ``dof`` is n - p, and ``less`` is how far its
    variance falls short of that under normal residuals.
    """
    mean, squares = eigenvalues.sum(), eigenvalues @ eigenvalues
    if statistics.max() <= mean:
        return np.zeros(len(statistics))
    z = (statistics - mean) / np.sqrt(2 * max(squares - mean**2 / dof - less / 2, 1e-6 * squares))
    return np.where(z > _LARGE, np.sqrt(1 + np.sqrt(2) * np.abs(z)), 0.0)


def edgeworth_error(
    z: Floats | float, skewness: Floats | float, kurtosis: Floats | float
) -> Floats:
    """The approximate relative error of the two-sided normal tail at z, by Edgeworth's series."""
    return np.asarray(0.5 * (z**3 * skewness / 6) ** 2 + z**4 * np.abs(kurtosis) / 24)


def shrunken_trend(values: Floats, basis: Floats, doubt: float = 1.0) -> Floats:
    """The centred fit of (..., n) values on an orthonormal basis whose first column is constant.

    It is shrunk by James and Stein's rule, with ``doubt`` times the sum of squares of chance.
    """
    along = values @ basis[:, 1:]
    chance = doubt * along.shape[-1] * values.var(axis=-1)
    trust = np.maximum(1 - chance / np.maximum(np.vecdot(along, along), 1e-300), 0.0)
    return (trust[..., None] * along) @ basis[:, 1:].T


def relative_sd(sizes: Floats, basis: Floats) -> Floats:
    """Each sample's SD over the mean one, from the `shrunken_trend` of absolute residuals."""
    mean = sizes.mean(axis=-1, keepdims=True) + 1e-300
    return np.maximum(1 + shrunken_trend(sizes, basis) / mean, _LEAST_SD)


@dataclass(frozen=True)
class ResidualDistribution:
    """The null distribution of one trait's residuals, as independent variables.

    Attributes:
        residual: (n,), observed; y - risk for a binary trait.
        sd: (n,), each sample's σᵢ.
        risk: (n,) for a binary trait.
    """

    residual: Floats
    sd: Floats
    risk: Floats | None = None

    @classmethod
    def binary(cls, y: Floats, risk: Floats) -> "ResidualDistribution":
        """For a 0/1 trait with these fitted risks."""
        return cls(y - risk, np.sqrt(risk * (1 - risk)), risk)

    @classmethod
    def continuous(cls, residual: Floats, basis: Floats) -> "ResidualDistribution":
        """For a continuous trait, with σᵢ in proportion to `relative_sd`."""
        free = one_minus_leverage(basis)
        shape = relative_sd(np.abs(residual) / np.sqrt(free), basis)
        sd = shape * np.sqrt(np.mean((residual / shape) ** 2 / free))
        return cls(residual, sd)

    @cached_property
    def _standard(self) -> Floats:
        standard = self.residual / self.sd
        return (standard - standard.mean()) / standard.std()

    @cached_property
    def cumulants(self) -> tuple[Floats | float, Floats | float]:
        """The skewness and excess kurtosis of eᵢ/σᵢ: for a binary trait, one for each sample."""
        if self.risk is not None:
            sd = np.maximum(self.sd, 1e-10)
            return (1 - 2 * self.risk) / sd, sd**-2 - 6
        squares = np.square(self._standard)
        return float(squares @ self._standard) / len(squares), float(np.mean(squares**2)) - 3

    @cached_property
    def atoms(self) -> tuple[Floats, Floats, Floats]:
        """The standardised residuals binned: the bins' values, their frequencies, each sample's."""
        bins = np.rint(_RESIDUAL_BINS * np.arcsinh(0.5 * self._standard)).astype(int)
        counts, values, own = _pool(bins, self._standard)
        return values, counts / len(bins), values[own]

    @cached_property
    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """The second, third and fourth cumulant of each residual."""
        (third, fourth), variance = self.cumulants, np.square(self.sd)
        return variance, variance * self.sd * third, variance**2 * fourth

    def scores(self, columns: Floats, nominal_z: Floats, stretch: Floats | float = 1.0) -> Floats:
        """The z whose two-sided normal tail is that of ``stretch``·|a'e| in this distribution.

        There is one for each row a of the (m, n) ``columns``. ``nominal_z`` is the z of its
        uncorrected p-value, and decides whether a series will do.
        """
        squares, (second, third, fourth) = np.square(columns), self._moments
        variance, stretch = squares @ second + 1e-100, np.broadcast_to(stretch, len(columns))
        z = stretch * np.abs(columns @ self.residual) / np.sqrt(variance)
        skewness = (squares * columns) @ third / variance**1.5
        kurtosis = np.square(squares, out=squares) @ fourth / variance**2
        error = edgeworth_error(np.minimum(nominal_z, _FAR_TAIL), skewness, kurtosis)
        for j in np.flatnonzero((z >= 1) & ((nominal_z >= _FAR_TAIL) | (error >= _NEGLIGIBLE))):
            z[j] = self._exact(columns[j], z[j], stretch[j])
        return z

    def _exact(self, column: Floats, z: float, stretch: float) -> float:
        terms, observed = self._terms(column if self.risk is not None else column * self.sd)
        observed *= stretch
        if (rounded := abs(observed) / np.sqrt(terms.variance + 1e-300)) < 1:
            return rounded
        exact = -ndtri_exp(two_sided_log_p(terms, observed) - np.log(2))
        # Undo the rounding, as far as the distribution is smooth enough for that.
        return max(exact + (z - rounded) * min(exact / rounded, 1.0) ** 4, 0.0)

    def factors(self, columns: Floats, nominal_z: Floats, dof: int) -> Floats:
        """The factors that turn the usual squared z, (a'e)²/(a'a s²), into those of `scores`."""
        residual = self.residual
        usual = (
            dof * (columns @ residual) ** 2 / np.vecdot(columns, columns) / (residual @ residual)
        )
        share = self.scores(columns, nominal_z) ** 2 / dof
        # A share of 1 would be a p-value of 0, which a few samples cannot give.
        share = np.where(share < 0.5, share, 1 - 0.5 * np.exp(1 - 2 * share))
        return dof * share / (usual + 1e-300)

    def _terms(self, weights: Floats) -> tuple[Terms, float]:
        """The score Σ wᵢeᵢ as a sum of a few kinds of discrete terms, and its observed value."""
        weights = weights / np.abs(weights).max()
        # Non-carriers only centre the column. Their residuals would split the ties of the carriers.
        faint = np.abs(weights) < _FAINT
        if weights[faint] @ weights[faint] < _FAINT * (weights @ weights):
            weights = np.where(faint, 0.0, weights)
        kind = np.rint(_WEIGHT_BINS * np.sign(weights) * np.sqrt(np.abs(weights))).astype(int)
        if self.risk is None:
            values, chances, own = self.atoms
            counts, weight, which = _pool(kind, weights)
            terms = Terms(np.outer(weight, values), np.tile(chances, (len(weight), 1)), counts)
            return terms, float(weight[which] @ own)
        risk = np.clip(self.risk, 1e-9, 1 - 1e-9)
        kind = 100 * kind + np.rint(_RISK_BINS * np.log(risk / (1 - risk))).astype(int)
        (counts, weight, which), risk = _pool(kind, weights), _pool(kind, risk)[1]
        chances = np.column_stack([1 - risk, risk])
        terms = Terms(weight[:, None] * (np.arange(2) - risk[:, None]), chances, counts)
        return terms, float(weight[which] @ self.residual)


def _pool(labels: Ints, values: Floats) -> tuple[Floats, Floats, Ints]:
    """The size and mean value of each group with one label, and each item's group."""
    labels = labels - labels.min()
    counts = np.bincount(labels)
    used = counts > 0
    means = np.bincount(labels, values)[used] / counts[used]
    return counts[used].astype(float), means, (np.cumsum(used) - 1)[labels]
