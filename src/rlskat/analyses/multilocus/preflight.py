"""Preflight checks of the kinship file and the gene file that pKWmEB reads."""

from rlskat.study.kernels.build import own_matrix
from rlskat.study.nearby_genes import GeneSettings, read_genes_near
from rlskat.study.preflight import PreflightState


def kinship(found: PreflightState) -> None:
    """Check that the user's kinship matrix, if any, can be read for the analysis samples."""
    for path in found.config["kernel"]["file"]:
        own_matrix(found.cohort, path, found.config["kernel"]["ids"])


def _genes(found: PreflightState) -> None:
    read_genes_near(found.snps, found.settings(GeneSettings, found.config["multilocus"]))


STEPS = (kinship, _genes)
