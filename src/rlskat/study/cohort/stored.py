"""The samples, SNPs and covariates that passed QC, stored for every later step."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlskat.core.arrays import Bools, Floats, Ints, blocks
from rlskat.core.data.chromosomes import NOT_AUTOSOMES
from rlskat.core.data.kernels import snps_per_block, standardise
from rlskat.core.data.ploidy import Ploidy
from rlskat.io.genotypes.reader import Genotypes, Panel
from rlskat.io.samples.ids import Samples
from rlskat.io.samples.table import SampleTable, TableSettings
from rlskat.io.stores.store import Store
from rlskat.qc.tally import missing_calls

#: The columns that identify a SNP in output tables.
SNP_LABELS = ["snp", "chromosome", "position"]
_KERNEL = "kernel_"


class Genotyped(NamedTuple):
    """Genotypes after QC, with the tables of `Cohort.snps` and of the rest of `Cohort.variants`."""

    panel: Panel
    snps: pd.DataFrame
    single_alleles: pd.DataFrame


class RecordRows(NamedTuple):
    """The analysed ``lines`` of a phenotype file with repeated records, and their samples."""

    path: str
    settings: TableSettings
    lines: Ints
    owners: Ints


class Records(NamedTuple):
    """The analysed values: one for each sample, unless `phenotypes.repeated` gives it several.

    Attributes:
        owners: each one's analysis sample, in ascending order.
        lines: with that setting, each one's index among the rows of the phenotype file.
    """

    owners: Ints
    lines: Ints | None
    covariates: Floats
    covariate_names: list[str]


class Cohort:
    """The analysis samples with their covariates and genotypes, as stored by QC.

    Attributes:
        rows: the analysis samples, as rows of `everyone`, in order of ID.
    """

    def __init__(self, path: str | Path, threads: int = 1) -> None:
        self._own, self.threads = Store(path), threads
        # A cohort extended by hidden factors stores only its covariates. The rest comes from the
        # base cohort in the same folder.
        self._base = self._own.meta.get("base", Path(path).name)
        self._store = Store(Path(path).with_name(self._base))
        self.rows: Ints = self._store.array("rows")
        self._prefix = ""

    @staticmethod
    def write(
        path: str | Path,
        everyone: Samples,
        rows: Ints,
        others: Ints,
        covariates: pd.DataFrame,
        genotyped: Sequence[Genotyped],
        records: RecordRows | None = None,
        levels: Mapping[str, list[str]] | None = None,
    ) -> None:
        """Store a cohort at ``path``. ``rows`` picks the analysis samples from ``everyone``.

        ``genotyped`` has the tested genotypes, if any, and then any that are for kernels. With
        ``records``, the ``covariates`` are theirs. ``levels`` are each categorical one's groups.
        """
        with Store.create(path) as store:
            if records is not None:
                store.meta["records"] = [records.path, records.settings]
                store.save(lines=records.lines, owners=records.owners)
            if len(covariates) > len(rows):
                store.meta["record_covariates"] = list(covariates)
                store.save(record_covariates=covariates.to_numpy(dtype=float))
                covariates = pd.DataFrame(index=rows)
            store.meta |= {"source": str(everyone.source), "covariates": list(covariates)}
            store.meta["levels"] = levels or {}
            store.save(
                rows=rows,
                others=others,
                iid=everyone.iid,
                covariates=covariates.to_numpy(dtype=float),
            )
            if everyone.fid is not None:
                store.save(fid=everyone.fid)
            for prefix, (panel, snps, alone) in zip(("", _KERNEL), genotyped, strict=False):
                own = panel.genotypes
                store.meta[f"{prefix}files"] = [own.paths, own.counts, own.width]
                arrays = {
                    "genotype_rows": own.rows,
                    "alleles": own.alleles,
                    "male": panel.male[rows],
                }
                parts = arrays | {"snps": snps, "single_alleles": alone}
                store.save(**{prefix + name: part for name, part in parts.items()})

    @cached_property
    def for_kernels(self) -> "Cohort":
        """The same samples and covariates, with the genotypes that kernels are made from."""
        if self._prefix or f"{_KERNEL}files" not in self._store.meta:
            return self
        other = Cohort(self._own.path, self.threads)
        other._prefix = _KERNEL
        return other

    @cached_property
    def everyone(self) -> Samples:
        """All samples of the genotypes or, without genotypes, of the first kernel file."""
        fid = self._store.array("fid").astype(object) if "fid" in self._store else None
        return Samples(self._store.meta["source"], fid, self._store.array("iid").astype(object))

    @cached_property
    def others(self) -> Ints:
        """The rows of `everyone` outside the analysis that all kernels have and no list drops."""
        return self._store.array("others")

    def rows_in(self, listed: Samples) -> Ints:
        """The analysis samples' rows in another file."""
        return listed.rows_of(self.everyone)[self.rows]

    @cached_property
    def covariates(self) -> Floats:
        return self._own.array("covariates")

    @property
    def covariate_names(self) -> list[str]:
        return self._own.meta["covariates"]

    @property
    def levels(self) -> dict[str, list[str]]:
        """The groups of each categorical covariate. All but the first have a column name=group."""
        return self._store.meta["levels"]

    @property
    def repeated(self) -> bool:
        """Whether any sample has several records. `covariates` then has only hidden factors."""
        return "record_covariates" in self._store.meta

    @cached_property
    def records(self) -> Records:
        store = self._store
        lines = store.array("lines") if "lines" in store else None
        if not self.repeated:
            return Records(np.arange(len(self.rows)), lines, self.covariates, self.covariate_names)
        owners, names = (
            store.array("owners"),
            store.meta["record_covariates"] + self.covariate_names,
        )
        return Records(
            owners,
            lines,
            np.hstack([store.array("record_covariates"), self.covariates[owners]]),
            names,
        )

    @cached_property
    def record_table(self) -> SampleTable | None:
        """The phenotype file, under `phenotypes.repeated`."""
        if "records" not in self._store.meta:
            return None
        path, settings = self._store.meta["records"]
        return SampleTable(path, self.everyone, "phenotypes", TableSettings(*settings))

    def extend(self, more: pd.DataFrame, path: str | Path) -> None:
        """Write this cohort with further covariates, into the same folder."""
        with Store.create(path) as store:
            store.meta |= {"base": self._base, "covariates": [*self.covariate_names, *more]}
            store.save(covariates=np.hstack([self.covariates, more.to_numpy()]))

    @property
    def genotyped(self) -> bool:
        return "files" in self._store.meta

    @cached_property
    def genotypes(self) -> Genotypes:
        paths, counts, width = self._store.meta[f"{self._prefix}files"]
        rows, alleles = (self._store.array(self._prefix + k) for k in ("genotype_rows", "alleles"))
        return Genotypes(paths, counts, rows, alleles, width, self.threads)

    @cached_property
    def ploidy(self) -> Ploidy:
        """Who among the analysis samples is haploid at each of `variants`."""
        haploid = self.variants(["haploid"])["haploid"].to_numpy()
        return Ploidy(self._store.array(f"{self._prefix}male"), haploid)

    def missing_rates(self, most: int = 20_000) -> Floats:
        """Each sample's missing call rate, over up to ``most`` autosomal SNPs that passed QC."""
        snps = self.snps(["mean", "chromosome"])
        rows = np.flatnonzero(snps["mean"].notna() & ~snps["chromosome"].isin(NOT_AUTOSOMES))
        rows = rows[:: 1 + len(rows) // most]
        return missing_calls(self.genotypes, rows, self.rows) / max(len(rows), 1)

    def blocks(self, count: int) -> Iterator[slice]:
        """Slices that split ``count`` SNPs into blocks small enough to read at once."""
        return blocks(count, snps_per_block(len(self.rows)))

    def columns(self, snps: pd.DataFrame, observed: Bools) -> Floats:
        """The centred and scaled genotypes of the ``observed`` samples, as samples × SNPs.

        ``snps`` has the columns row, mean and scale.
        """
        counts = self.genotypes.read(snps["row"].to_numpy(), self.rows[observed])
        return standardise(counts, snps["mean"].to_numpy(), snps["scale"].to_numpy())

    def snps(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """A table of every SNP in the genotype files, with NaN statistics for those QC dropped."""
        return self._store.frame(f"{self._prefix}snps", None if columns is None else list(columns))

    def variants(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """`snps`, and below them each allele of a multi-allelic site, whose row is its ``site``."""
        snps = self.snps(columns).assign(site=-1)
        alone = self._store.frame(f"{self._prefix}single_alleles", list(snps))
        return pd.concat([snps, alone], ignore_index=True) if len(alone) else snps


def passed(snps: pd.DataFrame) -> Ints:
    """The rows of `Cohort.snps` that passed QC."""
    return np.flatnonzero(snps["mean"].notna())
