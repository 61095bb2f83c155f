"""Set tests among relatives: backgrounds, codings, one p-value a gene, and a hit's variants."""

import numpy as np
import pandas as pd
import pytest
import textbook
from bgen import BgenWriter
from scipy import stats
from study import Study

from rlskat import set_test
from rlskat.methods.sets.skato import RHO

TESTS = ["skat", "burden", "skato"]
GENES = {"near": range(10, 16), "far": range(300, 304), "last": range(590, 600)}


@pytest.fixture
def genes(study):
    lines = (f"{gene} rs{j}\n" for gene, snps in GENES.items() for j in snps)
    sets = {"file": study.write("genes.txt", "".join(lines)), "tests": TESTS, "scaling": "none"}
    study.config |= {"analyses": ["sets"], "sets": sets | {"phenotypes": ["c", "e"]}}
    return study


def minor(study, snps):
    counts = study.counts[:, list(snps)]
    return np.where(np.nanmean(counts, axis=0) > 1, 2 - counts, counts)


def filled(counts):
    return np.where(np.isnan(counts), np.nanmean(counts, axis=0), counts)


def assert_as_dense(rows, V, X, G, y):
    """Burden by generalised least squares, SKAT by Imhof, and SKAT-O by drawing residuals."""
    rows, dof = rows.set_index("test"), len(y) - X.shape[1]
    effect, se = textbook.least_squares(V, np.column_stack([X, G.sum(axis=1)]), y)[:, -1]
    expected = [effect, se, 2 * stats.t.sf(abs(effect / se), dof - 1)]
    assert rows.loc["burden", ["effect", "se", "p"]].tolist() == pytest.approx(expected, 1e-6, 1e-6)
    ends = rows.loc["burden", ["effect_low", "effect_high"]].tolist()
    assert ends == pytest.approx(stats.t.interval(0.95, dof - 1, effect, se), rel=1e-5)
    values, vectors = np.linalg.eigh(textbook.projection(V, X))
    root = (vectors * np.sqrt(values.clip(0)))[:, -dof:].T
    residuals = np.vstack([root @ y, np.random.default_rng(0).standard_normal((40_000, dof))])
    u = residuals @ (root @ G) / np.linalg.norm(residuals, axis=1)[:, None]
    skat, burden = np.vecdot(u, u), u.sum(axis=1) ** 2
    spectrum = np.linalg.eigvalsh(root @ G @ G.T @ root.T)
    assert rows["p"]["skat"] == pytest.approx(textbook.imhof(spectrum - skat[0]), rel=2e-6)
    least = np.min([stats.rankdata(-(1 - rho) * skat - rho * burden) for rho in RHO], axis=0)
    assert rows["p"]["skato"] == pytest.approx(np.mean(least <= least[0]), rel=0.06, abs=1e-3)


@pytest.mark.parametrize("background", ["kernel", "all", "loco"])
def test_the_tests_in_a_mixed_model(genes, background):
    """Trait c misses a third of its values. With `all`, the gene's SNPs leave the kernel."""
    genes.config["lmm_sets"], own = {"exclusion_cm": 0}, textbook.kernel(genes.counts[:, 20:250])
    if background == "kernel":
        table = pd.DataFrame(own, columns=genes.ids["IID"]).assign(IID=genes.ids["IID"])
        genes.config["kernel"] = {"file": genes.write("k.tsv", table[["IID", *genes.ids["IID"]]])}
    found = genes.results("sets", sets={"background": background})
    assert len(found) == 18
    for (trait, gene), rows in found.groupby(["phenotype", "set"]):
        snps, y = np.isin(np.arange(600), GENES[gene]), genes.traits[trait].to_numpy()
        chromosome = genes.snps["chromosome"].to_numpy()
        rest = ~snps if background == "all" else chromosome != chromosome[snps][0]
        seen = ~np.isnan(y)
        K = (own if background == "kernel" else textbook.kernel(genes.counts[:, rest]))[seen][
            :, seen
        ]
        X = textbook.design(genes.design[seen], seen.sum())
        h2 = textbook.reml_h2(K, X, y[seen])
        G = filled(minor(genes, GENES[gene]))[seen]
        assert_as_dense(rows, h2 * K + (1 - h2) * np.eye(len(K)), X, G, y[seen])


def test_a_household_beside_the_genome(genes):
    """`components` as the background is the sum of its kernels at their REML variances."""
    rng = np.random.default_rng(1)
    genes.traits["e"] += np.repeat(rng.normal(0, 3, 60), 2) + rng.normal(0, 2.5, 120)
    genes.save()
    genes.write("places", "gene chr pos\ne 1 13000\n")
    only = {"background": "components", "phenotypes": ["e"]}
    genes.make(
        *(f"{name}/results.tsv" for name in ("components", "sets", "scan", "cis")),
        analyses=["components", "sets", "scan", "cis"],
        phenotypes={"positions": "places"},
        components={"kernels": ["genome", "FID"], "phenotypes": ["e"]},
        sets=only,
        scan=only,
        cis=only | {"window": 2500},
    )
    shares = genes.table("components/results.tsv")["share"].to_numpy()
    kernels = [textbook.kernel(genes.counts), np.kron(np.eye(60), np.ones((2, 2))), np.eye(120)]
    variances = genes.table("components/results.tsv")["variance"].to_numpy()
    assert shares.min() > 0.02
    V, X, y = (
        np.tensordot(variances, kernels, 1),
        textbook.design(genes.design, 120),
        genes.traits["e"],
    )
    near = genes.table("sets/results.tsv").query("set == 'near' and test == 'burden'").iloc[0]
    snp, lead = genes.table("scan/results.tsv").iloc[77], genes.table("cis/results.tsv").iloc[0]
    for row, column in (
        (near, filled(minor(genes, GENES["near"])).sum(axis=1)),
        (lead, filled(genes.counts)[:, int(lead["top_snp"][2:])]),
    ):
        expected = textbook.least_squares(V, np.column_stack([X, column]), y.to_numpy())[:, -1]
        assert row[["effect", "se"]].tolist() == pytest.approx(expected, rel=2e-3, abs=1e-4)
    # The scan estimates the share of the two kernels together again for each SNP.
    X, K = np.column_stack([X, filled(genes.counts)[:, 77]]), V - variances[2] * np.eye(120)
    h2 = textbook.reml_h2(K := K / variances[:2].sum(), X, y := y.to_numpy())
    expected = textbook.least_squares(h2 * K + (1 - h2) * np.eye(120), X, y)[:, -1]
    assert snp[["effect", "se"]].tolist() == pytest.approx(expected, rel=2e-3)


def test_a_disease_in_a_mixed_model(genes):
    genes.traits["e"] = 1 * (genes.traits["e"] > 0)
    genes.save()
    sets = {"background": "all", "phenotypes": ["e"]}
    rows = genes.results("sets", sets=sets, lmm_sets={"exclusion_cm": None}).set_index(
        ["set", "test"]
    )
    K, X = textbook.kernel(genes.counts), textbook.design(genes.design, 120)
    tau, eta = textbook.penalised_quasi_likelihood(K, X, y := genes.traits["e"].to_numpy())
    risk = 1 / (1 + np.exp(-eta))
    P = textbook.projection(np.diag(1 / (risk * (1 - risk))) + tau * K, X)
    assert tau > 0.1
    for gene, snps in GENES.items():
        u, covariance = (G := filled(minor(genes, snps))).T @ (y - risk), G.T @ P @ G
        burden, skat = rows.loc[gene, "burden"], rows.loc[gene, "skat"]
        assert burden["p_skat"] == pytest.approx(
            stats.chi2.sf(u.sum() ** 2 / covariance.sum(), 1), 1e-3
        )
        assert skat["p_skat"] == pytest.approx(
            textbook.imhof(np.linalg.eigvalsh(covariance), u @ u), 1e-3
        )
        assert (
            burden["odds_ratio_low"]
            < np.exp(u.sum() / covariance.sum())
            < burden["odds_ratio_high"]
        )


def test_kernels_from_an_array_of_more_people(genes):
    """The exomes have 100 of the 120 people, and the array has them all, in another order."""
    genes.write_plink("exome", slice(20, None), np.concatenate(list(GENES.values())))
    genes.write_plink("array", slice(None, None, -1), slice(20, 250))
    settings = {"sets": {"background": "all"}, "lmm_sets": {"exclusion_cm": None}}
    settings |= {"covariates": {"genotype_pcs": 2}, "analyses": ["sets", "heritability"]}
    settings |= {
        "genotypes": "exome",
        "kernel": {"genotypes": "array"},
        "qc": {"sample_missing": 1},
    }
    genes.make("sets/results.tsv", "heritability/results.tsv", **settings)
    assert genes.table("qc/samples.tsv").empty and "100" in genes.check(**settings)
    K, y = textbook.kernel(genes.counts[20:, 20:250]), genes.traits["e"].to_numpy()[20:]
    covariates = np.column_stack([genes.design[20:], np.linalg.eigh(K)[1][:, -2:]])
    whole = genes.table("heritability/results.tsv").query("phenotype == 'e'")
    assert whole["p"].item() == pytest.approx(textbook.score_test(K, covariates, y)["p"], rel=1e-4)
    h2 = textbook.reml_h2(K, X := textbook.design(covariates, 100), y)
    rows = genes.table("sets/results.tsv").query("phenotype == 'e' and set == 'far'")
    assert_as_dense(
        rows, h2 * K + (1 - h2) * np.eye(100), X, filled(minor(genes, GENES["far"])[20:]), y
    )


def test_settings_that_nothing_would_read(genes):
    message = genes.error("lmm_sets/results.tsv", analyses=["lmm_sets"], sets={"background": "all"})
    assert "lmm_sets.background" in message
    assert "kernel.genotypes" in genes.error("sets/results.tsv", kernel={"genotypes": "geno"})
    assert "sets.background" in genes.check(analyses=["lmm_sets"])


@pytest.mark.parametrize(("coding", "least"), [("dominant", 1), ("recessive", 2)])
def test_codings(genes, coding, least):
    genes.counts[:, 300:304] = np.random.default_rng(2).binomial(2, 0.85, (120, 4))
    genes.save()
    settings = {"coding": coding, "phenotypes": ["e"]}
    genes.make(
        "sets/results.tsv",
        "scan/results.tsv",
        analyses=["sets", "scan"],
        sets=settings,
        scan=settings | {"background": "none"},
    )
    rows = genes.table("sets/results.tsv").query("set == 'far'").set_index("test")
    X, y, alleles = (
        textbook.design(genes.design, 120),
        genes.traits["e"].to_numpy(),
        minor(genes, GENES["far"]),
    )
    people, coded = alleles.sum(axis=1) >= least, 1.0 * (alleles >= least)
    assert rows["carriers"]["burden"] == people.sum() and rows["mac"]["burden"] == alleles.sum()
    assert least == 1 or people.sum() > coded.any(axis=1).sum()  # compound heterozygotes
    snp = genes.table("scan/results.tsv").iloc[301]
    for row, column in ((rows.loc["burden"], people), (snp, coded[:, 1])):
        expected = textbook.least_squares(np.eye(120), np.column_stack([X, column]), y)[:, -1]
        assert row[["effect", "se"]].tolist() == pytest.approx(expected, rel=1e-6)
    assert snp["effect_allele"] == "G"
    skat = textbook.score_test(coded @ coded.T, genes.design, y)["p"]
    assert rows["p"]["skat"] == pytest.approx(skat, rel=1e-6)


def test_one_p_a_gene_and_the_variant_behind_a_hit(genes):
    genes.traits["e"] = genes.traits["a"] + 1.5 * filled(minor(genes, [12]))[:, 0]
    genes.save()
    genes.write("genes.txt", (genes.folder / "genes.txt").read_text() + "absent rs9999\n")
    genes.make(sets={"max_maf": [0.3, 0.5]})
    tests, combined = genes.table("sets/results.tsv"), genes.table("sets/combined.tsv")
    assert len(combined) == 8 and set(combined.query("set == 'absent'")["status"]) == {"no_snps"}
    combined = combined.dropna(subset="p_robust")
    for row in combined.itertuples():
        own = tests.query("phenotype == @row.phenotype and set == @row.set and status == 'ok'")
        p, best = own["p_robust"].to_numpy(), own.loc[own["p_robust"].idxmin()]
        cauchy = stats.cauchy.sf(stats.cauchy.isf(p.clip(max=0.9)).mean())
        assert row.p_robust == pytest.approx(min(cauchy, len(p) * p.min()), rel=1e-5)
        assert (row.tests, row.test, row.max_maf) == (len(p), best["test"], best["max_maf"])
    np.testing.assert_allclose(
        combined["fdr_robust"], stats.false_discovery_control(combined["p_robust"]), rtol=1e-6
    )
    (hit,) = combined.query("fdr_robust < 0.05").itertuples()
    assert (
        "1 of 3 sets passes" in (genes.out / "work/findings.txt").read_text() and hit.set == "near"
    )

    variants = genes.table("sets/variants.tsv")
    snps, given = variants["snp"].str[2:].astype(int).tolist(), (genes.traits["e"], genes.design)
    assert variants.loc[variants["p_without"].idxmax(), "snp"] == "rs12"
    for j, row in zip(snps, variants.itertuples(), strict=True):
        (alone,) = set_test(minor(genes, [j]), *given, tests="burden", scaling="none").itertuples()
        rest = minor(genes, [k for k in snps if k != j])
        (others,) = set_test(rest, *given, tests=hit.test, scaling="none").itertuples()
        expected = alone.mac, alone.effect, alone.p, alone.p_robust, others.p_robust, hit.p_best
        found = row.mac, row.effect, row.p, row.p_robust, row.p_without, row.p_set
        assert found == pytest.approx(expected, rel=1e-5)
        assert row.effect_allele == "AG"[int(np.nanmean(genes.counts[:, j]) > 1)]


def write_sites(study, calls, sites, kind, program):
    """``calls`` are (sites, n, 2) allele numbers."""
    if kind == "bgen":
        with BgenWriter(
            str(study.folder / "x.bgen"), calls.shape[1], list(study.ids["IID"])
        ) as file:
            for j, (own, alleles) in enumerate(zip(np.sort(calls), sites, strict=True)):
                chances = np.eye(len(alleles) * (len(alleles) + 1) // 2)
                chances = chances[own[:, 1] * (own[:, 1] + 1) // 2 + own[:, 0]]
                file.add_variant(f"v{j}", f"v{j}", "1", 100 + j, alleles, chances)
        return "x.bgen"
    lines = ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT " + " ".join(study.ids["IID"])]
    for j, (own, (ref, *alts)) in enumerate(zip(calls, sites, strict=True)):
        lines.append(
            f"1 {100 + j} . {ref} {','.join(alts)} . . . GT " + " ".join(f"{a}/{b}" for a, b in own)
        )
    top = '##fileformat=VCFv4.2\n##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
    study.write("x.vcf", top + "\n".join(lines).replace(" ", "\t") + "\n")
    if kind == "pgen":
        study.call(program("plink2"), "--vcf x.vcf --make-pgen --out x")
    return f"x.{kind}"


@pytest.mark.parametrize(
    ("kind", "n"), [("vcf", 120), ("bgen", 120), ("pgen", 120), ("vcf", 5002), ("pgen", 5002)]
)
def test_two_alleles_of_a_site_in_different_masks(tmp_path, program, kind, n):
    """The larger studies are tested from their carriers."""
    study, rng = Study(tmp_path, n=n, m=6), np.random.default_rng(3)
    sites = [["A", "C"], ["G", "T", "C"], ["CA", "C", "TA", "CAA"], ["T", "G"]]
    calls = np.array(
        [rng.integers(1, len(own), (n, 2)) * (rng.random((n, 2)) < 12 / n) for own in sites]
    )
    listed = {"1:100:A:C": (0, 1), "1:101:G:T": (1, 1), "1:101:G:C": (1, 2), "1:102:C:T": (2, 2)}
    listed |= {"1:102:CA:C": (2, 1), "1:103:T:G": (3, 1)}
    kinds = ["lof", "other", "lof", "other", "lof", "other"]
    groups = study.write("groups.txt", f"g var {' '.join(listed)}\ng anno {' '.join(kinds)}\n")
    rows = study.results(
        "sets",
        analyses=["sets"],
        genotypes=write_sites(study, calls, sites, kind, program),
        sets={"file": groups, "masks": ["lof", "other"], "tests": TESTS[:2], "phenotypes": ["e"]},
    )
    counts = np.array([np.sum(calls[j] == allele, axis=1) for j, allele in listed.values()]).T
    for mask, own in rows.groupby("mask"):
        expected = set_test(
            counts[:, np.equal(kinds, mask)], study.traits["e"], study.design, tests=TESTS[:2]
        )
        numbers = ["mac", "p", "p_robust"]
        np.testing.assert_allclose(own[numbers], expected[numbers], rtol=1e-6)
    assert rows["snps"].tolist() == [3] * 4
