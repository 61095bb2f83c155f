"""Fill the report's templates."""

import base64
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup
from scipy.special import ndtr, ndtri

from rlskat import __version__
from rlskat.core.distributions.multiple_testing import ALPHA
from rlskat.errors import counted
from rlskat.report.cells import KEPT, SHOWN, cells, number
from rlskat.report.headings import METHODS
from rlskat.run.analysis import Analysis
from rlskat.run.kernels import JOINT
from rlskat.run.plan import Plan


class Page(NamedTuple):
    """The rendered report: its HTML, and as ``findings`` a line of plain text for each analysis."""

    html: str
    findings: list[str]


def embedded(path: Path) -> str:
    """A file's content in base64, to embed in the page."""
    return base64.b64encode(path.read_bytes()).decode()


def image(analysis: Analysis, figure: str) -> dict[str, str]:
    """A figure to embed, with the caption that `snakemake --report` shows too."""
    data = embedded(analysis.folder / f"{figure}.png")
    caption = (analysis.source / f"{figure}.rst").read_text(encoding="utf-8")
    return {"name": figure, "data": data, "caption": " ".join(caption.split())}


def leave_out(section: dict[str, Any], *figures: str) -> str:
    """Remove these figures from a report section. Templates call it for figures that say nothing
    about this study, so it returns an empty string.
    """
    section["images"] = [one for one in section["images"] if one["name"] not in figures]
    return ""


def listed(items: Iterable[object], most: int = 5) -> str:
    """Some items as words, such as "a, b and c", or "a, b and 7 more"."""
    names = list(map(str, items))
    names = names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def skat_level(variance_ratio: float) -> float:
    """The approximate type I error rate of SKAT at a nominal 5%, taking its statistic as normal.

    ``variance_ratio`` is the null variance that SKAT assumes, divided by the true one.
    """
    return float(ndtr(ndtri(ALPHA) * np.sqrt(variance_ratio)))


def render(plan: Plan, analyses: list[dict[str, Any]], **context: Any) -> Page:
    """Render the report from its templates and the sections ``analyses``.

    ``context`` has the templates' variables. They can also use ``parts`` and ``cite``, and an
    analysis' `finding.html` can use ``doubt`` to add a sentence on how far to trust the finding.
    """
    references: dict[str, int] = {}
    doubts: list[Markup] = []

    def cite(*works: str) -> str:
        numbers = sorted(references.setdefault(work, len(references) + 1) for work in works)
        return f"[{', '.join(map(str, numbers))}]"

    def doubt(caller: Any) -> str:
        doubts.append(Markup(caller()))
        return ""

    own = jinja2.PrefixLoader(
        {name: jinja2.FileSystemLoader(one.source) for name, one in plan.known.items()}
    )
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(__package__), own])
    pages = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    pages.filters |= {
        "counted": counted,
        "listed": listed,
        "number": lambda *values: number(*map(float, values)),
    }
    pages.filters["of"] = lambda key, names: names[key]
    pages.globals |= {"cells": cells, "skat_level": skat_level, "cite": cite, "doubt": doubt}
    pages.globals |= {"leave_out": leave_out, "SHOWN": SHOWN, "KEPT": KEPT, "METHODS": METHODS}
    pages.globals["JOINT"] = JOINT
    pages.globals["parts"] = pages.get_template("parts.html").module
    lines = []
    for one in analyses:
        one["finding"] = Markup(pages.get_template("finding.html").render(analysis=one, **context))
        lines.append(f"{one['title']}: {one['finding'].striptags()}")
    context |= {"analyses": analyses, "references": references, "doubts": doubts}
    return Page(pages.get_template("report.html").render(version=__version__, **context), lines)
