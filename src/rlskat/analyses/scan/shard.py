"""Test every SNP alone, by linear regression and in the mixed model, sharded by SNP."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats, Ints, groups
from rlskat.core.multiple import p_columns
from rlskat.core.spectrum import Spectrum
from rlskat.methods.lmm.scan import Association, Scanner
from rlskat.study.background import Background, Backgrounds
from rlskat.study.cohort import Cohort, passed
from rlskat.study.phenotypes import Study, Traits
from rlskat.study.shards import Shard


class Settings(NamedTuple):
    background: str
    phenotypes: list[str]
    exclusion_cm: float | None
    cm_per_mb: float


class _Model(NamedTuple):
    spectrum: Spectrum
    snps: Ints
    served: list[tuple[int, Floats]]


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


def _models(backgrounds: Backgrounds, traits: Traits, snps: Ints) -> Iterator[_Model]:
    """Each spectrum, with the SNPs and the phenotypes that are tested against it."""
    names, covariates = backgrounds.names(snps), backgrounds.cohort.covariates
    for group in groups(names):
        for background, served in backgrounds.serving(traits, names[group[0]], covariates):
            for some, spectrum in _spectra(backgrounds, background, snps[group], traits):
                yield _Model(spectrum, some, served)


def _scan(
    cohort: Cohort, coding: pd.DataFrame, traits: Traits, model: _Model
) -> Iterator[pd.DataFrame]:
    """The rows of each block of SNPs and each phenotype."""
    scale = dict(zip(traits.numbers, traits.scale, strict=True))
    for part in cohort.blocks(len(model.snps)):
        snps = model.snps[part]
        scanner = Scanner(model.spectrum, cohort.columns(coding.iloc[snps], traits.observed))
        for phenotype, residual in model.served:
            fits = scanner.mixed(residual), scanner.linear(residual)
            yield _rows(phenotype, snps, model.spectrum.n, "no_variance", fits, scale[phenotype])


def scan_shard(study: Study, sources: Sequence[str], settings: Settings, shard: Shard) -> None:
    """``sources`` are those of `Backgrounds`."""
    (cohort, phenotypes), kind = study, settings.background
    chosen = phenotypes.choose(settings.phenotypes, "scan")
    coding = cohort.snps(["mean"]).assign(scale=1.0).reset_index(names="row")
    mine = shard.share(passed(coding))
    # One SNP is a negligible part of a genome-wide kernel, which so stays whole, as in GEMMA.
    distance = None if kind in ("all", "genome") else settings.exclusion_cm
    backgrounds = Backgrounds(cohort, kind, sources, distance, settings.cm_per_mb)
    advance = shard.progress("Scan", "tests", len(mine) * len(chosen))
    nothing = [Association(*np.full((3, len(mine)), np.nan))] * 2
    frames = [_rows(0, mine, 0, "", nothing, 1.0)[:0]]
    for traits in Traits.patterns(cohort.covariates, phenotypes, chosen):
        n = int(traits.observed.sum())
        reasons = zip(traits.numbers, traits.status, strict=True)
        frames += [_rows(j, mine, n, why, nothing, 1.0) for j, why in reasons if why != "ok"]
        for model in _models(backgrounds, traits, mine):
            for rows in _scan(cohort, coding, traits, model):
                frames.append(rows)
                advance(len(rows))
    shard.write(rows=pd.concat(frames, ignore_index=True))
