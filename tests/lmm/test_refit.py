import numpy as np
import pytest

from rlskat.core.spectrum import Spectrum
from rlskat.methods.lmm.refit import Refits
from rlskat.methods.lmm.scan import Scanner
from rlskat.model.fit import TraitModels


def study(seed):
    """A kernel of any rank, h² from 0 to 1, and SNPs that are null, strong, or in the kernel."""
    rng = np.random.default_rng(seed)
    n, h2 = rng.choice([12, 40, 300]), rng.choice([0, 0.2, 0.6, 0.95, 1])
    rank = rng.choice([2, n // 4, n - 3, n - 2, 3 * n])
    factor = rng.normal(size=(n, rank)) * rng.lognormal(0, rng.choice([0, 2]), rank)
    factor *= np.sqrt(n / np.square(factor).sum())
    G = np.column_stack([rng.binomial(2, rng.uniform(0.02, 0.5, 150), (n, 150)), factor[:, :5]])
    y = np.sqrt(h2) * factor @ rng.normal(size=rank) + np.sqrt(1.001 - h2) * rng.normal(size=n)
    y += G[:, :3] @ rng.normal(0, rng.choice([0, 0.3, 3]), 3)
    spectrum = Spectrum.of_kernel(factor @ factor.T, rng.normal(size=(n, 1)))
    return TraitModels.of(y, spectrum), Scanner(spectrum, G - G.mean(axis=0))


@pytest.mark.parametrize("seed", range(60))
def test_the_search_near_the_null_estimate_agrees_with_the_whole_grid(seed):
    models, scanner = study(seed)
    whole, (found,) = scanner.mixed(models.pattern.residuals[0]), scanner.columns([models])
    se = whole.se * models.pattern.scale[0]
    np.testing.assert_allclose(found["se"], se, rtol=1e-7)
    np.testing.assert_allclose(found["effect"] / se, whole.effect / whole.se, rtol=1e-7, atol=1e-7)


def test_few_snps_need_the_whole_grid(monkeypatch):
    rng, asked, original = np.random.default_rng(0), [], Refits._on_the_grid
    monkeypatch.setattr(
        Refits, "_on_the_grid", lambda self, *given: asked.append(given) or original(self, *given)
    )
    G = rng.binomial(2, 0.3, (100, 500)).repeat(4, axis=0) - 0.6
    spectrum = Spectrum.of_kernel(G @ G.T / 210, np.empty((400, 0)))
    y = G @ rng.normal(0, 0.05, 500) + rng.normal(size=400)
    list(Scanner(spectrum, G).columns([TraitModels.of(y, spectrum)]))
    assert sum(len(rows) for _, rows in asked) < 10
