"""What became of a trade, and of a limit."""

from collections.abc import Sequence
from typing import Any

# A cube stores a trade's status as its position here.
STATUSES = ("ok", "matured", "rejected", "failed", "pending")
OK, MATURED, REJECTED, FAILED, PENDING = range(len(STATUSES))
NO_VALUE = ["rejected", "failed"]  # the statuses of trades that every total lacks

# A limit's statuses, the gravest first.
LIMIT_STATUSES = ("breached", "unknown", "not run", "within", "no trades")
BREACHED, UNKNOWN, NOT_RUN, WITHIN, EMPTY = LIMIT_STATUSES
GRAVE = (BREACHED, UNKNOWN)  # a limit that is not safely within


def gravest_first(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Sort limits by their status and then by their usage, the highest first."""
    return sorted(rows, key=lambda row: (LIMIT_STATUSES.index(row["status"]), -(row["usage"] or 0.0)))
