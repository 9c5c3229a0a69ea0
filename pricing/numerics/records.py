"""Arrays of records."""

from typing import Any

import numpy as np


def copy_of(records: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
    """Copy whole records. Indexing and `copy` go field by field, which takes several times as long."""
    return records.take(np.arange(len(records))[rows])
