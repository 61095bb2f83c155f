"""Scans, set tests and predictions with no n × n matrix, beside the dense route."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import textbook
from bed_reader import open_bed
from study import Run, Study

from harness.families import Families
from rlskat.analyses.catalogue import ANALYSES
from rlskat.core import compiled
from rlskat.io.stores.store import Store
from rlskat.run.config import complete, workflow_schema
from rlskat.run.plan import Plan
from rlskat.run.size import Size
from rlskat.study.cohort.stored import Cohort
from rlskat.study.kernels.relatives import Relatives
from rlskat.study.kernels.streamed import StreamedKernel

FREE, BOTH = {"method": "matrix_free"}, ("scan/results.tsv", "sets/results.tsv")
COHORT = Families(700, 2400, genes=12, null=120, chromosomes=4, largest=8)


def sibships(folder, background, binary=True):
    """A trait with gaps and two strong loci, and a disease."""
    (genetic, config), rng = COHORT.write(folder, 2), np.random.default_rng(1)
    run = Run(
        folder, **config, analyses=["scan", "sets"], shards=1, scan={"background": background}
    )
    run.config["sets"] = {
        "file": "genes.tsv",
        "background": background,
        "tests": ["skat", "burden"],
    }
    counts, names = counts_of(run)
    y = COHORT.trait("normal", genetic[0], 0.6, rng) + 0.5 * counts[:, names == "null3_0"][:, 0]
    y += 1.2 * counts[:, np.char.startswith(names, "rare5_")].sum(axis=1)
    traits = {
        "y": np.where(rng.random(700) < 0.05, np.nan, y),
        "ill": COHORT.trait("1:2", genetic[1], 0.7, rng),
    }
    COHORT.write_table(folder / "pheno.tsv", traits if binary else {"y": traits["y"]})
    common = pd.DataFrame({"set": [f"common{j // 5}" for j in range(60)], "snp": names[::40][:60]})
    run.write("genes.tsv", pd.concat([pd.read_csv(folder / "genes.tsv", sep="\t"), common]))
    return run


def counts_of(run):
    with open_bed(run.folder / "geno.bed") as bed:
        return np.nan_to_num(bed.read(dtype=float)), bed.sid


def differences(ours, dense, name):
    """Of -log10 p: relative, or absolute where p is above 0.1."""
    one, two = (table[f"neg_log10_{name}"].dropna() for table in (ours, dense))
    return np.abs(one - two) / np.maximum(two, 1)


@pytest.mark.parametrize("background", ["genome", "all"])
def test_tests_agree_with_the_dense_route(tmp_path, background):
    run = sibships(tmp_path, background, binary=background == "genome")
    dense = list(map(run.make(*BOTH).table, BOTH))
    run.make(*BOTH[: 2 * (background == "all")], kernel=FREE)
    for name, theirs in zip(BOTH, dense, strict=True):
        ours, solved = run.table(name), run.table(name.replace("results", "variances"))
        assert list(ours) == list(theirs) and ours["status"].equals(theirs["status"])
        assert differences(ours, theirs, "p" if "scan" in name else "p_skat").quantile(0.99) < 0.05
        assert differences(ours, theirs, "p_robust").quantile(0.95) < 0.06
        assert np.nanquantile(np.abs(ours["effect"] - theirs["effect"]) / theirs["se"], 0.99) < 0.1
        assert (
            solved["variance_ratio"].between(0.93, 1.07).all()
            and solved["variance_ratio"].std() > 1e-3
        )
        hits = solved[solved["chosen"] == "top_hit"].iloc[:, 1]
        assert {"null3_0", "rare5"} & set(hits) and len(solved) > 12
    assert "approximate variances" not in run.warnings()
    if background == "genome":
        page = " ".join((run.out / "report.html").read_text().split())
        assert "by the score test in a linear mixed model" in page and "exact solves, its" in page
        assert "Background of scan: matrix_free" in run.check(kernel=FREE)
        assert not (run.out / "work/background/scan/fits").exists()  # it shares those of sets


def test_top_hits_have_the_exact_variance_whatever_the_shards(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = sibships(tmp_path, "all", binary=False)
    run.config |= {"robust": "strict", "lmm_sets": {"exclusion_cm": None}}
    scan, sets = map(run.make(*BOTH, kernel=FREE).table, BOTH)
    fit = Store(run.out / "work/background/sets/fits/0").frame("fits").iloc[0]
    cohort, y = Cohort(run.out / "work/cohort"), pd.read_csv(tmp_path / "pheno.tsv", sep="\t")["y"]
    kept, snps = y.notna().to_numpy(), cohort.snps().assign(row=lambda t: t.index, scale=1.0)
    Z = cohort.columns(Store(run.out / "work/background/sets/relatives").frame("snps"), kept)
    X, V = (
        textbook.design(cohort.covariates[kept], kept.sum()),
        np.eye(kept.sum()) + fit["ratio"] * Z @ Z.T,
    )
    assert fit["ratio"] / (1 + fit["ratio"]) == pytest.approx(
        textbook.reml_h2(Z @ Z.T, X, y[kept].to_numpy()), abs=0.03
    )
    G = cohort.columns(snps[snps["snp"] == "null3_0"], kept)
    expected = textbook.least_squares(V, np.hstack([X, G]), y[kept].to_numpy())[:, -1]
    assert scan.set_index("snp").loc["null3_0", ["effect", "se"]].tolist() == pytest.approx(
        expected, rel=2e-3
    )
    gene = snps[snps["snp"].str.startswith("rare5_") & snps["mean"].notna()]
    G = cohort.columns(gene.assign(scale=gene["variance"] ** -0.5), kept).sum(axis=1, keepdims=True)
    effect, se = textbook.least_squares(V, np.hstack([X, G]), y[kept].to_numpy())[:, -1]
    hit = sets.set_index(["set", "test"]).loc["rare5", "burden"]
    assert hit["effect"] / hit["se"] == pytest.approx(effect / se, rel=2e-3)
    for name, whole in zip(BOTH, (scan, sets), strict=True):
        textbook.assert_same_results(run.make(name, kernel=FREE, shards=3).table(name), whole, 1e-4)


def sparse_grm(study, values=(1.05, 0.5)):
    rows = [
        (i, j, values[i != j])
        for i in range(120)
        for j in range(i + 1)
        if i == j or (i < 90 and i // 3 == j // 3)
    ]
    study.write("fam.grm.id", study.ids.to_csv(sep="\t", header=False, index=False))
    return study.write("fam.grm.sp", "".join(f"{i}\t{j}\t{value}\n" for i, j, value in rows))


def test_a_sparse_grm_is_exact(study):
    family = np.random.default_rng(3).standard_normal(40).repeat(3) * (np.arange(120) < 90)
    study.traits = (
        study.traits[["b", "e"]].add(1.2 * family, axis=0).assign(flat=1.0, none=study.traits["a"])
    )
    study.traits["ill"] = 1.0 * (study.traits["b"] > 0)
    study.save()
    study.config |= {
        "analyses": ["scan", "sets"],
        "kernel": {"file": sparse_grm(study)},
        "robust": "strict",
    }
    study.config |= {
        "scan": {"background": "kernel"},
        "sets": {"background": "kernel", "windows": {"size": 24}},
    }
    study.config["sets"] |= {"tests": ["skat", "burden", "skato"], "condition": ["rs7"]}
    dense = list(map(study.make(*BOTH).table, BOTH))
    scan, sets = map(study.make(*BOTH, kernel=FREE).table, BOTH)
    columns = ["phenotype", "n", "status", "neg_log10_p_skat", "effect", "se"]
    textbook.assert_same_results(sets[columns], dense[1][columns], 1e-4)
    assert (
        differences(*(one[one["phenotype"] == "ill"] for one in (scan, dense[0])), "p_robust").max()
        < 1e-4
    )
    assert study.table("scan/variances.tsv")["variance_ratio"].to_numpy() == pytest.approx(1)
    assert "block by block" in study.check(kernel=FREE)
    told = study.error("scan/results.tsv", kernel=FREE | {"file": sparse_grm(study, (0, 0.5))})
    assert "has 0 on its diagonal" in told


def test_odd_traits_codings_and_files_get_their_rows(study):
    """Two files in different orders have to be decoded."""
    second = study.write_plink("two", np.arange(120)[::-1], slice(200, None))
    study.traits = study.traits[["c", "f"]].assign(
        flat=1.0, few=[1, 2] + [None] * 118, male=study.sex - 1
    )
    study.traits["ill"] = 1.0 * (np.arange(120) % 17 == 0)
    study.save()
    study.config |= {"genotypes": [study.write_plink("one", snps=slice(200)), second], "shards": 7}
    study.config["analyses"] = ["scan", "sets"]
    study.config["scan"] = {
        "background": "genome",
        "coding": "recessive",
        "min_mac": 40,
        "ssf": True,
    }
    study.config["sets"] = {
        "background": "genome",
        "coding": "dominant",
        "windows": {"size": 200},
        "tests": ["skat", "burden"],
    }
    dense = list(map(study.make(*BOTH, shards=1).table, BOTH))
    for ours, theirs in zip(map(study.make(*BOTH, kernel=FREE).table, BOTH), dense, strict=True):
        pd.testing.assert_frame_equal(
            *(one[["phenotype", "n", "status", "mac", "carriers"]] for one in (ours, theirs))
        )
        assert differences(ours, theirs, "p").median() < 0.05


def test_where_everyone_is_related_the_run_warns(tmp_path, shared):
    config = {"genotypes": str(shared / "mouse/mouse_hs1940"), "qc": {"maf": 0.01}}
    fam = pd.read_csv(shared / "mouse/mouse_hs1940.fam", sep=r"\s+", header=None).iloc[:, [0, 1, 5]]
    run = Run(
        tmp_path, **config, phenotypes={"file": "cd8.tsv"}, kernel=FREE, analyses=["scan"], shards=1
    )
    run.write("cd8.tsv", fam.set_axis(["FID", "IID", "cd8"], axis=1))
    run.make("scan/results.tsv")
    assert "The approximate variances of scan are" in run.warnings()


def test_inexact_scores_and_errors_are_measured_in_a_kernel_of_few_snps(tmp_path):
    cohort, rng = Families(500, 120, chromosomes=2, related=0), np.random.default_rng(0)
    genetic, config = cohort.write(tmp_path)
    cohort.write_table(tmp_path / "pheno.tsv", {"y": cohort.trait("normal", genetic[0], 0.9, rng)})
    run = Run(tmp_path, **config, analyses=["sets", "components"], components={"predict": True})
    run.config["sets"] = {"background": "all", "windows": {"size": 5}}
    run.make("sets/results.tsv", "components/predictions.tsv", kernel=FREE, shards=1)
    assert run.table("sets/variances.tsv")["score_error"].abs().max() > 0.1
    assert "its z scores up to" in run.warnings() and "reliability are rough" in run.warnings()
    assert "is the only one" in run.error(
        "scan/results.tsv",
        kernel=FREE | {"exclude_chromosomes": ["2"]},
        scan={"background": "genome"},
        analyses=["scan", "sets", "components"],
    )


def test_predictions_agree_with_the_dense_route(tmp_path):
    run = sibships(tmp_path, "all")
    run.config |= {"analyses": ["components"], "components": {"predict": True}, "sets": {}}
    traits = pd.read_csv(tmp_path / "pheno.tsv", sep="\t").assign(flat=1.0)
    run.write("pheno.tsv", traits[np.arange(700) % 9 > 0])
    names = [
        f"components/{name}.tsv" for name in ("results", "fixed_effects", "predictions", "accuracy")
    ]
    run.make(*names, "components/marker_effects")
    dense, effects = (
        list(map(run.table, names)),
        pd.read_csv(run.out / "components/marker_effects/y.tsv.gz", sep="\t"),
    )
    results, fixed, predicted, accuracy = map(run.make(kernel=FREE).table, names)
    assert results["status"].equals(dense[0]["status"])
    for name in ("variance", "share"):
        assert (np.abs(results[name] - dense[0][name]) / dense[0][f"{name}_se"]).max() < 0.3
        np.testing.assert_allclose(results[f"{name}_se"], dense[0][f"{name}_se"], 0.1)
    assert differences(results, dense[0], "p").max() < 0.02
    assert differences(results, dense[0], "p_robust").max() < 0.15
    assert (np.abs(fixed["effect"] - dense[1]["effect"]) / dense[1]["se"]).max() < 0.05
    np.testing.assert_allclose(fixed["se"], dense[1]["se"], 0.02)
    assert predicted[["IID", "phenotype", "records"]].equals(
        dense[2][["IID", "phenotype", "records"]]
    )
    assert (np.abs(predicted["blup"] - dense[2]["blup"]) / np.sqrt(dense[2]["pev"])).max() < 0.1
    assert np.abs(predicted["reliability"] - dense[2]["reliability"]).quantile(0.99) < 0.04
    np.testing.assert_allclose(predicted["pev"], dense[2]["pev"], 0.1)
    np.testing.assert_allclose(accuracy["r"], dense[3]["r"], atol=0.01)
    ours = pd.read_csv(run.out / "components/marker_effects/y.tsv.gz", sep="\t")
    assert np.abs(ours["effect"] - effects["effect"]).max() < 0.1 * effects["effect"].std()
    assert "are rough" not in run.warnings()
    assert "never formed" in (run.out / "report.html").read_text()


def test_a_pass_is_the_same_on_any_threads_and_without_the_compiled_loops(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = Study(tmp_path, n=203, m=1500)
    study.config |= {
        "qc": {"exclude_samples": study.write("out", "p007\n")},
        "scan": {"background": "genome"},
    }
    study.make("work/background/scan/relatives", kernel=FREE)
    cohort, rng = Cohort(study.out / "work/cohort"), np.random.default_rng(0)
    snps = Relatives(cohort, Store(study.out / "work/background/scan/relatives")).snps
    Z, rows, without = (
        cohort.columns(snps, np.ones(202, bool)),
        rng.random((19, 202)),
        np.arange(19) % 4 - 1,
    )
    expected = (
        (rows @ Z * (snps["part"].to_numpy() != without[:, None])) @ Z.T,
        rows @ Z,
        rows @ Z @ Z.T,
    )

    def products(threads):
        passes = StreamedKernel(Cohort(study.out / "work/cohort", threads), snps)
        return passes.times(rows, without), passes.scores(rows), passes.combine(rows @ Z)

    np.testing.assert_equal(found := products(1), products(3))
    monkeypatch.setattr(compiled, "load", lambda *_: None)
    for one, other, exact in zip(found, products(2), expected, strict=True):
        np.testing.assert_allclose([one, other], [exact] * 2, atol=2e-5)
        assert not np.array_equal(one, other)


def test_numba_is_imported_only_for_a_pass_and_may_be_missing():
    code = """
import sys
import rlskat.analyses.scan.shard, rlskat.analyses.sets.shard, rlskat.terminal.preloaded
assert "numba" not in sys.modules
sys.modules["numba"] = None
assert rlskat.core.compiled.load() is None
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("more", "sparse", "free"),
    [
        ({}, False, True),
        ({"sets": {"background": "genome"}, "scan": {"background": "genome"}}, False, True),
        ({"kernel": {"method": "dense"}}, False, False),
        ({"scan": {"background": "select"}}, False, False),
        ({"scan": {"background": "kernel"}, "kernel": {"file": __file__}}, True, True),
        ({"scan": {"background": "kernel"}, "kernel": {"file": __file__}}, False, False),
    ],
)
def test_auto_goes_by_the_size_of_the_input(more, sparse, free):
    config = complete(
        {"simulate": {}, "analyses": ["scan", "sets"]} | more, workflow_schema(), "test"
    )
    plan = Plan(
        config, ANALYSES, Size(200_000, 500_000, 5, 200_000, 20_000, 300, sparse_kernel=sparse)
    )
    assert plan.known["scan"].matrix_free == free
    assert not free or plan.needs(plan.largest()).mem_mb < 12_000
    assert (
        not Plan(config, ANALYSES, Size(20_000, 500_000, sparse_kernel=sparse))
        .known["scan"]
        .matrix_free
    )
