"""The analyses lmm_sets and scan, from files to tables."""

import subprocess

import numpy as np
import pandas as pd
import pytest
import textbook
from bed_reader import open_bed
from scipy import stats
from study import Run

QUICK = {"permutations": 2, "null_statistics": 0}
REFERENCES = {
    "fastlmm": ("fastlmm_example", "geno", None, "expected.tsv"),
    "fastlmm with covariates": ("fastlmm_example", "geno", "covar.tsv", "expected_covar.tsv"),
    "mouse": ("mouse/lmm_sets", "../mouse_hs1940", None, "expected.tsv"),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_statistics_match_the_dense_reference(shared, tmp_path, name):
    folder, genotypes, covariates, answers = REFERENCES[name]
    folder = shared / folder
    run = Run(
        tmp_path,
        analyses=["lmm_sets"],
        genotypes=str(folder / genotypes),
        phenotypes={"file": str(folder / "pheno.tsv")},
        covariates={"file": covariates and str(folder / covariates)},
        sets={"file": str(folder / "sets.tsv")},
        lmm_sets=QUICK | {"exclusion_cm": 0},
    )
    expected = pd.read_csv(folder / answers, sep="\t").set_index("set")
    for background, suffix in ((str(folder / "background_snps.txt"), ""), ("none", "_nobg")):
        found = run.results("lmm_sets", lmm_sets={"background": background})
        found = found.set_index("set").loc[expected.index]
        np.testing.assert_allclose(found["lrt"], expected[f"lrt_reml_dense{suffix}"], 0, 1e-5)
        textbook.assert_depths(
            found["neg_log10_p_score"], -np.log10(expected[f"score_p_dense{suffix}"]), 1e-5
        )
        assert (found["p"] == 1).equals(found["lrt"] == 0)
        if not suffix:
            assert (found["excluded"] > 0).equals(expected["n_background_excluded"] > 0)


def test_families_match_r_skat_with_its_kinship(shared, tmp_path):
    folder = shared / "skat_family"
    run = Run(
        tmp_path,
        analyses=["lmm_sets"],
        genotypes=str(folder / "geno"),
        phenotypes={"file": str(folder / "pheno.tsv")},
        covariates={"file": str(folder / "covar.tsv")},
        kernel={"file": str(folder / "kinship.tsv")},
        sets={"file": str(folder / "sets.SetID"), "scaling": "none"},
        lmm_sets=QUICK | {"background": "kernel"},
    )
    expected = pd.read_csv(folder / "expected.tsv", sep="\t").query("test == 'skat'")
    for weights, p in zip(("uniform", "beta"), expected["p"], strict=True):
        assert run.results("lmm_sets", sets={"weights": weights})["p_score"][0] == pytest.approx(
            p, abs=1e-5
        )


def test_scan_agrees_with_gemma_on_mouse_cd8(shared, tmp_path, program):
    mouse = shared / "mouse"
    found = Run(
        tmp_path,
        analyses=["scan"],
        genotypes=str(mouse / "mouse_hs1940"),
        phenotypes={"file": str(mouse / "lmm_sets/pheno.tsv")},
    ).results("scan")
    np.savetxt(tmp_path / "k.txt", kinship(mouse), "%.10g")
    for options in ("-k k.txt -lmm 1 -o mixed", "-lm 1 -o linear"):
        command = [program("gemma"), "-bfile", mouse / "mouse_hs1940", *options.split()]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    for name, suffix in (("mixed", ""), ("linear", "_linear")):
        theirs = pd.read_csv(tmp_path / f"output/{name}.assoc.txt", sep="\t").rename(
            columns={"rs": "snp"}
        )
        both = theirs.merge(found, on="snp", suffixes=("_gemma", ""))
        assert len(both) == len(theirs) > 10_000 and both["allele1"].equals(both["effect_allele"])
        np.testing.assert_allclose(both[f"effect{suffix}"], both["beta"], rtol=1e-4, atol=1e-6)
        np.testing.assert_allclose(both[f"se{suffix}"], both["se_gemma"], rtol=1e-4)
        textbook.assert_depths(both[f"neg_log10_p{suffix}"], -np.log10(both["p_wald"]), 1e-4)


def kinship(mouse):
    """Scaled on the mice that have CD8, and 0 for the others, whom GEMMA leaves out."""
    seen = pd.read_csv(mouse / "phenotypes.tsv", sep="\t")["CD8"].notna().to_numpy()
    counts = open_bed(mouse / "mouse_hs1940.bed", 1940, 12226).read(dtype=float)[seen]
    common = (np.abs(counts.mean(axis=0) - 1) <= 0.98) & (counts.std(axis=0) > 0)
    K = np.zeros((1940, 1940))
    K[np.ix_(seen, seen)] = textbook.kernel(counts[:, common])
    return K


@pytest.fixture
def related(study):
    """Positions are 0.1 Mb apart and there is no genetic map, so 2 cM is 20 SNPs."""
    study.snps["position"] *= 100
    study.save()
    sets = "".join(f"{name} rs{j}\n" for name, snps in SETS.items() for j in snps)
    study.config |= {
        "analyses": ["lmm_sets"],
        "sets": {"file": study.write("sets.txt", sets + "empty rs9999\n")},
        "lmm_sets": QUICK | {"phenotypes": ["b", "e"]},
    }
    return study


SETS = {"one": [50, 51, 52], "spread": [100, 399]}


@pytest.mark.parametrize("kind", ["all", "genome", "list", "select"])
def test_each_background_equals_a_dense_refit(related, kind):
    study, pool = related, np.arange(0, 600, 7 if kind == "list" else 1)
    listed = study.write("list.txt", "\n".join(study.snps["snp"][pool]))
    found = study.results("lmm_sets", lmm_sets={"background": listed if kind == "list" else kind})
    assert found["status"].tolist() == ["ok", "ok", "no_snps"] * 2
    assert kind == "select" or "at 1 cM a Mb" in study.warnings()
    Z, selected = textbook.standardised(study.counts), study.table("lmm_sets/selected_snps.tsv")
    for row in found[found["status"] == "ok"].itertuples():
        snps, y = np.array(SETS[row.set]), study.traits[row.phenotype].to_numpy()
        if kind == "select":
            pool = (
                selected["snp"][selected["phenotype"] == row.phenotype].str[2:].to_numpy(dtype=int)
            )
        near = (pool[:, None] // 200 == snps // 200) & (np.abs(pool[:, None] - snps) <= 20)
        kept = (
            pool[pool >= 200] if (kind, row.set) == ("genome", "one") else pool[~near.any(axis=1)]
        )
        seen = ~np.isnan(y)
        K = Z[seen][:, kept] @ Z[seen][:, kept].T / max(len(kept), 1)
        G = Z[seen][:, snps] / np.sqrt(len(snps))
        lrt, shares, p_score = textbook.two_kernels(K, G, study.design[seen], y[seen])
        assert (row.lrt, row.p_score) == pytest.approx((lrt, p_score), abs=1e-5)
        assert (row.h2_background, row.h2_set) == pytest.approx(shares, abs=1e-3)


def test_the_null_is_pooled_so_shards_change_nothing(related):
    related.config |= {
        "analyses": ["lmm_sets", "scan"],
        "sets": {"windows": {"size": 30, "unit": "snps"}},
    }
    related.config["lmm_sets"] = {"phenotypes": ["e"], "null_statistics": 500}
    one = related.make(shards=1).table("lmm_sets/results.tsv")
    fits = related.table("lmm_sets/null_fit.tsv")
    assert fits["statistics"].tolist() == [21 * 24] * 2 and 0.5 < fits["pi"][0] < 0.75
    pi, a, d = fits.loc[0, ["pi", "a", "d"]]
    inside = one[one["lrt"] > 0]
    np.testing.assert_allclose(inside["p"], (1 - pi) * stats.chi2.sf(inside["lrt"] / a, d))
    scan = related.table("scan/results.tsv")
    textbook.assert_same_results(related.results("lmm_sets", shards=5), one, 1e-8)
    textbook.assert_same_results(related.results("scan", shards=5), scan)
    assert not related.results("lmm_sets", seed=2)["p"].equals(one["p"])


def test_scan_takes_a_snp_and_its_neighbours_out_of_a_listed_background(related):
    study, pool = related, np.arange(0, 600, 9)
    study.traits["flat"] = 1.5
    study.save()
    scan = {
        "background": study.write("list.txt", "\n".join(study.snps["snp"][pool])),
        "phenotypes": ["e", "flat"],
    }
    found = study.results("scan", analyses=["scan"], scan=scan)
    assert found["status"].tolist() == ["ok"] * 600 + ["constant"] * 600
    y = study.traits["e"].to_numpy()
    for j in (0, 100, 333):
        K = textbook.kernel(
            study.counts[:, pool[(pool // 200 != j // 200) | (np.abs(pool - j) > 20)]]
        )
        x = np.nan_to_num(study.counts[:, j] - np.nanmean(study.counts[:, j]))
        X = np.column_stack([x, np.ones(120), study.design])
        h2 = textbook.reml_h2(K, X, y)
        inverse = np.linalg.inv(h2 * K + (1 - h2) * np.eye(120))
        covariance = np.linalg.inv(X.T @ inverse @ X)
        effects = covariance @ X.T @ inverse @ y
        se = np.sqrt(covariance[0, 0] * (y - X @ effects) @ inverse @ y / 116)
        expected = effects[0], se, 2 * stats.t.sf(abs(effects[0] / se), 116)
        assert found.loc[j, ["effect", "se", "p"]].tolist() == pytest.approx(expected, rel=1e-5)
    chi_square = stats.chi2.isf(found["p"][:600], 1)
    assert study.table("scan/inflation.tsv")["lambda_gc"][0] == pytest.approx(
        np.median(chi_square) / 0.454936, rel=1e-4
    )
