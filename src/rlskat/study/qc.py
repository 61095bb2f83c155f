"""Decide the analysis samples and SNPs, and record why each of the others was dropped."""

import json
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.chromosomes import from_plink_codes
from rlskat.core.covariates import covariate_basis
from rlskat.errors import InputError, some
from rlskat.io.covariates import CovariateSettings, read_covariates
from rlskat.io.formats.converted import write_converted
from rlskat.io.genotypes import Panel, open_panel, open_stream, read_samples
from rlskat.io.kernels import MatrixFile
from rlskat.io.results import Tables
from rlskat.io.sample_table import SampleTable, renamed
from rlskat.io.samples import Samples
from rlskat.io.store import whole
from rlskat.messages import collecting, log
from rlskat.qc import samples as sample_qc
from rlskat.qc import snps as snp_qc
from rlskat.qc.groups import Groups
from rlskat.qc.ledger import Ledger
from rlskat.qc.settings import QcSettings
from rlskat.study.cohort import Cohort

_FEWEST_SAMPLES = 3
_SNP_LABELS = ["snp", "chromosome", "position"]


class Sources(NamedTuple):
    """The files that list the samples. ``genotypes`` are PLINK's, or converted stores."""

    genotypes: list[str]
    kernels: list[str]
    kernel_ids: str | None
    phenotypes: str
    id_map: str | None

    def kernel_samples(self) -> list[Samples]:
        return [MatrixFile(path, self.kernel_ids).samples for path in self.kernels]


class Settings(NamedTuple):
    sources: Sources
    covariates: CovariateSettings
    qc: QcSettings


def convert_genotypes(source: str, out: str) -> None:
    write_converted(open_stream(source), out)


def _listing(sources: Sources) -> dict[str, Any]:
    first = sources.genotypes[:1]
    everyone = read_samples(first[0])[0] if first else sources.kernel_samples()[0]
    with collecting() as warnings:
        table = SampleTable(sources.phenotypes, renamed(everyone, sources.id_map), "phenotypes")
    listed = table.samples.take(table.samples.order())
    ids = {"fid": None if listed.fid is None else list(listed.fid), "iid": list(listed.iid)}
    return {"source": sources.phenotypes, "warnings": warnings, **ids}


def list_phenotyped(sources: Sources, stamp: list[str], out: str) -> None:
    """Write down just the samples of the phenotype file.

    QC depends on this list and not on the file, so new values or columns keep the kernel.
    """
    with whole(out) as partial:
        partial.write_text(json.dumps(_listing(sources) | {"stamp": stamp}))


def same_phenotyped(sources: Sources, path: Path) -> bool:
    """Whether `list_phenotyped` would write this list again."""
    return _listing(sources).items() <= json.loads(path.read_bytes()).items()


def read_phenotyped(path: str) -> Samples:
    listed = json.loads(Path(path).read_text())
    for warning in listed["warnings"]:
        log.warning(warning)
    fid, iid = (
        None if listed[key] is None else np.array(listed[key], dtype=object)
        for key in ("fid", "iid")
    )
    assert iid is not None
    return Samples(listed["source"], fid, iid)


def run_qc(phenotyped: Samples, settings: Settings, threads: int, cohort: str, out: Tables) -> None:
    sources = settings.sources
    panel = open_panel(sources.genotypes, threads) if sources.genotypes else None
    listed = sources.kernel_samples()
    everyone = listed[0] if panel is None else panel.samples
    ledger, table = select_samples(everyone, listed, phenotyped, settings)
    counts, snps = [ledger.counts], None
    dropped_snps = pd.DataFrame(columns=[*_SNP_LABELS, "reason", "value"])
    if panel is not None:
        snp_ledger, snps = filter_genotypes(panel, ledger, settings.qc)
        counts.append(snp_ledger.counts)
        dropped_snps = snp_ledger.dropped(snps[_SNP_LABELS])

    rows = ledger.kept[everyone.take(ledger.kept).order()]
    design = design_matrix(table.iloc[rows], settings.covariates.file)
    Cohort.write(cohort, everyone, rows, design, panel.genotypes if panel else None, snps)
    labels = pd.DataFrame({"FID": everyone.fid, "IID": everyone.iid}, dtype="str")
    out.write(samples=ledger.dropped(labels), snps=dropped_snps)
    out.write(counts=pd.concat([count() for count in counts]))


def select_samples(
    everyone: Samples, kernels: list[Samples], phenotyped: Samples, settings: Settings
) -> tuple[Ledger, pd.DataFrame]:
    """The filters that need no genotypes. Also returns every sample's covariates."""
    covariates = settings.covariates
    ledger = Ledger("samples", everyone.source, len(everyone), _FEWEST_SAMPLES)
    sample_qc.filter_by_lists(ledger, everyone, settings.qc)
    for listed in kernels:
        if listed is not everyone:
            sample_qc.require_listed(ledger, everyone, listed, "not_in_kernel")
    named = renamed(everyone, settings.sources.id_map)
    sample_qc.require_listed(ledger, named, phenotyped, "not_in_phenotypes")
    if not covariates.file:
        return ledger, pd.DataFrame(index=range(len(everyone)))
    named = renamed(everyone, covariates.id_map)
    listed, table = read_covariates(covariates, named)
    table = table.iloc[sample_qc.require_listed(ledger, named, listed, "not_in_covariates")]
    gaps = table.isna().to_numpy()[ledger.kept]
    if gaps.any():
        worst = table.columns[gaps.sum(axis=0).argmax()]
        message = (
            f"{listed.source}: {gaps.any(axis=1).sum():,} of {len(gaps):,} samples lack a "
            f"covariate, most often '{worst}', and are left out. Choose with covariates.columns."
        )
        if np.sum(~gaps.any(axis=1)) < _FEWEST_SAMPLES:
            raise InputError(message)
        log.warning(message)
    ledger.drop(
        "missing_covariate", gaps.any(axis=1), table.columns.to_numpy()[gaps.argmax(axis=1)]
    )
    return ledger, table


def filter_genotypes(
    panel: Panel, samples: Ledger, settings: QcSettings, stride: int = 1
) -> tuple[Ledger, pd.DataFrame]:
    """Samples first, then SNPs on the samples that are left. Returns all SNPs, with statistics.

    A ``stride`` above 1 looks at only some SNPs, for a quick estimate.
    """
    source = panel.genotypes.paths[0]
    if settings.plink_sex_codes:
        panel.snps["chromosome"] = from_plink_codes(panel.snps["chromosome"].to_numpy())
    snps = Ledger("SNPs", source, len(panel.snps))
    snp_qc.filter_by_lists(snps, panel.snps, settings)
    if settings.plink_sex_codes is None:
        snp_qc.warn_of_plink_codes(panel.snps["chromosome"].iloc[snps.kept], source)
    snps.kept = snps.kept[::stride]
    compared = settings.differential_missing or settings.control_frequency
    groups = Groups.read(settings.groups, panel) if compared else None

    rate = sample_qc.filter_by_missingness(samples, panel, snps.kept, settings.sample_missing)
    if settings.relatedness is not None:
        # Relatedness needs clean SNPs, but the SNPs' final verdict needs the final samples.
        log.info("Choosing SNPs to measure relatedness with")
        clean = deepcopy(snps)
        tally = snp_qc.filter_by_calls(clean, panel, samples.kept, groups, settings)
        sample_qc.filter_relatives(samples, panel, clean.kept, tally, rate, settings.relatedness)
    tally = snp_qc.filter_by_calls(snps, panel, samples.kept, groups, settings)
    statistics = {name: getattr(tally, name) for name in ("mean", "variance", "maf", "missing")}
    return snps, panel.snps.join(pd.DataFrame(statistics, index=snps.kept))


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
