"""Null traits that break the normal theory. H, S and A name heritability, sets and the scan.

A design takes a generator and gives a function of a count, which tests that many new traits and
returns their rows, with ``p`` and ``p_robust``. For a binary set, ``p`` is the classic one.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from harness import private_designs
from harness.design_parts import (
    ALL,
    BETA,
    MINORITY,
    Design,
    Rng,
    TraitSimulator,
    at_risk,
    carriers,
    cases,
    heritability,
    kernel_of,
    log_normal,
    mixed_sets,
    normal,
    outlying,
    scan,
    sets,
    tested,
    two_ancestries,
)
from harness.genotypes import mouse_kernel, real_genotypes
from harness.simulators import draw
from rlskat import KernelTest
from rlskat.core.arrays import Floats
from rlskat.core.data.phenotypes import rank_normal, rank_normal_residuals
from rlskat.methods.sets.run import run_set_tests
from rlskat.model.fit import fit_nulls
from rlskat.model.set_matrix import DenseSet


def private(cohort: Callable[[Rng], private_designs.Cohort], rng: Rng) -> Design:
    """Each call draws new covariates and new carriers."""

    def rows(count: int, tests: Sequence[str] = ALL[:2]) -> pd.DataFrame:
        covariates, among, traits = cohort(rng)
        G = carriers(rng, len(among), private_designs.ALLELES, np.flatnonzero(among))
        return tested(G, traits(count), covariates, tests, scaling="none")

    return rows


def fixed_cases(genotypes: Callable[[Rng, Floats], Floats], rng: Rng) -> Design:
    """200 cases and 900 controls, and new genotypes for every test."""
    y = (np.arange(1100) < 200) * 1.0
    null = fit_nulls(y[None], np.empty((len(y), 0)), np.ones(1, dtype=bool))

    def rows(count: int, tests: Sequence[str] = ALL[:2]) -> pd.DataFrame:
        drawn = (np.asfortranarray(genotypes(rng, y[:, None])) for _ in range(count))
        each = (DenseSet.of(G, np.nanmean(G, axis=0), 1 / np.nanstd(G, axis=0)) for G in drawn)
        found = run_set_tests(each, count, null, tests)
        return found.assign(p=found["p_skat"])

    return rows


def haplotypes(rng: Rng, n: int, m: int) -> tuple[Floats, Floats]:
    frequency = rng.uniform(0.05, 0.5, m)
    return frequency, (rng.random((2, n, m), np.float32) < frequency) * 1.0


def better_imputed(rng: Rng, y: Floats) -> Floats:
    frequency, alleles = haplotypes(rng, len(y), 50)
    return 2 * frequency + np.sqrt(0.8 + 0.15 * y) * (alleles.sum(axis=0) - 2 * frequency)


def more_males(rng: Rng, y: Floats) -> Floats:
    one, two = haplotypes(rng, len(y), 30)[1]
    return one + np.where(rng.random(y.shape) < 0.5 + 0.3 * y, one, two)


def better_called(rng: Rng, y: Floats) -> Floats:
    counts = haplotypes(rng, len(y), 50)[1].sum(axis=0)
    return np.where(rng.random(counts.shape, np.float32) < 0.08 - 0.078 * y, np.nan, counts)


def with_ancestry(rng: Rng, traits: TraitSimulator) -> Design:
    K = kernel_of(two_ancestries(rng))
    return heritability(K, np.column_stack([MINORITY, np.linalg.eigh(K)[1][:, -10:]]), traits)


def with_children(rng: Rng, traits: TraitSimulator) -> Design:
    alleles = rng.random((2, 400, 20_000)) < rng.uniform(0.05, 0.5, 20_000)
    alleles[0, 1:20:2] = alleles[0, 0:20:2]
    return heritability(kernel_of(alleles.sum(axis=0) * 1.0), None, traits)


def call_rates(rng: Rng, snps: int = 4000) -> Design:
    """Each test is a new cohort: the trait is fixed, and the genotypes and their gaps are drawn."""
    y = MINORITY[::2] * 1.0

    def rows(count: int) -> pd.DataFrame:
        found = []
        for _ in range(count):
            counts = (rng.random((2, len(y), snps), np.float32) < 0.3).sum(axis=0) * 1.0
            counts[rng.random(counts.shape, np.float32) < np.where(y, 0.002, 0.03)[:, None]] = (
                np.nan
            )
            found.append(KernelTest(kernel_of(counts)).test(y))
        return pd.concat(found).assign(test="")

    return rows


def gene(rng: Rng) -> Floats:
    """S1's: 60 singletons, 20 doubletons, and 32 variants of up to 100 alleles in 5,100 people."""
    return carriers(rng, 5100, [1] * 60 + [2] * 20 + list(np.geomspace(3, 100, 32).astype(int)))


def real_gene() -> Floats:
    return real_genotypes("skat_example/geno", maf=0)[2]


def with_a_common_snp(rng: Rng) -> Design:
    G = np.column_stack(
        [carriers(rng, 5100, list(rng.integers(1, 9, 20))), rng.binomial(2, 0.3, 5100)]
    )
    return sets(G, cases(rng, 5100, 100), **BETA)


def ranked_sexes(rng: Rng) -> Design:
    sex, noise = np.arange(500) % 2, log_normal(rng, 500, 1.0)
    shift = 2 * np.sqrt(np.e * (np.e - 1)) * sex[:, None]
    return sets(
        carriers(rng, 500, [1] * 6), lambda count: rank_normal((noise(count) + shift).T).T, sex
    )


def on_x(rng: Rng, known: bool = True) -> Design:
    male, frequency = np.arange(1000) % 2, rng.uniform(0.1, 0.5, 30)
    one, two = rng.random((2, 1000, 30)) < frequency
    G = np.where(male[:, None], 2.0 * one, 1.0 * one + two)
    return sets(G, normal(rng, 1 + 0.3 * male), male if known else None)


def conditioned(rng: Rng) -> Design:
    """As the workflow conditions: on the samples that have a call at the lead SNP."""
    lead = rng.binomial(2, 0.3, 1000) * 1.0
    G = np.where(rng.random((1000, 5)) < 0.9, lead[:, None], rng.binomial(2, 0.3, (1000, 5)))
    called, noise = rng.random(1000) > 0.02, normal(rng, np.ones(1000))
    signal = np.where(called, 0.5 * lead / lead.std(), np.nan)[:, None]
    return sets(G, lambda count: signal + noise(count), np.where(called, lead, 0))


def rare_scan(rng: Rng, traits: TraitSimulator, covariates: Floats | None = None) -> Design:
    counts = real_genotypes("rare_variants/geno", maf=0)[2]
    K = kernel_of(real_genotypes("rare_variants/geno")[2])
    return scan(counts, K, K[:, :0] if covariates is None else covariates, traits)


def private_variants(rng: Rng) -> Design:
    G = carriers(rng, 400, [1] * 10 + [2, 2, 3, 5, 8], np.flatnonzero(MINORITY))
    noise = log_normal(rng, 400, 0.5)
    return sets(G, lambda count: noise(count) * (1 + MINORITY[:, None]), MINORITY * 1.0)


def one_odd_genome(rng: Rng) -> Design:
    G = carriers(rng, 600, [12] * 25)
    G[:3] = 1
    return sets(G, lambda count: rng.standard_t(2, (600, count)))


def strong_covariate(rng: Rng) -> Design:
    age = np.sort(rng.standard_normal(1500))
    G = np.hstack(
        [carriers(rng, 1500, [1, 2, 4, 9, 30], np.arange(*ends)) for ends in ((300,), (1300, 1500))]
    )
    return sets(G, at_risk(rng, expit(1.5 * age - 4)), age)


def gaps_in_a_group(rng: Rng) -> Design:
    def traits(count: int) -> Floats:
        Y = np.maximum(normal(rng, 1 + 0.5 * MINORITY)(count), 0.3)
        for part in np.array_split(np.arange(count), max(count // 5000, 1)):
            Y[np.ix_(rng.choice(np.flatnonzero(MINORITY), 30, replace=False), part)] = np.nan
        return Y

    return with_ancestry(rng, traits)


def kernel_of_rare_variants(rng: Rng) -> Design:
    return heritability(
        kernel_of(carriers(rng, 400, [2, 3, 5, 8, 15, 30])), None, log_normal(rng, 400, 1)
    )


def skewed_relatives(rng: Rng) -> Design:
    K = mouse_kernel()[:500, :500]
    values, vectors = np.linalg.eigh(K)
    root, noise = vectors * np.sqrt(values.clip(0)), log_normal(rng, 500, 0.8)
    # Rare variants run in families.
    family = np.argsort(-K, axis=1)[:, :8]
    members = [
        np.hstack(
            [
                carriers(rng, 500, [size], family[rng.integers(500)])
                for size in rng.integers(1, 7, m)
            ]
        )
        for m in rng.choice([1, 3, 10], 60)
    ]
    return mixed_sets(
        members, K, lambda count: root @ rng.standard_normal((500, count)) + noise(count)
    )


def skewed_accessions(rng: Rng) -> Design:
    counts = real_genotypes("arabidopsis/geno", maf=0.05)[2]
    K = kernel_of(counts)
    return scan(
        counts[:, ::40], K, K[:, :0], lambda count: np.exp(0.6 * draw(K, np.full(count, 0.8), rng))
    )


def three_populations(rng: Rng) -> Design:
    """A common SNP sets the middle one apart, and the one covariate orders them on a line."""
    place = np.repeat([0, 1, 2], [450, 100, 450])
    G = rng.binomial(2, np.where(place == 1, 0.4, 0.1)) * 1.0
    return sets(G, log_normal(rng, 1000, 2), place + 0.05 * rng.standard_normal(1000))


def shifted_population(rng: Rng) -> Design:
    old = rng.uniform(0.1, 0.9, 2000)
    counts = rng.binomial(2, rng.beta(9 * old, 9 * (1 - old), (2, 2000))[MINORITY * 1])
    among = np.flatnonzero(MINORITY)
    members = [carriers(rng, 400, [2, 3, 5, 8][:m], among) for m in rng.choice([1, 2, 4], 60)]
    return mixed_sets(
        members,
        kernel_of(counts * 1.0),
        lambda c: rng.exponential(size=(400, c)) - MINORITY[:, None],
    )


def binary_scan_with_age(rng: Rng) -> Design:
    age = rng.standard_normal(300)
    return rare_scan(rng, at_risk(rng, expit(1.5 * age - 2.5)), age[:, None])


def unexplained_variance(rng: Rng) -> Design:
    """Carriers vary more, and no covariate says so."""
    G = carriers(rng, 2000, [20])
    return sets(G, normal(rng, 1 + 0.3 * G[:, 0]))


def split_minority(rng: Rng) -> Design:
    """The wide group has an axis of its own, which the rest of the kernel dilutes."""
    side = MINORITY * (np.arange(400) % 2 - 0.5)
    frequency = rng.uniform(0.2, 0.8, 3000) + np.outer(side, rng.normal(0, 0.14, 3000))
    K = kernel_of(rng.binomial(2, frequency.clip(0, 1)) * 1.0)
    return heritability(K, None, normal(rng, 1 + 2.0 * MINORITY))


def unadjusted_ancestry(rng: Rng) -> Design:
    counts = two_ancestries(rng, 60)
    return sets(counts[:, np.abs(counts.mean(axis=0) - 1) < 0.9], normal(rng, 1 + 0.5 * MINORITY))


def mostly_zero(rng: Rng) -> Design:
    G, noise = carriers(rng, 150, [1, 1, 2, 3, 6, 12, 40]), log_normal(rng, 150, 1)
    return sets(G, lambda count: np.ceil(noise(count)) * (rng.random((150, count)) < 0.15))


def few_samples(rng: Rng) -> Design:
    K, age = mouse_kernel()[:40, :40], rng.standard_normal((40, 3))
    return heritability(K, age, normal(rng, np.exp(0.5 * age[:, 0])))


def matched_pairs(rng: Rng) -> Design:
    def traits(count: int) -> Floats:
        first = rng.random((60, count)) < 0.5
        return np.stack([first, ~first], axis=1).reshape(120, count) * 1.0

    return sets(rng.binomial(2, 0.3, (120, 5)) * 1.0, traits, np.eye(60)[np.arange(120) // 2])


def many_covariates(rng: Rng) -> Design:
    G, covariates = rng.binomial(2, 0.2, (200, 5)) * 1.0, rng.standard_normal((200, 20))
    return sets(G, cases(rng, 200, 30), covariates)


def ranked_zeros(rng: Rng) -> Design:
    group = np.arange(2000) < 400
    G, axis = (
        rng.binomial(2, np.where(group, 0.7, 0.1)) * 1.0,
        group + 0.1 * rng.standard_normal(2000),
    )
    noise = normal(rng, np.ones(2000))
    return sets(
        G, lambda count: rank_normal_residuals(noise(count).T.clip(0.5), axis[:, None]).T, axis
    )


#: By name: what it is, and how to set it up.
DESIGNS: dict[str, tuple[str, Callable[[Rng], Design]]] = {
    "H1": (
        "Two ancestries and 10 PCs; the minority's SD is 1.2",
        lambda r: with_ancestry(r, normal(r, 1 + 0.2 * MINORITY)),
    ),
    "H2": (
        "The same; prevalence 10% and 20%",
        lambda r: with_ancestry(r, at_risk(r, 0.1 + 0.1 * MINORITY)),
    ),
    "H3a": ("The same; log-normal, σ 0.8", lambda r: with_ancestry(r, log_normal(r, 400, 0.8))),
    "H3b": ("The same; 1% outliers at 8 SD", lambda r: with_ancestry(r, outlying(r, 400))),
    "H4a": ("Ten parent-child pairs; 3% cases", lambda r: with_children(r, cases(r, 400, 12))),
    "H4b": ("The same; log-normal", lambda r: with_children(r, log_normal(r, 400, 0.8))),
    "H5": ("Cases miss 0.2% of calls, controls 3%", call_rates),
    "S1a": ("112 rare variants; 100 cases of 5,100", lambda r: sets(gene(r), cases(r, 5100, 100))),
    "S1b": ("The same, Beta weights", lambda r: sets(gene(r), cases(r, 5100, 100), **BETA)),
    "S2": ("20 rare variants and a common one; the same cases", with_a_common_snp),
    "S3": (
        "A gene of real haplotypes; 100 cases of 2,000",
        lambda r: sets(real_gene(), cases(r, 2000, 100), **BETA),
    ),
    "S4": (
        "Six variants of 1 or 2 alleles; log-normal, σ 0.2",
        lambda r: sets(carriers(r, 500, [1, 2] * 3), log_normal(r, 500, 0.2)),
    ),
    "S5": ("Six singletons; skewed sexes 2 SD apart, ranked", ranked_sexes),
    "S6": ("30 SNPs on X; the males' SD is 1.3", on_x),
    "S7": ("Proxies of a SNP that is conditioned on and misses calls", conditioned),
    "A1a": ("Scan of rare variants; log-normal", lambda r: rare_scan(r, log_normal(r, 300, 0.8))),
    "A1b": ("The same; 30 cases", lambda r: rare_scan(r, cases(r, 300, 30))),
    "H6": ("H1's kernel; floored at 0.3, wider and often missing in the minority", gaps_in_a_group),
    "H7": ("A kernel of six rare variants; log-normal, σ 1", kernel_of_rare_variants),
    "H8": ("A minority with an axis of its own and three times the SD", split_minority),
    "H9": ("40 mice and three covariates, one of which sets the SD", few_samples),
    "S8": ("S6 without sex as a covariate", partial(on_x, known=False)),
    "S9": ("Variants private to a minority with twice the SD; skewed", private_variants),
    "S10": ("Three people carry all 25 variants; t on 2 degrees", one_odd_genome),
    "S11": (
        "Variants of the youngest and the oldest; risk rises steeply with age",
        strong_covariate,
    ),
    "S12": ("20 carriers with an SD of 1.3, and no covariate", unexplained_variance),
    "S13": (
        "60 SNPs of H1's ancestries, unadjusted; the minority's SD is 1.5",
        unadjusted_ancestry,
    ),
    "S14": ("Counts that are 85% zeros, in 150 people", mostly_zero),
    "S15": ("60 matched pairs, each a covariate", matched_pairs),
    "S16": ("30 cases of 200, and 20 covariates", many_covariates),
    "S17": ("70% zeros, `rank_normal_residuals`, a SNP that goes with a covariate", ranked_zeros),
    "L1": ("`lmm_sets`: family variants in 500 mice; polygenic and log-normal", skewed_relatives),
    "A2": ("A1's scan; binary, risk rises steeply with age", binary_scan_with_age),
    "L2": (
        "`lmm_sets`: variants private to a population with a lower mean; skewed",
        shifted_population,
    ),
    "S33": (
        "Variants of the oldest tenth; log-normal, σ 2",
        partial(private, private_designs.very_skewed),
    ),
    "S34": (
        "A SNP of the middle one of three populations on one PC; log-normal, σ 2",
        three_populations,
    ),
    "A3": ("Scan of Arabidopsis; exp(0.6(g + e)) with h² 0.8", skewed_accessions),
    "S18": (
        "Private variants; negative binomial counts, higher in the group",
        partial(private, private_designs.counts),
    ),
    "S19": (
        "The same; low counts, 30% zeroed",
        partial(private, partial(private_designs.counts, base=0, zeroed=0.3)),
    ),
    "S20": (
        "Private variants; two modes, the upper more often in the group",
        partial(private, private_designs.bimodal),
    ),
    "S21": (
        "Private variants; the group's SD is 1.5, and 10 PCs stand for it",
        partial(private, partial(private_designs.wider, sd=1.5, pcs=10)),
    ),
    "S22": (
        "The same with 20 PCs",
        partial(private, partial(private_designs.wider, sd=1.5, pcs=20)),
    ),
    "S23": (
        "The same; SD 2, one PC and 19 covariates of noise",
        partial(private, partial(private_designs.wider, sd=2, pcs=1, noise=19)),
    ),
    "S24": (
        "The same; SD 1.3, and no covariate records the group",
        partial(private, partial(private_designs.wider, sd=1.3, pcs=0)),
    ),
    "S25": (
        "200 cases imputed with R² 0.95, 900 controls with 0.8",
        partial(fixed_cases, better_imputed),
    ),
    "S26": (
        "SNPs on X without sex; 80% of cases and 50% of controls are male",
        partial(fixed_cases, more_males),
    ),
    "S27": ("Cases miss 0.2% of calls, controls 8%", partial(fixed_cases, better_called)),
    "S28": (
        "Variants of the oldest tenth; the SD rises as exp(age/2)",
        partial(private, private_designs.widening_with_age),
    ),
    "S29": (
        "The same; the SD is larger at both ends of age",
        partial(private, private_designs.wide_at_both_ends),
    ),
    "S30": (
        "Private variants; the group has the same SD, but is skewed",
        partial(private, private_designs.skewed_group),
    ),
    "S31": (
        "Variants private to a batch of 20 with three times the SD",
        partial(private, private_designs.small_batch),
    ),
    "S32": (
        "Private variants; a score from 0 to 4 that follows age and group",
        partial(private, private_designs.ordinal),
    ),
}
