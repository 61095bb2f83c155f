"""Hand a sample of the run's tests to chiscore, which runs in an environment of its own."""

import json
import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rlskat.errors import InputError
from rlskat.io.stores.store import Store
from rlskat.run.job import FAILURE
from rlskat.study.kernels.preprocess import load_spectrum
from rlskat.study.phenotypes.stored import Phenotypes

_TESTS, _WITH_GAPS, _KERNELS = 40, 3, 3
#: The largest n at which phenotypes with missing values are checked, as each needs its own
#: eigendecomposition.
_LARGEST_WITH_GAPS = 4000


def sample_results(
    results: pd.DataFrame, phenotypes: Phenotypes, prepared: Sequence[Store], out: str
) -> None:
    """Write a sample of tests for chiscore as JSON, with the eigenvalues that each needs.

    Complete phenotypes are spread evenly over the ranks of p. A few with missing values are added.
    """
    number, spectra = {name: j for j, name in enumerate(phenotypes.names)}, []
    for store in prepared[:_KERNELS]:
        whole_sample, kernel = load_spectrum(store)[0], store.meta["summary"]["kernel"]
        rows = results[(results["kernel"] == kernel) & (results["status"] == "ok")].sort_values("p")
        complete = rows["n"] == whole_sample.n
        gappy = rows[~complete][: _WITH_GAPS * (whole_sample.n <= _LARGEST_WITH_GAPS)]
        spread = np.unique(
            np.linspace(0, complete.sum() - 1, min(_TESTS, complete.sum())).astype(int)
        )
        for tests in (rows[complete].iloc[spread], *(gappy[j : j + 1] for j in range(len(gappy)))):
            spectrum = whole_sample
            if (tests["n"] < spectrum.n).any():
                values = phenotypes.values(np.array([number[tests["phenotype"].iloc[0]]]))
                spectrum = spectrum.restrict(~np.isnan(values[0]))
            listed = tests[["phenotype", "kernel", "statistic", "p", "p_skat"]].to_dict("records")
            spectra.append(
                {"eigenvalues": spectrum.eigenvalues.tolist(), "q": spectrum.q, "tests": listed}
            )
    Path(out).write_text(json.dumps(spectra))


def run_chiscore(python: str, script: Path, sample: str, out: str) -> None:
    """Run the cross-check ``script`` under the interpreter ``python``, which must have chiscore.

    The script writes the table ``out``. If it reports a disagreement, that raises `InputError`.
    """
    try:
        subprocess.run([python, "-c", "import chiscore"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        raise InputError(
            f"crosscheck_python ({python}) cannot import chiscore. Set it to a Python 3.9 that "
            "can, or run with --sdm conda."
        ) from None
    done = subprocess.run([python, script, sample, out], capture_output=True, text=True)
    if done.returncode and FAILURE in done.stderr:
        raise InputError(done.stderr.partition(FAILURE)[2].strip())
    if done.returncode:
        raise RuntimeError(done.stderr)
