"""Empirical Bayes estimates of SNP effects, and the likelihood ratio test of those that remain."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rlskat.core.arrays import Floats

_ROUNDS = 500


class Shrunk(NamedTuple):
    effects: Floats
    rounds: int


def empirical_bayes(snps: Floats, y: Floats, tolerance: float) -> Shrunk:
    """y = μ + Gu + e with uᵢ ~ N(0, σᵢ²) and Jeffreys' prior on each σᵢ², by EM.

    A model has fewer SNPs than samples, so a round works on the k × k matrix I + SG'GS/σ_e²,
    S = diag(σᵢ), and never on V = GS²G' + σ_e²I. After G'G the cost does not depend on n.
    """
    n, k = snps.shape
    gram, sums, products = snps.T @ snps, snps.sum(axis=0), snps.T @ y
    mean, noise = y.mean(), y.var()
    variances = ((products - mean * sums) / np.diag(gram)) ** 2 + noise / np.diag(gram)
    for rounds in range(1, _ROUNDS + 1):  # noqa: B007
        sd = np.sqrt(variances)
        inner = gram * np.outer(sd / noise, sd)
        inner.flat[:: k + 1] += 1
        root = (
            lapack.dtrtri(lapack.dpotrf(inner, lower=1)[0], lower=1)[0] * sd
        )  # posterior = root'root
        of_one, of_y = root @ sums, root @ products
        new_mean = (y.sum() - of_one @ of_y / noise) / (n - of_one @ of_one / noise)
        effects = (of_y - new_mean * of_one) @ root / noise
        centred = y - new_mean
        new_noise = max(
            (centred @ centred - (products - new_mean * sums) @ effects) / n, 1e-10 * y.var()
        )
        new_variances = (effects**2 + np.square(root).sum(axis=0)) / 3
        change = (new_mean - mean) ** 2 + (new_noise - noise) ** 2
        change += np.sum((new_variances - variances) ** 2)
        mean, noise, variances = new_mean, new_noise, np.maximum(new_variances, 1e-100 * y.var())
        if change / (k + 2) <= tolerance:
            break
    return Shrunk(effects, rounds)


def least_squares(snps: Floats, y: Floats) -> tuple[Floats, float]:
    """The SNPs' coefficients beside an intercept, and the residual sum of squares.

    A nearly singular design gets mrMLM's ridge of 0.01, so that collinear SNPs share an effect.
    """
    design = np.column_stack([np.ones(len(y)), snps])
    gram = design.T @ design
    if np.linalg.eigvalsh(gram)[0] < 1e-6:
        gram += 0.01 * np.eye(len(gram))
    coefficients = np.linalg.solve(gram, design.T @ y)
    return coefficients[1:], float(np.sum((y - design @ coefficients) ** 2))


def lod_scores(snps: Floats, y: Floats) -> Floats:
    """(n/2) log₁₀ of the residual sum of squares without each SNP, over that with all."""
    floor = 1e-20 * np.sum((y - y.mean()) ** 2)
    without = [least_squares(np.delete(snps, j, axis=1), y)[1] for j in range(snps.shape[1])]
    return (
        0.5 * len(y) * np.log10(np.maximum(without, floor) / max(least_squares(snps, y)[1], floor))
    )


def aic(snps: Floats, y: Floats) -> float:
    rss = max(least_squares(snps, y)[1], 1e-300)
    return len(y) * (np.log(2 * np.pi * rss / len(y)) + 1) + 2 * (snps.shape[1] + 2)
