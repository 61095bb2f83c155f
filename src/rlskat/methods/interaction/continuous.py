"""The null model of an interaction for a continuous trait, in its null model's whitened samples.

For p_robust the order matters. Effects that are equal in the trait's unit become unequal once the
residuals are scaled or ranked. So the main effects are fitted first. The residuals then become
normal scores within each stratum of the environment, and each column is weighted by how much a
shift of one unit moves a sample's score. The fit is repeated on those scores, as in an R-estimate.
"""

import numpy as np
from scipy.special import ndtri

from rlskat.core.arrays import Floats, groups
from rlskat.core.numerics.sparse_columns import Columns, as_array
from rlskat.core.robust.normal_scores import NormalScores
from rlskat.core.robust.score import relative_sd
from rlskat.methods.interaction.environment import Environment
from rlskat.methods.interaction.main_effects import MainColumns, MainEffects, span
from rlskat.methods.interaction.trait import Regressions, TraitInEnvironment
from rlskat.model.null import ContinuousNull

#: The transform is linear between so many quantiles, and at most so many times as steep as that of
#: normal residuals. A steeper one would make much of a small error in the main effects.
_KNOTS, _STEEPEST = 25, 3.0
#: A stratum with fewer samples is transformed with the next smallest.
_FEWEST = 20
#: The fit is repeated at most so often, until no score moves by more than this.
_ROUNDS, _SETTLED = 5, 0.1


class _Weighted(ContinuousNull):
    """The model of a ``response`` that has these main ``effects``, once columns are weighted."""

    def __init__(
        self, trait: "ContinuousTrait", response: Floats, effects: MainEffects, weights: Floats
    ) -> None:
        self.members, self.basis, self.dof = trait.members, trait.basis, trait.dof - effects.fixed
        self.observed, self._effects = np.ones(len(response), dtype=bool), effects
        left, self._weights = effects.whiten(response), weights[:, None]
        self.sd = np.sqrt([left @ left / max(self.dof, 1)])
        self.whitened = left[None] / (self.sd + 1e-300)

    def rotate(self, columns: Columns) -> Floats:
        return self._effects.whiten(as_array(columns) * self._weights)


def _normal_scores(residuals: Floats) -> tuple[Floats, float]:
    """Smoothed normal scores with a variance of 1, and the transform's mean slope."""
    n, ordered = len(residuals), np.sort(residuals)
    wanted = np.linspace(-1, 1, min(_KNOTS, n)) * ndtri(1 - 0.5 / n)
    knots = np.interp(wanted, ndtri((np.arange(n) + 0.5) / n), ordered)
    sd = 1.25 * np.abs(ordered - ordered[n // 2]).mean() + 1e-300
    rises = np.minimum(np.diff(wanted), _STEEPEST * np.diff(knots) / sd)
    heights = np.r_[0.0, np.cumsum(rises)]
    scores = np.interp(ordered, knots, heights)
    # Over a shift of the size of an effect's error, which ties do not upset.
    up, down = (np.interp(ordered + side * 0.1 * sd, knots, heights).mean() for side in (1, -1))
    size = scores.std() + 1e-300
    slope = float((up - down) / (0.2 * sd) / size)
    return (np.interp(residuals, knots, heights) - scores.mean()) / size, slope


class ContinuousTrait(TraitInEnvironment):
    """The trait in one ``row`` of a null model."""

    def __init__(self, null: ContinuousNull, row: int, environment: Environment) -> None:
        self._null, self._sd, self.environment = null, float(null.sd[row]), environment
        self.members, further = null.members[[row]], environment.further_covariates(null.basis)
        further = span(self.prepared(span(further, null.basis)), null.basis)
        self.basis, self.dof = np.hstack([null.basis, further]), null.dof - further.shape[1]
        self._residual = MainEffects(self.basis).whiten(null.whitened[row])
        self._strata = sorted(groups(environment.strata), key=len)
        while len(self._strata) > 1 and len(self._strata[0]) < _FEWEST:
            self._strata = sorted([np.concatenate(self._strata[:2]), *self._strata[2:]], key=len)
        sizes = np.abs(self._residual)
        for own in self._strata:
            sizes[own] /= sizes[own].mean() + 1e-300
        #: Each sample's SD over that of its stratum.
        self._shape = relative_sd(sizes, self.basis)
        self.model = self._plain = self._fitted(None, None)

    def prepared(self, columns: Floats) -> Floats:
        return as_array(self._null.rotate(columns))

    def _scores(self, residual: Floats) -> tuple[Floats, Floats]:
        """The residuals' normal scores, and how much a shift of 1 moves each."""
        scores, slopes = np.empty((2, len(residual)))
        for own in self._strata:
            scores[own], slopes[own] = _normal_scores(residual[own] / self._shape[own])
        return scores, np.maximum(slopes, 1e-6) / self._shape

    def _fitted(self, main: MainColumns | None, product: Floats | None) -> _Weighted:
        whole, plain = self._residual, MainEffects(self.basis, main)
        plain.estimate(whole, self.dof - plain.fixed, product)
        model = _Weighted(self, whole, plain, np.ones(len(whole)))
        scores, weights = self._scores(residual := plain.whiten(whole, 1.0))
        effects = MainEffects(span(self.basis * weights[:, None]), main and main.weighted(weights))
        product = None if product is None else product * weights
        for _ in range(_ROUNDS):
            response = scores + weights * (whole - residual)
            effects.estimate(response, model.dof, product)
            if np.abs(change := scores - effects.whiten(response, 1.0)).max() < _SETTLED:
                break
            scores = self._scores(residual := residual - change / weights)[0]
        model.ranked = ranked = _Weighted(self, response, effects, weights)
        if self._null.ranked is not None:  # without `ranks` it gets the correction of `strict`
            ranked.ranks = NormalScores(ranked.whitened, np.zeros(1, dtype=bool), self.basis)
        return model

    def given(self, main: MainColumns, product: Floats | None) -> ContinuousNull | None:
        model = self._fitted(main, product)
        return model if model.dof > 2 and model.sd[0] > 1e-7 else None

    def regressions(self, designs: Floats) -> tuple[Regressions, Regressions]:
        """The effects' covariance allows for each stratum's own variance."""
        found, flat = [], designs.reshape(-1, designs.shape[2]).T
        for model in (self._plain.ranked, self._plain):
            assert model is not None
            rows = as_array(model.rotate(flat)).T.reshape(designs.shape)
            gram = rows @ rows.mT
            sizes = np.diagonal(gram, axis1=1, axis2=2) + 1e-3 * np.vecdot(designs, designs)
            found.append(Regressions.of(rows @ model.whitened[0], gram, sizes))
        robust, usual = found
        left = np.square(self._plain.whitened - np.einsum("mk,mkn->mn", usual.effects, rows))
        shape, weights = np.square(self._shape), np.empty(left.shape)
        for own in self._strata:
            weights[:, own] = np.outer(left[:, own].mean(axis=1), shape[own] / shape[own].mean())
        weights *= (len(shape) / np.maximum(self.dof - 1 - usual.dof, 1))[:, None]
        spread = usual.covariance @ (rows * weights[:, None]) @ rows.mT @ usual.covariance
        unit = self._plain.sd[0] * self._sd
        return usual._replace(effects=usual.effects * unit, covariance=spread * unit**2), robust
