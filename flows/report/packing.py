"""Keeping the page small: numbers are packed as base64, and long axes are thinned."""

import base64

import numpy as np
from numpy.typing import ArrayLike

BASE64_GROWTH = 4 / 3


def packed(values: ArrayLike, dtype: str = "<f8") -> str:
    """An array as text that `unpack` in common.js reads."""
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced places among `count`, including the first and the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))
