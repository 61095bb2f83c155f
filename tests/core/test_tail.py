import json
from decimal import Decimal, localcontext

import numpy as np
import pytest
import textbook
from scipy import special, stats

import rlskat
from rlskat.core import compiled, tail
from rlskat.core.distributions.ratio import TailTable, classic_tails, exact_tails, ratio_quantile
from rlskat.core.tail import log_tails


@pytest.fixture(autouse=True, params=["numpy", "compiled"])
def sums(request, monkeypatch):
    """Every test here holds for both ways to sum over the weights."""
    loops = compiled.load("cumulants") if request.param == "compiled" else None
    assert (loops is None) == (request.param == "numpy")
    monkeypatch.setattr(compiled, "if_loaded", lambda name: loops)


def exponential_mixture(weights, x):
    """ln P(Σ a χ²₂ > x) for distinct a and x >= 0, by partial fractions in 200 digits."""
    with localcontext(prec=200):
        a, total = [Decimal(w) for w in weights], Decimal(0)
        for i, first in enumerate(a):
            if first > 0:
                term = (-Decimal(x) / (2 * first)).exp()
                for other in a[:i] + a[i + 1 :]:
                    term *= first / (first - other)
                total += term
        return float(total.ln())


def test_reference_cases(shared):
    cases = json.loads((shared / "tail_probabilities/cases.json").read_text())
    assert sum(len(case["ratio"]) for case in cases) == 117
    for case in cases:
        eigenvalues = np.repeat(case["eigenvalues"], case["multiplicity"])
        log_p = rlskat.ratio_log_sf(case["ratio"], eigenvalues, case["q"])
        textbook.assert_neg_log10_p(-log_p / np.log(10), case["neg_log10_p"], 1e-12)


@pytest.mark.parametrize("k", [9, 40, 70])
@pytest.mark.parametrize("negative", [0, 0.5])
def test_many_weights_of_one_degree_each_give_the_partial_fractions(k, negative):
    """Their factors are multiplied before the logarithm is taken, which must keep the branch."""
    rng = np.random.default_rng(k)
    weights = rng.lognormal(0, 2, k) * np.where(rng.random(k) < negative, -1, 1)
    x = np.abs(weights).max() * np.geomspace(0.01, 1e4, 40)
    expected = [exponential_mixture(weights, at) for at in x]
    found = log_tails(np.r_[weights, weights, 0.0], x).upper
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("x", [1e-3, 9.0, 200.0, 2000.0, 20000.0, 1e12])
def test_ten_unit_eigenvalues_give_the_chi_square_log_tail(x):
    terms = np.arange(5) * np.log(x / 2) - special.gammaln(np.arange(5) + 1)
    tails = log_tails(np.ones(10), x)
    assert tails.upper[0] == pytest.approx(special.logsumexp(terms) - x / 2, rel=1e-12, abs=1e-14)
    assert tails.lower[0] == pytest.approx(stats.chi2.logcdf(x, 10), rel=1e-11, abs=1e-14)


def test_values_that_other_programs_get_wrong():
    assert np.exp(log_tails([2, 3], 1.25).lower[0]) == pytest.approx(0.224685, abs=5e-7)
    assert np.exp(log_tails([1, 0.5, -1, -2]).upper[0]) == pytest.approx(0.3376, abs=5e-5)


@pytest.mark.parametrize(("k", "q"), [(1, 1), (1, 400_000), (7, 90), (1500, 3)])
def test_equal_eigenvalues_give_a_beta(k, q):
    share = stats.beta.isf([0.999, 0.5, 1e-3, 1e-7], k / 2, q / 2)
    expected = stats.beta.logsf(share, k / 2, q / 2)
    np.testing.assert_allclose(rlskat.ratio_log_sf(share, np.ones(k), q), expected, rtol=1e-9)


def test_mixed_signs_over_many_magnitudes_match_partial_fractions():
    rng = np.random.default_rng(1)
    weights = rng.choice([-1, 1, 1], (300, 7)) * 10 ** rng.uniform(-6, 0, (300, 7))
    weights[:, 0] = np.abs(weights[:, 0])
    x = np.where(rng.random(300) < 0.5, 0, 10 ** rng.uniform(-3, 3, 300)) * weights.max(axis=1)
    expected = [exponential_mixture(w, at) for w, at in zip(weights, x, strict=True)]
    np.testing.assert_allclose(log_tails(weights, x, 2).upper, expected, rtol=1e-10, atol=1e-12)


def test_any_mixture_converges_and_is_monotone():
    rng = np.random.default_rng(2)
    weights = rng.choice([-1, 1], (3000, 6)) * 10 ** rng.uniform(-8, 0, (3000, 6))
    dof = np.where(rng.random((3000, 6)) < 0.3, np.round(10 ** rng.uniform(0, 5.6, (3000, 6))), 1)
    mean, sd = (weights * dof).sum(axis=1), np.sqrt(2 * (weights**2 * dof).sum(axis=1))
    x = mean + sd * rng.standard_normal(3000) * 10 ** rng.uniform(-1, 3, 3000)
    here, beyond = log_tails(weights, x, dof), log_tails(weights, x + 0.1 * sd, dof)
    assert np.all(beyond.upper <= here.upper) and np.all(beyond.lower >= here.lower)


def test_ends_shapes_and_scale():
    log_p = rlskat.ratio_log_sf([[-np.inf, 1.0, np.nan], [3.0, 4.0, np.inf]], [1, 2, 3], 0)
    np.testing.assert_array_equal(log_p, [[0, 0, np.nan], [-np.inf] * 3])
    plain = rlskat.ratio_log_sf(2.2, [1, 2, 3], 4)
    assert plain.shape == ()
    for scale in (1e-200, 1e200):
        scaled = rlskat.ratio_log_sf(2.2 * scale, np.array([1, 2, 3]) * scale, 4)
        assert scaled == pytest.approx(plain, rel=1e-12)


@pytest.mark.parametrize(("eigenvalues", "q"), [([], 1), ([1, np.nan], 1), ([1, 2], -1)])
def test_bad_arguments_are_refused(eigenvalues, q):
    with pytest.raises(ValueError, match="eigenvalues"):
        rlskat.ratio_log_sf(0.5, eigenvalues, q)


def test_a_value_that_did_not_converge_is_never_returned(monkeypatch):
    monkeypatch.setattr(tail, "_AGREEMENT", -1.0)
    monkeypatch.setattr(tail, "_HALVINGS", 1)
    with pytest.raises(ArithmeticError):
        rlskat.ratio_log_sf(2.2, [1, 2, 3], 4)


SPECTRA = {
    "flat": (np.linspace(0.9, 1.1, 300), np.ones(300)),
    "two spikes": (np.r_[np.linspace(0.5, 1.5, 200), 40, 60], np.ones(202)),
    "gene": (np.array([5.0, 80, 900, 0]), np.array([1.0, 1, 1, 50_000])),
    "tiny indefinite": (np.array([-0.2, 0.5, 1, 2]), np.ones(4)),
}


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("tails", [exact_tails, classic_tails])
def test_the_table_is_right_wherever_it_answers(name, tails):
    values, dof = SPECTRA[name]
    rng = np.random.default_rng(3)
    draws = rng.chisquare(dof, (200, len(dof)))
    ratio = np.r_[draws @ values / draws.sum(axis=1), rng.uniform(values.min(), values.max(), 200)]
    looked_up = TailTable.fit(tails, values, dof).log_p(ratio)
    answered = ~np.isnan(looked_up)
    assert answered[:200].mean() > 0.9
    textbook.assert_neg_log10_p(
        -looked_up[answered], -tails(ratio, values, dof).upper[answered], 1e-10
    )


def test_quantiles_invert_the_tail():
    values, dof = SPECTRA["two spikes"]
    scores = np.linspace(-5, 5, 11)
    ratio = ratio_quantile(scores, np.tile(values, (11, 1)), dof)
    np.testing.assert_allclose(exact_tails(ratio, values, dof).normal_score(), scores, atol=1e-3)
