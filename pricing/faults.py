"""How a check on whole columns says which rows break it."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pricing.errors import PricingError
from pricing.numerics.jit import Flags, Floats

# What an empty cell is coded as. An empty number is NaN.
BLANK = -1  # a choice
NO_DATE = np.iinfo(np.int64).min


class Fault(NamedTuple):
    """One rule, and the rows that break it. The cause may hold `{value}` and `{product}`."""

    rows: Flags
    column: str
    cause: str


def literal(text: str) -> str:
    """Make a user's text safe to put in a Fault's cause, whose braces are filled in."""
    return text.replace("{", "{{").replace("}", "}}")


def raise_first(faults: Iterable[Fault], given: Mapping[str, Any]) -> None:
    """Raise PricingError for the first rule that is broken, quoting the value that was given."""
    for fault in faults:
        if not fault.rows.any():
            continue
        value = given[fault.column]
        if isinstance(value, np.ndarray):
            value = value[fault.rows].flat[0]
        raise PricingError(f"{fault.column} {fault.cause.format(value=value, product=given.get('product'))}")


def broadcast_numbers(**given: ArrayLike) -> dict[str, Floats]:
    """Turn a caller's arguments into float arrays of one shape, or raise PricingError."""
    try:
        arrays = np.broadcast_arrays(*map(_as_floats, given.values()))
    except (TypeError, ValueError) as error:
        *others, last = given
        names = f"{', '.join(others)} and {last}"
        raise PricingError(f"{names} must be numbers that broadcast together: {error}") from None
    return dict(zip(given, arrays, strict=True))


def _as_floats(values: ArrayLike) -> Floats:
    given = np.asarray(values)
    if given.dtype.kind in "mM":  # NumPy would count their days or nanoseconds
        raise TypeError("a time is a number of years, such as days / 365, and not a date or a duration")
    if given.dtype.kind == "c":
        raise TypeError("they are complex")
    return given.astype(float, copy=False)
