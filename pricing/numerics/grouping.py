"""Finding the elements of arrays that can be worked on together."""

from collections.abc import Iterator

import numpy as np

from pricing.numerics.jit import Integers


def groups(*keys: np.ndarray) -> Iterator[Integers]:
    """Yield the indices of each set of elements that agree in every key."""
    order = np.lexsort(keys)
    changes = np.logical_or.reduce([np.diff(key[order]) != 0 for key in keys])
    return iter(np.split(order, np.flatnonzero(changes) + 1) if len(order) else [])


def first_alike(*keys: np.ndarray) -> Integers:
    """For each element, the index of the first that agrees with it in every key."""
    varying = np.array([key for key in keys if key.strides != (0,) and (key != key[0]).any()])
    if not len(varying):
        return np.zeros(len(keys[0]), np.int64)
    order = np.lexsort(varying)
    in_order = varying.take(order, axis=1)
    starts = np.append(True, (in_order[:, 1:] != in_order[:, :-1]).any(axis=0))
    found = np.empty_like(order)
    found[order] = order[starts][np.cumsum(starts) - 1]
    return found
