"""Type I error and power on a given kernel, by simulation."""

import numpy as np
import pandas as pd
from scipy.special import bdtr

from rlskat.core.arrays import Floats, blocks
from rlskat.core.data.covariates import project_out
from rlskat.core.distributions.ratio import classic_tails, exact_tails, log_p
from rlskat.core.reml import Likelihood
from rlskat.core.spectrum import Spectrum
from rlskat.core.variance.decomposed_kernel import DecomposedKernel
from rlskat.methods.heritability.complete import Outcomes, score_complete

#: At each h², the robust test's power takes this many phenotypes over n², but at least so many.
_WORK, _FEWEST_WHOLE = 1e10, 300


def null_outcomes(prepared: DecomposedKernel, count: int, rng: np.random.Generator) -> Outcomes:
    """Test ``count`` phenotypes of independent normal values, exactly as real ones are tested."""
    n = prepared.spectrum.n
    parts = blocks(count, max(500, 2e6 / n))
    return np.concatenate(
        [score_complete(prepared, rng.standard_normal((p.stop - p.start, n))) for p in parts]
    )


def error_rate(log_p: Floats, level: float) -> dict[str, float | bool]:
    """The rejection rate at ``level``, with the central 95% binomial range of a calibrated test."""
    tests, hits = len(log_p), int(np.sum(log_p < np.log(level)))
    low, high = np.searchsorted(bdtr(np.arange(tests + 1), tests, level), [0.025, 0.975]) / tests
    rate = hits / tests
    band = {"low": low, "high": high, "within": bool(low <= rate <= high)}
    return {"level": level, "tests": tests, "rate": rate, **band}


def _residuals(spectrum: Spectrum, along: Floats, rng: np.random.Generator) -> Floats:
    """Residuals with these coordinates in each eigenspace; random within the null space."""
    found = along[:, : spectrum.k] @ spectrum.vectors.T
    if spectrum.q:
        rest = project_out(
            project_out(rng.standard_normal(found.shape), spectrum.basis), spectrum.vectors
        )
        found += rest * (along[:, -1] / np.linalg.norm(rest, axis=1))[:, None]
    return found


def power(
    prepared: DecomposedKernel, h2: float, count: int, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Each test's ``power`` at this h², with its ``replicates`` and ``se``.

    In the eigenbasis a phenotype's squared coordinates are independent scaled χ², so they are
    drawn as such. Only the robust test needs the phenotype itself, at O(n²). In a large sample it
    therefore takes only the first draws, which give its difference from the exact test.
    """
    assert prepared.estimator is not None
    values, dof = prepared.spectrum.values, prepared.spectrum.dof
    variances = np.maximum(h2 * values / prepared.unit + 1 - h2, 0.0)
    precision, log_det = prepared.precisions
    found, differences, (others,) = [], list[float](), rng.spawn(1)
    whole = min(count, max(_FEWEST_WHOLE, int(_WORK / prepared.spectrum.n**2)))
    for part in blocks(count, 2e6 / len(values)):
        squares = np.square(normals := rng.standard_normal((part.stop - part.start, len(values))))
        squares[:, -1] = rng.chisquare(dof[-1], len(squares))
        squares *= variances
        ratio = squares @ values / squares.sum(axis=1)
        residual_dof = np.full(len(ratio), dof.sum())
        fit = Likelihood.from_nodes(
            prepared.estimator.axis, log_det, squares @ precision.T, residual_dof
        )
        tests = {
            "exact": log_p(exact_tails, ratio, values, dof, prepared.exact),
            "skat": log_p(classic_tails, ratio, values, dof, prepared.classic),
            "lrt": prepared.estimator.null.tabulated(fit.statistic(fit.estimate())),
        }
        found.append(pd.DataFrame(tests) < np.log(level))
        for some in blocks(min(len(ratio), whole - part.start), 2e6 / prepared.spectrum.n):
            along = np.copysign(np.sqrt(squares[some]), normals[some])
            residuals, exact = _residuals(prepared.spectrum, along, others), tests["exact"][some]
            robust = prepared.robust_log_p(residuals, ratio[some], exact)
            differences += list(1.0 * (robust < np.log(level)) - (exact < np.log(level)))
    shares = pd.concat(found).mean()
    shares["robust"] = np.clip(shares["exact"] + np.mean(differences), 0, 1)
    variances = shares * (1 - shares) / count
    variances["robust"] += np.var(differences) * (1 / whole - 1 / count)
    rows = pd.DataFrame({"replicates": count, "power": shares, "se": np.sqrt(variances)})
    rows.loc["robust", "replicates"] = whole
    return rows
