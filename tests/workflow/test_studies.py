"""The paper's studies, scaled down, and the analyses that they add."""

import json
import os
import subprocess
import zlib

import numpy as np
import pandas as pd
import pytest
import textbook
from bed_reader import open_bed
from study import ROOT, Run

from rlskat import KernelTest
from rlskat.methods.simulate import SimulatedCohort
from rlskat.run.config_file import merged, read_config


def scaled(name, folder, **changes):
    return Run(folder, **merged(read_config(ROOT / f"config/{name}.yaml"), changes))


def test_a_small_kora_keeps_its_variance_ratio_and_shows_skats_deflation(tmp_path):
    run = scaled("kora_like", tmp_path, simulate={"scale": 0.1}, power={"replicates": 500}).make()
    kernel = run.table("heritability/kernels.tsv").iloc[0]
    assert kernel["kernel"] == "without_chr1" and kernel["variance_ratio"] == pytest.approx(
        22, rel=0.15
    )
    rates = run.table("calibration/summary.tsv").set_index(["method", "level"])
    np.testing.assert_allclose(rates.loc["exact", "rate"][:2], [0.05, 0.01], rtol=0.3)
    assert rates.loc[("exact", 0.05), ["low", "high"]].tolist() == [0.0458, 0.0543]
    assert rates.loc["skat", "rate"].max() < 0.001
    assert "These data are simulated" in (run.out / "report.html").read_text()


def test_a_small_wtccc2_meets_every_filter_of_the_recipe(tmp_path):
    run = scaled("wtccc2_like", tmp_path, simulate={"scale": 0.05}).make("qc/counts.tsv")
    dropped = run.table("qc/counts.tsv").set_index("step")["dropped"]
    assert (dropped["sample_missing"], dropped["related"]) == (4, pytest.approx(10, abs=2))
    steps = [
        "in_exclude_regions",
        "snp_missing",
        "differential_missing",
        "control_frequency",
        "hwe",
        "maf",
    ]
    assert dropped[steps].min() > 20


def test_a_small_wtccc2_recovers_its_liability_h2(tmp_path):
    run = scaled("wtccc2_like", tmp_path, simulate={"scale": 0.1})
    (row,) = run.results().itertuples()
    assert row.phenotype == "disease" and row.h2 > 0.5
    assert abs(row.h2_liability - 0.3) < 2.5 * row.h2_liability_se < 0.15
    calls = open_bed(run.out / "simulated/cohort.bed").read(np.s_[:1400, ::4])
    rates = pd.Series(np.isnan(calls).mean(axis=1)).groupby(
        run.table("simulated/groups.tsv")["group"]
    )
    assert rates.mean().is_monotonic_decreasing


def test_a_released_config_simulates_the_data_that_it_did():
    calls = np.vstack(
        [c for _, c in SimulatedCohort(50, 300, 1, relatives=5, missing_calls=0.01).genotypes()]
    )
    assert zlib.crc32(calls.tobytes()) == 980176592


def test_power_equals_that_of_whole_simulated_phenotypes(study):
    found = study.results("power", analyses=["power"], power={"h2": [0, 0.6]}).set_index(
        ["h2", "method"]
    )["power"]
    K = textbook.kernel(study.counts)
    whole = KernelTest(K, study.design).test(
        textbook.draw(np.random.default_rng(0), K, 0.6, 10_000)
    )
    assert found[0.6, "exact"] == pytest.approx(np.mean(whole["p"] < 0.05), abs=0.025)
    assert found[0.6, "skat"] == pytest.approx(np.mean(whole["p_skat"] < 0.05), abs=0.025)
    assert found[0.6, "lrt"] == pytest.approx(found[0.6, "exact"], abs=0.04)
    assert [found[0, "exact"], found[0, "lrt"]] == pytest.approx([0.05, 0.05], abs=0.01)


def test_chiscore_agrees_and_a_disagreement_fails(study):
    python = os.environ.get("RLSKAT_CHISCORE_PYTHON") or pytest.skip("set RLSKAT_CHISCORE_PYTHON")
    target = "crosscheck/results.tsv"
    found = study.make(target, crosscheck=True, crosscheck_python=python).table(target)
    assert found["status"].tolist() == ["agrees"] * 12
    sample = json.loads((study.out / "work/crosscheck.json").read_text())
    sample[0]["tests"][0]["p"] += 1e-6
    command = [
        python,
        ROOT / "scripts/heritability/crosscheck.py",
        study.write("wrong.json", json.dumps(sample)),
        "out",
    ]
    done = subprocess.run(command, cwd=study.folder, capture_output=True, text=True)
    assert done.returncode and "chiscore disagrees on 1 p-values" in done.stderr
    assert "cannot import chiscore" in study.error(
        target, by_input=False, crosscheck=True, crosscheck_python="false"
    )


def test_a_small_biobank_recovers_its_h2(tmp_path):
    made = {"scale": 0.02, "phenotypes": 100}
    run = scaled("biobank_like", tmp_path, simulate=made, kernel={"method": "matrix_free"})
    rows = run.results().merge(run.table("simulated/positions.tsv"), on="phenotype")
    assert len(rows) == 2 and np.all(np.abs(rows["h2"] - rows["polygenic_h2"]) < 4 * rows["h2_se"])
