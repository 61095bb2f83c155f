"""Timing, running the workflow, and writing measured tables into the docs."""

import importlib
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from pathlib import Path
from tempfile import NamedTemporaryFile, TemporaryDirectory
from typing import Any, TypeVar

import yaml

ROOT = Path(__file__).parents[1]
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"}
COMPARISON = ["Measure", "rlskat", "Beside", "Theirs", "Ratio"]

Row = Sequence[object]
T = TypeVar("T")
#: The variable that names a file of missed targets, so that worker processes can add to it.
_MISSED = "RLSKAT_MISSED_TARGETS"


def seconds(*calls: Callable[[], object], repeats: int = 3) -> list[float]:
    """The best time of each call. They take turns, so that a slow spell hits them alike."""
    best = [float("inf")] * len(calls)
    for _ in range(repeats):
        for i, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def duration(value: float) -> str:
    return (
        f"{value:,.0f} s"
        if value >= 100
        else f"{value:.3g} s"
        if value >= 0.1
        else f"{1e3 * value:.3g} ms"
    )


def target(wanted: str, met: bool) -> None:
    """Say whether a figure is what it should be. If not, the command fails once it has run all."""
    print(f"{'met' if met else 'MISSED'}: {wanted}", flush=True)
    if not met and _MISSED in os.environ:
        with Path(os.environ[_MISSED]).open("a") as file:
            print(wanted, file=file)


def costs(measure: str, ours: float, beside: str, theirs: float, most: float | None = None) -> Row:
    """A row for a time that should be at most so many times a floor."""
    if most is not None:
        target(f"{measure}, at most {most:g} times {beside}", ours <= most * theirs)
    return measure, duration(ours), beside, duration(theirs), f"{ours / theirs:.2f}× the time"


def beats(measure: str, ours: float, beside: str, theirs: float, least: float | None = None) -> Row:
    """A row for a time that should be at least so many times shorter than a peer's."""
    if least is not None:
        target(f"{measure}, {least:g} times faster than {beside}", theirs >= least * ours)
    ratio = theirs / ours
    speed = f"{ratio:,.0f}× faster" if ratio >= 10 else f"{ratio:.2f}× faster"
    speed = speed if ratio >= 1 else f"{1 / ratio:.2f}× the time"
    return measure, duration(ours), beside, duration(theirs), speed


def alone(measure: str, figure: str) -> Row:
    return measure, figure, "", "", ""


def in_parallel(function: Callable[[str], T], names: Iterable[str]) -> Iterator[T]:
    """The function of each name, two at a time."""
    with ProcessPoolExecutor(2) as pool:
        yield from pool.map(function, names)


def reference_data() -> Path:
    folder = Path(os.environ.get("RLSKAT_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        sys.exit(f"This needs the reference data: {folder} is absent. Set RLSKAT_REFERENCE_DATA.")
    return folder


def two_threads() -> dict[str, str]:
    """The environment without this harness's limit to one thread."""
    return {key: value for key, value in os.environ.items() if key not in ONE_THREAD}


def workflow(folder: Path, config: dict[str, Any], *arguments: str, cores: int = 2) -> Path:
    """Run the workflow in a folder by `rlskat run`, and return its outdir."""
    (folder / "study.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-c", "from rlskat.cli import main; main()", "run", *arguments]
    command += ["--configfile", "study.yaml", f"-c{cores}"]
    done = subprocess.run(command, cwd=folder, env=two_threads(), capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr[-4000:])
    return folder / config.get("outdir", "results")


def in_own_process(function: Callable[..., object], *arguments: object) -> tuple[float, float]:
    """Seconds and peak megabytes of a module-level function, imports included."""
    call = f"import sys; sys.path.insert(0, {str(ROOT)!r}); "
    call += f"from {function.__module__} import {function.__name__} as f; f(*{arguments!r}); "
    call += "from rlskat.memory import peak_megabytes; print(peak_megabytes())"
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", call], check=True, stdout=subprocess.PIPE)
    return time.perf_counter() - start, float(done.stdout.split()[-1])


def publish(page: Path, name: str, rows: Iterable[Row]) -> None:
    """Print a table, header first, and put it between its markers in a page of the docs."""
    header, *body = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    table = "\n".join([header, "|" + "---|" * (header.count(" | ") + 1), *body])
    print(f"\n{name}\n{table}", flush=True)
    package = "validation" if page.stem == "validation" else "benchmarks"
    table += f"\n\nMade by `python -m {package} {name.split()[0]}`."
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)
    page.write_text(pattern.sub(lambda m: f"{m[1]}{table}\n{m[2]}", page.read_text()))


def main(package: str, *pages: str) -> None:
    """Run the named modules of a package, or all that have a table in the pages, on one thread."""
    os.environ.update(ONE_THREAD)
    paths = [ROOT / "docs" / page for page in pages]
    marked = {
        name: path for path in paths for name in re.findall(r"<!-- (\w+) -->", path.read_text())
    }
    with NamedTemporaryFile("r") as misses:
        os.environ[_MISSED] = misses.name
        for name in sys.argv[1:] or [name for name in marked if name != "end"]:
            with TemporaryDirectory() as scratch, chdir(scratch):
                module = importlib.import_module(f"{package}.{name}")
                publish(marked[name], name, list(module.run(Path(scratch))))
        if missed := misses.read().splitlines():
            sys.exit("Missed: " + "; ".join(missed))
