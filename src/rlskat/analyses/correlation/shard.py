"""Fit a shard of the pairs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rlskat.analyses.correlation.plan import Pairs
from rlskat.core.arrays import blocks
from rlskat.core.frames import TEXT
from rlskat.io.stores.store import Store
from rlskat.methods.correlation.pairs import Correlations, Traits
from rlskat.study.kernels.preprocess import load_spectrum
from rlskat.study.phenotypes.stored import Phenotypes
from rlskat.study.results.shards import Shard

#: The most pairs at a time, and the most of their phenotypes' values.
_PAIRS, _VALUES = 4000, 3e6


def fit_shard(phenotypes: Phenotypes, plan: Store, prepared: Store, shard: Shard) -> None:
    pairs, (spectrum, unit) = Pairs.stored(plan), load_spectrum(prepared)
    start, stop = (len(pairs) * (shard.number + j) // shard.total for j in (0, 1))
    model = Correlations(spectrum, unit)
    advance = shard.progress("Correlation", "pairs", stop - start)

    def pieces() -> Iterator[pd.DataFrame]:
        for part in blocks(stop - start, min(_PAIRS, _VALUES / spectrum.n)):
            both = pairs.between(start + part.start, start + part.stop)
            numbers, places = np.unique(both, return_inverse=True)
            traits = Traits(phenotypes.values(numbers), spectrum.covariates)
            traits.status = phenotypes.statuses(numbers, traits.status)
            rows = model.table(traits, places).astype({"status": TEXT, "note": TEXT})
            yield rows.assign(
                pair=start + part.start + rows.index, phenotype=both[:, 0], other=both[:, 1]
            )
            advance(len(both))

    shard.write(rows=pieces())
