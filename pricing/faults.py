"""How a check on whole columns says which rows break it."""

from typing import NamedTuple

from pricing.numerics.jit import Flags

BLANK = -1  # the code of a choice left empty; an empty number is NaN


class Fault(NamedTuple):
    """One rule, and the rows that break it. The cause may hold `{value}` and `{product}`."""

    rows: Flags
    column: str
    cause: str
