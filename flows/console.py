"""What a run tells people as it goes: a bar on a terminal, plain lines anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from scenarios.text import printable

_SECONDS_BETWEEN_LINES = 10.0
Advance = Callable[[int], None]  # is told how much more has been done


class Console:
    """Writes to standard error. `listeners` hear each line too, with whether it is a warning."""

    def __init__(self) -> None:
        self.listeners: list[Callable[[str, bool], None]] = []

    def say(self, text: str, *, warning: bool = False) -> None:
        stamp = "" if sys.stderr.isatty() else time.strftime("%Y-%m-%d %H:%M:%S ")
        prefix = "Warning: " if warning else ""
        print(f"{stamp}{prefix}{printable(text)}", file=sys.stderr, flush=True)
        for listener in self.listeners:
            listener(text, warning)

    def warn(self, text: str) -> None:
        self.say(text, warning=True)

    def progress(self, label: str, total: int, unit: str) -> AbstractContextManager[Advance]:
        """Show progress towards a total during a `with` block, which is given the function that advances it."""
        if sys.stderr.isatty():
            return _progress_bar(label, total, unit)
        return self._progress_lines(label, total, unit)

    @contextmanager
    def _progress_lines(self, label: str, total: int, unit: str) -> Iterator[Advance]:
        done = 0
        last_line_at = time.monotonic()

        def advance(amount: int) -> None:
            nonlocal done, last_line_at
            done += amount
            if done == total or time.monotonic() - last_line_at > _SECONDS_BETWEEN_LINES:
                last_line_at = time.monotonic()
                self.say(f"{label}: {done:,} of {total:,} {unit}")

        yield advance


@contextmanager
def _progress_bar(label: str, total: int, unit: str) -> Iterator[Advance]:
    from rich import console, progress

    with progress.Progress(
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn(unit),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console.Console(stderr=True),
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)
