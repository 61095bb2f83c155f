"""Check the smallest p-values by permutation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlskat.io.stores.store import Store
from rlskat.methods.heritability.permutation import permutation_p
from rlskat.study.kernels.preprocess import load_spectrum
from rlskat.study.phenotypes.stored import Phenotypes
from rlskat.study.results.shards import Shard, Shards


class Permuting(NamedTuple):
    permute_top: int
    permutations: int
    seed: int


def permute_shard(
    phenotypes: Phenotypes,
    scored: Shards,
    prepared: Sequence[Store],
    settings: Permuting,
    shard: Shard,
) -> None:
    """Compute permutation p-values for this shard's part of the most significant tests."""
    keys = ["kernel", "phenotype"]
    tests = scored.read(columns=[*keys, "neg_log10_p"]).dropna().sort_values(keys)
    top = tests.nlargest(settings.permute_top, "neg_log10_p").sort_values(keys)[keys]
    mine = shard.share(top)
    advance = shard.progress("Permutation", "phenotypes", len(mine))
    results = []
    for kernel, rows in mine.groupby("kernel"):
        spectrum = load_spectrum(prepared[kernel])[0]
        for phenotype in rows["phenotype"]:
            rng = phenotypes.generator(phenotype, settings.seed)
            values = phenotypes.values(np.array([phenotype]))[0]
            results.append(permutation_p(spectrum, values, settings.permutations, rng))
            advance(1)
    found = pd.DataFrame(results, index=mine.index, columns=["p_permutation", "permutations"])
    shard.write(rows=mine.join(found.astype({"p_permutation": float, "permutations": int})))
