"""The closing messages of a run, which Snakemake's `onsuccess` and `onerror` print."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

from rlskat.run.job import FAILURE
from rlskat.run.plan import Pages, Plan

#: Functions to call with the plan of each workflow that this process loads.
OBSERVERS: list[Callable[[Plan], None]] = []


class Handlers:
    """The Snakefile's `onstart`, `onsuccess` and `onerror`. Creating it calls the `OBSERVERS`."""

    def __init__(self, plan: Plan) -> None:
        self._out = Path(plan.config["outdir"])
        self.start()
        for observe in OBSERVERS:
            observe(plan)

    def start(self) -> None:
        """Note when the run starts, so that `fail` can ignore the logs of earlier runs."""
        self._started = time.time() - 1

    def succeed(self) -> None:
        """Print the warnings, the findings and the report's path.

        Warnings would otherwise scroll past, or stay on a cluster's nodes.
        """
        page, _, warned, findings, _ = Pages.under(self._out)
        if page.exists() and warned.exists() and findings.exists():
            for path, start in ((warned, "rlskat: warning:"), (findings, "rlskat:")):
                for line in path.read_text(encoding="utf-8").splitlines():
                    print(start, line, file=sys.stderr)
            print(f"rlskat: done. Open {page}", file=sys.stderr)

    def fail(self) -> None:
        """Print the distinct error messages that this run's jobs have left in their logs."""
        logs = sorted((self._out / "logs").rglob("*.log"))
        logs = [log for log in logs if log.is_file() and log.stat().st_mtime >= self._started]
        recent = (log.read_text("utf-8", "replace") for log in logs)
        for line in dict.fromkeys(line for text in recent for line in text.splitlines()):
            if line.startswith(FAILURE):
                print(f"\n{line}", file=sys.stderr)
