"""What a job tells its user: facts for the log, warnings for the report, progress for both."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from logging.handlers import BufferingHandler

log = logging.getLogger("rlskat")

#: Between INFO, which stays in the log, and WARNING, which reaches the report.
PROGRESS = logging.INFO + 5
logging.addLevelName(PROGRESS, "PROGRESS")


class Once(logging.Filter):
    """Lets each message pass once, since a file may be read several times."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        new = record.getMessage() not in self._seen
        self._seen.add(record.getMessage())
        return new


@contextmanager
def collecting() -> Iterator[list[str]]:
    """A list that holds the distinct warnings of the block once it has ended."""
    handler, found = BufferingHandler(sys.maxsize), list[str]()
    handler.setLevel(logging.WARNING)
    log.addHandler(handler)
    try:
        yield found
        found += dict.fromkeys(record.getMessage() for record in handler.buffer)
    finally:
        log.removeHandler(handler)


class Progress:
    """Call with each amount of work done. It writes whole lines, which suit a cluster's logs."""

    def __init__(self, label: str, total: int, every: float = 15.0) -> None:
        self.label, self.total, self.every, self.done = label, total, every, 0
        self.start = self.told = time.monotonic()

    def __call__(self, amount: int) -> None:
        self.done += amount
        now = time.monotonic()
        if now - self.told >= self.every and 0 < self.done < self.total:
            left = timedelta(seconds=round((now - self.start) * (self.total / self.done - 1)))
            share = self.done / self.total
            log.log(PROGRESS, f"{self.label}: {share:.0%} of {self.total:,}, about {left} left")
            self.told = now
