"""The background kernel of each test in a mixed model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rlskat.core.arrays import Bools, Floats, Ints, Texts
from rlskat.core.data.regions import whole_chromosomes
from rlskat.core.spectrum import Spectrum
from rlskat.io.stores.store import Store
from rlskat.messages import log
from rlskat.methods.components.model import Kernel
from rlskat.methods.components.weighted_sum import background_spectra
from rlskat.methods.interaction.background import with_interaction, with_products
from rlskat.methods.interaction.environment import Environment
from rlskat.methods.lmm.proximity import Neighbours, genetic_map
from rlskat.model.fit import Pattern, TraitModels
from rlskat.run.kernels import JOINT
from rlskat.study.cohort.stored import Cohort
from rlskat.study.kernels.parts import leaving_out, parts_of, snps_of
from rlskat.study.kernels.preprocess import load_spectrum
from rlskat.study.kernels.record_terms import RecordBackground
from rlskat.study.phenotypes.patterns import read_patterns
from rlskat.study.phenotypes.stored import Phenotypes
from rlskat.study.results.shards import Shards


@dataclass(frozen=True)
class Background:
    """A decomposed background kernel on one subset of samples.

    ``unit`` is the kernel's divisor for h². ``snps`` and ``neighbours`` list and locate its SNPs,
    and are None unless SNPs near the tested ones are to be excluded. ``interacting`` has the
    rows from `with_interaction`, if the kernel is one of those.
    """

    spectrum: Spectrum
    unit: float = 1.0
    snps: pd.DataFrame | None = None
    neighbours: Neighbours | None = None
    interacting: Floats | None = None


def _stored_kernels(store: Store) -> list[Kernel]:
    factors = enumerate(store.meta["factors"])
    return [Kernel(np.asarray(store.mapped(f"kernel{j}")), is_factor) for j, is_factor in factors]


class Backgrounds:
    """The background kernels of a mixed-model analysis, and the choice of one for each test.

    Args:
        kind: ``none``, ``select``, ``genome``, ``all``, ``kernel``, `JOINT`, or a SNP list's path.
        sources: the paths of the shards of selected SNPs (for ``select``), of the store of
            several kernels, or of one kernel's parts followed by its eigendecompositions.
        distance: SNPs within this many cM of the tested ones are excluded from the background; None
            excludes none.
        phenotypes: needed where the samples have several records.
    """

    def __init__(
        self,
        cohort: Cohort,
        kind: str,
        sources: Sequence[str],
        distance: float | None,
        cm_per_mb: float,
        phenotypes: Phenotypes | None = None,
    ) -> None:
        self.cohort, self.kind, self._distance = cohort, kind, distance
        self._selected = Shards(sources).read() if kind == "select" else None
        self._kernel = Store(sources[0]) if kind not in ("none", "select", JOINT) else None
        self._several = _stored_kernels(Store(sources[0])) if kind == JOINT else []
        #: The least share of its SNPs that a background has kept for any test so far.
        self.least_share = 1.0
        #: That of the interactions to be tested, if any. A background then allows for the others.
        self.environment: Environment | None = None
        #: The samples that the background cannot take.
        self.lost, self._records = np.zeros(len(cohort.rows), dtype=bool), None
        if kind == JOINT and phenotypes is not None and not self._several:
            self._records = RecordBackground(cohort, phenotypes, Store(sources[0]))
            self.lost = self._records.lost
        self._prepared = self._by_name(sources[1:] if self._kernel else [])
        # The SNPs of other genotypes for kernels are numbered on from the tested ones.
        snps, self._first = cohort.variants(["chromosome", "cm", "position"]), 0
        if cohort.for_kernels is not cohort:
            self._first, others = (
                len(snps),
                cohort.for_kernels.snps(["chromosome", "cm", "position"]),
            )
            snps = pd.concat([snps, others], ignore_index=True)
        self._position = snps["position"].to_numpy()
        self._chromosome, self._names = pd.factorize(whole_chromosomes(snps))
        self._cm = genetic_map(snps, cm_per_mb)[0] if distance is not None else None

    def _by_name(self, paths: Sequence[str]) -> dict[str, str]:
        """The store of each kernel that is ready for use."""
        return {Store(path).meta["summary"]["kernel"]: path for path in paths}

    def patterns(
        self, phenotypes: Phenotypes, covariates: Floats, numbers: Ints, strict: bool
    ) -> Iterator[Pattern]:
        """`read_patterns`, on the samples and with the statuses that this background allows."""
        for pattern in read_patterns(phenotypes.without(self.lost), covariates, numbers, strict):
            yield pattern if self._records is None else self._records.checked(pattern, covariates)

    def name(self, snps: Ints) -> str:
        """The name of the stored background kernel for a joint test of these SNPs."""
        chromosomes = np.unique(self._chromosome[snps])
        if self.kind != "genome" or self._kernel is None:
            return next(iter(self._prepared), "")
        parts = (part["name"] for part in self._kernel.meta["parts"])
        name = leaving_out(self._names[chromosomes[0]], parts) if len(chromosomes) == 1 else ""
        return name if name in self._prepared else "genome"

    def names(self, snps: Ints) -> Texts:
        """The name of each SNP's background kernel, when the SNPs are tested one at a time."""
        _, first, which = np.unique(self._chromosome[snps], return_index=True, return_inverse=True)
        return np.array([self.name(snps[[j]]) for j in first], dtype=object)[which]

    def _kernels(
        self, pattern: Pattern, name: str, covariates: Floats
    ) -> Iterator[tuple[Background, list[int]]]:
        """Yield each background on the pattern's samples, with the indices of its traits."""
        if not (usable := pattern.usable):
            return
        if self._selected is not None:
            for row in usable:
                snps = self._selected[self._selected["phenotype"] == pattern.numbers[row]]
                snps = snps.assign(scale=snps["scale"] / np.sqrt(max(len(snps), 1)))
                factor = self.cohort.for_kernels.columns(snps, pattern.observed)
                spectrum = Spectrum.of_factor(factor, pattern.plain.covariates)
                yield self._with_neighbours(spectrum, 1.0, snps), [row]
        elif self._several:
            for spectrum, row in background_spectra(pattern, self._several):
                yield Background(spectrum), [row]
        elif self._kernel is None:
            yield Background(pattern.plain), usable
        else:
            spectrum, unit = load_spectrum(Store(self._prepared[name]))
            parts, snps = parts_of(name, self._kernel.meta["parts"]), None
            if not pattern.observed.all() or covariates.shape != spectrum.covariates.shape:
                spectrum = replace(spectrum, covariates=covariates).restrict(pattern.observed)
            if parts[0]["snps"] and self._cm is not None:
                snps = snps_of(self._kernel, parts)
            yield self._with_neighbours(spectrum, unit, snps), usable

    def _interacting(
        self, pattern: Pattern, kernels: Iterator[tuple[Background, list[int]]]
    ) -> Iterator[tuple[Background, list[int]]]:
        """The ``kernels``, with one of its own for each trait that needs `with_interaction`."""
        if self.environment is None:
            yield from kernels
            return
        environment = self.environment.on(pattern.observed)
        for background, rows in kernels:
            others = []
            for row in rows:
                if own := with_interaction(
                    background.spectrum, pattern.residuals[row], environment
                ):
                    yield replace(background, spectrum=own[0], interacting=own[1]), [row]
                else:
                    others.append(row)
            yield background, others

    def fit(
        self, pattern: Pattern, name: str, covariates: Floats
    ) -> Iterator[tuple[Background, list[TraitModels]]]:
        """Yield each background with a batch of null models for the traits in ``pattern``.

        ``name`` names the stored kernel. A binary trait is a batch of its own, as its logistic
        model may need an n × n matrix.
        """
        if self._records is not None:
            for means, spectrum in self._records.fit(pattern, covariates):
                yield Background(spectrum), [means.mixed(0, spectrum)]
            return
        for background, rows in self._interacting(
            pattern, self._kernels(pattern, name, covariates)
        ):
            continuous = [row for row in rows if not pattern.binary[row]]
            for batch in filter(
                None, [continuous, *([row] for row in rows if pattern.binary[row])]
            ):
                yield (
                    background,
                    [pattern.mixed(j, background.spectrum, background.unit) for j in batch],
                )

    def _with_neighbours(
        self, spectrum: Spectrum, unit: float, snps: pd.DataFrame | None
    ) -> Background:
        if snps is None or self._cm is None or self._distance is None:
            return Background(spectrum, unit)
        rows = self._first + snps["row"].to_numpy()
        return Background(
            spectrum, unit, snps, Neighbours(self._chromosome, self._cm, rows, self._distance)
        )

    def near(
        self, background: Background, snps: Ints, observed: Bools, around: bool = True
    ) -> tuple[Floats | None, float]:
        """The genotype columns to exclude from the background when ``snps`` are tested.

        These are the tested SNPs and, with ``around``, their neighbours; None if there are none.
        Also returns the fraction of the background's SNPs that remain.
        """
        if background.neighbours is None or background.snps is None:
            return None, 1.0
        if self._first and not around:  # other genotypes have other SNPs in the same stretch
            rows, ends = self._first + background.snps["row"].to_numpy(), self._position[snps]
            rows = rows[self._chromosome[rows] == self._chromosome[snps[0]]]
            snps = rows[(self._position[rows] >= ends.min()) & (self._position[rows] <= ends.max())]
        if not (places := background.neighbours.of(snps, around)).size:
            return None, 1.0
        leaving = background.snps.iloc[places]
        if self.kind != "select":  # which may well be a few SNPs near the tested ones
            self.least_share = min(self.least_share, 1 - len(leaving) / len(background.snps))
        columns = self.cohort.for_kernels.columns(leaving, observed)
        if background.interacting is not None:
            columns = with_products(columns, background.spectrum.basis, background.interacting)
        return columns, 1 - len(leaving) / len(background.snps)


def warn_of_emptied(shards: Shards, analysis: str) -> None:
    """Warn if any test lost most of its background, by each shard's ``least_share``."""
    if (share := min(store.meta.get("least_share", 1.0) for store in shards.stores)) < 0.5:
        lost = f"up to {1 - share:.0%}" if share else "all"
        log.warning(
            f"{analysis}.background: {lost} of its SNPs lie among or near those of a test, and "
            "leave it for that test. What is left cannot allow for relatedness, so hits may be "
            "false. Give genome-wide SNPs as kernel.genotypes, or a pedigree or a kernel with "
            "background: kernel."
        )
