"""The genotypes of a SNP set, as the null models take them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from rlskat.core.arrays import Bools, Floats, Ints, row_major
from rlskat.core.data.kernels import standardise
from rlskat.core.data.ploidy import Ploidy, count_alleles, minor_count
from rlskat.core.numerics.sparse_columns import Columns
from rlskat.core.spectrum import rank_cutoff
from rlskat.model.scores import ScoreStats


def usual_count(mean: Floats) -> Floats:
    """The allele count of each SNP's common homozygote, 0 or 2, given its mean count."""
    return 2.0 * (mean > 1)


@dataclass(frozen=True)
class WeightedFit:
    """A fitted weighted regression, padded to all N samples of the study with 0 at missing ones.

    In this form one genotype matrix serves every pattern of missing values without a copy.

    Attributes:
        root_weights: (N,), the square roots of the weights; None for ordinary least squares.
        basis: (N, p), an orthonormal basis of the covariates times those roots.
        residuals: (B, N), such that their products with the genotypes are the scores.
    """

    observed: Bools
    root_weights: Floats | None
    basis: Floats
    residuals: Floats

    @cached_property
    def lost(self) -> Ints:
        """The indices of the samples that are not observed."""
        return np.flatnonzero(~self.observed)

    @cached_property
    def constant(self) -> Floats:
        """The coordinates in the basis of a column of ones, (p,)."""
        return (self.observed if self.root_weights is None else self.root_weights) @ self.basis

    @cached_property
    def stacked(self) -> Floats:
        """The residuals above the basis, (B + p, N), so that one pass over a set serves both."""
        return np.vstack([self.residuals, self.basis.T])

    @cached_property
    def by_sample(self) -> tuple[Floats, Floats, Floats]:
        """Per-sample tables for sums over the carriers of a rare variant.

        Returns the weights; a table whose rows hold a sample's weight, weighted basis and
        residuals; and the sum of those rows.
        """
        roots = 1.0 * self.observed if self.root_weights is None else self.root_weights
        rows = row_major(np.vstack([roots**2, self.basis.T * roots, self.residuals]).T)
        return roots**2, rows, rows.sum(axis=0)


class SetMatrix(Protocol):
    """The genotypes G of m SNPs on all samples of a study.

    Each column is (allele count - its mean) × ``scale``, and 0 where the call is missing.
    ``observed`` picks the samples of one null model.
    """

    scale: Floats

    @property
    def summed(self) -> Floats:
        """The burden of each sample: the sum of the columns."""

    def on(self, observed: Bools) -> Columns:
        """The genotypes of the ``observed`` samples, sparse if the set is."""

    def array(self, observed: Bools) -> Floats:
        """The genotypes of the ``observed`` samples, as a dense array."""

    def varies(self, observed: Bools) -> bool:
        """Whether any SNP varies among the ``observed`` samples."""

    def minor_alleles(self, observed: Bools) -> Floats:
        """Each SNP's minor allele count among the ``observed`` samples, (m,)."""

    def take(self, snps: Ints) -> "SetMatrix":
        """The set of some of the SNPs."""

    def along(self, observed: Bools, vectors: Floats) -> Floats:
        """The ``observed`` genotypes' products with a kernel's (n, k) eigenvectors, (m, k)."""

    def scores(self, fit: WeightedFit, with_burden: bool) -> ScoreStats:
        """The score statistics under a regression on independent samples."""


class DenseSet:
    """A `SetMatrix` that is held as an array. Its scores cost O(nm²), or O(n²m) if m > n.

    Args:
        columns: (n, m), the centred and scaled genotypes.
        mean: (m,), the mean allele counts.
        missing: (n, m), True at the missing calls.
        ploidy: which calls are haploid; none by default.
    """

    def __init__(
        self,
        columns: Floats,
        mean: Floats,
        scale: Floats,
        missing: Bools,
        ploidy: Ploidy | None = None,
    ) -> None:
        self._ploidy = ploidy
        self.columns, self._mean, self.scale, self._missing = columns, mean, scale, missing
        self._last: tuple[Bools, Floats] | None = None
        self._along: tuple[Floats, Floats] | None = None

    @classmethod
    def of(
        cls, counts: Floats, mean: Floats, scale: Floats, ploidy: Ploidy | None = None
    ) -> "DenseSet":
        """Build the set from column-major allele counts (NaN if missing), which are overwritten."""
        missing = np.isnan(counts)
        return cls(standardise(counts, mean, scale), mean, scale, missing, ploidy)

    def take(self, snps: Ints | slice) -> "DenseSet":
        """The set of some of the SNPs; of adjacent ones, without a copy."""
        columns, missing = self.columns.T[snps].T, self._missing[:, snps]
        ploidy = self._ploidy and self._ploidy.of(snps)
        part = DenseSet(columns, self._mean[snps], self.scale[snps], missing, ploidy)
        part._along = self._along and (self._along[0], self._along[1][snps])
        return part

    def normalised(self) -> "DenseSet":
        """The set rescaled so that its kernel GG' has a mean diagonal of 1."""
        size = np.sqrt(np.square(self.columns).sum() / len(self.columns)) or 1.0
        return DenseSet(
            self.columns / size, self._mean, self.scale / size, self._missing, self._ploidy
        )

    def along(self, observed: Bools, vectors: Floats, snps: Ints | None = None) -> Floats:
        """See `SetMatrix`. Columns with one number in ``snps`` are one SNP, and rotated once."""
        if self._along is None or self._along[0] is not vectors:
            rows = self.array(observed).T
            if snps is None or len((same := np.unique(snps, True, True))[0]) == len(snps):
                self._along = vectors, rows @ vectors
            else:
                _, first, places = same
                ratios = self.scale / self.scale[first][places]
                self._along = vectors, (rows[first] @ vectors)[places] * ratios[:, None]
        return self._along[1]

    def array(self, observed: Bools) -> Floats:
        # Return the same object each time: a mixed model caches its rotation by identity.
        if self._last is None or self._last[0] is not observed:
            self._last = observed, self.columns if observed.all() else self.columns[observed]
        return self._last[1]

    on = array

    def varies(self, observed: Bools) -> bool:
        return bool(np.ptp(self.on(observed), axis=0).any())

    @cached_property
    def _called(self) -> Ints:
        return len(self._missing) - self._missing.view(np.uint8).sum(axis=0, dtype=np.int32)

    def minor_alleles(self, observed: Bools) -> Floats:
        return minor_count(*count_alleles(self._sums, observed, self._ploidy))

    def _sums(self, observed: Bools) -> tuple[Floats, Floats]:
        called, counted = self._called, np.zeros(len(self._mean))
        if np.count_nonzero(observed) < len(observed):
            called = called - np.sum(~self._missing[~observed], axis=0)
            counted = -self.columns[~observed].sum(axis=0) / self.scale  # all rows sum to 0
        return counted + called * self._mean, 1.0 * called

    @cached_property
    def summed(self) -> Floats:
        return self.columns.sum(axis=1)

    @cached_property
    def _gram(self) -> Floats:
        return self.columns.T @ self.columns

    def scores(self, fit: WeightedFit, with_burden: bool) -> ScoreStats:
        G, (n, m) = self.columns, self.columns.shape
        if fit.root_weights is None and m <= n and len(fit.lost) < 0.25 * n:
            # The Gram matrix of all samples serves every pattern, less its missing rows.
            gram, (u, explained) = self._gram, np.split(fit.stacked @ G, [len(fit.residuals)])
            size, square = gram.trace(), gram
            if len(fit.lost):
                square = gram - (lost := G[fit.lost]).T @ lost
            square = square - explained.T @ explained
            floor, factor = float(rank_cutoff(m, size)), self._factor(fit, explained)
            return ScoreStats.of_covariance(u, square, floor, with_burden, factor)
        u = fit.residuals @ G
        left = G * (fit.observed if fit.root_weights is None else fit.root_weights)[:, None]
        floor = float(rank_cutoff(min(n, m), np.vdot(left.T, left.T)))
        explained = fit.basis.T @ left
        if m > n:
            left -= fit.basis @ explained
            return ScoreStats.of_root(u, left, floor, with_burden)
        square = left.T @ left - explained.T @ explained
        return ScoreStats.of_covariance(u, square, floor, with_burden, self._factor(fit, explained))

    def _factor(self, fit: WeightedFit, explained: Floats) -> Floats:
        """The covariates' part of the columns, (m, p), if the common homozygote counted as 0."""
        centre = (self._mean - usual_count(self._mean)) * self.scale
        return explained.T + centre[:, None] * fit.constant
