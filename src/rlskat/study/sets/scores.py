"""`Summary` objects as the columns of a file of scores, and back."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from rlskat.core.arrays import Floats, Ints
from rlskat.io.stores.cohort_scores import MATRICES, SCHEMA
from rlskat.methods.meta.covariance import Correlations
from rlskat.methods.meta.summary import NUMBERS, Summary, invariant


def _lists(name: str, lengths: Sequence[Ints], values: Sequence[Floats | Ints]) -> pa.Array:
    offsets = np.cumsum(np.concatenate([[0], *lengths]), dtype=np.int32)
    flat = pa.array(np.concatenate(values), SCHEMA.field(name).type.value_type)
    return pa.ListArray.from_arrays(offsets, flat)


def summary_columns(summaries: Sequence[Summary]) -> dict[str, pa.Array]:
    """The columns of these sets' variants, one set after the other."""
    columns = {
        name: pa.array(np.concatenate([one[j] for one in summaries]), from_pandas=True)
        for j, name in enumerate(NUMBERS)
    }
    sizes = [len(one.score) for one in summaries]
    for j, (partners, values, factor) in enumerate(MATRICES):
        there = [one[len(NUMBERS) + j] is not None for one in summaries]
        if not any(there):
            columns |= {name: pa.nulls(sum(sizes), SCHEMA.field(name).type) for name in MATRICES[j]}
            continue
        own = [one.correlations for one in summaries]
        own = [one.correlations_robust or one.correlations for one in summaries] if j else own
        counts = [np.bincount(one.rows, minlength=m) for one, m in zip(own, sizes, strict=True)]
        ranks = [np.full(*one.factor.shape) for one in own]
        columns[partners] = _lists(partners, counts, [one.partners for one in own])
        columns[values] = _lists(values, counts, [one.values for one in own])
        columns[factor] = _lists(factor, ranks, [one.factor.ravel() for one in own])
    return columns


def with_invariant(summary: Summary, count: int) -> Summary:
    """The summary with so many variants that have no carrier added at its end."""
    if not count:
        return summary
    more = invariant(count)
    numbers = {name: np.append(getattr(summary, name), getattr(more, name)) for name in NUMBERS}
    matrices = {
        name: own._replace(factor=np.pad(own.factor, [(0, count), (0, 0)]))
        for name in ("correlations", "correlations_robust")
        if (own := getattr(summary, name)) is not None
    }
    return Summary._make((summary._asdict() | numbers | matrices).values())


class Summaries:
    """The summaries of the sets in some rows of a file of scores."""

    def __init__(self, table: pa.Table) -> None:
        self._numbers = [table[name].to_numpy() for name in NUMBERS]
        self._matrices = list[list[np.ndarray]]()
        for names in MATRICES:
            partners, values, factor = (table[name].combine_chunks() for name in names)
            parts = partners.offsets, partners.values, values.values, factor.offsets, factor.values
            there = partners.is_valid().to_numpy(zero_copy_only=False)
            self._matrices.append([there, *(part.to_numpy(zero_copy_only=False) for part in parts)])

    def of(self, start: int, stop: int) -> Summary:
        """That of the set in these rows."""
        numbers = (one[start:stop] for one in self._numbers)
        return Summary._make([*numbers, *(self._correlations(j, start, stop) for j in (0, 1))])

    def _correlations(self, which: int, start: int, stop: int) -> Correlations | None:
        there, ends, partners, values, factor_ends, factor = self._matrices[which]
        if not there[start]:
            return None
        own, m = slice(ends[start], ends[stop]), stop - start
        rows = np.repeat(np.arange(m), ends[start + 1 : stop + 1] - ends[start:stop])
        factor = factor[factor_ends[start] : factor_ends[stop]].reshape(m, -1)
        return Correlations(rows, partners[own], values[own], factor)
