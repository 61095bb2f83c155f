"""The heritability analysis, from files to tables."""

import numpy as np
import pandas as pd
import pytest
import textbook
from scipy import stats
from study import Run, Study, rlskat_command

from rlskat import KernelTest

RESULTS = "heritability/results.tsv"


def test_mouse_matches_the_reference_from_another_folder(shared, tmp_path):
    mouse = shared / "mouse"
    run = Run(
        tmp_path,
        genotypes=str(mouse / "mouse_hs1940"),
        phenotypes={"file": str(mouse / "phenotypes.tsv")},
        covariates={"file": str(mouse / "covariates.tsv")},
    )
    found, expected = (
        run.make(RESULTS, "qc/counts.tsv").table(RESULTS),
        pd.read_csv(mouse / "expected_heritability.tsv", sep="\t"),
    )
    exact = ["phenotype", "n", "k", "q"]
    pd.testing.assert_frame_equal(found[exact], expected[exact])
    for column in ("neg_log10_p", "neg_log10_p_skat"):
        textbook.assert_neg_log10_p(found[column], expected[column], 1e-9)
    np.testing.assert_allclose(found["h2"], expected["h2"], atol=1e-6)
    kernel = run.table("heritability/kernels.tsv").iloc[0]
    assert (kernel["snps"], kernel["covariates"]) == (10783, 2)
    diagnostics = kernel[["cv", "correlation", "variance_ratio"]].tolist()
    assert diagnostics == pytest.approx([4.24263, 0.229416, 1.05665], rel=5e-6)
    # Nothing of the example came along: not its simulation, HWE filter or permutations.
    assert not (run.out / "simulated").exists() and "p_permutation" not in found
    assert "hwe" not in set(run.table("qc/counts.tsv")["step"])


def test_results_equal_the_dense_computation(study):
    study.traits = study.traits.assign(flat=1.0, site="north")
    study.save()
    found = study.results()
    assert found["status"].tolist() == ["ok"] * 6 + ["constant", "not_numeric"]
    K, Y = textbook.kernel(study.counts), study.traits.iloc[:, :6]
    textbook.assert_as_dense(found[:6], K, study.design, Y, h2=True)
    np.testing.assert_allclose(found["fdr"][:6], stats.false_discovery_control(found["p"][:6]))
    summary = study.table("heritability/summary.tsv").set_index("method")
    for method, p in (("exact", found["p"][:6]), ("skat", found["p_skat"][:6])):
        hits = np.sum(p < 0.05 / 6), np.sum(stats.false_discovery_control(p) < 0.05)
        assert summary.loc[method, ["tests", "bonferroni", "fdr"]].tolist() == [6, *hits]


def test_shards_cores_and_row_order_change_nothing(tmp_path):
    study, rng = Study(tmp_path, n=300, m=1500), np.random.default_rng(0)
    Y = textbook.draw(rng, textbook.kernel(study.counts), 0.5, 700)
    Y[:4, :40] = Y[rng.integers(300, size=60), 40 + np.arange(60)] = np.nan
    study.traits = pd.DataFrame(Y).add_prefix("t")
    study.save()
    study.config["heritability"] = {"permute_top": 3, "permutations": 999}
    plain = study.results(shards=1)
    assert plain["p_permutation"].notna().sum() == 3
    study.arguments([], shards=7, outdir="seven")
    rlskat_command(study.folder, "run", f"seven/{RESULTS}", "--configfile", "study.yaml", "-c2")
    textbook.assert_same_results(study.table(RESULTS), plain)

    study.write("pheno.tsv", study.ids.join(study.traits).sample(frac=1, random_state=1))
    study.write("covar.tsv", study.ids.join(study.covariates).sample(frac=1, random_state=2))
    parts = [
        study.write_plink(
            f"chr{c}", rng.permutation(300), np.flatnonzero(study.snps["chromosome"] == c)
        )
        for c in "213"
    ]
    textbook.assert_same_results(study.results(genotypes=parts, outdir="shuffled"), plain)


def test_other_columns_reuse_the_kernel_and_other_settings_do_not(study):
    def times():
        return [(study.out / "work" / f / "meta.json").stat().st_mtime_ns for f in folders]

    folders = ("cohort", "kernel", "prepared/genome")
    every, before = study.results(), times()
    chosen = study.results(phenotypes={"columns": ["c", "B"]}, shards=3)
    assert times() == before
    expected = every.iloc[[2, 1]].reset_index(drop=True)
    textbook.assert_same_results(
        *(t.drop(columns=["fdr", "fdr_robust"]) for t in (chosen, expected))
    )
    changed = study.results(kernel={"scaling": "hwe"})
    assert times()[0] == before[0] and times()[2] > before[2]
    textbook.assert_as_dense(
        changed, textbook.kernel(study.counts, True), study.design, study.traits
    )


def test_rank_normal_is_blind_to_a_monotone_change_and_quiets_the_warning(study):
    transform = {"transform": "rank_normal"}
    plain = study.results(phenotypes=transform)
    study.traits = np.exp(study.traits)
    study.save()
    textbook.assert_same_results(study.results(phenotypes=transform), plain)
    assert not study.warnings()
    study.make()
    assert (
        "6 of 6 continuous phenotypes are far from normal"
        in (study.out / "report.html").read_text()
    )
    assert "rlskat: warning: 6 of 6" in study.terminal


def test_a_p_value_below_the_smallest_double_is_written_in_full(tmp_path):
    study = Study(tmp_path, n=400, m=3)
    study.traits["a"] = np.nan_to_num(study.counts[:, 0] - np.nanmean(study.counts[:, 0]))
    study.traits["a"] += 1e-3 * study.traits["d"]
    study.save()
    one = {"snp_lists": [study.write("one.txt", "rs0\n")]}
    found = study.results(kernel=one, qc={"sample_missing": 1}, covariates={"file": None})
    text = pd.read_csv(study.out / RESULTS, sep="\t", dtype=str).iloc[0]
    mantissa, exponent = map(float, text["p"].split("e"))
    assert -np.log10(mantissa) - exponent == pytest.approx(found["neg_log10_p"][0], abs=1e-9)
    assert exponent < -400 and text["fdr"] != "0" and found["p"].dtype == float


def test_figures_and_report_survive_a_run_with_nothing_to_test(study):
    study.write("pheno.tsv", study.ids.assign(flat=3))
    places = study.write("places.tsv", "flat 1 100\n")
    study.make(phenotypes={"positions": places})
    assert "1 of 1 heritability tests have no p-value (1 constant)" in study.terminal
    assert len(list(study.out.glob("heritability/*.p[nd][gf]"))) == 12


def test_the_likelihood_ratio_finds_what_the_score_test_misses_in_structure(tmp_path):
    study, rng = Study(tmp_path, n=240, m=1500), np.random.default_rng(3)
    group = np.arange(240) // 120
    frequency = np.clip(0.5 + np.outer(group - 0.5, rng.normal(0, 0.5, 1500)), 0.05, 0.95)
    founders = rng.random((2, 30, 1500)) < frequency[::8]
    own = rng.random((2, 240, 1500))
    alleles = np.where(own < 0.25, rng.random((2, 240, 1500)) < frequency, founders.repeat(8, 1))
    study.counts = alleles.sum(axis=0).astype(float)
    y = textbook.draw(rng, textbook.kernel(study.counts), 0.7, 1)[:, 0]
    study.traits = pd.DataFrame({"y": y - np.array([y[:120].mean(), y[120:].mean()])[group]})
    study.covariates["group"] = group
    study.save()
    (row,) = study.results(covariates={"columns": ["age"]}).itertuples()
    assert row.p > 0.05 and row.p_lrt < 1e-8 and row.h2_low > 0.2 and row.note == "weak_score"
    assert row.p_robust < 1e-6 and "misses" not in study.warnings()
    assert "absorb" not in study.warnings()
    assert study.results(covariates={"columns": ["age"]}, robust="strict")["p_robust"][0] > 0.05
    assert "p_robust misses 1 phenotypes" in study.warnings()

    assert study.results()["p"][0] < 1e-8 and "misses" not in study.warnings()
    K, X = textbook.kernel(study.counts), textbook.design(study.covariates[["age", "group"]], 240)
    left = np.trace(K - X @ X.T @ K) / 237 / (np.trace(K) / 239)
    assert study.table("heritability/kernels.tsv")["absorbed"][0] == pytest.approx(
        1 - left, abs=0.002
    )
    assert f"The covariates absorb {1 - left:.0%} of kernel 'genome'" in study.warnings()


def test_case_control_traits_say_their_scale_and_get_the_liability_s(study):
    study.traits = study.traits.assign(
        ill=1 + (study.traits["e"] > 0), old=1 * (study.traits["f"] > 1)
    )
    study.save()
    assert "h2_liability" not in study.results()
    assert "2 phenotypes, such as" in study.warnings() and "observed 0/1 scale" in study.warnings()
    found = study.make(phenotypes={"prevalence": {"ill": "1e-2"}}).table("heritability/results.tsv")
    test = KernelTest(textbook.kernel(study.counts), study.design)
    columns = ["h2_liability", "h2_liability_se"]
    textbook.assert_same_results(found[columns], test.test(study.traits, {"ill": 0.01})[columns])
    assert found["h2_liability"].count() == 1 and "1 phenotypes, such as" in study.warnings()
    page = (study.out / "report.html").read_text()
    assert "observed 0/1 scale" in page and "PCGC" in page
    assert study.results(phenotypes={"prevalence": 0.1})["h2_liability"].count() == 2
    assert "close relatives" not in study.warnings()
    study.counts[1:40:2] = study.counts[0:40:2]
    study.save()
    study.results(phenotypes={"prevalence": 0.1})
    assert "pairs of close relatives" in study.warnings()
    for bad, message in (
        ({"prevalence": {"il": 0.1}}, "Did you mean 'ill'"),
        ({"prevalence": {"ill": 5}}, "phenotypes.prevalence.ill: 5"),
        ({"prevalence": 0.1, "columns": ["a"]}, "no phenotype is binary"),
    ):
        assert message in study.error(phenotypes=bad)
