"""A variance-component score test that is robust to heteroscedastic residuals.

Let S project off the covariates, e = Sy and A = SKS. The usual statistic e'Ae contains Σ Aᵢᵢeᵢ², so
a trait looks heritable if its variance is larger where Kᵢᵢ is. With ∘ the elementwise product, the
vector d that solves (S∘S)d = diag A gives A₀ = S(K - diag d)S a zero diagonal, and then

    T = e'A₀e = e'Ae - Σ dᵢeᵢ²      V = 2 w'(A₀∘A₀)w      wᵢ = eᵢ²/Sᵢᵢ

has mean 0 and variance V whatever each sample's variance. T/√V is self-normalised, so a few samples
cannot make it large. Each leading eigenvector of the kernel skews its distribution, according to
the variance of the samples that load on it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.sparse.linalg import LinearOperator, cg

from rlskat.core.arrays import Floats, blocks
from rlskat.core.data.covariates import one_minus_leverage
from rlskat.core.distributions.ratio import TailTable, exact_tails, log_p, ratio_moments
from rlskat.core.spectrum import Spectrum
from rlskat.core.tail import log_tails

#: Below this z, far from significance, the variance is approximated from the row sums of A₀∘A₀.
_ROUGH = 0.5
LEADING = 20


@dataclass(frozen=True)
class OffDiagonal:
    """A projected kernel with its diagonal removed, A₀ = S(K - diag d)S, for the robust test.

    ``removed`` is d. ``squares`` holds the squared entries of A₀ below the diagonal, and
    ``row_sums`` their sums over whole rows; both may be None for a kernel of low rank.
    """

    spectrum: Spectrum
    removed: Floats
    squares: Floats | None = None
    row_sums: Floats | None = None

    @classmethod
    def of(cls, spectrum: Spectrum, lower: Floats | None = None) -> "OffDiagonal":
        """If SKS is at hand, ``lower`` has it below the diagonal, and is overwritten."""
        n, vectors = spectrum.n, spectrum.vectors
        diagonal = np.einsum("nk,k,nk->n", vectors, spectrum.eigenvalues, vectors)
        removed = removed_diagonal(spectrum.basis, diagonal)
        plain = cls(spectrum, removed)
        if 4 * spectrum.k < n and (n > 3000 or spectrum.k**2 < n):
            return plain
        squares = np.empty((n, n), order="F") if lower is None else lower
        for part, strip in plain._strips(lower):
            squares[: part.start, part], squares[part.start :, part] = 0.0, strip
        return cls(spectrum, removed, squares, squares.sum(axis=0) + squares.sum(axis=1))

    @cached_property
    def _border(self) -> tuple[Floats, Floats]:
        """The low-rank factors L and R, (n, 2p), with A₀ = SKS + LR' - diag(``removed``)."""
        basis = self.spectrum.basis
        scaled = self.removed[:, None] * basis
        half = scaled - 0.5 * basis @ (basis.T @ scaled)
        return np.hstack([basis, half]), np.hstack([half, basis])

    def _strips(self, lower: Floats | None = None) -> Iterator[tuple[slice, Floats]]:
        """Yield the squared entries of A₀ below the diagonal, a block of columns at a time."""
        vectors, (left, right) = self.spectrum.vectors, self._border
        for part in blocks(len(vectors), 256):
            strip = left[part.start :] @ right[part].T
            if lower is None:
                strip += vectors[part.start :] @ (vectors[part] * self.spectrum.eigenvalues).T
            else:
                strip += lower[part.start :, part]
            yield part, np.tril(np.square(strip, out=strip), -1)

    def close_share(self) -> float:
        """The share of the squared off-diagonal entries that is due to close relatives.

        These are pairs related by over 0.2. The result is 0 for a kernel of low rank.
        """
        spectrum = self.spectrum
        if self.squares is None or self.row_sums is None or 4 * spectrum.k < spectrum.n:
            return 0.0
        least = (0.2 * spectrum.eigenvalues.sum() / spectrum.residual_dof) ** 2
        strips = (self.squares[:, part] for part in blocks(spectrum.n, 256))
        return 2 * sum(s.sum(where=s > least) for s in strips) / (self.row_sums.sum() + 1e-300)

    def times(self, columns: Floats) -> Floats:
        """Multiply the zero-diagonal kernel A₀ by (n, c) columns."""
        vectors, (left, right) = self.spectrum.vectors, self._border
        whole = vectors @ ((columns.T @ vectors) * self.spectrum.eigenvalues).T
        return whole + left @ (right.T @ columns) - self.removed[:, None] * columns

    def squares_times(self, weights: Floats) -> Floats:
        """Multiply the elementwise square of the zero-diagonal kernel A₀ by (n,) weights."""
        if self.squares is not None:
            return self.squares @ weights + weights @ self.squares
        total = np.zeros(len(weights))
        for part, strip in self._strips():
            total[part.start :] += strip @ weights[part]
            total[part] += weights[part.start :] @ strip
        return total

    def _variance(self, weights: Floats) -> Floats:
        """The statistic's variance 2 w'(A₀∘A₀)w for each row w of (B, n) weights.

        The cheapest of three exact methods is used.
        """
        if self.squares is not None:
            return 4 * np.vecdot(dtrmm(1.0, self.squares, weights.T, lower=1).T, weights)
        spectrum, (left, right) = self.spectrum, self._border
        if 2 * len(weights) * spectrum.k > spectrum.n:
            parts = [np.vecdot(weights[:, p.start :] @ s, weights[:, p]) for p, s in self._strips()]
            return 4 * np.sum(parts, axis=0)
        left = np.hstack([spectrum.vectors * spectrum.eigenvalues, left])
        right = np.hstack([spectrum.vectors, right])
        whole = [np.vdot(inner := (right.T * w) @ left, inner.T) for w in weights]
        return 2 * (np.array(whole) - np.square(weights) @ np.square(self.removed))

    def scores(self, residuals: Floats, ratio: Floats) -> tuple[Floats, Floats]:
        """The robust z statistics of (B, n) residuals e, which are 0 at missing values.

        ``ratio`` is e'Ke/e'e, and z is NaN where its estimated variance is 0. Also returns the
        weights, (B, r), of the χ² terms that the r leading eigenvectors contribute to √2·z.
        """
        spectrum, weights = self.spectrum, np.square(residuals)
        free = one_minus_leverage(spectrum.basis)
        rss = weights.sum(axis=1)
        statistic = ratio * rss - weights @ self.removed
        variance, exact = np.ones(len(rss)), np.ones(len(rss), dtype=bool)
        if self.row_sums is not None:
            variance = 2 * (weights @ (self.row_sums / free)) ** 2 / (self.row_sums.sum() + 1e-300)
            exact = statistic > _ROUGH * np.sqrt(variance)
        if exact.any():
            variance[exact] = self._variance(weights[exact] / free)
        rounding = 1e-13 * (rss * np.abs(spectrum.eigenvalues).max() / spectrum.n) ** 2
        leading = weights @ (self._leading / free[:, None])
        return studentised(statistic, variance, spectrum.n * rounding, leading)

    @cached_property
    def _leading(self) -> Floats:
        spectrum, top = self.spectrum, slice(-LEADING, None)
        return leading_squares(spectrum.vectors[:, top], spectrum.eigenvalues[top], self.removed)


def removed_diagonal(basis: Floats, diagonal: Floats) -> Floats:
    """The vector d for which S(K - diag d)S has a zero diagonal, given the diagonal of SKS.

    It solves (S∘S)d = ``diagonal``, where S projects off ``basis``.
    """
    n, leverage = len(basis), np.vecdot(basis, basis)

    def diagonal_of_sds(d: Floats) -> Floats:
        return (1 - 2 * leverage) * d + np.vecdot(basis @ ((basis.T * d) @ basis), basis)

    # S∘S is singular where a covariate singles out one or two samples; any solution serves.
    return cg(LinearOperator((n, n), diagonal_of_sds), diagonal, rtol=1e-13, maxiter=300)[0]


def leading_squares(vectors: Floats, eigenvalues: Floats, removed: Floats) -> Floats:
    """The squared entries of r leading eigenvectors, (n, r), times their eigenvalues.

    The eigenvalues are first adjusted for the ``removed`` diagonal, and kept non-negative.
    """
    squares = np.square(vectors)
    return squares * np.maximum(eigenvalues - removed @ squares, 0)


def studentised(
    statistic: Floats, variance: Floats, rounding: Floats, leading: Floats
) -> tuple[Floats, Floats]:
    """z = T/√V for B traits, and the (B, r) χ² weights ``leading`` on the scale of √2·z.

    Both are NaN where the variance V is below its ``rounding`` error.
    """
    sd = np.sqrt(np.where(variance > rounding, variance, np.nan))
    return statistic / sd, leading * (np.sqrt(2) / sd[..., None])


def robust_log_p(
    scores: tuple[Floats, Floats],
    top: Floats,
    mixture: tuple[Floats, Floats],
    log_exact: Floats,
    table: TailTable | None = None,
) -> Floats:
    """The robust ln p for the z statistics from `OffDiagonal.scores`.

    Each z is rescaled to the ratio y'SKSy / y'Sy and referred to its null distribution. ``top``
    holds the leading eigenvalues, and ``mixture`` all eigenvalues with their multiplicities. The
    result is never below the exact test's ``log_exact``, which is valid where few samples carry a
    kernel of low rank.
    """
    (z, leading), (mean, sd) = scores, ratio_moments(*mixture)
    found = np.where(np.isnan(z), 0.0, log_p(exact_tails, mean + sd * z, *mixture, table))
    return np.maximum.reduce([found, _skewed_log_p(z, leading, top, *mixture), log_exact])


def _skewed_log_p(
    z: Floats, leading: Floats, top: Floats, values: Floats, counts: Floats
) -> Floats:
    """The log upper tail at z, allowing for extra skewness from the leading eigenvectors.

    ``leading`` holds their χ² weights. The other eigenvectors count as one χ² term with the same
    variance and skewness. The result is -inf where z <= 1 or the extra skewness is negligible.
    """
    mean = np.average(values, weights=counts)
    scale = np.sqrt(np.square(values - mean) @ counts)
    centred, usual = (values - mean) / scale, ((top - mean) / scale).clip(0)
    leading = leading / np.maximum(np.linalg.norm(leading, axis=1, keepdims=True), 1.0)
    excess = np.sum(leading**3, axis=1) - np.sum(usual**3)
    found, rows = np.full(len(z), -np.inf), np.flatnonzero((z > 1) & (excess * z**3 > 0.05))
    second, third = 1 - usual @ usual, centred**3 @ counts - np.sum(usual**3)
    dof = np.r_[np.ones(len(usual)), np.clip(second**3 / max(third, 1e-9) ** 2, 1, 1e4)]
    rest = np.sqrt(np.maximum(1 - np.vecdot(leading[rows], leading[rows]), 0) / dof[-1])
    weights = np.column_stack([leading[rows], rest])
    found[rows] = log_tails(weights, weights @ dof + np.sqrt(2) * z[rows], dof).upper
    return found
