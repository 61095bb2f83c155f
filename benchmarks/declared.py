"""The memory that jobs declare beside their peaks, on the reference studies."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.studies import rules
from harness.running import Row, reference_data, target, workflow
from rlskat.run.config_file import merged

EVERY = ["heritability", "sets", "lmm_sets", "scan", "multilocus"]
WINDOWS = {"windows": {"size": 50, "unit": "snps"}}
#: Few shards spare start-up time, and make each hold the most.
QUICK = {"shards": 2, "lmm_sets": {"permutations": 0}, "multilocus": {"permutations": 3}}


def plain(analyses: list[str], adjusted: bool = True, **more: Any) -> dict[str, Any]:
    files = {"genotypes": "data/geno", "phenotypes": {"file": "data/pheno.tsv"}}
    files |= {"covariates": {"file": "data/covar.tsv"}} if adjusted else {}
    return merged(files | {"analyses": analyses, "sets": {"file": "data/sets.SetID"}}, more)


def unlisted(analyses: list[str], **more: Any) -> dict[str, Any]:
    return plain(analyses, False, **more) | {"sets": WINDOWS}


FOUR = {"tests": ["skat", "burden", "skato", "omnibus"]}
STUDIES = {
    "arabidopsis": unlisted(EVERY, lmm_sets={"phenotypes": ["FT10"]}),
    "arabidopsis_simulated": unlisted(
        ["heritability", "sets", "multilocus"], multilocus={"permutations": 0}
    ),
    "binary_rare": plain(["sets", "scan"], sets=FOUR, scan={"background": "none"}),
    "fastlmm_example": plain(
        ["lmm_sets"],
        sets={"file": "data/sets.tsv"},
        lmm_sets={"background": "data/background_snps.txt"},
    ),
    "geuvadis": plain(
        ["heritability", "cis", "sets"],
        genotypes="data/geuvadis",
        phenotypes={"file": "data/expression.bed.gz"},
        covariates={"file": "data/covariates.tsv"},
        sets={"file": "data/expression.bed.gz", "padding": 500_000},
    ),
    "maize": unlisted(EVERY, genotypes="data/original/Genotype_Hmp.csv", qc={"sample_missing": 1}),
    "mouse": plain(
        EVERY,
        genotypes="data/mouse_hs1940",
        phenotypes={"file": "data/phenotypes.tsv"},
        covariates={"file": "data/covariates.tsv"},
        sets={"file": "data/windows.setid"},
        **{name: {"phenotypes": ["CD8", "MCH"]} for name in EVERY[2:]},
    ),
    "rare_variants": plain(["sets"], sets=FOUR),
    "skat_example": plain(["heritability", "sets"], sets=FOUR),
    "skat_family": plain(
        ["heritability", "lmm_sets"],
        kernel={"file": "data/kinship.tsv"},
        lmm_sets={"background": "kernel"},
    ),
    "throat": plain(
        ["heritability"], genotypes=[], kernel={"distances": "data/dist_bray_curtis.tsv"}
    )
    | {"sets": {}},
    "yeast": unlisted(
        ["heritability", "cis"],
        genotypes="data/yeast",
        phenotypes={"file": "data/expression.tsv.gz", "positions": "data/positions.tsv"},
    ),
}


def run(scratch: Path) -> Iterator[Row]:
    yield "Study", "Jobs", "Largest peak, MB", "Most declared, MB", "Declared over peak"
    for name, config in STUDIES.items():
        (folder := scratch / name).mkdir()
        (folder / "data").symlink_to(reference_data() / name)
        table = rules(folder, workflow(folder, merged(QUICK, config)))
        low, high = table["declared"] / table["peak"], table["declared"] / table["least"]
        fits = (low >= 1) & ((high <= 4) | (table["declared"] < 1500))
        target(f"{name} declares 1 to 4 times each peak {list(table.index[~fits])}", fits.all())
        yield (
            f"`{name}`",
            table["jobs"].sum(),
            f"{table['peak'].max():,}",
            f"{table['declared'].max():,}",
            f"{low.min():.1f} to {high.max():.1f}",
        )
