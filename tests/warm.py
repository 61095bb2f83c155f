"""What every run of the workflow would do again. The tests' fork server does it once."""

import gc
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

from matplotlib.figure import Figure
from snakemake.cli import get_argument_parser
from snakemake.parser import parse as _parse
from snakemake.sourcecache import LocalSourceFile

from rlskat.run.code import code_hash

ROOT = Path(__file__).parents[1]

for name in ("script", "benchmark", "scheduling.job_scheduler", "executors.local"):
    import_module(f"snakemake.{name}")
for name in ("smart_open", "nbformat", "pyarrow.dataset", "rlskat.check.summary"):
    import_module(name)
for path in (ROOT / "src/rlskat").glob("[as]*/**/[!_]*.py"):  # analyses and study
    import_module(".".join(path.relative_to(ROOT / "src").with_suffix("").parts))
import_module("rlskat.terminal.preloaded")
get_argument_parser()  # finds the plugins
for path in (ROOT / "scripts").glob("*/*.py"):
    code_hash(f"{path.parent.name}/{path.stem}")

_parsed = {}
_reader = SimpleNamespace(sourcecache=SimpleNamespace(open=lambda file: Path(str(file)).open()))  # noqa: SIM115
for path in (ROOT / "workflow").rglob("*.smk"):
    lines = {}
    _parsed[str(path)] = *_parse(LocalSourceFile(str(path)), _reader, lines), lines


def parse(file, workflow, linemap, rulecount):
    if str(file) not in _parsed:
        return _parse(file, workflow, linemap, rulecount=rulecount)
    code, rules, lines = _parsed[str(file)]
    linemap |= lines
    return code, rulecount + rules


def draw_once():
    """From now on a figure's PDF is an empty file, and its PNG is hardly compressed."""
    save = Figure.savefig

    def savefig(page, path, **options):
        if str(path).endswith("pdf"):
            Path(path).touch()
        else:
            save(page, path, pil_kwargs={"compress_level": 1}, **options)

    Figure.savefig = savefig


import_module("snakemake.workflow").parse = parse
gc.freeze()
