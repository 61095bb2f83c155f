"""Fill the report's template."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from scipy.special import ndtr, ndtri

from rlskat import __version__
from rlskat.plan import workflow_root


def _caption(figure: Path) -> str:
    """The one that `snakemake --report` shows too."""
    path = workflow_root() / "workflow" / "report" / f"{figure.parent.name}_{figure.stem}.rst"
    return " ".join(path.read_text(encoding="utf-8").split())


def _cell(row: dict[str, Any], name: str) -> dict[str, Any]:
    """What a cell shows, and the key that it sorts by."""
    value = row[name]
    if pd.isna(value):
        return {"text": "", "key": "", "number": False}
    if isinstance(value, str | bool):
        value = value if isinstance(value, str) else "yes" if value else "no"
        return {"text": value, "key": value, "number": False}
    depth = row.get(f"neg_log10_{name}", np.nan)
    if np.isfinite(depth) and depth > 3:
        exponent = np.ceil(depth - 0.002)
        return {
            "text": f"{10 ** (exponent - depth):.1f}e-{exponent:.0f}",
            "key": -depth,
            "number": True,
        }
    whole = float(value).is_integer() or abs(value) >= 1000
    text = f"{value:,.0f}" if whole else f"{value:.1e}" if abs(value) < 1e-3 else f"{value:#.3g}"
    return {
        "text": text.rstrip(".").replace("e-0", "e-"),
        "key": -depth if np.isfinite(depth) else value,
        "number": True,
    }


def _table(frame: pd.DataFrame, columns: Sequence[str] | None = None) -> dict[str, Any]:
    """The columns that the frame has and that are not empty."""
    names = [name for name in columns or frame if name in frame and frame[name].notna().any()]
    return {
        "columns": [(name, frame[name].dtype.kind in "iuf") for name in names],
        "rows": [[_cell(row, name) for name in names] for row in frame.to_dict("records")],
    }


def skat_level(variance_ratio: float) -> float:
    """About how often SKAT rejects a null at the 5% level, taking both statistics as normal."""
    return float(ndtr(ndtri(0.05) * np.sqrt(variance_ratio)))


def render(figures: Sequence[str], **context: Any) -> str:
    """``context`` is what the templates name; the figures are embedded."""
    images: dict[str, list[dict[str, str]]] = {}
    for path in map(Path, figures):
        if path.suffix == ".png":
            data = base64.b64encode(path.read_bytes()).decode()
            image = {"name": path.stem, "data": data, "caption": _caption(path)}
            images.setdefault(path.parent.name, []).append(image)
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.globals |= {"cells": _table, "skat_level": skat_level}
    template = environment.get_template("report.html")
    return template.render(version=__version__, images=images, **context)
