"""Logistic regression: the null model of a binary trait, and Firth's estimate of one effect."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from rlskat.core.arrays import Floats
from rlskat.model.profile_likelihood import profile_interval

#: A floor on the variance μ(1 - μ), which is near 0 where covariates separate some samples.
LEAST_WEIGHT = 1e-14


#: From so many samples on, the non-carriers of a rare burden enter its interval as a quadratic.
_MANY = 5000


class Effect(NamedTuple):
    """A log odds ratio, with its standard error and its 95% profile-likelihood interval."""

    estimate: float = np.nan
    se: float = np.nan
    low: float = np.nan
    high: float = np.nan


def fitted_risk(
    y: Floats, basis: Floats, offset: Floats | None = None, random: Floats | None = None
) -> Floats | None:
    """The fitted probabilities of a logistic regression; None under complete separation.

    If the covariates separate only some samples, those end with a weight of nearly 0. The effects
    of any ``random`` columns have a standard normal prior.
    """
    design = basis if random is None else np.hstack([basis, random])
    penalty = 1.0 * (np.arange(design.shape[1]) >= basis.shape[1])

    def deviance(eta: Floats, effects: Floats) -> float:
        return float(np.logaddexp(0, np.where(y > 0, -eta, eta)).sum() + 0.5 * effects**2 @ penalty)

    eta = np.full(len(y), np.log(y.mean() / (1 - y.mean()))) if offset is None else offset
    mean, now = expit(eta), deviance(eta, effects := np.zeros(len(penalty)))
    for _ in range(100):
        information = design.T @ (design * (mean * (1 - mean))[:, None]) + np.diag(penalty)
        slope = design.T @ (y - mean) - penalty * effects
        move = design @ (step := np.linalg.lstsq(information, slope, rcond=1e-15)[0])
        while (then := deviance(eta + move, effects + step)) > now + 1e-9:
            move, step = 0.5 * move, 0.5 * step
        eta, effects, now, last = eta + move, effects + step, then, mean
        if np.abs((mean := expit(eta)) - last).max() < 1e-11:
            break
    return mean if now > 1e-6 else None


def _interval(design: Floats, y: Floats, eta: Floats, curvature: Floats) -> tuple[float, float]:
    """`profile_interval`, from the carriers alone where they are few among many samples."""
    apart = np.abs(design[-1] - np.median(design[-1, :: 1 + len(y) // 500]))
    carriers = np.flatnonzero(apart > 0.02 * apart.max())
    if len(y) < _MANY or 10 * len(carriers) >= len(y):
        return profile_interval(design, y, eta, curvature)
    weight = (risk := expit(eta)) * (1 - risk)
    weight[carriers] = 0
    curvature = curvature + (design * weight) @ design.T
    return profile_interval(design[:, carriers], y[carriers], eta[carriers], curvature)


class Firth:
    """Firth's logistic regression, whose estimates stay finite when all carriers are cases.

    It maximises the penalised log likelihood ln L + ½ ln det X'WX.

    Args:
        y, risk: (n,), the trait and its fitted probabilities under the null model.
        basis: (n, p), a basis of the covariates.
    """

    def __init__(self, y: Floats, risk: Floats, basis: Floats) -> None:
        self._y = y
        self._covariates = np.ascontiguousarray(basis.T)
        risk = risk.clip(1e-6, 1 - 1e-6)
        self._eta = self._fit(self._covariates, np.log(risk / (1 - risk)))[2]

    def effect(self, column: Floats) -> Effect:
        """The log odds ratio for one unit of an (n,) column."""
        size, y = float(np.linalg.norm(column)), self._y
        design = np.vstack([self._covariates, column / size])
        (*_, effect), inverse, eta = self._fit(design, self._eta)
        low, high = _interval(design, y, eta, np.zeros(inverse.shape))
        return Effect(
            *np.divide([effect, inverse[-1, -1] ** 0.5, effect + low, effect + high], size)
        )

    def effects(self, columns: Floats) -> tuple[Floats, Floats]:
        """The log odds ratios of (n, k) columns together, and their covariance."""
        found, inverse, _ = self._fit(np.vstack([self._covariates, columns.T]), self._eta)
        own = slice(len(self._covariates), None)
        return found[own], inverse[own, own]

    def _fit(self, design: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Maximise the penalised likelihood, starting from the linear predictor ``eta``.

        Returns the change in the coefficients, the inverse information, and the new predictor.
        """
        (effect, last), longest = np.zeros((2, len(design))), 3.0
        for _ in range(200):
            risk = 1 / (1 + np.exp(np.minimum(-eta, 30)))
            weight, half = risk * (1 - risk) + 1e-13, 0.5 - risk
            weighted = design * weight
            inverse = np.linalg.inv(weighted @ design.T)
            leverage = np.einsum("pn,pn->n", inverse @ design, weighted)
            score = design @ (self._y - risk + leverage * half)
            step = inverse @ score
            # Fisher's direction, with the length from the true curvature, the penalty's included.
            gain, move = score @ step, step @ design
            turn = inverse @ ((weighted * (half * move)) @ design.T)
            bend = (
                gain + 2 * np.vdot(turn, turn.T) - (leverage * (0.5 - 3 * weight)) @ (move * move)
            )
            # A long step that turns back halves the longest allowed, so the search cannot cycle.
            longest *= 0.5 if score @ last < 0 and gain > 0.1 else 1.0
            length = gain / max(bend, 0.25 * gain, 1e-300)
            length = min(length, longest / (np.abs(move).max() + 1e-300))
            effect, eta, last = effect + length * step, eta + length * move, step
            # An effect within its standard error or so needs fewer digits.
            if gain < (1e-9 if effect[-1] ** 2 > 2 * inverse[-1, -1] else 3e-4):
                break
        return effect, inverse, eta


def firth_along(
    cases: Floats, risk: Floats, moves: Floats, scores: Floats, variance: Floats
) -> Floats:
    """Firth's log odds ratio, its error and the intercept's change for m SNPs, without a refit.

    The one-step estimate, a score over its ``variance``, overshoots for a rare allele. ``moves``,
    (m, n), is W⁻¹PG: how a SNP's effect shifts the linear predictor when the covariate effects and
    random effects adjust to it. The likelihood is maximised along that line and the intercept, with
    a quadratic penalty for the random effects.
    """
    count, start = len(moves), risk
    predictor = logit(start.clip(1e-15, 1 - 1e-15))
    stiffness = np.maximum(
        variance - np.square(moves) @ np.maximum(start * (1 - start), LEAST_WEIGHT), 0.0
    )
    pull = scores - moves @ (cases - start)
    effect, intercept, information = np.zeros((3, count))
    longest, last, live = np.full(count, 1.5), np.zeros(count), np.arange(count)
    for turn in range(100):
        x, risk = moves[live], start[None]
        if turn:
            risk = expit(predictor + intercept[live, None] + effect[live, None] * x)
        weight, residual = risk * (1 - risk) + LEAST_WEIGHT, cases - risk
        total, left = weight.sum(axis=1), residual.sum(axis=1)
        centre = np.vecdot(x, weight) / total
        x -= centre[:, None]
        own = weight * x * x
        known = information[live] = own.sum(axis=1) + stiffness[live]
        slope = np.vecdot(x, residual) + pull[live] - stiffness[live] * effect[live]
        slope += np.vecdot(own, x * (0.5 - risk)) / known
        # A long step that turns back halves the longest allowed, so the search cannot cycle.
        longest[live] *= np.where(slope * last[live] < -0.1 * longest[live] * known, 0.5, 1.0)
        step = slope / (known + np.vecdot(own, own) / known)
        step = last[live] = np.clip(step, -longest[live], longest[live])
        effect[live] += step
        intercept[live] += np.clip(left / total - step * centre, -2, 2)
        if not (live := live[step**2 * known + left**2 / total > 1e-5]).size:
            break
    return np.array([effect, information**-0.5, intercept])


def effect_along(
    cases: Floats, risk: Floats, move: Floats, score: float, variance: float
) -> Effect:
    """`firth_along` for one column, with the interval from the same likelihood."""
    found = firth_along(cases, risk, move[None], np.array([score]), np.array([variance]))
    effect, error, intercept = found[:, 0]
    stiffness = max(variance - move**2 @ np.maximum(risk * (1 - risk), LEAST_WEIGHT), 0.0)
    eta = logit(risk.clip(1e-15, 1 - 1e-15)) + intercept + effect * move
    design = np.array([np.ones(len(move)), move])
    low, high = _interval(design, cases, eta, np.diag([0.0, stiffness]))
    return Effect(effect, error, effect + low, effect + high)
