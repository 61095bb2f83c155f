"""The model terms in `components.kernels`, parsed from the config without reading any data."""

import re
from typing import NamedTuple

from rlskat.errors import InputError
from rlskat.run.config_file import Config
from rlskat.run.kernels import background_kernel, fixed_kernels, stratified
from rlskat.run.settings import own_files, own_kernels

#: The term that stands for all kernels of the config's kernel section.
SECTION = "kernel"
RESIDUAL = "residual"
#: The row that sums the strata of `kernel.by_maf` and `kernel.by_ld`.
TOTAL = "total"
#: With repeated records: the effect that those of one individual share, and the row that sums all
#: such effects.
INDIVIDUAL, REPEATABILITY = "individual", "repeatability"
#: With fewer samples than this, a group is too small for its own residual variance.
FEW = 10


class Term(NamedTuple):
    """One variance component, written `base`, `base*environment` or `base*environment=level`.

    The base is a kernel or a grouping column. An environment restricts its covariance to pairs of
    samples in the same group, and a level to pairs in that one group.
    """

    base: str
    environment: str = ""
    level: str = ""

    @classmethod
    def of(cls, text: str) -> "Term":
        base, times, rest = map(str.strip, text.partition("*"))
        environment, equals, level = map(str.strip, rest.partition("="))
        if not base or (times and not environment) or (equals and not level) or "*" in environment:
            raise InputError(
                f"components.kernels: cannot read '{text}'. Write a name, such as genome or cage; "
                "or one times a column, as genome*sex or genome*sex=F."
            )
        return cls(base, environment, level)

    @property
    def name(self) -> str:
        return (
            self.base
            + (f"*{self.environment}" if self.environment else "")
            + (f"={self.level}" if self.level else "")
        )


def listed_terms(kernels: list[str]) -> list[Term]:
    """Parse the entries of `components.kernels`. An empty list means all the main kernels."""
    return list(map(Term.of, kernels or [SECTION]))


def own_builds(config: Config, terms: list[Term]) -> dict[str, Config]:
    """The settings, by name, of the extra kernels (dominance, genome) that the terms need."""
    section, plain = config["kernel"], background_kernel(config, "all")
    offered = {"dominance": plain | {"type": "dominance"}}
    if own_kernels(config) or section["snp_lists"]:
        offered["genome"] = section | {
            "file": [],
            "distances": [],
            "pedigree": None,
            "snp_lists": [],
        }
    wanted = {term.base for term in terms} - set(fixed_kernels(section) or ())
    return {name: settings for name, settings in offered.items() if name in wanted}


def of_section(config: Config, base: str) -> bool:
    """Whether ``base`` names one or more kernels of the config's kernel section."""
    if (names := fixed_kernels(config["kernel"])) is not None:
        return base in (SECTION, *names)
    starts = r"maf\d|ld\d" if stratified(config["kernel"]) else "chr"
    return base in (SECTION, "genome") or bool(re.match(starts, base.removeprefix("without_")))


def is_additive(section: Config) -> bool:
    """Whether the kernels of these settings are sums of products of allele counts."""
    return not own_files(section) and section["type"] == "linear" and section["missing"] == "mean"


def prediction_settings(config: Config) -> Config:
    """The config values that the choice of the predicted samples needs."""
    own = {key: config["components"][key] for key in ("file", "leave_out")}
    return own | {
        "covariates": config["covariates"],
        "sample_missing": config["qc"]["sample_missing"],
    }


def plan_settings(config: Config, matrix_free: bool) -> Config:
    """The config values that `plan_components` needs, as one mapping."""
    section, own = config["kernel"], config["components"]
    builds = own_builds(config, listed_terms(own["kernels"]))
    more = {"normalize": section["normalize"], "chromosomes": fixed_kernels(section) is None}
    more |= {"strata": stratified(section), "matrix_free": matrix_free}
    more["shared_file"] = bool(own["file"] and own["leave_out"])
    own = {key: own[key] for key in ("kernels", "file", "phenotypes")}
    return own | more | {"covariates": config["covariates"], "builds": list(builds)}
