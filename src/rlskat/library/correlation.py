"""The genetic correlations of traits."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rlskat.core.arrays import blocks
from rlskat.core.data.kernels import centred_diagonal, h2_unit
from rlskat.core.distributions.multiple_testing import log_fdr, log_p_of, p_columns
from rlskat.core.spectrum import Spectrum
from rlskat.errors import InputError
from rlskat.library.arguments import (
    as_covariates,
    as_kernel,
    as_matrix,
    column_names,
    kernel_for,
    rows_for,
    shared_samples,
)
from rlskat.methods.correlation.pairs import COLUMNS, Correlations, Traits


def genetic_correlation(
    Y: ArrayLike, K: ArrayLike, covariates: ArrayLike | None = None
) -> pd.DataFrame:
    """The genetic and residual correlation of each pair of traits, by REML.

    Traits a and b have the covariance G_ab·K + R_ab·I, and each has its own effects of the
    covariates. They may have the same samples, some in common, or none.

    pandas objects are matched by their index, and the samples that are in all of them are used.
    Arrays are taken in order.

    Args:
        Y: (n, N), with N >= 2. Each column is fitted where it is not NaN.
        K: a symmetric (n, n) kernel, such as ``grm(genotypes)``.
        covariates: (n,) or (n, c), with no missing values. An intercept is always added.

    Returns:
        A row for each pair, with the columns of ``correlation/results.tsv``. ``p`` tests for a
        genetic covariance. ``rg`` is NaN where the ``status`` is ``low_heritability``.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> families = np.kron(np.eye(200), np.ones((4, 4)))
        >>> genetic = np.repeat(rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 200), 4, 0)
        >>> row = rlskat.genetic_correlation(genetic + rng.normal(size=(800, 2)), families).iloc[0]
        >>> bool(0 < row["rg_low"] < 0.6 < row["rg_high"])
        True

    Source:
        Meyer 1985; Lawley 1956.
    """
    samples = shared_samples({"Y": Y, "K": K, "covariates": covariates})
    values = as_matrix(rows_for(Y, samples, "Y"), "Y").T
    if len(values) < 2:
        raise InputError("Y must have a column for each of two or more traits.")
    n, names = values.shape[1], column_names(Y, len(values))
    design = as_covariates(rows_for(covariates, samples, "covariates"), n).to_numpy()
    kernel = as_kernel(kernel_for(K, samples, "K"), "K", n)
    unit, seen = h2_unit(centred_diagonal(kernel), None), ~np.isnan(values).all(axis=0)
    if not seen.all() and seen.sum() > 2:
        kernel, design, values = kernel[np.ix_(seen, seen)], design[seen], values[:, seen]
    model, traits = Correlations(Spectrum.of_kernel(kernel, design), unit), Traits(values, design)
    pairs = np.column_stack(np.triu_indices(len(values), 1))
    each = (model.table(traits, pairs[part]) for part in blocks(len(pairs), 3e6 / n))
    rows = pd.concat(each, ignore_index=True).assign(
        phenotype=names[pairs[:, 0]], other=names[pairs[:, 1]]
    )
    return rows.assign(**p_columns(log_fdr(log_p_of(rows)), "fdr"))[COLUMNS.split()]
