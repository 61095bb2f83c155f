"""What the workflow must know before any job runs. Nothing here reads data or loads NumPy."""

import hashlib
from pathlib import Path

from rlskat.config import Config, own_kernels
from rlskat.io.paths import short_name
from rlskat.io.size import Size, measure

SHARDED = ("heritability", "sets", "lmm_sets", "scan", "multilocus", "multilocus_study")

_MOST_SHARDS = 100
_SECONDS_A_SHARD = 30


def source_hash() -> str:
    """Of the library's source. As a rule's parameter it makes a new version redo the rule."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*")):
        if path.suffix in (".py", ".html"):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def shards(config: Config, analysis: str, size: Size) -> int:
    """``auto`` goes by the size of the input and not by cores, so a resumed run plans alike."""
    if config["shards"] != "auto":
        return config["shards"]
    n, traits = size.samples, len(config.get(analysis, {}).get("phenotypes", [])) or size.phenotypes
    slow = 5 if "skato" in config["sets"]["tests"] else 1
    one_trait = 0.05 + size.snps * n * (3e-8 + 5e-11 * n)
    seconds = {  # rough, on one core
        "heritability": traits * (1e-3 + 5e-11 * n * n),
        "sets": size.snps * (2e-8 * n + slow * traits * (1e-5 + 5e-11 * n)),
        "lmm_sets": traits * (10 + size.snps * (2e-3 + 1e-9 * n * n)),
        "scan": size.snps * (5e-11 * n * n + traits * (3e-5 + 1e-8 * n)),
        "multilocus": traits * one_trait,
        "multilocus_study": 25 * config["multilocus_study"]["replicates"] * one_trait,
    }[analysis]
    return min(_MOST_SHARDS, 2 * (1 + int(seconds / (2 * _SECONDS_A_SHARD))))


def fixed_kernels(kernel: Config) -> list[str] | None:
    """The names of the kernels with these settings; None if the data's chromosomes decide."""
    if kernel["leave_out_cis"] or kernel["by_chromosome"]:
        return None
    return [
        short_name(path) for path in kernel["file"] + kernel["distances"] + kernel["snp_lists"]
    ] or ["genome"]


def input_size(config: Config) -> Size:
    """Estimated from the sizes and first lines of the files."""
    if made := config["simulate"]:
        return Size(made["samples"], made["snps"], made["phenotypes"])
    size = measure(config["genotypes"], own_kernels(config), config["phenotypes"]["file"])
    chosen = len(config["phenotypes"]["columns"])
    return size._replace(phenotypes=chosen) if chosen else size


def background_kernel(config: Config, kind: str) -> Config:
    """The settings of the kernel stage that build this kind of background."""
    plain = {"leave_out_cis": False, "by_chromosome": False, "snp_lists": []}
    if kind == "kernel":
        return config["kernel"] | plain
    # Taking SNPs out again needs the very columns that went in.
    plain |= {"type": "linear", "precision": "double", "file": [], "distances": []}
    if kind in ("all", "genome", "select"):
        return config["kernel"] | plain | {"by_chromosome": kind == "genome"}
    listed = {"scaling": "unit", "maf": 0, "exclude_chromosomes": [], "weights": None}
    return config["kernel"] | plain | listed | {"snp_lists": [kind]}


def background_owner(config: Config, analysis: str) -> str:
    """The first analysis that needs the same kernel as this one's background, and so builds it."""
    kind = config[analysis]["background"]
    if (
        kind != "select"
        and background_kernel(config, kind) == config["kernel"]
        and kind != "genome"
    ):
        return "heritability"
    shared = kind not in ("genome", "select") and config["lmm_sets"]["background"] == kind
    return "lmm_sets" if shared else analysis
