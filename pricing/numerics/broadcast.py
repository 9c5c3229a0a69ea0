"""Broadcast arrays over (trade, scenario), handed to kernels without spelling out their repeats."""

import numpy as np

from pricing.numerics.jit import inline


def compact(values: np.ndarray, axes: int = 2) -> np.ndarray:
    """Make an array contiguous, cutting an axis that only repeats to one entry. With axes=1, columns stay."""
    row_stride, column_stride = values.strides
    cut_rows = row_stride == 0
    cut_columns = column_stride == 0 and axes != 1
    if not (cut_rows or cut_columns):
        return np.ascontiguousarray(values)
    return values[: 1 if cut_rows else None, : 1 if cut_columns else None].copy()


@inline
def row_for(values: np.ndarray, trade: int) -> int:
    """The index of a trade's row in a compacted array, where one row may serve all trades."""
    return min(trade, len(values) - 1)
