"""The background kernels of the mixed models: planning them, selecting them, and using them."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from rlskat.core.arrays import Bools, Floats, Ints, Texts
from rlskat.core.kernel import snp_scale
from rlskat.core.shards import shard_slice
from rlskat.core.spectrum import Spectrum
from rlskat.errors import InputError, some
from rlskat.io.store import Store, whole
from rlskat.lmm.proximity import Neighbours, genetic_map
from rlskat.lmm.selection import select_snps
from rlskat.messages import Progress, log
from rlskat.stages.cohort import Cohort
from rlskat.stages.kernel import kernel_snps
from rlskat.stages.kernel_parts import parts_of
from rlskat.stages.phenotypes import Phenotypes, Traits
from rlskat.stages.preprocess import load_prepared
from rlskat.stages.shards import read_shards, write_shard


def plan_chromosomes(kernel_path: str, sets_path: str | None, setting: str, out: str) -> None:
    """List the kernels without one chromosome that are needed: for these sets, or for all SNPs."""
    parts = [part["name"] for part in Store(kernel_path).meta["parts"]]
    if len(parts) < 2:
        raise InputError(
            f"{setting}.background is 'genome', which leaves out the tested chromosome, but "
            f"{parts[0]} is the only one. Choose another background."
        )
    if sets_path:
        tested = set("chr" + Store(sets_path).frame("table")["chromosome"].dropna())
        parts = [part for part in parts if part in tested]
    with whole(out) as partial:
        partial.write_text("\n".join(["genome", *(f"without_{part}" for part in parts)]))


def select_shard(
    cohort_path: str,
    phenotypes_path: str,
    settings: dict[str, Any],
    *,
    index: int,
    count: int,
    out: str,
) -> None:
    """Select background SNPs for a share of the phenotypes, from those that a kernel may use."""
    cohort, phenotypes = Cohort(cohort_path), Phenotypes(phenotypes_path)
    _, snps = kernel_snps(cohort.snps(), settings["kernel"], settings["sex_codes"], "genotypes")
    mean = snps["mean"].to_numpy()
    pool = pd.DataFrame(
        {
            "row": snps.index,
            "mean": mean,
            "scale": snp_scale("unit", mean, snps["variance"].to_numpy()),
        }
    )
    chosen = phenotypes.choose(settings["phenotypes"], settings["analysis"])
    mine = chosen[shard_slice(np.ones(len(chosen)), index, count)]
    advance = Progress("Selecting backgrounds, phenotypes", len(mine))
    frames = [pool[:0].assign(phenotype=0)]
    for alike in Traits.patterns(cohort.covariates, phenotypes, mine):
        for number, residual in alike.testable():
            rng = np.random.default_rng(
                [settings["seed"], zlib.crc32(phenotypes.names[number].encode())]
            )
            stream = (
                cohort.columns(pool.iloc[part], alike.observed) for part in cohort.blocks(len(pool))
            )
            best = select_snps(
                stream,
                lambda some, alike=alike: cohort.columns(pool.iloc[some], alike.observed),  # type: ignore[misc]
                residual,
                alike.plain.basis,
                rng,
            )
            frames.append(pool.iloc[best].assign(phenotype=number))
            log.info(f"{phenotypes.names[number]}: {len(best)} SNPs selected")
            advance(1)
    write_shard(out, rows=pd.concat(frames))


@dataclass(frozen=True)
class Background:
    """A kernel on some samples, with the SNPs that it was summed from, if any."""

    spectrum: Spectrum
    unit: float = 1.0
    snps: pd.DataFrame | None = None
    neighbours: Neighbours | None = None


class Backgrounds:
    """The background of each test.

    Args:
        kind: ``none``, ``select``, ``genome``, ``all``, ``kernel``, or the path of a SNP list.
        sources: what the workflow made for that kind: the selection's shards, or the kernel's
            parts and then its decompositions.
        distance: in cM, within which SNPs leave the background; None for never.
    """

    def __init__(
        self,
        cohort: Cohort,
        kind: str,
        sources: Sequence[str],
        distance: float | None,
        cm_per_mb: float,
    ) -> None:
        self.cohort, self.kind, self._distance = cohort, kind, distance
        self._selected = read_shards(sources) if kind == "select" else None
        self._kernel = Store(sources[0]) if kind not in ("none", "select") else None
        self._prepared = {unquote(Path(path).name): path for path in sources[1:]}
        snps = cohort.snps(["chromosome", "cm", "position"])
        self._chromosome, self._names = pd.factorize(snps["chromosome"])
        self._cm = genetic_map(snps, cm_per_mb)[0] if distance is not None else None

    def name(self, snps: Ints) -> str:
        """Which stored kernel a test of these SNPs starts from."""
        chromosomes = np.unique(self._chromosome[snps])
        if self.kind != "genome":
            return next(iter(self._prepared), "")
        name = f"without_chr{self._names[chromosomes[0]]}" if len(chromosomes) == 1 else ""
        return name if name in self._prepared else "genome"

    def names(self, snps: Ints) -> Texts:
        """`name` for each SNP alone."""
        _, first, which = np.unique(self._chromosome[snps], return_index=True, return_inverse=True)
        return np.array([self.name(snps[[j]]) for j in first], dtype=object)[which]

    def serving(
        self, traits: Traits, name: str, covariates: Floats
    ) -> Iterator[tuple[Background, list[tuple[int, Floats]]]]:
        """Each background with the phenotypes, as number and residual, that it serves."""
        if not (testable := traits.testable()):
            return
        if self._selected is not None:
            for number, residual in testable:
                snps = self._selected[self._selected["phenotype"] == number]
                snps = snps.assign(scale=snps["scale"] / np.sqrt(max(len(snps), 1)))
                factor = self.cohort.columns(snps, traits.observed)
                spectrum = Spectrum.of_factor(factor, traits.plain.covariates)
                yield self._with_neighbours(spectrum, 1.0, snps), [(number, residual)]
        elif self._kernel is None:
            yield Background(traits.plain), testable
        else:
            prepared = load_prepared(self._prepared[name])
            parts = parts_of(name, self._kernel.meta["parts"])
            spectrum, snps = prepared.spectrum, None
            if not traits.observed.all() or covariates.shape != spectrum.covariates.shape:
                spectrum = replace(spectrum, covariates=covariates).restrict(traits.observed)
            if parts[0]["snps"] and self._cm is not None:
                snps = pd.concat([self._kernel.frame(f"{part['array']}_snps") for part in parts])
                snps["scale"] /= np.sqrt(sum(part["weight"] for part in parts))
            yield self._with_neighbours(spectrum, prepared.unit, snps), testable

    def _with_neighbours(
        self, spectrum: Spectrum, unit: float, snps: pd.DataFrame | None
    ) -> Background:
        if snps is None or self._cm is None or self._distance is None:
            return Background(spectrum, unit)
        rows = snps["row"].to_numpy()
        return Background(
            spectrum, unit, snps, Neighbours(self._chromosome, self._cm, rows, self._distance)
        )

    def near(
        self, background: Background, snps: Ints, observed: Bools
    ) -> tuple[Floats | None, float]:
        """The columns that leave the background when these SNPs are tested, and the share left."""
        if background.neighbours is None or background.snps is None:
            return None, 1.0
        leaving = background.snps.iloc[background.neighbours.of(snps)]
        if leaving.empty:
            return None, 1.0
        return self.cohort.columns(leaving, observed), 1 - len(leaving) / len(background.snps)


def warn_of_map(snps: pd.DataFrame, cm_per_mb: float) -> None:
    cm, unmapped = genetic_map(snps, cm_per_mb)
    if unmapped:
        log.warning(
            f"The genotypes give no cM on chromosome {some(unmapped)}, so distances there come "
            f"from positions at {cm_per_mb:g} cM a Mb. Set lmm_sets.cm_per_mb for your species."
        )
    elif snps["position"].max() > 2e7 and 0 < np.nanmax(cm) < 5:
        log.warning(
            f"The genetic map ends at {np.nanmax(cm):.3g}, which looks like Morgans, but it is "
            "read as cM. If so, divide lmm_sets.exclusion_cm by 100."
        )
