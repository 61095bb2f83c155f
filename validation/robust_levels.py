"""The type I error of p and p_robust in every design of `designs`.

With design names in the variable RLSKAT_DESIGNS, only those are run, and the other rows stay.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from harness.design_parts import ALL
from harness.designs import DESIGNS
from harness.running import ROOT, Row, in_parallel, target
from rlskat.core.arrays import blocks

#: The most that the rate may be, in multiples of each level.
LIMITS = {0.05: 1.2, 1e-3: 1.5, 1e-4: 1.5}
#: The default p_robust does not guard against these.
UNGUARDED = ("S12", "S24")
#: A level is shown if the nulls expect so many false discoveries at it.
FEWEST = 10
#: Null tests, by the design's name or its first letter. Those of binary sets cost the most.
COUNTS = {"H": 400_000, "H5": 1000, "H6": 200_000, "A": 500_000, "L": 100_000, "S": 300_000}
COUNTS |= {"S1a": 6000, "S1b": 6000, "S2": 20_000, "S3": 15_000, "S11": 30_000}
COUNTS |= {"S15": 10_000, "S16": 10_000, "S25": 30_000, "S26": 30_000, "S27": 30_000}
#: SKAT-O costs the most, so the two combined tests get this share of the tests.
COMBINED = 0.1


def rows_of(name: str) -> list[Row]:
    design = DESIGNS[name][1](np.random.default_rng(list(name.encode())))
    count, found = COUNTS.get(name, COUNTS[name[0]]), []
    for part in blocks(count, 20_000 if name[0] != "S" else 500 if name in COUNTS else 2500):
        more = {"tests": ALL} if name[0] == "S" and part.start < COMBINED * count else {}
        found.append(design(part.stop - part.start, **more)[["test", "p", "p_robust"]])
    rows = []
    for test, tests in pd.concat(found).dropna(subset="p").groupby("test", sort=False):
        cells, missed = [], False
        for level, limit in LIMITS.items():
            plain, robust = (int(np.sum(tests[column] <= level)) for column in ("p", "p_robust"))
            expected = level * len(tests)
            shown = expected >= FEWEST and (test != "skato" or level <= 1e-3)
            usual = "" if test == "skato" else f"{plain / expected:,.1f} / "
            cells.append(f"{usual}{robust / expected:.2f}" if shown else "")
            missed |= robust > stats.binom.ppf(0.99, len(tests), limit * level)
        about = f"{name}: {DESIGNS[name][0]}" if not rows else name
        if any(cells):
            rows.append((about, test, f"{len(tests):,}", *cells))
        if name not in UNGUARDED:
            target(f"{name} {test} within its limits", not missed)
    print(*rows, sep="\n", flush=True)
    return rows


def published(name: str) -> list[Row]:
    page = (ROOT / "docs/validation.md").read_text().partition("<!-- robust_levels -->")[2]
    lines = re.findall(rf"^\| ({name}\b.*) \|$", page.partition("<!-- end -->")[0], re.M)
    return [line.split(" | ") for line in lines]


def run(scratch: Path) -> Iterator[Row]:
    yield "Design", "Test", "Nulls", *(f"At {level:g}" for level in LIMITS)
    chosen = os.environ.get("RLSKAT_DESIGNS", "").split() or list(DESIGNS)
    found = dict(zip(chosen, in_parallel(rows_of, chosen), strict=True))
    for name in sorted(
        DESIGNS, key=lambda name: ("HSLA".index(name[0]), int(re.sub(r"\D", "", name)))
    ):
        yield from found.get(name) or published(name)
