"""Pool and test a shard of the sets, a batch at a time."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from rlskat.analyses.meta.cohorts import Batch, TraitFiles
from rlskat.analyses.meta.matching import Matches
from rlskat.core.arrays import Bools, Floats, Ints
from rlskat.core.frames import TEXT
from rlskat.io.stores.cohort_scores import Header, ScoreFile
from rlskat.io.stores.store import Store
from rlskat.methods.meta.pooled import CohortSet, PooledGene, PooledSet, Sample, pooled_set_tests
from rlskat.methods.meta.summary import Shape
from rlskat.methods.sets.coding import SKAT_MISSING, beta_weights
from rlskat.study.results.shards import Shard, save_rows
from rlskat.study.sets.scores import Summaries

#: The variants of one cohort in a batch of sets.
_VARIANTS = 20_000


class Settings(NamedTuple):
    tests: list[str]
    scaling: str
    weights: str
    min_maf: float
    max_maf: list[float]


def meta_shard(plan: Store, settings: Settings, shard: Shard) -> None:
    """Write the rows of this shard's sets, the variants that do not match, and their counts."""
    sets, cohorts = plan.frame("sets"), plan.meta["cohorts"]
    sizes = sets["size"].to_numpy()
    mine = shard.share(np.arange(len(sets)), 1e4 + sizes**2 * (1 + sizes / 300))
    advance = shard.progress("Meta-analysis", "sets", len(mine) * len(plan.meta["files"]))
    counts = np.zeros((len(plan.meta["files"]), len(cohorts), 4), dtype=int)
    work, compared = np.cumsum(sizes[mine] + 20) // _VARIANTS, set[tuple[str, ...]]()

    def pieces() -> Iterator[pd.DataFrame]:
        for number, paths in enumerate(plan.meta["files"].values()):
            trait = TraitFiles(list(map(ScoreFile, paths.values())), sets["set"][mine])
            places = np.array([cohorts.index(name) for name in paths])
            for genes in np.split(np.arange(len(mine)), np.flatnonzero(np.diff(work)) + 1):
                batch = trait.read(genes)
                rows = (tests := _Tests(plan, settings, trait, batch, number)).rows(places)
                store.meta["unweighted"] += tests.unweighted * (number == 0)
                yield rows.assign(
                    set=rows["set"] + len(versions_of(plan, settings)) * mine[genes[:1]].sum()
                )
                wrong = batch.matches.mismatches()
                counts[number, places] += _counts(batch.matches, wrong["cohort"], len(places))
                if tuple(paths) not in compared and (len(wrong) or not store.meta["mismatches"]):
                    for name in ("cohort", "earlier_cohort"):
                        wrong[name] = pd.array(list(paths), dtype=TEXT).take(wrong[name])
                    store.save(**{f"mismatches{store.meta['mismatches']}": wrong})
                    store.meta["mismatches"] += 1
                advance(len(genes))
            compared.add(tuple(paths))

    with Store.create(shard.path) as store:
        store.meta |= {"mismatches": 0, "unweighted": 0}
        save_rows(store, pieces())
        store.save(counts=counts)


def versions_of(plan: Store, settings: Settings) -> list[tuple[str | None, float]]:
    """The mask and MAF limit of each version of a set."""
    return list(product(plan.meta["masks"] or [None], map(float, settings.max_maf)))


def _counts(matches: Matches, wrong: pd.Series, cohorts: int) -> Ints:
    """Each cohort's variants: all, those that another has, the turned and the mismatched."""
    kinds = matches.cohort, matches.cohort[matches.shared], matches.cohort[matches.turned], wrong
    return np.column_stack([np.bincount(kind, minlength=cohorts) for kind in kinds])


def _counting_pooled_minor(table: pa.Table, header: Header, turned: Bools) -> pa.Table:
    """A cohort's rows, with the other allele's count as the mac of those that are ``turned``.

    Unless the phenotype has all the cohort's samples, its missing calls are taken at their mean.
    """
    mac, frequency, missing = (table[name].to_numpy() for name in ("mac", "frequency", "missing"))
    alleles = np.rint(2 * header.n * (1 - missing))
    if header.n == header.samples:  # which also counts a haploid call once
        alleles = np.where(frequency > 0, np.rint(mac / np.maximum(frequency, 1e-300)), alleles)
    counts = pa.array(np.where(turned, alleles - mac, mac))
    return table.set_column(table.schema.get_field_index("mac"), "mac", counts)


class _Tests:
    """The tests of one batch of sets for the phenotype with this ``number``."""

    def __init__(
        self, plan: Store, settings: Settings, trait: TraitFiles, batch: Batch, number: int
    ) -> None:
        self._plan, self._settings, self._batch, self._number = plan, settings, batch, number
        self._headers = [file.header for file in trait.files]
        pooled, self._genes = batch.matches.pooled, len(batch.sizes[0])
        self._bounds = np.searchsorted(pooled.gene, np.arange(self._genes + 1))
        self._scale = self._weights()
        self.unweighted = int(np.sum(np.isnan(self._scale) & (pooled.maf > 0)))
        usable = (pooled.maf > 0) & (pooled.maf >= settings.min_maf - 1e-12) & (self._scale > 0)
        if settings.scaling == "none":
            usable &= pooled.missing < SKAT_MISSING - 1e-12
        else:
            self._scale = self._scale / np.sqrt(np.where(usable, pooled.variance, 1.0))
        masks = {name: batch.matches.annotated(own) for name, own in plan.meta["masks"].items()}
        self._used: list[Bools] = [
            usable & masks.get(mask, True) & (pooled.maf <= highest + 1e-12)
            for mask, highest in versions_of(plan, settings)
        ]

    def _weights(self) -> Floats:
        matches, kind = self._batch.matches, self._settings.weights
        if kind in ("uniform", "beta"):
            maf = matches.pooled.maf
            return np.ones(len(maf)) if kind == "uniform" else beta_weights(maf)
        if kind == "listed":
            return matches.first_given(matches.rows["weight"].to_numpy())
        stored = enumerate(self._batch.rows)
        each = [self._plan.array(f"weights{self._number}_{k}", rows) for k, rows in stored]
        return matches.first_given(np.concatenate(each))

    def _sets(self) -> Iterator[PooledSet | None]:
        batch, matches, cohorts = self._batch, self._batch.matches, []
        for k, (header, table) in enumerate(zip(self._headers, batch.tables, strict=True)):
            shape = header.residuals and Shape(*map(np.array, header.residuals))
            own, ends = matches.cohort == k, np.r_[0, np.cumsum(batch.sizes[k])].tolist()
            table = _counting_pooled_minor(table, header, matches.sign[own] < 0)
            sample = Sample(header.n, header.dof, shape or None)
            cohorts.append(
                (sample, Summaries(table), ends, matches.variant[own], matches.sign[own])
            )
        for gene in range(self._genes):
            first, stop = self._bounds[gene : gene + 2]
            each = [np.flatnonzero(used[first:stop]) for used in self._used]
            if not any(map(len, each)):
                yield from [None] * len(each)
                continue
            there = [
                CohortSet(k, sample, summaries.of(a, b), variants[a:b] - first, signs[a:b])
                for k, (sample, summaries, ends, variants, signs) in enumerate(cohorts)
                if (a := ends[gene]) < (b := ends[gene + 1])
            ]
            pooled = PooledGene(there, stop - first)
            for chosen in each:
                size = len(chosen) ** 0.5 if self._settings.scaling == "unit" else 1.0
                scale = self._scale[first + chosen] / (size or 1.0)
                yield PooledSet(pooled, chosen, scale) if len(chosen) else None

    def rows(self, places: Ints) -> pd.DataFrame:
        """The result rows. ``places`` are the indices of this phenotype's cohorts among all."""
        count, binary = self._genes * len(self._used), self._headers[0].cases is not None
        rows = pooled_set_tests(self._sets(), count, len(places), binary, self._settings.tests)
        for name in ("effect", "se"):
            own = {j: rows.pop(f"{name}_{k}") for k, j in enumerate(places.tolist())}
            for j, cohort in enumerate(self._plan.meta["cohorts"]):
                rows[f"{name}_in_{cohort}"] = own.get(j, np.nan)
        # The used variants of every version, in the order of the rows.
        version, variant = np.nonzero(self._used)
        numbers = self._batch.matches.pooled.gene[variant] * len(self._used) + version
        order = np.argsort(numbers, kind="stable")
        numbers, variant = numbers[order], variant[order]
        top = (np.searchsorted(numbers, rows["set"]) + rows["top_snp"]).dropna().astype(int)
        names = self._batch.matches.names(variant[top]).set_axis(top.index)
        rows = rows.assign(top_snp=names.astype(TEXT), phenotype=self._number)
        return rows.join(self._places(numbers, variant, count), "set")

    def _places(self, numbers: Ints, variant: Ints, count: int) -> pd.DataFrame:
        """Each version's number of SNPs, and its chromosome and span if it lies on one."""
        sizes = np.bincount(numbers, minlength=count)
        filled, ends = np.flatnonzero(sizes), np.cumsum(sizes)[sizes > 0]
        matches = self._batch.matches
        first, last = (
            matches.labels(matches.first[variant[j]]) for j in (ends - sizes[filled], ends - 1)
        )
        span = {
            "chromosome": first["chromosome"],
            "start": first["position"],
            "end": last["position"],
        }
        places = pd.DataFrame(span).astype({"start": "Int64", "end": "Int64"}).set_axis(filled)
        whole = (first["chromosome"] == last["chromosome"]) & (first["position"] > 0)
        return places[whole.to_numpy()].reindex(range(count)).assign(snps=sizes)
