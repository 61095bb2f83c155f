"""Null models: a projection for each pattern of samples, a logistic fit for each binary trait."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rlskat.core.arrays import Bools, Floats, Ints, Texts, groups
from rlskat.core.covariates import covariate_basis
from rlskat.core.phenotypes import missing_patterns, residuals, shape_notes


@dataclass(frozen=True)
class Null:
    """B phenotypes that share a projection. Arrays span all n samples, with 0 at a missing one.

    Attributes:
        members: (B,), their rows in the block of phenotypes.
        weights: (n,), √(μ(1 - μ)) for a binary trait; None for least squares.
        basis: (n, p), orthonormal; for a binary trait that of the weighted covariates.
        residuals: (B, n), y - μ for a binary trait; else over their standard deviation ``sd``.
        rarer: the number of cases, or of controls if they are fewer.
    """

    members: Ints
    observed: Bools
    weights: Floats | None
    basis: Floats
    residuals: Floats
    sd: Floats
    rarer: int = 0

    @property
    def n(self) -> int:
        return int(self.observed.sum())

    @property
    def dof(self) -> int:
        return self.n - self.basis.shape[1]


def _padded(values: Floats, observed: Bools) -> Floats:
    full = np.zeros((*values.shape[:-1], len(observed)))
    full[..., observed] = values
    return full


def fit_nulls(
    phenotypes: Floats, covariates: Floats, binary: Bools
) -> tuple[list[Null], Texts, Texts]:
    """The null models of (N, n) phenotypes, and each phenotype's status and note."""
    status = np.full(len(phenotypes), "too_few_samples", dtype=object)
    notes = np.full(len(phenotypes), None, dtype=object)
    nulls = []
    for alike in groups(missing_patterns(np.isnan(phenotypes))[1]):
        observed = ~np.isnan(phenotypes[alike[0]])
        if observed.sum() < 3:
            continue
        basis, _ = covariate_basis(covariates[observed])
        dof = len(basis) - basis.shape[1]
        if dof < 2:
            continue
        values = phenotypes[alike][:, observed]
        residual, rss, scale, status[alike] = residuals(values, basis)
        ok = status[alike] == "ok"
        if np.any(linear := ok & ~binary[alike]):
            notes[alike[linear]] = shape_notes(values, residual, rss, len(basis))[linear]
            sd = np.sqrt(rss[linear] / dof)
            standard = _padded(residual[linear] / sd[:, None], observed)
            full = _padded(basis.T, observed).T
            nulls.append(Null(alike[linear], observed, None, full, standard, sd * scale[linear]))
        for row in np.flatnonzero(ok & binary[alike]):
            if (mean := _logistic(values[row], basis)) is None:
                status[alike[row]] = "explained_by_covariates"
                continue
            root = np.sqrt(mean * (1 - mean))
            weighted = _padded(np.linalg.qr(root[:, None] * basis)[0].T, observed).T
            residual_row = _padded(values[row, None] - mean, observed)
            rarer = int(min(values[row].sum(), (1 - values[row]).sum()))
            weights = _padded(root, observed)
            nulls.append(
                Null(alike[row, None], observed, weights, weighted, residual_row, np.ones(1), rarer)
            )
    return nulls, status, notes


def _logistic(y: Floats, basis: Floats) -> Floats | None:
    """The fitted probabilities, or None if the covariates tell every case from every control.

    Where they do so for some samples only, those end with a weight of nearly 0, as they should.
    """

    def deviance(eta: Floats) -> float:
        return float(np.logaddexp(0, np.where(y > 0, -eta, eta)).sum())

    eta = np.full(len(y), np.log(y.mean() / (1 - y.mean())))
    for _ in range(100):
        mean = expit(eta)
        information = basis.T @ (basis * (mean * (1 - mean))[:, None])
        step = basis @ np.linalg.lstsq(information, basis.T @ (y - mean), rcond=1e-15)[0]
        while deviance(eta + step) > deviance(eta) + 1e-9:
            step *= 0.5
        eta += step
        if np.abs(expit(eta) - mean).max() < 1e-11:
            break
    return expit(eta) if deviance(eta) > 1e-6 else None
