"""What the tests of an interaction need of one trait, whether it is continuous or binary."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from rlskat.core.arrays import Bools, Floats
from rlskat.methods.interaction.environment import Environment
from rlskat.methods.interaction.main_effects import MainColumns
from rlskat.model.null import NullModel

#: With fewer carriers than this in a group, or on a side of the mean, a row gets the note.
_FEW_EXPOSED = 20


class Regressions(NamedTuple):
    """The regressions on m designs of k columns: a genotype, and its products with E.

    Attributes:
        effects, covariance: (m, k) and (m, k, k).
        main, interaction: (m,), the χ² of the first column, and of the others beside it.
        dof: (m,), the degrees of freedom of the latter.
    """

    effects: Floats
    covariance: Floats
    main: Floats
    interaction: Floats
    dof: Floats

    @classmethod
    def of(cls, scores: Floats, gram: Floats, sizes: Floats) -> "Regressions":
        """From the scores and their covariance. ``sizes``, (m, k), set what is rounding error."""
        unit = 1 / np.sqrt(sizes + 1e-300)
        values, vectors = np.linalg.eigh(gram * unit[:, None] * unit[:, :, None])
        kept, vectors = values > 1e-9, vectors * unit[:, :, None]
        inverse = (vectors * (kept / np.where(kept, values, 1.0))[:, None]) @ vectors.mT
        effects, varies = np.vecdot(inverse, scores[:, None]), gram[:, 0, 0] > 1e-9 * sizes[:, 0]
        main = scores[:, 0] ** 2 / np.where(varies, gram[:, 0, 0], np.nan)
        interaction = np.maximum(np.vecdot(effects, scores) - main, 0.0)
        return cls(effects, inverse, main, interaction, kept.sum(axis=1) - 1.0)


class TraitInEnvironment(ABC):
    """One trait's null model, with the `Environment.further_covariates` added.

    Attributes:
        environment: on the trait's samples.
        model: the null model of the genotypes' main effect. It takes `prepared` columns.
    """

    environment: Environment
    model: NullModel

    @property
    def sides(self) -> Floats:
        """`Environment.sides`, with 0 for a group that can show no effect."""
        return self.environment.sides

    def few_exposed(self, carriers: Floats) -> Bools:
        """Whether (..., sides) counts have too few carriers on any side that could show one."""
        return np.asarray(np.any((carriers < _FEW_EXPOSED) & self.sides.any(axis=1), axis=-1))

    @abstractmethod
    def prepared(self, columns: Floats) -> Floats:
        """The (n, m) columns as this trait's models take them. Its companions share them."""

    @abstractmethod
    def given(self, main: MainColumns, product: Floats | None) -> NullModel | None:
        """The null model that has these main effects too; None if they explain the trait.

        ``product`` is as for `MainEffects.estimate`.
        """

    @abstractmethod
    def regressions(self, designs: Floats) -> tuple[Regressions, Regressions]:
        """The usual and the robust fits of (m, k, n) prepared designs, in one step from `model`."""

    def effects(self, design: Floats) -> tuple[Floats, Floats]:
        """The effects of one (k, n) prepared design, and their covariance."""
        found = self.regressions(design[None])[0]
        return found.effects[0], found.covariance[0]
