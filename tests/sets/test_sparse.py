"""Sets by their carriers against the same sets as arrays, from every kind of file."""

import subprocess

import numpy as np
import pytest
import textbook
from study import Study

from rlskat import set_test
from rlskat.core.data.covariates import covariate_basis
from rlskat.core.numerics.sparse_columns import (
    Powers,
    Sparse,
    products,
    projected,
    row_squares,
    summable,
)
from rlskat.io.genotypes.reader import open_panel
from rlskat.methods.sets.run import TESTS, run_set_tests
from rlskat.model.fit import fit_nulls
from rlskat.model.set_matrix import DenseSet, usual_count
from rlskat.model.sparse_sets import Gene, SparseSet


def rare_counts(rng, n, m):
    """One SNP is common, one counts the major allele, and two are twins."""
    counts = rng.binomial(2, np.r_[0.3, 40 ** rng.random(m - 1) / n], (n, m)).astype(float)
    counts[np.arange(m), np.arange(m)] = 1
    counts[:, 1], counts[:, 3] = 2 - counts[:, 1], counts[:, 2]
    counts[rng.random((n, m)) < 0.002] = np.nan
    counts[-3:, 2:] = np.nan  # as from another capture kit
    return counts


def gene_of(counts):
    mean = np.nanmean(counts, axis=0)
    rows, snps = np.nonzero(counts != usual_count(mean))
    return Gene(rows, snps, counts[rows, snps], mean, len(counts)), mean


def test_every_sum_as_on_the_array():
    rng = np.random.default_rng(0)
    counts, scale, sd = rare_counts(rng, 300, 9), rng.uniform(0.5, 2, 9), rng.uniform(0.5, 1, 300)
    gene, mean = gene_of(counts)
    sparse, dense = (
        SparseSet(gene, np.arange(9), scale).on(sd > 0),
        np.nan_to_num(counts - mean) * scale,
    )
    powers = Powers(np.linalg.qr(sd[:, None] * covariate_basis(rng.random((300, 3)))[0])[0])
    sparse, dense = (projected(one, powers, sd) for one in (sparse, dense))
    assert isinstance(sparse, Sparse) and np.abs(powers.left.T @ dense).max() < 1e-12
    weights, effects = rng.random((2, 300)), rng.random((9, 2))
    for of in (
        lambda G: weights @ G,
        lambda G: G @ effects,
        lambda G: (G / 3)[np.array([5, 0, 77])],
        lambda G: products(G, weights[0] * (weights[1] > 0.5), effects[:, 0]),
        products,
        row_squares,
    ):
        np.testing.assert_allclose(of(sparse), of(dense), 1e-10, 1e-12)
    for power in (2, 3, 4):
        for one in (sparse, dense):
            np.testing.assert_allclose(
                summable(one).sums(power, weights), weights @ dense**power, 1e-10
            )


@pytest.mark.parametrize("seed", range(3))
def test_every_column_of_every_test(seed):
    """The traits have effects, so that each robust test is made; one covariate explains a SNP."""
    rng, n = np.random.default_rng(seed), 1500
    counts = rare_counts(rng, n, 24)
    counts[:, 4] *= 0.7
    burden = np.nansum(counts[:, 4:14], axis=1)
    covariates = np.column_stack(
        [rng.random((n, 2)), np.nan_to_num(counts[:, 9]) + 0.1 * seed * rng.random(n)]
    )
    Y = 0.5 * burden + rng.standard_normal((7, n))
    Y[1], Y[3:6] = np.exp(Y[1]), Y[3:6] > [[0], [1.3], [2.2]]
    Y[[2, 4], : n // 3] = Y[6, np.nan_to_num(counts[:, 20], nan=1) > 0] = np.nan
    traits = fit_nulls(Y, covariates, np.isin(range(7), [3, 4, 5]))
    gene, mean = gene_of(counts)
    masks = [
        np.arange(24),
        np.arange(1, 24),
        np.arange(4, 9),
        np.arange(0),
        np.array([20]),
        np.array([0]),
    ]
    scales = [np.where(mean[mask] > 1, -1, 1) * rng.uniform(1, 2, len(mask)) for mask in masks]
    sparse = [SparseSet(gene, *pair) for pair in zip(masks, scales, strict=True)]
    dense = [
        DenseSet.of(counts[:, k].copy("F"), mean[k], s) for k, s in zip(masks, scales, strict=True)
    ]
    ours, theirs = (run_set_tests(sets, len(masks), traits, TESTS) for sets in (sparse, dense))
    assert {"resampled", "exact"} <= set(ours["method"]) and np.sum(
        ours["p_robust"] > 2 * ours["p"]
    ) > 3
    assert {"no_snps", "no_variance"} <= set(ours["status"])
    textbook.assert_same_results(ours, theirs, 1e-9)


def test_carriers_from_each_format_and_a_run_with_masks(tmp_path, program):
    study, rng = Study(tmp_path, n=5003, m=60), np.random.default_rng(1)
    study.counts, study.config["qc"] = rare_counts(rng, 5003, 60), {"sample_missing": 1}
    study.save()
    plink = [program("plink2"), "--bfile", "geno", "--make-pgen", "--export", "vcf", "--out", "p"]
    subprocess.run(plink, cwd=tmp_path, check=True, capture_output=True)
    samples, snps = rng.permutation(5003)[:4000], np.array([0, 1, 7, 30, 31, 59])
    halves = [
        study.write_plink("a", snps=slice(31)),
        study.write_plink("b", slice(None, None, -1), slice(31, 60)),
    ]
    study.make("work/genotypes/0", genotypes="p.vcf")
    for sources in (["geno"], ["p.pgen"], halves, ["results/work/genotypes/0"]):
        genotypes = open_panel([str(tmp_path / source) for source in sources]).genotypes
        counts = genotypes.read(snps, samples)
        found = np.tile(usual := usual_count(np.nanmean(counts, axis=0)), (4000, 1))
        rows, own, calls = genotypes.carriers(samples)(snps, usual)
        found[rows, own] = calls
        np.testing.assert_array_equal(found, counts)
        assert len(rows) == np.sum(counts != usual)

    kinds, names = rng.choice(["lof", "other"], 60), study.snps["snp"]
    lines = [
        f"g{j} var {' '.join(names[j::2])}\ng{j} anno {' '.join(kinds[j::2])}\n" for j in range(2)
    ]
    sets = {"file": study.write("groups.txt", "".join(lines)), "masks": ["lof", "lof;other"]}
    rows = study.results(
        "sets", analyses=["sets"], sets=sets | {"max_maf": [0.002, 0.5], "phenotypes": ["c"]}
    )
    maf = np.nanmean(study.counts, axis=0) / 2
    for row in rows.itertuples():
        used = (np.arange(60) % 2 == int(row.set[1])) & np.isin(kinds, row.mask.split(";"))
        used &= np.minimum(maf, 1 - maf) <= row.max_maf
        (dense,) = set_test(study.counts[:, used], study.traits["c"], study.design).itertuples()
        assert (row.p, row.p_robust, row.mac) == pytest.approx(
            (dense.p, dense.p_robust, dense.mac), 1e-9
        )
    assert len(rows) == 8
