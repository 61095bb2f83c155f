"""Alleles on X count a male once, and X is one chromosome with its pseudoautosomal part."""

import subprocess

import numpy as np
import pandas as pd
import pytest
import textbook

from rlskat.core.data.ploidy import MALES, NOBODY, Ploidy
from rlskat.model.set_matrix import DenseSet, usual_count
from rlskat.model.sparse_sets import Gene


@pytest.fixture
def sexed(study):
    """SNPs 400 to 449 are pseudoautosomal, and the rest of the third chromosome is X."""
    study.snps.loc[400:, "chromosome"] = ["XY"] * 50 + ["X"] * 150
    haploid = np.ix_(study.sex == 1, np.arange(450, 600))
    study.counts[haploid] = 2 * np.floor(study.counts[haploid] / 2)
    study.counts[:, 599] = 0
    study.counts[np.flatnonzero(study.sex == 1)[-2:], 599] = 2
    study.save()
    study.config |= {
        "analyses": ["scan", "sets"],
        "sets": {"windows": {"size": 50, "unit": "snps"}},
    }
    study.config["scan"] = {"background": "none", "ssf": True, "phenotypes": ["a", "c"]}
    return study


def alleles(study, samples=slice(None)):
    """Each SNP's copies of the counted allele and of all, sample by sample."""
    copies = np.where(np.outer(study.sex == 1, study.snps["chromosome"] == "X"), 1, 2)[samples]
    counts = study.counts[samples]
    return np.nansum(counts * copies / 2, axis=0), np.sum(copies * ~np.isnan(counts), axis=0)


def test_counts_and_frequencies_as_plink2_has_them(sexed, program):
    rows = sexed.results("scan").set_index("phenotype")
    command = [program("plink2"), "--bfile", "geno", "--freq", "counts", "--out", "peer"]
    subprocess.run(command, cwd=sexed.folder, check=True, capture_output=True)
    peer = pd.read_table(sexed.folder / "peer.acount").set_index("ID").loc[sexed.snps["snp"]]
    mac = np.minimum(peer["ALT_CTS"], peer["OBS_CT"] - peer["ALT_CTS"])
    np.testing.assert_allclose(rows.loc["a", "mac"], mac)
    np.testing.assert_allclose(rows.loc["a", "maf"], mac / peer["OBS_CT"], rtol=1e-6)
    assert mac.iloc[-1] == 2

    counted, total = alleles(sexed, slice(40, None))  # c has no value in the first 40
    own = np.minimum(counted, total - counted)
    np.testing.assert_allclose(rows.loc["c", "mac"], own)
    ssf = pd.read_table(sexed.out / "scan/ssf/c.tsv.gz")
    np.testing.assert_allclose(ssf["effect_allele_frequency"], counted / total, rtol=1e-6)
    sets = sexed.results("sets").query("phenotype == 'c'")
    assert sorted(sets["mac"]) == sorted(own.reshape(-1, 50).sum(axis=1))


def test_sparse_and_dense_sets_count_alike():
    rng = np.random.default_rng(0)
    male, observed = rng.random((2, 300)) < [[0.5], [0.8]]
    counts = 2.0 * rng.binomial(1, [0.05, 0.9, 0.1], (300, 3))
    counts[rng.random(counts.shape) < 0.05] = np.nan
    mean, ploidy = np.nanmean(counts, axis=0), Ploidy(male, np.array([MALES, MALES, NOBODY]))
    copies = (2 - np.outer(male, [1, 1, 0]))[observed]
    counted = np.nansum(counts[observed] * copies / 2, axis=0)
    expected = np.minimum(counted, np.sum(copies * ~np.isnan(counts[observed]), axis=0) - counted)
    rows, snps = np.nonzero(counts != usual_count(mean))
    for matrix in (
        Gene(rows, snps, counts[rows, snps], mean, 300, ploidy),
        DenseSet.of(np.asfortranarray(counts), mean, np.ones(3), ploidy),
    ):
        np.testing.assert_allclose(matrix.minor_alleles(observed), expected)


def test_sexes_as_words_or_as_ploidy_or_not_at_all(sexed, program):
    folder, changes = sexed.folder, {"qc": {"hwe": 0.05}, "scan": {"phenotypes": "a"}}
    expected = sexed.results("scan", **changes)[["snp", "mac"]]
    assert 400 < len(expected) < 590 and "no sample is known" not in sexed.warnings()
    for name, chromosomes in (("rest", "--not-chr X"), ("x", "--chr X")):
        command = f"--bfile geno {chromosomes} --export vcf --out {name}".split()
        subprocess.run([program("plink2"), *command], cwd=folder, check=True, capture_output=True)
    found = sexed.results("scan", genotypes=["rest.vcf", "x.vcf"], **changes)
    pd.testing.assert_frame_equal(found[["snp", "mac"]], expected)

    fam = pd.read_table(folder / "geno.fam", sep=r"\s+", header=None)

    def with_sexes(male, female):
        fam[4] = np.where(sexed.sex == 1, male, female)
        fam.to_csv(folder / "geno.fam", sep=" ", header=False, index=False)

    with_sexes("MALE", "Female")
    pd.testing.assert_frame_equal(sexed.results("scan", **changes)[["snp", "mac"]], expected)
    with_sexes("ram", "0")
    said = sexed.check(**changes)
    assert "has the sex 'ram'" in said and "the 150 SNPs on X had no test of Hardy-Weinberg" in said


def test_leaving_out_x_leaves_out_its_pseudoautosomal_part(sexed):
    sexed.write("places", "gene chr pos\na X 5\nb PAR1 5\nc X 5\nd X 5\ne X 5\nf X 5\n")
    kernel = {"leave_out_cis": True, "exclude_chromosomes": []}
    rows = sexed.results(
        analyses=["heritability"], phenotypes={"positions": "places"}, kernel=kernel
    )
    assert set(rows["kernel"]) == {"without_chrX"}
    textbook.assert_as_dense(
        rows, textbook.kernel(sexed.counts[:, :400]), sexed.design, sexed.traits
    )
    sexed.config["scan"]["phenotypes"] = "a"
    left_out = sexed.results(
        "scan", scan={"background": "genome"}, kernel={"exclude_chromosomes": []}
    )
    autosomal = sexed.results(
        "scan", scan={"background": "all"}, kernel={"exclude_chromosomes": ["X", "XY"]}
    )
    np.testing.assert_allclose(left_out["p"][400:], autosomal["p"][400:], rtol=1e-5)


def test_every_row_of_the_summary_statistics_has_its_own_name(sexed):
    sexed.snps.loc[:4, "snp"] = [".", ".", "twice", "twice", "."]
    sexed.snps.loc[4, "position"] = 1000
    sexed.save()
    ssf = pd.read_table(sexed.make("scan/results.tsv").out / "scan/ssf/a.tsv.gz")
    assert ssf["snp"][:6].tolist() == [*(f"1_{j}000_G_A" for j in "1234"), "1_1000_G_A_2", "rs5"]
    assert ssf["variant_id"].is_unique and ssf["variant_id"].iloc[-1] == "23_200000_G_A"
