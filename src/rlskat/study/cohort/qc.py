"""Decide the analysis samples and SNPs, and record why each of the others was dropped."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.data.chromosomes import NOT_AUTOSOMES
from rlskat.core.data.covariates import covariate_basis
from rlskat.core.frames import TEXT
from rlskat.errors import InputError, concerning, some
from rlskat.io.genotypes.reader import open_panel
from rlskat.io.paths import listed
from rlskat.io.samples.covariates import CovariateSettings, read_covariates
from rlskat.io.samples.ids import Samples
from rlskat.io.samples.table import SampleTable
from rlskat.messages import log
from rlskat.qc import samples as sample_qc
from rlskat.qc.duplicates import genotype_pairs, warn_of_duplicates
from rlskat.qc.ledger import Ledger
from rlskat.qc.settings import QcSettings
from rlskat.study.cohort.genotypes import filter_genotypes
from rlskat.study.cohort.records import analysed_records, complete_records
from rlskat.study.cohort.sources import Sources
from rlskat.study.cohort.stored import SNP_LABELS, Cohort, RecordRows

_FEWEST_SAMPLES = 3
#: A filter that drops this share of the samples, or of the SNPs, gets a warning.
_NOTABLE_SAMPLES, _NOTABLE_SNPS = 0.05, 0.2


class Settings(NamedTuple):
    sources: Sources
    covariates: CovariateSettings
    qc: QcSettings


def run_qc(
    phenotyped: Samples | None, settings: Settings, threads: int, cohort: str, calls: float = np.inf
) -> dict[str, pd.DataFrame]:
    """Run sample and SNP QC, and write the resulting cohort to the path ``cohort``.

    Returns the tables of dropped samples, dropped SNPs and counts per step. With more than
    ``calls`` genotype calls, only a subset of the SNPs is examined and the rest are taken to pass.
    """
    sources = settings.sources
    panel = open_panel(sources.genotypes, threads) if sources.genotypes else None
    matrices = sources.matrices()
    everyone = matrices[0].samples if panel is None else panel.samples
    phenotyped = everyone if phenotyped is None else phenotyped
    for matrix in matrices:
        matrix.require_ids(phenotyped if matrix.samples is everyone else everyone)
    ledger = _listed_samples(everyone, [m.samples for m in matrices], phenotyped, settings.qc)
    if repeated := sources.table.repeated and phenotyped is not everyone:
        records = SampleTable(sources.phenotypes, everyone, "phenotypes", sources.table)
        owners, table = complete_records(records, everyone, settings.covariates, ledger)
    else:
        table = _covariates(everyone, settings, ledger)
    barred = ("not_in_keep_samples", "in_exclude_samples", "not_in_kernel")
    panels, related = [panel] if panel else [], ~np.isin(ledger.reason, barred)
    if panel and sources.kernel_genotypes:
        other = open_panel(sources.kernel_genotypes, threads)
        (places,) = sample_qc.require_listed(ledger, everyone, [other.samples], "kernel_genotypes")
        other, related = other.among(panel, places), related & (places >= 0)
        panels = [replace(panel, pedigree=other.pedigree), other]
    filtered = filter_genotypes(panels, ledger, settings.qc, calls) if panels else []
    ledger.warn_of_losses(_NOTABLE_SAMPLES, "qc/samples.tsv")
    for snps_left, _ in filtered:
        snps_left.warn_of_losses(_NOTABLE_SNPS, "qc/snps.tsv")
    counts = [ledger.counts, *(snps.counts for snps, _ in filtered)]
    dropped_snps = pd.DataFrame(columns=[*SNP_LABELS, "reason", "value"])
    rows = ledger.kept[everyone.take(ledger.kept).order()]
    if filtered:
        tested, *others = (snps.dropped(own.snps[SNP_LABELS]) for snps, own in filtered)
        others = [one.assign(reason="kernel_" + one["reason"]) for one in others if len(one)]
        dropped_snps = pd.concat([tested, *others])
        last, snps, _ = filtered[-1][1]
        common = np.flatnonzero((snps["maf"] >= 0.05) & ~snps["chromosome"].isin(NOT_AUTOSOMES))
        pairs = genotype_pairs(last.genotypes, common, rows)
        warn_of_duplicates(pairs, everyone.iid[rows], last.genotypes.source, "qc.relatedness: 0.7")
    lines, own = rows, None
    if repeated:
        lines, owners = analysed_records(sources.phenotypes, owners, rows)
        own = RecordRows(sources.phenotypes, sources.table, lines, owners)
    with concerning("covariates.file"):
        design = design_matrix(table.iloc[lines], ", ".join(listed(settings.covariates.file)))
    spare = np.setdiff1d(np.flatnonzero(related), rows)
    groups = table.iloc[lines].select_dtypes(exclude="number")
    levels = {name: list(pd.Categorical(groups[name]).categories) for name in groups}
    Cohort.write(cohort, everyone, rows, spare, design, [one for _, one in filtered], own, levels)
    labels = pd.DataFrame({"FID": everyone.fid, "IID": everyone.iid}, dtype=TEXT)
    steps = pd.concat([count() for count in counts])
    return {"samples": ledger.dropped(labels), "snps": dropped_snps, "counts": steps}


def _listed_samples(
    everyone: Samples, kernels: list[Samples], phenotyped: Samples, qc: QcSettings
) -> Ledger:
    """The record of the samples that the lists and the files leave."""
    ledger = Ledger("samples", everyone.source, len(everyone), _FEWEST_SAMPLES)
    sample_qc.filter_by_lists(ledger, everyone, qc)
    for others in kernels:
        if others is not everyone:
            sample_qc.require_listed(ledger, everyone, [others], "kernel")
    if phenotyped is not everyone:  # `rlskat check` goes on without phenotypes that it cannot read
        sample_qc.require_listed(ledger, everyone, [phenotyped], "phenotypes")
    return ledger


def _covariates(everyone: Samples, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """The covariates of all samples. Those that lack one are dropped."""
    if not settings.covariates.file:
        return pd.DataFrame(index=range(len(everyone)))
    with concerning("covariates.file"):
        lists, frames = zip(*read_covariates(settings.covariates, everyone), strict=True)
        places = sample_qc.require_listed(ledger, everyone, lists, "covariates")
    aligned = (f.iloc[rows].reset_index(drop=True) for f, rows in zip(frames, places, strict=True))
    table = pd.concat(aligned, axis=1)
    gaps = table.isna().to_numpy()[ledger.kept]
    if gaps.any():
        worst = table.columns[gaps.sum(axis=0).argmax()]
        source = next(
            one.source for one, frame in zip(lists, frames, strict=True) if worst in frame
        )
        message = (
            f"{source}: {gaps.any(axis=1).sum():,} of {len(gaps):,} samples lack a "
            f"covariate, most often '{worst}', and are left out. Choose with covariates.columns."
        )
        if np.sum(~gaps.any(axis=1)) < _FEWEST_SAMPLES:
            with concerning("covariates.file"):
                raise InputError(message)
        log.warning(message)
    ledger.drop(
        "missing_covariate", gaps.any(axis=1), table.columns.to_numpy()[gaps.argmax(axis=1)]
    )
    return table


def design_matrix(table: pd.DataFrame, source: str | None) -> pd.DataFrame:
    """Numeric covariates and indicators for the analysis samples, without the intercept."""
    if table.columns.empty:
        return table
    design = pd.get_dummies(table, prefix_sep="=", drop_first=True, dtype=float)
    basis, kept = covariate_basis(design.to_numpy(dtype=float))
    idle = dict.fromkeys([*table.columns[table.nunique() < 2], *design.columns[~kept]])
    if idle:
        log.warning(
            f"{source}: {some(idle, 12)} left out, as constant or a combination of the other "
            "covariates on the analysis samples. This changes no result."
        )
    if basis.shape[1] > len(design) - 2:
        raise InputError(
            f"{source}: {basis.shape[1]} covariates leave nothing to test on {len(design)} "
            "samples. Choose fewer with covariates.columns."
        )
    return design
