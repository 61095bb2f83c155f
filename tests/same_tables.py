"""Compare every table of two runs. Usage: same_tables.py OUTDIR OTHER_OUTDIR"""

import sys
from pathlib import Path

import pandas as pd

one, other = map(Path, sys.argv[1:])
names = [path.relative_to(one) for path in one.glob("*/*.tsv") if path.parent.name != "benchmarks"]
assert names and (other / "report.html").exists(), "a run is not complete"
for name in names:
    first, second = (pd.read_csv(folder / name, sep="\t") for folder in (one, other))
    pd.testing.assert_frame_equal(first, second, rtol=1e-7, atol=1e-10, obj=str(name))
print(f"{len(names)} tables of {one} and {other} agree.")
