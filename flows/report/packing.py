"""Numbers as the page's script takes them."""

import base64

import numpy as np
from numpy.typing import ArrayLike

BASE64_GROWTH = 4 / 3


def packed(values: ArrayLike, dtype: str = "<f8") -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()
