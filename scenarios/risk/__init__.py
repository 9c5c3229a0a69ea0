"""What follows from many values: totals, shortfall, reverse stress, explain and validation. It does no I/O."""
