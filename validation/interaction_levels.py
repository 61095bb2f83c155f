"""Type I error and power of the interaction tests."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri
from scipy.stats import binom, norm

from harness.cohorts import fitted, plain_gene
from harness.genes import gene_in, sibling_kernel
from harness.running import Row, in_parallel, target
from rlskat.core.arrays import Floats, blocks
from rlskat.core.data.covariates import project_out
from rlskat.core.spectrum import Spectrum
from rlskat.methods.interaction.background import with_interaction
from rlskat.methods.interaction.environment import Environment
from rlskat.methods.interaction.run import run_interaction_tests, traits_in
from rlskat.methods.interaction.scan import interaction_scan

N, LEVEL = 2000, 1e-3
#: A null of one variant is tested only if one of two rough z reaches this. The others count as not
#: rejected, and the run fails if a hit comes near it.
SCREEN = 2.3
_SCORES = ndtri((np.arange(N) + 0.5) / N)


class Design(NamedTuple):
    noise: str
    carriers: int
    main: float
    more: float = 0.0
    variants: int = 1
    nulls: int = 40_000


DESIGNS = {
    "Normal, 60 carriers, no main effect": Design("normal", 60, 0),
    "Normal, 200, 1 SD": Design("normal", 200, 1),
    "Skewed, 60, none": Design("skewed", 60, 0),
    "Skewed, 200, 1 SD": Design("skewed", 200, 1),
    "Skewed, 60, -1 SD": Design("skewed", 60, -1),
    "A curve in a continuous environment that the carriers have more of, 200, 1 SD": Design(
        "curve", 200, 1
    ),
    "1:20 disease, 200, odds ratio 3": Design("disease", 200, np.log(3)),
    "Half zeros, 200, none": Design("zeros", 200, 0),
    "20 variants with effects of SD 1, 100": Design("normal", 100, 1, variants=20, nulls=5000),
    "The same for a 1:20 disease, 200": Design("disease", 200, 1, variants=20, nulls=3000),
    "Sibships with h² 0.5, skewed, no main effect": Design("sibs", 0, 0),
    "Power: normal, 200, 1 SD, and 0.8 more if exposed": Design("normal", 200, 1, 0.8, nulls=1500),
    "Sibships that also share how they respond": Design("responding", 0, 0),
    "Those sibships, for a 1:4 disease": Design("responding disease", 0, 0),
}


def draw(design: Design, e: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A gene and a trait. A binary environment multiplies the noise by 1.5."""
    counts, chance = np.zeros((N, design.variants)), np.exp(0.5 * e * (design.noise == "curve"))
    people = np.argpartition(rng.exponential(size=N) / chance, design.carriers)[: design.carriers]
    shares = np.geomspace(1, 30, design.variants)
    counts[people, rng.choice(design.variants, len(people), p=shares / shares.sum())] = 1
    counts = counts[:, counts.any(axis=0)]
    effects = design.main * (
        rng.standard_normal(counts.shape[1]) if design.variants > 1 else np.ones(1)
    )
    mean = counts @ effects + design.more * e * counts[:, 0]
    if design.noise == "disease":
        return counts, 1.0 * (rng.random(N) < expit(-3.3 + 0.5 * e + mean))
    noise = rng.standard_normal(N)
    if design.noise == "curve":
        return counts, mean + e**2 + np.exp(0.2 * e) * noise
    noise = {"normal": noise, "skewed": np.exp(noise) / 2.16, "zeros": 2 * noise.clip(0)}[
        design.noise
    ]
    return counts, mean + (1 + 0.5 * e) * (noise - 0.76 * (design.noise == "skewed"))


def rough_z(g: Floats, y: Floats, e: Floats, design: Design) -> tuple[float, float]:
    """The sandwich test's z; and that of the residuals' ranks, or of the cases alone."""
    X = np.array([np.ones(N), e, *([e * e] * (design.noise == "curve")), g, g * e])
    weights = np.linalg.solve(X @ X.T, X)
    left, effect = y - (beta := weights @ y) @ X, beta[-1]
    sandwich, carrying = effect / np.linalg.norm(weights[-1] * left), g > 0
    if design.noise == "disease":
        own = carrying & (y > 0)
        other = (e[own] - e[y > 0].mean()).sum() / e[y > 0].std() / max(own.sum(), 1) ** 0.5
        return sandwich, 1.3 * other
    left += effect * g * (e - e[carrying].mean())
    sd = np.exp(0.2 * e) if design.noise == "curve" else 1 + 0.5 * e
    scores = _SCORES[np.argsort(np.argsort(left / sd))][carrying]
    contrast = (e[carrying] - np.average(e[carrying], weights=sd[carrying] ** -2)) / sd[carrying]
    return sandwich, 1.1 * contrast @ scores / np.linalg.norm(contrast)


def in_sibships(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    K, e = sibling_kernel(N // 8, 4), 1.0 * (rng.random(N // 2) < 0.25)
    spectrum, root = Spectrum.of_kernel(K.copy(), e[:, None]), np.linalg.cholesky(K)
    G, found = gene_in(N // 8, 4, np.geomspace(0.05, 0.4, 1000), rng), []
    environment = Environment(e, ("0", "1"))
    for _ in range(design.nulls // 1000):
        y = root @ rng.standard_normal(N // 2) + (1 + 0.5 * e) * rng.exponential(size=N // 2)
        if "responding" in design.noise:
            y += 2 * (e - e.mean()) * (root @ rng.standard_normal(N // 2))
        y = 1.0 * (y > np.quantile(y, 0.8)) if "disease" in design.noise else y
        own = with_interaction(
            spectrum, project_out(y[None].copy(), spectrum.basis)[0], environment
        )
        null = fitted(y, e[:, None], own[0] if own else spectrum).nulls[0]
        traits = traits_in(null, environment)
        found.append(next(interaction_scan(G - G.mean(axis=0), G.sum(axis=0), traits)))
    return pd.concat(found).assign(test="burden")


def simulate(name: str) -> list[Row]:
    design, rng = DESIGNS[name], np.random.default_rng(list(DESIGNS).index(name))
    curve, one = design.noise == "curve", design.variants == 1
    e = rng.standard_normal(N) if curve else 1.0 * (np.arange(N) < N // 4)
    environment, tests = Environment(e, () if curve else ("0", "1")), ["burden", "skat"][: 2 - one]
    found, sandwich = [in_sibships(design, rng)] if not design.carriers else [], []
    for part in blocks(design.nulls * (not found), 1000):
        drawn = [draw(design, e, rng) for _ in range(part.stop - part.start)]
        z = np.abs([rough_z(counts.sum(axis=1), y, e, design) for counts, y in drawn])
        sandwich += list(z[:, 0])
        chosen = np.flatnonzero((z.max(axis=1) > SCREEN) | (not one) | bool(design.more))
        traits = [fitted(drawn[j][1], e[:, None]) for j in chosen]
        genes, nulls = (plain_gene(drawn[j][0]) for j in chosen), (one.nulls for one in traits)
        rows = run_interaction_tests(
            genes, len(chosen), traits[0], tests, environment, nulls, joint=False
        )
        found.append(rows.assign(rough=np.tile(z.max(axis=1)[chosen], len(tests))))
    theirs = np.mean(np.array(sandwich or [np.nan]) > norm.isf(LEVEL / 2))
    table: list[Row] = []
    for test, rows in pd.concat(found).groupby("test"):
        hits, count = rows[rows["p_robust"] < LEVEL], design.nulls
        if design.more:
            target(name, len(hits) / count >= 0.9 * theirs)
            table.append(
                (name, test, f"{count:,}", f"{theirs:.0%}", "", f"{len(hits) / count:.0%}")
            )
            continue
        most = 2.0 if (rows["note"] == "few_exposed").mean() > 0.5 else 1.5
        target(f"{name}, {test}", binom.sf(len(hits) - 1, count, most * LEVEL) > 0.025)
        if one and sandwich:
            target(
                f"{name}: the screen, at {hits['rough'].min():.2f}",
                not (hits["rough"] < SCREEN + 0.2).any(),
            )
        usual = f"{theirs / LEVEL:.1f}" if one and sandwich else ""
        rates = [f"{np.sum(rows['p_robust'] < a) / count / a:.2f}" for a in (0.01, LEVEL)]
        table.append(
            (name, test, f"{count:,}", usual, "" if one and sandwich else rates[0], rates[1])
        )
    return table


def run(scratch: Path) -> Iterator[Row]:
    yield (
        "Noise, carriers, main effect",
        "Test",
        "Draws",
        "Sandwich",
        "`p_robust` at 0.01",
        "At 0.001",
    )
    for rows in in_parallel(simulate, DESIGNS):
        yield from rows
