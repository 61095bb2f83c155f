"""What the workflow must know before any job runs. Nothing here reads data or loads NumPy."""

import hashlib
from pathlib import Path

from rlskat.config import Config, own_kernels
from rlskat.io.paths import short_name

_MOST_SHARDS = 200
_PHENOTYPE_BYTES_A_SHARD = 200e6


def source_hash() -> str:
    """Of the library's source. As a rule's parameter it makes a new version redo the rule."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*")):
        if path.suffix in (".py", ".html"):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def phenotype_shards(config: Config) -> int:
    """``auto`` goes by the size of the input and not by cores, so a resumed run plans alike."""
    if config["shards"] != "auto":
        return config["shards"]
    if made := config["simulate"]:
        size = 8 * made["samples"] * made["phenotypes"]
    else:
        size = Path(config["phenotypes"]["file"]).stat().st_size
    return min(_MOST_SHARDS, 2 * (1 + int(size / (2 * _PHENOTYPE_BYTES_A_SHARD))))


def fixed_kernels(config: Config) -> list[str] | None:
    """The kernels' names, or None if they depend on the chromosomes in the data."""
    kernel = config["kernel"]
    if kernel["leave_out_cis"] or kernel["by_chromosome"]:
        return None
    return [short_name(path) for path in own_kernels(config) + kernel["snp_lists"]] or ["genome"]
