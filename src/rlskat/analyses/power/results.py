"""How often each test finds simulated phenotypes of a given h²."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.messages import Progress
from rlskat.methods.heritability.simulation import power
from rlskat.study.kernels.preprocess import load_informative


class Settings(NamedTuple):
    replicates: int
    h2: list[float]
    level: float
    seed: int
    robust: str


def estimate_power(kernel: Store, settings: Settings, out: Tables) -> None:
    """Simulate phenotypes at each h², and write each test's power with its standard error."""
    name, prepared = load_informative(kernel, "power", settings.robust == "strict")
    assert prepared.estimator is not None
    advance, rows = Progress("Power, values of h2", len(settings.h2)), []
    for h2 in settings.h2:
        rng = np.random.default_rng([settings.seed, 3, round(1e6 * h2)])
        found = power(prepared, h2, settings.replicates, settings.level, rng)
        if h2 > prepared.estimator.axis.top + 1e-6:  # an indefinite kernel allows no such trait
            found[["power", "se"]] = np.nan
        rows.append(found.reset_index(names="method").assign(kernel=name, h2=h2))
        advance(1)
    out.write(results=pd.concat(rows)[["kernel", "h2", "method", "replicates", "power", "se"]])
