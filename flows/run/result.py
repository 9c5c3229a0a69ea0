"""What a finished run hands back."""

from dataclasses import dataclass
from typing import Any

MISSING_TRADES, BREACH = 3, 4


@dataclass(frozen=True)
class RunResult:
    """`summary` is what `nightcube show --json` prints."""

    cube: str
    report: str
    summary: dict[str, Any]

    @property
    def exit_code(self) -> int:
        """0; 3 if some trades were rejected or failed, or some figure is missing; or else 4 if a limit is breached."""
        summary = self.summary
        missing = (
            summary["missing"] + summary.get("incomplete_count", 0) + len(summary.get("reverse_skipped", ()))
        )
        return exit_code(missing=missing, breaches=summary.get("breaches", 0))


def exit_code(*, missing: int, breaches: int) -> int:
    if missing:
        return MISSING_TRADES
    return BREACH if breaches else 0
