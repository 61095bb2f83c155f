"""Draw each analysis' figures from its result tables."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd

from rlskat.core.arrays import Floats
from rlskat.io.results import read_table
from rlskat.io.store import Store, whole
from rlskat.plots import multilocus as plots
from rlskat.plots.heritability import h2_against_p, h2_histogram, power_plot, spectrum_plot
from rlskat.plots.null_fit import SHOWN, null_fit_plot
from rlskat.plots.pvalues import histograms, manhattan, qq_plot
from rlskat.plots.style import literal
from rlskat.stages.cohort import Cohort
from rlskat.stages.multilocus import scans
from rlskat.stages.phenotypes import Phenotypes
from rlskat.stages.shards import read_shards

_TRAITS_TOGETHER, _TRAITS_ALONE = 4, 50
_BOTH_METHODS = {"Exact (RL-SKAT)": "p", "Classic SKAT": "p_skat"}
_TESTS = {"skat": "SKAT", "burden": "burden", "skato": "SKAT-O", "omnibus": "omnibus"}


@contextmanager
def _by_name(paths: Sequence[str]) -> Iterator[dict[str, list[Path]]]:
    """The paths to draw each figure at, by its name; the files appear only when all are done."""
    named: dict[str, list[Path]] = {}
    with ExitStack() as stack:
        for path in paths:
            named.setdefault(Path(path).stem, []).append(stack.enter_context(whole(path)))
        yield named


def _depths(results: pd.DataFrame, columns: dict[str, str]) -> dict[str, Floats]:
    """-log10 of each labelled p-value column."""
    return {label: results[f"neg_log10_{p}"].to_numpy(dtype=float) for label, p in columns.items()}


def heritability_figures(
    results_path: str, kernels_path: str, prepared: Sequence[str], paths: Sequence[str]
) -> None:
    results, kernels = read_table(results_path), read_table(kernels_path)
    results = results[results["kernel"] != "combined"]
    both = _depths(results, _BOTH_METHODS)
    spectra = {
        name: Store(path).array("eigenvalues")
        for name, path in zip(kernels["kernel"], prepared, strict=True)
    }
    with _by_name(paths) as out:
        qq_plot(out["qq"], both)
        histograms(out["histograms"], both)
        spectrum_plot(out["spectrum"], spectra, kernels)
        h2_histogram(out["h2"], results)
        h2_against_p(out["h2_vs_p"], results)
        if "manhattan" in out:
            manhattan(
                out["manhattan"], results, "phenotype", "Heritability by the phenotype's place"
            )


def _labelled(results: pd.DataFrame, column: str) -> pd.DataFrame:
    """With a label that tells phenotypes apart, where there are several."""
    several = results["phenotype"].nunique() > 1
    return results.assign(label=results[column] + ("\n" + results["phenotype"] if several else ""))


def _placed_sets(results: pd.DataFrame) -> pd.DataFrame:
    return _labelled(results, "set").assign(position=(results["start"] + results["end"]) / 2)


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


def lmm_figures(
    results_path: str,
    fits_path: str,
    phenotypes_path: str,
    shards: Sequence[str],
    paths: Sequence[str],
) -> None:
    results, fits = read_table(results_path), read_table(fits_path)
    columns = {"Likelihood ratio": "p", "Uncorrected": "p_uncorrected", "Score test": "p_score"}
    nulls, names = read_shards(shards, "nulls"), Phenotypes(phenotypes_path).names
    first = np.unique(nulls["phenotype"])[:SHOWN]
    statistics = {str(names[j]): nulls["lrt"][nulls["phenotype"] == j].to_numpy() for j in first}
    with _by_name(paths) as out:
        qq_plot(out["qq"], _depths(results, columns), band=0.99)
        null_fit_plot(
            out["null_fit"], fits[fits["model"] == "corrected"].set_index("phenotype"), statistics
        )
        manhattan(out["manhattan"], _placed_sets(results), "label", "Sets, by likelihood ratio")


def scan_figures(results_path: str, paths: Sequence[str]) -> None:
    results = read_table(results_path)
    with _by_name(paths) as out:
        qq_plot(
            out["qq"],
            _depths(results, {"Mixed model": "p", "Linear regression": "p_linear"}),
            band=0.99,
        )
        manhattan(out["manhattan"], _labelled(results, "snp"), "label", "SNPs, in the mixed model")


def multilocus_figures(
    cohort_path: str,
    phenotypes_path: str,
    markers_path: str,
    shards: Sequence[str],
    qtns_path: str,
    folder: str,
    paths: Sequence[str],
) -> None:
    """The first few traits together, and in ``folder`` a Manhattan plot for each of many more."""
    names, qtns = Phenotypes(phenotypes_path).names, read_table(qtns_path)
    every = scans(Cohort(cohort_path), Store(markers_path), shards)
    tested = ((names[number], scan) for number, scan in every if scan["p"].notna().any())
    first: list[tuple[str, pd.DataFrame, pd.DataFrame]] = []
    with whole(folder) as partial:
        partial.mkdir()
        for name, scan in islice(tested, _TRAITS_ALONE):
            trait = name, scan, qtns[qtns["phenotype"] == name]
            plots.qtn_manhattan([partial / f"{quote(name, safe='')[:200]}.png"], [trait])
            first = [*first, trait][:_TRAITS_TOGETHER]
    series = {literal(name): scan["neg_log10_p"].to_numpy() for name, scan, _ in first}
    with _by_name(paths) as out:
        plots.qtn_manhattan(out["manhattan"], first)
        qq_plot(out["qq"], series or {"": np.empty(0)})


def study_figures(results_path: str, summary_path: str, paths: Sequence[str]) -> None:
    results = read_table(results_path)
    with _by_name(paths) as out:
        plots.by_qtn(
            out["power"], results.assign(power=100 * results["power"]), "power", "Power (%)"
        )
        plots.by_qtn(out["mse"], results, "mse", "MSE")
        plots.false_positives(out["false_positives"], read_table(summary_path))


def calibration_figures(results_path: str, paths: Sequence[str]) -> None:
    with _by_name(paths) as out:
        qq_plot(out["qq"], _depths(read_table(results_path), _BOTH_METHODS))


def power_figures(results_path: str, level: float, paths: Sequence[str]) -> None:
    with _by_name(paths) as out:
        power_plot(out["power"], read_table(results_path), level)
