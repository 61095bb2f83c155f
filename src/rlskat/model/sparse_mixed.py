"""Mixed null models with no n × n matrix, whose Py comes from an iterative fit.

The scores G'Py are those of the whole kernel. Their covariance, and the whitening for p_robust,
come from a `Precision`: that of the close relatives and the axes of ancestry, with its one number
chosen so that it has the trace of the true P. If the kernel is itself sparse, it is the true P.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rlskat.core.arrays import Floats
from rlskat.core.numerics.sparse_columns import Columns, Powers, Sparse, projected
from rlskat.core.robust.normal_scores import NormalScores
from rlskat.core.spectrum import rank_cutoff
from rlskat.core.variance.sparse_kernel import Precision
from rlskat.model.fit import Pattern, Trait
from rlskat.model.logistic import BinaryNull, LogisticNull
from rlskat.model.null import ContinuousNull, NullModel
from rlskat.model.scores import ScoreStats
from rlskat.model.set_matrix import SetMatrix


class SparseFit(NamedTuple):
    """A trait's fit of the covariance V = W⁻¹ + ``ratio``·K.

    ``py``, (n,), is Py over the residual ``sd``, so that its scores have the covariance G'PG. A
    binary trait has no ``sd``.
    """

    py: Floats
    ratio: float
    precision: Precision
    sd: float | None = None

    def fitted_by(self, columns: Floats) -> Floats:
        """ratio·ZZ'Py for the kernel's SNPs Z: their part of the fitted genetic values."""
        return self.ratio * (columns @ (self.py @ columns))

    def without(self, columns: Floats, share: float, gain: Floats | None = None) -> "SparseFit":
        """The fit with the SNPs Z taken out of the kernel, of which a ``share`` remains.

        The ratio stays. By Woodbury's identity Py gains P times `fitted_by`, with the smaller
        kernel's P. Unless that ``gain`` is given, `precision` stands in, as it knows no single SNP.
        """
        precision, fitted = self.precision, self.fitted_by(columns)
        if share < 0.999:
            precision = Precision(precision.weighted, precision.a * share)
        py = self.py + (precision.times(fitted) if gain is None else gain)
        if self.sd is None:
            return SparseFit(py, self.ratio, precision)
        growth = float(1 + fitted @ py / precision.kernel.dof) ** 0.5
        return SparseFit(py / growth, self.ratio, precision, self.sd * growth)

    def scores(self, columns: Columns, with_burden: bool) -> ScoreStats:
        covariance, size, factor = self.precision.covariance(columns)
        floor = 1e3 * float(rank_cutoff(len(covariance), size))
        u = self.py[None] @ columns
        return ScoreStats.of_covariance(u, covariance, floor, with_burden, factor)


class SparseLinearNull(ContinuousNull):
    """The linear mixed model of the trait in one ``row`` of a pattern.

    Args:
        fit: that of the pattern's scaled residuals.
        powers: those of the basis that the correction for unequal variances uses.
        ranks: the normal scores that it was fitted to, if any.
    """

    def __init__(
        self,
        pattern: Pattern,
        row: int,
        fit: SparseFit,
        powers: Powers,
        ranks: NormalScores | None = None,
    ) -> None:
        self.members, self.observed = pattern.numbers[[row]], pattern.observed
        self.basis, self.dof = pattern.plain.basis, pattern.plain.residual_dof
        self.fit, self._scale, self._powers = fit, pattern.scale[[row]], powers
        #: Whether those have a normal shape. Whitening changes that for a few carriers, not for
        #: many.
        self.untied = np.bool_(ranks is not None and ranks.normal[0])
        self.ranks = ranks and ranks._replace(normal=np.zeros(1, dtype=bool))

    @property
    def sd(self) -> Floats:  # type: ignore[override]
        return self._scale * (self.fit.sd or 1.0)

    @cached_property
    def whitened(self) -> Floats:  # type: ignore[override]
        return self.fit.precision.whitened_residuals(self.fit.py)[None]

    def rotate(self, columns: Columns) -> Columns:
        """See `ContinuousNull`. Rare variants stay sparse, with a plain projection off the axes.

        That changes them by far less than the corrections that they are used for can tell.
        """
        if isinstance(columns, Sparse):
            return projected(self.fit.precision.whiten_carriers(columns), self._powers)
        return self.fit.precision.whiten(columns)

    def scores(self, matrix: SetMatrix, with_burden: bool = False) -> ScoreStats:
        if len(matrix.scale) > len(self.basis):
            return super().scores(matrix, with_burden)
        return self.fit.scores(matrix.on(self.observed), with_burden)

    def changed(self, change: Callable[[SparseFit], SparseFit]) -> Self:
        """A copy with this change to its fit, and to that of `ranked`."""
        other = copy(self)
        for cached in ("whitened", "_distributions"):
            vars(other).pop(cached, None)
        other.fit = change(self.fit)
        other.ranked = (
            self.ranked.changed(change) if isinstance(self.ranked, SparseLinearNull) else None
        )
        return other

    def without(self, columns: Floats, share: float = 1.0) -> Self:
        return self.changed(lambda fit: fit.without(columns, share))


class SparseLogisticNull(BinaryNull):
    """The logistic mixed model of one trait, given its ``conditional`` model."""

    def __init__(self, conditional: LogisticNull, fit: SparseFit, strict: bool) -> None:
        self.members, self.observed, self.dof = (
            conditional.members,
            conditional.observed,
            conditional.dof,
        )
        self.conditional, self.fit, self.strict = conditional, fit, strict

    def project(self, columns: Floats) -> tuple[Floats, Floats]:
        return self.fit.py @ columns, self.fit.precision.times(columns)

    def scores(self, matrix: SetMatrix, with_burden: bool = False) -> ScoreStats:
        if len(matrix.scale) > len(self.fit.py):
            return super().scores(matrix, with_burden)
        return self.fit.scores(matrix.on(self.observed), with_burden)

    def changed(self, change: Callable[[SparseFit], SparseFit]) -> Self:
        """A copy with this change to its fit."""
        return type(self)(self.conditional, change(self.fit), self.strict)

    def without(self, columns: Floats, share: float = 1.0) -> Self:
        return self.changed(lambda fit: fit.without(columns, share))


SparseNull = SparseLinearNull | SparseLogisticNull


@dataclass(frozen=True)
class SparseModels(Trait):
    """One trait's null models, as in `TraitModels`. A binary trait may lack the linear one."""

    linear: SparseLinearNull | None
    logistic: SparseLogisticNull | None

    @property
    def null(self) -> NullModel | None:
        """The model for score tests; None if the covariates separate cases from controls."""
        return self.logistic if self.binary else self.linear

    @property
    def robust(self) -> SparseNull | None:
        """The model that gives p_robust."""
        if self.linear is None or self.binary:
            return self.logistic
        return (
            self.linear.ranked if isinstance(self.linear.ranked, SparseLinearNull) else self.linear
        )

    def without(self, columns: Floats | None, share: float = 1.0) -> "SparseModels":
        """The models with the SNP ``columns`` out of the kernel, as in `SparseFit.without`."""
        if columns is None:
            return self
        linear, logistic = self.linear, self.logistic
        return replace(
            self,
            linear=linear and linear.without(columns, share),
            logistic=logistic and logistic.without(columns, share),
        )
