"""The simulation of power."""

import numpy as np

from rlskat.core.spectrum import Spectrum
from rlskat.core.variance.decomposed_kernel import DecomposedKernel
from rlskat.methods.heritability import simulation


def test_fewer_draws_for_the_robust_test_give_its_power_within_their_error(monkeypatch):
    Z = np.random.default_rng(0).standard_normal((150, 400))
    kernel = DecomposedKernel.of(Spectrum.of_kernel(Z @ Z.T / 400, np.empty((150, 0))), 1.0)
    whole = simulation.power(kernel, 0.5, 4000, 0.05, np.random.default_rng(1))
    monkeypatch.setattr(simulation, "_WORK", 0)
    fewer = simulation.power(kernel, 0.5, 4000, 0.05, np.random.default_rng(1))
    assert whole["replicates"].eq(4000).all() and fewer["replicates"]["robust"] == 300
    assert fewer.drop("robust").equals(whole.drop("robust"))
    (one, its_se), (other, se) = (rows.loc["robust", ["power", "se"]] for rows in (whole, fewer))
    assert 0.2 < one < 0.9 and abs(one - other) < 3 * se and its_se < se < 0.025
