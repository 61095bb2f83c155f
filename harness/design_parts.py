"""The genotypes, traits and tests from which the `designs` are put together."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from harness.genotypes import scored, unit_scaled
from rlskat import KernelTest, set_test
from rlskat.core.arrays import Floats
from rlskat.core.spectrum import Spectrum
from rlskat.methods.lmm.scan import Scanner
from rlskat.methods.sets.tails import skat_rows
from rlskat.model.fit import TraitModels

Rng = np.random.Generator
TraitSimulator = Callable[[int], Floats]
Design = Callable[[int], pd.DataFrame]
ALL = ("skat", "burden", "skato", "omnibus")
BETA = {"scaling": "none", "weights": "beta"}
MINORITY = np.arange(400) >= 320


def kernel_of(counts: Floats) -> Floats:
    genotypes = unit_scaled(counts[:, np.nanstd(counts, axis=0) > 0])
    return genotypes @ genotypes.T / genotypes.shape[1]


def two_ancestries(rng: Rng, snps: int = 20_000) -> Floats:
    """320 and 80 people, whose frequencies have drifted by 0.15 and 0.02."""
    old, drift = rng.uniform(0.05, 0.95, snps), np.array([[0.15], [0.02]])
    frequency = rng.beta(old * (1 / drift - 1), (1 - old) * (1 / drift - 1))
    return rng.binomial(2, frequency[MINORITY.astype(int)]).astype(float)


def carriers(rng: Rng, n: int, alleles: list[int], among: Floats | None = None) -> Floats:
    counts = np.zeros((n, len(alleles)))
    for column, count in zip(counts.T, alleles, strict=True):
        column[rng.choice(n if among is None else among, count, replace=False)] = 1
    return counts


def cases(rng: Rng, n: int, number: int) -> TraitSimulator:
    return lambda count: rng.permuted(np.tile(np.arange(n) < number, (count, 1)), axis=1).T * 1.0


def at_risk(rng: Rng, risk: Floats) -> TraitSimulator:
    return lambda count: (rng.random((len(risk), count)) < risk[:, None]) * 1.0


def normal(rng: Rng, sd: Floats) -> TraitSimulator:
    return lambda count: sd[:, None] * rng.standard_normal((len(sd), count))


def log_normal(rng: Rng, n: int, sigma: float) -> TraitSimulator:
    return lambda count: rng.lognormal(0, sigma, (n, count))


def outlying(rng: Rng, n: int, share: float = 0.01, size: float = 8) -> TraitSimulator:
    return lambda count: rng.standard_normal((n, count)) + size * (rng.random((n, count)) < share)


def heritability(K: Floats, covariates: Floats | None, traits: TraitSimulator) -> Design:
    test = KernelTest(K, covariates)
    return lambda count: test.test(traits(count)).assign(test="")


def tested(
    G: Floats, Y: Floats, covariates: Floats | None, tests: Sequence[str], **options: object
) -> pd.DataFrame:
    """The rows of one set. SKAT-O is costly, and only its p_robust near 0.001 or below is right.

    It is given as 1 where that of the omnibus test is over 0.01.
    """
    cheap = [test for test in tests if test != "skato"]
    found = set_test(G, Y, covariates, tests=cheap, **options)
    if np.isin(Y, (0, 1, np.nan)).all():
        found["p"] = found["p_skat"]
    if "skato" not in tests:
        return found
    skato = found[found["test"] == "omnibus"].assign(test="skato")
    skato.loc[far := skato["p_robust"] > 0.01, "p_robust"] = 1.0
    if not far.all():
        rows = set_test(G, Y[:, ~far], covariates, tests=["skato"], **options)
        skato.loc[~far, "p_robust"] = rows["p_robust"].to_numpy()
    return pd.concat([found, skato])


def sets(
    G: Floats, traits: TraitSimulator, covariates: Floats | None = None, **options: object
) -> Design:
    return lambda count, tests=ALL[:2]: tested(G, traits(count), covariates, tests, **options)


def scan(counts: Floats, K: Floats, covariates: Floats, traits: TraitSimulator) -> Design:
    """One trait gives a row for every SNP."""
    spectrum = Spectrum.of_kernel(K.copy(), covariates)
    scanner = Scanner(spectrum, np.nan_to_num(counts - np.nanmean(counts, axis=0)))

    def rows(count: int) -> pd.DataFrame:
        found = []
        Y = traits(-(-count // counts.shape[1])).T
        for y in Y:
            models = TraitModels.of(1.0 * y, spectrum, bool(np.isin(y, (0, 1)).all()))
            (logs,) = scanner.columns([models])
            found.append(np.exp([logs["p"], logs["p_robust"]]).T)
        return pd.DataFrame(np.vstack(found), columns=["p", "p_robust"]).assign(test="")

    return rows


def mixed_sets(members: list[Floats], K: Floats, traits: TraitSimulator) -> Design:
    """``p`` is the score test's."""
    spectrum, members = Spectrum.of_kernel(K.copy(), K[:, :0]), list(map(unit_scaled, members))

    def rows(count: int) -> pd.DataFrame:
        sets = []
        for y in traits(-(-count // len(members))).T:
            null = TraitModels.of(1.0 * y, spectrum).linear
            sets += [scored(null, G) for G in members]
        found = skat_rows(sets)
        return pd.DataFrame(
            {"p": np.exp(found["p_skat"]), "p_robust": np.exp(found["p_robust"]), "test": ""}
        )

    return rows
