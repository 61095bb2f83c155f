"""Recompute p-values with chiscore and chi2comb. Usage: crosscheck.py SAMPLE.json OUT.tsv

This runs on Python 3.9, where those packages have wheels, and so cannot import rlskat.
"""

import json
import sys
from pathlib import Path

import numpy as np
from chi2comb import ChiSquared, chi2comb_cdf
from chiscore._davies import _pvalue_lambda

# Both routines promise an absolute error: chiscore 1e-6, and chi2comb what it is asked for.
CLASSIC, EXACT = 1e-6, 1e-8


def recompute(eigenvalues: np.ndarray, q: int, statistic: float) -> dict:
    """Each method's p-value and accuracy, unless its routine reports that it failed."""
    found, scale = {}, np.abs(eigenvalues).max()
    ratio = statistic / (len(eigenvalues) + q) / scale
    terms = [ChiSquared(value - ratio, 0.0, 1) for value in eigenvalues / scale]
    terms += [ChiSquared(-ratio, 0.0, q)] * (q > 0)
    below, fault, _ = chi2comb_cdf(0.0, terms, 0.0, lim=10**6, atol=EXACT)
    if not fault:
        found["p"] = 1 - below, EXACT
    # davies_pvalue would first decompose a k × k matrix, and drop its smallest eigenvalues.
    classic = _pvalue_lambda(eigenvalues / scale, np.array([statistic / scale]))
    if classic["is_converge"][0]:
        found["p_skat"] = classic["p_value"][0], CLASSIC
    return found


def main(sample: Path, out: Path) -> None:
    lines, wrong = ["phenotype\tkernel\tcolumn\trlskat\tchiscore\ttolerance\tstatus"], []
    for spectrum in json.loads(sample.read_text()):
        for test in spectrum["tests"]:
            found = recompute(np.array(spectrum["eigenvalues"]), spectrum["q"], test["statistic"])
            for column in ("p", "p_skat"):
                theirs, accuracy = found.get(column, ("NA", None))
                status, tolerance = "peer_failed", "NA"
                if accuracy:
                    tolerance = 2 * accuracy
                    status = "agrees" if abs(theirs - test[column]) <= tolerance else "differs"
                row = (
                    test["phenotype"],
                    test["kernel"],
                    column,
                    test[column],
                    theirs,
                    tolerance,
                    status,
                )
                lines.append("\t".join(map(str, row)))
                wrong += lines[-1:] * (status == "differs")
    if wrong:
        first = wrong[0].split("\t")
        sys.exit(
            f"rlskat: error: chiscore disagrees on {len(wrong)} p-values, such as {first[2]} of "
            f"'{first[0]}': {first[3]} here, {first[4]} there. Please report this."
        )
    out.write_text("\n".join(lines) + "\n", encoding="utf-8")


main(*map(Path, sys.argv[1:]))
