"""A study's size, counted by the readers that the run itself uses."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from rlskat.errors import InputError
from rlskat.io.annotations.variants import Variants
from rlskat.io.genotypes.reader import Panel, convert_genotypes, open_panel
from rlskat.io.genotypes.settings import GenotypeSettings
from rlskat.io.paths import kernel_files, needs_conversion
from rlskat.io.samples.ids import Samples
from rlskat.io.samples.table import SampleTable, TableSettings
from rlskat.io.tables.parquet import open_sheet
from rlskat.messages import silently
from rlskat.run.config_file import Config
from rlskat.run.job import typed
from rlskat.run.settings import (
    all_genotypes,
    count_names,
    genome_settings,
    genotype_settings,
    sources,
    value_columns,
)
from rlskat.run.size import Size
from rlskat.study.cohort.sources import Sources
from rlskat.study.sets.members import SetSettings, read_members

#: The number of genotype calls to convert from a VCF, BGEN or table. The rest are only counted.
_CALLS = 5e6


def open_in_part(
    config: Config, scratch: Path, calls: float, which: Sequence[int] | None = None
) -> tuple[list[str], int]:
    """Convert about ``calls`` genotype calls in all from the files that need conversion.

    Returns the path to open for each genotype file, and the number of SNPs left unread.
    """
    opened, unread, files = [], 0, all_genotypes(config)
    for j in range(len(files)) if which is None else which:
        if not needs_conversion(files[j]):
            opened.append(files[j])
            continue
        opened.append(str(scratch / str(j)))
        unread += convert_genotypes(
            files[j],
            typed(GenotypeSettings, genotype_settings(config, j)),
            opened[-1],
            calls / len(files),
        )
    return opened, unread


def survey(config: Config, sets: bool) -> Size:
    """Estimate the study's size from its input files. With ``sets``, also count the SNP sets."""
    with silently(), TemporaryDirectory() as scratch:
        opened, unread = open_in_part(config, Path(scratch), _CALLS)
        tested = len(config["genotypes"])
        panel, other = (
            open_panel(own) if own else None for own in (opened[:tested], opened[tested:])
        )
        lists = [one.samples for one in typed(Sources, sources(config, [])).matrices()]
        everyone = lists[0] if panel is None else panel.samples
        table, not_ids = _phenotype_table(config, everyone)
        phenotyped, traits = table.shape()
        counts = [len(everyone), phenotyped, *map(len, lists)]
        if keep := config["qc"]["keep_samples"]:
            counts.append(SampleTable(keep, everyone).shape()[0])
        traits = count_names(config["phenotypes"]["columns"]) or traits
        size = Size(max(min(counts), 1), 0, max(traits, 1), not_ids=tuple(not_ids))
        size = size._replace(
            genotyped=len(everyone), records=phenotyped * config["phenotypes"]["repeated"]
        )
        if files := config["kernel"]["file"]:
            held = kernel_files(files[0], config["kernel"]["ids"])[0].stat().st_size
            size = size._replace(sparse_kernel=held < len(lists[0]) ** 2 / 10)
        if size.records:
            size = size._replace(samples=min(size.samples, len(table.samples)))
        if panel is None:
            return size
        placed = panel.snps[panel.snps["position"] > 0]
        dense = placed.groupby(["chromosome", placed["position"] // 1_000_000]).size().to_numpy()
        size = size._replace(
            snps=max(len(one.snps) for one in (panel, other) if one) + unread,
            genotyped=max(len(one.samples) for one in (panel, other) if one),
            densest=int(dense.max(initial=0)),
            # If a file was read only in part, most chromosomes may be unseen.
            chromosomes=max(panel.snps["chromosome"].nunique(), 30 * bool(unread)),
        )
        return size._replace(**_count_sets(config, panel, size.snps)) if sets else size


def _phenotype_table(config: Config, everyone: Samples) -> tuple[SampleTable, list[str]]:
    """The phenotype file, and `Size.not_ids`."""

    def opened(not_ids: list[str]) -> SampleTable:
        how = typed(TableSettings, config["phenotypes"] | {"not_ids": not_ids})
        return SampleTable(config["phenotypes"]["file"], everyone, "phenotypes", how)

    table = opened(named := value_columns(config))
    with suppress(InputError):
        plain = opened([]) if named else table
        if plain.labels == table.labels and np.array_equal(plain.columns, table.columns):
            return table, []
    return table, named


def _count_sets(config: Config, panel: Panel, snps: int) -> dict[str, Any]:
    settings = typed(SetSettings, config["sets"] | genome_settings(config) | {"sex_codes": False})
    with suppress(InputError):  # the job that indexes them says what is wrong
        members = read_members(Variants(panel.snps.assign(mean=1.0)), settings)
        sizes = members.groupby("set")["variant"].nunique()
        more = 1 if settings.file else snps / len(panel.snps)
        return {"sets": round(len(sizes) * more), "largest_set": int(sizes.max())}
    with suppress(InputError):  # none of its SNPs may be in the part that was read
        if settings.file:
            return {"sets": open_sheet(settings.file, ragged=True).count(), "largest_set": 1000}
    return {}
