"""Test every SNP alone, by linear regression and in the mixed model, sharded by SNP."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from rlskat.analyses.scan.matrix_free import pattern_rows
from rlskat.analyses.scan.rows import Settings, result_rows
from rlskat.core.arrays import Bools, Floats, Ints, groups
from rlskat.core.data.ploidy import Ploidy
from rlskat.methods.lmm.scan import scan_block
from rlskat.model.fit import Pattern, TraitModels
from rlskat.study.cohort.stored import passed
from rlskat.study.kernels.background import Background, Backgrounds
from rlskat.study.kernels.sparse_background import SparseBackgrounds, open_backgrounds
from rlskat.study.phenotypes.stored import Study
from rlskat.study.results.shards import Shard


def _neighbourhoods(
    backgrounds: Backgrounds, background: Background, snps: Ints, observed: Bools
) -> Iterator[tuple[Ints, Floats | None]]:
    """Yield groups of SNPs that exclude the same background SNPs, with the excluded columns."""
    if background.neighbours is None or background.snps is None:
        yield snps, None
        return
    first, stop = background.neighbours.spans(snps)
    alone = np.where(np.isin(snps, background.snps["row"]), snps + 1, 0)
    keys = np.where(stop > first, -first * (stop.max() + 1) - stop, alone)
    for group in groups(keys):
        yield snps[group], backgrounds.near(background, snps[group], observed)[0]


def snp_models(
    backgrounds: Backgrounds, pattern: Pattern, snps: Ints
) -> Iterator[tuple[Ints, list[TraitModels]]]:
    """Each group of SNPs that share a background kernel, with the traits' models for it."""
    names, covariates = backgrounds.names(snps), backgrounds.cohort.covariates
    for group in groups(names):
        for background, traits in backgrounds.fit(pattern, names[group[0]], covariates):
            if isinstance(backgrounds, SparseBackgrounds):
                yield snps[group], traits
                continue
            for some, near in _neighbourhoods(
                backgrounds, background, snps[group], pattern.observed
            ):
                spectrum = None if near is None else background.spectrum.without(near)
                yield some, [models.without(near, spectrum=spectrum) for models in traits]


def scan_backgrounds(study: Study, sources: Sequence[str], settings: Settings) -> Backgrounds:
    # One SNP is a negligible part of a genome-wide kernel, so none is excluded, as in GEMMA.
    kind, (cohort, phenotypes) = settings.background, study
    distance = None if kind in ("all", "genome") else settings.exclusion_cm
    return open_backgrounds(cohort, kind, sources, distance, settings.cm_per_mb, phenotypes)


def scan_shard(study: Study, sources: Sequence[str], settings: Settings, shard: Shard) -> None:
    """Test this shard's SNPs against each chosen phenotype, and write the rows.

    ``sources`` are the paths of the background kernel's stores; see `Backgrounds`.
    """
    (cohort, phenotypes), backgrounds = study, scan_backgrounds(study, sources, settings)
    chosen = phenotypes.choose(settings.phenotypes, "scan")
    snps = cohort.snps(["mean"])
    mine, mean = shard.share(passed(snps)), snps["mean"].to_numpy()
    male, haploid = cohort.ploidy
    advance = shard.progress("Scan", "tests", len(mine) * len(chosen))

    def pieces() -> Iterator[pd.DataFrame]:
        yield result_rows(0, mine[:0], 0, "")
        for pattern in backgrounds.patterns(
            phenotypes, cohort.covariates, chosen, settings.robust == "strict"
        ):
            reasons = zip(pattern.numbers, pattern.status, strict=True)
            yield from (result_rows(j, mine, pattern.n, why) for j, why in reasons if why != "ok")
            if isinstance(backgrounds, SparseBackgrounds):
                for rows in pattern_rows(backgrounds, pattern, mine, mean, settings):
                    yield rows
                    advance(len(rows))
                continue
            for group, traits in snp_models(backgrounds, pattern, mine):
                for some in (group[part] for part in cohort.blocks(len(group))):
                    counts = cohort.genotypes.read(some, cohort.rows[pattern.observed])
                    ploidy = Ploidy(male[pattern.observed], haploid[some])
                    tested = scan_block(
                        counts, mean[some], traits, settings.min_mac, ploidy, settings.coding
                    )
                    for models, found in zip(traits, tested, strict=True):
                        yield result_rows(models.number, some, pattern.n, **found)
                        advance(len(some))

    shard.write(pieces(), lambda: {"least_share": backgrounds.least_share})
