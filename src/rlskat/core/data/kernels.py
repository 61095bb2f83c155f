"""Kernels from genotypes, summed block by block."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rlskat.core.arrays import CACHE, Floats, blocks

_SINGLE_COLUMNS = 8192


def snps_per_block(samples: int) -> int:
    """Enough SNPs for BLAS to run at full speed, in at most 128 MB."""
    return int(np.clip((1 << 24) // max(samples, 1), 16, 2048))


def snp_scale(scaling: str, mean: Floats, variance: Floats) -> Floats:
    """The factor on a centred allele count: 1/sd (``unit``), 1/√(2f(1-f)) (``hwe``) or 1."""
    if scaling == "none":
        return np.ones_like(mean)
    return 1 / np.sqrt(variance if scaling == "unit" else mean * (1 - mean / 2))


def standardise(counts: Floats, mean: Floats, scale: Floats) -> Floats:
    """Centre and scale (n, m) column-major allele counts in place; a missing call becomes 0."""
    mean, scale = mean.astype(counts.dtype), scale.astype(counts.dtype)
    for part in blocks(counts.shape[1], 2 * CACHE / len(counts)):
        piece = counts[:, part].T
        piece -= mean[part, None]
        piece *= scale[part, None]
        piece.put(np.flatnonzero(np.isnan(piece)), 0)
    return counts


def ibs_columns(counts: Floats, scale: Floats, first: int | None = None) -> Floats:
    """The (n, 2m) columns whose linear kernel is the centred identity-by-state (IBS) kernel.

    |a - b| = (a₁ - b₁)² + (a₂ - b₂)² for the indicators a₁ = [a >= 1] and a₂ = [a = 2], so IBS
    is their linear kernel, plus row and column terms that the intercept removes. They are centred
    on all samples, or on the ``first`` so many.
    """
    steps = np.empty((len(counts), 2 * counts.shape[1]), dtype=counts.dtype, order="F")
    np.minimum(counts, 1, out=steps[:, 0::2])
    np.subtract(counts, steps[:, 0::2], out=steps[:, 1::2])
    return standardise(steps, np.nanmean(steps[:first], axis=0, dtype=float), np.repeat(scale, 2))


def dominance_columns(counts: Floats, mean: Floats, scale: Floats) -> Floats:
    """The dominance coding of allele counts, times ``scale``; ``counts`` is overwritten.

    For an allele of frequency f, 0, 1 and 2 copies become f/(1 - f), -1 and (1 - f)/f.

    Under Hardy-Weinberg these have mean 0 and variance 1, and no correlation with the count. A
    dosage is interpolated linearly, and a missing call becomes 0.
    """
    odds = (mean / (2 - mean)).astype(counts.dtype)
    counts -= 1
    codes = np.where(counts < 0, -1 - odds, 1 + 1 / odds)
    codes *= counts
    return standardise(np.asfortranarray(codes), np.ones_like(mean), scale)


def sum_of_products(columns: Iterable[Floats], n: int, dtype: Any = np.float64) -> Floats:
    """The kernel Σ ZZ' over (n, m) column-major blocks Z, by symmetric rank-k updates.

    Single-precision blocks are multiplied in single, and join a sum in ``dtype`` every few
    thousand columns: adding each block would cost a fifth of its product.
    """
    from scipy.linalg import get_blas_funcs  # every job imports this module, and few need SciPy

    total = np.zeros((n, n), dtype, order="F")
    single: Any = None
    pending = 0
    for block in columns:
        syrk = get_blas_funcs("syrk", (block,))
        if block.dtype == total.dtype:
            total = syrk(1.0, block, beta=1.0, c=total, lower=1, overwrite_c=1)
            continue
        single = np.zeros((n, n), block.dtype, order="F") if single is None else single
        single = syrk(1.0, block, beta=float(pending > 0), c=single, lower=1, overwrite_c=1)
        if (pending := pending + block.shape[1]) >= _SINGLE_COLUMNS:
            total += single
            pending = 0
    if pending:
        total += single
    return mirrored(total)


def mirrored(lower: Floats) -> Floats:
    """Make a lower triangular matrix symmetric, in place."""
    for part in blocks(len(lower), 256):
        corner = lower[part, part]
        corner += np.tril(corner, -1).T
        lower[part, part.stop :] = lower[part.stop :, part].T
    return lower


def kernel_of_distances(distances: Floats) -> Floats:
    """The kernel of a distance matrix D by double centring, with negative eigenvalues set to 0.

    It is -½ J (D∘D) J, with J = I - 11'/n and ∘ the elementwise product.
    """
    centred = -0.5 * distances**2
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(centred)
    factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return factor @ factor.T


def centred_diagonal(kernel: Floats) -> float:
    """The mean diagonal of the double-centred kernel: the sample variance per unit of σ_g²."""
    return float(np.diagonal(kernel).mean() - kernel.mean())


def h2_unit(diagonal: float, normalize: bool | None) -> float:
    """The divisor of a kernel that makes h² a share of variance, given its `centred_diagonal`.

    If ``normalize`` is None, a kernel on a relationship matrix's usual scale (0.8 to 1.25) is not
    rescaled, so that h² equals that of other programs.
    """
    if normalize is None:
        normalize = not 0.8 <= diagonal <= 1.25
    return diagonal if normalize and diagonal > 0 else 1.0


def asymmetry(matrix: Floats) -> tuple[int, int] | None:
    """The (row, column) at which a matrix is least symmetric; None if rounding explains it."""
    worst, cell = 1e-5 * max(matrix.max(), -matrix.min()), None
    for part in blocks(len(matrix), 256):
        gap = np.abs(matrix[part] - matrix[:, part].T)
        if gap.max() > worst:
            row, column = divmod(int(gap.argmax()), len(matrix))
            worst, cell = gap.max(), (part.start + row, column)
    return cell
