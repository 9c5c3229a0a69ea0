"""What a finished run hands back."""

from dataclasses import dataclass
from typing import Any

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


def exit_code(*, missing: int, breaches: int) -> int:
    if missing:
        return MISSING_TRADES
    return BREACH if breaches else 0
