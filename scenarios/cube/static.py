"""The files that do not depend on any price: the cube's metadata and its inputs. The driver writes them."""

from collections import defaultdict
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from scenarios.cube import layout, ledger, schema
from scenarios.cube.chunks import encode
from scenarios.cube.metadata import metadata_files
from scenarios.cube.runner import in_batches
from scenarios.cube.writer import Files, Target
from scenarios.valuation.plan import Plan

_ARRAYS_AT_ONCE = 12  # more would hold too much of a large book in memory


class StaticFiles:
    def __init__(self, plan: Plan) -> None:
        self._arrays = schema.arrays(plan)
        self._metadata_files = metadata_files(self._arrays, schema.attributes(plan))
        self._root = self._metadata_files.pop(layout.ROOT_DOCUMENT)

    def write(self, target: Target) -> None:
        self.write_root(target)
        self.write_rest(target)

    def write_root(self, target: Target) -> None:
        """The root goes first. It says whose cube this is and that it is unfinished, and is all that workers need."""
        target.location.write([(layout.ROOT_DOCUMENT, self._root)])

    def write_rest(self, target: Target) -> None:
        files = chain(self._metadata_files.items(), self._inputs(target))
        ledger.commit(target.location, ledger.STATIC, files, target.run)

    def _inputs(self, target: Target) -> Files:
        by_first_row = defaultdict(list)
        for array in self._arrays:
            if array.values is not None:
                for start in range(0, len(array.values), array.chunk):
                    by_first_row[start].append(array)
        metadata = target.arrays()
        for start, arrays in by_first_row.items():
            for batch in in_batches(arrays, _ARRAYS_AT_ONCE):
                chunks = [
                    (array.path, _as_numpy(array.values[start : start + array.chunk])) for array in batch
                ]
                yield from encode(metadata, start, chunks)


def _as_numpy(values: Any) -> np.ndarray:
    """Turn any kind of text array into NumPy's own. Missing text is stored as empty."""
    if values.dtype.kind in "fiub":
        return values
    codes, texts = pd.factorize(values.ravel())
    return np.array([*texts.tolist(), ""], np.dtypes.StringDType())[codes].reshape(values.shape)
