"""Broadcast arrays over (trade, scenario), handed to kernels without spelling out their repeats."""

import numpy as np

from pricing.numerics.jit import inline


def compact(values: np.ndarray, axes: int = 2) -> np.ndarray:
    """Contiguous, with each of the first so many axes cut to one entry if it only repeats."""
    rows, columns = values.strides
    if rows and (columns or axes == 1):
        return np.ascontiguousarray(values)
    return values[: None if rows else 1, : None if columns or axes == 1 else 1].copy()


@inline
def row_for(values: np.ndarray, trade: int) -> int:
    return min(trade, len(values) - 1)
