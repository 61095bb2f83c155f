"""The one-time work for a kernel: its eigendecomposition, diagnostics and tables."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy.linalg import blas

from rlskat.core.arrays import Floats
from rlskat.core.distributions.ratio import TailTable
from rlskat.core.numerics.chebyshev import Table
from rlskat.core.reml import VarianceRatioGrid
from rlskat.core.robust.offdiagonal import LEADING, OffDiagonal
from rlskat.core.robust.point_optimal import shrinkage_of
from rlskat.core.spectrum import Spectrum, projected
from rlskat.core.variance.decomposed_kernel import DecomposedKernel
from rlskat.core.variance.estimator import Estimator
from rlskat.core.variance.intervals import Acceptance
from rlskat.errors import InputError
from rlskat.io.stores.store import Store
from rlskat.memory import require_decomposition
from rlskat.messages import log
from rlskat.study.cohort.stored import Cohort
from rlskat.study.kernels.parts import assemble, mean_diagonal, parts_of, unit_of

#: Warn about h² when the covariates absorb more than this share of a kernel's variance.
ABSORBED = 0.1
_TABLES = ("exact", "classic")
_OFF_DIAGONAL = ("removed", "squares", "row_sums")


def preprocess(
    cohort: Cohort, kernel: Store, name: str, normalize: bool | None, out: str, tested: bool = True
) -> None:
    """Eigendecompose the named kernel, and store that with its diagnostics.

    ``tested`` also stores what `load_prepared` needs. A background needs only `load_spectrum`.
    """
    parts, n = parts_of(name, kernel.meta["parts"]), len(cohort.rows)
    if not all(part["factor"] for part in parts) or sum(part["snps"] for part in parts) >= n:
        require_decomposition(n)
    matrix, is_factor = assemble(kernel, parts, n)
    unit = unit_of(name, diagonal := mean_diagonal(matrix, is_factor), parts, normalize)
    spectrum = (Spectrum.of_factor if is_factor else Spectrum.of_kernel)(matrix, cohort.covariates)
    del matrix
    _warn_if_indefinite(name, spectrum, unit)
    described = {"k": spectrum.k, "q": spectrum.q, **spectrum.diagnostics()}
    sizes = diagonal, float(spectrum.eigenvalues.sum()), unit
    summary = summarise(name, parts, spectrum.basis, described, *sizes, spectrum.informative)

    def again(taken: Floats) -> Floats | None:
        """SKS with this ``taken`` off its leading eigenvalues; quicker than from the vectors."""
        if is_factor:
            return None
        lower = projected(assemble(kernel, parts, n)[0], spectrum.basis)[0]
        if not len(taken):
            return lower
        columns = spectrum.vectors[:, -len(taken) :] * np.sqrt(taken)
        return blas.dsyrk(-1.0, columns, beta=1.0, c=lower, lower=1, overwrite_c=1)

    with Store.create(out) as store:
        store.meta["summary"] = summary
        store.save(eigenvalues=spectrum.eigenvalues, vectors=spectrum.vectors)
        store.save(covariates=spectrum.covariates, basis=spectrum.basis)
        if not (tested and spectrum.informative):
            return
        store.save(sketch=(spectrum.sketch() / unit).astype(np.float32))
        store.meta["close"] = _save_off_diagonal(store, "", spectrum, again(np.empty(0)))
        if shrinkage := shrinkage_of(spectrum.values, spectrum.dof):
            taken = shrinkage.reduction(spectrum.eigenvalues)
            optimal = replace(spectrum, eigenvalues=spectrum.eigenvalues - taken)
            store.save(optimal_eigenvalues=optimal.eigenvalues)
            _save_off_diagonal(store, "optimal_", optimal, again(taken[-LEADING:]))
        # One kernel's tables are a small part of a shard, and a background needs none.
        if len(kernel.meta["parts"]) > 1:
            _save_tables(store, DecomposedKernel.of(spectrum, unit).tabulated())


def _save_tables(store: Store, kernel: DecomposedKernel) -> None:
    """Store the critical values for the interval of h², and the tables of p-values."""
    assert kernel.estimator is not None
    store.meta["axis"] = asdict(kernel.estimator.axis)
    store.save(**asdict(kernel.estimator.acceptance))
    for prefix, own in (("", kernel), ("optimal_", kernel.point_optimal)):
        for key in _TABLES:
            if tail := own and getattr(own, key):
                edges, series = tail.table.edges, tail.table.coefficients
                store.save(**{f"{prefix}{key}_edges": edges, f"{prefix}{key}_series": series})


def _save_off_diagonal(
    store: Store, prefix: str, spectrum: Spectrum, lower: Floats | None
) -> float:
    """Store a kernel's `OffDiagonal`, and return its close share."""
    own = OffDiagonal.of(spectrum, lower)
    for key in _OFF_DIAGONAL:
        if (array := getattr(own, key)) is not None:
            store.save(**{prefix + key: array})
    return own.close_share()


def _with_stored(store: Store, prefix: str, kernel: DecomposedKernel) -> DecomposedKernel:
    """The kernel with its stored `OffDiagonal`, and any tables of p-values."""
    ends = (float(kernel.spectrum.values.min()), float(kernel.spectrum.values.max()))
    tables = dict[str, Any]()
    for key in (key for key in _TABLES if f"{prefix}{key}_edges" in store):
        table = Table(*(store.array(f"{prefix}{key}_{part}") for part in ("edges", "series")))
        tables[key] = TailTable(*ends, table)
    names = (prefix + key for key in _OFF_DIAGONAL)
    arrays = [np.asarray(store.mapped(name)) for name in names if name in store]
    return replace(kernel, stored=OffDiagonal(kernel.spectrum, *arrays), **tables)


def load_spectrum(store: Store) -> tuple[Spectrum, float]:
    """Load the decomposition that `preprocess` stored, and the kernel's divisor for h²."""
    vectors, unit = np.asarray(store.mapped("vectors")), store.meta["summary"]["h2_unit"]
    values, covariates, basis = map(store.array, ("eigenvalues", "covariates", "basis"))
    return Spectrum(values, vectors, covariates, basis), unit


def load_prepared(store: Store, strict: bool = False) -> DecomposedKernel:
    """Load a kernel that `preprocess` stored as ``tested``."""
    spectrum, unit = load_spectrum(store)
    if not spectrum.informative:
        return DecomposedKernel(spectrum, unit, None)
    estimator = None
    if "axis" in store.meta:
        axis = VarianceRatioGrid(**store.meta["axis"])
        acceptance = Acceptance(store.array("lowest"), store.array("highest"))
        estimator = Estimator(spectrum.values, spectrum.dof, axis, acceptance)
    kernel = _with_stored(store, "", DecomposedKernel.of(spectrum, unit, estimator, strict))
    if "optimal_eigenvalues" not in store:
        return kernel
    optimal = kernel.with_eigenvalues(store.array("optimal_eigenvalues"))
    return replace(kernel, stored_optimal=_with_stored(store, "optimal_", optimal))


def summarise(
    name: str,
    parts: list[dict[str, Any]],
    basis: Floats,
    described: dict[str, Any],
    diagonal: float,
    trace: float,
    unit: float,
    informative: bool,
) -> dict[str, Any]:
    """A kernel's row of `kernels.tsv`. Warns if it is uninformative or the covariates absorb much.

    ``diagonal`` is the centred kernel's mean diagonal. ``trace`` is that of SKS, where S projects
    out the covariates.
    """
    n, p = basis.shape
    snps = None if parts[0]["snps"] is None else sum(part["snps"] for part in parts)
    summary = {"kernel": name, "n": n, "covariates": p, "snps": snps, **described, "h2_unit": unit}
    left = trace / max(n - p, 1) * (n - 1) / n
    summary["absorbed"] = round(1 - left / diagonal, 12) if diagonal > 0 else np.nan
    if informative:
        _warn_of_absorption(name, summary["absorbed"], left / unit)
    else:
        log.warning(
            f"Kernel '{name}' can test nothing: after the covariates it is zero or a multiple of "
            "the identity, so it does not tell genetic from residual variance."
        )
    log.info(", ".join(f"{key} {value}" for key, value in summary.items()))
    return summary


def _warn_if_indefinite(name: str, spectrum: Spectrum, unit: float) -> None:
    if not spectrum.informative:
        return
    values = spectrum.eigenvalues
    if (top := VarianceRatioGrid.of(spectrum.values, spectrum.dof, unit).top) < 1:
        log.warning(
            f"Kernel '{name}' is indefinite: its eigenvalues run from {values[0]:.3g} to "
            f"{values[-1]:.3g}. It was used as it is. The p-values are exact all the same, and "
            f"h2 is limited to {top:.4g}, where the model's variances are still positive."
        )


def _warn_of_absorption(name: str, absorbed: float, left: float) -> None:
    """Warn if the covariates absorb a large share of the kernel's variance.

    ``left`` is the genetic variance that remains after the covariates, per unit of σ_g².
    """
    if absorbed > ABSORBED:
        log.warning(
            f"The covariates absorb {absorbed:.0%} of kernel '{name}'. h2 still counts that part, "
            f"so an h2 of 0.5 means that {left / (left + 1):.0%} of the variance that the "
            "covariates leave is genetic. p-values are not affected."
        )


def check_informative(store: Store, analysis: str) -> None:
    """Raise `InputError` if the stored kernel can test nothing."""
    if not load_spectrum(store)[0].informative:
        name = store.meta["summary"]["kernel"]
        raise InputError(f"Kernel '{name}' can test nothing. Take {analysis} out of analyses.")


def load_informative(
    store: Store, analysis: str, strict: bool = False
) -> tuple[str, DecomposedKernel]:
    """Load a kernel's name and its decomposition with its tables, after `check_informative`."""
    check_informative(store, analysis)
    return store.meta["summary"]["kernel"], load_prepared(store, strict).tabulated()
