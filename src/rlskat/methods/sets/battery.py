"""Run the chosen tests on a batch of sets. Their tail probabilities are solved together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats, Ints, Texts
from rlskat.core.mixtures import Problem, solve
from rlskat.core.multiple import cauchy_log_p, p_columns
from rlskat.core.ratio import rank_one_log_p
from rlskat.methods.sets.null import Null
from rlskat.methods.sets.scores import Scores, SetMatrix
from rlskat.methods.sets.skato import RHO, skato_log_p

TESTS = ("skat", "burden", "skato", "omnibus")

#: A binary trait's row is flagged below so many cases, or minor alleles expected in them.
_FEW_CASES, _FEW_ALLELES = 100, 10


@dataclass(frozen=True)
class Fit:
    """A testable set against one null model."""

    number: int
    null: Null
    scores: Scores

    def problem(self, statistics: Floats, eigenvalues: Floats) -> Problem:
        return Problem(statistics, eigenvalues, self.null.dof)


@dataclass(frozen=True)
class Traits:
    """The output of `fit_nulls`, with each phenotype's number of samples."""

    nulls: list[Null]
    status: Texts
    notes: Texts
    n: Ints


def run_battery(
    sets: Iterable[Floats], maf_sums: Floats, traits: Traits, tests: Sequence[str]
) -> pd.DataFrame:
    """A row for each test, set and phenotype, which are given by number.

    Args:
        sets: each set's (n, m) centred, weighted genotypes.
        maf_sums: each set's total minor allele frequency.
    """
    shape = len(maf_sums), len(traits.status)
    status = np.tile(traits.status, (shape[0], 1))
    notes, binary = np.tile(traits.notes, (shape[0], 1)), np.zeros(shape, dtype=bool)
    by_rho, fits = bool({"skato", "omnibus"} & set(tests)), []
    for number, columns in enumerate(sets):
        matrix = SetMatrix(columns)
        for null in traits.nulls:
            scores = matrix.scores(null, by_rho)
            if reason := _untestable(scores, null, columns):
                status[number, null.members] = reason
            else:
                fits.append(Fit(number, null, scores))
            if null.weights is not None:
                binary[number, null.members] = True
                if null.rarer < max(_FEW_CASES, _FEW_ALLELES / (2 * maf_sums[number] + 1e-300)):
                    notes[number, null.members] = "few_cases"

    cells = [fit.number * shape[1] + fit.null.members for fit in fits]
    place = np.concatenate(cells) if fits else np.empty(0, dtype=int)

    def spread(values: Floats | float) -> Floats:
        column = np.full(status.size, np.nan)
        column[place] = values
        return column

    found = _run(fits, tests) if fits else {}
    of_set, phenotype = np.divmod(np.arange(status.size), shape[1])
    frames = []
    for test in tests:
        names = ("statistic", "log_p", "log_p_skat", "effect", "se", "top_snp", "log_p_top")
        got = {name: spread(found.get(test, {}).get(name, np.nan)) for name in names}
        failed = (status.ravel() == "ok") & np.isnan(got["log_p"])
        cancelled = np.where(
            np.isnan(got["statistic"]) & (test == "burden"), "no_variance", "not_converged"
        )
        frames.append(
            pd.DataFrame(
                {
                    "phenotype": phenotype,
                    "set": of_set,
                    "test": test,
                    "n": traits.n[phenotype],
                    "statistic": got["statistic"],
                    **p_columns(got["log_p"]),
                    **p_columns(got["log_p_skat"], "p_skat"),
                    "method": np.where(binary.ravel() | (test == "skato"), "asymptotic", "exact"),
                    "effect": got["effect"],
                    "se": got["se"],
                    "top_snp": got["top_snp"],
                    **p_columns(got["log_p_top"], "p_top_snp"),
                    "status": np.where(failed, cancelled, status.ravel()),
                    "note": notes.ravel(),
                }
            )
        )
    rows = pd.concat(frames, ignore_index=True).astype({"status": "str", "note": "str"})
    return rows.assign(method=rows["method"].where(rows["status"] == "ok"))


def _untestable(scores: Scores, null: Null, columns: Floats) -> str | None:
    values = scores.eigenvalues
    if not columns.shape[1]:
        return "no_snps"
    if not len(values):
        varies = np.ptp(columns[null.observed], axis=0).any()
        return "set_explained_by_covariates" if varies else "no_variance"
    flat = len(values) >= null.dof and np.ptp(values) <= 1e-9 * values[-1]
    return "uninformative_kernel" if flat and null.weights is None else None


def _run(fits: list[Fit], tests: Sequence[str]) -> dict[str, dict[str, Floats]]:
    """Each test's columns, with the phenotypes of one fit after those of another."""
    sizes = [len(fit.null.members) for fit in fits]
    dof = np.repeat([fit.null.dof if fit.null.weights is None else np.nan for fit in fits], sizes)
    squares = [np.square(fit.scores.u) for fit in fits]
    skat = [square.sum(axis=1) for square in squares]
    summed = [fit.scores.u.sum(axis=1) for fit in fits]

    def both(problems: list[list[Problem]]) -> tuple[Floats, Floats]:
        """(phenotypes, problems a fit): exact ln p where there is one, and classic ln p."""
        count = len(problems[0])
        flat = [problem for some in problems for problem in some]
        classic = solve(flat, exact=False)
        linear = [i for i in range(len(flat)) if fits[i // count].null.weights is None]
        exact = list(classic)
        for i, log_p in zip(linear, solve([flat[i] for i in linear], exact=True), strict=True):
            exact[i] = log_p
        one, two = (
            np.column_stack([np.concatenate(r[j::count]) for j in range(count)])
            for r in (exact, classic)
        )
        return one, two

    found: dict[str, dict[str, Floats]] = {}
    if "skat" in tests:
        exact, classic = both(
            [[f.problem(q, f.scores.eigenvalues)] for f, q in zip(fits, skat, strict=True)]
        )
        found["skat"] = {
            "statistic": np.concatenate(skat),
            "log_p": exact[:, 0],
            "log_p_skat": classic[:, 0],
        }
    if "burden" in tests:
        variance = [
            s.burden_variance if s.burden_variance > s.floor else np.nan
            for s in (f.scores for f in fits)
        ]
        sd = np.concatenate([fit.null.sd for fit in fits])
        found["burden"] = _burden(np.concatenate(summed), np.repeat(variance, sizes), dof, sd)
    if {"skato", "omnibus"} & set(tests):
        spectra = [fit.scores.rho_eigenvalues(RHO) for fit in fits]
        exact, classic = both(
            [
                [
                    fit.problem((1 - rho) * q + rho * b**2, v[v > 0])
                    for rho, v in zip(RHO, values, strict=True)
                ]
                for fit, q, b, values in zip(fits, skat, summed, spectra, strict=True)
            ]
        )
        found["omnibus"] = {"log_p": cauchy_log_p(exact), "log_p_skat": cauchy_log_p(classic)}
        if "skato" in tests:
            least = np.split(classic.min(axis=1), np.cumsum(sizes)[:-1])
            log_p = np.concatenate(skato_log_p([fit.scores for fit in fits], spectra, least))
            found["skato"] = {"log_p": log_p, "log_p_skat": log_p}
    strongest = _strongest(fits, squares, dof)
    return {test: columns | strongest for test, columns in found.items()}


def _one_column(chi_square: Floats, dof: Floats) -> Floats:
    """ln p of one column's score statistic: exact, or χ²₁ where ``dof`` is NaN."""
    log_p, linear = rank_one_log_p(chi_square, None), ~np.isnan(dof)
    log_p[linear] = rank_one_log_p(chi_square[linear] / dof[linear], dof[linear])
    return log_p


def _burden(score: Floats, variance: Floats, dof: Floats, sd: Floats) -> dict[str, Floats]:
    """The regression on the summed column; for a binary trait, one step from the null fit."""
    chi_square = score**2 / variance
    left = np.where(np.isnan(dof), 1.0, np.maximum(dof - chi_square, 0) / (dof - 1))
    return {
        "statistic": chi_square * variance,
        "log_p": _one_column(chi_square, dof),
        "log_p_skat": rank_one_log_p(chi_square, None),
        "effect": sd * score / variance,
        "se": sd * np.sqrt(left / variance),
    }


def _strongest(fits: list[Fit], squares: list[Floats], dof: Floats) -> dict[str, Floats]:
    """The SNP with the largest single-SNP statistic; of SNPs in full LD, the first."""
    columns, largest = [], []
    for fit, square in zip(fits, squares, strict=True):
        variance = fit.scores.variance
        chi_square = square / np.where(variance > fit.scores.floor, variance, np.inf)
        largest.append(chi_square.max(axis=1))
        columns.append(np.argmax(chi_square >= largest[-1][:, None] * (1 - 1e-9), axis=1))
    return {
        "top_snp": np.concatenate(columns),
        "log_p_top": _one_column(np.concatenate(largest), dof),
    }
