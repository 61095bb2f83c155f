"""The config: checked against the schema, completed with its defaults, and checked for sense."""

import re
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft202012Validator

from rlskat.errors import InputError, Problems, nearest, some
from rlskat.io.foreign import refuse_foreign, refuse_foreign_prefix
from rlskat.io.kernels.mgrm import listed_grms
from rlskat.io.paths import (
    genotype_files,
    genotype_format,
    is_molecular_bed,
    kernel_files,
    needs_conversion,
    score_files,
)
from rlskat.run.config_file import (
    Config,
)
from rlskat.run.settings import (
    all_genotypes,
    kernel_names,
    own_kernels,
)
from rlskat.run.startup import workflow_root

#: What Snakemake takes for a wildcard or a path variable.
_PLACEHOLDER = re.compile(r"\{\s*[.\w]+\s*(,.*)?\}|<[a-z][a-z0-9_]*>")
_WORDS = {"true": True, "false": False, "null": None, "none": None}


def load_schema(path: str | Path) -> Config:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return yaml.load(Path(path).read_text(encoding="utf-8"), loader)


def workflow_schema() -> Config:
    return load_schema(workflow_root() / "workflow" / "schemas" / "config.schema.yaml")


def walk(schema: Config, prefix: str = "") -> Iterator[tuple[str, Config]]:
    """The dotted name and the schema of every key."""
    for name, part in schema.get("properties", {}).items():
        yield prefix + name, part
        yield from walk(part, f"{prefix}{name}.")


def complete(given: Config, schema: Config, source: str, files: bool = True) -> Config:
    """A validated copy of the config, with defaults filled in. Raises `InputError` if it is bad.

    ``source`` names the config in messages, and ``files`` says whether its input files must exist.
    """
    problems, keys = Problems(), dict(walk(schema))
    config = _fill(given, schema, "", schema, problems)
    for error in Draft202012Validator(schema).iter_errors(config):
        key = ".".join(str(part) for part in error.absolute_path if isinstance(part, str))
        hint = nearest(str(error.instance)[:100], map(str, error.schema.get("enum", [])))
        # The last parts of a key may be a phenotype's name.
        about = keys[max(filter(key.startswith, keys), key=len)]["description"].strip()
        cause = error.message if len(error.message) < 300 else f"… {error.message[-200:]}"
        problems.append(f"{key}: {cause}.{hint} ({about})")
    problems.stop(source)
    with problems.noted():
        _use_simulation(config)
    phenotypes = config["phenotypes"]
    if not phenotypes["positions"] and is_molecular_bed(phenotypes["file"] or ""):
        phenotypes["positions"] = phenotypes["file"]
    _settle_lists(config, schema)
    for section in config.values():
        if isinstance(section, dict) and section.get("background") == "loco":
            section["background"] = "genome"
    problems += [*_nonsense(config, schema), *_unusable_paths(config, schema)]
    if files or problems:
        problems += (message for *_, message in missing_files(config, schema))
    problems.stop(source)
    return config


def _fill(value: Any, schema: Config, key: str, root: Config, problems: Problems) -> Any:
    types = schema.get("type", [])
    types = [types] if isinstance(types, str) else types
    if "properties" not in schema:
        return _coerce(value, schema, types)
    known = schema["properties"]
    if value is None and "null" in types:
        return None
    if not isinstance(value, dict | None):
        problems.append(f"{key} is a section, not a value. Its keys are {some(known, 8)}.")
        value = None
    prefix = f"{key}." if key else ""
    value = {str(name).strip().lower(): part for name, part in (value or {}).items()}
    for name in value:
        if name not in known:
            every = [dotted for dotted, _ in walk(root)]
            moved = [dotted for dotted in every if dotted.rpartition(".")[2] == name]
            hint = f" Did you mean '{moved[0]}'?" if moved else ""
            hint = nearest(str(name), known, 0.7) or hint or nearest(str(name), known, 0)
            problems.append(f"unknown key '{prefix}{name}'.{hint}")
    return {
        name: _fill(
            value.get(name, deepcopy(part.get("default"))), part, prefix + name, root, problems
        )
        for name, part in known.items()
    }


def _coerce(value: Any, schema: Config, types: list[str]) -> Any:
    """Convert a value to the type that its schema expects.

    From YAML and ``--config``, 1e-6 arrives as text, and the name 2 as a number.
    """
    if isinstance(value, str):
        value = value.strip()
        if value.lower() in (schema.get("enum") or schema.get("examples") or []):
            return value.lower()
        if value.startswith("~/"):
            return _coerce(str(Path(value).expanduser()), schema, types)
        # The shipped configs also run from a folder that has no copy of what they read.
        if schema.get("format") and Path(value).parent.parts == ("resources",):
            shipped = workflow_root() / value
            return str(shipped) if shipped.is_file() and not Path(value).exists() else value
        word = _WORDS.get(value.lower(), value)
        if word is not value and ("null" if word is None else "boolean") in types:
            return word
        if {"number", "integer"} & set(types):
            with suppress(ValueError):
                value = float(value)
    if isinstance(value, dict) and "object" in types:
        each = schema["additionalProperties"]
        return {str(name): _fill(item, each, "", {}, Problems()) for name, item in value.items()}
    if isinstance(value, float) and "integer" in types and value.is_integer():
        return int(value)
    if "array" in types and not (value is None and "null" in types):
        if isinstance(value, str) and "string" in types:
            return value
        items = value if isinstance(value, list | tuple) else [] if value is None else [value]
        return [_fill(item, schema["items"], "", {}, Problems()) for item in items]
    if types in (["string"], ["string", "null"]) and isinstance(value, int | float):
        return str(value)
    return value


def _use_simulation(config: Config) -> None:
    """Point the inputs at the files that the simulation writes."""
    if config["simulate"] is None:
        return
    if config["genotypes"] or config["phenotypes"]["file"] or config["covariates"]["file"]:
        raise InputError(
            "it names input files and also has a 'simulate' section, which makes its own. "
            "Delete the 'simulate' section to analyse your data."
        )
    folder = Path(config["outdir"], "simulated")
    config["genotypes"] = [str(folder / "cohort")]
    made = config["simulate"]
    config["phenotypes"]["file"] = str(folder / f"phenotypes.{made['format']}")
    groups = {"file": str(folder / "groups.tsv"), "column": None, "cases": ["cases"]}
    config["qc"]["groups"] = groups | {"controls": ["controls_1", "controls_2"]}
    # A smaller copy keeps the ratio of samples to SNPs, and with it the kernel's spectrum. Its
    # relatedness is noisier by 1/√scale, and structure must grow alike to weigh the same.
    scale = made.pop("scale")
    for key, least in {"samples": 20, "snps": 100, "phenotypes": 1, "relatives": 0}.items():
        made[key] = max(least, round(scale * made[key]))
    made["relatives"] = min(made["relatives"], made["samples"] // 2)
    made["structure"] /= scale**0.5
    if config["qc"]["relatedness"]:
        config["qc"]["relatedness"] /= scale**0.5
    config["covariates"]["file"] = str(folder / "covariates.tsv")
    config["phenotypes"]["positions"] = str(folder / "positions.tsv")


def _settle_lists(config: Config, schema: Config) -> None:
    """Make a list of a lone phenotype that is no file, and of the GRMs that a file lists."""
    for key, part in walk(schema):
        if part.get("format") == "names":
            section, name = key.split(".")
            if isinstance(value := config[section][name], str) and not Path(value).is_file():
                config[section][name] = [value]
    config["kernel"]["file"] = [
        one for path in config["kernel"]["file"] for one in listed_grms(path)
    ]


def _folder_keys(schema: Config) -> list[str]:
    """The keys that name other runs' results. An analysis that has one reads no sample's data."""
    return [key for key, part in walk(schema) if part.get("format") == "folders"]


def _nonsense(config: Config, schema: Config) -> Iterator[str]:
    qc, kernel, own = config["qc"], config["kernel"], own_kernels(config)
    samples = set(config["analyses"]) - {key.partition(".")[0] for key in _folder_keys(schema)}
    if samples and not config["phenotypes"]["file"]:
        yield ("phenotypes.file is not set. Give the table of phenotypes.")
    if samples and not config["genotypes"] and not own:
        yield ("genotypes is not set. Give a PLINK prefix, kernel.file or kernel.pedigree.")
    if config["phenotypes"]["repeated"] and config["covariates"]["phenotype_pcs"]:
        yield "covariates.phenotype_pcs cannot take repeated records. Remove it."
    if config["covariates"]["columns"] and not config["covariates"]["file"]:
        yield ("covariates.columns is set without covariates.file. Give the file.")
    for key in ("genotype_map", "genotype_ids"):
        if config[key] and not any(map(needs_conversion, all_genotypes(config))):
            yield f"{key} is for genotypes that lack their own, such as BIMBAM. Remove it."
    tables = [source for source in all_genotypes(config) if genotype_format(source) == "table"]
    if config["genotype_coding"] not in ("auto", "dosage") and not tables:
        yield "genotype_coding is for a table of markers. Other formats have their own; remove it."
    if not config["genotypes"]:
        for name in ("relatedness", "differential_missing", "control_frequency"):
            if qc[name]:
                yield (f"qc.{name} needs genotypes. Give them, or remove the setting.")
    if kernel["genotypes"] and not config["genotypes"]:
        yield "kernel.genotypes is for other genotypes than those tested. Give them as genotypes."
    if config["covariates"]["genotype_pcs"] and not config["genotypes"]:
        yield "covariates.genotype_pcs needs genotypes. Give them, or remove the setting."
    if qc["control_frequency"] and len(qc["groups"]["controls"]) != 2:
        yield ("qc.control_frequency compares two groups. List two in qc.groups.controls.")
    ways = [name for name in ("leave_out_cis", "by_chromosome", "snp_lists") if kernel[name]]
    ways += ["by_maf or by_ld"] if kernel["by_maf"] or kernel["by_ld"] > 1 else []
    ways += ["file, distances or pedigree"] if own else []
    if len(ways) > 1:
        yield (f"under kernel, {some(ways)} exclude each other. Use one in a run.")
    if kernel["missing"] == "pairwise" and (own or kernel["type"] != "linear"):
        yield ("kernel.missing is for linear kernels from genotypes. Remove it.")
    if kernel["leave_out_cis"] and not config["phenotypes"]["positions"]:
        yield ("kernel.leave_out_cis needs each phenotype's chromosome. Give phenotypes.positions.")
    windows = config["sets"]["windows"]
    if windows["unit"] != "cm" and ((windows["size"] or 0) % 1 or (windows["step"] or 0) % 1):
        yield (f"sets.windows: size and step must be whole numbers of {windows['unit']}.")
    names = kernel_names(kernel)
    if len({*names, "combined"}) <= len(names):
        yield (
            f"kernels are named after their files, and {some(names, 9)} must differ from each "
            "other and from 'combined'. Rename a file."
        )


def _unusable_paths(config: Config, schema: Config) -> Iterator[str]:
    named = {"outdir": [config["outdir"]]}
    for path, key in users_files(config, schema).items():
        named.setdefault(key, []).append(path)
    for key, paths in named.items():
        if found := next(filter(None, map(_PLACEHOLDER.search, paths)), None):
            yield (
                f"{key}: '{found.string}' has '{found[0]}' in it, which Snakemake takes for a "
                "placeholder. Rename it, or use a symbolic link that has another name."
            )


def input_files(config: Config, schema: Config) -> Iterator[tuple[str, str]]:
    """The config key and the path of every input file that the config names."""
    for source in all_genotypes(config):
        yield from (("genotypes", str(path)) for path in genotype_files(source))
    for key, part in walk(schema):
        if kind := part.get("format"):
            value: Any = config
            for name in key.split("."):
                value = (value or {}).get(name)
            if isinstance(value, str) and value not in part.get("examples", []):
                yield key, value
            elif kind == "folders":
                for folder in value.values():
                    yield from ((key, str(path)) for path in score_files(folder))
            elif kind == "paths":
                matrices = key in ("kernel.file", "kernel.distances")
                for source in value or ():
                    paths = kernel_files(source, config["kernel"]["ids"]) if matrices else [source]
                    yield from ((key, str(path)) for path in paths)


def users_files(config: Config, schema: Config) -> dict[str, str]:
    """A mapping from each input file's path to its config key, leaving out simulated files."""
    made = Path(config["outdir"], "simulated") if config["simulate"] is not None else None
    return {path: key for key, path in input_files(config, schema) if Path(path).parent != made}


def missing_files(config: Config, schema: Config) -> Iterator[tuple[str, str, str]]:
    """The config key, the path and a message for each input file that is missing, or that has
    genotypes in an unsupported format.
    """
    made = Path(config["outdir"], "simulated") if config["simulate"] is not None else None
    told = set()
    for key, name in input_files(config, schema):
        path = Path(name)
        if path.parent == made or (key, path.with_suffix("") if path.name else path) in told:
            continue
        try:
            if key == "genotypes" and path.is_file():
                refuse_foreign(path, genotypes=True)
            elif key == "genotypes":
                told.add((key, path.with_suffix("")))  # one message for a whole PLINK set
                refuse_foreign_prefix(name.removesuffix(".bed"))
        except InputError as error:
            yield key, name, str(error)
            continue
        if not path.is_file():
            beside = [str(other) for other in path.parent.glob("*") if other.is_file()]
            state = "is a folder" if path.is_dir() else "does not exist"
            state += " with no file of scores" * (path.is_dir() and key in _folder_keys(schema))
            where = "" if path.is_absolute() else f" Paths start from {Path.cwd()}."
            yield key, name, f"{key}: '{name}' {state}.{nearest(name, beside, 0.8)}{where}"
