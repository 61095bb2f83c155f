"""A kernel's settings, the choice of its SNPs, and their split into separately stored parts."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.data.chromosomes import chromosome_names, from_plink_codes, natural_order, whole
from rlskat.errors import InputError, concerning
from rlskat.io.annotations.snp_lists import listed_snps, read_weights
from rlskat.io.annotations.variants import Variants
from rlskat.io.paths import short_names
from rlskat.messages import log
from rlskat.qc.ledger import Ledger
from rlskat.study.cohort.stored import Cohort, passed
from rlskat.study.kernels.strata import strata


class KernelSettings(NamedTuple):
    type: str
    scaling: str
    maf: float
    exclude_chromosomes: list[str]
    weights: str | None
    precision: str
    missing: str
    leave_out_cis: bool
    by_chromosome: bool
    by_maf: list[float]
    by_ld: int
    snp_lists: list[str]
    file: list[str]
    distances: list[str]
    ids: str | None
    sex_codes: bool
    pedigree: str | None = None


def kernel_snps(
    snps: pd.DataFrame, settings: KernelSettings, source: str
) -> tuple[Ledger, pd.DataFrame]:
    """Choose the kernel's SNPs from those that passed QC.

    Returns the record of dropped SNPs, and the kept ones with a ``weight`` column.
    """
    path = settings.weights
    with concerning("kernel.weights"):
        weights = read_weights(path, Variants(snps)) if path else 1.0
    snps = snps.assign(weight=weights).iloc[passed(snps)]
    ledger = Ledger("kernel SNPs", source, len(snps))
    excluded = chromosome_names(settings.exclude_chromosomes)
    excluded = from_plink_codes(excluded) if settings.sex_codes else excluded
    ledger.drop("excluded_chromosome", snps["chromosome"].isin(excluded).to_numpy())
    maf = snps["maf"].to_numpy()[ledger.kept]
    ledger.drop("kernel_maf", maf < settings.maf, maf)
    if not settings.snp_lists:  # each list has its own warning
        ledger.warn_of_losses(0.5, "qc/kernel_snps.tsv")
    if path:
        weight = snps["weight"].to_numpy()[ledger.kept]
        if unlisted := int(np.isnan(weight).sum()):
            log.warning(f"{path}: has no weight for {unlisted:,} SNPs; the kernel leaves them out.")
        ledger.drop("no_weight", ~(weight > 0))
    if settings.type == "dominance":
        _require_heterozygotes(snps.iloc[ledger.kept], source)
    return ledger, snps.iloc[ledger.kept]


def _require_heterozygotes(snps: pd.DataFrame, source: str) -> None:
    """Refuse a dominance kernel if heterozygotes are nearly absent, and warn if they are scarce.

    Without heterozygotes, the dominance codes are only reweighted allele counts.
    """
    lacking = np.median(snps["variance"] / (snps["mean"] * (1 - snps["mean"] / 2))) - 1
    if lacking > 0.95:
        raise InputError(
            f"{source}: has next to no heterozygotes, so it can show no dominance. Take that out "
            "of components.kernels."
        )
    if lacking > 0.2:
        log.warning(
            f"{source}: has {lacking:.0%} fewer heterozygotes than Hardy-Weinberg gives, so the "
            "dominance kernel also holds additive effects. Do not read its share as dominance."
        )


def split(
    snps: pd.DataFrame, used: pd.DataFrame, settings: KernelSettings, cohort: Cohort | None = None
) -> dict[str, pd.DataFrame]:
    """Group the ``used`` SNPs into named kernel parts: by stratum, list or chromosome, or as one.

    ``cohort`` is as for `strata`.
    """
    if settings.by_maf or settings.by_ld > 1:
        return strata(used, settings.maf, settings.by_maf, settings.by_ld, cohort)
    if settings.snp_lists:
        variants = Variants(snps)
        lists = zip(short_names(settings.snp_lists), settings.snp_lists, strict=True)
        masks = {name: (path, listed_snps(path, variants)) for name, path in lists}
        for path, listed in masks.values():
            rare = int(np.sum(listed & (snps["maf"] < settings.maf)))
            if rare >= 0.1 * listed.sum() > 0:
                log.warning(
                    f"{path}: kernel.maf leaves out {rare:,} of its {listed.sum():,} SNPs, which "
                    f"are rarer than {settings.maf:g}. Set it to 0 to keep them. For rare "
                    "variants the analysis sets has more power, also with sets.interaction."
                )
        return {name: used[listed[used.index]] for name, (_, listed) in masks.items()}
    if not (settings.leave_out_cis or settings.by_chromosome):
        return {"genome": used}
    chromosomes = natural_order(used["chromosome"].unique())
    if settings.leave_out_cis and len(set(map(whole, chromosomes))) < 2:
        raise InputError(
            f"kernel.leave_out_cis: every SNP of the kernel is on chromosome {chromosomes[0]}, so "
            "leaving it out leaves none. Add the other chromosomes, or turn the setting off."
        )
    return {f"chr{name}": used[used["chromosome"] == name] for name in chromosomes}
