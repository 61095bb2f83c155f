"""Type I error of `meta`, for diseases with few cases and for skewed traits."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csc_array
from scipy.special import chdtrc, expit, logit
from scipy.stats import binom

from harness.cohorts import fitted, meta_rows, pooled_gene, sparse_gene
from harness.running import Row, in_parallel, target
from rlskat.core.arrays import Floats, Ints
from rlskat.methods.meta.summary import Summariser
from rlskat.model.logistic import BinaryNull
from rlskat.model.null import ContinuousNull, NullModel

N, GENES, TRAITS, VARIANTS, LEVELS = 2000, 1000, 300, 6, (1e-3, 1e-4)
#: Only a gene whose summed scores give a smaller p is tested. The others count as not rejected.
SCREEN = 0.005


class Design(NamedTuple):
    """``cases`` has each cohort's share of cases, or names a continuous trait."""

    cases: tuple[float, ...] | str
    carriers: int
    typed: float = 1.0
    linked: bool = False


DESIGNS = {
    "Three with 2% cases, 8 carriers each": Design((0.02,) * 3, 8),
    "Eight with 2% cases, 3 carriers each": Design((0.02,) * 8, 3),
    "1%, 5% and 30% cases, 10 carriers each": Design((0.01, 0.05, 0.3), 10),
    "Log-normal, a third of the variants untyped in each of three": Design("skewed", 10, 2 / 3),
    "Three with 2% cases, 12 carriers who share variants": Design((0.02,) * 3, 12, linked=True),
    "90% zeros, 6 carriers in each of three": Design("zeros", 6),
}


def counts_of(design: Design, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """One cohort's allele counts of the variants that it typed, and their places."""
    places = np.flatnonzero((rng.random(VARIANTS) < design.typed) | (np.arange(VARIANTS) == 0))
    counts, people = np.zeros((N, len(places))), rng.choice(N, design.carriers, replace=False)
    for _ in range(1 + 2 * design.linked):
        counts[people, rng.integers(len(places), size=len(people))] = 1
    return counts, places


def null_of(kind: float | str, rng: np.random.Generator) -> NullModel:
    x, noise = rng.standard_normal((2, N))
    if isinstance(kind, float):
        y = 1.0 * (rng.random(N) < expit(logit(kind) + 0.5 * x))
    else:
        y = np.exp(0.3 * x + noise) * (1 if kind == "skewed" else rng.random(N) < 0.1)
    return fitted(y, x[:, None]).nulls[0]


def residuals(null: NullModel) -> Floats:
    """Those whose sums over the carriers are the scores of p and of p_robust, with variances."""
    if isinstance(null, BinaryNull):
        fit = null.conditional
        return np.array([fit.distribution.residual, fit.distribution.residual, fit.weight])
    assert isinstance(null, ContinuousNull) and null.ranked
    return np.vstack([null.whitened, null.ranked.whitened, np.ones(N) / null.sd]) / null.sd


def simulate(name: str) -> list[Row]:
    design, rng = DESIGNS[name], np.random.default_rng(list(DESIGNS).index(name))
    kinds = (design.cases,) * 3 if isinstance(design.cases, str) else design.cases
    genes, places, every = [], [], []
    for _ in kinds:
        own = [
            (sparse_gene(c), p, np.nonzero(c))
            for c, p in (counts_of(design, rng) for _ in range(GENES))
        ]
        people = np.concatenate([cells[0] for *_, cells in own])
        columns = np.concatenate(
            [VARIANTS * j + p[cells[1]] for j, (_, p, cells) in enumerate(own)]
        )
        every.append(csc_array((np.ones(len(people)), (people, columns)), (N, GENES * VARIANTS)))
        genes.append([one[0] for one in own])
        places.append([one[1] for one in own])
    found, kept = [], []
    for _ in range(TRAITS):
        nulls = [null_of(kind, rng) for kind in kinds]
        kept += nulls  # a gene's products are cached by the identity of the null model
        sums = np.sum([residuals(null) @ G for null, G in zip(nulls, every, strict=True)], axis=0)
        u, v = sums[:2].reshape(2, GENES, -1), sums[2].reshape(GENES, -1)
        scale = np.vecdot(v, v) / v.sum(axis=1)
        skat = chdtrc(v.sum(axis=1) / scale, np.vecdot(u, u) / scale)
        burden = chdtrc(1, u.sum(axis=2) ** 2 / v.sum(axis=1))
        chosen = np.flatnonzero(np.minimum(skat, burden).min(axis=0) < SCREEN)
        summarisers = list(map(Summariser, nulls))
        pooled = (
            pooled_gene(summarisers, [g[j] for g in genes], [p[j] for p in places]) for j in chosen
        )
        binary = isinstance(nulls[0], BinaryNull)
        found.append(meta_rows(pooled, len(chosen), binary, ["burden", "skat"]))
    rows, count = [], GENES * TRAITS
    for test, own in pd.concat(found).groupby("test"):
        hits = {p: [int(np.sum(own[p] < a)) for a in LEVELS] for p in ("p_skat", "p_robust")}
        for k, level in zip(hits["p_robust"], LEVELS, strict=True):
            target(f"{name}, {test}, {level}", binom.sf(k - 1, count, 1.5 * level) > 0.025)
        rates = [[k / count / a for k, a in zip(ks, LEVELS, strict=True)] for ks in hits.values()]
        rows.append(
            (name, test, "{:.1f}, {:.1f}".format(*rates[0]), "{:.2f}, {:.2f}".format(*rates[1]))
        )
    return rows


def run(scratch: Path) -> Iterator[Row]:
    yield "Cohorts of 2,000", "Test", "Summed scores", "`p_robust`"
    for rows in in_parallel(simulate, DESIGNS):
        yield from rows
