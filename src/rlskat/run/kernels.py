"""Which kernels a config asks for, and in how many jobs they are summed."""

import re
from pathlib import Path

from rlskat.run.config_file import Config
from rlskat.run.settings import kernel_names, own_kernels
from rlskat.run.size import Size

#: The background of several kernels, named after the analysis whose settings list them.
JOINT = "components"


def kernel_jobs(config: Config, size: Size) -> int:
    """The number of jobs that a kernel's sum over SNPs is split into.

    With `kernel.jobs: auto` there is one for each core-hour or so, up to 20.
    """
    if own_kernels(config) or size.snps < size.samples:
        return 1
    wanted = config["kernel"]["jobs"]
    return min(20, 1 + int(size.samples**2 * size.snps / 2e14)) if wanted == "auto" else wanted


def dense_settings(config: Config) -> list[str]:
    """The names of the config's kernel settings that need the n × n matrix."""
    kernel = config["kernel"]
    wanted = {
        f"kernel.{key}": kernel[key] for key in ("file", "distances", "pedigree", "write_grm")
    }
    wanted["kernel.type: ibs"] = kernel["type"] == "ibs"
    wanted["kernel.missing: pairwise"] = kernel["missing"] == "pairwise"
    return [key for key, value in wanted.items() if value]


def stratified(kernel: Config) -> bool:
    """Whether this kernel section splits the SNPs by MAF or by LD."""
    return bool(kernel["by_maf"]) or kernel["by_ld"] > 1


def most_kernels(kernel: Config, chromosomes: int) -> int:
    """The most kernels that this kernel section stores, for genotypes of so many chromosomes."""
    if stratified(kernel):
        return (len(kernel["by_maf"]) + 1) * kernel["by_ld"]
    return len(fixed_kernels(kernel) or range(max(chromosomes, 1)))


def fixed_kernels(kernel: Config) -> list[str] | None:
    """The names of the kernels that this kernel section asks for, or None if they depend on the
    SNPs in the data.
    """
    if kernel["leave_out_cis"] or kernel["by_chromosome"] or stratified(kernel):
        return None
    return kernel_names(kernel) or ["genome"]


def background_kernel(config: Config, kind: str) -> Config:
    """The kernel settings that build a mixed model's background kernel.

    ``kind`` is an analysis' `background` setting: a keyword, or the path of a SNP list.
    """
    plain: Config = {"leave_out_cis": False, "by_chromosome": False, "snp_lists": []}
    plain |= {"by_maf": [], "by_ld": 1}
    if config["kernel"]["method"] == "matrix_free":
        plain["method"] = "dense"
    if kind == "kernel":
        return config["kernel"] | plain
    # Subtracting SNPs from the kernel later needs exactly the columns that were summed.
    plain |= {
        "type": "linear",
        "precision": "double",
        "missing": "mean",
        "file": [],
        "distances": [],
        "pedigree": None,
    }
    if kind in ("all", "genome", "select"):
        return config["kernel"] | plain | {"by_chromosome": kind == "genome"}
    listed = {"scaling": "unit", "maf": 0, "exclude_chromosomes": [], "weights": None}
    return config["kernel"] | plain | listed | {"snp_lists": [kind]}


def factor_kernel(config: Config) -> Config:
    """The settings that choose the SNPs of the genotypes' principal components."""
    return background_kernel(config, "all") | {"weights": None, "scaling": "unit"}


def are_genetic(config: Config) -> bool:
    """Whether every kernel is known to be one of relatedness, so that its share is heritability."""
    files = config["kernel"]["file"]
    grms = all(re.search(r"grm|kin|\.rel|XX\.txt", Path(one).name, re.I) for one in files)
    return not config["kernel"]["distances"] and (grms or bool(config["genotypes"]))
