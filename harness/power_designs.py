"""Studies with a true effect, for the power of `p`, of a test on ranks and of both p_robust.

A design is a function of a generator and of whether to leave the effect out. It yields frames
of p-values, with a column for each of `METHODS`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd

from harness import private_designs
from harness.design_parts import BETA, Rng, carriers, kernel_of, two_ancestries
from harness.genotypes import mouse_kernel, real_genotypes
from harness.running import reference_data
from harness.simulators import draw
from rlskat import KernelTest, fit_null
from rlskat.core.arrays import Floats
from rlskat.core.data.phenotypes import rank_normal_residuals

METHODS = ("p", "ranks", "strict", "default")
TRAITS, GENE_LEVEL = 1000, 2.5e-6
Found = Iterator[pd.DataFrame]


def compared(
    Y: Floats, X: Floats | None, K: Floats | None, rows: Callable[..., pd.DataFrame]
) -> pd.DataFrame:
    """Each method's p-values, where ``rows`` tests a fitted null model."""
    ranks = rank_normal_residuals(
        Y.T.copy(), np.empty((len(Y), 0)) if X is None else np.column_stack([X])
    ).T
    default, strict, usual = (
        rows(fit_null(y, X, K, binary=False, robust=robust))
        for y, robust in ((Y, "ranks"), (Y, "strict"), (ranks, "ranks"))
    )
    columns = default["p"], usual["p"], strict["p_robust"], default["p_robust"]
    return pd.DataFrame(dict(zip(METHODS, columns, strict=True)), index=default.index)


@cache
def mice() -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(K := mouse_kernel())
    return K, vectors * np.sqrt(values.clip(0))


@dataclass(frozen=True)
class Gene:
    """A gene of rare variants, whose carriers are shifted by ``effect`` residual SDs.

    There are six covariates. ``shape`` makes the trait from a normal one and the covariates.
    ``acting`` is the share of the variants that have the effect. With ``batch``, all carriers are
    among so many samples, and a covariate marks those.
    """

    carriers: int
    effect: float
    test: str = "burden"
    shape: Callable[[Floats, Floats], Floats] = lambda y, X: y
    acting: float = 1.0
    level: float = GENE_LEVEL
    variants: int = 10
    n: int = 5000
    covariates: int = 6
    batch: int = 0
    missing: float = 0.0
    related: bool = False
    traits: int = TRAITS

    def gene(self, rng: Rng, n: int) -> Floats:
        G, m = np.zeros((n, min(self.carriers, self.variants))), min(self.carriers, self.variants)
        G[
            rng.choice(self.batch or n, self.carriers, replace=False), np.arange(self.carriers) % m
        ] = 1
        return G

    def __call__(self, rng: Rng, null: bool = False) -> Found:
        K, root = mice() if self.related else (None, None)
        n, count = len(K) if self.related else self.n, self.traits
        X = rng.standard_normal((n, self.covariates))
        X[:, 0], X[:, 1] = X[:, 0] > 0, np.arange(n) < self.batch if self.batch else X[:, 1]
        G, Y = self.gene(rng, n), rng.standard_normal((n, count))
        if self.related:
            Y = 0.7**0.5 * Y + 0.3**0.5 * root @ rng.standard_normal(Y.shape)
        effect = self.effect * G[:, : round(self.acting * G.shape[1])].sum(axis=1, keepdims=True)
        Y = self.shape(Y + 0.3 * X[:, :3].sum(axis=1, keepdims=True) + (not null) * effect, X)
        for part in np.array_split(np.arange(count), 10 if self.missing else 1):
            Y[np.ix_((rng.random(n) < self.missing) & ~G.any(axis=1), part)] = np.nan
        genes = [self.gene(rng, n) for _ in range(30)] if null else [G]
        yield compared(
            Y,
            X,
            K,
            lambda fit: pd.concat(
                [fit.set_test(one, [self.test], **BETA) for one in genes], ignore_index=True
            ),
        )


@dataclass(frozen=True)
class Private:
    """The variants of `private_designs`, whose carriers are shifted by ``effect``."""

    cohort: Callable[[Rng], private_designs.Cohort]
    effect: float
    level: float = GENE_LEVEL

    def __call__(self, rng: Rng, null: bool = False) -> Found:
        for _ in range(30 if null else 5):
            X, among, traits = self.cohort(rng)
            G = carriers(rng, len(among), private_designs.ALLELES, np.flatnonzero(among))
            Y = (
                traits(TRAITS if null else TRAITS // 5)
                + (not null) * self.effect * G.sum(axis=1)[:, None]
            )
            yield compared(Y, X, None, lambda fit, G=G: fit.set_test(G, scaling="none"))


@dataclass(frozen=True)
class Study:
    """Any other design: a function that gives its p-values, and the level of a hit."""

    found: Callable[[Rng, bool], Found]
    level: float

    def __call__(self, rng: Rng, null: bool = False) -> Found:
        return self.found(rng, null)


def arabidopsis_scan(rng: Rng, null: bool) -> Found:
    counts = real_genotypes("arabidopsis/geno", maf=0.05)[2]
    K, mean = kernel_of(counts), np.nanmean(counts, axis=0)
    rare = counts[:, np.minimum(mean, 2 - mean) < 0.2]
    for _ in range(30):
        G = rare[:, rng.choice(rare.shape[1], 100 if null else 1)]
        qtl = np.nan_to_num(G[:, :1] - np.nanmean(G[:, 0])) / np.nanstd(G[:, 0])
        Y = 0.75**0.5 * draw(K, np.full(10, 0.5), rng) + (not null) * 0.5 * qtl
        yield compared(Y, None, K, lambda fit, G=G: fit.scan(G))


@cache
def yeast() -> tuple[pd.DataFrame, Floats, pd.DataFrame]:
    panel, common, counts = real_genotypes("yeast/yeast")
    expression = pd.read_csv(reference_data() / "yeast/expression.tsv.gz", sep="\t", index_col=0)
    return panel.snps.iloc[common], counts, expression.T


def yeast_scan(rng: Rng, null: bool) -> Found:
    """A gene's p-value is its least, times the number of markers. The null shuffles the samples."""
    _, counts, expression = yeast()
    Y, G = expression.to_numpy()[:, :: 200 if null else 12], counts[:, ::3]
    Y = rng.permuted(Y, axis=0) if null else Y
    found = compared(Y, None, kernel_of(counts), lambda fit: fit.scan(G))
    yield found if null else found.groupby(found.index // G.shape[1]).min() * G.shape[1]


def cis(study: str, rng: Rng, null: bool) -> Found:
    """SKAT of each real gene's window. The null shuffles the trait 20 or 100 times."""
    if study == "yeast":
        (snps, counts, expression), X, reach = yeast(), None, 20_000
        expression = expression.iloc[:, ::4]
    else:
        panel, common, counts = real_genotypes("geuvadis/geuvadis")
        folder, snps, reach = reference_data() / study, panel.snps.iloc[common], 500_000
        table = pd.read_csv(folder / "expression.bed.gz", sep="\t", index_col=3)
        expression = table[list(panel.samples.iid)].T
        X = (
            pd.read_csv(folder / "covariates.tsv", sep="\t", index_col=0)
            .loc[expression.index]
            .to_numpy()
        )
    places = pd.read_csv(reference_data() / study / "positions.tsv", sep="\t", index_col=0)
    places = places[places.index.isin(expression.columns)]
    for gene, place in places.iloc[:: 4 if null else 1].iterrows():
        near = (snps["chromosome"] == str(int(place["chromosome"]))) & (
            (snps["position"] - place["position"]).abs() <= reach
        )
        if near.any():
            G, Y = counts[:, near.to_numpy()], expression[[gene]].to_numpy()
            Y = rng.permuted(np.tile(Y, 120_000 // len(places)), axis=0) if null else Y
            yield compared(Y, X, None, lambda fit, G=G: fit.set_test(G))


def heritability(kernel: str, h2: float | None, rng: Rng, null: bool) -> Found:
    """The usual test is `p_lrt` here. With no ``h2``, the traits are yeast's real ones."""
    if kernel == "unrelated":
        K = kernel_of(rng.binomial(2, 0.3, (1000, 8000)) * 1.0)
    else:
        K = kernel_of(two_ancestries(rng) if kernel == "H1" else real_genotypes(kernel)[2])
    X = np.linalg.eigh(K)[1][:, -10:] if kernel == "H1" else None
    if h2 is None:
        Y = yeast()[2].to_numpy()
        Y = rng.permuted(np.tile(Y, 5), axis=0) if null else Y
    else:
        Y = draw(K, np.zeros(30_000) if null else np.full(2 * TRAITS, h2), rng)
    default, strict = (KernelTest(K, X, robust=robust).test(Y) for robust in ("ranks", "strict"))
    columns = default["p"], default["p_lrt"], strict["p_robust"], default["p_robust"]
    yield pd.DataFrame(dict(zip(METHODS, columns, strict=True)))


def skewed(y: Floats, X: Floats) -> Floats:
    return np.exp(y / 2)


#: Genes in 5,000 people. They are also tried with SKAT-O, missing values and relatives.
GENES = {
    "5 carriers, 2.5 SD": Gene(5, 2.5),
    "10 carriers, 2 SD": Gene(10, 2),
    "20 carriers, 1 SD": Gene(20, 1),
    "20 carriers, 1.5 SD": Gene(20, 1.5),
    "The same, SKAT": Gene(20, 1.5, "skat"),
    "40 carriers, 0.75 SD": Gene(40, 0.75),
    "100 carriers, 0.5 SD": Gene(100, 0.5),
    "Skewed trait: 20 carriers, -1.5 SD": Gene(20, -1.5, shape=skewed),
    "Skewed trait: 40 carriers, -1 SD": Gene(40, -1, shape=skewed),
    "40 carriers, half the variants 2 SD": Gene(40, 2, acting=0.5),
    "One variant, 20 carriers, 1.5 SD": Gene(20, 1.5, level=5e-8, variants=1),
}
OTHERS = {
    "Rounded as height in cm: 10 carriers, 1.75 SD": Gene(
        10, 1.75, shape=lambda y, X: np.rint(6 * y + 12 * X[:, :1])
    ),
    "A fifth at a detection limit: 10 carriers, 1.75 SD": Gene(
        10, 1.75, shape=lambda y, X: np.maximum(y, -0.8)
    ),
    "200 people, 20 covariates: 10 carriers, 2 SD": Gene(10, 2, n=200, covariates=20),
    "10 carriers in a batch of 50, 2 SD": Gene(10, 2, batch=50),
    "10 carriers in a batch of 30, 2.4 SD": Gene(10, 2.4, batch=30),
    "S22's wider group, 2 SD": Private(partial(private_designs.wider, sd=1.5, pcs=20), 2),
    "S18's counts, 400 more": Private(private_designs.counts, 400),
    "Scan: Arabidopsis, a QTL of 25%": Study(arabidopsis_scan, 1e-6),
    "Scan: real yeast genes": Study(yeast_scan, 0.05),
    "Cis: real yeast genes": Study(partial(cis, "yeast"), 0.05 / 1500),
    "Cis: real GEUVADIS genes": Study(partial(cis, "geuvadis"), 0.05 / 364),
    "Heritability: maize, h² 0.5": Study(partial(heritability, "maize/geno", 0.5), 1e-4),
    "Heritability: wheat, h² 0.5": Study(partial(heritability, "wheat/wheat", 0.5), 1e-4),
    "Heritability: wheat, h² 0.1": Study(partial(heritability, "wheat/wheat", 0.1), 1e-4),
    "Heritability: real yeast genes": Study(
        partial(heritability, "yeast/yeast", None), 0.05 / 6216
    ),
    "Heritability: unrelated people, h² 0.5": Study(partial(heritability, "unrelated", 0.5), 1e-4),
    "Heritability: H1's kernel, h² 0.9": Study(partial(heritability, "H1", 0.9), 1e-3),
}
