"""Figures from a stored cube: totals, shortfall, limits and the headline."""
