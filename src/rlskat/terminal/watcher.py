"""Follow a run through Snakemake's log records, and show its progress, warnings and outcome."""

import logging
import re
import time
from contextlib import suppress
from pathlib import Path
from threading import RLock
from typing import Any

from snakemake_interface_logger_plugins.common import LogEvent

from rlskat.messages import Progress, sort_out
from rlskat.run.job import FAILURE, FAULT, MOVED, UPGRADE_NOTICE, failure
from rlskat.run.plan import Pages, Plan
from rlskat.terminal.causes import cause
from rlskat.terminal.forecast import Forecast
from rlskat.terminal.screen import Screen

#: On a screen, more would push the findings out of sight. A file or a pipe gets all.
_MOST_WARNINGS = 8


def _text(path: str | Path, last: int | None = None) -> str:
    """The text of a file, or of its ``last`` bytes; empty if it cannot be read."""
    with suppress(OSError), Path(path).open("rb") as file:
        file.seek(max(file.seek(0, 2) - last, 0) if last else 0)
        return file.read().decode(errors="replace")
    return ""


class Watcher:
    """Turns Snakemake's log records into the progress line and messages of `rlskat run`.

    ``executing`` becomes true when the workflow starts, and messages before that are kept in
    ``unshown``. For a command such as --list, which never starts it, they include the answer.
    """

    def __init__(self, screen: Screen) -> None:
        self.executing, self.interrupted, self.unshown = False, False, list[str]()
        self._plan: Plan | None = None
        self._home = Path()
        self._screen, self._lock, self._start = screen, RLock(), time.monotonic()
        self._forecast: Forecast | None = None
        self._cores, self._stage, self._looked = 1, "Starting", 0.0
        self._jobs: dict[int, Any] = {}
        self._errors, self._failed = list[str](), list[Any]()
        self._files, self._said, self._warned = set[Path](), set[str](), 0

    def expect(self, plan: Plan) -> None:
        """Store the run's plan and working directory.

        Snakemake is in that directory when this is called, but leaves it before the end.
        """
        self._plan, self._home = plan, Path.cwd()

    def take(self, record: Any) -> None:
        """Handle one of Snakemake's log records."""
        event, now = getattr(record, "event", None), time.monotonic()
        with self._lock:
            self.interrupted |= "on user request" in record.getMessage()
            if not self.executing:
                self.unshown.append(record.getMessage())
            if event == LogEvent.WORKFLOW_STARTED:
                self.executing = True
            elif event == LogEvent.RESOURCES_INFO:
                self._cores = getattr(record, "cores", getattr(record, "nodes", self._cores))
            elif event == LogEvent.RUN_INFO and (plan := self._plan):
                jobs = {rule: count for rule, count in record.stats.items() if rule != "total"}
                self._forecast = Forecast(
                    jobs, plan.likely, self._cores, lambda rule: plan.stage(rule)[0].title
                )
            elif event == LogEvent.JOB_ERROR:
                self._failed.append(record)
                if self._forecast:
                    self._forecast.end(record.jobid, now, failed=True)
            elif record.getMessage().startswith((MOVED, UPGRADE_NOTICE)):
                self._screen.say(record.getMessage())
            elif record.levelno >= logging.ERROR:
                self._errors.append(record.getMessage())
            elif self._forecast:
                self._follow(self._forecast, event, record, now)

    def _follow(self, forecast: Forecast, event: LogEvent | None, record: Any, now: float) -> None:
        if event == LogEvent.JOB_INFO:
            self._jobs[record.jobid] = record
            forecast.start(record.jobid, record.rule_name, now)
        elif event == LogEvent.PROGRESS:
            forecast.total = record.total
        elif event == LogEvent.JOB_FINISHED and (job := self._jobs.pop(record.job_id, None)):
            forecast.end(job.jobid, now)
            self._failed = [one for one in self._failed if one.jobid != job.jobid]
            for path in (self._home / path for path in job.output):
                if path.is_relative_to(self._out / "work" / "warnings"):
                    self._tell(*sort_out(_text(path).splitlines()))

    @property
    def _out(self) -> Path:
        assert self._plan
        return self._home / self._plan.config["outdir"]

    def _shown(self, path: str | Path) -> Path:
        """The path of a file of the run, relative to the current directory if it lies inside
        that.
        """
        path = self._home / path
        return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path

    def _tell(self, readings: dict[str, str], warnings: list[str]) -> None:
        for path, how in readings.items():
            self._files.add(Path(path))
            if new := [part for part in how.split("; ") if path + part not in self._said]:
                self._said |= {path + part for part in new}
                self._screen.say(f"Read {path}: {'; '.join(new)}")
        for line in (line for line in warnings if line not in self._said):
            self._said.add(line)
            self._warned += 1
            if self._warned <= _MOST_WARNINGS or not self._screen.interactive:
                self._screen.say(f"Warning: {line}", style="yellow")

    def refresh(self) -> None:
        """Redraw the progress line, reading the running jobs' progress from their logs."""
        now = time.monotonic()
        with self._lock:
            if not (forecast := self._forecast) or not self._plan:
                return
            if now - self._looked > 2:  # a job on a cluster's node reaches us only by its log
                self._looked = now
                for number in forecast.running:
                    logs = (_text(self._home / path, 400) for path in self._jobs[number].log)
                    if shares := Progress.SHARE.findall("".join(logs)):
                        forecast.tell(number, int(shares[-1]) / 100, now)
            if rule := forecast.rule():
                stage, own = self._plan.stage(rule)
                self._stage = f"{stage.title}: {own.title}" if own and own.wanted else stage.title
            jobs = forecast.done, forecast.total
            self._screen.progress(self._stage, jobs, now - self._start, forecast.left(now))

    def succeed(self, whole: bool) -> None:
        """Print the end of a successful run: remaining notes on inputs, warnings, and findings.

        ``whole`` says that the report was among the targets, and so is up to date. Otherwise only
        one closing line is printed.
        """
        if self._plan is None or not whole or not Pages.under(self._out).page.exists():
            self._screen.say("Done." if self._forecast else "Nothing was left to do.")
            return
        page, inputs, warned, findings, _ = Pages.under(self._out)
        rows = (line.partition("\t") for line in _text(inputs).splitlines()[1:])
        unseen = {path: how for path, _, how in rows if Path(path) not in self._files}
        self._tell(unseen, _text(warned).splitlines())
        if (more := self._warned - _MOST_WARNINGS) > 0 and self._screen.interactive:
            self._screen.say(f"Warning: {more} more are in {self._shown(warned)}.")
        if not findings.exists():  # work/ has been deleted
            self._screen.say(f"Findings are in {self._shown(page)}.", style="bold")
            return
        self._screen.say(f"Findings, in full in {self._shown(page)}:", style="bold")
        for line in _text(findings).splitlines():
            self._screen.say(line, indent="  ")

    def failure(self, printed: str) -> str:
        """The message to show for a failed run. ``printed`` is the run's captured standard
        error.
        """
        if self.interrupted:
            return "rlskat: stopped. Run the same command to go on from here."
        if own := re.findall(rf"(?m)^{FAILURE}.*", printed):
            return "\n".join(dict.fromkeys(own))
        logs = sorted(self._home.glob(".snakemake/log/*.log"))[-1:]
        more = "".join(f" Snakemake's log is {self._shown(path)}." for path in logs)
        if not self._failed:
            return "\n".join([*self._errors, printed]).strip() or failure(f"it stopped.{more}")
        job = [one for one in self._failed if one.jobid == self._failed[0].jobid][
            -1
        ]  # its last try
        log = self._shown(job.log[0] if job.log else "")
        if FAULT in _text(log):
            return failure(
                f"the step {job.rule_name} met a fault in rlskat. Please report it with {log}."
            )
        why = cause(job.rule_name, job.rule_msg or "", " ".join(" ".join(self._errors).split()))
        return failure(f"the step {job.rule_name} {why}{more}")
