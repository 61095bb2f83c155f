"""What the workflow must know before any job runs. Nothing here reads data or loads NumPy."""

from pathlib import Path

from rlskat.config import Config, own_kernels
from rlskat.io.paths import short_name
from rlskat.io.size import Size, measure

SHARDED = ("heritability", "sets", "lmm_sets", "scan", "multilocus", "multilocus_study")

ON_THE_KERNEL = ("heritability", "calibration", "power")

_MOST_SHARDS = 100
_SECONDS_A_SHARD = 30


def workflow_root() -> Path:
    """The folder with the Snakefile: inside the package in a wheel, else the checkout."""
    installed = Path(__file__).parent / "workflow_files"
    return installed if installed.is_dir() else Path(__file__).parents[2]


def scripts(config: Config) -> list[str]:
    """The steps of a run that may need much memory."""
    analyses = set(config["analyses"])
    backgrounds = {config[name]["background"] for name in analyses & {"lmm_sets", "scan"}}
    steps = [
        "qc",
        "phenotypes",
        *(
            f"{step}_{name}"
            for name in sorted(analyses & set(SHARDED))
            for step in ("test", "aggregate")
        ),
    ]
    if analyses & set(ON_THE_KERNEL) or backgrounds - {"none", "select"}:
        steps += ["kernel", "preprocess"]
    return steps + ["prepare_markers"] * bool(analyses & {"multilocus", "multilocus_study"})


def kernel_jobs(config: Config, size: Size) -> int:
    """Jobs to split the sum over SNPs into: one for each hour or so of a core."""
    if own_kernels(config) or size.snps < size.samples:
        return 1
    wanted = config["kernel"]["jobs"]
    return min(20, 1 + int(size.samples**2 * size.snps / 2e14)) if wanted == "auto" else wanted


def core_seconds(config: Config, analysis: str, size: Size) -> float:
    """A rough cost of an analysis' tests."""
    n, traits = size.samples, len(config.get(analysis, {}).get("phenotypes", [])) or size.phenotypes
    slow = 5 if "skato" in config["sets"]["tests"] else 1
    one_trait = 0.05 + size.snps * n * (3e-8 + 5e-11 * n)
    return {
        "heritability": traits * (1e-3 + 5e-11 * n * n),
        "sets": size.snps * (2e-8 * n + slow * traits * (1e-5 + 5e-11 * n)),
        "lmm_sets": traits * (10 + size.snps * (2e-3 + 1e-9 * n * n)),
        "scan": size.snps * (5e-11 * n * n + traits * (3e-5 + 1e-8 * n)),
        "multilocus": traits * one_trait,
        "multilocus_study": 25 * config["multilocus_study"]["replicates"] * one_trait,
    }[analysis]


def shards(config: Config, analysis: str, size: Size) -> int:
    """``auto`` goes by the size of the input and not by cores, so a resumed run plans alike."""
    if config["shards"] != "auto":
        return config["shards"]
    seconds = core_seconds(config, analysis, size)
    by_trait = config["multilocus"]["phenotypes"] if analysis == "multilocus" else []
    return min(
        len(by_trait) or _MOST_SHARDS, _MOST_SHARDS, 2 * (1 + int(seconds / (2 * _SECONDS_A_SHARD)))
    )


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
