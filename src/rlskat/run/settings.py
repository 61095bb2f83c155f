"""What follows from a complete config: its kernels and genotypes, and each reader's settings."""

from collections.abc import Sequence
from contextlib import suppress

from rlskat.errors import InputError
from rlskat.io.paths import (
    genotype_format,
    listed,
    short_names,
)
from rlskat.io.text import count_lines, is_text, numbered_lines
from rlskat.run.config_file import Config

_ANY_TABLE: Config = {
    "id_column": [],
    "id_map": None,
    "decimal": "auto",
    "not_ids": [],
    "repeated": False,
}


def count_names(names: str | list[str]) -> int:
    """The length of a list of phenotypes, or roughly that of a file of them; 0 if not known."""
    if isinstance(names, list):
        return len(names)
    with suppress(InputError):
        return max(count_lines(names, numbered_lines(names)), 1) if is_text(names) else 0
    return 0


def value_columns(config: Config) -> list[str]:
    """The columns of the phenotype file that the config names as values."""
    phenotypes, covariates, groups = (
        config["phenotypes"],
        config["covariates"],
        config["qc"]["groups"],
    )
    named = [*phenotypes["columns"]] if isinstance(phenotypes["columns"], list) else []
    if phenotypes["file"] in listed(covariates["file"]):
        named += covariates["columns"] + covariates["categorical"]
    return named + listed(groups["column"]) * (groups["file"] == phenotypes["file"])


def own_kernels(config: Config) -> list[str]:
    """The user's kernel and distance files, and then any pedigree."""
    return own_files(config["kernel"])


def own_files(kernel: Config) -> list[str]:
    return kernel["file"] + kernel["distances"] + listed(kernel["pedigree"])


def kernel_names(kernel: Config) -> list[str]:
    """The names of the kernels that a kernel section takes from files, or from lists of SNPs."""
    files = kernel["file"] + kernel["distances"] + kernel["snp_lists"]
    return short_names(files) + ["pedigree"] * bool(kernel["pedigree"])


def genome_settings(config: Config) -> Config:
    """The settings by which the places in any file are read."""
    sex_codes = bool(config["qc"]["plink_sex_codes"])
    return {"sex_codes": sex_codes, "genome_build": config["genome_build"]}


def qc_settings(config: Config) -> Config:
    """The section `qc`, with the build if a file of regions is read by it."""
    file = isinstance(config["qc"]["exclude_regions"], str)
    return config["qc"] | {"genome_build": config["genome_build"] if file else None}


def all_genotypes(config: Config) -> list[str]:
    """The genotypes that are tested, and then those for kernels."""
    return config["genotypes"] + config["kernel"]["genotypes"]


def genotype_settings(config: Config, source: int) -> Config:
    """The settings for converting one of `all_genotypes`. A table may need the phenotypes' IDs."""
    own = {key: config[key] for key in ("genotype_map", "genotype_ids", "genotype_coding")}
    kinds, tested = list(map(genotype_format, all_genotypes(config))), len(config["genotypes"])
    theirs = kinds[tested:] if source < tested else kinds[:tested]
    if kinds[source] != "table" and (
        "table" in theirs or (kinds[source] == "vcf" and "bgen" in theirs)
    ):
        own = dict.fromkeys(own) | {"genotype_coding": "auto"}  # they are meant for the others
    own["genome_build"] = config["genome_build"] if own["genotype_map"] else None
    if kinds[source] != "table":
        return own | {"phenotypes": None, "table": _ANY_TABLE}
    return own | {key: sources(config, [])[key] for key in ("phenotypes", "table")}


def sources(config: Config, genotypes: list[str], not_ids: Sequence[str] = ()) -> Config:
    """The settings for the files that list samples, as `study.cohort.qc.Sources` takes them.

    ``genotypes`` are the paths that the reader opens for the first of `all_genotypes`, after any
    conversion. ``not_ids`` is as in `Size`.
    """
    table = {key: config["phenotypes"][key] for key in ("id_column", "id_map")}
    table["not_ids"], section = list(not_ids), config["kernel"]
    table["repeated"] = config["phenotypes"]["repeated"]
    phenotypes = {"phenotypes": config["phenotypes"]["file"], "table": _ANY_TABLE | table}
    kernels = {"kernels": section["file"] + section["distances"], "kernel_ids": section["ids"]}
    kernels["pedigree"] = section["pedigree"]
    tested = len(config["genotypes"])
    kernels["kernel_genotypes"] = genotypes[tested:]
    return {"genotypes": genotypes[:tested]} | kernels | phenotypes
