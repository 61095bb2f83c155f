"""The p-values of SKAT, burden, SKAT-O and the omnibus test, for a batch of sets at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from rlskat.core.arrays import Floats
from rlskat.core.distributions.multiple_testing import cauchy_log_p
from rlskat.core.distributions.quadratic_forms import QuadraticForm, mixture_log_p
from rlskat.core.distributions.ratio import rank_one_log_p
from rlskat.core.tail import expect_tails
from rlskat.methods.sets.robust import (
    Correction,
    burden_correction,
    combined_log_p,
    skat_correction,
)
from rlskat.methods.sets.skato import RHO, skato_log_p
from rlskat.methods.sets.skato_exact import exact_skato_log_p, nearby_skato_log_p
from rlskat.model.logistic import BinaryNull
from rlskat.model.logistic_regression import Effect
from rlskat.model.null import ContinuousNull, NullModel
from rlskat.model.scores import ScoreStats
from rlskat.model.set_matrix import SetMatrix

_Numbers = dict[str, Floats]
_NO_EFFECT = Effect()


@dataclass(frozen=True)
class ScoredSet:
    """One set's scores for the B traits of a null model, small enough to batch by the thousand.

    Attributes:
        dof: n - p.
        sd: (B,), each trait's residual scale, as in `ContinuousNull`; None for a binary trait.
        corrections: the robust corrections of ``skat`` and ``burden``, where they are needed.
        effect: that of the burden, where the set is `asymptotic`.
        ranked: the statistics of the traits' normal scores, if p_robust comes from those.
        pooled: whether the scores are sums over cohorts, whose p is that of classic SKAT.
    """

    scores: ScoreStats
    dof: int
    sd: Floats | None
    corrections: dict[str, Correction]
    effect: Effect = _NO_EFFECT
    ranked: ScoreStats | None = None
    pooled: bool = False

    @classmethod
    def of(
        cls, matrix: SetMatrix, null: NullModel, scores: ScoreStats, tests: Sequence[str]
    ) -> "ScoredSet":
        """Compute the parts of ``tests`` that need genotypes: corrections and the odds ratio."""
        ways = {"skat": skat_correction, "burden": burden_correction}
        needed = set(tests) if set(tests) <= set(ways) else ways
        ranked, scores = None, scores.slim()
        if isinstance(null, ContinuousNull) and needed and null.ranked:
            ranked = null.ranked_scores(matrix, scores).slim()
        corrections = {name: ways[name](matrix, null, ranked or scores) for name in needed}
        if isinstance(null, ContinuousNull):
            return cls(scores, null.dof, null.sd, corrections, ranked=ranked)
        assert isinstance(null, BinaryNull)
        if "burden" in tests and scores.burden_variance > scores.floor:
            effect = null.burden_effect(matrix.summed[null.observed])
            return cls(scores, null.dof, None, corrections, effect)
        return cls(scores, null.dof, None, corrections)

    @property
    def binary(self) -> bool:
        return self.sd is None

    @property
    def asymptotic(self) -> bool:
        """Whether it has no exact p-value."""
        return self.binary or self.pooled

    def skat(self, robust: bool = False) -> QuadraticForm:
        """The SKAT statistics; if ``robust``, the corrected ones that differ from those."""
        scores = (robust and self.ranked) or self.scores
        statistics = np.vecdot(scores.u, scores.u)
        if robust:
            factor = self.corrections["skat"].factor
            statistics = statistics * factor if self.ranked else (statistics * factor)[factor < 1]
        return QuadraticForm(statistics, scores.eigenvalues, self.dof)

    def mixtures(self, spectra: Floats, robust: bool = False) -> list[QuadraticForm]:
        """The statistics (1 - ρ)·SKAT + ρ·burden at each ρ, given their eigenvalues."""
        u = ((robust and self.ranked) or self.scores).u
        ends = np.array([np.vecdot(u, u), u.sum(axis=1) ** 2])
        if robust:
            ends *= [self.corrections[test].factor for test in ("skat", "burden")]
        statistics = np.column_stack([1 - RHO, RHO]) @ ends
        return [
            QuadraticForm(q, v[v > 0], self.dof) for q, v in zip(statistics, spectra, strict=True)
        ]


def columns_by_test(fits: list[ScoredSet], tests: Sequence[str]) -> dict[str, _Numbers]:
    """Each test's statistics and ln p-values, with a value for each trait of each set in turn."""
    dof = _each(fits, [np.nan if fit.binary else fit.dof for fit in fits])
    found = {}
    if "skat" in fits[0].corrections:
        found["skat"] = _skat(fits)
    if "burden" in fits[0].corrections:
        found["burden"] = _burden(fits, dof)
    if {"skato", "omnibus"} & set(tests):
        found |= _mixtures(fits, found["skat"], found["burden"], "skato" in tests)
    top = _top_snps(fits, _each(fits, [np.nan if f.asymptotic else f.dof for f in fits]))
    return {test: found[test] | top for test in tests}


def _each(fits: list[ScoredSet], values: Sequence[float] | Floats) -> Floats:
    """Repeat one value per set for each of that set's phenotypes."""
    return np.repeat(np.array(values, dtype=float), [len(fit.scores.u) for fit in fits])


def _log_p(forms: list[list[QuadraticForm]], exact: bool) -> Floats:
    """The ln p of each set's quadratic forms, as (phenotypes, forms)."""
    count, found = len(forms[0]), mixture_log_p([form for some in forms for form in some], exact)
    return np.column_stack([np.concatenate(found[j::count]) for j in range(count)])


def _exact(fits: list[ScoredSet], forms: list[list[QuadraticForm]], classic: Floats) -> Floats:
    """The exact `_log_p`. A set that has none keeps its ``classic`` one."""
    found = classic.copy()
    if linear := [some for fit, some in zip(fits, forms, strict=True) if not fit.asymptotic]:
        found[_each(fits, [fit.asymptotic for fit in fits]) == 0] = _log_p(linear, exact=True)
    return found


def _robust(fits: list[ScoredSet], test: str, plain: Floats, shrunk: Floats) -> _Numbers:
    """The columns of p_robust, from ln p of the ``plain`` and of the corrected statistic.

    A binary trait has ln p from its cases' own distribution as ``log_p_cases``, and the correction
    changes that in proportion.
    """
    own = _each(fits, [fit.corrections[test].log_p for fit in fits])
    with np.errstate(invalid="ignore", divide="ignore"):
        scaled = np.where(shrunk > plain, own * shrunk / plain, own)
    return {
        "log_p_robust": np.where(np.isnan(own), shrunk, scaled),
        "log_p_cases": np.where(np.isnan(own), plain, own),
        "exact": _each(fits, [fit.corrections[test].exact for fit in fits]),
        "both_tails": np.concatenate([fit.corrections[test].both_tails for fit in fits]),
    }


def _skat(fits: list[ScoredSet]) -> _Numbers:
    forms = [[fit.skat()] for fit in fits]
    exact = _exact(fits, forms, classic := _log_p(forms, exact=False))[:, 0]
    factor = np.concatenate([fit.corrections["skat"].factor for fit in fits])
    changed = (factor < 1) | (_each(fits, [fit.ranked is not None for fit in fits]) > 0)
    shrunk, binary = exact.copy(), _each(fits, [fit.binary for fit in fits]) > 0
    for kind in np.unique(binary[changed]).tolist():
        again = [[fit.skat(robust=True)] for fit in fits if fit.binary == kind]
        again = [some for some in again if len(some[0].statistics)]
        shrunk[changed & (binary == kind)] = _log_p(again, exact=not kind)[:, 0]
    statistic = np.concatenate([form.statistics for (form,) in forms])
    columns = {"statistic": statistic, "log_p": exact, "log_p_skat": classic[:, 0]}
    return columns | _robust(fits, "skat", exact, shrunk)


def _mixtures(
    fits: list[ScoredSet], skat: _Numbers, burden: _Numbers, skato: bool
) -> dict[str, _Numbers]:
    """The omnibus (Cauchy) test and, if ``skato``, SKAT-O, over mixtures of SKAT and burden.

    Their kernels are (1 - ρ)GG' + ρG11'G', for the set's genotypes G.
    """
    ranks = _each(fits, [len(fit.scores.eigenvalues) for fit in fits])
    expect_tails(len(ranks) * (100 if skato else 20), float(ranks.mean()))
    spectra = [fit.scores.rho_eigenvalues(RHO) for fit in fits]
    forms = [fit.mixtures(values) for fit, values in zip(fits, spectra, strict=True)]
    exact = _exact(fits, forms, classic := _log_p(forms, exact=False))
    found = {"omnibus": {"log_p": cauchy_log_p(exact), "log_p_skat": cauchy_log_p(classic)}}
    if skato:
        found["skato"] = _skato(fits, spectra, exact.min(axis=1), classic.min(axis=1))
    overlap = _each(fits, [fit.scores.overlap for fit in fits])
    for columns in found.values():
        columns["both_tails"] = skat["both_tails"]
        for name in ("log_p_robust", "log_p_cases"):
            plain, robust = (np.array([skat[key], burden[key]]) for key in ("log_p", name))
            columns[name] = combined_log_p(columns["log_p"], plain, robust, overlap)
    if ranked := [j for j, fit in enumerate(fits) if fit.ranked]:
        rows = _each(fits, [fit.ranked is not None for fit in fits]) > 0
        known = (exact.min(axis=1)[rows], found["skato"]["log_p"][rows]) if skato else None
        own = _ranked_mixtures([fits[j] for j in ranked], [spectra[j] for j in ranked], known)
        for test, columns in found.items():
            columns["log_p_robust"][rows] = own[test]
    return found


def _ranked_mixtures(
    fits: list[ScoredSet], spectra: list[Floats], known: tuple[Floats, Floats] | None
) -> _Numbers:
    """ln p_robust of the omnibus test and SKAT-O, from the corrected statistics of normal scores.

    ``known`` has the traits' own smallest ln p over ρ and SKAT-O's ln p, or is None for no SKAT-O.
    """
    sets = [fit.ranked or fit.scores for fit in fits]
    same = [fit.scores.u_ranked is not None for fit in fits]
    spectra = [
        v if shared else one.rho_eigenvalues(RHO)
        for v, shared, one in zip(spectra, same, sets, strict=True)
    ]
    each = _log_p([fit.mixtures(v, True) for fit, v in zip(fits, spectra, strict=True)], exact=True)
    found = {"omnibus": cauchy_log_p(each)}
    if known is not None:
        near = np.where(_each(fits, same) > 0, nearby_skato_log_p(each.min(axis=1), *known), np.nan)
        least = _by_set(fits, np.where(np.isnan(near), each.min(axis=1), np.nan))
        own = exact_skato_log_p(sets, spectra, least, [fit.dof for fit in fits])
        found["skato"] = np.where(np.isnan(near), np.concatenate(own), near)
    return found


def _by_set(fits: list[ScoredSet], values: Floats) -> list[Floats]:
    """Split one value per phenotype of each set into the sets."""
    return np.split(values, np.cumsum([len(fit.scores.u) for fit in fits])[:-1])


def _skato(
    fits: list[ScoredSet], spectra: list[Floats], exact: Floats, classic: Floats
) -> _Numbers:
    """SKAT-O's ln p, from each phenotype's smallest exact and classic ln p over ρ.

    A set with no exact p-value gets only the asymptotic one of Lee et al.
    """
    sets = [fit.scores for fit in fits]
    lee = np.concatenate(skato_log_p(sets, spectra, _by_set(fits, classic)))
    only = _each(fits, [fit.asymptotic for fit in fits]) > 0
    least, dofs = _by_set(fits, np.where(only, np.nan, exact)), [fit.dof for fit in fits]
    own = np.concatenate(exact_skato_log_p(sets, spectra, least, dofs))
    return {"log_p": np.where(only, lee, own), "log_p_skat": lee}


def _one_column(chi_square: Floats, dof: Floats) -> Floats:
    """ln p of one column's score statistic: exact, or χ²₁ where ``dof`` is NaN."""
    log_p, linear = rank_one_log_p(chi_square, None), ~np.isnan(dof)
    log_p[linear] = rank_one_log_p(chi_square[linear] / dof[linear], dof[linear])
    return log_p


def _summed(fits: list[ScoredSet], sets: list[ScoreStats]) -> tuple[Floats, Floats]:
    """The burden scores and their variances, which are NaN where a set's SNPs cancel."""
    variance = [one.burden_variance if one.burden_variance > one.floor else np.nan for one in sets]
    return np.concatenate([one.u.sum(axis=1) for one in sets]), _each(fits, variance)


def _burden(fits: list[ScoredSet], dof: Floats) -> _Numbers:
    """The burden test, on the set's summed genotypes. A binary trait's effect is Firth's."""
    score, variance = _summed(fits, [fit.scores for fit in fits])
    chi_square = score**2 / variance
    sd = np.concatenate([[1.0] if fit.sd is None else fit.sd for fit in fits])
    slope = sd * score / variance
    error = sd * np.sqrt(np.maximum(dof - chi_square, 0) / (dof - 1) / variance)
    reach = error * _each(fits, stdtrit([max(fit.dof - 1, 1) for fit in fits], 0.975))
    linear = slope, error, slope - reach, slope + reach
    given = [_each(fits, [fit.effect[j] for fit in fits]) for j in range(4)]
    exact = np.where(_each(fits, [fit.asymptotic for fit in fits]) > 0, np.nan, dof)
    effect, se, low, high = np.where(np.isnan(exact), given, linear)
    factor = np.concatenate([fit.corrections["burden"].factor for fit in fits])
    ranked, its_variance = _summed(fits, [fit.ranked or fit.scores for fit in fits])
    plain = _one_column(chi_square, exact)
    shrunk = _one_column(factor * (ranked**2 / its_variance), dof)
    return {
        "statistic": chi_square * variance,
        "log_p": plain,
        "log_p_skat": rank_one_log_p(chi_square, None),
        "effect": effect,
        "se": se,
        "effect_low": low,
        "effect_high": high,
        **_robust(fits, "burden", plain, shrunk),
    }


def _top_snps(fits: list[ScoredSet], dof: Floats) -> _Numbers:
    found = [fit.scores.top_snp() for fit in fits]
    places, largest = map(np.concatenate, zip(*found, strict=True))
    return {"top_snp": places, "log_p_top": _one_column(largest, dof)}


def skat_rows(fits: list[ScoredSet]) -> dict[str, Floats]:
    """The SKAT columns of sets that have one trait each. The p-values are ln p.

    ``top`` is the place of the top SNP in its set, and ``k`` and ``q`` count the non-zero and the
    zero eigenvalues.
    """
    found, k = _skat(fits), np.array([len(fit.scores.eigenvalues) for fit in fits], dtype=float)
    rows = {name: found[f"log_{name}"] for name in ("p", "p_skat", "p_robust")}
    rows |= {name: found[name] for name in ("statistic", "both_tails")}
    rows |= {"k": k, "q": np.array([fit.dof for fit in fits]) - k}
    return rows | {"top": np.concatenate([fit.scores.top_snp()[0] for fit in fits]).astype(float)}
