"""Collect what a run found into one page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from rlskat.io.stores.results import read_table, write_table
from rlskat.io.stores.store import Store
from rlskat.messages import sort_out
from rlskat.report.inputs import readings_of
from rlskat.report.page import embedded, image, render
from rlskat.run.analysis import Analysis
from rlskat.run.config import workflow_schema
from rlskat.run.plan import Pages, Plan
from rlskat.study.phenotypes.conversion import spread_of
from rlskat.study.results.view import View


def write_report(
    plan: Plan,
    counts: Sequence[str],
    phenotypes: Sequence[Store],
    warnings: Sequence[str],
    out: Pages,
) -> None:
    """Write the HTML report, the table of inputs, and the warnings and findings as text.

    ``counts`` are the paths of QC's tables of counts, and ``warnings`` those of the jobs' warning
    files. ``phenotypes`` has the phenotype store, or is empty.
    """
    config = plan.config
    texts = (Path(path).read_text(encoding="utf-8") for path in warnings)
    readings, lines = sort_out(line for text in texts for line in text.splitlines())
    inputs = readings_of(config, workflow_schema(), readings)
    write_table(inputs, out.inputs)
    steps = pd.DataFrame(columns=["unit", "remaining"])
    steps = pd.concat([table for table in map(read_table, counts) if len(table)] or [steps])
    remaining = steps.groupby("unit", sort=False)["remaining"].last().to_dict()
    page = render(
        plan,
        [_section(analysis) for analysis in plan.analyses],
        config=config,
        settings=yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
        inputs=inputs,
        counts=steps,
        remaining=remaining,
        traits=_traits(phenotypes[0], remaining["samples"]) if phenotypes else None,
        warnings=lines,
        pedigree=plan.compares_pedigree and embedded(Path(config["outdir"], "qc/pedigree.png")),
        screes={
            k: embedded(Path(config["outdir"], f"covariates/{k}_scree.png")) for k in plan.factors
        },
    )
    written = {out.page: [page.html], out.warned: lines, out.findings: page.findings}
    for path, text in written.items():
        Path(path).write_text("".join(f"{line}\n" for line in text), encoding="utf-8")


def _traits(store: Store, samples: int) -> dict[str, Any]:
    withheld = store.array("withheld")
    binary = store.array("binary") & (withheld == "")
    return {
        "count": len(withheld),
        "left_out": int(np.sum(withheld != "")),
        "binaries": set(store.array("names")[binary]),
        "n": spread_of(samples - store.array("missing"), withheld),
    }


def _section(analysis: Analysis) -> dict[str, Any]:
    """The dict that an analysis' templates get as ``analysis``: its tables, figures and counts.

    The entry ``top`` is the ranked table, with the strongest rows first.
    """
    (name, strength), paths = analysis.ranked, analysis.shown()
    tables = {
        k: read_table(path) for k, path in paths.items() if k != name or not analysis.streamed
    }
    if analysis.streamed:
        view = View(analysis.views()[name])
        tables[name], counts = view.rows, {"rows": view.total, "written": view.written}
    else:
        counts = dict.fromkeys(("rows", "written"), len(tables[name]))
    top = tables[name]
    if strength is not None:
        top = top.sort_values(strength, ascending=False, kind="stable")
    section: dict[str, Any] = {
        "name": analysis.name,
        "title": analysis.title,
        "streamed": analysis.streamed,
    }
    section["declared"] = analysis
    if analysis.interaction:
        view = View(analysis.views()["interaction"])
        rows = view.rows.sort_values("neg_log10_p_robust", ascending=False, kind="stable")
        own = {"top": rows, "rows": view.total, "written": view.written, "name": analysis.name}
        section["interaction"] = own | {"summary": tables["interaction_summary"]}
    images = [image(analysis, figure) for figure in analysis.figures]
    return tables | section | counts | {"top": top, "images": images}
