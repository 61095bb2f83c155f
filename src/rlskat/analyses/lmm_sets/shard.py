"""Fit a shard of sets, and their permutations, in the two-kernel model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats, Ints, groups
from rlskat.core.mixtures import Problem, solve
from rlskat.core.multiple import p_columns
from rlskat.io.store import Store
from rlskat.messages import Progress
from rlskat.methods.lmm.two_kernels import TwoKernels
from rlskat.study.background import Background, Backgrounds
from rlskat.study.phenotypes import Study, Traits
from rlskat.study.set_reader import SetIndex
from rlskat.study.shards import Shard

_NUMBERS = ("lrt", "tau", "h2_set", "h2_background", "excluded", "lrt_uncorrected", "mac")


class Settings(NamedTuple):
    background: str
    exclusion_cm: float | None
    cm_per_mb: float
    permutations: int
    null_statistics: int
    phenotypes: list[str]
    seed: int


def _orders(settings: Settings, sets: int, n: int) -> Ints:
    """(P, n) permutations. Every shard draws the same, and they serve every set.

    With few sets there are more than asked for, so that the null's tail can be fitted.
    """
    count = max(settings.permutations, -(-settings.null_statistics // max(sets, 1)))
    rng = np.random.default_rng(settings.seed)
    return np.array([rng.permutation(n).astype(np.int32) for _ in range(count)])


class _Fits:
    """Collects the rows and the permuted statistics of one shard."""

    def __init__(self, sets: SetIndex, backgrounds: Backgrounds, advance: Progress) -> None:
        self.sets, self.backgrounds, self.advance = sets, backgrounds, advance
        self.rows: list[dict[str, Any]] = []
        self.scores: dict[int, tuple[Problem, Problem]] = {}
        self.nulls: list[Floats] = [np.empty((0, 3))]

    def skip(self, phenotype: int, numbers: Sequence[int] | Ints, n: int, status: str) -> None:
        self.rows += [{"phenotype": phenotype, "set": s, "n": n, "status": status} for s in numbers]
        self.advance(len(numbers))

    def add(
        self,
        traits: Traits,
        background: Background,
        served: list[tuple[int, Floats]],
        numbers: Ints,
        orders: Ints,
    ) -> None:
        n = traits.plain.n
        whole = {p: TwoKernels(background.spectrum, y, None, background.unit) for p, y in served}
        plain = {p: TwoKernels(traits.plain, y) for p, y in served}
        for number, matrix in zip(numbers, self.sets.columns(numbers), strict=True):
            columns, mac = matrix.columns, matrix.minor_alleles(traits.observed).sum()
            # K_S has a mean diagonal of 1 whatever the weights, so that h₁ is a share of variance.
            columns = columns[traits.observed] / np.sqrt(np.square(columns).sum() / len(columns))
            snps = columns
            if columns.shape[1] > n:  # the same kernel from n columns
                columns = np.asarray(np.linalg.qr(columns.T, mode="r")).T
            leaving, share = self.backgrounds.near(
                background, self.sets.rows(number), traits.observed
            )
            for phenotype, residual in served:
                if not mac or plain[phenotype].score(columns) is None:
                    varies = mac and np.ptp(columns, axis=0).any()
                    reason = "set_explained_by_covariates" if varies else "no_variance"
                    self.skip(phenotype, [number], n, reason)
                    self.rows[-1]["mac"] = mac
                    continue
                model = whole[phenotype]
                if leaving is not None:
                    model = TwoKernels(
                        background.spectrum, residual, leaving, background.unit * share
                    )
                row = {"phenotype": phenotype, "set": number, "n": n, "status": "ok", "mac": mac}
                row["excluded"] = 0 if leaving is None else leaving.shape[1]
                if (score := model.score(columns)) is not None:
                    self.scores[len(self.rows)] = score, model.robust(snps, score)
                self._fit(row, model, plain[phenotype], columns, orders)

    def _fit(
        self,
        row: dict[str, Any],
        model: TwoKernels,
        plain: TwoKernels,
        columns: Floats,
        orders: Ints,
    ) -> None:
        (lrt,), (h0,), (h1,) = model.fit(columns)
        null = uncorrected_null = model.permuted(columns, orders)
        uncorrected = lrt
        if model.spectrum.k:
            uncorrected = plain.fit(columns).lrt[0]
            uncorrected_null = plain.permuted(columns, orders)
        tau = h1 / (h0 + h1) if h1 else 0.0
        found = {"lrt": lrt, "tau": tau, "h2_set": h1, "h2_background": h0}
        self.rows.append(row | found | {"lrt_uncorrected": uncorrected})
        self.nulls.append(
            np.column_stack([np.full(len(null), row["phenotype"]), null, uncorrected_null])
        )
        self.advance(1)

    def write(self, shard: Shard) -> None:
        rows = pd.DataFrame(self.rows, columns=["phenotype", "set", "n", "status", *_NUMBERS])
        log_p = np.full((len(rows), 2), np.nan)
        problems = [problem for pair in self.scores.values() for problem in pair]
        log_p[list(self.scores)] = np.reshape(solve(problems, exact=False), (-1, 2))
        nulls = pd.DataFrame(np.vstack(self.nulls), columns=["phenotype", "lrt", "lrt_uncorrected"])
        rows = rows.astype(dict.fromkeys(_NUMBERS, float))
        rows = rows.assign(
            **p_columns(log_p[:, 0], "p_score"), **p_columns(log_p[:, 1], "p_robust")
        )
        shard.write(rows=rows, nulls=nulls.astype({"phenotype": int}))


def fit_shard(
    study: Study, index: Store, sources: Sequence[str], settings: Settings, shard: Shard
) -> None:
    """``sources`` are those of `Backgrounds`."""
    cohort, sets = study.cohort, SetIndex(index, study.cohort)
    covariates, phenotypes = sets.conditioned(study.phenotypes)
    chosen = phenotypes.choose(settings.phenotypes, "lmm_sets")
    mine = sets.share(shard, 10.0 + sets.sizes * (1 + sets.sizes / 100))
    backgrounds = Backgrounds(
        cohort, settings.background, sources, settings.exclusion_cm, settings.cm_per_mb
    )
    fits = _Fits(sets, backgrounds, shard.progress("LMM", "tests", len(mine) * len(chosen)))
    filled = mine[sets.sizes[mine] > 0]
    names = np.array([backgrounds.name(sets.rows(number)) for number in filled], dtype=object)

    for traits in Traits.patterns(covariates, phenotypes, chosen):
        n = int(traits.observed.sum())
        for phenotype, status in zip(traits.numbers, traits.status, strict=True):
            untested = mine if status != "ok" else mine[sets.sizes[mine] == 0]
            fits.skip(phenotype, untested, n, "no_snps" if status == "ok" else status)
        orders = _orders(settings, int(np.sum(sets.sizes > 0)), n)
        for group in groups(names):
            for background, served in backgrounds.serving(traits, names[group[0]], covariates):
                fits.add(traits, background, served, filled[group], orders)
    fits.write(shard)
