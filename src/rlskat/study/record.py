"""Record what a run was made from: versions, settings and the checksums of its inputs."""

import hashlib
import json
import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from rlskat import __version__
from rlskat.run.config_file import Config

_PACKAGES = "snakemake numpy scipy pandas pyarrow bed-reader pgenlib cyvcf2 bgen matplotlib"


def record_run(config: Config, inputs: Sequence[str], out: str) -> None:
    files = {}
    for name in inputs:
        with Path(name).open("rb") as file:
            files[name] = {
                "sha256": hashlib.file_digest(file, "sha256").hexdigest(),
                "bytes": file.tell(),
            }
    versions = {"rlskat": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in _PACKAGES.split()}
    Path(out).write_text(
        json.dumps({"versions": versions, "config": config, "inputs": files}, indent=1)
    )
