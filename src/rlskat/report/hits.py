"""`hits.tsv`: every finding of a run, with the one p-value to report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rlskat.core.distributions.multiple_testing import ALPHA
from rlskat.core.frames import TEXT
from rlskat.io.stores.results import read_table
from rlskat.run.analysis import Analysis, Findings

_NUMBERS = "estimate", "p_report", "fdr", "neg_log10_p_report", "neg_log10_fdr"
_NO_HITS = pd.DataFrame(
    dict.fromkeys(("analysis", "phenotype", "tested"), pd.array([], dtype=TEXT))
    | dict.fromkeys(_NUMBERS, np.empty(0))
    | {"effect_allele": pd.array([], dtype=TEXT)}
)


def hits_of(analysis: Analysis, tables: Mapping[str, Any]) -> pd.DataFrame:
    """An analysis' findings, the strongest first. ``tables`` are those that the report holds."""
    found = [
        _hits(kind, tables[kind.shown], analysis.folder / f"{kind.table}.tsv").assign(
            analysis=analysis.name + ".interaction" * kind.table.startswith("interaction")
        )
        for kind in analysis.findings()
    ]
    return joined(found)


def joined(hits: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat([_NO_HITS, *filter(len, hits)], ignore_index=True)
    return table[sorted(table, key=lambda name: name == "label")]


def _hits(kind: Findings, rows: pd.DataFrame, path: Path) -> pd.DataFrame:
    def passing(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[rows[kind.fdr] < ALPHA if kind.fdr else rows[kind.p] <= ALPHA]

    # The report holds only the strongest rows of a large table, and those may all be hits.
    strongest = rows[rows["weight"] == 1] if "weight" in rows and kind.sampled else rows
    cut = len(strongest) >= 1000 and len(passing(strongest)) >= len(strongest) / 2
    rows = passing(rows)
    if cut:  # the file in turn may lack some, by `results.max_p`
        keys = rows.columns.intersection(["phenotype", kind.tested, "mask", "max_maf"])
        rows = pd.concat([rows, read_table(path, passing)], ignore_index=True)
        rows = rows.drop_duplicates(list(keys))
    tested = rows[kind.tested].astype(TEXT)
    if kind.table == "results" and "mask" in rows:  # each mask and cut-off is a test of its own
        limit = (", MAF up to " + rows["max_maf"].astype(str)).where(rows["max_maf"] < 0.5, "")
        tested = tested + (", " + rows["mask"].astype(TEXT)).fillna("") + limit.astype(TEXT)
    estimates = rows.filter(kind.estimates).astype(float).assign(none=np.nan)
    found = {
        "phenotype": rows["phenotype"],
        "tested": tested,
        "estimate": estimates.bfill(axis=1).iloc[:, 0],
        "p_report": rows[kind.p],
        "fdr": rows[kind.fdr] if kind.fdr else np.nan,
        "neg_log10_p_report": rows[f"neg_log10_{kind.p}"],
        "neg_log10_fdr": rows.get(f"neg_log10_{kind.fdr}", np.nan),
    }
    signed = ["effect_allele"] * ("effect" in kind.estimates)
    found |= {name: rows[name] for name in (*signed, "label") if name in rows}
    return pd.DataFrame(found).sort_values("neg_log10_p_report", ascending=False, kind="stable")
