"""Compare two runs. Usage: same_tables.py OUTDIR OTHER_OUTDIR [TOLERANCE]

The second may have more columns, more methods in a summary, and the note that `p_robust` sets, as a
later release does.
"""

import sys
from pathlib import Path

import pandas as pd

one, other = map(Path, sys.argv[1:3])
tolerance = float(sys.argv[3]) if sys.argv[3:] else 1e-7
names = [path.relative_to(one) for path in one.glob("*/*.tsv") if path.parent.name != "benchmarks"]
assert names and (other / "report.html").exists(), "a run is not complete"
for name in names:
    first, second = (pd.read_csv(folder / name, sep="\t") for folder in (one, other))
    if name.stem == "summary":
        second = second[second["method"].isin(first["method"])].reset_index(drop=True)
    if "p_robust" in second and "p_robust" not in first and "note" in first:
        first["note"], second["note"] = (table["note"].astype("str") for table in (first, second))
        second["note"] = second["note"].mask(second["note"] == "p_too_small", first["note"])
    pd.testing.assert_frame_equal(
        first, second[list(first)], rtol=tolerance, atol=1e-10, obj=str(name)
    )
print(f"{len(names)} tables of {one} and {other} agree.")
