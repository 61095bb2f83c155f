"""The input files that list samples, and the stored list of the phenotype file's."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rlskat.io.genotypes.reader import read_samples
from rlskat.io.kernels.matrices import MatrixFile
from rlskat.io.kernels.pedigree import PedigreeFile
from rlskat.io.paths import listed
from rlskat.io.samples.ids import Samples
from rlskat.io.samples.table import IF_REPEATED, SampleTable, TableSettings
from rlskat.messages import collecting, replay


class Sources(NamedTuple):
    """The input files that list samples. ``genotypes`` are PLINK files or converted stores."""

    genotypes: list[str]
    kernels: list[str]
    kernel_ids: str | None
    phenotypes: str
    table: TableSettings
    kernel_genotypes: Sequence[str] = ()
    pedigree: str | None = None

    def matrices(self) -> list[MatrixFile | PedigreeFile]:
        pedigrees = map(PedigreeFile, listed(self.pedigree))
        return [*(MatrixFile(path, self.kernel_ids) for path in self.kernels), *pedigrees]

    def everyone(self) -> Samples:
        """All samples of the first genotype file, or else of the first kernel file."""
        if self.genotypes:
            return read_samples(self.genotypes[0])[0]
        first = self._replace(
            kernels=self.kernels[:1], pedigree=None if self.kernels else self.pedigree
        )
        return first.matrices()[0].samples

    def phenotyped(self, everyone: Samples) -> Samples:
        """The samples of the phenotype file, sorted by ID."""
        table = SampleTable(self.phenotypes, everyone, "phenotypes", self.table)
        return table.samples.take(table.samples.order())


def _listing(sources: Sources) -> dict[str, Any]:
    with collecting():  # QC reads these again and gives the warnings then
        everyone = sources.everyone()
    with collecting() as warnings:
        found = sources.phenotyped(everyone)
    ids = {"fid": None if found.fid is None else list(found.fid), "iid": list(found.iid)}
    return {"source": sources.phenotypes, "warnings": warnings, **ids}


def list_phenotyped(sources: Sources, out: str) -> None:
    """Write the phenotype file's sample IDs to ``out`` as JSON.

    QC depends on this list and not on the file, so new values or columns do not rebuild the kernel.
    """
    Path(out).write_text(json.dumps(_listing(sources)))


def same_phenotyped(sources: Sources, path: Path) -> bool:
    """Whether the sample list at ``path`` equals what `list_phenotyped` would write now."""
    return _listing(sources) == json.loads(path.read_bytes())


def read_phenotyped(path: str) -> Samples:
    """Read the sample list that `list_phenotyped` wrote, and repeat the warnings stored in it."""
    found = json.loads(Path(path).read_text())
    replay(found["warnings"])
    fid = None if found["fid"] is None else np.array(found["fid"], dtype=object)
    return Samples(found["source"], fid, np.array(found["iid"], dtype=object), IF_REPEATED)
