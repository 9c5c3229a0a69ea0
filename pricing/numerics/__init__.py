"""Numba's plumbing, special functions and quadrature. Nothing here knows any finance."""
