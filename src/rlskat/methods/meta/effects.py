"""A burden's effect in each cohort and in all, and the test of whether the cohorts differ."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from rlskat.core.arrays import Floats, totals
from rlskat.methods.meta.carriers import CohortVariants, carrier_groups


class Effects(NamedTuple):
    """The effects of K cohorts and then the pooled one, with their standard errors.

    ``heterogeneity`` is χ² on K - 1 degrees of freedom if the cohorts have one effect.
    """

    effect: Floats
    se: Floats
    heterogeneity: float


def linear_effects(scores: Floats, variances: Floats, robust: Floats, theirs: Floats) -> Effects:
    """Inverse-variance weighted effects, and Cochran's Q of the ``robust`` scores."""
    scores, variances = np.append(scores, scores.sum()), np.append(variances, variances.sum())
    q = robust @ (robust / theirs) - robust.sum() ** 2 / theirs.sum()
    return Effects(scores / variances, variances**-0.5, max(float(q), 0.0))


def log_odds_ratios(
    cohorts: Sequence[CohortVariants], scores: Floats, variances: Floats
) -> Effects:
    """Firth's log odds ratios, and the likelihood ratio for a difference between the cohorts.

    A score over its variance overshoots many times where carriers are few. So each cohort's log
    likelihood is taken as (βcU - K(β))/c, for the cumulant generating function K of its carriers'
    burden, whose variance is c times that of the score U.
    """
    groups, count = list(map(carrier_groups, cohorts)), len(cohorts)
    owner = np.repeat(np.arange(count), [len(one.steps) for one in groups])
    pairs = list(zip(cohorts, groups, strict=True))
    scale = np.concatenate([one.scale[own.variant] for one, own in pairs])
    whole = np.concatenate([one.covariance.diagonal()[own.variant] for one, own in pairs])
    steps, counts, risk = (np.concatenate([one[j] for one in groups]) for j in (1, 2, 3))
    normal = totals(owner, (steps == 0) * whole * scale**2, count)
    steps, risk = steps * scale, risk.clip(1e-9, 1 - 1e-9)
    ratio = (totals(owner, counts * risk * (1 - risk) * steps**2, count) + normal) / variances
    ends = np.sort([-risk * steps, (1 - risk) * steps], axis=0) * counts
    low, high = (totals(owner, end, count) for end in ends)
    scores = np.where(normal > 0, scores, np.clip(scores, low / ratio, high / ratio))
    # A row for each cohort, and one for all.
    members = np.vstack([np.eye(count), np.ones(count)])
    weights, offset = (members / ratio)[:, owner] * counts, logit(risk)
    total, normal = members @ scores, members @ (normal / ratio)
    effect, last = np.zeros((2, count + 1))
    longest = 1.5 / (np.abs(weights * steps / counts * ratio[owner]).max(axis=1) + 1e-300)
    for _ in range(100):
        chance = expit(offset + effect[:, None] * steps)
        own = weights * chance * (1 - chance) * steps**2
        information = own.sum(axis=1) + normal
        slope = total - (weights * (chance - risk)) @ steps - effect * normal
        slope += (own * (0.5 - chance)) @ steps / information
        bend = (own * chance * (1 - chance)) @ steps**2 / information
        longest *= np.where(slope * last < -0.1 * longest * information, 0.5, 1.0)
        last = np.clip(slope / (information + bend), -longest, longest)
        effect += last
        if np.max(last**2 * information) < 1e-8:
            break
    growth = np.logaddexp(0, offset + effect[:, None] * steps) + np.log1p(-risk)
    fits = effect * (total + weights @ (risk * steps) - 0.5 * normal * effect)
    fits -= np.vecdot(weights, growth)
    return Effects(effect, information**-0.5, max(2 * float(fits[:-1].sum() - fits[-1]), 0.0))
