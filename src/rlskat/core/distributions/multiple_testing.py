"""Adjusting, combining and summarising many p-values, in log space. NaN means not tested."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from rlskat.core.arrays import Bools, Floats, Ints, Texts

LN10 = float(np.log(10))
ALPHA = 0.05
#: Standard errors to either end of a 95% interval.
Z95 = 1.959964


class Curve(NamedTuple):
    """The -log10 p of a set of tests by rank, most significant first; ranks may be skipped."""

    ranks: Ints
    neg_log10_p: Floats

    @classmethod
    def of(cls, neg_log10_p: Floats) -> "Curve":
        tested = np.sort(neg_log10_p[~np.isnan(neg_log10_p)])[::-1]
        return cls(np.arange(1, len(tested) + 1), tested)

    @staticmethod
    def ranks_for(tests: int) -> Ints:
        """The ranks to keep for a plot: up to 20,000 log-spaced ones, and those of the median."""
        spread = np.geomspace(1, max(tests, 1), 20_000).round()
        return np.unique(np.r_[spread, (tests + 1) // 2, tests // 2 + 1]).astype(int)

    def thinned(self, wanted: Ints, passing: Bools) -> "Curve":
        """The curve at the ``wanted`` ranks, and at those needed to keep counts exact.

        These are the last ``passing`` rank, and the last in each bin of 0.25 in -log10 p up to 9.
        """
        kinds = 2 * np.floor(4 * np.minimum(self.neg_log10_p, 9)) + passing
        kept = np.isin(self.ranks, wanted) | (np.diff(kinds, append=-2) != 0)
        return Curve(self.ranks[kept], self.neg_log10_p[kept])

    @property
    def size(self) -> int:
        return int(self.ranks[-1]) if len(self.ranks) else 0

    @property
    def weights(self) -> Ints:
        """The number of tests that each point stands for."""
        return np.diff(self.ranks, prepend=0)

    def inflation(self) -> float:
        """The genomic inflation factor λ_GC of the tests."""
        middle = np.isin(self.ranks, [(self.size + 1) // 2, self.size // 2 + 1])
        return inflation(10.0 ** -self.neg_log10_p[middle])


def is_inflated(inflation: float, tests: int) -> bool:
    """Whether λ_GC is well above 1. By chance alone its standard error is 2.33/√(tests)."""
    return tests >= 20 and inflation - 1 > max(0.2, 8 / tests**0.5)


def log_fdr(log_p: Floats) -> Floats:
    """ln of the Benjamini-Hochberg adjusted p-values."""
    count = int(np.sum(~np.isnan(log_p)))
    order = np.argsort(log_p)[:count]
    scaled = log_p[order] + np.log(count / np.arange(1, count + 1))
    adjusted = np.full(len(log_p), np.nan)
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted


def cauchy_log_p(log_p: Floats) -> Floats:
    """ln p of the Cauchy combination over the last axis: the mean of cot(πp) is standard Cauchy."""
    tested = ~np.isnan(log_p)
    # At p = 1 the cotangent has a pole; step off it, so that the sum stays finite.
    log_p = np.minimum(np.where(tested, log_p, np.log(0.5)), -1e-16)
    least = np.maximum(log_p.min(axis=-1, keepdims=True), -1e300)
    p, rest = np.exp(log_p), -np.expm1(log_p)
    # cot(πp) × the least p, which stays finite however small that is.
    with np.errstate(over="ignore"):
        small = np.cos(np.pi * p) / (np.pi * np.sinc(p)) * np.exp(np.minimum(least - log_p, 0))
        large = -np.exp(least) / np.tan(np.pi * rest)
    total = np.sum(np.where(p < 0.5, small, large), axis=-1, where=tested)
    count, least = tested.sum(axis=-1), least[..., 0]
    mean = total / np.maximum(count, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        deep = log_p.min(axis=-1) - np.log(np.pi * mean)
        combined = np.log(np.arctan2(np.exp(least), mean) / np.pi)
    return np.where(count == 0, np.nan, np.where(least < -300, deep, combined))


def any_signal_log_p(log_p: Floats) -> Floats:
    """One ln p for several tests of one hypothesis, over the last axis, however they correlate.

    It is the Cauchy combination, kept between the smallest p and Bonferroni's bound. A p above 0.9
    counts as 0.9: one of 1, which a discrete test often gives, would cancel any signal.
    """
    least = np.fmin.reduce(log_p, axis=-1)
    bound = least + np.log(np.maximum(np.sum(~np.isnan(log_p), axis=-1), 1))
    return np.clip(cauchy_log_p(np.minimum(log_p, np.log(0.9))), least, bound)


def p_columns(log_p: Floats, name: str = "p") -> dict[str, Floats]:
    """The result columns of a p-value: p itself and -log10 p."""
    return {name: np.exp(log_p), f"neg_log10_{name}": 0.0 - log_p / LN10}


def flag_inflated_p(
    notes: Texts | None, log_p: Floats, log_robust: Floats, note: str = "p_too_small"
) -> Texts:
    """Set ``note`` in a copy of the notes where the robust p-value is over ten times the other."""
    return np.where(log_robust > log_p + LN10, note, np.asarray(notes, dtype=object))


def inflation(p: Floats) -> float:
    """The genomic inflation factor λ_GC: the median χ²₁ statistic over its null value."""
    tested = p[~np.isnan(p)]
    return float(chdtri(1, np.median(tested)) / chdtri(1, 0.5)) if len(tested) else np.nan


def log_p_of(rows: pd.DataFrame, name: str = "p") -> Floats:
    """The natural log of the p-value column ``name``, computed from its -log10 column."""
    return -LN10 * rows[f"neg_log10_{name}"].to_numpy(dtype=float)
