"""What has been released keeps working.

`released/` has a folder for each version: the list of what it offers, its configs as shipped, and
the configs of small studies that write all its files.
"""

import inspect
import json
import os
import subprocess
from functools import reduce

import numpy as np
import pandas as pd
import pytest
import yaml
from study import ROOT, SNAKEMAKE, Run, rlskat_command

import rlskat
from rlskat.analyses.catalogue import ANALYSES
from rlskat.run.config import complete, load_schema, walk
from rlskat.run.config_file import read_config
from rlskat.run.plan import Plan

RELEASED = ROOT / "tests/released"
OFFERED = {p.parent.name: yaml.safe_load(p.read_text()) for p in RELEASED.glob("*/offered.yaml")}
SCHEMA = load_schema(ROOT / "workflow/schemas/config.schema.yaml")


def assert_leads(columns, released):
    """New columns come last, since scripts such as `cut -f7` go by place."""
    assert list(columns)[: len(released.split())] == released.split()


def offered(section):
    """The version, name and value of each entry of every release."""
    return [(v, *entry) for v in sorted(OFFERED) for entry in OFFERED[v][section].items()]


def test_every_earlier_version_is_listed():
    minor = int(rlskat.__version__.split(".")[1])
    assert set(OFFERED) == {f"0.{earlier}" for earlier in range(1, minor)}


@pytest.mark.parametrize("command", sorted({command for _, command, _ in offered("commands")}))
def test_commands_and_flags(tmp_path, command):
    said = rlskat_command(tmp_path, *command.split(), "--help")
    assert "usage" in said and "invalid choice" not in said
    flags = [flag for one in OFFERED.values() for flag in one["commands"].get(command, [])]
    assert [flag for flag in flags if flag not in said] == []


def test_config_keys_with_their_defaults_and_choices():
    keys = dict(walk(SCHEMA))
    for version, key, default in offered("defaults"):
        assert keys[key]["default"] == default, (version, key)
    for _, key, words in offered("words"):
        assert set(words) <= set(
            keys[key].get("items", keys[key]).get("enum") or keys[key]["examples"]
        )


@pytest.mark.parametrize("name", ["config", "kora_like", "wtccc2_like", "biobank_like"])
def test_the_configs_load_as_released_and_as_shipped_from_any_folder(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for path in (*RELEASED.glob(f"*/{name}.yaml"), ROOT / f"config/{name}.yaml"):
        config = complete(read_config(path), SCHEMA, name)
        assert Plan(config, ANALYSES).checked(name).analyses[0].name == "heritability"


def test_rule_names(tmp_path):
    command = [*SNAKEMAKE, "-s", ROOT / "Snakefile", "--list-rules"]
    listed = subprocess.check_output(command, cwd=tmp_path, text=True).split()
    assert {rule for one in OFFERED.values() for rule in one["rules"].split()} <= set(listed)


@pytest.mark.parametrize(("version", "name", "released"), offered("library"))
def test_library_signatures(version, name, released):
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
    frames = {"KernelTest.test": rlskat.KernelTest(G @ G.T).test(y)}
    frames["set_test"] = rlskat.set_test(G, y)
    for _, name, columns in offered("frames"):
        assert_leads(frames[name], columns)


@pytest.mark.parametrize(("version", "name", "study"), offered("studies"))
def test_output_files_and_columns(tmp_path, version, name, study):
    python = name == "everything" and os.environ.get("RLSKAT_CHISCORE_PYTHON")
    checked = {"crosscheck": bool(python), "crosscheck_python": python or "python"}
    run = Run(tmp_path, **read_config(RELEASED / version / f"{name}.yaml"), **checked)
    run.pdfs = (version, name) == (max(OFFERED), "everything")
    sizes = [path.stat().st_size for path in run.make().out.glob("*/*.pdf")]
    assert not run.pdfs or min(sizes) > 5000
    assert [file for file in study["files"].split() if not (run.out / file).exists()] == []
    for table, columns in study["tables"].items():
        if python or not table.startswith("crosscheck"):
            assert_leads(pd.read_csv(run.out / table, sep="\t"), columns)
    for table, methods in study["methods"].items():
        assert set(methods) <= set(run.table(table)["method"])
    assert set(OFFERED[version]["run.json"]) <= set(json.loads((run.out / "run.json").read_text()))


def test_strict_gives_the_robust_p_values_of_0_2():
    """`strict.tsv` has what that release gave for `robust_values`."""
    expected = pd.read_csv(RELEASED / "0.2/strict.tsv", sep="\t")["neg_log10_p_robust"]
    np.testing.assert_allclose(robust_values(robust="strict"), expected, rtol=1e-6)
    assert np.mean(np.isclose(robust_values(), expected, rtol=1e-3)) < 0.4


def robust_values(**options):
    rng = np.random.default_rng(27)
    group, age = np.arange(300) < 60, rng.standard_normal(300)
    common = rng.binomial(2, np.where(group[:, None], *rng.uniform(0.1, 0.5, (2, 400))))
    rare, K = rng.random((300, 8)) < 0.01, np.cov(common)
    y = 1.2 * rare.sum(axis=1) + 0.3 * common[:, 0] + 0.3 * age + 0.8 * group + rng.normal(size=300)
    Y = np.column_stack([y, np.exp(y), np.maximum(y, 0), np.where(age > 1.5, np.nan, y), y > 1.8])
    tests = ["skat", "burden", "skato", "omnibus"]
    rows = [rlskat.set_test(G, Y, age, tests=tests, **options) for G in (rare, common[:, :5])]
    rows.append(rlskat.KernelTest(K, age, **options).test(Y))
    return pd.concat(rows)["neg_log10_p_robust"].to_numpy()
