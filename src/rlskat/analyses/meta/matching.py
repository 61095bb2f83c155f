"""Matching the cohorts' variants by place and alleles, and pooling their frequencies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rlskat.core.arrays import Bools, Floats, Ints, groups, totals
from rlskat.io.genotypes.alleles import telling_names

LABELS = ["set", "snp", "chromosome", "position", "effect_allele", "other_allele"]
NUMBERS = ["frequency", "missing", "genotype_variance", "weight"]
#: How PLINK and VCF write an allele that was never seen.
_UNKNOWN = "0", ".", "", "?"
#: The other strand of an A/T or C/G SNP, and a deletion beside an insertion, look like a swap of
#: the alleles. Frequencies further apart than the first number tell them from one. No variant's are
#: further apart than the second.
_AMBIGUOUS, _APART = 0.3, 0.9
_COMPLEMENT = str.maketrans("ACGT", "TGCA")


def _codes(*keys: Ints) -> Ints:
    """Number the distinct combinations of these keys, which are 0 or more, in their order."""
    codes = keys[0].astype(np.int64)
    for key in keys[1:]:
        if (int(codes.max(initial=0)) + 1) * (width := int(key.max(initial=0)) + 1) > 2**62:
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * width + key
    return np.unique(codes, return_inverse=True)[1]


def _firsts(codes: Ints) -> Ints:
    """The first row with each code."""
    first = np.zeros(codes.max(initial=-1) + 1, dtype=int)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return first


def _encoded(column: pa.ChunkedArray) -> tuple[Ints, list[str]]:
    coded = column.combine_chunks().dictionary_encode()
    return coded.indices.to_numpy().astype(int), coded.dictionary.to_pylist()


class Pooled(NamedTuple):
    """The variants of all cohorts that typed them. ``maf`` and ``variance`` are the pooled ones."""

    gene: Ints
    maf: Floats
    variance: Floats
    missing: Floats


class Matches:
    """The variants of some sets in several cohorts, whose rows lie one cohort after the other.

    Args:
        tables, genes: each cohort's rows, and the index of each row's set.
        samples: the number that each cohort counted its frequencies in.

    Attributes:
        variant: each row's pooled variant. Those are in order of set and position.
        sign: +1 for a row whose effect allele is the pooled minor one, else -1.
        first: each pooled variant's first row.
    """

    def __init__(
        self, tables: Sequence[pa.Table], genes: Sequence[Ints], samples: Sequence[int]
    ) -> None:
        self.rows = rows = pa.concat_tables(
            t.select([*LABELS, "category", *NUMBERS]) for t in tables
        )
        self.cohort = np.repeat(np.arange(len(tables)), list(map(len, genes)))
        gene, position = np.concatenate(genes), rows["position"].to_numpy()
        self._frequency = frequency = rows["frequency"].to_numpy()
        keys = [gene, _encoded(rows["chromosome"])[0], position.clip(0)]
        if (nowhere := position <= 0).any():  # only its ID tells such a variant
            keys.append(nowhere * (1 + _encoded(rows["snp"])[0]))
        self._place = _codes(*keys)
        effect, other = self._alleles()
        low, high = np.minimum(effect, other), np.maximum(effect, other)
        of_low = np.where(effect == low, frequency, 1 - frequency)
        pair = self._by_frequency(_codes(self._place, low, high), of_low)
        first = _firsts(pair)[pair]
        apart = np.abs(of_low - of_low[first]) * (effect != effect[first])
        far = np.flatnonzero(apart > _AMBIGUOUS)
        ambiguous = [self._ambiguous(*pair) for pair in zip(low[far], high[far], strict=True)]
        self._apart = np.zeros(len(gene), dtype=bool)
        self._apart[far] = np.array(ambiguous, dtype=bool) | (apart[far] > _APART)
        variant = _codes(pair, self._apart) if self._apart.any() else pair
        self.variant, self.first = variant, _firsts(variant)
        sign = np.where(effect == effect[self.first][variant], 1.0, -1.0)
        self.turned = sign < 0
        self.pooled, self.sign = self._pool(gene[self.first], sign, np.array(samples)[self.cohort])

    def _by_frequency(self, pair: Ints, frequency: Floats) -> Ints:
        """The codes of place and alleles, split where a cohort has several variants with one.

        An insertion and a deletion of one base are such a pair. Each row joins the nearest in
        frequency of the cohort that has most.
        """
        counts = np.bincount(once := pair * (self.cohort.max(initial=0) + 1) + self.cohort)[once]
        if counts.max(initial=0) < 2:
            return pair
        from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

        slots, doubtful = np.zeros(len(pair), int), np.flatnonzero(np.isin(pair, pair[counts > 1]))
        angle = np.arcsin(np.sqrt(frequency))  # on which its error is the same everywhere
        for rows in (doubtful[own] for own in groups(pair[doubtful])):
            most = rows[self.cohort[rows] == self.cohort[rows[counts[rows].argmax()]]]
            for own in (rows[some] for some in groups(self.cohort[rows])):
                found, nearest = linear_sum_assignment((angle[own, None] - angle[most]) ** 2)
                slots[own[found]] = nearest
        return _codes(pair, slots)

    def _alleles(self) -> tuple[Ints, Ints]:
        """The codes of each row's two alleles. One that a cohort never saw is another cohort's."""
        both = pa.chunked_array(
            self.rows["effect_allele"].chunks + self.rows["other_allele"].chunks
        )
        codes, names = _encoded(both)
        upper, self._names = pd.factorize(np.array([name.upper() for name in names], dtype=object))
        effect, other = np.split(upper[codes], 2)
        unknown = np.isin(self._names, _UNKNOWN)[effect] & (self._frequency == 0)
        if unknown.any():
            place, known = self._place, np.flatnonzero(~unknown)
            width = len(self._names)
            keys = np.r_[place[known] * width + other[known], place[known] * width + effect[known]]
            partners = pd.Series(np.r_[effect[known], other[known]], keys)
            partners = partners[~partners.index.duplicated()]
            found = partners.reindex((place * width + other)[unknown], fill_value=-1).to_numpy()
            effect[unknown] = np.where(found < 0, effect[unknown], found)
        return effect, other

    def _ambiguous(self, one: int, other: int) -> bool:
        a, b = self._names[one], self._names[other]
        return bool(len(a) != len(b) or a[::-1].translate(_COMPLEMENT) == b)

    def _pool(self, gene: Ints, sign: Floats, samples: Ints) -> tuple[Pooled, Floats]:
        def total(terms: Floats | Ints) -> Floats:
            return totals(self.variant, terms, len(gene))

        called = samples * (1 - self.rows["missing"].to_numpy())
        frequency, calls = np.where(sign > 0, self._frequency, 1 - self._frequency), total(called)
        mean = total(called * frequency) / np.maximum(calls, 1e-300)
        spread = samples * self.rows["genotype_variance"].to_numpy()
        spread += called * np.square(2 * (frequency - mean[self.variant]))
        typed = total(samples)
        pooled = Pooled(gene, np.minimum(mean, 1 - mean), total(spread) / typed, 1 - calls / typed)
        return pooled, sign * np.where(mean > 0.5, -1, 1)[self.variant]

    def annotated(self, categories: Sequence[str]) -> Bools:
        """Whether any cohort gives each variant one of these categories."""
        codes, names = _encoded(pc.fill_null(self.rows["category"], ""))
        inside = np.array([bool(set(name.split(";")) & set(categories)) for name in names], bool)
        return totals(self.variant, inside[codes], len(self.first)) > 0

    def first_given(self, values: Floats) -> Floats:
        """Each variant's value in the first cohort that has one, from a value for each row."""
        found, rows = np.full(len(self.first), np.nan), np.flatnonzero(~np.isnan(values))[::-1]
        found[self.variant[rows]] = values[rows]
        return found

    def labels(self, rows: Ints) -> pd.DataFrame:
        return self.rows.select(LABELS).take(rows).to_pandas()

    def names(self, variants: Ints) -> pd.Series:
        labels = self.labels(self.first[variants])
        return telling_names(labels.rename(columns={"effect_allele": "a1", "other_allele": "a2"}))

    @property
    def shared(self) -> Bools:
        """Whether each row's variant is in another cohort too."""
        return np.bincount(self.variant)[self.variant] > 1

    def mismatches(self) -> pd.DataFrame:
        """The variants that match none of those that an earlier cohort has at the same place.

        A cohort that has several there, of which one matches, has a multi-allelic site.
        """
        seen = np.flatnonzero(self._frequency > 0)
        earliest = np.full(self._place.max(initial=-1) + 1, -1)
        earliest[self._place[seen[::-1]]] = seen[::-1]
        matched = self.cohort[self.first][self.variant] < self.cohort
        site = self._place * (self.cohort.max(initial=0) + 1) + self.cohort
        later = self.cohort[seen] > self.cohort[earliest[self._place[seen]]]
        rows = seen[later & ~matched[seen]]
        rows = rows[~np.isin(site[rows], site[matched])]
        found, theirs = self.labels(rows), self.labels(others := earliest[self._place[rows]])
        pairs = zip(
            *(one[name].str.upper() for one in (found, theirs) for name in LABELS[-2:]), strict=True
        )
        flipped = [
            {a.translate(_COMPLEMENT), b.translate(_COMPLEMENT)} == {c, d} for a, b, c, d in pairs
        ]
        reason = np.where(np.array(flipped, dtype=bool), "other_strand", "other_alleles")
        return found.assign(
            cohort=self.cohort[rows],
            frequency=self._frequency[rows],
            earlier_cohort=self.cohort[others],
            earlier_effect_allele=theirs["effect_allele"],
            earlier_other_allele=theirs["other_allele"],
            earlier_frequency=self._frequency[others],
            reason=np.where(self._apart[rows], "other_frequency", reason),
        )
