"""Error collection for `rlskat check`, so that one bad input does not hide the others."""

from collections.abc import Callable
from copy import deepcopy
from functools import reduce
from pathlib import Path
from typing import Any

from rlskat.errors import InputError, Problems, UnopenedFile
from rlskat.messages import log
from rlskat.run.config import missing_files, walk
from rlskat.run.config_file import Config

#: The settings that can be reset to check the other inputs, each with those to reset with it.
_OPTIONAL: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("qc.keep_samples", "qc.exclude_samples", "qc.keep_snps"), ()),
    **dict.fromkeys(("qc.exclude_snps", "qc.exclude_regions", "kernel.weights"), ()),
    **dict.fromkeys(("sets.weights", "sets.masks", "sets.condition", "covariates.file"), ()),
    "qc.groups.file": ("qc.differential_missing", "qc.control_frequency"),
}


class Attempts:
    """Runs stages for `rlskat check`, and collects their input errors in ``problems``.

    If an optional input fails, its stage is tried again without it, to reach the other inputs.

    Attributes:
        config: a copy of the config, in which the settings that have failed are reset.
        absent: the paths and config keys of the missing files.
        unread: about how many SNPs of large files were not converted.
    """

    def __init__(self, config: Config, schema: Config, scratch: Path, source: str) -> None:
        self.config, self.scratch, self._schema = deepcopy(config), scratch, schema
        self.problems, self.absent, self.unread = Problems(), set[str](), 0
        #: The settings that have been reset.
        self.reset = set[str]()
        for key, path, message in missing_files(config, schema):
            self.problems.append(f"{source}: {message}")
            self.absent |= {path, key}
            self.do_without("covariates.file" if key == "covariates.id_map" else key)

    def do_without(self, key: str | None) -> bool:
        """Reset an optional setting to its default. Returns whether that changed anything."""
        changed, keys = False, dict(walk(self._schema))
        for name in (key, *_OPTIONAL[key]) if key in _OPTIONAL else ():
            *sections, last = name.split(".")
            section = reduce(dict.__getitem__, sections, self.config)
            changed |= section[last] != keys[name]["default"]
            section[last] = keys[name]["default"]
            self.reset.add(name)
        return changed

    def run(self, stage: Callable[[], Any], of_snps: bool = False) -> Any:
        """Call ``stage`` and return its result, or note its input errors and return None.

        ``of_snps`` marks a stage that may fail only because some SNPs were left unread. If any
        were, its errors become warnings.
        """
        while True:
            try:
                return stage()
            except FileNotFoundError:
                return None
            except InputError as error:
                if isinstance(error, UnopenedFile) and error.path in self.absent:
                    return None
                if of_snps and self.unread:
                    for message in error.args:
                        log.warning(
                            f"Unless the SNPs that were not read mend it, the run stops: {message}"
                        )
                else:
                    self.problems += error.args
                if not self.do_without(error.key):
                    return None
