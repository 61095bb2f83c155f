"""`sets.interaction` and `scan.interaction`, from files to report."""

import shutil

import numpy as np
import pandas as pd
import pytest
from study import Run, Study

TESTS = ["skat", "burden", "skato", "omnibus"]


@pytest.fixture
def exposed(study):
    """The trait a follows rs10 in men only, and f is a disease."""
    study.counts, study.snps = study.counts[:, ::6], study.snps[::6].reset_index(drop=True)
    effect = 2.5 * np.nan_to_num(study.counts[:, 10] - np.nanmean(study.counts[:, 10]))
    study.traits = study.traits.assign(a=study.traits["a"] + effect * (study.sex == 1))
    study.traits = study.traits.assign(f=1 * (study.traits["f"] > 1))[["a", "c", "f"]]
    study.covariates["site"] = np.tile(["New York", "Oslo", "Rome"], 40)
    study.save()
    sets = {"windows": {"size": 2, "unit": "snps"}, "tests": TESTS}
    study.config |= {"analyses": ["sets", "scan"], "sets": sets}
    return study


def test_the_interaction_is_found_and_told(exposed):
    plain = exposed.results("scan")
    exposed.make(sets={"interaction": "sex"}, scan={"interaction": "sex"})
    pd.testing.assert_frame_equal(exposed.table("scan/results.tsv"), plain)
    snps, sets = (exposed.table(f"{name}/interaction.tsv") for name in ("scan", "sets"))
    assert len(snps) == len(plain) and set(exposed.table("sets/results.tsv")) < set(sets)
    best = snps.loc[snps["p_robust"].idxmin()]
    assert best[["phenotype", "snp"]].tolist() == ["a", "rs60"] and best["p_robust"] < 1e-5
    assert abs(best["effect_in_M"] - 2.5) < 3 * best["se_in_M"]
    assert abs(best["effect_in_F"]) < 3 * best["se_in_F"]
    assert sets["status"].eq("ok").all() and sets["p_joint"].notna().all()
    assert sets["effect_in_M"].notna().equals(sets["test"] == "burden")
    assert exposed.terminal.count("For an interaction with sex") == 2
    assert "Interaction with sex" in (exposed.out / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "column", "more"),
    [
        ("site", "effect_in_New_York", {"background": "all"}),
        ("age", "effect_at_mean", {"coding": "dominant"}),
    ],
)
def test_groups_and_numbers(exposed, name, column, more):
    own = {"interaction": name, "phenotypes": ["c", "f"]} | more
    exposed.make("sets/interaction.tsv", "scan/interaction.tsv", sets=own, scan=own)
    for analysis in ("sets", "scan"):
        rows = exposed.table(f"{analysis}/interaction.tsv")
        assert rows[column].notna().any() and rows["status"].eq("ok").mean() > 0.9
        assert rows["p_robust"].min() > 1e-5 and 0.3 < rows["p_robust"].median() < 0.75


def test_cages_of_relatives_inflate_an_interaction_until_the_background_has_them(tmp_path):
    """Families of ten, whose brothers share one cage and whose sisters another."""
    study, rng, family = Study(tmp_path, 200, 300), np.random.default_rng(0), np.arange(200) // 10
    study.counts = np.where(rng.random((200, 300)) < 0.8, study.counts[10 * family], study.counts)
    cage = 2 * family + study.sex - 1
    study.traits = pd.DataFrame({"y": 1.5 * rng.normal(size=40)[cage] + rng.normal(size=200)})
    study.save()
    study.config |= {"analyses": ["scan"], "scan": {"interaction": "sex", "background": "none"}}
    assert "scan.interaction: the p-values are too" in study.make("scan/interaction.tsv").warnings()
    cages = {"file": study.write("cages.tsv", study.ids.assign(cage=cage))}
    study.config["components"] = cages | {"kernels": ["genome", "cage"]}
    study.make("scan/interaction.tsv", scan={"background": "components"})
    assert "the p-values are too" not in study.warnings()
    assert 0.4 < study.table("scan/interaction.tsv")["p_robust"].median() < 0.6


def test_relatives_who_respond_alike_give_no_false_interaction_and_hide_no_true_one(tmp_path):
    study, rng, family = Study(tmp_path, 300, 300), np.random.default_rng(0), np.arange(300) // 10
    study.counts = np.where(rng.random((300, 300)) < 0.8, study.counts[10 * family], study.counts)
    centred = np.nan_to_num(study.counts - np.nanmean(study.counts, axis=0))
    main, response = (centred @ rng.normal(0, 0.1, (300, 2))).T
    y = main + 2 * (study.sex - 1.5) * response + rng.normal(size=300)
    study.traits = pd.DataFrame({"y": y, "z": y + 4 * (study.sex - 1.5) * centred[:, 10]})
    study.save()
    own = {"interaction": "sex", "background": "all"}
    sets = own | {"windows": {"size": 2, "unit": "snps"}, "tests": ["skat"]}
    study.config |= {"analyses": ["scan", "sets"], "scan": own, "sets": sets}
    study.make("scan/interaction.tsv", "sets/interaction.tsv", lmm_sets={"exclusion_cm": 0})
    for analysis in ("scan", "sets"):
        p = study.table(f"{analysis}/interaction.tsv").groupby("phenotype")["p_robust"]
        # A set leaves the background, and its own SNPs do interact a little.
        assert 0.33 < p.median()["y"] < 0.65 and p.min()["y"] > 1e-4 and p.min()["z"] < 1e-7
    study.make("scan/interaction.tsv", scan={"background": "none"})
    assert study.table("scan/interaction.tsv").query("phenotype == 'y'")["p_robust"].min() < 1e-5


def test_a_covariate_that_is_not_there_is_refused(exposed):
    message = exposed.error("scan/interaction.tsv", scan={"interaction": "Sex"})
    assert "scan.interaction: 'Sex' is not among the covariates" in message and "'sex'?" in message


def test_a_gene_that_acts_in_men_only_is_found(shared, tmp_path):
    case = shared.parent / "failing/findings/listed-snps-dropped-quietly"
    run = Run(shutil.copytree(case, tmp_path / "case"), analyses=["sets"], genotypes="g")
    run.write("genes.SetID", "".join(f"GENEA v{j}\n" for j in range(1, 25)))
    run.config |= {"phenotypes": {"file": "p.tsv"}, "covariates": {"file": "c.tsv"}}
    sets = {"file": "genes.SetID", "interaction": "sex"}
    run.make("sets/interaction.tsv", sets=sets)
    assert run.table("sets/interaction_combined.tsv")["p_robust"].item() < 1e-6


def test_a_phenotype_with_too_few_samples_for_the_covariates_products_is_named(exposed):
    exposed.traits.loc[35:, "a"] = np.nan
    exposed.save()
    exposed.make("scan/interaction.tsv", scan={"interaction": "site", "background": "none"})
    assert "1 phenotype, such as 'a', had too few samples" in exposed.warnings()
