"""Parse the phenotype file once, into rows that shards read without holding them all."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rlskat.core.arrays import Floats, Ints, Texts
from rlskat.core.phenotypes import missing_patterns, rank_normal
from rlskat.errors import InputError, some
from rlskat.io.codes import MissingCodes
from rlskat.io.phenotypes import PhenotypeReader
from rlskat.io.sample_table import SampleTable
from rlskat.io.store import Store
from rlskat.messages import log
from rlskat.stages.cohort import Cohort


def convert_phenotypes(cohort_path: str, settings: dict[str, Any], out: str) -> None:
    cohort, path = Cohort(cohort_path), settings["file"]
    table = SampleTable(path, cohort.everyone, "phenotypes", settings["decimal"])
    reader = PhenotypeReader(table, settings["columns"], cohort.rows_in(table.samples))
    codes = MissingCodes(path, "phenotypes", settings["missing_codes"], settings["type"])
    names = np.array(reader.names, dtype=object)
    missing, pattern = np.zeros((2, len(names)), dtype=np.int64)
    with Store.create(out) as store:
        with store.row_writer("values", (len(names), len(cohort.rows))) as write:
            for which, values in reader.blocks(store.path):
                codes.apply(values, names[which])
                missing[which], pattern[which] = missing_patterns(np.isnan(values))
                write(which, rank_normal(values) if settings["transform"] != "none" else values)
        if reader.wordy.all():
            raise InputError(
                f"{path}: {some(names)} holds text, not numbers. Code the phenotypes as numbers, "
                "and check phenotypes.columns."
            )
        store.meta["count"] = len(names)
        store.save(names=names, missing=missing, pattern=pattern, wordy=reader.wordy)
    codes.report()
    log.info(f"{path}: {len(names):,} phenotypes, {np.sum(missing > 0):,} with missing values")


class Phenotypes:
    """The converted phenotypes, numbered as in the results."""

    def __init__(self, path: str | Path) -> None:
        self.store = Store(path)

    def __len__(self) -> int:
        return self.store.meta["count"]

    @cached_property
    def names(self) -> Texts:
        return self.store.array("names").astype(object)

    def values(self, which: Ints) -> Floats:
        """(B, n) on the analysis samples."""
        return self.store.array("values", which)
