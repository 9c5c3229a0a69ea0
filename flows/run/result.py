"""What a finished run hands back."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class RunResult:
    """`summary` is what `nightcube show --json` prints."""

    cube: str
    report: str
    summary: dict[str, Any]

    @property
    def exit_code(self) -> int:
        """0, or 3 if some trades were rejected or failed."""
        return 3 if self.summary["missing"] else 0
