"""Reading the genotypes of the SNP sets that `index_sets` stored."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from rlskat.core.arrays import Bools, Floats, Ints
from rlskat.core.data.kernels import snps_per_block
from rlskat.io.stores.store import Store
from rlskat.memory import require_memory
from rlskat.methods.sets.coding import CodedSet, minor_counts
from rlskat.model.set_matrix import DenseSet, SetMatrix, usual_count
from rlskat.model.sparse_sets import Gene, SparseSet, suits
from rlskat.study.cohort.stored import Cohort
from rlskat.study.phenotypes.stored import Phenotypes
from rlskat.study.results.shards import Shard


class SetIndex:
    """The stored SNP sets, addressed by index, with access to their genotypes."""

    def __init__(self, store: Store, cohort: Cohort) -> None:
        self.store, self._cohort = store, cohort
        self.sizes: Ints = self.store.array("sizes")
        self.starts: Ints = np.cumsum(self.sizes) - self.sizes

    def share(self, shard: Shard, cost: Floats) -> Ints:
        """The indices of this shard's sets: neighbours on the genome, balanced by ``cost``."""
        order = self.store.array("order")
        return shard.share(order, cost[order])

    def rows(self, number: int) -> Ints:
        """The genotype rows of one set's SNPs."""
        start = self.starts[number]
        return np.array(self._members[0][start : start + self.sizes[number]])

    def columns(
        self, numbers: Ints, onto: tuple[Bools, Floats] | None = None
    ) -> Iterator[DenseSet]:
        """Yield the (n, m) genotype matrix of each set. Small sets are read together.

        They are also rotated together, if ``onto`` has the arguments of `SetMatrix.along`.
        """
        cohort, coding = self._cohort, self.store.meta["coding"]
        room = max(1, snps_per_block(len(cohort.rows)) // 8)
        batch = np.cumsum(self.sizes[numbers]) // room
        for together in (
            np.split(numbers, np.flatnonzero(np.diff(batch)) + 1) if len(numbers) else []
        ):
            sizes = self.sizes[together]
            rows, mean, scale = (array[self._places(together)] for array in self._members)
            what = f"A set of {sizes.max():,} SNPs"
            way_out = "or split the set, or narrow it by sets.max_maf"
            if len(rows) > 100 * room:
                require_memory(4 * len(rows) * len(cohort.rows), what, way_out)
            counts, ploidy = self._read(rows), cohort.ploidy.of(rows)
            parts = (slice(*ends) for ends in pairwise([0, *np.cumsum(sizes)]))
            if coding != "additive":
                minor, how = minor_counts(counts, mean), (coding, self.store.meta["scaling"])
                yield from (CodedSet(minor[:, j], abs(scale[j]), *how, ploidy.of(j)) for j in parts)
                continue
            block = DenseSet.of(counts, mean, scale, ploidy)
            if onto is not None and sizes.max() <= np.count_nonzero(onto[0]):
                block.along(*onto, rows)
            yield from map(block.take, parts)

    def _places(self, numbers: Ints) -> Ints:
        ends = zip(self.starts[numbers], self.sizes[numbers], strict=True)
        return np.concatenate([np.arange(start, start + size) for start, size in ends])

    def _read(self, rows: Ints) -> Floats:
        """Read the genotypes of these SNP rows, decoding a repeated SNP only once."""
        cohort, (distinct, places) = self._cohort, np.unique(rows, return_inverse=True)
        if len(distinct) == len(rows):
            return cohort.genotypes.read(rows, cohort.rows)
        return cohort.genotypes.read(distinct, cohort.rows).T[places].T

    def matrices(self, numbers: Ints, covariates: int) -> Iterator[SetMatrix]:
        """Yield each set's genotype matrix: sparse if its gene has few carriers, else dense."""
        waiting, genes = list[int](), numbers // self.store.meta["versions"]
        genes = self.store.array("genes", numbers) if "genes" in self.store else genes
        for versions in (
            np.split(numbers, np.flatnonzero(np.diff(genes)) + 1) if len(numbers) else []
        ):
            if (sparse := self._sparse(versions, covariates)) is None:
                waiting += versions.tolist()
                continue
            yield from self.columns(np.array(waiting, dtype=int))
            yield from sparse
            waiting = []
        yield from self.columns(np.array(waiting, dtype=int))

    def _sparse(self, versions: Ints, covariates: int) -> list[SparseSet] | None:
        n = len(self._cohort.rows)
        if not suits(0, 1, n, covariates) or self.store.meta["coding"] != "additive":
            return None
        at = self._places(versions)
        rows, mean, scale = (array[at] for array in self._members)
        rows, first, places = np.unique(rows, return_index=True, return_inverse=True)
        if not suits(self._unusual[at[first]].sum(), len(rows), n, covariates):
            return None
        calls = self._carriers(rows, usual_count(mean[first]))
        if not suits(len(calls[0]) / n, len(rows), n, covariates):  # many small dosages
            return None
        gene = Gene(*calls, mean[first], n, self._cohort.ploidy.of(rows))
        ends = pairwise([0, *np.cumsum(self.sizes[versions])])
        return [SparseSet(gene, places[start:stop], scale[start:stop]) for start, stop in ends]

    @cached_property
    def _carriers(self) -> Callable[[Ints, Floats], tuple[Ints, Ints, Floats]]:
        return self._cohort.genotypes.carriers(self._cohort.rows)

    @cached_property
    def _unusual(self) -> Floats:
        """The rough share of samples that are carriers or missing, for each SNP of each set."""
        return self.store.mapped("unusual")

    @cached_property
    def _members(self) -> list[np.ndarray]:
        return [self.store.mapped(name) for name in ("rows", "mean", "scale")]

    def conditioned(self, phenotypes: Phenotypes) -> tuple[Floats, Phenotypes]:
        """The covariates with the conditioning SNPs added, and the phenotypes to test with them.

        Samples with a missing call at any of these SNPs are set to missing. Imputing the mean would
        leave part of the SNP's effect for SNPs in LD with it to pick up.
        """
        counts = self._cohort.genotypes.read(self.store.array("condition"), self._cohort.rows)
        covariates = np.hstack([self._cohort.covariates, np.nan_to_num(counts)])
        return covariates, Phenotypes(phenotypes.store.path, np.isnan(counts).any(axis=1))

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table of sets, with a row per set, as in `sets/sets.tsv`."""
        return self.store.frame("table")

    def label(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Replace set indices in ``rows`` by names, and add mask, MAF limit, size and position."""
        labels = ["set", "mask", "max_maf", "snps", "chromosome", "start", "end"]
        described = self.table.rename(columns={"used": "snps"})[labels]
        return rows.rename(columns={"set": "number"}).join(described, "number")
