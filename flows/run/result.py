"""What a finished run, an explanation of P&L and a what-if hand back."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

MISSING_TRADES, BREACH = 3, 4


@dataclass(frozen=True)
class RunResult:
    """Where the cube and the report are. `summary` is what `nightcube show --json` prints."""

    cube: str
    report: str
    summary: dict[str, Any]

    @property
    def exit_code(self) -> int:
        """3 if a trade was rejected or failed, or a figure is missing. Otherwise 4 if a limit is breached, or 0."""
        summary = self.summary
        trades_with_no_value = summary["missing"]
        trades_lacking_a_figure = summary.get("incomplete_count", 0)
        searches_with_gaps = len(summary.get("reverse_skipped", ()))
        missing = trades_with_no_value + trades_lacking_a_figure + searches_with_gaps
        return exit_code(missing=missing, breaches=summary.get("breaches", 0))


@dataclass(frozen=True)
class Explanation:
    """The P&L between two cubes. `summary` is what `nightcube explain --json` prints."""

    summary: dict[str, Any]
    by_trade: "pd.DataFrame"  # what its --out writes, with the trades' ids as the index


@dataclass(frozen=True)
class WhatIf:
    """What some trades would do to a book. `summary` is what `nightcube what-if --json` prints."""

    summary: dict[str, Any]
    warnings: list[str]
    exit_code: int  # as a run's, for the proposed trades and for the limits with them


def exit_code(*, missing: int, breaches: int) -> int:
    if missing:
        return MISSING_TRADES
    return BREACH if breaches else 0
