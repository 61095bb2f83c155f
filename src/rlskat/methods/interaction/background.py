"""A background for the interactions of all other variants (Sul et al. 2016).

Relatives share how they respond to an environment, as they share the trait. With the centred
environment as the rows of C, and ∘ the elementwise product, that adds a covariance K∘C'C. Left out,
it inflates the interaction of every SNP. So the kernel becomes K∘(1 + a·C'C), and the ratio a is
estimated by Fisher scoring. The traces come from the whitened residuals with random signs, so a
step costs O(nk) a probe, and residuals that only vary more in one group do not count.
"""

import numpy as np

from rlskat.core.arrays import Floats
from rlskat.core.data.covariates import project_out
from rlskat.core.spectrum import Spectrum
from rlskat.memory import require_decomposition
from rlskat.methods.interaction.environment import Environment
from rlskat.methods.interaction.main_effects import span
from rlskat.model.mixed import LinearMixedNull

_PROBES, _STEPS = 100, 3
#: The score over its null mean is the mean χ² of the interactions of the kernel's SNPs. No step is
#: taken within this of 1, or within so many SDs, since each costs an eigendecomposition.
_INFLATION, _SDS = 0.02, 0.5
#: The largest ratio a, for a trait that has no main effects.
_MOST = 100.0


def with_interaction(
    spectrum: Spectrum, residual: Floats, environment: Environment
) -> tuple[Spectrum, Floats] | None:
    """The spectrum of K∘(1 + a·C'C) and the rows of √a·C; None if the trait has no need of it.

    ``residual``, (n,), is the trait's on the covariates. C'C has a mean diagonal of 1.
    """
    _, sizes, rows = np.linalg.svd(environment.centred, full_matrices=False)
    rows = (sizes[:, None] * rows)[sizes > 1e-8 * sizes[0]]
    if not spectrum.informative or not len(rows):
        return None
    rows *= np.sqrt(spectrum.n) / np.linalg.norm(rows)
    further = span(environment.further_covariates(spectrum.basis), spectrum.basis)
    ratio, current = 0.0, spectrum
    for _ in range(_STEPS):
        null = LinearMixedNull(current, residual)
        if (better := _step(null, ratio, spectrum, rows, further)) == ratio:
            break
        ratio = better
        current = _product(spectrum, np.sqrt(ratio) * rows) if ratio else spectrum
    return (current, np.sqrt(ratio) * rows) if ratio else None


def _step(
    null: LinearMixedNull, ratio: float, kernel: Spectrum, rows: Floats, further: Floats
) -> float:
    """The ratio a after one step of scoring from the ``null`` model, which has this ``ratio``.

    ``further``, (n, f), are the covariates that the test adds to the null model's.
    """
    basis = np.hstack([kernel.basis, span(null.whiten(further.T, None).T, kernel.basis)])
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, kernel.n))
    own = project_out(null.whitened.copy(), basis)
    probes = np.vstack([own, project_out(own * signs, basis)])
    probes *= np.sqrt((kernel.n - basis.shape[1]) / (np.vecdot(probes, probes) + 1e-300))[:, None]

    def times_kernel(x: Floats) -> Floats:
        return (x @ kernel.vectors * kernel.eigenvalues) @ kernel.vectors.T

    solved = null.whiten(probes, None)
    interaction = sum((row * times_kernel(row * solved) for row in rows), np.zeros(solved.shape))
    terms = np.array([times_kernel(solved), interaction, solved])
    forms = np.vecdot(terms, solved)
    mean, scores = forms[1, 1:].mean(), forms[:, 0] - forms[:, 1:].mean(axis=1)
    excess = abs(scores[1]) if ratio else scores[1]
    if not excess > max(_INFLATION * mean, _SDS * forms[1, 1:].std(), 0.0):
        return ratio
    flat = project_out(terms.reshape(-1, kernel.n), kernel.basis)
    flat = project_out(null.whiten(flat, None), basis).reshape(terms.shape)[:, 1:].reshape(3, -1)
    norms = np.linalg.norm(flat, axis=1) + 1e-100
    cosines = flat @ flat.T / np.outer(norms, norms)
    steps = np.linalg.lstsq(cosines, scores / norms, rcond=1e-9)[0] * _PROBES / norms
    main = float(null.grid.coefficient(np.array([null.t]))[0])
    main, added = main + steps[0], main * ratio + steps[1]
    return float(added / max(main, added / _MOST)) if added > 0 else 0.0


def _product(kernel: Spectrum, rows: Floats) -> Spectrum:
    """The spectrum of K∘(1 + R'R), for these ``rows`` R."""
    rows, values = np.vstack([np.ones(kernel.n), rows]), kernel.eigenvalues
    if len(rows) * kernel.k < kernel.n and values[0] > 0:
        factor = kernel.vectors * np.sqrt(values)
        return Spectrum.of_factor(np.hstack([factor * r[:, None] for r in rows]), kernel.covariates)
    require_decomposition(kernel.n)
    square = (kernel.vectors * values) @ kernel.vectors.T
    square *= rows.T @ rows
    return Spectrum.of_kernel(square, kernel.covariates)


def with_products(columns: Floats, basis: Floats, rows: Floats) -> Floats:
    """All that (n, e) SNPs add to the kernel from `with_interaction`, as columns."""
    left = project_out(columns.T.copy(), basis)
    return np.vstack([left, *(left * row for row in rows)]).T
