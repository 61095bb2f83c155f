"""A subset of a result table, of bounded size, for the figures and the report."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from rlskat.core.distributions.multiple_testing import Curve
from rlskat.io.stores.store import Store

#: A table of up to WHOLE rows is kept whole. Of a larger one, about STRONGEST most significant rows
#: are kept, and a random sample of about SAMPLE.
WHOLE, STRONGEST, SAMPLE = 450_000, 50_000, 100_000
#: Up to SINGLES phenotypes are kept for their own figures, each with up to 2 × _OF_EACH rows.
SINGLES, _OF_EACH = 4, 30_000


class Viewer:
    """The builder of a `View`: collects a bounded subset of result rows, chunk by chunk.

    ``together`` keeps or drops each phenotype's rows as a whole. ``singles`` also keeps the few
    phenotypes with the smallest p-values separately.
    """

    def __init__(
        self, total: int, curves: Mapping[tuple[str, str], Curve], together: bool, singles: bool
    ) -> None:
        self._total, self._curves, self._together = total, curves, together
        self._singles: dict[str, tuple[pd.DataFrame, dict[str, Curve]]] = {}
        self._peaks, self._room = pd.Series(dtype=float), SINGLES * singles
        self._kept, self._rng = list[pd.DataFrame](), np.random.default_rng(0)
        self._share = 1.0 if total <= WHOLE else SAMPLE / total
        self._main = "p_robust" if any(column == "p_robust" for _, column in curves) else "p"
        #: The -log10 of that p-value above which all rows are kept.
        self._strong = 0.0
        for (_, column), curve in curves.items():
            if column == self._main and curve.size:
                place = min(int(np.searchsorted(curve.ranks, STRONGEST)), len(curve.ranks) - 1)
                self._strong = max(self._strong, curve.neg_log10_p[place])

    def add(self, rows: pd.DataFrame) -> None:
        strong = rows[f"neg_log10_{self._main}"] > self._strong
        if "neg_log10_p_combined" in rows:
            strong |= rows["neg_log10_p_combined"] > self._strong
        drawn = pd.Series(self._rng.random(len(rows)) < self._share, rows.index)
        if self._together:
            strong = strong.groupby(rows["phenotype"]).transform("any")
            drawn = drawn.groupby(rows["phenotype"]).transform("first")
        self._kept.append(
            rows.assign(weight=np.where(strong, 1.0, 1 / self._share))[strong | drawn]
        )
        if self._room:
            peaks = rows.groupby("phenotype", sort=False)["neg_log10_p_robust"].max().dropna()
            peaks = pd.concat([self._peaks, peaks])
            self._peaks = peaks[peaks.rank(method="first", ascending=False) <= self._room]
            self._singles = {
                name: self._singles.get(name) or self._single(rows[rows["phenotype"] == name])
                for name in self._peaks.index
            }

    def _single(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Curve]]:
        """One phenotype's top rows and an even spread of the rest, with its full QQ curves."""
        rows = rows[rows["neg_log10_p_robust"].notna()]
        curves = {p: Curve.of(rows[f"neg_log10_{p}"].to_numpy(float)) for _, p in self._curves}
        kept = rows["neg_log10_p_robust"].rank(method="first", ascending=False) <= _OF_EACH
        return rows[kept | (np.arange(len(rows)) % -(-len(rows) // _OF_EACH) == 0)], curves

    def save(self, store: Store, written: int) -> None:
        store.save(rows=_plain(pd.concat(self._kept, ignore_index=True)))
        store.meta["singles"] = [list(curves) for _, curves in self._singles.values()]
        for j, (rows, curves) in enumerate(self._singles.values()):
            store.save(**{f"single{j}": _plain(rows.reset_index(drop=True))})
            store.save(**{f"single{j}_{p}": curve.neg_log10_p for p, curve in curves.items()})
        store.meta |= {"rows": self._total, "written": written, "curves": list(self._curves)}
        for j, curve in enumerate(self._curves.values()):
            store.save(**{f"ranks{j}": curve.ranks, f"neg_log10_p{j}": curve.neg_log10_p})


def _plain(rows: pd.DataFrame) -> pd.DataFrame:
    gappy = [name for name, kind in rows.dtypes.items() if isinstance(kind, pd.Int64Dtype)]
    return rows.astype(dict.fromkeys(gappy, float))


class View:
    """A stored subset of a result table, with QQ curves of all its tests, for figures and report.

    ``total`` counts the table's rows, and ``written`` those that passed `results.max_p`.
    """

    def __init__(self, path: str | Path) -> None:
        self.path, self._store = Path(path), Store(path)
        self.total, self.written = self._store.meta["rows"], self._store.meta["written"]

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The kept rows. Each stands for ``weight`` rows of the full table."""
        return self._store.frame("rows")

    def singles(self) -> Iterator[tuple[pd.DataFrame, dict[str, Curve]]]:
        """Yield the rows and QQ curves (by p-value column) of the few strongest phenotypes."""
        for j, columns in enumerate(self._store.meta["singles"]):
            curves = {p: Curve.of(self._store.array(f"single{j}_{p}")) for p in columns}
            yield self._store.frame(f"single{j}"), curves

    def curves(self, columns: Mapping[str, str], family: str = "") -> dict[str, Curve]:
        """QQ curves over all tests of a family. ``columns`` maps labels to p-value columns."""
        store = self._store
        places = {label: store.meta["curves"].index([family, p]) for label, p in columns.items()}
        return {
            k: Curve(store.array(f"ranks{j}"), store.array(f"neg_log10_p{j}"))
            for k, j in places.items()
        }
