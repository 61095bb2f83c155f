"""The table of how each file was read."""

from pathlib import Path

import pandas as pd

from rlskat.run.config import input_files
from rlskat.run.config_file import Config

#: Config keys whose files of IDs and SNPs are covered by the main file's description.
_SEVERAL_FILES = ("genotypes", "kernel.file", "kernel.distances")


def readings_of(
    config: Config, schema: Config, readings: dict[str, str], complete: bool = True
) -> pd.DataFrame:
    """A table of how each input file was read, with the columns file and read_as.

    ``readings`` has the readers' descriptions by path. If ``complete``, all stages have run, and
    the files that none of them read are listed too.
    """
    found: dict[Path, list[str]] = {}
    named = list(input_files(config, schema))
    for path in [*(name for _, name in named), *readings]:
        found.setdefault(Path(path), [])
    for path, how in readings.items():
        found[Path(path)].append(how)
    for key, path in named if complete and config["simulate"] is None else ():
        if key not in _SEVERAL_FILES and not found[Path(path)]:
            found[Path(path)].append(f"not read, as nothing in this run uses {key}")
    rows = [(str(path), "; ".join(how)) for path, how in found.items() if how]
    return pd.DataFrame(rows, columns=["file", "read_as"])
