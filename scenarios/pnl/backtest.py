"""Backtesting: each day's VaR beside the next day's P&L on the same positions, and the Basel traffic light."""

from collections.abc import Sequence
from math import comb
from typing import Any, NamedTuple

WINDOW = 250  # the latest days, by which the zone is judged
# A zone starts where a sound model would have no more exceptions with this chance. For 250 days at 99%, that is
# at 5 and at 10 (Basel Committee, 1996).
_ZONES = {"red": 0.9999, "yellow": 0.95}


class Day(NamedTuple):
    """One day's VaR, and what its positions then made. It is plain data, so JSON can hold it."""

    as_of: str
    next_day: str
    weekdays: int  # how many lie between the two dates, holidays aside
    var: dict[str, float | None]  # by confidence
    pnl: float | None  # None if any trade's is not known
    unknown: dict[str, str]  # the first few such trades, each with the reason
    missing: int  # trades that had no value, and so are in neither figure
    incomplete: int = 0  # trades that the VaR lacks on some days of its history


def is_exception(day: Day, confidence: str) -> bool:
    """Whether the loss exceeded the VaR. A day whose P&L or VaR is not known counts as an exception."""
    var = day.var.get(confidence)
    return day.pnl is None or var is None or -day.pnl > var


def zone(exceptions: int, days: int, confidence: float) -> str:
    """The traffic light: green, yellow or red. No exception at all is green, however few the days."""
    if not exceptions:
        return "green"
    chance_of_no_more = sum(
        comb(days, count) * (1 - confidence) ** count * confidence ** (days - count)
        for count in range(exceptions + 1)
    )
    return next((name for name, least in _ZONES.items() if chance_of_no_more >= least), "green")


def results(days: Sequence[Day], confidence: str) -> dict[str, Any]:
    """Count the exceptions and give the zone, as `backtest --json` prints them."""
    rows: list[dict[str, Any]] = [
        day._asdict() | {"var": day.var.get(confidence), "exception": is_exception(day, confidence)}
        for day in days
    ]
    latest = rows[-WINDOW:]
    in_window = sum(row["exception"] for row in latest)
    return {
        "confidence": float(confidence),
        "observations": len(rows),
        "exceptions": sum(row["exception"] for row in rows),
        "expected_exceptions": len(rows) * (1 - float(confidence)),
        "zone": zone(in_window, len(latest), float(confidence)),
        "zone_observations": len(latest),
        "zone_exceptions": in_window,
        "days": rows,
    }
