"""kernel.method: matrix_free, against the dense route."""

import numpy as np
import pytest
import textbook
from study import Study

from rlskat.analyses.catalogue import ANALYSES
from rlskat.run.config import complete, workflow_schema
from rlskat.run.plan import Plan
from rlskat.run.size import Size

FREE = {"method": "matrix_free"}


def assert_agree(ours, dense):
    assert list(ours)[: dense.shape[1]] == list(dense)
    assert ours[["phenotype", "kernel", "n", "status"]].equals(
        dense[["phenotype", "kernel", "n", "status"]]
    )
    ours, dense = ours[dense["h2"].notna()], dense[dense["h2"].notna()]
    for name in ("neg_log10_p", "h2"):
        assert np.all(np.abs(ours[name] - dense[name]) <= ours[f"{name}_error"])
    assert np.all(ours["h2_error"] < 0.26 * dense["h2_se"])
    np.testing.assert_allclose(ours["statistic"], dense["statistic"], 1e-5)
    for name, tolerance in {"p": 0.01, "p_skat": 0.01, "p_lrt": 0.03, "p_robust": 0.15}.items():
        textbook.assert_neg_log10_p(
            ours[f"neg_log10_{name}"], dense[f"neg_log10_{name}"], tolerance
        )
    near = dense["neg_log10_p"] < 12  # beyond, the robust test turns on single leading directions
    textbook.assert_neg_log10_p(*(one["neg_log10_p_robust"][near] for one in (ours, dense)), 0.04)
    for name in ("h2_low", "h2_high", "h2_se"):
        assert np.all(np.abs(ours[name] - dense[name]) < 0.35 * dense["h2_se"])


def test_every_column_with_gaps_weights_and_cases(tmp_path):
    study = Study(tmp_path, n=601, m=900)
    cases = (study.traits["f"] > 1).astype(float).mask(np.arange(601) < 9)
    study.traits = study.traits.assign(ill=cases, flat=1.0, few=[1, 2] + [None] * 599)
    study.save()
    study.write("weights", study.snps[["snp"]].assign(weight=1 + np.arange(900) % 3))
    study.config |= {
        "kernel": {"weights": "weights"},
        "qc": {"exclude_samples": study.write("out", "p007\np300\n")},
    }
    study.config["phenotypes"]["prevalence"] = 0.1
    dense, kernels = study.results(), study.table("heritability/kernels.tsv")
    ours = study.make(kernel=FREE).table("heritability/results.tsv")
    assert_agree(ours, dense)
    for name in ("h2_liability", "h2_liability_se"):
        assert ours[name][6] == pytest.approx(dense[name][6], rel=0.03)
    described = ["n", "snps", "cv", "variance_ratio", "h2_unit"]
    np.testing.assert_allclose(
        study.table("heritability/kernels.tsv")[described], kernels[described], 0.02
    )
    assert "Lanczos" in (study.out / "report.html").read_text()
    assert "Kernel: matrix_free" in study.check(kernel=FREE)
    alone = study.results(kernel=FREE, shards=3)
    np.testing.assert_allclose(
        alone[["h2", "neg_log10_p"]], ours[["h2", "neg_log10_p"]], 1e-4, 1e-5
    )


def test_leave_out_cis_and_components_from_files_in_two_orders(study):
    """Files whose samples differ in order cannot be decoded in place."""
    second = study.write_plink("two", np.arange(120)[::-1], slice(200, None))
    study.config["genotypes"] = [study.write_plink("one", snps=slice(200)), second]
    places = "gene chr pos\na 1 5\nb 2 5\nc 3 5\nd X 5\ne 1 5\n"
    study.config["phenotypes"]["positions"] = study.write("places", places)
    study.config |= {"kernel": {"leave_out_cis": True}, "covariates": {"genotype_pcs": 2}}
    dense, components = study.results(), study.table("covariates/genotype_pcs.tsv")
    assert_agree(study.results(kernel=FREE), dense)
    textbook.assert_same_results(study.table("covariates/genotype_pcs.tsv"), components, 1e-3)


def test_the_background_of_lmm_sets_stays_dense_beside_it(study):
    study.config |= {"analyses": ["heritability", "scan", "lmm_sets"]}
    study.config["phenotypes"]["columns"] = ["b", "e"]
    study.config |= {"lmm_sets": {"phenotypes": ["e"]}, "sets": {"windows": {"size": 100}}}
    dense = study.results("lmm_sets")
    study.make(kernel=FREE)
    textbook.assert_same_results(study.table("lmm_sets/results.tsv"), dense)


def test_what_stays_dense_is_refused_early(study):
    told = study.error(analyses=["heritability", "power"], kernel=FREE | {"type": "ibs"})
    assert "needed for kernel.type: ibs and the analysis power" in told


@pytest.mark.parametrize(
    ("size", "more", "free"),
    [
        ((20_000, 500_000), {}, False),
        ((40_000, 500_000), {}, True),
        ((200_000, 1000), {}, False),
        ((40_000, 500_000), {"kernel": {"method": "dense"}}, False),
        ((40_000, 500_000), {"heritability": {"permute_top": 1}}, False),
        ((40_000, 500_000), {"analyses": ["heritability", "scan"]}, True),
        ((40_000, 500_000), {"analyses": ["heritability", "lmm_sets"]}, False),
        ((40_000, 500_000), {"analyses": ["components"]}, True),
        ((40_000, 500_000), {"analyses": ["components"], "kernel": {"by_ld": 2}}, False),
    ],
)
def test_auto_goes_by_the_size_of_the_input(size, more, free):
    config = complete({"simulate": {}} | more, workflow_schema(), "test")
    plan = Plan(config, ANALYSES, Size(*size))
    assert plan.matrix_free == free
    assert not free or plan.needs(plan.largest()).mem_mb < 5000
