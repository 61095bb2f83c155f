"""QC by the genotypes: of those that are tested, and of any others that the kernels come from."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from rlskat.core.arrays import Ints
from rlskat.core.data.chromosomes import from_plink_codes
from rlskat.core.data.ploidy import NOBODY
from rlskat.errors import concerning
from rlskat.io.genotypes.alleles import split_sites
from rlskat.io.genotypes.reader import Panel
from rlskat.messages import log
from rlskat.qc import samples as sample_qc
from rlskat.qc import snps as snp_qc
from rlskat.qc.groups import Groups
from rlskat.qc.ledger import Ledger
from rlskat.qc.settings import QcSettings
from rlskat.qc.tally import Tally, tally_alleles
from rlskat.study.cohort.stored import Genotyped

_STATISTICS = ["mean", "variance", "maf", "missing"]
#: What the ledger of each set of genotypes counts.
_UNITS = ("SNPs", "SNPs of kernel.genotypes")


def filter_genotypes(
    panels: Sequence[Panel], samples: Ledger, settings: QcSettings, calls: float = np.inf
) -> list[tuple[Ledger, Genotyped]]:
    """Filter the samples by their genotypes, then the SNPs on the samples that remain.

    ``panels`` are the tested genotypes and then any for kernels, on the same samples. Relatives are
    found in the last. Of more than so many ``calls`` only some SNPs are examined, for a quick
    estimate, and the others pass. Returns each panel's record of dropped SNPs, and its statistics.
    """
    compared = settings.differential_missing or settings.control_frequency
    with concerning("qc.groups.file"):
        groups = Groups.read(settings.groups, panels[0]) if compared else None
    ledgers, unseen = list[Ledger](), list[Ints]()
    for panel, unit in zip(panels, _UNITS, strict=False):
        # A list of the SNPs to test would leave none of an array's.
        snps = _listed(panel, unit, settings._replace(keep_snps=None) if ledgers else settings)
        stride = int(len(panel.samples) * len(panel.snps) / calls) + 1
        unseen.append(np.setdiff1d(snps.kept, snps.kept[::stride]))
        snps.kept = snps.kept[::stride]
        reason = "kernel_sample_missing" if ledgers else "sample_missing"
        rate = sample_qc.filter_by_missingness(
            samples, panel, snps.kept, settings.sample_missing, reason
        )
        ledgers.append(snps)
    if settings.relatedness is not None:
        # Relatedness needs clean SNPs, but the SNPs' final verdict needs the final samples.
        log.info("Choosing SNPs to measure relatedness with")
        clean = deepcopy(snps)
        tally = snp_qc.filter_by_calls(clean, panel, samples.kept, groups, settings)
        sample_qc.filter_relatives(samples, panel, clean.kept, tally, rate, settings.relatedness)
    found = []
    for panel, snps, skipped in zip(panels, ledgers, unseen, strict=True):
        tally = snp_qc.filter_by_calls(snps, panel, samples.kept, groups, settings)
        table = _described(panel.snps, snps.kept, tally, skipped)
        table["too_rare"] = np.isin(snps.reason, ("maf", "no_variance"))
        alone = _single_alleles(panel, snps.kept, skipped, samples.kept, settings.maf)
        found.append((snps, Genotyped(panel, table, alone)))
    return found


def _listed(panel: Panel, unit: str, settings: QcSettings) -> Ledger:
    """The record of the SNPs that the lists and regions leave."""
    if settings.plink_sex_codes:
        panel.snps["chromosome"] = from_plink_codes(panel.snps["chromosome"].to_numpy())
    snps = Ledger(unit, panel.genotypes.source, len(panel.snps))
    snp_qc.filter_by_lists(snps, panel.snps, settings)
    if settings.plink_sex_codes is None:
        snp_qc.warn_of_plink_codes(panel.snps["chromosome"].iloc[snps.kept], snps.source)
    return snps


def _described(snps: pd.DataFrame, kept: Ints, tally: Tally, unseen: Ints) -> pd.DataFrame:
    table = snps.join(pd.DataFrame({name: getattr(tally, name) for name in _STATISTICS}, kept))
    table.loc[unseen, _STATISTICS] = 1.0, 0.5, 0.5, 0.0
    table["haploid"] = pd.Series(tally.haploid, kept).reindex(table.index, fill_value=NOBODY)
    return table


def _single_alleles(
    panel: Panel, kept: Ints, unseen: Ints, samples: Ints, least_maf: float
) -> pd.DataFrame:
    """Each allele of the multi-allelic sites. It passes if its site and its own frequency do."""
    alone = split_sites(panel.snps, panel.genotypes.alleles)
    rows, skipped = (alone.index[alone["site"].isin(some)].to_numpy() for some in (kept, unseen))
    both = replace(panel, snps=pd.concat([panel.snps[["chromosome"]], alone[["chromosome"]]]))
    table = _described(alone, rows, tally_alleles(both, rows, samples), skipped)
    table["too_rare"] = (table["variance"] < 1e-12) | (table["maf"] < least_maf)
    table.loc[table["too_rare"], _STATISTICS] = np.nan
    return table
