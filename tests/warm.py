"""What every run of the workflow would do again. The tests' fork server does it once."""

import gc
import tempfile
from functools import cache, partial
from importlib import import_module
from io import BytesIO
from pathlib import Path
from types import SimpleNamespace

import jinja2
from matplotlib.figure import Figure
from snakemake.cli import get_argument_parser
from snakemake.parser import parse as _parse
from snakemake.sourcecache import LocalSourceFile

from rlskat.core import compiled
from rlskat.plots.style import figure
from rlskat.run.code import code_hash

ROOT = Path(__file__).parents[1]

for name in ("script", "benchmark", "scheduling.job_scheduler", "executors.local"):
    import_module(f"snakemake.{name}")
for name in (
    "smart_open",
    "nbformat",
    "pyarrow.dataset",
    "rlskat.check.summary",
    "rlskat.run.outdir.hooks",
):
    import_module(name)
for path in (ROOT / "src/rlskat").glob("[as]*/**/[!_]*.py"):  # analyses and study
    import_module(".".join(path.relative_to(ROOT / "src").with_suffix("").parts))
import_module("rlskat.terminal.preloaded")
get_argument_parser()  # finds the plugins
for name in ("loops", "cumulants"):
    compiled.load(name)
with figure([BytesIO()], 3, 3) as (axes,):  # loads the fonts
    axes.plot([0, 1])
for path in (ROOT / "scripts").glob("*/*.py"):
    code_hash(f"{path.parent.name}/{path.stem}")

_parsed, _compile = {}, cache(compile)
_reader = SimpleNamespace(sourcecache=SimpleNamespace(open=lambda file: Path(str(file)).open()))  # noqa: SIM115
for path in (ROOT / "workflow").rglob("*.smk"):
    lines = {}
    _parsed[str(path)] = *_parse(LocalSourceFile(str(path)), _reader, lines), lines
    _compile(_parsed[str(path)][0], str(path), "exec")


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


vars(import_module("snakemake.workflow")).update(parse=parse, compile=_compile)
_templates = tempfile.TemporaryDirectory()
jinja2.Environment = partial(
    jinja2.Environment, bytecode_cache=jinja2.FileSystemBytecodeCache(_templates.name)
)
gc.freeze()
