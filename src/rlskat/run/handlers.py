"""What happens when a run starts and ends: the lock, results that no longer hold, last words."""

import fcntl
import shutil
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO

from rlskat.errors import InputError
from rlskat.run.job import FAILURE
from rlskat.run.plan import Pages, Plan

#: Each is called with the plan of a workflow that this process loads.
OBSERVERS: list[Callable[[Plan], None]] = []


class Handlers:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._out = plan, Path(plan.config["outdir"])
        self._started, self._blind = time.time() - 1, False
        self._pages = [path for path in Pages.under(self._out) if path.parent == self._out]
        for observe in OBSERVERS:
            observe(plan)

    def start(self, planned: Callable[[], Iterable[str]]) -> None:
        """Take the lock, and set aside the results that this run's changes have made wrong.

        Snakemake has no supported way to tell which outputs it plans to make. Should ``planned``
        stop working, the end of the run sets aside whatever might be wrong, to be made again.
        """
        self._lock = lock(self._out)
        try:
            outputs = set(map(Path, planned()))
        except Exception:
            self._blind = True
            return
        folders = {analysis.folder for analysis in self._plan.known.values()}
        factors = self._out / "covariates"
        stale = [path for path in outputs if path.parent in (*folders, factors)]
        stale += [
            p for p in factors.glob("*") if p.name.partition("_")[0] not in self._plan.factors
        ]
        shared = {self._out / "work" / "cohort", self._out / "work" / "phenotypes"} & outputs
        if shared or any(path.parent == factors for path in stale):
            stale += self._results(wanted=False)
        if stale or not outputs.isdisjoint(self._pages):
            set_aside(self._out, [*stale, *self._pages])

    def _results(self, wanted: bool) -> list[Path]:
        """Those of the analyses in the config, or of the others. The set index goes its own way."""
        analyses = (one for one in self._plan.known.values() if one.wanted == wanted)
        index = [self._out / "sets" / "sets.tsv"] * self._plan.uses("set_index")
        return [path for one in analyses for path in one.folder.glob("*") if path not in index]

    def succeed(self) -> None:
        """Warnings would otherwise scroll past, or stay on a cluster's nodes."""
        if self._blind:
            set_aside(self._out, self._results(wanted=False))
        page, _, warned, findings = Pages.under(self._out)
        if warned.exists() and findings.exists():
            for path, start in ((warned, "rlskat: warning:"), (findings, "rlskat:")):
                for line in path.read_text(encoding="utf-8").splitlines():
                    print(start, line, file=sys.stderr)
            print(f"rlskat: done. Open {page}", file=sys.stderr)

    def fail(self) -> None:
        """Show the distinct messages that this run's jobs have left in their logs."""
        if self._blind:
            set_aside(self._out, [*self._results(True), *self._results(False), *self._pages])
        logs = sorted((self._out / "logs").rglob("*.log"))
        logs = [log for log in logs if log.stat().st_mtime >= self._started]
        recent = (log.read_text("utf-8", "replace") for log in logs)
        for line in dict.fromkeys(line for text in recent for line in text.splitlines()):
            if line.startswith(FAILURE):
                print(f"\n{line}", file=sys.stderr)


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
