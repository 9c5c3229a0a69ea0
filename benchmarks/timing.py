"""Timing that is fair on a shared machine."""

import time
from collections.abc import Callable, Mapping


def best_seconds(rivals: Mapping[str, Callable[[], object]], rounds: int = 7) -> dict[str, float]:
    """The best time of each. They take turns, so a busy spell slows all alike; the first round warms up."""
    best = dict.fromkeys(rivals, float("inf"))
    for round_ in range(rounds + 1):
        for name, run in rivals.items():
            start = time.perf_counter()
            run()
            if round_:
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def line(label: str, figure: str, note: str = "") -> None:
    print(f"  {label:<58}{figure:>14}  {note}".rstrip(), flush=True)
