import sys
import time
from pathlib import Path
from urllib.parse import quote, unquote

import yaml

from rlskat import plan
from rlskat.config import complete, input_files, load_schema, own_kernels
from rlskat.errors import InputError
from rlskat.io.paths import genotype_files
from rlskat.stages.job import FAILURE, failures

STARTED = time.time() - 1
HERE = Path(workflow.current_basedir.get_path_or_uri(secret_free=True))
SCHEMA = load_schema(HERE.parent / "schemas" / "config.schema.yaml")

# Snakemake merges --configfile into `configfile:`, so the example is loaded only where the user
# has named no data at all.
if not workflow.overwrite_configfiles and not {"genotypes", "simulate"} & set(config):
    if not isinstance(config.get("phenotypes"), dict) or "file" not in config["phenotypes"]:
        LOCAL = Path("config", "config.yaml")

        configfile: LOCAL if LOCAL.exists() else HERE.parents[1] / LOCAL


try:
    config = complete(config, SCHEMA, ", ".join(map(str, workflow.configfiles)) or "config")
except InputError as error:
    print(f"{FAILURE}{error}", file=sys.stderr)
    sys.exit(1)

OUT = Path(config["outdir"])
WORK = OUT / "work"
LOGS = OUT / "logs"
WARNINGS = WORK / "warnings"
CODE = plan.source_hash()
SIZE = plan.input_size(config)
SHARDS = {name: plan.shards(config, name, SIZE) for name in plan.SHARDED}
GENOTYPES = [path for source in config["genotypes"] for path in genotype_files(source)]
SEX_CODES = bool(config["qc"]["plink_sex_codes"])


wildcard_constraints:
    shard=r"\d+",
    kernel=r"[^/]+",
    owner=r"[a-z_]+",


def without(section, *keys):
    """A config section less the keys that a rule does not use, so that they do not rerun it."""
    return {key: value for key, value in section.items() if key not in keys}


def named_files(*prefixes):
    """The input files under the config keys that start with any of these."""
    return [path for key, path in input_files(config, SCHEMA) if key.startswith(prefixes)]


def figures(analysis, *names):
    return [OUT / analysis / f"{name}.{kind}" for name in names for kind in ("png", "pdf")]


def shards_of(rule, analysis):
    return expand(rule.output.shard, shard=range(SHARDS[analysis]))


def kernel_names():
    """Percent-encoded, since a chromosome or a file may be called anything."""
    names = plan.fixed_kernels(config["kernel"])
    if names is None:
        folder = Path(checkpoints.plan_heritability.get().output.plan)
        names = yaml.safe_load((folder / "meta.json").read_text())["kernels"]
    return [quote(name, safe="") for name in names]


def prepared_kernels(wildcards):
    return expand(rules.preprocess.output.prepared, kernel=kernel_names())


def background_settings(analysis):
    return plan.background_kernel(config, config[analysis]["background"])


def selection_settings(wildcards):
    kernel = {key: config["kernel"][key] for key in ("maf", "exclude_chromosomes")}
    return {
        "analysis": wildcards.owner,
        "phenotypes": config[wildcards.owner]["phenotypes"],
        "kernel": kernel | {"weights": None},
        "sex_codes": SEX_CODES,
        "seed": config["seed"],
    }


def selection_shards(analysis):
    return min(SHARDS[analysis], len(config[analysis]["phenotypes"]) or SIZE.phenotypes)


def background_files(analysis):
    """The selection's shards, or a kernel's parts and then its decompositions."""
    kind, owner = config[analysis]["background"], plan.background_owner(config, analysis)
    if kind == "none":
        return []
    if kind == "select":
        shards = range(selection_shards(owner))
        return expand(rules.select_background.output.shard, owner=owner, shard=shards)
    if owner == "heritability":
        return [rules.kernel.output.kernel, *prepared_kernels(None)]
    names = plan.fixed_kernels(background_settings(analysis))
    if names is None:
        listed = checkpoints.plan_background.get(owner=owner).output.names
        names = Path(listed).read_text().splitlines()
    kernels = [quote(name, safe="") for name in names]
    return expand(rules.background_kernel.output.kernel, owner=owner) + expand(
        rules.background_preprocess.output.prepared, owner=owner, kernel=kernels
    )


def all_warnings(wildcards):
    paths = [rules.qc.output.warnings, rules.phenotypes.output.warnings]
    if "heritability" in config["analyses"]:
        paths += [rules.kernel.output.warnings, rules.plan_heritability.output.warnings]
        paths += expand(rules.preprocess.output.warnings, kernel=kernel_names())
    if {"sets", "lmm_sets"} & set(config["analyses"]):
        paths += [rules.index_sets.output.warnings]
    if "lmm_sets" in config["analyses"]:
        paths += [rules.fit_null.output.warnings]
    return paths + [WARNINGS / f"{analysis}.txt" for analysis in config["analyses"]]


def say_goodbye():
    """Warnings would otherwise scroll past, or stay on a cluster's nodes."""
    if (OUT / "warnings.txt").exists():
        for line in (OUT / "warnings.txt").read_text(encoding="utf-8").splitlines():
            print(f"rlskat: warning: {line}", file=sys.stderr)
        print(f"rlskat: done. Open {OUT / 'report.html'}", file=sys.stderr)


def say_what_failed():
    for line in failures(LOGS, STARTED):
        print(f"\n{line}", file=sys.stderr)


FIGURES = {
    "heritability": figures("heritability", "qq", "histograms", "spectrum", "h2", "h2_vs_p")
    + figures("heritability", "manhattan") * bool(config["phenotypes"]["positions"]),
    "lmm_sets": figures("lmm_sets", "qq", "null_fit", "manhattan"),
    "scan": figures("scan", "qq", "manhattan"),
    "multilocus": figures("multilocus", "manhattan", "qq"),
    "multilocus_study": figures("multilocus_study", "power", "mse", "false_positives"),
    "sets": figures("sets", "qq", "histograms", "manhattan"),
}
