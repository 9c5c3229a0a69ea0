"""Keeping the page small: numbers are packed as base64, and long axes are thinned."""

import base64
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

BASE64_GROWTH = 4 / 3
LONGEST_NAME = 400  # characters. Ids and names are kept whole up to this, so that commands can select by them


def packed(values: ArrayLike, dtype: str = "<f8") -> str:
    """An array as text that `unpack` in common.js reads."""
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def packed_texts(texts: pd.Series) -> dict[str, Any]:
    """A column of text with each distinct value written once, as `unpackTexts` in common.js reads it."""
    codes, distinct = pd.factorize(texts)
    return {"texts": distinct.tolist(), "codes": packed(codes, "<u2") if len(distinct) > 1 else ""}


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced places among `count`, including the first and the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))
