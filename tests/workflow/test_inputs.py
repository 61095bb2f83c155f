"""`check` and the plan read the inputs as the run does, and the run records how."""

import json

import numpy as np
import pandas as pd
import pytest
import textbook
from tables import HAPMAP

from rlskat.analyses.catalogue import ANALYSES
from rlskat.check.summary import check
from rlskat.errors import InputError
from rlskat.run.config import complete, workflow_schema
from rlskat.run.config_file import merged
from rlskat.run.plan import Plan
from rlskat.run.size import Size
from rlskat.study.survey import survey


def planned(study, monkeypatch, **changes):
    monkeypatch.chdir(study.folder)
    config = complete(merged(study.config, changes), workflow_schema(), "study.yaml")
    return Plan(config, ANALYSES)


def as_hapmap(study, header):
    calls = np.array(["GG", "AG", "AA", "NN"])[np.nan_to_num(study.counts, nan=3).astype(int)]
    lines = [
        f"{snp.snp} A/G {snp.chromosome} {snp.position} + . . . . . . {' '.join(calls[:, j])}"
        for j, snp in enumerate(study.snps.itertuples())
    ]
    return study.write("g.hmp.txt", "\n".join([" ".join([header, *study.ids["IID"]]), *lines]))


def test_check_lists_all_problems_at_once(study):
    traits = study.traits.assign(a=np.arange(120) % 3, b=[-9, -8.5] * 60, c=["tall", *range(119)])
    study.write("pheno.tsv", study.ids.join(traits))
    study.write("covar.tsv", study.ids.join(study.covariates.assign(age=["old", *range(119)])))
    said = study.check(
        analyses=["heritability", "sets", "scan"],
        phenotypes={"positions": study.write("places", "nobody 1 500\n")},
        qc={"keep_samples": study.write("keep", "x y\n"), "exclude_snps": "absent"},
        kernel={"weights": study.write("weights", "rs1 -1\n")},
        sets={"file": study.write("sets", "G rs1\n"), "condition": ["rs9999"], "masks": ["lof"]},
        scan={"phenotypes": ["z"]},
    )
    errors = [line for line in said.splitlines() if line.startswith("rlskat: error: ")]
    causes = [
        "'absent' does not exist",
        "keep: none of its samples",
        "'old' is not a number",
        "'tall' is not a number",
        "'b' holds -9",
        "'a' holds just 0, 1 and 2",
        "scan.phenotypes: 'z'",
        "negative weight",
        "sets.condition: 'rs9999'",
        "sets.masks needs",
        "places: names none of the phenotypes",
    ]
    assert [cause for cause in causes if cause not in said] == [] and len(errors) == len(causes)
    said = study.check(qc={"maf": 7, "mafs": 1}, seed="x")
    assert said.count("rlskat: error: ") == 3


def test_refusals_that_only_a_later_step_meets(study):
    one = study.write_plink("one", snps=slice(200))
    hollow = study.write("k.csv", pd.DataFrame(1 - np.eye(120), *[study.ids["IID"]] * 2).to_csv())
    places = {"positions": study.write("places", "a 7 500\n")}
    study.write("g.ped", "")
    for message, changes in {
        "is the only one": {
            "genotypes": one,
            "analyses": ["scan"],
            "scan": {"background": "genome"},
        },
        "leaves none": {"genotypes": one, "kernel": {"leave_out_cis": True}, "phenotypes": places},
        "none of its chromosomes": {"kernel": {"leave_out_cis": True}, "phenotypes": places},
        "has 0 on its diagonal": {"kernel": {"file": hollow}},
        "no phenotype is binary": {"phenotypes": {"prevalence": 0.1}},
        "plink --file g --make-bed": {"genotypes": "g"},
    }.items():
        assert message in study.error(
            f"{changes.get('analyses', ['heritability'])[0]}/results.tsv", **changes
        )


def test_of_a_large_file_check_reads_a_part_and_says_so(study, monkeypatch):
    def lines(**changes):
        return "\n".join(check(planned(study, monkeypatch, **changes), workflow_schema(), "s"))

    monkeypatch.setattr("rlskat.check.cohort._CALLS", 40_000)
    sets = {
        "analyses": ["sets"],
        "sets": {"file": study.write("s", "G rs599\n"), "condition": ["rs1"]},
    }
    said = lines(**sets)
    assert (
        "SNPs: 600; dropped (estimated from a part): none; 600 left" in said and "1 found" in said
    )
    said = lines(genotypes=as_hapmap(study, HAPMAP), **sets)
    assert "SNPs: about 600" in said and "Unless the SNPs that were not read mend it" in said
    with pytest.raises(InputError, match="none of its SNPs"):
        lines(analyses=["sets"], sets={"file": study.write("s", "G rs600\n")})


def test_the_plan_has_the_readers_counts(study, monkeypatch):
    def size(**changes):
        plan = planned(study, monkeypatch, **changes)
        return survey(plan.config, plan.uses("set_index"))

    plain = Size(120, 600, 6, 120, densest=200, chromosomes=3)
    assert size() == size(genotypes=as_hapmap(study, HAPMAP.replace("rs#", "rs"))) == plain
    monkeypatch.setattr("rlskat.study.survey._CALLS", 10_000)
    assert size(genotypes="g.hmp.txt") == plain._replace(densest=17, chromosomes=30)
    sets = {"file": study.write("s", "G rs1\nG rs2\nG rs3\nH rs4\n")}
    assert size(analyses=["sets"], sets=sets) == plain._replace(sets=2, largest_set=3)
    across = study.write("t.csv", study.traits[:50].set_axis(study.ids["IID"][:50]).T.to_csv())
    assert size(phenotypes={"file": across}) == plain._replace(samples=50)
    K = pd.DataFrame(np.eye(120), *[study.ids["IID"].to_numpy()] * 2)
    np.save(study.folder / "k.npy", K.to_numpy(np.float32))
    for name in ("k.npy", study.write("pairs", K.stack().to_csv(header=False))):
        assert size(genotypes=[], kernel={"file": name, "ids": "geno.fam"}) == Size(120, 0, 6, 120)
    many = planned(study, monkeypatch, analyses=["multilocus"]).sized(Size(2000, 500_000, 3))
    assert many.analyses[0].shards == 3


def test_filtered_phenotypes_keep_their_rows_and_the_run_records_its_reading(study):
    study.traits["plot"], study.traits["remark"] = np.arange(120), ["lost", *range(119)]
    study.traits["zeros"] = np.maximum(study.traits["a"] - 1, 0)
    study.save()
    study.write("age.tsv", study.ids.join(study.covariates["age"])[::-1])
    study.write("sex.tsv", study.ids.join(study.covariates["sex"]))
    study.make(
        analyses=["heritability", "sets", "scan"],
        phenotypes={"exclude": ["remark"], "min_samples": 100, "max_tied": 0.5},
        covariates={"file": ["age.tsv", "sex.tsv"]},
        qc={
            "exclude_samples": study.write("no.id", "#FID IID\n"),
            "exclude_snps": study.write("no.snps", ""),
        },
        sets={"windows": {"size": 100, "unit": "snps"}},
        scan={"background": study.write("some.snps", "rs1\nrs250\nrs500\n")},
        multilocus={"genes": study.write("genes", "1 1 9 G\n")},
    )
    left_out = {"c": "too_few_samples", "remark": "excluded", "zeros": "too_tied"}
    for analysis in ("heritability", "sets", "scan"):
        rows = study.table(f"{analysis}/results.tsv")
        assert not {"None", "nan"} & {*(study.out / analysis / "results.tsv").read_text().split()}
        out = rows[rows["phenotype"].isin(left_out)]
        assert len(out) == len(rows) / 3 and out["p"].isna().all()
        assert out["status"].tolist() == out["phenotype"].map(left_out).tolist()
        assert set(out["n"][out["phenotype"] == "c"]) == {80}
    tested = study.table("heritability/results.tsv").set_index("phenotype").loc[list("abdef")]
    K = textbook.kernel(study.counts)
    textbook.assert_as_dense(tested.reset_index(), K, study.design, study.traits[list("abdef")])

    read = dict(study.table("inputs.tsv").to_numpy())
    assert (
        "IDs in column 'FID' and 'IID'" in read["pheno.tsv"]
        and "n = 80 to 120" in read["pheno.tsv"]
    )
    assert read["some.snps"] == "a list of SNPs, 3 found" and "not read" in read["genes"]
    assert "'sex' as categories" in read["sex.tsv"] and "empty" in read["no.id"]
    assert "3 found" in (study.out / "report.html").read_text()
    warnings = (study.out / "warnings.txt").read_text()
    assert "'plot' is tested as a phenotype" in warnings and "Read " not in warnings
    assert json.loads((study.out / "run.json").read_text())["config"]["covariates"]["file"] == [
        "age.tsv",
        "sex.tsv",
    ]


def test_counts_in_rows_are_no_case_status_and_empty_intervals_are_named(study):
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(
        rng.integers(0, 3, (8, 120)), [f"g{j}" for j in range(8)], study.ids["IID"]
    )
    study.write("pheno.tsv", counts.where(np.arange(120) < np.full((8, 1), 14)).to_csv())
    study.write("far.id", "other people\n")
    rows = study.results(qc={"exclude_samples": "far.id"})
    assert set(rows["n"]) == {14} and set(rows["status"]) == {"ok"}
    assert "intervals are [0, 1]" in study.warnings() and "removes nobody" in study.warnings()
