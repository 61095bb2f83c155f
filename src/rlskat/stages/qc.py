"""Decide the analysis samples and SNPs, and record why each of the others was dropped."""

import json
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.chromosomes import from_plink_codes
from rlskat.core.covariates import covariate_basis
from rlskat.errors import InputError, some
from rlskat.io.covariates import read_covariates
from rlskat.io.formats.converted import write_converted
from rlskat.io.genotypes import Panel, open_panel, open_stream, read_samples
from rlskat.io.kernels import MatrixFile
from rlskat.io.results import write_table
from rlskat.io.sample_table import SampleTable, renamed
from rlskat.io.samples import Samples
from rlskat.io.store import whole
from rlskat.messages import log
from rlskat.qc import samples as sample_qc
from rlskat.qc import snps as snp_qc
from rlskat.qc.groups import Groups
from rlskat.qc.ledger import Ledger
from rlskat.stages.cohort import Cohort

_FEWEST_SAMPLES = 3
_SNP_LABELS = ["snp", "chromosome", "position"]


def convert_genotypes(source: str, out: str) -> None:
    write_converted(open_stream(source), out)


def list_phenotyped(
    genotypes: list[str], kernel: dict[str, Any], settings: dict[str, Any], out: str
) -> None:
    """Write down just the samples of the phenotype file.

    QC depends on this list and not on the file, so new values or columns keep the kernel.
    """
    everyone = read_samples(genotypes[0])[0] if genotypes else kernel_samples(kernel)[0]
    listed = SampleTable(
        settings["file"], renamed(everyone, settings["id_map"]), "phenotypes"
    ).samples
    listed = listed.take(listed.order())
    ids = {"fid": None if listed.fid is None else list(listed.fid), "iid": list(listed.iid)}
    with whole(out) as partial:
        partial.write_text(json.dumps({"source": settings["file"], **ids}))


def _read_phenotyped(path: str) -> Samples:
    listed = json.loads(Path(path).read_text())
    fid, iid = (
        None if listed[key] is None else np.array(listed[key], dtype=object)
        for key in ("fid", "iid")
    )
    assert iid is not None
    return Samples(listed["source"], fid, iid)


def kernel_samples(kernel: dict[str, Any]) -> list[Samples]:
    return [
        MatrixFile(path, kernel["ids"]).samples for path in kernel["file"] + kernel["distances"]
    ]


def run_qc(
    genotypes: list[str], phenotyped: str, config: dict[str, Any], threads: int, out: dict[str, str]
) -> None:
    """``out`` has the paths ``cohort``, ``samples``, ``snps`` and ``counts``."""
    panel = open_panel(genotypes, threads) if genotypes else None
    listed = kernel_samples(config["kernel"])
    covariates = config["covariates"]
    settings = config["qc"]
    everyone = listed[0] if panel is None else panel.samples
    ledger, table = select_samples(everyone, listed, _read_phenotyped(phenotyped), config)
    counts, snps = [ledger.counts], None
    dropped_snps = pd.DataFrame(columns=[*_SNP_LABELS, "reason", "value"])
    if panel is not None:
        snp_ledger, snps = filter_genotypes(panel, ledger, settings)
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
    everyone: Samples, kernels: list[Samples], phenotyped: Samples, config: dict[str, Any]
) -> tuple[Ledger, pd.DataFrame]:
    """The filters that need no genotypes. Also returns every sample's covariates."""
    covariates, settings = config["covariates"], config["qc"]
    ledger = Ledger("samples", everyone.source, len(everyone), _FEWEST_SAMPLES)
    sample_qc.filter_by_lists(ledger, everyone, settings)
    for listed in kernels:
        if listed is not everyone:
            sample_qc.require_listed(ledger, everyone, listed, "not_in_kernel")
    named = renamed(everyone, config["phenotypes"]["id_map"])
    sample_qc.require_listed(ledger, named, phenotyped, "not_in_phenotypes")
    if not covariates["file"]:
        return ledger, pd.DataFrame(index=range(len(everyone)))
    named = renamed(everyone, covariates["id_map"])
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
    panel: Panel, samples: Ledger, settings: dict[str, Any], stride: int = 1
) -> tuple[Ledger, pd.DataFrame]:
    """Samples first, then SNPs on the samples that are left. Returns all SNPs, with statistics.

    A ``stride`` above 1 looks at only some SNPs, for a quick estimate.
    """
    source = panel.genotypes.paths[0]
    if settings["plink_sex_codes"]:
        panel.snps["chromosome"] = from_plink_codes(panel.snps["chromosome"].to_numpy())
    snps = Ledger("SNPs", source, len(panel.snps))
    snp_qc.filter_by_lists(snps, panel.snps, settings)
    if settings["plink_sex_codes"] is None:
        snp_qc.warn_of_plink_codes(panel.snps["chromosome"].iloc[snps.kept], source)
    snps.kept = snps.kept[::stride]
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
