"""What `rlskat check` tries of this analysis' own settings."""

from rlskat.study.nearby_genes import GeneSettings, read_genes_near
from rlskat.study.preflight import PreflightState, require_environment


def environment(found: PreflightState) -> None:
    require_environment(found, "scan")


def genes(found: PreflightState) -> None:
    read_genes_near(found.snps, found.settings(GeneSettings, found.config["scan"]))


STEPS = (environment, genes)
