"""Test every SNP alone, by linear regression and in the mixed model, sharded by SNP."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.arrays import Ints, groups
from rlskat.core.multiple import inflation, p_columns
from rlskat.core.shards import shard_slice
from rlskat.core.spectrum import Spectrum
from rlskat.io.results import write_table
from rlskat.lmm.scan import Association, Scanner
from rlskat.messages import Progress, log
from rlskat.stages.background import Background, Backgrounds
from rlskat.stages.cohort import Cohort, passed
from rlskat.stages.phenotypes import Phenotypes, Traits
from rlskat.stages.shards import gather, write_shard
from rlskat.stages.significance import HIDDEN, count_hits, warn_of_untested, with_fdr

_COLUMNS = (
    "phenotype snp chromosome position effect_allele maf n effect se p neg_log10_p fdr "
    "neg_log10_fdr effect_linear se_linear p_linear neg_log10_p_linear status"
)


def _rows(
    phenotype: int, snps: Ints, n: int, status: str, fits: Sequence[Association], scale: float
) -> pd.DataFrame:
    columns: dict[str, Any] = {"phenotype": phenotype, "row": snps, "n": n}
    for suffix, fit in zip(("", "_linear"), fits, strict=True):
        columns |= {f"effect{suffix}": scale * fit.effect, f"se{suffix}": scale * fit.se}
        columns |= p_columns(fit.log_p, f"p{suffix}")
    return pd.DataFrame(columns | {"status": np.where(np.isnan(fits[0].log_p), status, "ok")})


def _spectra(
    backgrounds: Backgrounds, background: Background, snps: Ints, traits: Traits
) -> Iterator[tuple[Ints, Spectrum]]:
    """SNPs that have the same neighbours in the background, with the background less those."""
    if background.neighbours is None or background.snps is None:
        yield snps, background.spectrum
        return
    first, stop = background.neighbours.spans(snps)
    alone = np.where(np.isin(snps, background.snps["row"]), snps + 1, 0)
    keys = np.where(stop > first, -first * (stop.max() + 1) - stop, alone)
    for group in groups(keys):
        leaving, _ = backgrounds.near(background, snps[group], traits.observed)
        yield (
            snps[group],
            background.spectrum if leaving is None else background.spectrum.without(leaving),
        )


def scan_shard(
    cohort_path: str,
    phenotypes_path: str,
    sources: Sequence[str],
    settings: dict[str, Any],
    *,
    index: int,
    count: int,
    out: str,
) -> None:
    cohort, phenotypes = Cohort(cohort_path), Phenotypes(phenotypes_path)
    chosen, kind = phenotypes.choose(settings["phenotypes"], "scan"), settings["background"]
    coding = cohort.snps(["mean"]).assign(scale=1.0).reset_index(names="row")
    mine = passed(coding)
    mine = mine[shard_slice(np.ones(len(mine)), index, count)]
    # One SNP is a negligible part of a genome-wide kernel, which so stays whole, as in GEMMA.
    distance = None if kind in ("all", "genome") else settings["exclusion_cm"]
    backgrounds = Backgrounds(cohort, kind, sources, distance, settings["cm_per_mb"])
    names = backgrounds.names(mine)
    advance = Progress(f"Scan shard {index + 1} of {count}, tests", len(mine) * len(chosen))
    nothing = [Association(*np.full((3, len(mine)), np.nan))] * 2
    frames = [_rows(0, mine, 0, "", nothing, 1.0)[:0]]
    for traits in Traits.patterns(cohort.covariates, phenotypes, chosen):
        n, scale = int(traits.observed.sum()), dict(zip(traits.numbers, traits.scale, strict=True))
        for phenotype, status in zip(traits.numbers, traits.status, strict=True):
            if status != "ok":
                frames.append(_rows(phenotype, mine, n, status, nothing, 1.0))
        for group in groups(names):
            for background, served in backgrounds.serving(
                traits, names[group[0]], cohort.covariates
            ):
                for snps, spectrum in _spectra(backgrounds, background, mine[group], traits):
                    for part in cohort.blocks(len(snps)):
                        scanner = Scanner(
                            spectrum, cohort.columns(coding.iloc[snps[part]], traits.observed)
                        )
                        for phenotype, residual in served:
                            fits = scanner.mixed(residual), scanner.linear(residual)
                            frames.append(
                                _rows(
                                    phenotype, snps[part], n, "no_variance", fits, scale[phenotype]
                                )
                            )
                            advance(part.stop - part.start)
    write_shard(out, rows=pd.concat(frames, ignore_index=True))


def aggregate(
    cohort_path: str,
    phenotypes_path: str,
    shards: Sequence[str],
    settings: dict[str, Any],
    out: dict[str, str],
) -> None:
    """``out`` has the paths ``results``, ``summary`` and ``inflation``."""
    phenotypes, snps = Phenotypes(phenotypes_path), Cohort(cohort_path).snps()
    expected = len(phenotypes.choose(settings["phenotypes"], "scan")) * len(passed(snps))
    rows = with_fdr(gather(shards, ["phenotype", "row"], expected))
    rows = rows.join(snps.rename(columns={"a1": "effect_allele"}), "row")
    rows["phenotype"] = phenotypes.label(rows["phenotype"])
    warn_of_untested(rows, "single-SNP")
    table = rows.groupby("phenotype", sort=False).agg(
        n=("n", "first"),
        snps=("p", "count"),
        lambda_gc=("p", lambda p: inflation(p.to_numpy())),
        lambda_gc_linear=("p_linear", lambda p: inflation(p.to_numpy())),
    )
    if len(inflated := table[(table["lambda_gc"] > 1.2) & (table["snps"] > 1000)]):
        log.warning(
            f"The mixed-model scan of {len(inflated)} phenotypes, such as '{inflated.index[0]}', "
            f"has λ_GC above 1.2 ({inflated['lambda_gc'].iloc[0]:.2f}). Many true loci in long LD "
            "can do that, but so can confounding that scan.background leaves."
        )
    write_table(rows[_COLUMNS.split()], out["results"], HIDDEN)
    write_table(count_hits(rows, {"mixed": "p", "linear": "p_linear"}), out["summary"])
    write_table(table.reset_index(), out["inflation"])
