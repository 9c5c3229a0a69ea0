"""Timing that is fair on a shared machine."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


def best_seconds(rivals: Mapping[Any, Callable[[], object]], rounds: int = 7) -> dict[Any, float]:
    """The best time of each. They take turns, so a busy spell slows all alike; the first round warms up."""
    best = dict.fromkeys(rivals, float("inf"))
    for round_ in range(rounds + 1):
        for name, run in rivals.items():
            start = time.perf_counter()
            run()
            if round_:
                best[name] = min(best[name], time.perf_counter() - start)
    return best


class Rival(NamedTuple):
    run: Callable[[], object]
    units: float  # of work, in one call


def nanoseconds_each(rivals: Mapping[str, Rival]) -> dict[str, float]:
    """As `best_seconds`, for a unit of work."""
    seconds = best_seconds({name: rival.run for name, rival in rivals.items()})
    return {name: seconds[name] / rival.units * 1e9 for name, rival in rivals.items()}


def line(label: str, figure: str, note: str = "") -> None:
    print(f"  {label:<58}{figure:>14}  {note}".rstrip(), flush=True)
