"""Score statistics of rare-variant sets, computed from the carriers alone.

The intercept absorbs a column's mean. So the scores and their covariance can be computed from the
allele counts minus the common homozygote's, which are 0 except at carriers and missing calls. A
gene's products are formed once per null model, and each of its masks and frequency cut-offs takes a
submatrix.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rlskat.core.arrays import Bools, Floats, Ints, totals
from rlskat.core.data.ploidy import Ploidy, count_alleles, minor_count
from rlskat.core.numerics.sparse_columns import Sparse, as_array, carrier_products
from rlskat.core.spectrum import rank_cutoff
from rlskat.model.scores import ScoreStats
from rlskat.model.set_matrix import WeightedFit, usual_count

#: With fewer samples or more covariates than this, dense arrays are as fast.
FEWEST_SAMPLES, _MOST_COVARIATES = 5000, 40
#: The most doubles of a gene's products to cache for its other masks.
_KEPT = 3e7


def suits(per_sample: float, m: int, n: int, covariates: int) -> bool:
    """Whether the sparse form is faster than a dense array for m SNPs on n samples.

    ``per_sample`` is the mean number of carrier or missing calls that a sample has.
    """
    cheaper = per_sample * (per_sample + 7) < m * (1 + m / 300)
    return n >= FEWEST_SAMPLES and 0 < m <= n / 2 and covariates <= _MOST_COVARIATES and cheaper


class _Products(NamedTuple):
    """The score covariance ``square`` and the scores ``u`` of a gene's unscaled genotypes.

    ``sizes`` is the magnitude of each SNP's sums, which sets the rounding threshold.
    ``explained``, (m, p), is the covariates' part of the genotypes.
    """

    square: Floats
    u: Floats
    sizes: Floats
    explained: Floats


class Gene:
    """The sparse genotypes, on n samples, of the m SNPs in any of a gene's masks.

    Args:
        rows, snps, counts: the calls that are not the `usual_count`, with NaN if missing.
        ploidy: which calls are haploid; none by default.
    """

    def __init__(
        self,
        rows: Ints,
        snps: Ints,
        counts: Floats,
        mean: Floats,
        n: int,
        ploidy: Ploidy | None = None,
    ) -> None:
        self._ploidy = ploidy
        order = np.argsort(rows, kind="stable")
        self.rows, self.snps, self.n = rows[order], snps[order], n
        self.usual, self.gaps = usual_count(mean), np.isnan(counts[order])
        self.centre = mean - self.usual
        self.values = np.where(
            self.gaps, self.centre[self.snps], counts[order] - self.usual[self.snps]
        )
        self._gram = carrier_products(self.rows, self.snps, self.values, len(mean))
        self._matrix = csr_array((self.values, (self.snps, self.rows)), (len(mean), n))
        self._products: dict[int, _Products] = {}
        self._alleles: dict[int, Floats] = {}

    def _by_snp(self, terms: Floats | Bools) -> Floats:
        return totals(self.snps, terms, len(self.centre))

    def products(self, fit: WeightedFit) -> _Products:
        """The scores and their covariance for all the gene's SNPs, cached per null model."""
        if (found := self._products.get(id(fit))) is not None:
            return found
        (weights, rows, total), centre, p = fit.by_sample, self.centre, fit.basis.shape[1]
        gram, sums = self._gram(weights[self.rows]), self._matrix @ rows
        explained, u = sums[:, 1 : 1 + p], (sums[:, 1 + p :] - np.outer(centre, total[1 + p :])).T
        sizes = np.diagonal(gram) + 2 * centre * (centre * total[0] - sums[:, 0])
        found = _Products(gram - explained @ explained.T, u, sizes, explained)
        if (len(self._products) + 1) * (gram.size + u.size) < _KEPT:
            self._products[id(fit)] = found
        return found

    def minor_alleles(self, observed: Bools) -> Floats:
        if id(observed) not in self._alleles:
            found = count_alleles(self._sums, observed, self._ploidy)
            self._alleles[id(observed)] = minor_count(*found)
        return self._alleles[id(observed)]

    def _sums(self, observed: Bools) -> tuple[Floats, Floats]:
        there = observed[self.rows]
        called = np.count_nonzero(observed) - self._by_snp(there & self.gaps)
        return self._by_snp(self.values * (there & ~self.gaps)) + called * self.usual, called


class SparseSet:
    """A sparse `SetMatrix` of some of a gene's SNPs.

    The null models must outlive the gene, whose caches are keyed by object identity.
    """

    def __init__(self, gene: Gene, chosen: Ints, scale: Floats) -> None:
        self._gene, self._chosen, self.scale = gene, chosen, scale

    @cached_property
    def _columns(self) -> Sparse:
        gene, place = self._gene, np.full(len(self._gene.centre), -1)
        place[self._chosen] = np.arange(len(self._chosen))
        own = np.flatnonzero(place[gene.snps] >= 0)
        snps, centre = place[gene.snps[own]], gene.centre[self._chosen] * self.scale
        values = gene.values[own] * self.scale[snps]
        return Sparse(gene.rows[own], snps, values, np.ones((gene.n, 1)), -centre[None])

    @cached_property
    def summed(self) -> Floats:
        return self._columns @ np.ones(len(self.scale))

    def on(self, observed: Bools) -> Sparse:
        whole, n = self._columns, np.count_nonzero(observed)
        if n == len(whole):
            return whole
        there = observed[whole.rows]
        rows = whole.rows[there] - np.searchsorted(np.flatnonzero(~observed), whole.rows[there])
        return Sparse(rows, whole.snps[there], whole.values[there], whole.left[:n], whole.right)

    def array(self, observed: Bools) -> Floats:
        return as_array(self.on(observed))

    def take(self, snps: Ints) -> "SparseSet":
        return SparseSet(self._gene, self._chosen[snps], self.scale[snps])

    def along(self, observed: Bools, vectors: Floats) -> Floats:
        return self.array(observed).T @ vectors

    def varies(self, observed: Bools) -> bool:
        own = self.on(observed)
        counts = np.bincount(own.snps, minlength=own.shape[1])
        full = (own.values[own.snps == snp] for snp in np.flatnonzero(counts == len(own)))
        return bool(np.any(counts % len(own))) or any(map(np.ptp, full))

    def minor_alleles(self, observed: Bools) -> Floats:
        return self._gene.minor_alleles(observed)[self._chosen]

    def scores(self, fit: WeightedFit, with_burden: bool) -> ScoreStats:
        square, u, sizes, explained = self._gene.products(fit)
        chosen, scale = self._chosen, self.scale
        square = square[np.ix_(chosen, chosen)] * np.outer(scale, scale)
        size = np.square(scale) @ sizes[chosen]
        floor, factor = float(rank_cutoff(len(chosen), size)), explained[chosen] * scale[:, None]
        return ScoreStats.of_covariance(u[:, chosen] * scale, square, floor, with_burden, factor)
