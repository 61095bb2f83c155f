"""The manual's commands, examples, configs and links."""

import doctest
import re
import runpy
import subprocess
from pathlib import Path

import pytest
import yaml
from study import ROOT, code_blocks

from benchmarks import figure
from rlskat.io.paths import listed
from rlskat.run.config import complete, load_schema

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
SCHEMA = load_schema(ROOT / "workflow/schemas/config.schema.yaml")


TUTORIAL = runpy.run_path(str(ROOT / "docs/redraw.py"))
#: For each study, what it needs and a command that fails without that.
NEEDS = {
    "Gene expression": ("qtltools-example", "ls /usr/share/doc/qtltools/examples/examples.tar.xz"),
    "Genes among relatives": ("gemma-doc", "ls /usr/share/doc/gemma/example/mouse_hs1940.bed.gz"),
    "A breeding trial": ("R with BGLR", "Rscript -e 'find.package(\"BGLR\")'"),
}


@pytest.mark.tutorial
@pytest.mark.parametrize("name", TUTORIAL["studies"]())
def test_the_tutorial_works_word_for_word(tmp_path, name):
    study, (needed, command) = TUTORIAL["studies"]()[name], NEEDS[name]
    if subprocess.run(["bash", "-c", command], capture_output=True).returncode:
        pytest.skip(f"{needed} is not installed")
    said = " ".join(TUTORIAL["follow"](study, tmp_path).split())
    shown, files = re.findall("```text\n(.*?)```", study, re.S), re.findall(r"`(\w+/\S+)`", study)
    assert len(shown) >= 2 and files
    for block in shown:
        assert " ".join(block.split()) in said
    assert [name for name in files if not (tmp_path / name).exists()] == []


@pytest.mark.tutorial
def test_the_library_page_prints_what_it_shows(tmp_path, monkeypatch):
    if not Path("/usr/share/doc/gemma/example/mouse_hs1940.bed.gz").exists():
        pytest.skip("gemma-doc is not installed")
    page = (ROOT / "docs/library.md").read_text().partition("<!-- reference -->")[0]
    monkeypatch.chdir(tmp_path)
    subprocess.run(["bash", "-ec", re.search("```sh\n(.*?)```", page, re.S)[1]], check=True)
    examples = "\n".join(re.findall("```pycon\n(.*?)```", page, re.S))
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    failed, tried = runner.run(
        doctest.DocTestParser().get_doctest(examples, {}, "library", None, 0)
    )
    assert tried > 15 and not failed


def test_the_librarys_reference_is_that_of_the_docstrings():
    reference = runpy.run_path(str(ROOT / "docs/library_reference.py"))["reference"]()
    assert (ROOT / "docs/library.md").read_text().endswith(reference), (
        "run docs/library_reference.py"
    )


def test_the_configs_are_valid(monkeypatch):
    monkeypatch.setattr("pathlib.Path.is_file", lambda path: bool(path.suffix))
    monkeypatch.setattr("pathlib.Path.glob", lambda path, _: [path / "trait.parquet"])
    configs = [yaml.safe_load(text) for page in PAGES for text in code_blocks(page, "yaml")]
    assert len(configs) >= 6
    for config in configs:
        assert complete(config, SCHEMA, "docs")["genotypes"] == listed(config.get("genotypes"))


def test_every_config_key_is_documented():
    reference = runpy.run_path(str(ROOT / "docs/config_reference.py"))["reference"]()
    assert (ROOT / "config/README.md").read_text() == reference, "run docs/config_reference.py"


def test_the_readmes_figure_finds_its_times_in_the_tables():
    assert all(min(figure.times(job)) > 0.1 for job in figure.JOBS)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text())
            assert anchor in [
                re.sub(r"[^a-z0-9_ -]", "", h.lower()).replace(" ", "-") for h in headings
            ]
