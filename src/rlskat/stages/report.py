"""Collect what a run found into one page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from rlskat.config import Config, own_kernels
from rlskat.io.results import read_table
from rlskat.io.store import whole
from rlskat.report.page import render

_TOP = 50
#: Each analysis' title, and the small tables that its section shows whole.
_SECTIONS = {
    "heritability": ("Heritability", ["summary", "kernels"]),
    "calibration": ("Calibration", ["summary"]),
    "power": ("Power", []),
    "sets": ("Set tests", ["summary", "sets"]),
    "lmm_sets": ("Set tests in the mixed model", ["summary", "null_fit", "set_size"]),
    "scan": ("Single SNPs", ["summary", "inflation"]),
    "multilocus": ("Multi-locus association", ["results"]),
    "multilocus_study": ("Multi-locus simulation study", ["summary"]),
}


def write_report(
    config: Config,
    counts: Sequence[str],
    figures: Sequence[str],
    warnings: Sequence[str],
    out: dict[str, str],
) -> None:
    """``out`` has the paths ``page`` and ``warnings``."""
    texts = (Path(path).read_text(encoding="utf-8") for path in warnings)
    lines = list(dict.fromkeys(line for text in texts for line in text.splitlines()))
    steps = pd.concat([table for table in map(read_table, counts) if len(table)])
    inputs = {
        "Genotypes": config["genotypes"],
        "Kernels": own_kernels(config),
        "Phenotypes": [config["phenotypes"]["file"]],
        "Covariates": list(filter(None, [config["covariates"]["file"]])),
    }
    page = render(
        figures,
        config=config,
        settings=yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
        inputs=inputs,
        counts=steps,
        remaining=steps.groupby("unit", sort=False)["remaining"].last().to_dict(),
        warnings=lines,
        crosscheck=read_table(Path(config["outdir"], "crosscheck/results.tsv"))
        if config["crosscheck"]
        else None,
        analyses=[_section(Path(config["outdir"]), name) for name in config["analyses"]],
    )
    for name, text in {"page": page, "warnings": "".join(f"{line}\n" for line in lines)}.items():
        with whole(out[name]) as partial:
            partial.write_text(text, encoding="utf-8")


def _section(outdir: Path, name: str) -> dict[str, Any]:
    title, tables = _SECTIONS[name]
    results = top = read_table(
        outdir / name / f"{'qtns' if name == 'multilocus' else 'results'}.tsv"
    )
    for strength in {"neg_log10_p", "lod"} & set(results):
        top = results.sort_values(strength, ascending=False, kind="stable")
        top = (top if strength == "lod" else top.dropna(subset=strength))[:_TOP]
    section = {"name": name, "title": title, "rows": len(results), "top": top}
    return section | {table: read_table(outdir / name / f"{table}.tsv") for table in tables}
