"""What is far beyond real use is refused at once, and what is merely large runs."""

import gzip
import subprocess

import numpy as np
import pytest
import textbook
from study import Study

from rlskat.errors import InputError
from rlskat.io import text
from rlskat.io.genotypes import vcf
from rlskat.run.config_file import read_config

_TENFOLD = [f"a{j}: &a{j} [{', '.join([f'*a{j - 1}'] * 10)}]" for j in range(1, 9)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed: " + "[" * 5000 + "]" * 5000, "nested more than 30 levels"),
        ("".join(" " * j + "a:\n" for j in range(2000)), "nested more than 30 levels"),
        (
            "\n".join(["a0: &a0 x", *(f"a{j + 1}: &a{j + 1} [*a{j}]" for j in range(2000))]),
            "nested",
        ),
        ("\n".join(["a0: &a0 [x, x]", *_TENFOLD]), "over 1,000,000 values once its aliases"),
        ("scan: {phenotypes: [" + "x," * 1_000_100 + "]}", "over 1,000,000 values. Check"),
        ("qc: &qc {groups: *qc}", "an alias inside the section that it stands for"),
    ],
    ids=["brackets", "indents", "a chain of aliases", "many aliases", "a long list", "a circle"],
)
def test_a_config_beyond_the_limits(tmp_path, content, message):
    (path := tmp_path / "study.yaml").write_text(content)
    with pytest.raises(InputError, match=f"study.yaml: .*{message}"):
        read_config(path)


def test_aliases_and_long_lists_are_read(tmp_path):
    names = [f"cg{j}" for j in range(5000)]
    lines = f"scan: {{phenotypes: &some [{', '.join(names)}]}}\ncis: {{phenotypes: *some}}"
    (path := tmp_path / "study.yaml").write_text(lines)
    assert read_config(path)["cis"]["phenotypes"] == names


def test_a_line_beyond_the_limit(tmp_path, monkeypatch):
    for module in (text, vcf):
        monkeypatch.setattr(module, "LONGEST_LINE", 1000)
    (path := tmp_path / "p.tsv.gz").write_bytes(gzip.compress(b"x" * 999 + b"\n" + b"y" * 5000))
    lines = text.numbered_lines(path)
    assert next(lines) == (1, "x" * 999)
    with pytest.raises(InputError, match=r"p\.tsv\.gz: line 2 has over 1,000 characters"):
        next(lines)
    (path := tmp_path / "g.vcf").write_text("##fileformat=VCFv4.2\n#CHROM\n" + "1" * 5000 + "\n")
    with pytest.raises(InputError, match=r"g\.vcf: line 3 has over"):
        vcf.open_vcf(path)


def test_a_path_that_snakemake_would_read_as_a_placeholder(study):
    (study.folder / "data{1}").mkdir()
    assert "genotypes: 'data{1}/g.bed' has '{1}'" in study.error(
        genotypes=study.write_plink("data{1}/g")
    )
    for outdir in ("out{a}", "out<a>"):
        assert study.attempt(study.arguments([], outdir=outdir))
        assert f"outdir: '{outdir}' has" in study.terminal and f"outdir: '{outdir}'" in study.check(
            outdir=outdir
        )


def test_open_files_do_not_grow_with_scaffolds_shards_or_phenotypes(tmp_path, program):
    study = Study(tmp_path, n=60, m=480)
    study.snps["chromosome"] = [f"scaffold{j // 4}" for j in range(480)]
    study.traits = study.traits.iloc[:, np.arange(120) % 6].set_axis(
        [f"y{j}" for j in range(120)], axis=1
    )
    study.save()
    files = [study.write_plink(f"part{j}", snps=slice(4 * j, 4 * j + 4)) for j in range(50)]
    for name in files:
        command = [program("plink2"), "--bfile", name, "--aec", "--make-pgen", "--out", f"p{name}"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    changes = {"genotypes": [f"p{name}" for name in files], "kernel": {"by_chromosome": True}}
    changes |= {
        "analyses": ["heritability", "scan"],
        "scan": {"background": "genome", "phenotypes": ["y4"]},
    }
    changes |= {"phenotypes": {"columns": ["y0", "y4"]}, "shards": 1}
    many = {"shards": 50, "analyses": ["scan"], "scan": {"background": "none", "ssf": True}}
    for targets, config in (
        (["heritability/results.tsv", "scan/results.tsv"], changes),
        (["scan/ssf"], many),
    ):
        status = study.attempt(study.arguments(targets, **config), open_files=45)
        logs = "".join(path.read_text() for path in study.out.rglob("*.log"))
        assert status == 0, logs[logs.find("Traceback") :][:3000]
        if config is changes:
            rows = study.table("heritability/results.tsv").query("kernel == 'chrscaffold7'")
            K = textbook.kernel(study.counts[:, 28:32])
            textbook.assert_as_dense(rows, K, study.design, study.traits[["y0", "y4"]])
    assert len(list(study.out.glob("scan/ssf/*.gz"))) == 120
    said = study.check(**changes | {"genotypes": "geno"})
    assert "scan.background: genome costs a job and a decomposition for each" in said
