"""`sets.write_scores` and `meta`, from files to report."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from bed_reader import to_bed
from scipy.stats import chi2
from study import ROOT, Run

from rlskat.io.stores.cohort_scores import ScoreFile

TESTS = ["skat", "burden", "skato", "omnibus"]
CHOICES = {"masks": ["lof", "lof;missense"], "max_maf": [0.02, 0.5], "tests": TESTS}
CHOICES |= {"weights": "beta", "scaling": "none"}
KEYS = ["phenotype", "set", "mask", "max_maf", "test"]
N, GENES, SIZE = 600, 12, 10


class Cohorts:
    """600 people with 12 genes of 10 variants. The first gene raises both traits."""

    def __init__(self, folder):
        rng, m, self.folder = np.random.default_rng(3), GENES * SIZE, folder
        maf = np.exp(rng.uniform(*np.log([0.002, 0.05]), m))
        maf[15::10] = 0.48
        self.counts = rng.binomial(2, maf, (N, m)).astype(float)
        age, burden = rng.standard_normal(N), self.counts[:, :SIZE].sum(axis=1)
        self.counts[rng.random((N, m)) < 0.004] = np.nan
        self.traits = pd.DataFrame({"IID": [f"person{j}" for j in range(N)], "age": age})
        self.traits["ldl"] = np.exp(0.3 * age + 0.9 * burden + rng.standard_normal(N)) ** 0.5
        self.traits["ill"] = 1 * (0.3 * age + 1.2 * burden + rng.standard_normal(N) > 1.6)
        self.traits.loc[::50, "ldl"] = np.nan
        self.snps = pd.DataFrame({"sid": [f"rs{j}" for j in range(m)], "allele_1": "A"})
        self.snps = self.snps.assign(allele_2="G", chromosome=1 + np.arange(m) // 60)
        self.snps["bp_position"] = 100 * (1 + np.arange(m))
        self.kinds = rng.choice(["lof", "missense", "synonymous"], m, p=[0.5, 0.4, 0.1])

    def run(self, name, rows=slice(None), swapped=None, snps=None, **changes):
        """A cohort's own run, not yet started."""
        snps = (self.snps if snps is None else snps).copy()
        counts = self.counts[rows][:, snps.index]
        if swapped is not None:
            counts = np.where(swapped, 2 - counts, counts)
            alleles = snps[["allele_1", "allele_2"]].to_numpy()
            snps[["allele_1", "allele_2"]] = np.where(swapped[:, None], alleles[:, ::-1], alleles)
        sets = {"file": "groups.txt", "write_scores": True}
        run = Run(self.folder / name, analyses=["sets"], genotypes="geno", sets=sets, **changes)
        run.config["phenotypes"] = {"file": "pheno.tsv", "columns": ["ldl", "ill"]}
        run.config["covariates"] = {"file": "pheno.tsv", "columns": ["age"]}
        ids = list(self.traits["IID"][rows])
        properties = {"fid": ids, "iid": ids} | {key: snps[key].tolist() for key in snps}
        to_bed(run.folder / "geno.bed", np.ascontiguousarray(counts), properties)
        run.write("pheno.tsv", self.traits[rows])
        lines = []
        for gene, own in snps.groupby(snps.index // SIZE):
            lines += [f"gene{gene} var {' '.join(own['sid'])}"]
            lines += [f"gene{gene} anno {' '.join(self.kinds[own.index])}"]
        run.write("groups.txt", "\n".join(lines))
        return run


def scores_of(run, **changes):
    return str(run.make("sets/scores", **changes).out / "sets/scores")


def meta(folder, cohorts, **sets):
    return Run(folder / "meta", analyses=["meta"], meta={"cohorts": cohorts}, sets=sets)


def covariance_of(rows):
    """That of one set's scores, as docs/outputs.md says to read it."""
    factor = np.vstack(rows["factor"]).astype(float)
    R = -factor @ factor.T
    for j, (partners, values) in enumerate(rows[["partners", "correlations"]].to_numpy()):
        R[j, partners] += values
    sd = np.sqrt(rows["variance"].to_numpy())
    return (np.tril(R, -1) + np.tril(R, -1).T + np.eye(len(R))) * np.outer(sd, sd)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return Cohorts(tmp_path_factory.mktemp("cohorts"))


@pytest.fixture(scope="module")
def thirds(data):
    rng, found = np.random.default_rng(0), {}
    for j, name in enumerate(["low", "high", "far"]):
        swapped = rng.random(GENES * SIZE) < 0.5
        found[name] = scores_of(data.run(name, slice(j, None, 3), swapped))
    return found


@pytest.mark.parametrize(
    ("background", "choices"),
    [("none", CHOICES), ("loco", {"tests": TESTS}), ("matrix_free", {"tests": TESTS})],
)
def test_one_cohort_gives_classic_skat(data, tmp_path, background, choices):
    own = data.run(f"whole_{background}")
    if background == "matrix_free":  # a kernel of sibs, which is used block by block
        ids = data.traits["IID"]
        own.write("sibs.grm.id", "".join(f"{one}\t{one}\n" for one in ids))
        pairs = [f"{j}\t{j}\t1\n" + f"{j}\t{j - 1}\t0.5\n" * (j % 2) for j in range(N)]
        own.write("sibs.grm.sp", "".join(pairs))
        own.config["kernel"], background = {"file": "sibs.grm.sp", "method": background}, "kernel"
    own.config["sets"] |= choices | {"background": background}
    theirs = own.make("sets/scores", "sets/results.tsv").table("sets/results.tsv")
    ours = meta(tmp_path, {"only": str(own.out / "sets/scores")}, **choices).results("meta")
    both = ours.merge(theirs, on=KEYS, suffixes=("", "_sets"), validate="1:1")
    assert len(both) == len(theirs) and both["neg_log10_p_skat"].max() > 6
    for name in ("neg_log10_p_skat", "snps", "mac", "start", "end"):
        np.testing.assert_allclose(both[name], both[f"{name}_sets"], atol=1e-6)
    assert both["status"].equals(both["status_sets"])
    linear = both[both["phenotype"] == "ldl"]
    np.testing.assert_allclose(linear["neg_log10_p"], linear["neg_log10_p_skat_sets"], atol=1e-6)
    np.testing.assert_allclose(linear["effect"], linear["effect_sets"], rtol=1e-6)
    assert linear["top_snp"].tolist() == linear["top_snp_sets"].tolist()
    strong = both[both["neg_log10_p_robust_sets"] > 3]
    np.testing.assert_allclose(
        strong["neg_log10_p_robust"], strong["neg_log10_p_robust_sets"], rtol=0.25
    )


def test_scores_are_those_of_the_textbook_whatever_the_masks_and_shards(data):
    run = data.run("textbook")
    whole = pq.read_table(f"{scores_of(run)}/ldl.parquet").to_pandas()
    again = scores_of(run, shards=5, sets={"masks": ["lof"], "max_maf": [0.01], "weights": "beta"})
    other = pq.read_table(f"{again}/ldl.parquet").to_pandas()
    both = (one.set_index(["set", "snp"]).sort_index() for one in (other, whole))
    pd.testing.assert_frame_equal(*both, atol=1e-7)
    own, there = whole[whole["set"] == "gene1"], data.traits["ldl"].notna().to_numpy()
    counts = data.counts[:, own["snp"].str[2:].astype(int)]
    counts = np.where(own["effect_allele"] == "A", counts, 2 - counts)
    G = np.where(np.isnan(counts), np.nanmean(counts, axis=0), counts)[there]
    X, y = np.column_stack([np.ones(N), data.traits["age"]])[there], data.traits["ldl"][there]
    S = np.eye(len(X)) - X @ np.linalg.pinv(X)
    variance = y @ S @ y / (len(X) - 2)
    np.testing.assert_allclose(own["score"], G.T @ S @ y / variance, atol=1e-9)
    np.testing.assert_allclose(covariance_of(own), G.T @ S @ G / variance, atol=1e-5)
    assert sum(map(len, whole["partners"])) < 0.7 * GENES * SIZE * (SIZE - 1) / 2
    about = pq.read_schema(f"{again}/ldl.parquet").metadata[b"rlskat_scores"].decode()
    assert json.loads(about)["version"] == 1 and "person" not in about + whole.to_csv()


def test_three_cohorts_with_swapped_alleles_are_the_whole(data, thirds, tmp_path):
    run = meta(tmp_path, thirds, **CHOICES).make()
    ours, whole = run.table("meta/results.tsv"), data.run("whole")
    both = ours.merge(whole.results("sets", sets=CHOICES), on=KEYS, suffixes=("", "_sets"))
    assert len(both) == len(ours) == 2 * GENES * 4 * 4
    # Frequencies are the whole's only if a variant that a cohort did not see counts there.
    complete = both[both["phenotype"] == "ill"]
    np.testing.assert_allclose(complete[["mac", "n"]], complete[["mac_sets", "n_sets"]])
    assert both["snps"].equals(both["snps_sets"])
    z = np.sqrt(both[["neg_log10_p_robust", "neg_log10_p_robust_sets"]].dropna())
    assert z.corr().iloc[0, 1] > 0.97
    burdens = ours[(ours["test"] == "burden") & (ours["phenotype"] == "ldl")].dropna(subset="p")
    effects, errors = (burdens.filter(like=name).to_numpy() for name in ("effect_in_", "se_in_"))
    pooled = np.nansum(effects / errors**2, axis=1) / np.nansum(errors**-2, axis=1)
    np.testing.assert_allclose(burdens["effect"], pooled)
    assert ours[ours["test"] != "burden"]["p_heterogeneity"].isna().all()
    assert run.table("meta/mismatches.tsv").empty and "Over 3 cohorts" in run.terminal
    assert "The strongest is gene0" in run.terminal and (run.out / "meta/forest.png").exists()
    assert "sets 12" in run.check()


def test_alleles_that_do_not_match_are_listed_and_kept_apart(data, thirds, tmp_path):
    snps, seen = data.snps.copy(), np.nansum(data.counts[::3], axis=0) > 0
    seen &= np.nansum(data.counts[1::3], axis=0) > 0
    strand, other, gone = np.flatnonzero(seen)[:3]
    snps.loc[strand, ["allele_1", "allele_2"]] = "T", "C"
    snps.loc[other, "allele_1"] = "C"
    # As PLINK writes an allele that it has not seen.
    snps.loc[np.nansum(data.counts[1::3], axis=0) == 0, "allele_1"] = "0"
    odd = scores_of(data.run("odd", slice(1, None, 3), snps=snps.drop(gone)))
    run = meta(tmp_path, {"low": thirds["low"], "odd": odd}).make("meta/results.tsv")
    wrong = run.table("meta/mismatches.tsv")
    assert wrong["snp"].tolist() == [f"rs{strand}", f"rs{other}"]
    assert wrong["reason"].tolist() == ["other_strand", "other_alleles"]
    counts = run.table("meta/cohorts.tsv").set_index(["phenotype", "cohort"]).loc["ldl", "odd"]
    assert counts[["variants", "shared", "mismatched"]].tolist() == [119, 117, 2]
    assert "2 of the 119 variants of odd" in run.warnings()


def test_cohorts_that_cannot_be_pooled_stop_the_run(data, thirds, tmp_path):
    def error(**more):
        return meta(tmp_path, {"low": thirds["low"]} | more).error("meta/results.tsv")

    swapped = np.arange(GENES * SIZE) % 2 == 0
    assert "given twice" in error(again=scores_of(data.run("again", slice(0, None, 3), swapped)))
    moved = data.snps.assign(bp_position=data.snps["bp_position"] + 7)
    lifted = data.run("moved", slice(1, None, 3), snps=moved)
    assert "different genome builds" in error(moved=scores_of(lifted))
    lifted.write("pheno.tsv", data.traits.assign(ill=data.traits["ldl"])[1::3])
    assert "'ill' is binary in low and continuous in moved" in error(moved=scores_of(lifted))
    builds = {
        name: scores_of(data.run(name, slice(j, None, 3), genome_build=name))
        for j, name in enumerate(["hg19", "hg38"], 1)
    }
    assert "one is on GRCh37" in error(**builds)
    damaged = shutil.copytree(thirds["high"], tmp_path / "damaged")
    (damaged / "ldl.parquet").write_bytes((damaged / "ldl.parquet").read_bytes()[:-50])
    assert "is damaged" in error(damaged=str(damaged))
    pq.write_table(pq.read_table(f"{thirds['high']}/ldl.parquet")[1:], damaged / "ldl.parquet")
    assert "was changed after" in error(damaged=str(damaged))
    (tmp_path / "empty").mkdir()
    assert "no file of scores" in error(empty=str(tmp_path / "empty"))


def test_weights_come_from_a_file(data, thirds, tmp_path):
    run = meta(tmp_path, thirds, tests=["burden"], scaling="none")
    plain = run.results("meta")
    run.write("weights.tsv", data.snps[["sid"]].assign(weight=4.0))
    weighted = run.results("meta", sets={"weights": "weights.tsv"})
    np.testing.assert_allclose(weighted["effect"], plain["effect"] / 4, rtol=1e-3)
    np.testing.assert_allclose(weighted["p_robust"], plain["p_robust"], rtol=1e-6)
    assert ScoreFile(f"{thirds['low']}/ill.parquet").header.cases == data.traits["ill"][::3].sum()


def test_a_run_does_not_take_away_the_scores_that_it_reads(data):
    run = data.run("own")
    scores = scores_of(run)
    run.config = {"analyses": ["meta"], "meta": {"cohorts": {"own": "results/sets/scores"}}}
    run.attempt(run.arguments([]))
    assert ScoreFile(f"{scores}/ldl.parquet").header.n == 588


def test_files_of_scores_do_not_stay_open():
    before, path = (
        len(list(Path("/dev/fd").iterdir())),
        ROOT / "tests/kept_scores/version1/low/ldl.parquet",
    )
    files = [ScoreFile(path) for _ in range(20)]
    assert all(len(file.take(np.arange(2))) == 2 for file in files)
    assert len(list(Path("/dev/fd").iterdir())) < before + 20


def test_kept_files_of_version_1_give_the_burden_of_their_scores(tmp_path):
    cohorts = {name: str(ROOT / "tests/kept_scores/version1" / name) for name in ("low", "high")}
    rows = meta(tmp_path, cohorts, tests=["burden"], scaling="none", max_maf=0.5).results("meta")
    for trait in ("ldl", "ill"):
        files = (pd.read_parquet(f"{folder}/{trait}.parquet") for folder in cohorts.values())
        genes = [own[own["set"] == "gene0"] for own in files]
        score = sum(own["score"].sum() for own in genes)
        variance = sum(covariance_of(own).sum() for own in genes)
        (p,) = rows.query("set == 'gene0' and phenotype == @trait")["p_skat"]
        assert p == pytest.approx(chi2.sf(score**2 / variance, 1), rel=1e-6) and p < 1e-3
