"""Fit a shard of sets, and their permutations, in the two-kernel model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.arrays import Bools, Floats, Ints, groups
from rlskat.core.spectrum import Spectrum, reduce_rank
from rlskat.io.stores.store import Store
from rlskat.messages import Progress
from rlskat.methods.lmm.set_scores import SetScores
from rlskat.methods.lmm.two_kernels import TwoKernels, lrt_log_p
from rlskat.methods.rows import p_value_columns
from rlskat.model.fit import TraitModels
from rlskat.model.set_matrix import DenseSet
from rlskat.study.kernels.background import Background, Backgrounds
from rlskat.study.phenotypes.patterns import read_patterns
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.shards import Shard
from rlskat.study.sets.reader import SetIndex

_NUMBERS = ("lrt", "tau", "h2_set", "h2_background", "excluded", "lrt_uncorrected", "mac")
#: The approximate number of genotype values in one matrix product with the eigenvectors.
_TOGETHER = 1 << 19


class Settings(NamedTuple):
    background: str
    exclusion_cm: float | None
    cm_per_mb: float
    permutations: int
    null_statistics: int
    phenotypes: str | list[str]
    seed: int
    robust: str


def _orders(settings: Settings, sets: int, n: int) -> Ints:
    """Permutations of the n samples, one per row, which are the same for every shard and set.

    With few sets, more are drawn than asked for, so that the null's tail can be fitted.
    """
    count = settings.permutations
    count = count and max(count, -(-settings.null_statistics // max(sets, 1)))
    rng = np.random.default_rng(settings.seed)
    return np.array([rng.permutation(n).astype(np.int32) for _ in range(count)])


class _Fits:
    """Collects the rows and the permuted statistics of one shard."""

    def __init__(self, sets: SetIndex, backgrounds: Backgrounds, advance: Progress) -> None:
        self.sets, self.backgrounds, self.advance = sets, backgrounds, advance
        self.rows: list[dict[str, Any]] = []
        self.scores = SetScores()
        self.nulls: list[Floats] = [np.empty((0, 3))]

    def skip(self, phenotype: int, numbers: Sequence[int] | Ints, n: int, status: str) -> None:
        """Record the sets ``numbers`` as untested for this phenotype, with this ``status``."""
        self.rows += [{"phenotype": phenotype, "set": s, "n": n, "status": status} for s in numbers]
        self.advance(len(numbers))

    def _rotated(
        self, numbers: Ints, observed: Bools, spectrum: Spectrum
    ) -> Iterator[tuple[int, DenseSet, Floats, Floats]]:
        """Yield each set's index, its genotypes, a factor of its kernel, and the rotated factor.

        The factor has at most n columns, and is rotated onto the background's eigenvectors. Small
        sets share one matrix product.
        """
        for batch in groups(np.cumsum(self.sets.sizes[numbers]) // (1 + _TOGETHER // spectrum.n)):
            # The kernel has a mean diagonal of 1 at any weights, so h₁ is a share of variance.
            sets = [matrix.normalised() for matrix in self.sets.columns(numbers[batch])]
            columns = [reduce_rank(matrix.array(observed)) for matrix in sets]
            along = np.vstack([one.T for one in columns]) @ spectrum.vectors
            parts = np.split(along, np.cumsum([one.shape[1] for one in columns])[:-1])
            yield from zip(numbers[batch], sets, columns, parts, strict=True)

    def add(
        self, background: Background, traits: list[TraitModels], numbers: Ints, orders: Ints
    ) -> None:
        """Fit these sets for traits that share their samples and their background."""
        pattern, spectrum = traits[0].pattern, background.spectrum
        plain = [
            TwoKernels(replace(one, spectrum=pattern.plain, unit=1.0).linear) for one in traits
        ]
        usual = [TwoKernels(one.linear) for one in traits]
        for number, matrix, columns, along in self._rotated(numbers, pattern.observed, spectrum):
            near, share = self.backgrounds.near(
                background, self.sets.rows(number), pattern.observed
            )
            mac = matrix.minor_alleles(pattern.observed).sum()
            for whole, search, alone in zip(traits, usual, plain, strict=True):
                row: dict[str, Any] = {
                    "phenotype": whole.number,
                    "set": number,
                    "n": pattern.n,
                    "mac": mac,
                }
                self.advance(1)
                if not mac or not len(uncorrected := alone.null.scores(matrix).eigenvalues):
                    varies = mac and matrix.varies(pattern.observed)
                    row["status"] = "set_explained_by_covariates" if varies else "no_variance"
                    self.rows.append(row)
                    continue
                null = (models := whole.without(near, share)).linear
                null.rotated(columns, along if null.spectrum is spectrum else None)
                if len((scores := null.scores(matrix)).eigenvalues):
                    self.scores.add(len(self.rows), matrix, models, scores)
                row |= {"status": "ok", "excluded": 0 if near is None else near.shape[1]}
                fitter = search if near is None else TwoKernels(null)
                row |= self._fit(whole.number, fitter, alone, columns, orders)
                row["p"] = row["p_uncorrected"] = lrt_log_p(row["lrt"], scores.eigenvalues, null)
                if null.spectrum.k:
                    row["p_uncorrected"] = lrt_log_p(
                        row["lrt_uncorrected"], uncorrected, alone.null
                    )
                self.rows.append(row)

    def _fit(
        self, phenotype: int, model: TwoKernels, plain: TwoKernels, columns: Floats, orders: Ints
    ) -> dict[str, float]:
        (lrt,), (h0,), (h1,) = model.fit(columns)
        null = uncorrected_null = model.permuted(columns, orders)
        uncorrected = lrt
        if model.null.spectrum.k:
            uncorrected = plain.fit(columns).lrt[0]
            uncorrected_null = plain.permuted(columns, orders)
        tau = h1 / (h0 + h1) if h1 else 0.0
        found = {"lrt": lrt, "tau": tau, "h2_set": h1, "h2_background": h0}
        self.nulls.append(np.column_stack([np.full(len(null), phenotype), null, uncorrected_null]))
        return found | {"lrt_uncorrected": uncorrected}

    def write(self, shard: Shard) -> None:
        names = ["phenotype", "set", "n", "status", *_NUMBERS, "p", "p_uncorrected"]
        rows = pd.DataFrame(self.rows, columns=names).astype(dict.fromkeys(_NUMBERS, float))
        scored = self.scores.table().reindex(rows.index)
        logs = {name: rows[name] for name in ("p", "p_uncorrected")}
        logs |= {"p_score": scored["p_skat"], "p_robust": scored["p_robust"]}
        rows = rows.assign(**p_value_columns(logs, rows["status"], None, scored["both_tails"]))
        nulls = pd.DataFrame(np.vstack(self.nulls), columns=["phenotype", "lrt", "lrt_uncorrected"])
        shard.write(
            rows,
            lambda: {"least_share": self.backgrounds.least_share},
            nulls=nulls.astype({"phenotype": int}),
        )


def fit_shard(
    study: Study, index: Store, sources: Sequence[str], settings: Settings, shard: Shard
) -> None:
    """Test this shard's sets in the two-kernel model; write the rows and permuted statistics.

    ``sources`` are the paths of the background kernel's stores; see `Backgrounds`.
    """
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

    for pattern in read_patterns(phenotypes, covariates, chosen, settings.robust == "strict"):
        for phenotype, status in zip(pattern.numbers, pattern.status, strict=True):
            untested = mine if status != "ok" else mine[sets.sizes[mine] == 0]
            fits.skip(phenotype, untested, pattern.n, "no_snps" if status == "ok" else status)
        orders = _orders(settings, int(np.sum(sets.sizes > 0)), pattern.n)
        for group in groups(names):
            for background, traits in backgrounds.fit(pattern, names[group[0]], covariates):
                fits.add(background, traits, filled[group], orders)
    fits.write(shard)
