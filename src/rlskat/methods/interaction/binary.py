"""The null model of an interaction for a binary trait: the logistic one, with the main effects.

A main effect changes its carriers' variance, so the risks are fitted again for each set. With a
background, the random effects stay as they were fitted, and the scores' variances are lowered by as
much as the mixed model lowers them.
"""

from functools import cached_property

import numpy as np
from scipy.special import logit

from rlskat.core.arrays import Floats
from rlskat.methods.interaction.environment import Environment
from rlskat.methods.interaction.main_effects import MainColumns, MainEffects, span
from rlskat.methods.interaction.trait import Regressions, TraitInEnvironment
from rlskat.model.logistic import BinaryNull, LogisticNull
from rlskat.model.logistic_regression import Effect, Firth, fitted_risk

#: The largest variance of a rare allele's log odds ratio.
_MOST_VARIANCE = 4.0


class _Refitted(LogisticNull):
    """A fit with further covariates. Products with E are no allele counts, so it is `strict`."""

    strict = True

    def burden_effect(self, column: Floats) -> Effect:
        return Effect()


class _Shrunken(BinaryNull):
    """A ``conditional`` fit with random main ``effects``, or with the background of a ``trait``."""

    strict = True

    def __init__(self, conditional: _Refitted, effects: MainEffects, trait: "BinaryTrait") -> None:
        self.members, self.observed = conditional.members, conditional.observed
        self.conditional, self.dof = conditional, conditional.dof
        self._effects, self._trait = effects, trait

    def project(self, columns: Floats) -> tuple[Floats, Floats]:
        fit, root = self.conditional, np.sqrt(self.conditional.weight)[:, None]
        mixed, plain = self._trait.variances(fit.adjusted(columns))
        projected = root * self._effects.whiten(root * columns, 1.0)
        return fit.distribution.residual @ columns, projected * mixed.sum() / plain.sum()

    def burden_effect(self, column: Floats) -> Effect:
        return Effect()


class BinaryTrait(TraitInEnvironment):
    """The trait of a logistic null model."""

    def __init__(self, null: BinaryNull, environment: Environment) -> None:
        self._null, self.environment, fit = null, environment, null.conditional
        basis = np.hstack([fit.basis, span(environment.further_covariates(fit.basis), fit.basis)])
        self._fit = self._refitted(basis, fit.risk) or self._model(fit.basis, fit.risk)
        self.model = self._with(self._fit, MainEffects(self._fit.powers.left))

    @property
    def sides(self) -> Floats:
        """A group of only cases or only controls has no odds ratio."""
        sides = self.environment.sides
        cases = sides @ self._fit.cases
        mixed = (cases > 0) & (cases < sides.sum(axis=1))
        return sides * mixed[:, None] if self.environment.levels else sides

    def _model(self, basis: Floats, risk: Floats) -> _Refitted:
        cases, observed = self._null.conditional.cases, np.ones(len(risk), dtype=bool)
        return _Refitted(int(self._null.members[0]), observed, basis, cases, risk)

    def _refitted(
        self, basis: Floats, risk: Floats, random: Floats | None = None
    ) -> _Refitted | None:
        start = logit(risk.clip(1e-15, 1 - 1e-15))
        found = fitted_risk(self._null.conditional.cases, basis, start, random)
        return None if found is None else self._model(basis, found.clip(1e-15, 1 - 1e-15))

    def _with(self, fit: _Refitted, effects: MainEffects) -> BinaryNull:
        independent = isinstance(self._null, LogisticNull) and not effects.tau
        return fit if independent else _Shrunken(fit, effects, self)

    def variances(self, columns: Floats) -> tuple[Floats, Floats]:
        """The variances of the columns' scores with the background and without, or else ones."""
        if isinstance(self._null, LogisticNull):
            return np.ones(columns.shape[1]), np.ones(columns.shape[1])
        mixed, plain = (
            np.vecdot(columns.T, null.project(columns)[1].T).clip(0) + 1e-12
            for null in (self._null, self._null.conditional)
        )
        return mixed, plain

    def prepared(self, columns: Floats) -> Floats:
        return columns

    def given(self, main: MainColumns, product: Floats | None) -> BinaryNull | None:
        basis = np.hstack([self._fit.basis, span(main.fixed, self._fit.basis)])
        if (fit := self._refitted(basis, self._fit.risk)) is None:
            return None
        rare = MainColumns(main.fixed[:, :0], main.random)
        root = np.sqrt(fit.weight)
        effects = MainEffects(fit.powers.left, rare.weighted(root))
        response = fit.distribution.residual / root
        effects.estimate(response, None, None if product is None else root * product)
        if effects.tau:
            tau = min(effects.tau, _MOST_VARIANCE / np.median(np.ptp(main.random, axis=0)) ** 2)
            fit = self._refitted(basis, fit.risk, main.random * np.sqrt(tau)) or fit
            effects = MainEffects(fit.powers.left, rare.weighted(np.sqrt(fit.weight)))
            effects.tau = float(tau)
        return self._with(fit, effects)

    def _ratios(self, designs: Floats) -> Floats:
        """The square roots of `variances`' ratios for (m, k, n) designs, (m, k)."""
        mixed, plain = self.variances(designs.reshape(-1, designs.shape[2]).T)
        return np.sqrt(mixed / plain).reshape(designs.shape[:2])

    def regressions(self, designs: Floats) -> tuple[Regressions, Regressions]:
        fit, ratios = self._fit, self._ratios(designs)
        rows = fit.adjusted(designs.reshape(-1, designs.shape[2]).T).T.reshape(designs.shape)
        gram = (rows * fit.weight) @ rows.mT * ratios[:, None] * ratios[:, :, None]
        sizes = np.square(designs) @ fit.weight
        return (found := Regressions.of(rows @ fit.distribution.residual, gram, sizes)), found

    @cached_property
    def _firth(self) -> Firth:
        return Firth(self._fit.cases, self._fit.risk, self._fit.basis)

    def effects(self, design: Floats) -> tuple[Floats, Floats]:
        """Firth's log odds ratios."""
        columns, ratios = span(design.T, self._fit.basis), self._ratios(design[None])[0]
        effects, covariance = self._firth.effects(columns)
        back = np.linalg.pinv(columns.T @ design.T, rtol=1e-7) / ratios[:, None]
        return back @ effects / ratios, back @ covariance @ back.T
