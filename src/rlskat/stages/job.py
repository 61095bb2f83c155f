"""What every job does around its work: keep a log, collect warnings, and fail in plain words."""

import errno
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path

from rlskat.errors import InputError
from rlskat.memory import peak_megabytes
from rlskat.messages import PROGRESS, Once, log

#: Starts the line of a log that the workflow shows last when a run fails.
FAILURE = "rlskat: error: "


@contextmanager
def job(log_file: str, warnings_file: str | None = None) -> Iterator[None]:
    """Run a stage. Its warnings go to ``warnings_file``, one a line, for the report."""
    file = logging.FileHandler(log_file, "w", encoding="utf-8")
    file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%H:%M:%S"))
    terminal = logging.StreamHandler()
    terminal.addFilter(lambda record: record.levelno == PROGRESS)
    warnings = BufferingHandler(sys.maxsize)
    warnings.setLevel(logging.WARNING)
    log.handlers = [file, terminal, warnings]
    log.filters = [Once()]
    log.setLevel(logging.INFO)
    logging.raiseExceptions = False  # a full disk is reported once, below
    try:
        start = time.monotonic()
        yield
        log.info(
            f"Done in {time.monotonic() - start:.1f} s, with a peak of {peak_megabytes():.0f} MB"
        )
        if warnings_file:
            lines = "".join(f"{record.getMessage()}\n" for record in warnings.buffer)
            Path(warnings_file).write_text(lines, encoding="utf-8")
    except Exception as error:
        if (message := explain(error)) is None:
            log.exception("This is a fault in rlskat. Please report it with this log.")
            sys.exit(1)
        try:
            with Path(log_file).open("a", encoding="utf-8") as stream:
                stream.write(f"{FAILURE}{message}\n")
        except OSError:
            print(f"{FAILURE}{message}", file=sys.stderr)
        sys.exit(1)


def explain(error: BaseException) -> str | None:
    """The message for a failure that the user can mend."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory ({error}). Give the job more memory, or run fewer jobs at once."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "the disk that holds outdir is full. Free some space and run again to resume."
    if isinstance(error, OSError) and "No space left" in str(error):  # pyarrow's has no number
        return explain(OSError(errno.ENOSPC, ""))
    if isinstance(error, PermissionError):
        return f"{error.filename}: permission denied. Change its permissions, or the path."
    return None


def failures(logs: Path, since: float) -> list[str]:
    """The distinct messages that jobs have left under ``logs`` since a time."""
    recent = (path for path in sorted(logs.rglob("*.log")) if path.stat().st_mtime >= since)
    lines = (line for path in recent for line in path.read_text("utf-8", "replace").splitlines())
    return list(dict.fromkeys(line for line in lines if line.startswith(FAILURE)))
