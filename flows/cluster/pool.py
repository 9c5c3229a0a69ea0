"""What a run needs of its workers, whether they are Dask's or plain processes."""

import enum
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

Future = Any  # a pool's own handle on a task. Its result lasts for as long as someone holds it.


class Killed(Exception):
    """A task's worker died under it, and so did the one that tried it again."""


class Failed(Exception):
    """A task raised what no run expects. The text names that error, and a note has its traceback."""


class Cause(enum.Enum):
    """Why a worker may be holding a run up."""

    PAUSED = enum.auto()  # by Dask, for want of memory
    SILENT = enum.auto()  # frozen, or cut off
    WAITING = enum.auto()  # it has a task of the run's, but uses no CPU
    WORKING = enum.auto()  # on a task of the run's


class HoldUp(NamedTuple):
    worker: str
    cause: Cause
    detail: str = ""
    can_restart: bool = True  # else it can only be dropped


class Threads(NamedTuple):
    """Of the workers that can take a task."""

    total: int
    on_gpus: int = 0


class Pool(Protocol):
    """Any method raises RunError if the workers can no longer be reached."""

    @property
    def name(self) -> str: ...

    def submit(
        self, key: str, task: Callable[..., Any], results: Sequence[Future], *, priority: int, on_gpu: bool
    ) -> Future:
        """Run `task` on a worker, with the values of `results` as its arguments."""

    def next_ended(self, timeout: float) -> str | None:
        """The key of a task that has ended, if one does in this time."""

    def error(self, future: Future) -> BaseException | None:
        """What an ended task raised, or Killed."""

    def results(self, futures: Sequence[Future], meanwhile: Callable[[], None]) -> list[Any]:
        """Bring the values of tasks that succeeded to the driver. `meanwhile` is called now and then."""

    def count_threads(self) -> Threads: ...

    def hold_ups(self) -> list[HoldUp]: ...

    def replace(self, worker: str) -> None:
        """Give a worker's tasks to others, and restart it if that can be done."""
