"""The default pKWmEB on the 200 reference replicates, beside its mrMLM mode."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Row, reference_data, snakemake, verdict
from rlskat.io.results import read_table


def arabidopsis() -> tuple[dict[str, Any], pd.DataFrame]:
    """The inputs as config, and the true QTNs."""
    folder = reference_data() / "arabidopsis_simulated"
    config = {"genotypes": str(folder / "geno"), "phenotypes": {"file": str(folder / "pheno.tsv")}}
    return config, pd.read_csv(folder / "truth.tsv", sep="\t", dtype={"chr": str})


def run(scratch: Path) -> Iterator[Row]:
    config, truth = arabidopsis()
    yield "Mode", "Mean power", "False positive rate", "≥ 49% and ≤ 0.06%"
    for name, match in (("Default", False), ("`match_mrmlm`", True)):
        settings = config | {"analyses": ["multilocus"], "multilocus": {"match_mrmlm": match}}
        qtns = read_table(
            snakemake(scratch, settings, "results/multilocus/qtns.tsv") / "multilocus/qtns.tsv"
        )
        near = np.abs(qtns[["position"]].to_numpy() - truth["pos"].to_numpy()) <= 1000
        near &= qtns[["chromosome"]].to_numpy() == truth["chr"].to_numpy()
        power = pd.DataFrame(near).groupby(qtns["phenotype"]).any().to_numpy().sum() / (6 * 200)
        rate = np.sum(~near.any(axis=1)) / (9994 * 200)
        yield name, f"{power:.1%}", f"{rate:.4%}", verdict(power >= 0.49 and rate <= 6e-4)
