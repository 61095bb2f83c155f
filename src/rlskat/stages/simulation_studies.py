"""The analyses calibration and power, which simulate phenotypes on the run's first kernel."""

from typing import Any

import numpy as np
import pandas as pd

from rlskat.errors import InputError
from rlskat.heritability.prepared import Prepared
from rlskat.heritability.routes import outcome_frame
from rlskat.heritability.simulation import error_rate, null_outcomes, power
from rlskat.io.results import write_table
from rlskat.io.store import Store
from rlskat.messages import Progress
from rlskat.stages.preprocess import load_prepared

_LEVELS = (0.05, 0.01, 0.001)


def _kernel(path: str, analysis: str) -> tuple[str, Prepared]:
    name, prepared = Store(path).meta["summary"]["kernel"], load_prepared(path)
    if prepared.estimator is None:
        raise InputError(f"Kernel '{name}' can test nothing. Take {analysis} out of analyses.")
    return name, prepared


def calibrate(prepared_path: str, settings: dict[str, Any], seed: int, out: dict[str, str]) -> None:
    """``out`` has the paths ``results`` and ``summary``."""
    name, prepared = _kernel(prepared_path, "calibration")
    outcomes = null_outcomes(prepared, settings["replicates"], np.random.default_rng([seed, 2]))
    rates = [
        {"kernel": name, "method": method} | error_rate(outcomes[column], level)
        for method, column in (("exact", "log_p"), ("skat", "log_p_skat"))
        for level in _LEVELS
    ]
    rows = outcome_frame(outcomes)[
        ["statistic", "p", "neg_log10_p", "p_skat", "neg_log10_p_skat", "h2"]
    ]
    write_table(rows.reset_index(names="replicate"), out["results"])
    write_table(pd.DataFrame(rates), out["summary"])


def estimate_power(prepared_path: str, settings: dict[str, Any], seed: int, out: str) -> None:
    name, prepared = _kernel(prepared_path, "power")
    count, rows = settings["replicates"], []
    advance = Progress("Power, values of h2", len(settings["h2"]))
    for h2 in settings["h2"]:
        rng = np.random.default_rng([seed, 3, round(1e6 * h2)])
        for method, share in power(prepared, h2, count, settings["level"], rng).items():
            rows.append((name, h2, method, count, share, np.sqrt(share * (1 - share) / count)))
        advance(1)
    write_table(
        pd.DataFrame(rows, columns=["kernel", "h2", "method", "replicates", "power", "se"]), out
    )
