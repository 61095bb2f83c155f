"""The matrix-free route forced on studies that the dense one can do, both through the workflow."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from harness.running import ROOT, Row, reference_data, workflow
from rlskat.io.stores.results import read_table
from rlskat.run.config_file import merged, read_config


def studies() -> Iterator[tuple[str, dict[str, Any]]]:
    mouse = reference_data() / "mouse"
    files = {key: {"file": str(mouse / f"{key}.tsv")} for key in ("phenotypes", "covariates")}
    yield "The mice", files | {"genotypes": str(mouse / "mouse_hs1940")}
    made = {"samples": 3000, "snps": 8000, "phenotypes": 40, "heritable": 0.7, "incomplete": 0.2}
    made |= {"structure": 0.03, "relatives": 400}
    yield "Three populations, 400 pairs of relatives", {"simulate": made}
    more: dict[str, Any] = {"analyses": ["heritability"], "qc": {"relatedness": None}}
    more["simulate"] = {"phenotypes": 6, "heritable": 0.7, "incomplete": 0}
    yield "WTCCC2-like", merged(read_config(ROOT / "config/wtccc2_like.yaml"), more)


def run(scratch: Path) -> Iterator[Row]:
    yield (
        "Study",
        "n",
        "Traits",
        "`p`",
        "`p_lrt`",
        "`p_robust`",
        "h²",
        "`h2_liability`",
        "Errors covered",
    )
    for name, config in studies():
        (folder := scratch / name.partition(",")[0]).mkdir()
        target, found = f"{config.get('outdir', 'results')}/heritability/results.tsv", []
        for method in ("dense", "matrix_free"):
            workflow(folder, merged(config, {"kernel": {"method": method}}), target)
            found.append(read_table(folder / target))
        dense, ours = found
        miss = (ours.select_dtypes("number") - dense.select_dtypes("number")).abs()
        depths = [f"neg_log10_{p}" for p in ("p", "p_lrt", "p_robust")]
        covered = [miss[column] <= ours[f"{column}_error"] for column in ("neg_log10_p", "h2")]
        yield (
            name,
            f"{dense['n'].max():,}",
            len(dense),
            *(f"{(miss[p] / np.maximum(dense[p], 1)).max():.2%}" for p in depths),
            *(
                f"{(miss[h] / dense[f'{h}_se']).max():.3f}" if h in dense else ""
                for h in ("h2", "h2_liability")
            ),
            f"{np.sum(covered)} of {np.size(covered)}",
        )
