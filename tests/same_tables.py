"""Compare two runs. Usage: same_tables.py OUTDIR OTHER_OUTDIR [TOLERANCE [--released]]

The second may have more columns, more methods and tests in a summary, and the notes that
`p_robust` and `p_lrt` set, as a later release does.
Where the first is a release whose likelihood ratio and SKAT-O
were not exact, its p-values must equal those that the second keeps as `p_pooled`. With
`--released`, the first is from a release whose `p_robust` of `lmm_sets` had the classic tail.
"""

import sys
from pathlib import Path

import pandas as pd

NOTES = ["p_too_small", "weak_score"]


def before_exact_nulls(name, first, second):
    """The tables without what follows from the corrected p-values; None if nothing is left."""
    if name == "lmm_sets/set_size.tsv":
        return None
    if name == "lmm_sets/summary.tsv":
        first = first[first["method"] == "score"].reset_index(drop=True)
    if name == "power/results.tsv":
        first, second = (t[t["method"] != "lrt"].reset_index(drop=True) for t in (first, second))
    if name == "lmm_sets/results.tsv":
        first = first.drop(columns=first.filter(regex="fdr|uncorrected"))
        second = second.assign(p=second["p_pooled"], neg_log10_p=second["neg_log10_p_pooled"])
    if name.startswith("sets/") and "test" in first:
        first, second = (t[t["test"] != "skato"].reset_index(drop=True) for t in (first, second))
    return first, second


one, other = map(Path, sys.argv[1:3])
tolerance = float(sys.argv[3]) if sys.argv[3:] else 1e-7
names = [path.relative_to(one) for path in one.glob("*/*.tsv") if path.parent.name != "benchmarks"]
assert names and (other / "report.html").exists(), "a run is not complete"
for name in names:
    first, second = (pd.read_csv(folder / name, sep="\t") for folder in (one, other))
    if not (one / "heritability/kernels.tsv").read_text().count("absorbed"):
        if (both := before_exact_nulls(str(name), first, second)) is None:
            continue
        first, second = both
    if "--released" in sys.argv and str(name) == "lmm_sets/results.tsv" and "p_robust" in first:
        ratio = second["neg_log10_p_robust"] / first["neg_log10_p_robust"]
        assert 0.8 < ratio.median() < 1.25, "p_robust of lmm_sets has changed beyond its tail"
        first = first.drop(columns=[*first.filter(regex="robust|within"), "note"])
    if "--released" in sys.argv and str(name) == "lmm_sets/summary.tsv":
        first = first[first["method"] != "robust"].reset_index(drop=True)
    if not (one / "hits.tsv").exists():  # a release's intercept ignored the covariates
        first = first.drop(columns=first.filter(like="ldsc_"))
        if "note" in first:  # and these notes marked every row of a case-control trait
            first["note"], second["note"] = (t["note"].astype("str") for t in (first, second))
            second["note"] = second["note"].fillna(
                first["note"].where(first["note"].isin(["few_cases", "ties"]))
            )
    if name.stem == "summary" or name.parent.name == "power":
        for key in first.columns.intersection(["method", "test"]):
            second = second[second[key].isin(first[key])].reset_index(drop=True)
    if "p_robust" in second and "p_robust" not in first and "note" in first:
        first["note"], second["note"] = (table["note"].astype("str") for table in (first, second))
        second["note"] = second["note"].mask(second["note"].isin(NOTES), first["note"])
    pd.testing.assert_frame_equal(
        first, second[list(first)], rtol=tolerance, atol=1e-10, obj=str(name)
    )
print(f"{len(names)} tables of {one} and {other} agree.")
