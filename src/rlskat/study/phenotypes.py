"""Parse the phenotype file once, into rows that shards read without holding them all."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.arrays import Bools, Floats, Ints, Texts, groups
from rlskat.core.phenotypes import case_control, missing_patterns, rank_normal, residuals
from rlskat.core.spectrum import Spectrum
from rlskat.errors import InputError, nearest, some
from rlskat.io.codes import MissingCodes
from rlskat.io.phenotypes import PhenotypeReader
from rlskat.io.sample_table import SampleTable, renamed
from rlskat.io.store import Store
from rlskat.messages import log
from rlskat.study.cohort import Cohort


class PhenotypeSettings(NamedTuple):
    file: str
    columns: list[str]
    transform: str
    type: str
    missing_codes: list[float] | None
    id_map: str | None
    decimal: str


def convert_phenotypes(cohort: Cohort, settings: PhenotypeSettings, out: str) -> None:
    path = settings.file
    everyone = renamed(cohort.everyone, settings.id_map)
    table = SampleTable(path, everyone, "phenotypes", settings.decimal)
    reader = PhenotypeReader(table, settings.columns, table.samples.rows_of(everyone)[cohort.rows])
    codes = MissingCodes(path, "phenotypes", settings.missing_codes, settings.type)
    names = np.array(reader.names, dtype=object)
    missing, pattern = np.zeros((2, len(names)), dtype=np.int64)
    binary = np.zeros(len(names), dtype=bool)
    with Store.create(out) as store:
        with store.row_writer("values", (len(names), len(cohort.rows))) as write:
            for which, values in reader.blocks(store.path):
                codes.apply(values, names[which])
                missing[which], pattern[which] = missing_patterns(np.isnan(values))
                if settings.type != "continuous":
                    binary[which] = case_control(values)
                if settings.transform == "rank_normal":
                    values[~binary[which]] = rank_normal(values[~binary[which]])
                write(which, values)
        if reader.wordy.all():
            raise InputError(
                f"{path}: {some(names)} holds text, not numbers. Code the phenotypes as numbers, "
                "and check phenotypes.columns."
            )
        store.meta["count"] = len(names)
        store.save(names=names, missing=missing, pattern=pattern, binary=binary, wordy=reader.wordy)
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

    def choose(self, wanted: list[str], setting: str) -> Ints:
        """The numbers of the phenotypes that an analysis is limited to, or of all."""
        place = {name: number for number, name in enumerate(self.names)} if wanted else {}
        for name in wanted:
            if name not in place:
                raise InputError(
                    f"{setting}.phenotypes: '{name}' is not among the chosen columns of the "
                    f"phenotype file.{nearest(name, list(place)[:20000])}"
                )
        return np.unique([place[name] for name in wanted]) if wanted else np.arange(len(self))

    def label(self, numbers: pd.Series) -> pd.api.extensions.ExtensionArray:
        return pd.array(self.names, dtype="str").take(numbers)

    def generator(self, number: int, seed: int) -> np.random.Generator:
        """Seeded by name, so that neither shards nor other phenotypes change the draws."""
        name = str(self.store.array("names", number))
        return np.random.default_rng([seed, zlib.crc32(name.encode())])

    def values(self, which: Ints) -> Floats:
        """(B, n) on the analysis samples."""
        return self.store.rows("values", which)


class Study(NamedTuple):
    cohort: Cohort
    phenotypes: Phenotypes


@dataclass(frozen=True)
class Traits:
    """Phenotypes with the same samples. ``plain`` is their spectrum without any background."""

    numbers: Ints
    observed: Bools
    plain: Spectrum
    residuals: Floats
    scale: Floats
    status: Texts

    @classmethod
    def patterns(
        cls, covariates: Floats, phenotypes: Phenotypes, numbers: Ints
    ) -> Iterator["Traits"]:
        for group in groups(phenotypes.store.array("pattern", numbers)):
            alike, values = numbers[group], phenotypes.values(numbers[group])
            observed = ~np.isnan(values[0])
            plain = Spectrum.of_nothing(covariates[observed] if observed.any() else covariates[:1])
            if plain.residual_dof < 3:
                status = np.where(
                    phenotypes.store.array("wordy", alike), "not_numeric", "too_few_samples"
                )
                yield cls(alike, observed, plain, values, np.ones(len(alike)), status)
            else:
                found = residuals(values[:, observed], plain.basis)
                yield cls(alike, observed, plain, found.values, found.scale, found.status)

    def usable(self) -> list[tuple[int, Floats]]:
        ok = self.status == "ok"
        return list(zip(self.numbers[ok].tolist(), self.residuals[ok], strict=True))
