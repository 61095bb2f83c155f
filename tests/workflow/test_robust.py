"""What the workflow does about traits that are not normal."""

import subprocess

import numpy as np
import pandas as pd
import pytest
import textbook
from scipy import stats
from study import Study

from rlskat import KernelTest, fit_null
from rlskat.core.data.phenotypes import rank_normal


def test_one_carrier_who_is_an_outlier_is_no_hit_in_any_analysis(study):
    study.counts[:, 0] = np.eye(120)[7]
    study.counts[[20, 21], 0] = np.nan
    study.traits.loc[7, "a"] = 12
    study.traits.loc[7, "b"] = np.nan
    study.save()
    study.config |= {
        "analyses": ["sets", "lmm_sets", "scan"],
        "phenotypes": {"file": "pheno.tsv", "columns": ["a", "b", "e"]},
        "sets": {"windows": {"size": 1, "step": 30, "unit": "snps"}},
        "lmm_sets": {"null_statistics": 300},
    }
    study.make()
    for analysis in study.config["analyses"]:
        found = study.table(f"{analysis}/results.tsv")
        top, lost = found.iloc[0], found[found["phenotype"] == "b"].iloc[0]
        assert top["p_score" if analysis == "lmm_sets" else "p"] < 1e-6
        assert 0.004 < top["p_robust"] < 0.05  # the highest of 120 normal scores has p = 0.01
        assert (found["note"] == "p_too_small").equals(found["p_robust"] > 10 * found["p"])
        assert (top["mac"], lost["mac"], lost["status"]) == (1, 0, "no_variance")
        tested = found.dropna(subset="p_robust")
        np.testing.assert_allclose(
            tested["fdr_robust"], stats.false_discovery_control(tested["p_robust"])
        )
        within = tested.groupby("phenotype")["p_robust"].transform(stats.false_discovery_control)
        np.testing.assert_allclose(tested["fdr_within"], within)
        assert study.table(f"{analysis}/summary.tsv")["method"][0] == "robust"
    assert study.terminal.count("They are marked p_too_small") >= 2

    limited = study.results("scan", scan={"min_mac": 30})
    counted = np.nansum(study.counts, axis=0)
    mac = np.minimum(counted, 2 * np.isfinite(study.counts).sum(axis=0) - counted)
    assert limited["mac"][:600].tolist() == mac.tolist()
    assert (limited["status"] == "below_min_mac").equals(limited["mac"] < 30)
    np.testing.assert_allclose(limited["p"].dropna(), found["p"][limited["p"].notna()], rtol=1e-9)


@pytest.mark.parametrize("analysis", ["sets", "lmm_sets"])
def test_conditioning_on_a_snp_with_missing_calls_leaves_its_proxies_nothing(tmp_path, analysis):
    study, rng = Study(tmp_path, n=400, m=30), np.random.default_rng(0)
    lead = rng.binomial(2, 0.3, 400) * 1.0
    study.counts[:, :4] = np.where(rng.random((400, 4)) < 0.95, lead[:, None], 1)
    study.counts[:, 0] = np.where(np.arange(400) < 20, np.nan, lead)
    study.traits = pd.DataFrame(2 * lead[:, None] + rng.standard_normal((400, 30))).add_prefix("y")
    study.save()
    found = study.results(
        analysis,
        analyses=[analysis],
        qc={"sample_missing": 1},
        sets={"file": study.write("s.txt", "G rs1\nG rs2\nG rs3\n"), "condition": ["rs0"]},
        lmm_sets={"background": "none", "null_statistics": 100},
    )
    assert set(found["n"]) == {380} and np.sum(found["p_robust"] < 0.05) <= 4
    assert "20 of 400 samples lack a call" in study.warnings()


def test_pairwise_denominators_equal_plinks_and_undo_unequal_call_rates(tmp_path, program):
    study, rng = Study(tmp_path, n=150, m=6000), np.random.default_rng(0)
    case = np.arange(150) < 30
    study.counts[~case[:, None] & (rng.random(study.counts.shape) < 0.2)] = np.nan
    study.traits = pd.DataFrame({"disease": 1 * case, "other": np.arange(150) % 2})
    study.save()
    study.config |= {
        "kernel": {"scaling": "hwe", "maf": 0},
        "qc": {"snp_missing": 1, "sample_missing": 1},
    }
    imputed = study.results().iloc[0]
    assert imputed["p"] < 0.01 and imputed["p_robust"] > 0.05 and imputed["h2"] == 1
    assert (
        "of 'disease' differ in call rate" in study.warnings()
        and "Set kernel.missing" in study.warnings()
    )

    paired = study.results(kernel={"missing": "pairwise"})
    assert paired["p"][0] > 0.05 and "Set kernel.missing" not in study.warnings()
    command = [program("plink2"), "--bfile", "geno", "--make-grm-bin", "--out", "theirs"]
    subprocess.run(command, cwd=study.folder, check=True, capture_output=True)
    study.make("kernels", kernel={"missing": "pairwise", "write_grm": True, "jobs": 3})
    for ending in ("grm.bin", "grm.N.bin"):
        files = study.out / f"kernels/genome.{ending}", study.folder / f"theirs.{ending}"
        np.testing.assert_allclose(*(np.fromfile(path, "<f4") for path in files), atol=1e-6)


def test_rank_normal_residuals_is_two_regressions_and_keeps_ties_and_reasons(study):
    study.traits = np.exp(study.traits[["b", "d"]]).add(3 * study.sex, axis=0)
    study.traits = study.traits.assign(flat=2.0, age=study.design[:, 0], disease=np.arange(120) % 2)
    study.save()
    found = study.results(phenotypes={"transform": "rank_normal_residuals"})
    assert found["status"].tolist() == ["ok", "ok", "constant", "explained_by_covariates", "ok"]
    Y = study.traits[["b", "d", "disease"]].copy()
    for name in "bd":
        seen = Y[name].notna()
        X = textbook.design(study.design[seen], seen.sum())
        ranks = stats.rankdata(Y[name][seen] - X @ np.linalg.lstsq(X, Y[name][seen])[0])
        Y.loc[seen, name] = stats.norm.ppf((ranks - 0.375) / (len(ranks) + 0.25))
    textbook.assert_as_dense(
        found.dropna(subset="p"), textbook.kernel(study.counts), study.design, Y
    )

    tied = np.maximum(study.traits["d"] - 3 * study.sex, 2)
    study.write("pheno.tsv", study.ids.assign(y=tied))
    found = study.results(phenotypes={"transform": "rank_normal_residuals"})
    expected = KernelTest(textbook.kernel(study.counts), study.design).test(
        rank_normal(tied.to_numpy()[None])[0]
    )
    assert found["p"][0] == pytest.approx(expected["p"][0], rel=1e-8)
    assert "They were ranked as they are" in study.warnings()


def test_no_warning_advises_ranks_where_they_are_on_or_cannot_help(study):
    study.write("pheno.tsv", study.ids.assign(zeros=np.maximum(study.traits["a"], 0.8)))
    for transform in ("none", "rank_normal"):
        study.make("work/phenotypes", phenotypes={"transform": transform})
        assert (
            "Ranks cannot mend ties" in study.warnings() and "rank_normal" not in study.warnings()
        )


@pytest.mark.parametrize("robust", ["ranks", "strict"])
def test_every_analysis_gives_the_librarys_p_robust_and_says_which(tmp_path, robust):
    study, rng = Study(tmp_path, n=200), np.random.default_rng(3)
    study.counts = np.nan_to_num(study.counts, nan=1)
    study.counts[:70, 100:400] = rng.binomial(2, 0.9, (70, 300))
    y = np.exp(0.8 * study.counts[:, 0] + rng.standard_normal(200))
    study.traits = pd.DataFrame({"y": y, "ill": 1 * (y > np.quantile(y, 0.8))})
    study.save()
    places = study.write("places.tsv", "phenotype\tchromosome\tposition\ny\t1\t3000\n")
    study.make(
        robust=robust,
        analyses=["heritability", "sets", "lmm_sets", "scan", "cis", "power"],
        phenotypes={"positions": places},
        sets={"file": study.write("s.txt", "".join(f"G rs{j}\n" for j in range(5)))},
        lmm_sets={"background": "none", "null_statistics": 100},
        scan={"background": "none", "ssf": True},
        cis={"window": 2000},
        power={"replicates": 300, "h2": [0.5]},
    )
    null = fit_null(y, study.design, robust=robust)
    expected = dict.fromkeys(("sets", "lmm_sets", "cis"), null.set_test(study.counts[:, :5]))
    expected["scan"] = null.scan(study.counts)
    K = textbook.kernel(study.counts)
    expected["heritability"] = (test := KernelTest(K, study.design, robust=robust)).test(y)
    for name, rows in expected.items():
        found = study.table(f"{name}/results.tsv").query("phenotype == 'y'")
        np.testing.assert_allclose(
            found["neg_log10_p_robust"], rows["neg_log10_p_robust"], 1e-4, 1e-7
        )
    page = (study.out / "report.html").read_text()
    assert ("normal scores of the residuals" in page) == (robust == "ranks")

    power = study.table("power/results.tsv").set_index("method")["power"]["robust"]
    drawn = test.test(textbook.draw(rng, K, 0.5, 2000))
    assert power == pytest.approx(np.mean(drawn["p_robust"] < 0.05), abs=0.09)
    assert "the robust test finds" in study.terminal.lower()

    for name, distribution in {"y": stats.t(196), "ill": stats.norm()}.items():
        ssf = pd.read_csv(study.out / f"scan/ssf/{name}.tsv.gz", sep="\t")
        implied = 2 * distribution.sf(np.abs(ssf["beta"] / ssf["standard_error"]))
        np.testing.assert_allclose(ssf["p_value"], implied, rtol=1e-6)
        own = study.table("scan/results.tsv").query(f"phenotype == '{name}'").reset_index()
        usual = own["se" if name == "y" else "log_odds_ratio_se"]
        assert ssf["p_value"][0] < 1e-3 and 0.9 < (ssf["standard_error"] / usual).median() < 1.1


def test_repeated_samples_are_named(study):
    study.make("qc/counts.tsv")
    assert "distinct genotypes" not in study.warnings()
    study.counts[[100, 101, 119]] = study.counts[[3, 3, 60]]
    study.counts[119, ::40] = 1  # errors in the calls
    study.save()
    said = "the 120 samples have just 117 distinct genotypes, if those related above 0.9"
    assert said in study.make("qc/counts.tsv").warnings() and "'p003' and 'p10" in study.warnings()
    assert said in study.check()
    assert "distinct" not in study.make("qc/counts.tsv", qc={"relatedness": 0.7}).warnings()
    K = pd.DataFrame(textbook.kernel(study.counts), study.ids["IID"], study.ids["IID"])
    study.make("work/kernel", genotypes=[], kernel={"file": study.write("K.tsv", K.reset_index())})
    assert f"K.tsv: {said}" in study.warnings()


def test_shared_haplotypes_of_one_region_are_no_duplicates(study):
    rng = np.random.default_rng(0)
    haplotypes = rng.random((5, 600)) < 0.4
    study.counts = haplotypes[rng.integers(5, size=(2, 120))].sum(axis=0) * 1.0
    study.save()
    assert "distinct genotypes" not in study.make("qc/counts.tsv").warnings()
