"""A column of text, stored so that each distinct text is read only once."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pricing.numerics.jit import Flags

SPACES = " \t\r\n\u00a0\u200b\ufeff\u3000"


class Column(NamedTuple):
    """Each distinct text is read once."""

    texts: pa.Array
    codes: np.ndarray
    typed: Flags  # by text: a number in the file itself, so its decimal mark is a point

    def strings(self) -> pd.Series:
        return pd.Series(self.texts.take(self.codes), dtype="str")

    def among(self, texts: Iterable[str]) -> Flags:
        return pc.is_in(pc.utf8_lower(self.texts), pa.array(texts)).to_numpy(zero_copy_only=False)[self.codes]


def encode_column(text: pa.Array, typed: Flags | None) -> Column:
    text = pc.utf8_trim(text, SPACES)
    if typed is None or typed.all() or not typed.any():
        encoded = text.dictionary_encode()
        return Column(
            encoded.dictionary,
            encoded.indices.to_numpy(),
            np.full(len(encoded.dictionary), typed is not None and typed.any()),
        )
    distinct, codes = np.unique(2 * text.dictionary_encode().indices.to_numpy() + typed, return_inverse=True)
    return Column(text.dictionary_encode().dictionary.take(distinct // 2), codes, distinct % 2 == 1)
