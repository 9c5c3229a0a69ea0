"""What a run tells people as it goes: a bar on a terminal, plain lines anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from scenarios.text import printable

_SECONDS_BETWEEN_LINES = 10.0


class Console:
    """Writes to standard error. `listeners` hear each line too, with whether it is a warning."""

    def __init__(self) -> None:
        self.listeners: list[Callable[[str, bool], None]] = []

    def say(self, text: str, *, warning: bool = False) -> None:
        stamp = "" if sys.stderr.isatty() else time.strftime("%Y-%m-%d %H:%M:%S ")
        print(f"{stamp}{'Warning: ' * warning}{printable(text)}", file=sys.stderr, flush=True)
        for listener in self.listeners:
            listener(text, warning)

    def warn(self, text: str) -> None:
        self.say(text, warning=True)

    @contextmanager
    def progress(self, label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        """Gives the function that advances it."""
        if sys.stderr.isatty():
            from rich import console, progress

            columns = (
                progress.TextColumn(label),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TextColumn(unit),
            )
            with progress.Progress(
                *columns,
                progress.TimeRemainingColumn(elapsed_when_finished=True),
                console=console.Console(stderr=True),
            ) as bar:
                task = bar.add_task(label, total=total)
                yield lambda amount: bar.advance(task, amount)
            return
        done, last_line = 0, time.monotonic()

        def advance(amount: int) -> None:
            nonlocal done, last_line
            done += amount
            if done == total or time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                self.say(f"{label}: {done:,} of {total:,} {unit}")

        yield advance
