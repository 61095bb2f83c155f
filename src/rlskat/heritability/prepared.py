"""Everything that is worked out once a kernel, and the test of complete phenotypes with it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlskat.core.arrays import Floats
from rlskat.core.intervals import Acceptance
from rlskat.core.phenotypes import residuals, shape_notes
from rlskat.core.ratio import TailTable, classic_tails, exact_tails, log_p
from rlskat.core.reml import Axis, Likelihood
from rlskat.core.spectrum import Spectrum

#: One record a phenotype. k and q are -1 where no kernel was decomposed.
Outcomes = NDArray[Any]
_NUMBERS = ("statistic", "log_p", "log_p_skat", "h2", "h2_low", "h2_high")
_OUTCOME = np.dtype(
    [(name, int) for name in "nkq"]
    + [(name, float) for name in _NUMBERS]
    + [("status", object), ("note", object)]
)


def untested(count: int, status: Any, n: Any = 0, k: Any = -1, q: Any = -1) -> Outcomes:
    outcomes = np.empty(count, dtype=_OUTCOME)
    for name in _NUMBERS:
        outcomes[name] = np.nan
    for name, value in {"status": status, "n": n, "k": k, "q": q}.items():
        outcomes[name] = value
    return outcomes


@dataclass(frozen=True)
class Estimator:
    """h² and its interval from a likelihood on the axis."""

    axis: Axis
    acceptance: Acceptance

    @classmethod
    def of(cls, spectrum: Spectrum, unit: float) -> "Estimator":
        axis = Axis.of(spectrum.values, spectrum.dof, unit)
        return cls(axis, Acceptance.of(axis, spectrum.values, spectrum.dof))

    def fit(self, log_det: Floats, rss: Floats, dof: Floats) -> dict[str, Floats]:
        """The three result columns, from ln det V and y'V⁻¹y at the axis' nodes."""
        likelihood = Likelihood.from_nodes(self.axis, log_det, rss, dof)
        best = likelihood.estimate()
        low, high = self.acceptance.interval(self.axis, likelihood, best)
        ends = {"h2": best, "h2_low": low, "h2_high": high}
        return {name: self.axis.h2(t) for name, t in ends.items()}


@dataclass(frozen=True)
class Prepared:
    """A spectrum with its tables. ``estimator`` is None if the kernel can test nothing.

    h² refers to K/``unit``.
    """

    spectrum: Spectrum
    unit: float
    estimator: Estimator | None
    exact: TailTable | None = None
    classic: TailTable | None = None

    @classmethod
    def of(cls, spectrum: Spectrum, unit: float, estimator: Estimator | None = None) -> "Prepared":
        """``estimator`` may be that of a kernel on slightly more samples."""
        if not spectrum.informative:
            return cls(spectrum, unit, None)
        return cls(spectrum, unit, estimator or Estimator.of(spectrum, unit))

    def tabulated(self) -> "Prepared":
        """With tail tables, which pay off from a few hundred phenotypes on."""
        if self.estimator is None or self.exact is not None:
            return self
        values, dof = self.spectrum.values, self.spectrum.dof
        exact, classic = (TailTable.fit(f, values, dof) for f in (exact_tails, classic_tails))
        return replace(self, exact=exact, classic=classic)

    @cached_property
    def precisions(self) -> tuple[Floats, Floats]:
        """1/d, (G, len(values)), and Σ ln d, (G,), at the nodes of the REML axis."""
        assert self.estimator is not None
        axis = self.estimator.axis
        variances = axis.variances(self.spectrum.values, axis.nodes[0])
        return 1 / variances, np.log(variances) @ self.spectrum.dof

    def test(self, phenotypes: Floats) -> Outcomes:
        """Test (B, n) complete phenotypes: two matrix products and two table look-ups."""
        spectrum = self.spectrum
        residual, rss, _, status = residuals(phenotypes, spectrum.basis)
        outcomes = untested(len(phenotypes), status, spectrum.n, spectrum.k, spectrum.q)
        ok = status == "ok"
        if spectrum.residual_dof < 2:
            outcomes["status"] = "too_few_samples"
        elif self.estimator is None:
            outcomes["status"][ok] = "uninformative_kernel"
        elif ok.any():
            squares = spectrum.squares(residual, rss)
            ratio = (squares @ spectrum.values)[ok] / rss[ok]
            precision, log_det = self.precisions
            dof = np.full(len(ratio), float(spectrum.residual_dof))
            mixture = spectrum.values, spectrum.dof
            found = {
                "statistic": dof * ratio,
                "log_p": log_p(exact_tails, ratio, *mixture, self.exact),
                "log_p_skat": log_p(classic_tails, ratio, *mixture, self.classic),
                "note": shape_notes(phenotypes, residual, rss, spectrum.n)[ok],
                **self.estimator.fit(log_det, (squares @ precision.T)[ok], dof),
            }
            for name, column in found.items():
                outcomes[name][ok] = column
            outcomes["status"][ok & np.isnan(outcomes["log_p"])] = "not_converged"
        return outcomes
