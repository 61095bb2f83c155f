from pathlib import Path

import yaml

from rlskat.analyses.catalogue import ANALYSES
from rlskat.errors import InputError
from rlskat.io.file_names import file_stem
from rlskat.io.paths import genotype_files, needs_conversion
from rlskat.run import kernels, size
from rlskat.run.code import code_hash, templates_hash
from rlskat.run.config import complete, input_files, load_schema, users_files
from rlskat.run.config_file import chosen_config
from rlskat.run.settings import all_genotypes, genome_settings, genotype_settings
from rlskat.run.settings import own_kernels, qc_settings, sources
from rlskat.run.handlers import Handlers
from rlskat.run.job import UPGRADE_NOTICE, typed
from rlskat.run.outdir.hooks import hooks_of, stop
from rlskat.run.outdir.staleness import Tolerance
from rlskat.run.plan import Pages, Plan
from rlskat.run.startup import after_imports, before_imports, workflow_root

SCHEMA = load_schema(workflow.source_path("../schemas/config.schema.yaml"))


def settle(given):
    """The run's plan, and the hooks that guard its files."""
    given, files = chosen_config(given, getattr(workflow, "overwrite_configfiles", []))
    source = ", ".join(map(str, files)) or "config"
    plan = Plan(complete(given, SCHEMA, source), ANALYSES).checked(source)
    inputs = users_files(plan.config, SCHEMA)
    configs = dict.fromkeys(map(str, files), "the config")
    hooks = hooks_of(workflow, plan.config["outdir"], inputs | configs)
    hooks.notice = UPGRADE_NOTICE if plan.config["robust"] == "ranks" else None

    def survey():
        before_imports()
        try:
            from rlskat.study.survey import survey
        finally:
            after_imports()

        return survey(plan.config, plan.uses("set_index"))

    if not plan.has_samples:
        return plan, hooks
    return plan.sized(size.remembered(plan.config, inputs, survey)), hooks


try:
    PLAN, HOOKS = settle(config)
except InputError as error:
    stop(error)

config, HANDLERS = PLAN.config, Handlers(PLAN)
OUT = Path(config["outdir"])
WORK, LOGS, BENCHMARKS = OUT / "work", OUT / "logs", OUT / "benchmarks"
WARNINGS = WORK / "warnings"
SEED, ROBUST = {"seed": config["seed"]}, {"robust": config["robust"]}
NOT_IDS = list(PLAN.size.not_ids)
GENOME = genome_settings(config)
SEX_CODES = {"sex_codes": GENOME["sex_codes"]}
# What the reader opens: PLINK files where they are, and the stores that other formats become.
OPENED = [
    str(WORK / "genotypes" / str(j)) if needs_conversion(source) else source
    for j, source in enumerate(all_genotypes(config))
]
GENOTYPES = [
    path
    for source, opened in zip(all_genotypes(config), OPENED)
    for path in (genotype_files(source) if source == opened else [opened])
]
# The cohort as QC leaves it, and then with each kind of hidden factor among its covariates.
COHORTS = [WORK / "cohort", *(WORK / f"with_{kind}_pcs" for kind in PLAN.factors)]
BEFORE_PHENOTYPES = COHORTS["genotype" in PLAN.factors]
# The inputs of a step that reads genotypes; also covariates; and also phenotypes.
UNADJUSTED = {"cohort": COHORTS[0], "genotypes": GENOTYPES}
COHORT = {"cohort": COHORTS[-1], "genotypes": GENOTYPES}
STUDY = COHORT | {"phenotypes": WORK / "phenotypes"}
# With this input, a step's tables get the phenotypes' labels.
PLACES = {"places": [WORK / "places"] if config["phenotypes"]["positions"] else []}
# By analysis: further warnings, whose files depend on the data.
MORE_WARNINGS = {}


wildcard_constraints:
    shard=r"\d+",
    source=r"\d+",
    kernel=r"[^/]+",
    owner=r"[a-z_]+",


def runs(script):
    """The parameters that name a rule's script, hash the code behind it, and guard its outputs."""
    return {"script": script, "code": lambda wildcards: code_hash(script), "outdir": HOOKS.outdir}


def needs(name):
    """These are estimates, so each retry gets more."""
    asked = PLAN.needs(name)
    return {
        "mem_mb": lambda wildcards, attempt: asked.mem_mb * 2 ** (attempt - 1),
        "runtime": lambda wildcards, attempt: asked.minutes * 3 ** (attempt - 1),
    }


def threads_of(name):
    return PLAN.needs(name).threads


def trivial(name):
    return PLAN.needs(name).trivial


def without(section, *keys):
    """A config section less the keys that a rule does not use, so that they do not rerun it."""
    return {key: value for key, value in section.items() if key not in keys}


def only(section, *keys):
    return {key: section[key] for key in keys}


def named_files(*prefixes, but=()):
    """The input files under the config keys that start with any of these."""
    named = input_files(config, SCHEMA)
    paths = (path for key, path in named if key.startswith(prefixes) and key not in but)
    return list(dict.fromkeys(paths))


def tables(analysis, *names):
    return {name: analysis.folder / f"{name}.tsv" for name in names}


def view_of(analysis):
    return {"view": WORK / analysis.name / "view"}


def streamed(analysis, *names):
    """The outputs of a step that writes a table of tests, and these other tables."""
    more = {"results_copy": analysis.folder / "results.parquet"}
    return (
        tables(analysis, "results", *names) | more | {"view": directory(view_of(analysis)["view"])}
    )


def interaction_shards(analysis):
    return numbered(f"{analysis.name}/interaction/shards", analysis.shards)


def interaction_outputs(analysis):
    return {
        "results": analysis.folder / "interaction.tsv",
        "results_copy": analysis.folder / "interaction.parquet",
        "summary": analysis.shown()["interaction_summary"],
        "view": directory(analysis.views()["interaction"]),
        "warnings": WARNINGS / f"{analysis.name}_interaction.txt",
    }


def interaction_inputs(analysis, *names):
    """What the figures of an interaction are drawn from, if there is one."""
    paths = analysis.shown() | analysis.views()
    return {name: paths[name] for name in ("interaction", *names) if analysis.interaction}


def figure_files(analysis, kinds=("png", "pdf")):
    return [analysis.folder / f"{name}.{kind}" for name in analysis.figures for kind in kinds]


def figures(analysis):
    """With the PNGs marked for `snakemake --report`."""

    def captioned(path):
        caption = str(analysis.source / f"{path.stem}.rst")
        return report(path, caption, category=analysis.name, labels={"figure": path.stem})

    return figure_files(analysis, ["pdf"]) + list(map(captioned, figure_files(analysis, ["png"])))


def numbered(folder, count):
    return [WORK / folder / str(shard) for shard in range(count)]


def shards_of(analysis):
    return numbered(f"{analysis.name}/shards", analysis.shards)


def factor_outputs(kind):
    return {
        "cohort": directory(WORK / f"with_{kind}_pcs"),
        "scores": OUT / f"covariates/{kind}_pcs.tsv",
        "variance": OUT / f"covariates/{kind}_variance.tsv",
        "warnings": WARNINGS / f"{kind}_pcs.txt",
    }


def factor_results(kind):
    names = "pcs.tsv", "variance.tsv", "scree.png", "scree.pdf"
    return [OUT / f"covariates/{kind}_{name}" for name in names]


def kernel_settings(section):
    return without(section, "normalize", "write_grm", "jobs", "method", "genotypes") | SEX_CODES


def sparse_kernel(analysis):
    home = WORK / "background" / PLAN.background_owner(analysis).name
    return [home / "kernel", home / "relatives"]


def exact_shards(analysis):
    return numbered(f"{analysis.name}/exact", analysis.fit_shards * analysis.matrix_free)


def background_files(analysis):
    """The selection's shards, or a kernel's parts and then its decompositions or its null fits."""
    if analysis.matrix_free:
        fitted = PLAN.sharing_fits(analysis)[0]
        return sparse_kernel(analysis) + numbered(
            f"background/{fitted.name}/fits", fitted.fit_shards
        )
    kind, owner = analysis.background, PLAN.background_owner(analysis)
    if kind == "none":
        return []
    if kind == kernels.JOINT:
        return [WORK / kind / "background"]
    home = WORK / "background" / owner.name if owner else WORK
    if kind == "select":
        return numbered(f"background/{owner.name}/selected", min(owner.shards, owner.traits))
    names = kernels.fixed_kernels(kernels.background_kernel(config, kind))
    if names is None:
        listed = checkpoints.plan_background.get(owner=owner.name).output.names
        names = Path(listed).read_text().splitlines()
    return [home / "kernel", *(home / "prepared" / file_stem(name) for name in names)]


def background_warnings(analysis):
    if analysis.background == kernels.JOINT:
        return [name for name in PLAN.known[kernels.JOINT].warnings if name != kernels.JOINT]
    builds = analysis.background not in (None, "none", "select")
    owner = builds and PLAN.background_owner(analysis)
    return [f"background/{owner.name}" if owner else "kernel"] if builds else []


def background_plan(analysis):
    """For aggregation to ask for by name: Snakemake does not run a checkpoint that only jobs with
    their outputs in place wait for."""
    return (
        [WORK / "background" / analysis.name / "kernels.txt"]
        if analysis.background == "genome" and not analysis.matrix_free
        else []
    )


def ancient_unless_made(path):
    """Snakemake would not follow an `ancient` input that an importing workflow makes again."""
    return path if any(rule.is_producer(path) for rule in workflow.rules) else ancient(path)


def ids_for(settings):
    """The files whose sample IDs the conversion of genotypes with these settings may read."""
    paths = [settings["phenotypes"]] if settings["phenotypes"] else []
    return [*map(ancient_unless_made, paths), *filter(None, [settings["table"]["id_map"]])]


def same_samples():
    """Whether the phenotype file still has just the samples that were listed."""
    from rlskat.study.cohort.sources import Sources, same_phenotyped

    try:
        return same_phenotyped(
            typed(Sources, sources(config, OPENED[:1], NOT_IDS)), WORK / "phenotyped.json"
        )
    except InputError:
        # Where a later job reads the file and will say so, a typing error costs no kernel.
        return None if PLAN.uses("phenotypes") else False
