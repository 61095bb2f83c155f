"""Collect what a run found into one page."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from rlskat.errors import some
from rlskat.io.stores.results import read_table, write_table
from rlskat.io.stores.store import Store
from rlskat.messages import sort_out
from rlskat.report.cells import KEPT
from rlskat.report.hits import hits_of, joined
from rlskat.report.inputs import readings_of
from rlskat.report.page import embedded, image, render
from rlskat.report.settings import changed_settings
from rlskat.run.analysis import Analysis
from rlskat.run.config import workflow_schema
from rlskat.run.kernels import are_genetic
from rlskat.run.plan import Pages, Plan
from rlskat.study.cohort.stored import Cohort
from rlskat.study.phenotypes.conversion import spread_of
from rlskat.study.results.view import View


def write_report(
    plan: Plan,
    counts: Sequence[str],
    cohort: Cohort | None,
    phenotypes: Sequence[Store],
    warnings: Sequence[str],
    out: Pages,
) -> None:
    """Write the HTML report, the tables of hits and inputs, and the warnings and findings as text.

    ``counts`` are the paths of QC's tables of counts, and ``warnings`` those of the jobs' warning
    files. ``phenotypes`` has the phenotype store, or is empty.
    """
    config = plan.config
    texts = (Path(path).read_text(encoding="utf-8") for path in warnings)
    readings, lines = sort_out(line for text in texts for line in text.splitlines())
    inputs = readings_of(config, schema := workflow_schema(), readings)
    write_table(inputs, out.inputs)
    steps = pd.DataFrame(columns=["unit", "remaining"])
    steps = pd.concat([table for table in map(read_table, counts) if len(table)] or [steps])
    remaining = steps.groupby("unit", sort=False)["remaining"].last().to_dict()
    traits = _traits(phenotypes[0], remaining["samples"]) if phenotypes else None
    sections = [_section(one, traits["binaries"] if traits else set()) for one in plan.analyses]
    write_table(hits := joined([section["hits"] for section in sections]), out.hits)
    lines += _lacking_fonts(sections)
    page = render(
        plan,
        sections,
        hits=hits,
        covariates=_covariates(cohort, plan) if cohort else [],
        changed=list(changed_settings(plan, schema)),
        builds_kernel=plan.builds_kernel,
        genetic=are_genetic(config),
        versions={name: version(name) for name in ("NumPy", "SciPy", "Snakemake")},
        config=config,
        settings=yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
        inputs=inputs,
        counts=steps,
        remaining=remaining,
        traits=traits,
        warnings=lines,
        pedigree=plan.compares_pedigree and embedded(Path(config["outdir"], "qc/pedigree.png")),
        screes={
            k: embedded(Path(config["outdir"], f"covariates/{k}_scree.png")) for k in plan.factors
        },
    )
    written = {out.page: [page.html], out.warned: lines, out.findings: page.findings}
    for path, text in written.items():
        Path(path).write_text("".join(f"{line}\n" for line in text), encoding="utf-8")


def _covariates(cohort: Cohort, plan: Plan) -> list[str]:
    """The names of the user's covariates, with the number of groups of each categorical one."""
    indicators = {f"{name}={one}": name for name, own in cohort.levels.items() for one in own}
    factors = tuple(f"{kind}_pc" for kind in plan.factors)
    names = dict.fromkeys(indicators.get(name, name) for name in cohort.records.covariate_names)
    return [
        f"{name} ({len(cohort.levels[name]):,} groups)" if name in cohort.levels else name
        for name in names
        if not name.startswith(factors)
    ]


def _lacking_fonts(sections: Sequence[dict[str, Any]]) -> list[str]:
    """A warning, if the figures have names that no font can draw."""
    columns = ["phenotype", "label", "kernel", "set", "snp"]
    tops = (section["top"][:KEPT].filter(columns) for section in sections)
    names = {name for top in tops for column in top for name in top[column].dropna().unique()}
    if not (unusual := sorted(str(name) for name in names if not str(name).isascii())):
        return []
    from rlskat.plots.labels import can_draw  # Matplotlib is slow to import

    if not (lacking := [name for name in unusual if not all(map(can_draw, name))]):
        return []
    return [
        f"No installed font has the letters of {some(lacking)}, so the figures show their code "
        "points. Install one, such as Noto Sans, and delete Matplotlib's cache of fonts."
    ]


def _traits(store: Store, samples: int) -> dict[str, Any]:
    withheld = store.array("withheld")
    binary = store.array("binary") & (withheld == "")
    return {
        "count": len(withheld),
        "left_out": int(np.sum(withheld != "")),
        "binaries": set(store.array("names")[binary]),
        "n": spread_of(samples - store.array("missing"), withheld),
    }


def _section(analysis: Analysis, binaries: set[str]) -> dict[str, Any]:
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
        tables["interaction_rows"] = rows
        section["interaction"] = own | {"summary": tables["interaction_summary"]}
    tested = top[top["status"] == "ok"] if "status" in top else top
    names = set(tested["phenotype"].unique()) if "phenotype" in top else set()
    section |= {"binary": bool(names & binaries), "continuous": bool(names - binaries)}
    section["hits"] = hits_of(analysis, tables)
    images = [image(analysis, figure) for figure in analysis.figures]
    return tables | section | counts | {"top": top, "images": images}
