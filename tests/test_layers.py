"""The rules that the source keeps to."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter

from study import ROOT

from rlskat.analyses.catalogue import ANALYSES
from rlskat.run.code import _read

PACKAGE = ROOT / "src/rlskat"
NAMES = [kind.name for kind in ANALYSES]
LAYERS = [
    {"errors", "messages", "memory"},
    {"core"},
    {"model"},
    {"methods"},
    {"io"},
    {"qc", "plots", "library"},
    {"run"},
    {"study"},
    {"report"},
    {"analyses"},
    {"terminal"},
    {"cli", "check", "__init__"},
]
BUILDS_ON = {
    "calibration": "heritability",
    "power": "heritability",
    "multilocus_study": "multilocus",
    "scan": "lmm_sets",
    "sets": "lmm_sets",
    "cis": "heritability",
}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """Those inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module}: a relative import"
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    return {name[7:] for name in found if name.startswith("rlskat.")} & set(MODULES)


GRAPH = {module: imports(module) for module in MODULES}


def test_imports_point_downwards():
    level = {name: j for j, layer in enumerate(LAYERS) for name in layer}
    assert sum(map(len, GRAPH.values())) > 400
    for module, imported in GRAPH.items():
        own = module.split(".")[0]
        for other in imported:
            layer = other.split(".")[0]
            assert level[layer] <= level[own], f"{module} imports {other}"


def test_reruns_see_every_import():
    for module, path in MODULES.items():
        assert {MODULES[name] for name in GRAPH[module]} <= set(_read(path)[1]), module


def test_there_is_no_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(MODULES)


def test_planning_loads_no_numerical_library():
    planning = [f"rlskat.{name}" for name in MODULES if name.startswith("run.")]
    planning.remove("rlskat.run.outdir.hooks")  # Snakemake's plugins load what they like
    code = f"import sys, rlskat.cli, {', '.join(planning)}; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_usual_shards_load_no_slow_library_that_they_may_not_need():
    shards = (f"rlskat.analyses.{name}.shard" for name in ("heritability", "scan", "sets"))
    code = f"import sys, {', '.join(shards)}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"scipy.optimize", "scipy.stats", "bed_reader", "numba", "matplotlib"}


def test_only_its_own_files_name_an_analysis():
    """As an import, a quoted name or the start of a key or path. The section `sets` also defines
    the sets for every analysis, and `correlation` is also a column, so there only imports count."""
    shared = [
        *ROOT.glob("workflow/**/*.smk"),
        ROOT / "workflow/Snakefile",
        *ROOT.glob("scripts/*/*.py"),
    ]
    for path in [*shared, *MODULES.values(), *PACKAGE.rglob("*.html")]:
        parts = path.relative_to(ROOT).with_suffix("").parts
        own = set(parts) & set(NAMES)
        if {"methods", "library"} & set(parts[:-1]) or parts[-1] in ("catalogue", "__init__"):
            continue
        for name in set(NAMES) - own - {BUILDS_ON.get(name) for name in own}:
            # The study's comparator is a scan, and its measure is power.
            plain = name not in ("sets", "correlation") and not (
                "multilocus" in str(own) and name in ("scan", "power")
            )
            pattern = rf"analyses\.{name}\b" + rf"|[\"'`]{name}[\"'./]|config\.{name}\b" * plain
            text = path.read_text().replace('JOINT = "components"', "")  # a value of `background`
            text = text.replace('"meta.json"', "")  # a store's own file
            assert not re.search(pattern, text), f"{path} names {name}"


def test_nothing_outside_the_tests_is_named_like_one():
    for folder in ("src", "scripts", "benchmarks", "validation", "docs"):
        for path in (ROOT / folder).rglob("*.py"):
            assert not re.match(r"test_|.*_test$", path.stem), path
            named = set(re.findall(r"(?:def|class) ([Tt]est\w*)", path.read_text()))
            assert named <= ({"test"} if path.parent.name == "library" else set()), path
