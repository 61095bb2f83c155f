"""What the workflow must know before any job runs. Nothing here reads data or loads NumPy."""

import hashlib
from pathlib import Path

from rlskat.config import Config, own_kernels
from rlskat.io.paths import short_name
from rlskat.io.size import Size, measure

SHARDED = ("heritability", "sets")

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
    seconds = {  # rough, on one core
        "heritability": traits * (1e-3 + 5e-11 * n * n),
        "sets": size.snps * (2e-8 * n + slow * traits * (1e-5 + 5e-11 * n)),
    }[analysis]
    return min(_MOST_SHARDS, 2 * (1 + int(seconds / (2 * _SECONDS_A_SHARD))))


def fixed_kernels(config: Config) -> list[str] | None:
    """The kernels' names, or None if they depend on the chromosomes in the data."""
    kernel = config["kernel"]
    if kernel["leave_out_cis"] or kernel["by_chromosome"]:
        return None
    return [short_name(path) for path in own_kernels(config) + kernel["snp_lists"]] or ["genome"]


def input_size(config: Config) -> Size:
    """Estimated from the sizes and first lines of the files."""
    if made := config["simulate"]:
        return Size(made["samples"], made["snps"], made["phenotypes"])
    size = measure(config["genotypes"], own_kernels(config), config["phenotypes"]["file"])
    chosen = len(config["phenotypes"]["columns"])
    return size._replace(phenotypes=chosen) if chosen else size
