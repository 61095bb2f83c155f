"""What makes a step run again.

Snakemake watches a rule's parameters, and its inputs for a newer time. These add the code behind
the rule, inputs that were replaced by older files, and stores of another format.
"""

import ast
import hashlib
import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from rlskat.io.paths import STORE_FORMAT
from rlskat.run.config import workflow_root

_SOURCES = Path(__file__).parents[2]
_SMALL = 1 << 20
#: Parsing whole modules would be half of the time that planning takes.
_IMPORT = re.compile(r"(?m)^ *(from [\w.]+ import \([^)]*\)|(?:from [\w.]+ )?import .*)")


@cache
def _imports(path: Path) -> list[Path]:
    """The modules of rlskat that a file imports, in any form and at any depth."""
    named, nodes = set[str](), []
    for statement in _IMPORT.findall(path.read_text("utf-8")):
        with suppress(SyntaxError):  # a docstring's line may start alike
            nodes += ast.parse(statement).body
    for node in nodes:
        if isinstance(node, ast.Import):
            named |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            start = path.parents[node.level - 1].relative_to(_SOURCES).parts if node.level else ()
            module = ".".join(filter(None, [*start, node.module]))
            named |= {module, *(f"{module}.{alias.name}" for alias in node.names)}
    return [_modules()[name] for name in named if name in _modules()]


@cache
def _modules() -> dict[str, Path]:
    """The file of each dotted name in rlskat."""
    names = ((p.relative_to(_SOURCES).with_suffix(""), p) for p in _SOURCES.glob("rlskat/**/*.py"))
    return {".".join(name.parts).removesuffix(".__init__"): path for name, path in names}


@cache
def code_hash(script: str) -> str:
    """Of a rule's script, the modules that it imports, and the numerical libraries' versions."""
    todo, seen = [workflow_root() / "scripts" / f"{script}.py"], set[Path]()
    while todo:
        if (path := todo.pop()) not in seen:
            seen.add(path)
            # The package's own __init__ names the public library, which no rule runs through it.
            todo += _imports(path) if path != _modules()["rlskat"] else []
    digests = sorted(hashlib.sha256(path.read_bytes()).hexdigest() for path in seen)
    return hashlib.sha256(" ".join([*digests, _libraries()]).encode()).hexdigest()[:16]


@cache
def _libraries() -> str:
    return " ".join(map(version, ("numpy", "scipy")))


def stamps(paths: Iterable[str | Path]) -> list[str]:
    """The content of each small file, and the size and time of each large one."""
    found = []
    for path in map(Path, paths):
        status = path.stat()
        small = status.st_size <= _SMALL
        digest = hashlib.sha256(path.read_bytes()).hexdigest()[:16] if small else None
        found.append(digest or f"{status.st_size}@{status.st_mtime}")
    return found


def pages(folders: Iterable[Path]) -> list[str]:
    """The stamps of the report's frame, and of the templates and captions in these folders."""
    every = (_SOURCES / "rlskat" / "report" / "templates", *folders)
    return stamps(
        sorted(p for f in every for p in f.iterdir() if p.suffix in (".html", ".js", ".rst"))
    )


def renewal(work: Path) -> list[Path]:
    """A further input of the first rules, which is rewritten once the stores are of another format.

    Parameters would not do: Snakemake compares them only while it has its record of the last run.
    """
    marker = work / "renewed"
    for meta in (work / "cohort" / "meta.json", *work.glob("genotypes/*/meta.json")):
        with suppress(OSError, ValueError):
            other = json.loads(meta.read_bytes()).get("format") != STORE_FORMAT
            if other and not (marker.exists() and marker.stat().st_mtime > meta.stat().st_mtime):
                marker.write_text(f"{meta.stat().st_mtime}\n")  # a touch alone is no change
    return [marker] * marker.exists()


def still_valid(made: Path, stamp: list[str], same: Callable[[], bool | None]) -> list[str] | None:
    """The ``stamp`` in a JSON output, if its input, now of this stamp, would give it again.

    A rule that then takes the old stamp as its parameter, and the input as ``ancient``, is not
    rerun, and nor is anything after it. ``same`` may be slow, so a True is remembered. Its None
    keeps the output for this run only.
    """
    try:
        old = json.loads(made.read_bytes())["stamp"]
    except (OSError, ValueError, KeyError):
        return None
    memo, pair = made.with_suffix(".same"), json.dumps([old, stamp])
    if old == stamp or (memo.exists() and memo.read_text() == pair):
        return old
    if verdict := same():
        with suppress(OSError):
            memo.write_text(pair)
    return None if verdict is False else old
