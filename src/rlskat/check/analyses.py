"""Checking what the analyses read beyond the cohort: phenotypes, kernels, sets, their own files."""

import importlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from rlskat.check.attempts import Attempts
from rlskat.errors import InputError
from rlskat.io.paths import listed
from rlskat.io.stores.results import read_table
from rlskat.memory import require_decomposition
from rlskat.messages import log
from rlskat.run.analysis import Analysis
from rlskat.run.job import typed
from rlskat.run.kernels import JOINT, background_kernel, factor_kernel
from rlskat.run.plan import Plan
from rlskat.run.settings import kernel_names, own_kernels, value_columns
from rlskat.study.cohort.factors import require_enough
from rlskat.study.cohort.stored import Cohort
from rlskat.study.kernels.background_choice import require_chromosomes
from rlskat.study.kernels.build import own_blocks, own_matrix
from rlskat.study.kernels.snps import KernelSettings, kernel_snps
from rlskat.study.phenotypes.conversion import (
    PhenotypeSettings,
    convert_phenotypes,
    open_phenotypes,
)
from rlskat.study.phenotypes.places import PlaceSettings, locate
from rlskat.study.phenotypes.stored import Phenotypes, choose
from rlskat.study.preflight import PreflightState
from rlskat.study.sets.index import index_sets
from rlskat.study.sets.members import SetSettings

#: More chromosomes than nearly any species has, which suggests a draft assembly's scaffolds.
_MANY_CHROMOSOMES = 100


def check_analyses(trial: Attempts, plan: Plan, cohort: Cohort, phenotyped: bool) -> Iterator[str]:
    """Check the phenotypes, kernels, sets and each analysis' own inputs, yielding summary lines.

    Problems are added to ``trial``. ``phenotyped`` says whether the phenotype file's samples were
    read.
    """
    config = trial.config
    found = PreflightState(config, trial.scratch, cohort, trial.reset, plan.matrix_free)
    if phenotyped:
        trial.run(partial(_phenotypes, trial, found))
    if found.names is not None:
        for one in plan.analyses:
            trial.run(partial(choose, found.names, one.settings.get("phenotypes", []), one.name))
        if config["phenotypes"]["positions"] and plan.uses("phenotypes"):
            settings = found.settings(PlaceSettings, config["phenotypes"])
            found.places = trial.run(partial(locate, found.names, cohort, settings))
    trial.run(partial(_factors, found, plan.iterated_pcs), of_snps=True)
    _kernels(trial, plan, found)
    if plan.uses("set_index") and (line := trial.run(partial(_sets, trial, found), True)):
        yield line
    for step in (step for one in plan.needed for step in _steps(one)):
        if line := trial.run(partial(step, found), of_snps=True):
            yield line


def check_own_inputs(trial: Attempts, plan: Plan) -> Iterator[str]:
    """Check the inputs that are matched to no sample, yielding summary lines."""
    for one in plan.analyses:
        if not any(key.startswith(f"{one.name}.") for key in trial.absent):
            for step in _steps(one, "STEPS_WITHOUT_SAMPLES"):
                if line := trial.run(partial(step, trial.config, trial.scratch)):
                    yield line


def _phenotypes(trial: Attempts, found: PreflightState) -> None:
    settings = typed(
        PhenotypeSettings, trial.config["phenotypes"] | {"not_ids": value_columns(trial.config)}
    )
    out = trial.scratch / "traits"
    try:
        convert_phenotypes(found.cohort, settings, str(out), values_too=False)
    except InputError as error:
        trial.problems += error.args
        found.names = np.array(open_phenotypes(found.cohort, settings).names, dtype=object)
    else:
        described = Phenotypes(out)
        found.names, found.binary = described.names, described.store.array("binary")
        found.patterns, found.missing = map(described.records.store.array, ("pattern", "missing"))
        found.tested = int(np.sum(described.store.array("withheld") == ""))


def _kernels(trial: Attempts, plan: Plan, found: PreflightState) -> None:
    config = trial.config
    kinds = {one.name: one.background for one in plan.analyses if one.background}
    sparse = [one.name for one in plan.analyses if one.matrix_free]
    if own_kernels(plan.config):
        if any(kinds[name] == "kernel" for name in sparse):
            trial.run(
                partial(
                    own_blocks, found.cohort, config["kernel"]["file"][0], config["kernel"]["ids"]
                )
            )
        if plan.uses("kernel") or any(kinds[name] == "kernel" for name in kinds.keys() - sparse):
            read = [
                trial.run(partial(_own, found, path, key))
                for key in ("file", "distances", "pedigree")
                for path in listed(config["kernel"][key])
            ]
            found.parts = kernel_names(config["kernel"]) if all(read) else None
    elif plan.uses("kernel"):
        found.parts = trial.run(
            partial(found.split_kernel, config["kernel"], plan.matrix_free), True
        )
        for key in ("by_chromosome", "leave_out_cis"):
            if found.parts and config["kernel"][key] and not plan.matrix_free:
                _warn_of_scaffolds(f"kernel.{key}", len(found.parts), found, "Do without it")
    for name, kind in kinds.items():
        if kind not in ("none", "kernel", JOINT):
            trial.run(partial(_background, found, name, kind, name in sparse), True)


def _sets(trial: Attempts, found: PreflightState) -> str:
    settings = found.settings(SetSettings, trial.config["sets"])
    index_sets(found.cohort, settings, str(trial.scratch / "sets"), found.tables("table"))
    table = read_table(trial.scratch / "table.tsv")
    listed, matched = (table.groupby("set")[name].max().sum() for name in ("listed", "found"))
    part = " in the SNPs that were read" if trial.unread else ""
    return f"Sets: {table['set'].nunique():,}, listing {listed:,} SNPs, {matched:,} found{part}"


def _own(found: PreflightState, path: str, key: str) -> bool:
    require_decomposition(len(found.cohort.rows), this_job=False)
    own_matrix(found.cohort, path, found.config["kernel"]["ids"], key)
    return True


def _factors(found: PreflightState, matrix_free: bool) -> None:
    wanted, cohort = found.config["covariates"], found.cohort.for_kernels
    if count := wanted["genotype_pcs"]:
        settings = found.settings(KernelSettings, factor_kernel(found.config))
        snps = kernel_snps(cohort.snps(), settings, cohort.genotypes.source)[1]
        require_enough("genotype", count, len(snps), cohort, dense=not matrix_free)
    if wanted["phenotype_pcs"] and found.tested is not None:
        require_enough("phenotype", wanted["phenotype_pcs"], found.tested, cohort, count)


def _background(found: PreflightState, name: str, kind: str, matrix_free: bool) -> None:
    parts = found.split_kernel(background_kernel(found.config, kind), matrix_free)
    if kind == "genome":
        require_chromosomes(parts, name)
        if not matrix_free:
            _warn_of_scaffolds(f"{name}.background: genome", len(parts), found, "Prefer 'all'")


def _warn_of_scaffolds(setting: str, count: int, found: PreflightState, way_out: str) -> None:
    if count > _MANY_CHROMOSOMES:
        size = max(8e-9 * count * len(found.cohort.rows) ** 2, 0.1)
        log.warning(
            f"{setting} costs a job and a decomposition for each chromosome or scaffold that is "
            f"tested. There are {count:,}, which take up to {size:,.1f} GB of disk. "
            f"{way_out}, or keep to the large scaffolds with qc.keep_snps."
        )


def _steps(analysis: Analysis, name: str = "STEPS") -> Iterable[Callable[..., str | None]]:
    if not (analysis.source / "preflight.py").exists():
        return ()
    module = importlib.import_module(f"rlskat.analyses.{analysis.source.name}.preflight")
    return getattr(module, name, ())
