"""The null models of the set tests, with or without a background, and the sets for them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats, Ints, groups
from rlskat.io.stores.store import Store
from rlskat.model.fit import FittedTraits, Pattern, TraitModels, fit_nulls
from rlskat.model.null import NullModel
from rlskat.model.set_matrix import SetMatrix
from rlskat.study.kernels.background import Background, Backgrounds
from rlskat.study.kernels.sparse_background import SparseBackgrounds, open_backgrounds
from rlskat.study.phenotypes.stored import Study
from rlskat.study.sets.reader import SetIndex

#: The most doubles that are held for phenotypes and null models.
_HELD = 1 << 24
#: A set of rarer variants has no proxy in a kernel of common SNPs, so it takes none out.
_COMMON = 0.01


class Settings(NamedTuple):
    tests: list[str]
    phenotypes: str | list[str]
    robust: str
    background: str = "none"
    exclusion_cm: float | None = None
    cm_per_mb: float = 1.0


class Fitted(NamedTuple):
    """The null models of the phenotypes ``which``, for the sets ``numbers``.

    ``background`` and ``models`` are those of a mixed model.
    """

    which: Ints
    numbers: Ints
    traits: FittedTraits
    background: Background | None = None
    models: Sequence[TraitModels] = ()


class SetModels:
    """The sets of a study with their null models.

    ``sources`` are the paths of the background kernel's stores; see `Backgrounds`.
    """

    def __init__(
        self, study: Study, index: Store, sources: Sequence[str], settings: Settings
    ) -> None:
        self.sets, self._strict = SetIndex(index, study.cohort), settings.robust == "strict"
        self.covariates, self.phenotypes = self.sets.conditioned(study.phenotypes)
        self.backgrounds, kind = None, settings.background
        if kind != "none":
            distance = settings.exclusion_cm, settings.cm_per_mb
            self.backgrounds = open_backgrounds(
                study.cohort, kind, sources, *distance, study.phenotypes
            )
            self._maf = study.cohort.variants(["maf"])["maf"].to_numpy()
        #: Whether sets are multiplied by the eigenvectors of a dense background.
        self.rotates = kind != "none" and not isinstance(self.backgrounds, SparseBackgrounds)

    def fit(self, chosen: Ints, numbers: Ints) -> Iterator[Fitted]:
        """Yield batches that hold each pair of a phenotype in ``chosen`` and a set once."""
        store, (n, p) = self.phenotypes.store, self.covariates.shape
        chosen = chosen[np.argsort(store.array("pattern", chosen), kind="stable")]
        # Each binary trait and each pattern of missing values has a null model with its own copy of
        # the covariates.
        own = store.array("binary", chosen) | (
            np.diff(store.array("pattern", chosen), prepend=-1) != 0
        )
        each = (
            2 * n + own * (n * (p + 1) + min(p + 1, 41) ** 4 // 4) + 12 * n * bool(self.backgrounds)
        )
        for which in np.split(chosen, np.flatnonzero(np.diff(np.cumsum(each) // _HELD)) + 1):
            if self.backgrounds is None:
                yield Fitted(which, numbers, self._independent(which))
                continue
            for pattern in self.backgrounds.patterns(
                self.phenotypes, self.covariates, which, self._strict
            ):
                yield from self._mixed(self.backgrounds, pattern, numbers)

    def _independent(self, which: Ints) -> FittedTraits:
        phenotypes = self.phenotypes
        sizes = np.sum(~np.isnan(values := phenotypes.values(which)), axis=1)
        values[phenotypes.statuses(which, "") != ""] = np.nan
        binary = phenotypes.store.array("binary", which)
        traits = fit_nulls(values, self.covariates, binary, strict=self._strict)._replace(n=sizes)
        traits.status[:] = phenotypes.statuses(which, traits.status)
        return traits

    def _mixed(self, backgrounds: Backgrounds, pattern: Pattern, numbers: Ints) -> Iterator[Fitted]:
        def traits(rows: Ints) -> FittedTraits:
            notes, continuous = np.full(len(rows), None), ~pattern.binary[rows]
            if (continuous := continuous & (pattern.status[rows] == "ok")).any():
                notes[continuous] = pattern.notes(rows[continuous])
            sizes, which = np.full(len(rows), pattern.n), pattern.numbers[rows]
            return FittedTraits([], pattern.status[rows], notes, sizes, which)

        if len(untested := np.flatnonzero(pattern.status != "ok")):
            yield Fitted(pattern.numbers[untested], numbers, traits(untested))
        filled = self.sets.sizes[numbers] > 0
        names = np.array([backgrounds.name(self.sets.rows(j)) for j in numbers], dtype=object)
        names[~filled] = names[filled][0] if filled.any() else names[:1]
        for group in groups(names):
            for background, models in backgrounds.fit(pattern, names[group[0]], self.covariates):
                found = traits(
                    pd.Index(pattern.numbers).get_indexer(
                        which := np.array([one.number for one in models])
                    )
                )
                found.status[[one.null is None for one in models]] = "explained_by_covariates"
                found.nulls.extend(one.null for one in models if one.null)
                yield Fitted(which, numbers[group], found, background, models)

    def matrices(self, fitted: Fitted, numbers: Ints) -> Iterator[SetMatrix]:
        """The genotypes of these sets, rotated together if continuous traits have a background."""
        if not fitted.traits.nulls:
            return iter(())
        if not self.rotates:
            return self.sets.matrices(numbers, self.covariates.shape[1])
        first = fitted.models[0]
        onto = None if first.binary else (first.pattern.observed, first.spectrum.vectors)
        return self.sets.columns(numbers, onto)

    def common(self, number: int) -> bool:
        """Whether a set has a SNP that a kernel of common SNPs can stand in for."""
        return bool(np.any(self._maf[self.sets.rows(number)] >= _COMMON))

    def near(self, fitted: Fitted, number: int) -> tuple[Floats | None, float]:
        """What leaves the background for one set, as from `Backgrounds.near`."""
        if self.backgrounds is None or fitted.background is None or not self.common(number):
            return None, 1.0
        observed = fitted.models[0].pattern.observed
        return self.backgrounds.near(fitted.background, self.sets.rows(number), observed)

    def nulls(self, fitted: Fitted, number: int) -> Sequence[NullModel]:
        """The null models for one set, whose SNPs and their neighbours leave the background."""
        if (near := self.near(fitted, number))[0] is None:
            return fitted.traits.nulls
        return [null for one in fitted.models if (null := one.without(*near).null)]
