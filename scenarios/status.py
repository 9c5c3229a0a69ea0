"""What became of a trade, and of a limit."""

from collections.abc import Sequence
from typing import Any

STATUSES = ("ok", "matured", "rejected", "failed", "pending")
OK, MATURED, REJECTED, FAILED, PENDING = range(len(STATUSES))
NO_VALUE = ["rejected", "failed"]

# The gravest first.
LIMIT_STATUSES = ("breached", "unknown", "not run", "within", "no trades")
BREACHED, UNKNOWN, NOT_RUN, WITHIN, EMPTY = LIMIT_STATUSES
GRAVE = (BREACHED, UNKNOWN)  # a limit that is not safely within


def gravest_first(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted(rows, key=lambda row: (LIMIT_STATUSES.index(row["status"]), -(row["usage"] or 0.0)))
