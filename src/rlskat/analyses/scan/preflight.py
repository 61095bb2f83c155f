"""What `rlskat check` tries of this analysis' own settings."""

from rlskat.analyses.scan.regions import GeneSettings, read_genes
from rlskat.study.preflight import PreflightState, require_environment


def environment(found: PreflightState) -> None:
    require_environment(found, "scan")


def genes(found: PreflightState) -> None:
    read_genes(found.snps, found.settings(GeneSettings, found.config["scan"]))


STEPS = (environment, genes)
