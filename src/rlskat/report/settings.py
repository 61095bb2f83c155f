"""The settings that the methods name: those that bear on a result, and are not the defaults."""

import json
from collections.abc import Iterator
from typing import Any

from rlskat.run.config import walk
from rlskat.run.config_file import Config
from rlskat.run.plan import Plan
from rlskat.run.settings import own_kernels

#: These say where things are, how a file is laid out, or what is written. They change no number.
_NO_BEARING = (
    "analyses outdir shards genotypes genotype_map genotype_ids crosscheck crosscheck_python file "
    "positions id_column id_map decimal ids format write_grm jobs ssf write_scores cohorts max_p"
)
#: The keys that every background of SNPs reads, and those of `sets` that do not define a set.
_OF_BACKGROUNDS, _OF_TESTS = ("exclusion_cm", "cm_per_mb"), ("tests", "background", "phenotypes")


def _is_used(plan: Plan, key: str) -> bool:
    section, _, name = key.partition(".")
    if name in _OF_BACKGROUNDS:
        return any(one.background not in (None, "none", "kernel") for one in plan.analyses)
    if any(key.startswith((f"{one.name}.", *one.borrows)) for one in plan.needed):
        return True
    if section == "sets":
        return plan.uses("set_index") and name not in _OF_TESTS
    if section == "kernel":
        return plan.builds_kernel or (plan.has_samples and bool(own_kernels(plan.config)))
    return plan.has_samples and section not in (*plan.known, "simulate")


def changed_settings(plan: Plan, schema: Config) -> Iterator[tuple[str, str]]:
    """The key and the value, as a config has it, of each such setting."""
    for key, part in walk(schema):
        if "properties" in part or key.rpartition(".")[2] in _NO_BEARING.split():
            continue
        value: Any = plan.config
        for name in key.split("."):
            value = (value or {}).get(name)
        if value != part.get("default") and _is_used(plan, key):
            many = isinstance(value, list) and len(value) > 10
            yield key, f"{len(value):,} names" if many else json.dumps(value, ensure_ascii=False)
