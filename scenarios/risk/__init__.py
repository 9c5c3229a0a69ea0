"""Risk figures from a stored cube: totals, value at risk, limit usage and the headline."""
