"""Hashes of the code behind a rule, so that the rule runs again when that code changes."""

import ast
import hashlib
import sys
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

import platformdirs

from rlskat.run.outdir.digests import Memo, hash_of
from rlskat.run.startup import workflow_root

_SOURCES = Path(__file__).parents[2]
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)


def summarise(source: bytes) -> tuple[str, list[str]]:
    """A hash of a module's code, and the dotted names that it imports from rlskat.

    The hash ignores comments, docstrings and layout. Imports inside functions count too.
    """
    tree, named = ast.parse(source), set[str]()
    for node in ast.walk(tree):
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node, clean=False) is not None:
            del node.body[0]
        elif isinstance(node, ast.Import):
            named |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module:
            named |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return hash_of(ast.dump(tree)), sorted(name for name in named if name.startswith("rlskat"))


@cache
def _memo() -> Memo:
    """The on-disk cache of `summarise`. Parsing every module would double the planning time."""
    name = hash_of(str(_SOURCES), sys.version)[:16]
    return Memo(platformdirs.user_cache_path("rlskat") / f"code_{name}.json")


@cache
def _read(path: Path) -> tuple[str, list[Path]]:
    """The hash of a file's code, and the files of the rlskat modules that it imports."""
    digest = hashlib.sha256(source := path.read_bytes()).hexdigest()
    if (found := _memo().recall(str(path), digest)) is None:
        _memo().keep(str(path), digest, found := summarise(source))
    return found[0], [_modules()[name] for name in found[1] if name in _modules()]


@cache
def _modules() -> dict[str, Path]:
    """The file of each dotted name in rlskat."""
    names = ((p.relative_to(_SOURCES).with_suffix(""), p) for p in _SOURCES.glob("rlskat/**/*.py"))
    return {".".join(name.parts).removesuffix(".__init__"): path for name, path in names}


def files_behind(script: str) -> set[Path]:
    """A rule's script, and the modules that it imports directly or through others."""
    todo, seen = [workflow_root() / "scripts" / f"{script}.py"], set[Path]()
    while todo:
        if (path := todo.pop()) not in seen:
            seen.add(path)
            # Skip the imports of rlskat/__init__.py: they are the public API, which no rule uses.
            todo += _read(path)[1] if path != _modules()["rlskat"] else []
    return seen


@cache
def code_hash(script: str) -> str:
    """A hash of a rule's script, the modules it imports, and the versions of NumPy and SciPy."""
    hashes = sorted(_read(path)[0] for path in files_behind(script))
    _memo().save()
    return hash_of(hashes, _libraries())[:16]


@cache
def _libraries() -> list[str]:
    return [version(name) for name in ("numpy", "scipy")]


def templates_hash(folders: Iterable[Path]) -> str:
    """A hash of the report's shared templates, and the templates and captions in ``folders``."""
    every = (_SOURCES / "rlskat" / "report" / "templates", *folders)
    paths = (p for f in every for p in sorted(f.iterdir()) if p.suffix in (".html", ".js", ".rst"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]
