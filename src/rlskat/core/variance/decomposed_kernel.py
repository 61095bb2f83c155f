"""A kernel's eigendecomposition and the null distributions that all phenotypes share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlskat.core.arrays import Floats
from rlskat.core.distributions.ratio import (
    WORTH_A_TABLE,
    TailTable,
    classic_tails,
    exact_tails,
    log_p,
)
from rlskat.core.robust.offdiagonal import LEADING, OffDiagonal, robust_log_p
from rlskat.core.robust.point_optimal import shrinkage_of
from rlskat.core.spectrum import Spectrum
from rlskat.core.tail import expect_tails
from rlskat.core.variance.estimator import Estimator


@dataclass(frozen=True)
class DecomposedKernel:
    """A kernel's spectrum with its REML estimator and its tabulated null distributions.

    ``estimator`` is None if the kernel cannot be tested (see `Spectrum.informative`).

    h² refers to K/``unit``. With ``strict``, the robust test takes the kernel as it is, and else
    its `point_optimal` form. The ``stored`` parts are ones that need not be computed again.
    """

    spectrum: Spectrum
    unit: float
    estimator: Estimator | None
    exact: TailTable | None = None
    classic: TailTable | None = None
    stored: OffDiagonal | None = None
    strict: bool = False
    stored_optimal: "DecomposedKernel | None" = None

    @classmethod
    def of(
        cls,
        spectrum: Spectrum,
        unit: float,
        estimator: Estimator | None = None,
        strict: bool = False,
    ) -> "DecomposedKernel":
        """Build from a spectrum, reusing any ``estimator`` of a kernel on slightly more samples."""
        if not spectrum.informative:
            return cls(spectrum, unit, None, strict=strict)
        return cls(spectrum, unit, estimator or Estimator.of(spectrum, unit), strict=strict)

    def tabulated(self) -> "DecomposedKernel":
        """The kernel with its p-values tabulated, which pays off from a few hundred phenotypes."""
        if self.estimator is None or self.exact is not None:
            return self
        values, dof = self.spectrum.values, self.spectrum.dof
        expect_tails(WORTH_A_TABLE, len(values))
        exact, classic = (TailTable.fit(f, values, dof) for f in (exact_tails, classic_tails))
        if optimal := self.point_optimal:
            table = TailTable.fit(exact_tails, optimal.spectrum.values, dof)
            optimal = replace(optimal, exact=table, stored=optimal._at_hand)
        stored = self._at_hand
        return replace(self, exact=exact, classic=classic, stored=stored, stored_optimal=optimal)

    def with_eigenvalues(self, eigenvalues: Floats) -> "DecomposedKernel":
        """A kernel with the same eigenvectors, which serves only for the robust test."""
        spectrum = replace(self.spectrum, eigenvalues=eigenvalues)
        return DecomposedKernel(spectrum, self.unit, None, strict=True)

    @cached_property
    def point_optimal(self) -> "DecomposedKernel | None":
        """The kernel of `core.robust.point_optimal`; None if the robust test takes this one."""
        if self.strict or self.estimator is None:
            return None
        if self.stored_optimal:
            return self.stored_optimal
        values = self.spectrum.eigenvalues
        shrinkage = shrinkage_of(self.spectrum.values, self.spectrum.dof)
        return shrinkage and self.with_eigenvalues(values - shrinkage.reduction(values))

    @cached_property
    def offdiagonal(self) -> OffDiagonal:
        return self.stored or OffDiagonal.of(self.spectrum)

    @property
    def _at_hand(self) -> OffDiagonal | None:
        return vars(self).get("offdiagonal", self.stored)

    def robust_log_p(self, residuals: Floats, ratio: Floats, log_exact: Floats) -> Floats:
        """The heteroscedasticity-robust ln p of (B, n) residuals e, which are 0 where missing.

        ``ratio`` is e'Ke/e'e, and ``log_exact`` its exact ln p.
        """
        spectrum, top = self.spectrum, self.spectrum.eigenvalues[-LEADING:]
        if optimal := self.point_optimal:
            along = np.square(residuals @ spectrum.vectors[:, -LEADING:])
            less = along @ (top - optimal.spectrum.eigenvalues[-LEADING:])
            ratio = ratio - less / np.vecdot(residuals, residuals)
            return optimal.robust_log_p(residuals, ratio, optimal._normal_log_p(residuals, ratio))
        scores = self.offdiagonal.scores(residuals, ratio)
        return robust_log_p(scores, top, (spectrum.values, spectrum.dof), log_exact, self.exact)

    def _normal_log_p(self, residuals: Floats, ratio: Floats) -> Floats:
        """ln p of the ratios for normal residuals: exact, or nearly so with missing values.

        The samples that are there shift the ratio's mean, and that is undone.
        """
        spectrum, ratio = self.spectrum, ratio.copy()
        if (gapped := ~residuals.all(axis=1)).any():
            there, whole = (residuals[gapped] != 0) @ self._diagonals.T, self._diagonals.sum(axis=1)
            ratio[gapped] += whole[0] / whole[1] - there[:, 0] / there[:, 1]
        return log_p(exact_tails, ratio, spectrum.values, spectrum.dof, self.exact)

    @cached_property
    def _diagonals(self) -> Floats:
        """The diagonals of SKS and of S, (2, n)."""
        vectors, basis = self.spectrum.vectors, self.spectrum.basis
        own = np.einsum("nk,k,nk->n", vectors, self.spectrum.eigenvalues, vectors)
        return np.array([own, 1 - np.vecdot(basis, basis)])

    @cached_property
    def precisions(self) -> tuple[Floats, Floats]:
        """The inverse eigenvalues and log determinant of the covariance at each grid node.

        For the G nodes of the variance-ratio grid, the shapes are (G, len(spectrum.values)) and
        (G,).
        """
        assert self.estimator is not None
        axis = self.estimator.axis
        variances = axis.variances(self.spectrum.values, axis.nodes[0])
        return 1 / variances, np.log(variances) @ self.spectrum.dof
