"""What became of a trade."""

STATUSES = ("ok", "matured", "rejected", "failed", "pending")
OK, MATURED, REJECTED, FAILED, PENDING = range(len(STATUSES))
