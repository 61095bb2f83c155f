"""Gather the scan's shards into the result tables."""

from pathlib import Path

import pandas as pd

from rlskat.analyses.scan.regions import Regions
from rlskat.analyses.scan.rows import Settings
from rlskat.analyses.scan.ssf import ssf_labels, write_ssf
from rlskat.core.data.regions import only_genetic_map
from rlskat.core.distributions.multiple_testing import inflation
from rlskat.errors import instances
from rlskat.io.genotypes.alleles import minor_allele_first
from rlskat.messages import log
from rlskat.study.cohort.stored import SNP_LABELS, passed
from rlskat.study.kernels.background import warn_of_emptied
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.exact_variances import Revised, report_error
from rlskat.study.results.shards import Shards
from rlskat.study.results.significance import ROBUST, WITHIN
from rlskat.study.results.streamed import Output, StreamedTable

_COLUMNS = (
    "phenotype snp chromosome position effect_allele maf n effect se p neg_log10_p fdr "
    "neg_log10_fdr effect_linear se_linear p_linear neg_log10_p_linear status "
    f"{ROBUST} {WITHIN} mac note log_odds_ratio log_odds_ratio_se"
)


def snp_labels(study: Study, settings: Settings) -> pd.DataFrame:
    """`Cohort.snps`, with the allele that the scan counts as effect_allele."""
    snps = study.cohort.snps()
    snps = snps if settings.coding == "additive" else minor_allele_first(snps)
    return snps.rename(columns={"a1": "effect_allele"})


def aggregate(
    study: Study, shards: Shards, settings: Settings, out: Output, ssf: str | None, exact: Shards
) -> Regions:
    """Write the scan's results, summary and genomic inflation factors from its shards.

    ``ssf``, if given, is the folder for one GWAS-SSF file of summary statistics per phenotype.
    ``exact`` has the shards of exact variances, if the background is matrix-free. Returns the loci
    to draw.
    """
    phenotypes, snps = study.phenotypes, snp_labels(study, settings)
    chosen, tested, tables = phenotypes.choose(settings.phenotypes, "scan"), passed(snps), []
    files, regions = set[str](), Regions()
    warn_of_emptied(shards, "scan")
    if exact.stores:
        shards = Revised(shards, exact, ["phenotype", "row"])
        report_error(exact, phenotypes, snps[SNP_LABELS], "scan", out.tables)
    last = " cm" * only_genetic_map(snps) + " carriers" * (settings.coding != "additive")
    snps = snps[["snp", "chromosome", "position", "effect_allele", "a2", "maf", "cm"]]
    snps = snps.join(ssf_labels(snps.iloc[tested])) if ssf else snps

    def finished(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.join(snps, "row").assign(phenotype=phenotypes.label(rows["phenotype"]))
        tables.append(
            rows.groupby("phenotype", sort=False).agg(
                n=("n", "first"),
                snps=("p", "count"),
                lambda_gc=("p", lambda p: inflation(p.to_numpy())),
                lambda_gc_linear=("p_linear", lambda p: inflation(p.to_numpy())),
            )
        )
        regions.add(rows)
        if folder is not None:
            tests.flagged.add(rows, unfit=write_ssf(rows, folder, files))
        return rows.assign(counted=rows["status"] != "below_min_mac")

    methods = {"robust": "p_robust", "mixed": "p", "linear": "p_linear"}
    if folder := Path(ssf) if ssf else None:
        folder.mkdir()
    with out.scratch() as scratch:
        chunks = shards.chunks(["phenotype", "row"], chosen, len(tested), scratch)
        tests = StreamedTable(chunks, methods.values(), scratch)
        tests.write(map(finished, tests.with_fdr()), _COLUMNS + last, out, singles=True)
    tests.warn("single-SNP")
    if unfit := tests.flagged.rows["unfit"]:
        log.warning(
            f"scan/ssf leaves out {unfit:,} tested rows, which lack a position or an effect, or do "
            "not have two alleles of A, C, G and T. GWAS-SSF needs those."
        )
    _warn_of_inflation(table := pd.concat(tables), settings.background)
    out.tables.write(summary=tests.counts(methods), inflation=table.reset_index())
    return regions


def _warn_of_inflation(table: pd.DataFrame, background: str) -> None:
    """Warn of λ_GC above 1.2, unless other phenotypes lie as far below 1, as by chance."""
    factors = table["lambda_gc"][table["snps"] > 1000].sort_values(ascending=False)
    if len(high := factors[factors > 1.2]) > 2 * (factors < 1 / 1.2).sum():
        cause = "that scan.background leaves"
        cause = "by relatives or ancestry. Set scan.background" if background == "none" else cause
        log.warning(
            f"The scan of {instances(high.index, 'phenotype')} has λ_GC above 1.2, at "
            f"{'up to ' * (len(high) > 1)}{high.iloc[0]:.2f}. Many true loci in long LD can do "
            f"that, but so can confounding {cause}."
        )
