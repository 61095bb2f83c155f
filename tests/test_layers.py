"""The rules that the source keeps to."""

import ast
import subprocess
import sys

from study import ROOT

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
