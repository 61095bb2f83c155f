"""What makes a step run again, and what becomes of results that are out of date.

Snakemake watches a rule's parameters, and its inputs for a newer time. These add the code behind
the rule, and inputs that were replaced by older files.
"""

import fcntl
import hashlib
import re
import shutil
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import IO

from rlskat.errors import InputError
from rlskat.plan import workflow_root

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^\s*from (rlskat[\w.]*) import (\w+)", re.M)
_SMALL = 1 << 20


@cache
def _imports(path: Path) -> list[Path]:
    found = []
    for module, name in _IMPORT.findall(path.read_text(encoding="utf-8")):
        base = _PACKAGE.joinpath(*module.split(".")[1:])
        found += [p for p in (base.with_suffix(".py"), base / f"{name}.py") if p.is_file()] or [
            base / "__init__.py"
        ] * (name == "__version__")
    return found


@cache
def code_hash(script: str) -> str:
    """Of a rule's script, the modules that it imports, and the numerical libraries' versions."""
    todo, seen = [workflow_root() / "scripts" / f"{script}.py"], set[Path]()
    while todo:
        if (path := todo.pop()) not in seen:
            seen.add(path)
            todo += _imports(path) if path.name != "__init__.py" else []
    if _PACKAGE / "report" / "page.py" in seen:
        seen |= {*workflow_root().glob("workflow/report/*"), *_PACKAGE.glob("report/templates/*")}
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
        found.append(
            hashlib.sha256(path.read_bytes()).hexdigest()[:16]
            if small
            else f"{status.st_size}@{status.st_mtime}"
        )
    return found


def set_aside(outdir: Path, paths: Iterable[str | Path]) -> None:
    """Move results that no longer hold under outdir/outdated, lest a failed run leave them."""
    for path in map(Path, paths):
        if path.exists():
            target = outdir / "outdated" / path.relative_to(outdir)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.rmtree(target, ignore_errors=True)
            path.replace(target)


def lock(outdir: Path) -> IO[str]:
    """Keep a second run out for as long as the returned file is open.

    Unlike Snakemake's lock this one ends with its process, so a killed run just resumes.
    """
    (outdir / "work").mkdir(parents=True, exist_ok=True)
    file = (outdir / "work" / "lock").open("w")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"{outdir}: another run is writing here. Wait for it, or change outdir."
        ) from None
    except OSError:
        pass  # some network file systems have no locks
    return file
