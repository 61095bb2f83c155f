"""The findings, hits and methods say what was run and found, and nothing else."""

import html
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from study import ROOT, Run, Study

from rlskat.analyses.catalogue import ANALYSES
from rlskat.analyses.scan import results as scan
from rlskat.io.stores.results import write_table
from rlskat.io.stores.store import Store
from rlskat.report.collect import write_report
from rlskat.report.hits import hits_of
from rlskat.run.config import complete, load_schema
from rlskat.run.config_file import merged
from rlskat.run.plan import Pages, Plan
from rlskat.study.cohort.stored import Cohort

SCHEMA = load_schema(ROOT / "workflow/schemas/config.schema.yaml")


def text_of(page):
    plain = re.sub(r"(?s)<(script|style|details).*?</\1>|<[^>]*>", " ", page.read_text())
    return " ".join(html.unescape(plain).split())


#: Each case's phrases that its report must have, and those that it must not.
CASES = {
    "copied-genotypes": (["240 samples have just 80 distinct genotypes", "run components"], []),
    "empty-background-called-corrected": (
        ["all of its SNPs", "background: kernel"],
        ["is allowed for"],
    ),
    "headline-and-methods-of-sets": (
        [
            "1 of 4 sets passes",
            "GENEA",
            "age and sex",
            "the masks",
            "Beta(1, 25)",
            "The 4 sets list",
        ],
        ["Firth", "binary trait the"],
    ),
    "lines-dropped-quietly": (["qc.sample_missing dropped 20 of 80 samples"], []),
    "listed-snps-dropped-quietly": (["kernel.maf leaves out 20 of its 24 SNPs"], []),
    "no-background-count-misleads": (
        ["0 of 40 sets"],
        ["would with no background", "and 8 without"],
    ),
    "overall-p-not-in-findings": (
        ["associated with the 3 kernels together", "Overall that is smoker", "Cauchy"],
        [
            "Heritability",
            "heritability at",
            "of heritability",
            "genetic share",
            " liability",
            "ties :",
        ],
    ),
    "power-beyond-indefinite-limit": (["allows no h² of 0.5 or more"], ["h² of 0.5 at least"]),
    "power-omits-robust": (["robust test finds"], ["exact test finds"]),
    "strongest-component": (["genome has 77%", "block 17%"], ["strongest is block"]),
    "structure-warning-lost": (["LD-score intercept of the trait"], []),
    "true-hits-called-confounding": (
        ["5 of 40 sets pass"],
        ["suggest relatives", "Most set tests"],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_real_studies_are_told_as_they_are(shared, tmp_path, name):
    folder = shutil.copytree(shared.parent / "failing/findings" / name, tmp_path / name)
    run = Run(folder, **yaml.safe_load((folder / "study.yaml").read_text())).make("report.html")
    page, (wanted, unwanted) = text_of(run.out / "report.html"), CASES[name]
    assert [phrase for phrase in wanted if phrase not in page] == []
    assert [phrase for phrase in unwanted if phrase in page] == []
    if name == "structure-warning-lost":
        rows = run.results("multilocus", covariates={"file": "origin.csv"})
        assert rows["ldsc_intercept"].item() < 1.5 and "LD-score" not in run.warnings()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("findings"))
    study.traits["a"] += 2 * np.nan_to_num(study.counts[:, 30])
    study.traits["f"] = 1 * (study.traits["f"] > 0)
    study.save()
    own = {"phenotypes": ["a"]}
    study.config |= {
        "analyses": ["heritability", "components", "sets", "lmm_sets", "scan"],
        "sets": own | {"windows": {"size": 20, "unit": "snps"}},
        "lmm_sets": own | {"permutations": 0, "exclusion_cm": 0},
        "scan": own | {"genes": study.write("genes.txt", "1\t29000\t33000\tNEAR\n3\t1\t9\tFAR\n")},
    }
    return study.make()


def test_hits_are_each_analysis_own_rows_that_pass(run):
    hits = run.table("hits.tsv").set_index("analysis")
    for name, table, tested in [
        ("heritability", "results", "kernel"),
        ("sets", "combined", "set"),
        ("lmm_sets", "results", "set"),
        ("scan", "results", "snp"),
    ]:
        rows = run.table(f"{name}/{table}.tsv").query("fdr_robust < 0.05").sort_values("p_robust")
        own = hits.loc[hits.index == name]
        assert own["tested"].tolist() == rows[tested].tolist() and (
            len(rows) or name == "heritability"
        )
        np.testing.assert_allclose(own[["p_report", "fdr"]], rows[["p_robust", "fdr_robust"]])
    assert hits.loc[["scan"], "tested"].iloc[0] == "rs30"


def test_hits_beyond_those_that_the_report_holds_come_from_the_file(tmp_path):
    config = complete({"outdir": str(tmp_path), "analyses": ["meta"]}, SCHEMA, "test")
    meta = Plan(config, ANALYSES).known["meta"]
    rows = pd.DataFrame({"phenotype": "a", "set": list(map(str, range(3000))), "p_robust": 1e-9})
    rows = rows.assign(neg_log10_p_robust=9.0, fdr_robust=np.where(rows.index < 2500, 1e-4, 0.5))
    write_table(rows, meta.folder / "combined.tsv")
    assert len(hits_of(meta, {"strongest": rows[:1000]})) == 2500
    write_table(rows[:10], meta.folder / "combined.tsv")  # as results.max_p can leave it
    assert len(hits_of(meta, {"strongest": rows[:1000]})) == 1000


def test_a_locus_has_its_genes_and_its_ld(run):
    regions = Store(run.out / "work/scan/regions")
    snps, counts = regions.frame("snps0").set_index("snp"), pd.DataFrame(run.counts[:, [30, 31]])
    assert snps["lead"]["rs30"] and regions.frame("genes0")["name"].tolist() == ["NEAR"]
    assert snps["r2"]["rs31"] == pytest.approx(counts.fillna(counts.mean()).corr()[0][1] ** 2)


@pytest.mark.parametrize(
    ("factors", "said"),
    [([1.3, 1.0], "the phenotype '0'"), ([1.3, 0.8, 1.25, 1.0], None), ([1.1], None)],
)
def test_a_scan_is_called_inflated_unless_chance_spreads_its_factors(monkeypatch, factors, said):
    monkeypatch.setattr(scan.log, "warning", (warnings := []).append)
    scan._warn_of_inflation(pd.DataFrame({"lambda_gc": factors, "snps": 5000}), "none")
    assert [said in one and "Set scan.background" in one for one in warnings] == [True] * bool(said)


def methods_of(run, changes, scratch):
    """The methods that the run's tables would get under a changed config."""
    given = merged(run.config, changes | {"outdir": str(run.out)})
    plan, out = Plan(complete(given, SCHEMA, "test", False), ANALYSES), Pages.under(scratch)
    out.findings.parent.mkdir(exist_ok=True)
    study = Cohort(run.out / "work/cohort"), [Store(run.out / "work/phenotypes")]
    write_report(plan, [run.out / "qc/counts.tsv"], *study, [], out)
    return text_of(out.page).rpartition(" Methods ")[2]


#: A setting, a value for it, a phrase that only it brings, and the analyses that read it.
SETTINGS = [
    ("robust", "strict", "carriers' own variance", "sets lmm_sets scan"),
    ("phenotypes.transform", "rank_normal", "Phenotypes were transformed", ""),
    ("qc.hwe", 1e-6, "exact Hardy-Weinberg test", ""),
    ("qc.maf", 0.03, "frequency below 0.03", ""),
    ("qc.relatedness", 0.2, "relatedness above 0.2", ""),
    (
        "kernel.scaling",
        "hwe",
        "under Hardy-Weinberg equilibrium",
        "heritability components lmm_sets scan",
    ),
    ("heritability.permute_top", 2, "checked by up to", "heritability"),
    ("sets.masks", ["lof"], "the mask lof", "sets lmm_sets"),
    ("sets.max_maf", [0.01, 0.02], "at most 0.01 and 0.02", "sets lmm_sets"),
    ("sets.weights", "beta", "Beta(1, 25)", "sets lmm_sets"),
    ("sets.condition", ["rs1"], "conditioned on rs1", "sets lmm_sets"),
    ("sets.coding", "dominant", "dominant coding", "sets lmm_sets"),
    ("sets.tests", ["skato"], "SKAT-O", "sets"),
    ("sets.background", "all", "unless none had a minor allele frequency", "sets"),
    ("scan.min_mac", 5, "fewer than 5 minor alleles", "scan"),
    ("scan.coding", "recessive", "recessive coding", "scan"),
]
SUBJECTS = {
    "heritability": "Heritability was",
    "components": "average information",
    "scan": "Single SNPs",
}
SUBJECTS |= {"sets": "Sets were tested by SKAT", "lmm_sets": "FaST-LMM-Set"}


@pytest.mark.parametrize("seed", range(8))
def test_the_methods_name_what_was_used_and_only_that(run, tmp_path, seed):
    rng = np.random.default_rng(seed)
    analyses = [str(name) for name in rng.permutation(list(SUBJECTS))[: rng.integers(1, 4)]]
    changes, chosen = {"analyses": analyses}, rng.random(len(SETTINGS)) < 0.5
    for (key, value, *_), there in zip(SETTINGS, chosen, strict=True):
        for name in reversed(key.split(".")):
            value = {name: value}
        changes = merged(changes, value) if there else changes
    text = methods_of(run, changes, tmp_path)
    for (key, _, phrase, readers), there in zip(SETTINGS, chosen, strict=True):
        used = there and (not readers or bool(set(readers.split()) & set(analyses)))
        assert (phrase in text) == used, key
        assert (f"{key}: " in text) == used or (key == "robust" and there), key
    assert {name for name, phrase in SUBJECTS.items() if phrase in text} == set(analyses)
    assert "The covariates were age and sex (2 groups)" in text and "Firth" not in text
