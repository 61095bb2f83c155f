"""Draw each analysis' figures from its result tables."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd

from rlskat.core.arrays import Floats
from rlskat.io.results import read_table
from rlskat.io.store import Store, whole
from rlskat.plots.heritability import h2_against_p, h2_histogram, spectrum_plot
from rlskat.plots.pvalues import histograms, manhattan, qq_plot

_TESTS = {"skat": "SKAT", "burden": "burden", "skato": "SKAT-O", "omnibus": "omnibus"}


@contextmanager
def _by_name(paths: Sequence[str]) -> Iterator[dict[str, list[Path]]]:
    """The paths to draw each figure at, by its name; the files appear only when all are done."""
    named: dict[str, list[Path]] = {}
    with ExitStack() as stack:
        for path in paths:
            named.setdefault(Path(path).stem, []).append(stack.enter_context(whole(path)))
        yield named


def _both_methods(results: pd.DataFrame) -> dict[str, Floats]:
    columns = {"Exact (RL-SKAT)": "neg_log10_p", "Classic SKAT": "neg_log10_p_skat"}
    return {label: results[column].to_numpy(dtype=float) for label, column in columns.items()}


def heritability_figures(
    results_path: str, kernels_path: str, prepared: Sequence[str], paths: Sequence[str]
) -> None:
    results, kernels = read_table(results_path), read_table(kernels_path)
    results = results[results["kernel"] != "combined"]
    spectra = {
        name: Store(path).array("eigenvalues")
        for name, path in zip(kernels["kernel"], prepared, strict=True)
    }
    with _by_name(paths) as out:
        qq_plot(out["qq"], _both_methods(results))
        histograms(out["histograms"], _both_methods(results))
        spectrum_plot(out["spectrum"], spectra, kernels)
        h2_histogram(out["h2"], results)
        h2_against_p(out["h2_vs_p"], results)
        if "manhattan" in out:
            manhattan(
                out["manhattan"], results, "phenotype", "Heritability by the phenotype's place"
            )


def _placed_sets(results: pd.DataFrame) -> pd.DataFrame:
    """With the middle of each set as its position, and a label that tells phenotypes apart."""
    label = results["set"]
    if results["phenotype"].nunique() > 1:
        label = label + "\n" + results["phenotype"]
    return results.assign(position=(results["start"] + results["end"]) / 2, label=label)


def set_figures(results_path: str, paths: Sequence[str]) -> None:
    """The QQ plot shows every test; the other figures show the first that was asked for."""
    results = read_table(results_path)
    tests = dict(list(results.groupby("test", sort=False)))
    name, first = next(iter(tests.items()))
    exact = "Exact" if (first["method"] == "exact").any() else "Asymptotic"
    pair = {f"{exact} {_TESTS[name]}": first["neg_log10_p"].to_numpy()}
    if exact == "Exact":
        pair[f"Classic {_TESTS[name]}"] = first["neg_log10_p_skat"].to_numpy()
    every = {_TESTS[test]: rows["neg_log10_p"].to_numpy() for test, rows in tests.items()}
    with _by_name(paths) as out:
        qq_plot(out["qq"], every if len(every) > 1 else pair)
        histograms(out["histograms"], pair)
        manhattan(out["manhattan"], _placed_sets(first), "label", f"Sets, by {_TESTS[name]}")
