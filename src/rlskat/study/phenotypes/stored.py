"""Access to the converted phenotypes on disk."""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.arrays import Bools, Floats, Ints, Texts
from rlskat.core.frames import TEXT
from rlskat.core.shards import generator_for
from rlskat.errors import InputError, nearest, some
from rlskat.io.samples.name_lists import listed_names
from rlskat.io.stores.store import Store
from rlskat.study.cohort.stored import Cohort


def choose(names: Texts, wanted: str | list[str], section: str, key: str = "phenotypes") -> Ints:
    """The sorted indices in ``names`` of a list or a file of names; all if the list is empty.

    An unknown name in a list raises `InputError`.
    """
    if not wanted:
        return np.arange(len(names))
    wanted = listed_names(wanted, names) if isinstance(wanted, str) else wanted
    place = {name: number for number, name in enumerate(names)}
    if absent := [name for name in wanted if name not in place]:
        raise InputError(
            f"{section}.{key}: {some(absent)} is not among the chosen columns of the "
            f"phenotype file.{nearest(absent[0], list(place)[:20000])}"
        )
    return np.unique([place[name] for name in wanted])


class Phenotypes:
    """The converted phenotypes, numbered in the order of the results.

    Samples marked in ``lost`` are read as missing for every phenotype.
    """

    def __init__(self, path: str | Path, lost: Bools | None = None) -> None:
        self.store, self._lost = Store(path), lost

    def __len__(self) -> int:
        return self.store.meta["count"]

    @property
    def records(self) -> "Phenotypes":
        """The phenotypes by record. Where samples have several, `values` are their means."""
        path = self.store.path / "records"
        return Phenotypes(path) if path.exists() else self

    def without(self, samples: Bools) -> "Phenotypes":
        """The same, with these samples missing too."""
        return Phenotypes(self.store.path, samples if self._lost is None else samples | self._lost)

    @cached_property
    def names(self) -> Texts:
        return self.store.array("names").astype(object)

    def choose(self, wanted: str | list[str], setting: str) -> Ints:
        """The indices of the phenotypes named in ``wanted``, or of all if it is empty."""
        return choose(self.names, wanted, setting)

    def statuses(self, numbers: Ints, otherwise: Texts | str) -> Texts:
        """Each phenotype's status: why it is withheld (text, or a filter), else ``otherwise``."""
        withheld = self.store.array("withheld", numbers).astype(object)
        return np.where(withheld != "", withheld, otherwise)

    def label(self, numbers: pd.Series) -> pd.api.extensions.ExtensionArray:
        """The names of the phenotypes with these indices."""
        return pd.array(self.names, dtype=TEXT).take(numbers)

    def without_binary_ties(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Result rows, less the note ``ties`` of case-control traits, which all would have."""
        binary = self.store.array("binary", rows["phenotype"].to_numpy())
        return rows.assign(note=rows["note"].mask(binary & (rows["note"] == "ties")))

    def generator(self, number: int, seed: int) -> np.random.Generator:
        """A random generator that depends only on ``seed`` and this phenotype's name."""
        return generator_for(str(self.store.array("names", number)), seed)

    def values(self, which: Ints) -> Floats:
        """The values of the phenotypes numbered ``which``, as phenotypes × analysis samples."""
        values = self.store.rows("values", which)
        if self._lost is not None:
            values[:, self._lost] = np.nan
        return values


class Study(NamedTuple):
    """The cohort that passed QC, together with its phenotypes."""

    cohort: Cohort
    phenotypes: Phenotypes
