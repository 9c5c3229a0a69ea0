"""What a run tells people as it goes: a bar on a terminal, plain lines anywhere else."""

import logging
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

from scenarios.text import printable

_SECONDS_BETWEEN_LINES = 3.0
_MINUTE, _HOUR = 60, 3600


class Progress(NamedTuple):
    """How far a stage has come."""

    finished: int  # how many things, such as trades
    share: float  # of the work, from 0 to 1; things differ in how long they take
    seconds_left: float


Show = Callable[[Progress], None]  # updates a progress bar, or prints a line


class Console:
    """Prints to standard error. Each of `listeners` is called with every line, and whether it is a warning."""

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

    @contextmanager
    def showing(self, log: logging.Logger) -> Iterator[None]:
        """Print what a library logs as our own warnings, during a `with` block."""
        handler = _Warnings(self)
        log.addHandler(handler)
        was_propagating, log.propagate = log.propagate, False
        try:
            yield
        finally:
            log.propagate = was_propagating
            log.removeHandler(handler)

    def progress(self, label: str, total: int, unit: str) -> AbstractContextManager[Show]:
        """Show progress towards a total during a `with` block, which is given the function that updates it."""
        if sys.stderr.isatty():
            return _progress_bar(label, total, unit)
        return self._progress_lines(label, total, unit)

    @contextmanager
    def _progress_lines(self, label: str, total: int, unit: str) -> Iterator[Show]:
        started = last_line_at = time.monotonic()

        def show(progress: Progress) -> None:
            nonlocal last_line_at
            now = time.monotonic()
            if now - last_line_at < _SECONDS_BETWEEN_LINES:
                return
            last_line_at = now
            self.say(
                f"{label}: {progress.finished:,} of {total:,} {unit}, {_percent(progress.share)} of the work "
                f"in {_elapsed(now - started)}; about {duration(progress.seconds_left)} left"
            )

        yield show
        if total:
            self.say(f"{label}: {total:,} of {total:,} {unit}")


class _Warnings(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__(logging.WARNING)
        self._console = console

    def emit(self, record: logging.LogRecord) -> None:
        self._console.warn(record.getMessage())


@contextmanager
def _progress_bar(label: str, total: int, unit: str) -> Iterator[Show]:
    from rich import console, progress

    with progress.Progress(
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.TextColumn(f"{{task.fields[count]}}/{total} {unit}"),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[outlook]}"),
        console=console.Console(stderr=True),
    ) as bar:
        task = bar.add_task(label, total=1.0, count=0, outlook="")

        def show(state: Progress) -> None:
            outlook = f"{_percent(state.share)}, about {duration(state.seconds_left)} left"
            bar.update(task, completed=state.share, count=state.finished, outlook=outlook)

        yield show
        bar.update(task, completed=1.0, count=total, outlook="")


def duration(seconds: float) -> str:
    """Format an estimate of time, no more finely than it deserves: "40 s", "12 min" or "3.5 h"."""
    if seconds < 1.5 * _MINUTE:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 1.5 * _HOUR:
        return f"{seconds / _MINUTE:.0f} min"
    hours = seconds / _HOUR
    return f"{hours:.1f} h" if hours < 10 else f"{hours:,.0f} h"


def _elapsed(seconds: float) -> str:
    """Format the time that has passed, as 1:02:03."""
    minutes, whole_seconds = divmod(int(seconds), _MINUTE)
    hours, minutes = divmod(minutes, _HOUR // _MINUTE)
    return f"{hours}:{minutes:02}:{whole_seconds:02}"


def _percent(share: float) -> str:
    """Format a share of the work. It is rounded down, so that only the end is 100%."""
    tenths = min(math.floor(1000 * share), 999)
    return f"{tenths / 10:.1f}%"
