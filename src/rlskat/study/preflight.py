"""The inputs that `rlskat check` has read so far, shared with each analysis' preflight checks.

An analysis may have a module `preflight` with a tuple `STEPS` of functions that take a
`PreflightState`. Each calls the same code as the analysis, and so raises and warns as a run would.
It may return a line for the summary. Those of `STEPS_WITHOUT_SAMPLES` take the config and a scratch
folder instead.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from rlskat.core.arrays import Bools, Ints, Texts
from rlskat.errors import InputError
from rlskat.io.annotations.positions import Positions
from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.run.config_file import Config
from rlskat.run.job import typed
from rlskat.run.settings import genome_settings, own_kernels
from rlskat.study.cohort.stored import Cohort
from rlskat.study.interaction import read_environment
from rlskat.study.kernels.build import build_kernel, require_room
from rlskat.study.kernels.preprocess import check_informative, preprocess
from rlskat.study.kernels.snps import KernelSettings, kernel_snps, split
from rlskat.study.phenotypes.stored import choose
from rlskat.study.results.shards import Shards

#: The most operations that a check may spend on building and decomposing a kernel: a few seconds.
_QUICK = 5e10
_FACTOR = r"(genotype|phenotype)_pc\d+"


@dataclass
class PreflightState:
    """The inputs that `rlskat check` has read. A field is None if it could not be read."""

    config: Config
    scratch: Path
    cohort: Cohort
    #: The settings whose files could not be read, and which `config` does without.
    reset: set[str]
    #: Whether the main kernel has no n × n matrix.
    matrix_free: bool = False
    names: Texts | None = None
    binary: Bools | None = None
    patterns: Ints | None = None
    missing: Ints | None = None
    #: How many phenotypes no filter leaves out.
    tested: int | None = None
    places: Positions | None = None
    #: The names of the main kernel's parts.
    parts: list[str] | None = None

    @cached_property
    def snps(self) -> pd.DataFrame:
        return self.cohort.snps()

    def settings(self, kind: Any, section: Config) -> Any:
        """A config section, with the settings of the genome added, as the named tuple ``kind``."""
        return typed(kind, section | genome_settings(self.config))

    def chosen(self, analysis: str) -> Ints | None:
        """The indices of an analysis' phenotypes; None if they cannot be told."""
        if self.names is not None:
            with suppress(InputError):  # reported when the phenotypes are checked
                return choose(self.names, self.config[analysis]["phenotypes"], analysis)
        return None

    def tables(self, *names: str) -> Tables:
        return Tables({name: str(self.scratch / f"{name}.tsv") for name in names})

    def split_kernel(self, section: Config, matrix_free: bool = False) -> list[str]:
        """The names of the SNP groups, such as chromosomes, whose kernels this section stores."""
        settings = self.settings(KernelSettings, section)
        snps = (cohort := self.cohort.for_kernels).snps()
        groups = split(snps, kernel_snps(snps, settings, cohort.genotypes.source)[1], settings)
        if not matrix_free:
            require_room(groups, settings, len(self.cohort.rows))
        return list(groups)

    def first_kernel(self) -> Store | None:
        """Build and decompose the run's first kernel, and return its store.

        None if that would be slow, if there is no kernel, or with `kernel.leave_out_cis`.
        """
        config, n = self.config, len(self.cohort.rows)
        own, kernel, out = own_kernels(config), self.scratch / "kernel", self.scratch / "prepared"
        if (
            not self.parts
            or n * n * (10 * n + (0 if own else sum(self.cohort.for_kernels.genotypes.counts)))
            > _QUICK
        ):
            return None
        if config["kernel"]["leave_out_cis"]:
            return None
        if not out.exists():
            settings = self.settings(KernelSettings, config["kernel"])
            build_kernel(
                self.cohort, settings, Shards([]), str(kernel), self.tables("snps", "counts")
            )
            name = self.parts[0]
            normalize = config["kernel"]["normalize"]
            preprocess(self.cohort, Store(kernel), name, normalize, str(out), tested=False)
        return Store(out)


def require_informative(found: PreflightState, analysis: str) -> None:
    """Raise `InputError` if the first kernel can test nothing. Skipped if it is slow to build."""
    if (store := found.first_kernel()) is not None:
        check_informative(store, analysis)


def require_environment(found: PreflightState, analysis: str) -> None:
    """Raise `InputError` unless the covariate of the analysis' interaction can be used."""
    name = found.config[analysis]["interaction"]
    # Hidden factors are not found by a check.
    if name and "covariates.file" not in found.reset and not re.fullmatch(_FACTOR, name):
        read_environment(found.cohort, name, analysis)
