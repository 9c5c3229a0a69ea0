"""What the driver writes itself: the cube's schema and its inputs, under a receipt like any others."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from scenarios.cube import layout, ledger, schema
from scenarios.cube.chunks import encode
from scenarios.cube.metadata import documents
from scenarios.cube.writer import Files, Target
from scenarios.valuation.plan import Plan


class StaticFiles:
    def __init__(self, plan: Plan) -> None:
        self._arrays = schema.arrays(plan)
        self._documents = documents(self._arrays, schema.attributes(plan))

    def write(self, target: Target) -> None:
        self.write_root(target)
        self.write_rest(target)

    def write_root(self, target: Target) -> None:
        """It goes first: it says whose cube this is and that it is unfinished. Workers need nothing else."""
        target.location.write([(layout.ROOT_DOCUMENT, self._documents[layout.ROOT_DOCUMENT])])

    def write_rest(self, target: Target) -> None:
        others = {key: document for key, document in self._documents.items() if key != layout.ROOT_DOCUMENT}
        ledger.commit(target.location, ledger.STATIC, chain(others.items(), self._inputs(target)), target.run)

    def _inputs(self, target: Target) -> Files:
        metadata = target.arrays()
        for array in self._arrays:
            if array.values is None:
                continue
            for start in range(0, len(array.values), array.chunk):
                chunk = _plain(array.values[start : start + array.chunk])
                yield from encode(metadata, start, [(array.path, chunk)])


def _plain(values: Any) -> np.ndarray:
    """Turn any kind of text array into one of Python strings. Equal texts share one, to save memory."""
    if values.dtype.kind in "fiub":
        return values
    codes, texts = pd.factorize(values.ravel())
    return np.asarray(texts, object)[codes].reshape(values.shape)
