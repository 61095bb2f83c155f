"""The scan and the set tests with no n × n matrix, beside the same tests on the dense route."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.families import Families
from harness.running import Row, reference_data, target, workflow
from rlskat.io.stores.results import read_table
from rlskat.run.config_file import merged

TRAITS = {"normal": 0.7, "skewed": 0.5, "1:3": 0.6, "1:50": 0.5}
KINDS = {"Common SNPs": "snp|null", "MAF 0.002": "rare", "Genes": "gene"}


def both_routes(
    folder: Path, config: dict[str, Any]
) -> tuple[list[pd.DataFrame], list[pd.DataFrame], bool]:
    """Each analysis' results by the dense and by the matrix-free route, and whether that warned."""
    names, found = [f"{name}/results.tsv" for name in config["analyses"]], []
    for method in ("dense", "matrix_free"):
        own = merged(config, {"kernel": {"method": method}, "outdir": method, "shards": 1})
        out = workflow(folder, own, *(f"{method}/{name}" for name in names))
        found.append([read_table(out / name) for name in names])
    said = "".join(path.read_text() for path in (out / "work/warnings").glob("*.txt"))
    return found[0], found[1], "approximate variances" in said


def worst(dense: pd.Series, ours: pd.Series) -> float:
    """The 99th percentile of the difference in -log10 p: relative, or absolute below 1."""
    return float((np.abs(ours - dense) / np.maximum(dense, 1)).quantile(0.99))


def simulated(folder: Path, background: str) -> Iterator[Row]:
    """Single variants are sets too, whose `p_skat` is the uncorrected score test on both routes."""
    cohort, rng = Families(2000, 8000, genes=300, null=500, chromosomes=4), np.random.default_rng(2)
    genetic, config = cohort.write(folder, len(TRAITS))
    traits = {
        kind: cohort.trait(kind, own, h2, rng)
        for (kind, h2), own in zip(TRAITS.items(), genetic, strict=True)
    }
    cohort.write_table(folder / "pheno.tsv", traits)
    genes, snps = (
        pd.read_csv(folder / "genes.tsv", sep="\t"),
        pd.read_csv(folder / "geno.bim", sep="\t", header=None)[1][::15],
    )
    sets = pd.concat(
        [genes.assign(set="gene" + genes["set"]), pd.DataFrame({"set": snps, "snp": snps})]
    )
    sets.to_csv(folder / "genes.tsv", sep="\t", index=False)
    config |= {"analyses": ["scan", "sets"], "scan": {"background": background}}
    config["sets"] = {"file": "genes.tsv", "background": background, "tests": ["skat", "burden"]}
    (scan, sets), (our_scan, our_sets), warned = both_routes(folder, config)
    for trait in TRAITS:
        own = sets["phenotype"] == trait
        each = [
            worst(
                sets["neg_log10_p_skat"][own & sets["set"].str.match(kind)],
                our_sets["neg_log10_p_skat"],
            )
            for kind in KINDS.values()
        ]
        own = scan["phenotype"] == trait
        each += [
            worst(scan[column][own], our_scan[column])
            for column in ("neg_log10_p", "neg_log10_p_robust")
        ]
        target(f"{background}, {trait}: 99% within 5%", max(each[:4]) < 0.05)
        yield (
            "Sibships",
            f"`{background}`",
            trait,
            *(f"{x:.1%}" for x in each),
            "yes" if warned else "no",
        )


def mice(folder: Path, background: str) -> Iterator[Row]:
    mouse = reference_data() / "mouse"
    config = {key: {"file": str(mouse / f"{key}.tsv")} for key in ("phenotypes", "covariates")}
    config["scan"] = {"background": background, "phenotypes": ["CD8"]}
    (dense,), (ours,), warned = both_routes(
        folder, config | {"genotypes": str(mouse / "mouse_hs1940"), "analyses": ["scan"]}
    )
    each = [worst(dense[column], ours[column]) for column in ("neg_log10_p", "neg_log10_p_robust")]
    target(f"the mice with {background}: within 5%, or a warning", each[0] < 0.05 or warned)
    yield (
        "The mice",
        f"`{background}`",
        "CD8",
        "",
        "",
        "",
        *(f"{x:.1%}" for x in each),
        "yes" if warned else "no",
    )


def run(scratch: Path) -> Iterator[Row]:
    yield "Cohort", "Background", "Trait", *KINDS, "Scan, `p`", "Scan, `p_robust`", "Warned"
    for study in (mice, simulated):
        for background in ("genome", "all"):
            (folder := scratch / f"{study.__name__}_{background}").mkdir()
            yield from study(folder, background)
