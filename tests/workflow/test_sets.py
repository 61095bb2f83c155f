"""The sets analysis, from files to tables."""

import numpy as np
import pandas as pd
import pytest
import textbook
from study import Run

from rlskat import set_test

ALL = ["skat", "burden", "skato", "omnibus"]
INDEX = "sets/sets.tsv"


def reference_run(folder, tmp_path, genotypes, phenotypes, covariates, **sets):
    return Run(
        tmp_path,
        analyses=["sets"],
        genotypes=str(folder / genotypes),
        phenotypes={"file": str(folder / phenotypes)},
        covariates={"file": str(folder / covariates)},
        sets=sets | {"file": str(folder / sets["file"])},
    )


def test_mouse_windows(shared, tmp_path):
    folder = shared / "mouse"
    run = reference_run(
        folder, tmp_path, "mouse_hs1940", "phenotypes.tsv", "covariates.tsv", file="windows.setid"
    )
    expected = pd.read_csv(folder / "expected_sets.tsv", sep="\t")
    found = expected[["set", "phenotype"]].merge(run.results("sets"))
    assert found[["n", "snps"]].to_numpy().tolist() == expected[["n", "m"]].to_numpy().tolist()
    np.testing.assert_allclose(found["statistic"], expected["statistic"], rtol=1e-9)
    for column in ("neg_log10_p", "neg_log10_p_skat"):
        textbook.assert_neg_log10_p(found[column], expected[column], 1e-9)
    assert "many hits are false" in run.warnings()  # the mice are related


R_SKAT = {
    "skat_example": ("geno", "pheno.tsv", "covar.tsv", "sets.SetID"),
    "skat_vignette": ("Example1", "Example1.fam", "Example1.Cov", "Example1.SetID"),
}


@pytest.mark.parametrize("name", R_SKAT)
def test_r_skat_examples(shared, tmp_path, name):
    folder, (*files, sets) = shared / name, R_SKAT[name]
    run = reference_run(folder, tmp_path, *files, file=sets, scaling="none", tests=ALL)
    weights = {"none": "uniform", "beta_1_25": "beta", "file": str(folder / "Example1_Weight.txt")}
    exact = pd.read_csv(folder / "expected_exact.tsv", sep="\t")
    classic = pd.read_csv(folder / "expected.tsv", sep="\t").query("test != 'skato_rho'")
    for (covariates, weight), expected in classic.groupby(["covariates", "weights"]):
        changes = {"covariates": {"file": None}} if covariates == "none" else {}
        found = run.results("sets", sets={"weights": weights[weight]}, **changes)
        found["trait"] = found["phenotype"].replace("PHENO1", "fam_phenotype")
        both = expected.merge(found, on=["trait", "set", "test"], suffixes=("_r", ""))
        assert len(both) == len(expected) and both["snps"].equals(both["n_snps_tested"])
        davies = both[both["davies_ok"] == 1]
        np.testing.assert_allclose(davies["p_skat"], davies["p_r"], rtol=0, atol=1e-6)
        np.testing.assert_allclose(davies["statistic"], 2 * davies["Q"], rtol=1e-6)
        assert (both["null_model"] == "logistic").equals(both["trait"] == "y_b")
        skato = both[both["test"] == "skato"]
        np.testing.assert_allclose(skato["p_skat"], skato["p_r"], rtol=0.05)
        tight = exact[(exact["covariates"] == covariates) & (exact["weights"] == weight)]
        tight = tight.merge(found[found["test"] == "skat"], on=["trait", "set"])
        np.testing.assert_allclose(tight["p"], tight["p_exact_tight"], rtol=0, atol=1e-9)


def test_every_rare_variant_set_gets_a_row(shared, tmp_path):
    files = "geno", "pheno.tsv", "covar.tsv"
    run = reference_run(shared / "rare_variants", tmp_path, *files, file="sets.SetID", tests=ALL)
    found = run.results("sets", sets={"scaling": "none", "weights": "beta"})
    assert len(found) == 40 * 3 * 4
    assert found["p"].between(0, 1, "right").equals(found["status"] == "ok")
    assert set(found["set"][found["status"] != "ok"]) == {"X36_monomorphic"}
    binary = found[found["phenotype"].isin(found["phenotype"][found["odds_ratio"].notna()])]
    far_off = binary["p"] > 10 * binary["p_skat"]
    assert binary["note"].eq("few_cases").equals(far_off) and len(binary)
    assert ("few_cases" in run.warnings()) == far_off.any()


@pytest.fixture
def genes(study):
    """G1 is rs2 to rs4, and G2 is rs200 and rs201."""
    study.config |= {"analyses": ["sets"], "sets": {"phenotypes": ["b", "d"]}}
    return study


def assert_sets(study, found, members, covariates=None, **options):
    for name, columns in members.items():
        design = study.design if covariates is None else covariates
        expected = set_test(study.counts[:, columns], study.traits[["b", "d"]], design, **options)
        rows = found[found["set"] == name]
        np.testing.assert_allclose(
            *(t[["snps", "mac", "p", "p_robust"]] for t in (rows, expected)), rtol=1e-9
        )
        assert rows["top_snp"].tolist() == [f"rs{columns[j]}" for j in expected["top_snp"]]


LAYOUTS = {
    "a.SetID": "G1 rs4\nG2 rs200\nG1 rs2\nG1 rs3\nG2 rs201\nG1 rs3\n",
    "fastlmm.txt": "snp\tgroup\nrs2\tG1\nrs3\tG1\nrs4\tG1\nrs200\tG2\nrs201\tG2\n",
    "regenie.txt": "G1 1 3000 rs2,chr1:4000:G:A,rs4\nG2 2 1000 rs200,rs201\n",
    "saige.txt": "G1 var rs2 rs3 rs4\nG1 anno lof lof lof\nG2 var rs200 rs201\nG2 anno lof lof\n",
    "old_saige.txt": "G1\tchr1:3000_A/G\trs3\trs4\nG2\trs200\trs201\n",
    "glist": "1 3000 5000 G1\n2 1 1000 G2\n2 2000 2999 G2\n",
    "ucsc.bed": "track name=genes\nchr1\t2000\t5000\tG1\t0\t+\nchr2\t0\t2000\tG2\t0\t-\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_sets(genes, name):
    found = genes.results("sets", sets={"file": genes.write(name, LAYOUTS[name])})
    assert found["set"].tolist() == ["G1", "G2"] * 2
    assert_sets(genes, found, {"G1": [2, 3, 4], "G2": [200, 201]})


def test_pathways_over_padded_genes(genes):
    sets = {
        "file": genes.write("paths.gmt", "P1\tna\tG1\tG2\tG3\nP2\tna\tG9\nP3\tna\tG2\n"),
        "genes": genes.write("glist", "1 3500 4500 G1\n2 1500 1600 G2\n1 5000 5000 G3\n"),
        "padding": 500,
    }
    found = genes.results("sets", sets=sets)
    assert_sets(genes, found, {"P1": [2, 3, 4, 200, 201], "P3": [200, 201]})
    assert set(found["status"][found["set"] == "P2"]) == {"no_snps"} and "'G9'" in genes.warnings()


def test_masks_listed_weights_and_several_maxima(genes):
    frequency = np.nanmean(genes.counts[:, :6], axis=0) / 2
    maf = np.minimum(frequency, 1 - frequency)
    cut, weights = float(np.median(maf)), np.arange(1.0, 7)
    kinds = ["lof", "mis", "lof", "syn", "mis", "lof"]
    ids = [f"rs{j}" for j in range(6)]
    notes = "".join(f"{v} G {kind} {w}\n" for v, kind, w in zip(ids, kinds, weights, strict=True))
    regenie = {
        "file": genes.write("list.txt", f"G 1 1 {','.join(ids)},gone\n"),
        "annotations": genes.write("anno.txt", notes + "gone G lof 1\n"),
        "masks": genes.write("masks.txt", "lof lof\nlof;mis lof,mis\n"),
    }
    group = f"G var {' '.join(ids)} gone\nG anno {' '.join(kinds)} lof\nG weight 1 2 3 4 5 6 1\n"
    saige = {"file": genes.write("group.txt", group), "masks": ["lof", "lof;mis"]}
    for files in (regenie, saige):
        found = genes.results("sets", sets=files | {"weights": "listed", "max_maf": [cut, 0.5]})
        for mask, columns in (("lof", [0, 2, 5]), ("lof;mis", [0, 1, 2, 4, 5])):
            for highest in (cut, 0.5):
                used = [j for j in columns if maf[j] <= highest]
                rows = found[(found["mask"] == mask) & np.isclose(found["max_maf"], highest)]
                assert_sets(genes, rows, {"G": used}, weights=weights[used])
        assert genes.table(INDEX)[["listed", "found", "used"]].iloc[-1].tolist() == [6, 5, 5]


def test_conditioning_on_a_snp(genes):
    sets = {"file": genes.write("s.txt", "G1 rs2\nG1 rs3\nG1 rs4\n"), "condition": ["rs3", "rs9"]}
    covariates = np.column_stack([genes.design, np.nan_to_num(genes.counts[:, [3, 9]])])
    found = genes.results("sets", sets=sets)
    genes.traits[np.isnan(genes.counts[:, [3, 9]]).any(axis=1)] = np.nan
    assert_sets(genes, found, {"G1": [2, 4]}, covariates)
    assert "'rs999' is not in" in genes.error(INDEX, sets=sets | {"condition": ["rs999"]})


def test_windows_do_not_depend_on_shards_and_leave_the_kernel_alone(genes):
    genes.results(analyses=["heritability"])
    built = (genes.out / "work/prepared/genome/meta.json").stat().st_mtime_ns
    genes.config["analyses"] = ["heritability", "sets"]
    sets = {"windows": {"size": 40_000, "step": 20_000}, "tests": ALL}
    one = genes.make(sets=sets).table("sets/results.tsv")
    assert (genes.out / "work/prepared/genome/meta.json").stat().st_mtime_ns == built
    assert len(one) == 30 * 2 * 4
    assert_sets(genes, one, {"chr2:20001-60000": list(range(220, 260))}, tests=ALL)
    textbook.assert_same_results(genes.results("sets", sets=sets, shards=7), one)
    few = {"windows": {"size": 200, "unit": "snps"}}
    assert len(genes.results("sets", sets=few, shards=7)) == 3 * 2


def test_windows_tell_of_snps_without_a_position_and_not_of_inflation_by_chance(genes):
    genes.snps.loc[:6, "position"] = 0
    genes.save()
    genes.results("sets", sets={"windows": {"size": 5, "unit": "snps"}, "phenotypes": ["a"]})
    assert "7 SNPs have no position" in genes.warnings() and "hits" not in genes.warnings()


def test_repeated_and_missing_ids_are_matched_by_place(genes):
    genes.snps.loc[[2, 3], "snp"] = "."
    genes.snps.loc[[200, 201], "snp"] = "rs200"
    genes.save()
    listed = "G1 1:3000:A:G\nG1 1:4000:A:T\nG1 .\nG1 rs4\nG2 rs200\n"
    genes.make(INDEX, sets={"file": genes.write("s.txt", listed)})
    assert genes.table(INDEX)[["listed", "found", "used"]].values.tolist() == [[4, 2, 2], [1, 1, 2]]
    nothing = {"file": genes.write("s.txt", "G1 snp1\nG1 snp2\n")}
    assert "s.txt: none of its SNPs is in the genotypes" in genes.error(INDEX, sets=nothing)
