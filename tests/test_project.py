"""The docs' examples, the command, and the rules that the source keeps to."""

import ast
import re
import runpy
import subprocess
import sys

import pytest
import yaml
from study import ROOT

from rlskat.config import complete, input_files, load_schema

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
SCHEMA = load_schema(ROOT / "workflow/schemas/config.schema.yaml")
LAYERS = [
    {"errors", "messages", "memory"},
    {"core"},
    {"heritability", "sets", "lmm", "multilocus", "simulate"},
    {"io"},
    {"qc", "config", "plan", "resources", "staleness"},
    {"plots", "report"},
    {"stages"},
    {"cli", "check", "__init__"},
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def test_imports_point_downwards():
    level = {name: j for j, layer in enumerate(LAYERS) for name in layer}
    for path in (ROOT / "src/rlskat").rglob("*.py"):
        own = path.relative_to(ROOT / "src/rlskat").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("rlskat."):
                assert level[node.module.split(".")[1]] <= level[own], f"{path}: {node.module}"


def test_planning_loads_no_numerical_library():
    code = "import sys, rlskat.cli, rlskat.resources, rlskat.staleness\n"
    code += "sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_library_page_runs():
    examples = blocks(ROOT / "docs/library.md", "python")
    assert len(examples) == 3
    exec("\n".join(examples), {})


def test_the_configs_in_the_docs_are_valid(monkeypatch):
    monkeypatch.setattr("pathlib.Path.is_file", lambda path: bool(path.suffix))
    configs = [yaml.safe_load(text) for page in PAGES for text in blocks(page, "yaml")]
    assert len(configs) >= 3
    for config in configs:
        assert ("genotypes", "data/cohort.bed") in input_files(
            complete(config, SCHEMA, "docs"), SCHEMA
        )


def test_every_config_key_is_documented():
    reference = runpy.run_path(str(ROOT / "docs/config_reference.py"))["reference"]()
    assert (ROOT / "config/README.md").read_text() == reference, "run docs/config_reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text())
            assert anchor in [
                re.sub(r"[^a-z0-9_ -]", "", h.lower()).replace(" ", "-") for h in headings
            ]


def rlskat(folder, *arguments):
    command = [sys.executable, "-c", "from rlskat.cli import main; main()", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return done.stdout + done.stderr


def test_check_says_what_was_read_and_what_will_be_dropped(study):
    study.counts[0, :200] = study.counts[:50, 300] = float("nan")
    study.save()
    study.arguments(
        [], analyses=["heritability", "sets"], sets={"file": study.write("s", "G rs1\nG rs9999\n")}
    )
    said = rlskat(study.folder, "check", "--configfile", "study.yaml")
    for line in (
        "Genotypes: 120 samples, 600 SNPs",
        "Phenotypes: 6 in columns, on 120 samples, 120 in common",
        "Covariates: age, sex=M",
        "SNPs dropped: 1 snp_missing; 599 left",
        "Sets: 1, listing 2 SNPs, 1 found",
        "Samples dropped: 1 sample_missing; 119 left",
        "Memory: the largest step",
    ):
        assert line in said
    assert not study.out.exists()
    study.write("study.yaml", "genotypes: geno\ngenotypes: other\n")
    assert "line 2 is not valid YAML ('genotypes' is given twice)" in rlskat(
        study.folder, "check", "--configfile", "study.yaml"
    )


def test_init_and_run_plan_the_example_and_take_a_config_in_utf_16(study):
    assert "rlskat init" in rlskat(study.folder, "run")
    rlskat(study.folder, "init", ".")
    assert "exists already" in rlskat(study.folder, "init", ".")
    assert "aggregate_lmm_sets" in rlskat(study.folder, "run", "--dry-run")
    study.write("wide.yaml", yaml.safe_dump(study.config).encode("utf-16"))
    planned = rlskat(study.folder, "run", "--dry-run", "--configfile", "wide.yaml")
    assert "aggregate_heritability" in planned and "simulate" not in planned
