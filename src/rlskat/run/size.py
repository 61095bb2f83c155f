"""The size of a study, which sets the number of shards and the resources of each job."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rlskat import __version__
from rlskat.errors import InputError
from rlskat.run.config_file import Config
from rlskat.run.settings import count_names


class Size(NamedTuple):
    """The counts of a study's samples, SNPs, phenotypes and sets before QC.

    ``genotyped`` counts all samples in the genotype files, and ``samples`` those that may be
    analysed.
    """

    samples: int = 1
    snps: int = 0
    phenotypes: int = 1
    #: All samples of the genotypes, or else of the first kernel.
    genotyped: int = 0
    sets: int = 0
    largest_set: int = 0
    #: The largest number of SNPs in one Mb.
    densest: int = 0
    chromosomes: int = 0
    #: The columns that the config names as values, if the phenotypes' IDs are found otherwise
    #: without them. It is mostly empty, so that a change of columns costs no new kernel.
    not_ids: Sequence[str] = ()
    #: The rows of the phenotype file, under `phenotypes.repeated`.
    records: int = 0
    #: Whether the user's first kernel file is far too small to hold a whole matrix.
    sparse_kernel: bool = False


def simulated_size(config: Config) -> Size:
    """The size of a simulated study, estimated from the config alone."""
    made, windows = config["simulate"], config["sets"]["windows"]
    size = Size(
        made["samples"],
        made["snps"],
        count_names(config["phenotypes"]["columns"]) or made["phenotypes"],
    )
    # The simulated map has about 3,000 Mb and as many cM.
    each = {"snps": 1, "bp": size.snps / 3e9, "cm": size.snps / 3e3}[windows["unit"]]
    width = each * (windows["size"] or 0) or 20
    sets = min(size.snps, size.snps / max(each * (windows["step"] or 0) or width, 1))
    size = size._replace(densest=size.snps // 3000 + 1, chromosomes=22)
    return size._replace(sets=22 + int(sets), largest_set=int(min(2 * width, size.snps)) + 1)


def remembered(config: Config, files: Iterable[str], survey: Callable[[], Size]) -> Size:
    """The study's size as ``survey`` counts it, cached while the config and ``files`` are
    unchanged.

    Every job on a cluster plans again, and must get the same plan cheaply. If a file cannot be
    read, the last size is kept so that no kernel is rebuilt; the job that reads the file reports
    the error.
    """
    if config["simulate"] is not None:
        return simulated_size(config)
    name = hashlib.sha256(config["outdir"].encode()).hexdigest()[:16]
    stamps = [(found.st_size, found.st_mtime_ns) for found in map(os.stat, files)]
    key = hashlib.sha256(
        json.dumps([__version__, config, stamps], default=str).encode()
    ).hexdigest()
    memo, size = Path(".snakemake", "sizes", f"{name}.json"), Size()
    with suppress(OSError, ValueError, KeyError, TypeError):
        last = json.loads(memo.read_bytes())
        size = Size(*last["size"])
        if last["key"] == key:
            return size
    with suppress(InputError, OSError):
        size = survey()
    with suppress(OSError):
        memo.parent.mkdir(parents=True, exist_ok=True)
        partial = memo.with_suffix(f".{os.getpid()}")
        partial.write_text(json.dumps({"key": key, "size": size}))
        partial.replace(memo)
    return size
