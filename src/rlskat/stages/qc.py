"""Decide the analysis samples and SNPs, and record why each of the others was dropped."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.chromosomes import from_plink_codes
from rlskat.core.covariates import covariate_basis
from rlskat.errors import InputError, some
from rlskat.io.covariates import read_covariates
from rlskat.io.genotypes import Panel, open_panel
from rlskat.io.kernels import MatrixFile
from rlskat.io.results import write_table
from rlskat.io.sample_table import SampleTable
from rlskat.io.samples import Samples
from rlskat.messages import log
from rlskat.qc import samples as sample_qc
from rlskat.qc import snps as snp_qc
from rlskat.qc.groups import Groups
from rlskat.qc.ledger import Ledger
from rlskat.stages.cohort import Cohort

_FEWEST_SAMPLES = 3
_SNP_LABELS = ["snp", "chromosome", "position"]


def run_qc(
    *,
    genotypes: list[str],
    kernels: list[str],
    phenotypes: str,
    covariates: dict[str, Any],
    settings: dict[str, Any],
    threads: int,
    out: dict[str, str],
) -> None:
    """``out`` has the paths ``cohort``, ``samples``, ``snps`` and ``counts``."""
    panel = open_panel(genotypes, threads) if genotypes else None
    listed = [MatrixFile(path).samples for path in kernels]
    everyone = listed[0] if panel is None else panel.samples
    ledger, table = select_samples(everyone, listed, phenotypes, covariates, settings)
    counts, snps = [ledger.counts], None
    dropped_snps = pd.DataFrame(columns=[*_SNP_LABELS, "reason", "value"])
    if panel is not None:
        snp_ledger, snps = _filter_genotypes(panel, ledger, settings)
        counts.append(snp_ledger.counts)
        dropped_snps = snp_ledger.dropped(snps[_SNP_LABELS])

    rows = ledger.kept[everyone.take(ledger.kept).order()]
    design = design_matrix(table.iloc[rows], covariates["file"])
    Cohort.write(out["cohort"], everyone, rows, design, panel.genotypes if panel else None, snps)
    labels = pd.DataFrame({"FID": everyone.fid, "IID": everyone.iid}, dtype="str")
    write_table(ledger.dropped(labels), out["samples"])
    write_table(dropped_snps, out["snps"])
    write_table(pd.concat([count() for count in counts]), out["counts"])


def select_samples(
    everyone: Samples,
    kernels: list[Samples],
    phenotypes: str,
    covariates: dict[str, Any],
    settings: dict[str, Any],
) -> tuple[Ledger, pd.DataFrame]:
    """The filters that need no genotypes. Also returns every sample's covariates."""
    ledger = Ledger("samples", everyone.source, len(everyone), _FEWEST_SAMPLES)
    sample_qc.filter_by_lists(ledger, everyone, settings)
    for listed in kernels:
        if listed is not everyone:
            sample_qc.require_listed(ledger, everyone, listed, "not_in_kernel")
    listed = SampleTable(phenotypes, everyone, "phenotypes").samples
    sample_qc.require_listed(ledger, everyone, listed, "not_in_phenotypes")
    if not covariates["file"]:
        return ledger, pd.DataFrame(index=range(len(everyone)))
    listed, table = read_covariates(covariates, everyone)
    table = table.iloc[sample_qc.require_listed(ledger, everyone, listed, "not_in_covariates")]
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


def _filter_genotypes(
    panel: Panel, samples: Ledger, settings: dict[str, Any]
) -> tuple[Ledger, pd.DataFrame]:
    """Samples first, then SNPs on the samples that are left. Returns all SNPs, with statistics."""
    source = panel.genotypes.paths[0]
    if settings["plink_sex_codes"]:
        panel.snps["chromosome"] = from_plink_codes(panel.snps["chromosome"].to_numpy())
    snps = Ledger("SNPs", source, len(panel.snps))
    snp_qc.filter_by_lists(snps, panel.snps, settings)
    if settings["plink_sex_codes"] is None:
        snp_qc.warn_of_plink_codes(panel.snps["chromosome"].iloc[snps.kept], source)
    compared = settings["differential_missing"] or settings["control_frequency"]
    groups = Groups.read(settings["groups"], panel) if compared else None

    rate = sample_qc.filter_by_missingness(samples, panel, snps.kept, settings["sample_missing"])
    if settings["relatedness"] is not None:
        # Relatedness needs clean SNPs, but the SNPs' final verdict needs the final samples.
        log.info("Choosing SNPs to measure relatedness with")
        clean = deepcopy(snps)
        tally = snp_qc.filter_by_calls(clean, panel, samples.kept, groups, settings)
        sample_qc.filter_relatives(samples, panel, clean.kept, tally, rate, settings["relatedness"])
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
