import sys
import time
from pathlib import Path
from urllib.parse import quote, unquote

import yaml

from rlskat import plan, staleness
from rlskat.config import DEFAULT_FILE, complete, input_files, load_schema, merged, read_config
from rlskat.errors import InputError
from rlskat.io.paths import genotype_files, needs_conversion
from rlskat.resources import needs
from rlskat.stages.job import FAILURE, failures

STARTED = time.time() - 1
SCHEMA = load_schema(workflow.source_path("../schemas/config.schema.yaml"))


def stop(error):
    print(f"{FAILURE}{error}", file=sys.stderr)
    sys.exit(1)


def settle(given):
    """The whole config. The default file is read only where the user has named no data at all,
    since merging would carry the example's settings into their run."""
    files = list(workflow.overwrite_configfiles)
    for path in files:
        read_config(path)  # for what Snakemake's reader lets pass, such as a key given twice
    phenotypes = given.get("phenotypes")
    named = {"genotypes", "simulate"} & set(given) or (
        isinstance(phenotypes, dict) and "file" in phenotypes
    )
    if not files and not named:
        files = [DEFAULT_FILE if DEFAULT_FILE.exists() else plan.workflow_root() / DEFAULT_FILE]
        given = merged(read_config(files[0]), given)
    return complete(given, SCHEMA, ", ".join(map(str, files)) or "config")


try:
    config = settle(config)
except InputError as error:
    stop(error)

OUT = Path(config["outdir"])
WORK = OUT / "work"
LOGS = OUT / "logs"
BENCHMARKS = OUT / "benchmarks"
WARNINGS = WORK / "warnings"
ANALYSES = config["analyses"]
SIZE = plan.input_size(config)
SHARDS = {name: plan.shards(config, name, SIZE) for name in plan.SHARDED}
SEX_CODES = bool(config["qc"]["plink_sex_codes"])
# What the reader opens: PLINK files where they are, and the stores that other formats become.
SOURCES = [
    str(WORK / "genotypes" / str(j)) if needs_conversion(source) else source
    for j, source in enumerate(config["genotypes"])
]
GENOTYPES = [
    path
    for source, opened in zip(config["genotypes"], SOURCES)
    for path in (genotype_files(source) if source == opened else [opened])
]
FIGURE_NAMES = {
    "heritability": ["qq", "histograms", "spectrum", "h2", "h2_vs_p"]
    + ["manhattan"] * bool(config["phenotypes"]["positions"]),
    "calibration": ["qq"],
    "power": ["power"],
    "sets": ["qq", "histograms", "manhattan"],
    "lmm_sets": ["qq", "null_fit", "manhattan"],
    "scan": ["qq", "manhattan"],
    "multilocus": ["manhattan", "qq"],
    "multilocus_study": ["power", "mse", "false_positives"],
}


wildcard_constraints:
    shard=r"\d+",
    source=r"\d+",
    kernel=r"[^/]+",
    owner=r"[a-z_]+",


code = staleness.code_hash


def threads_of(script):
    return needs(script, config, SIZE).threads


def trivial(script):
    return needs(script, config, SIZE).trivial


def memory_of(script):
    """The input's size is only estimated, so each retry gets twice as much."""
    return lambda wildcards, attempt: needs(script, config, SIZE).mem_mb * 2 ** (attempt - 1)


def runtime_of(script):
    return lambda wildcards, attempt: needs(script, config, SIZE).minutes * 3 ** (attempt - 1)


def without(section, *keys):
    """A config section less the keys that a rule does not use, so that they do not rerun it."""
    return {key: value for key, value in section.items() if key not in keys}


def only(section, *keys):
    return {key: section[key] for key in keys}


def named_files(*prefixes):
    """The input files under the config keys that start with any of these."""
    paths = (path for key, path in input_files(config, SCHEMA) if key.startswith(prefixes))
    return list(dict.fromkeys(paths))


def stamps(*prefixes):
    """As a parameter, this reruns a rule when one of those files changes, whatever its date."""
    made = OUT / "simulated" if config["simulate"] is not None else None
    return staleness.stamps(path for path in named_files(*prefixes) if Path(path).parent != made)


def figure_files(analysis, kinds=("png", "pdf")):
    return [OUT / analysis / f"{name}.{kind}" for name in FIGURE_NAMES[analysis] for kind in kinds]


def captioned(path):
    """Marked for `snakemake --report`."""
    analysis, labels = path.parent.name, {"figure": path.stem}
    return report(path, f"../report/{analysis}_{path.stem}.rst", category=analysis, labels=labels)


def figures(analysis):
    return figure_files(analysis, ["pdf"]) + list(map(captioned, figure_files(analysis, ["png"])))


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


def kernel_settings(section):
    return without(section, "normalize", "write_grm", "jobs")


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


def background_plan(analysis):
    """For aggregation to ask for by name. Snakemake does not look for changed settings in a job
    that waits for a checkpoint, and does not run a checkpoint that only such jobs ask for."""
    needed = config[analysis]["background"] == "genome"
    return expand(rules.plan_background.output.names, owner=[analysis] * needed)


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
    paths = [rules.list_phenotyped.output.warnings, rules.qc.output.warnings]
    if set(ANALYSES) - {"calibration", "power", "multilocus_study"}:
        paths += [rules.phenotypes.output.warnings]
    if set(ANALYSES) & set(plan.ON_THE_KERNEL):
        needed = kernel_names()[: None if "heritability" in ANALYSES else 1]
        paths += [
            rules.kernel.output.warnings,
            *expand(rules.preprocess.output.warnings, kernel=needed),
        ]
    if "heritability" in ANALYSES:
        paths += [rules.plan_heritability.output.warnings]
    if {"sets", "lmm_sets"} & set(ANALYSES):
        paths += [rules.index_sets.output.warnings]
    if "lmm_sets" in ANALYSES:
        paths += [rules.fit_null.output.warnings]
    return paths + [WARNINGS / f"{name}.txt" for name in ANALYSES if name in plan.SHARDED]


def get_ready():
    """Take the lock, and set aside the results that this run's changes have made wrong."""
    try:
        workflow.rlskat_lock = staleness.lock(OUT)
    except InputError as error:
        stop(error)
    outputs = [Path(path) for job in workflow.dag.needrun_jobs() for path in job.output]
    stale = [
        path for path in outputs if path.parent.name in FIGURE_NAMES and path.parents[1] == OUT
    ]
    if {WORK / "cohort", WORK / "phenotypes"} & set(outputs):
        dropped = (
            path for name in FIGURE_NAMES if name not in ANALYSES for path in OUT.glob(f"{name}/*")
        )
        stale += [path for path in dropped if path.name != "sets.tsv" or "lmm_sets" not in ANALYSES]
    if stale or OUT / "report.html" in outputs:
        staleness.set_aside(OUT, [*stale, OUT / "report.html", OUT / "warnings.txt"])
    if WORK / "phenotyped.json" in outputs:
        # Snakemake judges every later job again after that checkpoint, before any has started,
        # but would hold on to its first guess that their inputs are going to change.
        for job in workflow.dag.needrun_jobs():
            if WORK / "phenotyped.json" not in map(Path, job.output):
                workflow.dag.reason(job).updated_input_run.clear()


def say_goodbye():
    """Warnings would otherwise scroll past, or stay on a cluster's nodes."""
    if (OUT / "warnings.txt").exists():
        for line in (OUT / "warnings.txt").read_text(encoding="utf-8").splitlines():
            print(f"rlskat: warning: {line}", file=sys.stderr)
        print(f"rlskat: done. Open {OUT / 'report.html'}", file=sys.stderr)


def say_what_failed():
    for line in failures(LOGS, STARTED):
        print(f"\n{line}", file=sys.stderr)
