"""The file of genes by which an analysis says what lies near its hits."""

from typing import NamedTuple

import pandas as pd

from rlskat.core.data.regions import only_genetic_map, whole_chromosomes
from rlskat.io.annotations.genome import Genome
from rlskat.io.annotations.ranges import read_ranges
from rlskat.messages import log


class GeneSettings(NamedTuple):
    genes: str | None
    sex_codes: bool
    genome_build: str | None


def read_genes_near(snps: pd.DataFrame, settings: GeneSettings) -> pd.DataFrame:
    """The genes' chromosome, start, end and name; none without a file.

    Warns if none can be near any of the ``snps``.
    """
    if not (path := settings.genes):
        return pd.DataFrame({"chromosome": "", "start": 0, "end": 0, "name": ""}, [])
    genes = read_ranges(path, Genome.of(snps, settings.sex_codes, settings.genome_build))
    if only_genetic_map(snps):
        log.warning(f"{path}: is in base pairs and the markers' map in cM, so no gene is near one.")
    elif not whole_chromosomes(genes).isin(whole_chromosomes(snps).unique()).any():
        log.warning(f"{path}: names no chromosome that the genotypes have.")
    return genes
