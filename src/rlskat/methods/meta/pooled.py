"""The set tests of summed scores. Their p-values are those of `methods.sets.tails`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from rlskat.core.arrays import Floats, Ints
from rlskat.core.distributions.multiple_testing import Z95, p_columns
from rlskat.core.robust.score import nominal_z_of
from rlskat.core.tail import log_tails
from rlskat.methods.meta.carriers import Carriers, CohortVariants, skat_log_p, sum_factor, sum_log_p
from rlskat.methods.meta.covariance import PRECISION
from rlskat.methods.meta.effects import Effects, linear_effects, log_odds_ratios
from rlskat.methods.meta.summary import Shape, Summary
from rlskat.methods.sets.robust import Correction
from rlskat.methods.sets.run import Batch
from rlskat.methods.sets.tails import ScoredSet
from rlskat.model.fit import FittedTraits
from rlskat.model.logistic_regression import Effect
from rlskat.model.scores import ScoreStats


class Sample(NamedTuple):
    """One cohort's sample for a trait: its size, n - p, and the shape of its residuals."""

    n: int
    dof: int
    shape: Shape | None


class CohortSet:
    """One cohort's `Summary` of k variants, with their ``places`` among those of all cohorts.

    ``signs`` is -1 where its minor allele is not the pooled one. The summary's ``mac`` must count
    the pooled one.
    """

    def __init__(
        self, number: int, sample: Sample, summary: Summary, places: Ints, signs: Floats
    ) -> None:
        self.number, self.sample, self.summary = number, sample, summary
        self.places, self.signs = places, signs
        self.covariance = self.robust = summary.correlations.covariance(np.sqrt(summary.variance))
        if summary.correlations_robust is not None:
            self.robust = summary.correlations_robust.covariance(np.sqrt(summary.variance_robust))


class PooledGene:
    """The sums over cohorts of the scores of m variants, and of their covariances."""

    def __init__(self, cohorts: Sequence[CohortSet], m: int) -> None:
        self.cohorts = cohorts
        self.u, self.u_robust, self.mac, self.inflated = np.zeros((4, m))
        self.covariance = self.robust = np.zeros((m, m))
        if any(one.robust is not one.covariance for one in cohorts):
            self.robust = np.zeros((m, m))
        for one in cohorts:
            own, places, signs = one.summary, one.places, one.signs
            self.u[places] += signs * own.score
            self.u_robust[places] += signs * own.score_robust
            self.inflated[places] += own.variance_ratio * own.variance_robust
            turned = signs.min(initial=1) < 0
            self.mac[places] += own.mac
            cells, both = (
                (m * places[:, None] + places).ravel(),
                np.outer(signs, signs) if turned else 1,
            )
            self.covariance.ravel()[cells] += (one.covariance * both).ravel()
            if self.robust is not self.covariance:
                self.robust.ravel()[cells] += (one.robust * both).ravel()


class PooledSet:
    """The ``chosen`` variants of a gene, each with the factor ``scale`` on its minor allele."""

    def __init__(self, gene: PooledGene, chosen: Ints, scale: Floats) -> None:
        self.gene, self.chosen, self.scale = gene, chosen, scale
        whole = np.zeros(len(gene.u))
        whole[chosen] = scale
        each = ((one, whole[one.places] * one.signs) for one in gene.cohorts)
        #: The cohorts that typed any of them, with the factors on their own variants.
        self.cohorts = [(one, own) for one, own in each if own.any()]

    def scores(self, u: Floats, covariance: Floats, with_burden: bool) -> ScoreStats:
        chosen, scale = self.chosen, self.scale
        own = covariance if len(chosen) == len(u) else covariance[chosen][:, chosen]
        own = own * scale[:, None] * scale
        floors = 3 * PRECISION * own.diagonal()
        found = ScoreStats.of_covariance(u[None, chosen] * scale, own, floors.max(), with_burden)
        # The variances themselves are exact, however small a variant's weight.
        return replace(found.slim(), floor=floors.min(where=floors > 0, initial=floors.max()))

    @cached_property
    def variants(self) -> list[CohortVariants]:
        place, found = np.zeros(len(self.gene.u), dtype=int), []
        place[self.chosen] = np.arange(len(self.chosen))
        for one, scale in self.cohorts:
            own, used = one.summary, np.flatnonzero(scale)
            carriers = own.heterozygotes[used], own.homozygotes[used], own.risk[used]
            given = place[one.places[used]], scale[used], one.robust[used][:, used]
            found.append(CohortVariants(*given, *carriers, one.sample.n, one.sample.shape))
        return found

    @cached_property
    def carriers(self) -> Carriers:
        return Carriers.of(self.variants, len(self.chosen))

    @cached_property
    def burdens(self) -> Floats:
        """Each cohort's burden score and its variance, then the robust ones, the last inflated."""
        found = []
        for one, scale in self.cohorts:
            own, inflated = one.summary, scale * np.sqrt(one.summary.variance_ratio)
            variance = scale @ one.covariance @ scale
            theirs = variance if one.robust is one.covariance else scale @ one.robust @ scale
            real = variance > 3 * PRECISION * (scale**2 @ own.variance)
            more = inflated @ one.robust @ inflated
            found.append(
                [scale @ own.score, variance * real, scale @ own.score_robust, theirs, more]
            )
        return np.array(found).T

    def effects(self, binary: bool) -> tuple[list[int], Effects | None]:
        """The numbers of the cohorts whose burden varies, and their effects."""
        used = np.flatnonzero(self.burdens[1] > 0).tolist()
        score, variance, robust, theirs, inflated = self.burdens[:, used]
        numbers = [self.cohorts[j][0].number for j in used]
        if used and binary:
            return numbers, log_odds_ratios([self.variants[j] for j in used], score, variance)
        if used:
            return numbers, linear_effects(score, variance, robust, np.maximum(theirs, inflated))
        return numbers, None

    def correction(self, test: str, scores: ScoreStats, dof: int, binary: bool) -> Correction:
        """That of ``skat`` or ``burden``, for the ``scores`` that p_robust tests."""
        found, u, burden = Correction.none(), scores.u[0], test == "burden"
        values = np.array([scores.burden_variance]) if burden else scores.eigenvalues
        statistic = u.sum() ** 2 if burden else u @ u
        if values[-1] <= scores.floor or not nominal_z_of(np.array([statistic]), values, dof)[0]:
            return found
        if burden:
            direction, variance = np.ones(len(u)), scores.burden_variance
            found.factor[:] = min(self.burdens[3].sum() / self.burdens[4].sum(), 1.0)
        else:
            direction, whole = u, np.zeros(len(self.gene.u))
            whole[self.chosen] = u * self.scale
            variance = float(whole @ self.gene.robust @ whole)
            own, inflated = (
                self.gene.robust.diagonal()[self.chosen],
                self.gene.inflated[self.chosen],
            )
            # As in `sets`, a binary trait takes one ratio for the set, which is the more precise.
            weights = self.scale**2 if binary else u**2 / np.maximum(inflated, 1e-300)
            found.factor[:] = min(weights @ own / (weights @ inflated), 1.0)
        shapes, observed = [one.sample.shape for one, _ in self.cohorts], float(direction @ u)
        if binary and len(values) > 1:
            return found._replace(log_p=skat_log_p(self.carriers, u, values))
        if binary:
            return found._replace(log_p=sum_log_p(self.carriers, direction, observed, variance, ()))
        if any(shapes):
            factor = sum_factor(self.carriers, direction, observed, variance, shapes)
            found.factor[:] = min(found.factor[0], factor)
        return found


def pooled_set_tests(
    sets: Iterable[PooledSet | None], count: int, cohorts: int, binary: bool, tests: Sequence[str]
) -> pd.DataFrame:
    """Test ``count`` sets of one trait, with the rows of `run_set_tests`. None is an empty set.

    Every row also has its set's burden: ``effect_<k>`` and ``se_<k>`` for each of the ``cohorts``,
    ``effect_all``, ``se_all``, ``p_heterogeneity``, and ``weight``, the mean over its alleles.
    """
    one = np.zeros(1, dtype=int)
    batch = Batch(count, FittedTraits([], np.array(["ok"], object), np.array([None]), one), tests)
    with_burden = bool({"skato", "omnibus"} & set(tests))
    needed = ("skat", "burden") if with_burden else tests
    effects, errors = np.full((2, count, cohorts + 1), np.nan)
    (n, used), (q, dofs, weights) = np.zeros((2, count), int), np.full((3, count), np.nan)
    for number, pooled in enumerate(sets):
        if pooled is None:
            batch.untested((number, one), "no_snps", 0.0)
            continue
        gene, samples = pooled.gene, [own.sample for own, _ in pooled.cohorts]
        n[number], used[number] = sum(own.n for own in samples), len(samples)
        scores, mac = pooled.scores(gene.u, gene.covariance, with_burden), gene.mac[pooled.chosen]
        if not len(scores.eigenvalues):
            reason = "set_explained_by_covariates" if mac.any() else "no_variance"
            batch.untested((number, one), reason, mac.sum())
            continue
        dof, ranked, odds = sum(own.dof for own in samples), None, Effect()
        if gene.robust is not gene.covariance:
            ranked = pooled.scores(gene.u_robust, gene.robust, with_burden)
        elif not binary:
            u = gene.u_robust[None, pooled.chosen] * pooled.scale
            scores, ranked = scores.with_scores(scores.u, u), scores.with_scores(u)
        corrections = {t: pooled.correction(t, ranked or scores, dof, binary) for t in needed}
        weights[number] = mac @ pooled.scale / mac.sum()
        places, found = pooled.effects(binary)
        if found is not None:
            effects[number, [*places, cohorts]] = found.effect
            errors[number, [*places, cohorts]] = found.se
            q[number], dofs[number] = found.heterogeneity, len(places) - 1 or np.nan
            effect, se = found.effect[-1], found.se[-1]
            odds = Effect(effect, se, effect - Z95 * se, effect + Z95 * se)
        sd = None if binary else np.ones(1)
        fit = ScoredSet(scores, dof, sd, corrections, odds, ranked, pooled=True)
        batch.scored((number, one), fit, mac.sum(), weights[number] if binary else np.nan)
    more = {"n": n, "cohorts": used, "weight": weights}
    for j, name in enumerate([*range(cohorts), "all"]):
        more |= {f"effect_{name}": effects[:, j], f"se_{name}": errors[:, j]}
    more |= p_columns(_chi_square_log_p(q, dofs), "p_heterogeneity")
    rows = pd.concat([frame.assign(**more) for _, frame in batch.rows()], ignore_index=True)
    method = rows["method"].where(rows["method"] == "resampled", "asymptotic")
    return rows.assign(method=method.where(rows["status"] == "ok"))


def _chi_square_log_p(statistic: Floats, dof: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        log_p = np.log(chdtrc(dof, statistic))
    if (deep := log_p < -600).any():
        log_p[deep] = log_tails(np.ones((deep.sum(), 1)), statistic[deep], dof[deep, None]).upper
    return log_p
