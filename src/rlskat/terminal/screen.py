"""The display of `rlskat run`: permanent lines of text above one line of progress."""

import sys
import textwrap
from contextlib import suppress
from datetime import timedelta
from io import TextIOWrapper

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from rlskat.messages import discard_output, spoken

_WIDTH = 120
#: Seconds between plain lines of progress: half the elapsed time, within these limits.
_SOONEST, _LATEST = 10, 600


class Screen:
    """Prints a run's messages and progress.

    Progress is a live line on a terminal, and an occasional plain line anywhere else.
    """

    def __init__(self) -> None:
        self._console, self._spinner = Console(highlight=False), Spinner("dots")
        if isinstance(sys.stdout, TextIOWrapper):  # for a locale that lacks h²
            sys.stdout.reconfigure(errors="replace")
        self._live: Live | None = None
        self._next = 0.0
        self.interactive = sys.stdout.isatty() and self._console.is_interactive

    def say(self, text: str, indent: str = "", style: str = "") -> None:
        """Print a permanent message. A file or a pipe gets it on one line, for grep to find.

        On a screen it is wrapped, only between words so that a path stays whole.
        """
        width = min(self._console.width, _WIDTH) if self.interactive else len(indent + text) + 1
        lines = textwrap.wrap(
            text,
            width,
            initial_indent=indent,
            subsequent_indent=indent + "  ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        try:
            if self.interactive:
                self._console.print(Text("\n".join(lines), style), soft_wrap=True)
            else:
                print(*lines, sep="\n", flush=True)
        except OSError:  # a closed pipe or a lost terminal must not end the run
            discard_output()

    def progress(self, stage: str, jobs: tuple[int, int], elapsed: float, left: float) -> None:
        """Show the progress line. ``jobs`` is (done, total), and the times are in seconds."""
        counts = f"{jobs[0]} of {jobs[1]} jobs done, about {spoken(left)} left"
        if not self.interactive:
            if elapsed >= self._next:
                self.say(f"[{timedelta(seconds=int(elapsed))}] {stage}; {counts}")
                self._next = elapsed + min(max(elapsed / 2, _SOONEST), _LATEST)
            return
        line = Table.grid(padding=(0, 1))
        bar = ProgressBar(elapsed + left, elapsed, width=max(min(self._console.width - 90, 30), 1))
        text = Text(f"{stage}; {counts}", no_wrap=True, overflow="ellipsis")
        line.add_row(self._spinner, *([bar] if self._console.width > 96 else []), text)
        with suppress(OSError):
            if self._live is None:
                self._live = Live(
                    console=self._console,
                    auto_refresh=False,
                    transient=True,
                    redirect_stdout=False,
                    redirect_stderr=False,
                )
                self._live.start()
            self._live.update(line, refresh=True)

    def clear(self) -> None:
        """Remove the live progress line."""
        if self._live is not None:
            with suppress(OSError):
                self._live.stop()
            self._live = None
