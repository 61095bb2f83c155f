"""Run the chosen tests on a batch of sets. Their tail probabilities are solved together."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats, Ints, Texts
from rlskat.core.distributions.multiple_testing import flag_inflated_p
from rlskat.core.spectrum import is_flat
from rlskat.methods.rows import p_value_columns
from rlskat.methods.sets.coding import CodedSet
from rlskat.methods.sets.tails import ScoredSet, columns_by_test
from rlskat.model.fit import FittedTraits
from rlskat.model.logistic import BinaryNull
from rlskat.model.null import NullModel
from rlskat.model.scores import ScoreStats
from rlskat.model.set_matrix import SetMatrix

TESTS = ("skat", "burden", "skato", "omnibus")

_ORDER = (
    "statistic p neg_log10_p p_skat neg_log10_p_skat method effect se top_snp p_top_snp "
    "neg_log10_p_top_snp status note p_robust neg_log10_p_robust odds_ratio odds_ratio_low "
    "odds_ratio_high"
)
_NUMBERS = (
    "statistic log_p log_p_skat log_p_robust log_p_cases exact both_tails effect se top_snp "
    "log_p_top effect_low effect_high"
)

#: Takes a set's index and genotypes, a null model, and the scores; None if no SNP varies.
Scored = Callable[[int, SetMatrix, NullModel, ScoreStats | None], None]
#: A set's index, and the places of some traits.
Cell = tuple[int, Ints]


def run_set_tests(
    sets: Iterable[SetMatrix],
    count: int,
    traits: FittedTraits,
    tests: Sequence[str],
    nulls: Iterable[Sequence[NullModel]] | None = None,
    scored: Scored | None = None,
) -> pd.DataFrame:
    """Test ``count`` SNP sets against all traits: a row for each test, set and phenotype.

    Sets and phenotypes are identified by index. ``nulls`` has each set's own models, if they differ
    from those of ``traits``. ``scored`` is called with each set's scores under each model.
    """
    batches = dict[bool, Batch]()
    for number, (matrix, own) in enumerate(zip(sets, nulls or repeat(traits.nulls), strict=False)):
        parts = {False: (matrix, list(tests))}
        if isinstance(matrix, CodedSet) and "burden" in tests:
            parts = {
                False: (matrix, [t for t in tests if t != "burden"]),
                True: (matrix.burden, ["burden"]),
            }
        for collapsed, (columns, kinds) in parts.items():
            if kinds:
                batch = batches[collapsed] = batches.get(collapsed) or Batch(count, traits, kinds)
                batch.add(number, columns, own, matrix, scored)
    frames = {
        t: rows
        for batch in batches.values() or [Batch(count, traits, tests)]
        for t, rows in batch.rows()
    }
    if True in batches:  # the one column is no SNP
        frames["burden"][["top_snp", "p_top_snp", "neg_log10_p_top_snp"]] = np.nan
    rows = pd.concat([frames[test] for test in tests], ignore_index=True)
    return rows.assign(method=rows["method"].where(rows["status"] == "ok"))


class Batch:
    """The scores of ``count`` sets for some ``tests``, whose p-values are computed together."""

    def __init__(self, count: int, traits: FittedTraits, tests: Sequence[str]) -> None:
        self._traits, self._tests, self._coded = traits, tests, False
        self._status, self._notes = (np.tile(x, (count, 1)) for x in (traits.status, traits.notes))
        self._mac, self._carriers, self._weight = np.full((3, *self._status.shape), np.nan)
        self._fits, self._cells = list[ScoredSet](), list[Ints]()

    def add(
        self,
        number: int,
        matrix: SetMatrix,
        nulls: Sequence[NullModel],
        whole: SetMatrix,
        scored: Scored | None = None,
    ) -> None:
        """Score the set ``whole`` by ``matrix``, which is itself or its collapsed burden."""
        with_burden = bool({"skato", "omnibus"} & set(self._tests))
        for null in nulls:
            cell = number, self._traits.rows(null)
            mac = (alleles := matrix.minor_alleles(null.observed)).sum()
            if isinstance(whole, CodedSet):
                self._coded, self._carriers[cell] = True, mac
                mac = whole.additive.minor_alleles(null.observed).sum()
            # With no minor allele, missing calls would vary all the same.
            scores = null.scores(matrix, with_burden) if alleles.any() else None
            if scored:
                scored(number, matrix, null, scores)
            if scores is None:
                self.untested(cell, "no_variance" if len(whole.scale) else "no_snps", mac)
            elif reason := _untestable(scores, null, matrix):
                self.untested(cell, reason, mac)
            elif isinstance(null, BinaryNull):
                weight = alleles @ np.abs(matrix.scale) / alleles.sum()
                self.scored(cell, ScoredSet.of(matrix, null, scores, self._tests), mac, weight)
            else:
                self.scored(cell, ScoredSet.of(matrix, null, scores, self._tests), mac)

    def untested(self, cell: Cell, status: str, mac: float) -> None:
        self._status[cell], self._mac[cell] = status, mac

    def scored(self, cell: Cell, fit: ScoredSet, mac: float, weight: float = np.nan) -> None:
        """Add a set's scores. A binary trait needs the mean ``weight`` of a minor allele."""
        self._mac[cell], self._weight[cell] = mac, weight
        self._fits.append(fit)
        self._cells.append(cell[0] * self._status.shape[1] + cell[1])

    def rows(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Each test's name and result rows."""
        found, status = columns_by_test(self._fits, self._tests) if self._fits else {}, self._status
        of_set, phenotype = np.divmod(np.arange(status.size), status.shape[1])
        for test in self._tests:
            got = {name: np.full(status.size, np.nan) for name in _NUMBERS.split()}
            for name, values in found.get(test, {}).items():
                got[name][np.concatenate(self._cells)] = values
            labels = {
                "phenotype": phenotype,
                "set": of_set,
                "test": test,
                "n": self._traits.n[phenotype],
            }
            columns = _columns(test, got, status.ravel(), self._notes.ravel(), self._weight.ravel())
            last = {name: got[name] for name in ("effect_low", "effect_high")}
            last |= {"carriers": self._carriers.ravel()} if self._coded else {}
            yield test, pd.DataFrame(labels | columns | {"mac": self._mac.ravel()} | last)


def _columns(
    test: str, got: dict[str, Floats], status: Texts, notes: Texts, weight: Floats
) -> dict[str, Any]:
    """One test's result columns. A binary trait's p is that of its cases' own distribution.

    ``weight`` is the set's mean weight per minor allele, which turns a binary trait's effect into a
    log odds ratio per allele. It is NaN for other traits.
    """
    binary = ~np.isnan(weight)
    log_p, cases, classic = got["log_p"], got["log_p_cases"], got["log_p_skat"]
    if test == "burden":  # its SNPs cancel
        status = np.where((status == "ok") & np.isnan(got["statistic"]), "no_variance", status)
    method = np.where(binary, "asymptotic", "exact").astype(object)
    method[binary & (cases != classic)] = "resampled"
    method[got["exact"] == 1] = "exact"
    notes = np.where(binary, flag_inflated_p(notes, classic, cases, "few_cases"), notes)
    logs = {"p": np.where(binary, cases, log_p), "p_skat": classic, "p_top_snp": got["log_p_top"]}
    ends = np.array([got[name] for name in ("effect", "effect_low", "effect_high")])
    odds = np.exp(np.minimum(weight * ends, 700))
    columns = {name: got[name] for name in ("statistic", "effect", "se", "top_snp")}
    logs["p_robust"] = got["log_p_robust"]
    columns |= p_value_columns(logs, status, notes, got["both_tails"]) | {"method": method}
    columns |= dict(zip(("odds_ratio", "odds_ratio_low", "odds_ratio_high"), odds, strict=True))
    return {name: columns[name] for name in _ORDER.split()}


def _untestable(scores: ScoreStats, null: NullModel, matrix: SetMatrix) -> str | None:
    values = scores.eigenvalues
    if not len(values):
        return "set_explained_by_covariates" if matrix.varies(null.observed) else "no_variance"
    flat = is_flat(values, null.dof) and not isinstance(null, BinaryNull)
    return "uninformative_kernel" if flat else None
