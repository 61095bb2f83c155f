"""What has been released keeps working. `released/` has the list, and the configs as shipped."""

import inspect
import json
import os
import subprocess
from functools import reduce

import numpy as np
import pytest
import yaml
from study import ROOT, SNAKEMAKE, Run, rlskat_command

import rlskat
from rlskat.analyses.catalogue import ANALYSES
from rlskat.run.config import complete, load_schema, merged, read_config, walk
from rlskat.run.plan import Plan

RELEASED = ROOT / "tests/released"
OFFERED = yaml.safe_load((RELEASED / "offered.yaml").read_text())
SCHEMA = load_schema(ROOT / "workflow/schemas/config.schema.yaml")


def assert_leads(columns, released):
    """New columns come last, since scripts such as `cut -f7` go by place."""
    assert list(columns)[: len(released.split())] == released.split()


@pytest.mark.parametrize(("command", "flags"), OFFERED["commands"].items())
def test_commands_and_flags(tmp_path, command, flags):
    said = rlskat_command(tmp_path, *command.split(), "--help")
    assert "usage" in said and "invalid choice" not in said
    assert [flag for flag in flags if flag not in said] == []


def test_config_keys_with_their_defaults_and_choices():
    keys = dict(walk(SCHEMA))
    assert {key: keys[key]["default"] for key in OFFERED["defaults"]} == OFFERED["defaults"]
    for key, words in OFFERED["words"].items():
        assert set(words) <= set(
            keys[key].get("items", keys[key]).get("enum") or keys[key]["examples"]
        )


@pytest.mark.parametrize("name", ["config", "kora_like", "wtccc2_like"])
def test_the_configs_load_as_released_and_as_shipped_from_any_folder(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for folder in (RELEASED, ROOT / "config"):
        config = complete(read_config(folder / f"{name}.yaml"), SCHEMA, name)
        assert Plan(config, ANALYSES).checked(name).analyses[0].name == "heritability"


def test_rule_names(tmp_path):
    command = [*SNAKEMAKE, "-s", ROOT / "Snakefile", "--list-rules"]
    listed = subprocess.check_output(command, cwd=tmp_path, text=True).split()
    assert set(OFFERED["rules"].split()) - set(listed) == set()


@pytest.mark.parametrize(("name", "released"), OFFERED["library"].items())
def test_library_signatures(name, released):
    assert name.split(".")[0] in rlskat.__all__
    now = inspect.signature(reduce(getattr, name.split("."), rlskat)).parameters
    then = inspect.signature(eval(f"lambda {released[1:-1]}: 0")).parameters
    for place, old in enumerate(then.values()):
        assert now[old.name].replace(annotation=old.empty) == old
        assert old.kind == old.KEYWORD_ONLY or list(now)[place] == old.name
    assert all(now[new].default is not inspect.Parameter.empty for new in now.keys() - then.keys())


def test_library_columns():
    rng = np.random.default_rng(0)
    G, y = rng.binomial(2, 0.3, (30, 40)), rng.standard_normal(30)
    assert_leads(rlskat.KernelTest(G @ G.T).test(y), OFFERED["frames"]["KernelTest.test"])
    assert_leads(rlskat.set_test(G, y), OFFERED["frames"]["set_test"])


def test_output_files_and_columns(tmp_path):
    python = os.environ.get("RLSKAT_CHISCORE_PYTHON")
    small = {
        "analyses": OFFERED["words"]["analyses"],
        "simulate": {"samples": 100, "snps": 400, "phenotypes": 5},
        "kernel": {"write_grm": True},
        "sets": {"windows": {"size": 300_000_000}},
        "lmm_sets": {"null_statistics": 100},
        "calibration": {"replicates": 20},
        "power": {"replicates": 20, "h2": [0.5]},
        "multilocus_study": {"replicates": 1},
        "crosscheck": bool(python),
        "crosscheck_python": python or "python",
    }
    run = Run(tmp_path, **merged(read_config(RELEASED / "config.yaml"), small))
    run.pdfs = True
    assert min(path.stat().st_size for path in run.make().out.glob("*/*.pdf")) > 5000
    assert [name for name in OFFERED["files"].split() if not (run.out / name).exists()] == []
    for name, columns in OFFERED["tables"].items():
        if python or not name.startswith("crosscheck"):
            assert_leads(run.table(name), columns)
    for name, methods in OFFERED["methods"].items():
        assert set(methods) <= set(run.table(name)["method"])
    assert set(OFFERED["run.json"]) <= set(json.loads((run.out / "run.json").read_text()))
