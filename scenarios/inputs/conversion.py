"""The market table's `fx`: how each underlying's prices become the totals' currency."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.faults import Fault, literal
from pricing.numerics.jit import Floats, Integers
from scenarios.tables.headers import find_names
from scenarios.tables.table import Table
from scenarios.text import suggestion

_INVERSE = r"^1\s*/\s*"
_NO_NUMBER = r"[A-DF-Za-df-z/]"  # E may be an exponent


class Conversion(NamedTuple):
    """By row. `fx` is today's rate. It moves as the spot of `fx_underlying` to the power `fx_power`."""

    fx: Floats
    fx_underlying: np.ndarray
    fx_power: Integers


def read_conversion(table: Table, quotes: pd.DataFrame, currency: str) -> Conversion:
    """An fx is a number, an underlying's name, or 1/ and a name. `quotes` has each row's spot and currency."""
    names = table.text("underlying")
    text = table.text("fx")
    blank = table.blank("fx")
    inverse = text.str.match(_INVERSE).to_numpy()
    first_rows = np.flatnonzero(~names.duplicated())
    found = find_names(pd.Index(names.iloc[first_rows]), text.str.replace(_INVERSE, "", regex=True))
    named = (found >= 0) & ~blank
    source = first_rows[found]  # the row of the underlying, where one is named

    unknown = text.str.contains(_NO_NUMBER).to_numpy() & ~named
    cause = "is {value}, which is neither a number nor an underlying in this file"
    table.note(Fault(unknown, "fx", cause), lambda value: suggestion(value, names))
    fixed = table.numbers("fx", excused=named)
    table.note(Fault(~named & (fixed <= 0), "fx", "is {value}; it must be positive"))
    bad_source = named & table.faulty("spot", "underlying")[source]
    table.note(Fault(bad_source, "fx", "is {value}, whose own row is unusable"))

    own = quotes["currency"].to_numpy()
    totals = literal(currency)
    if currency and "currency" in table:
        cause = f"is empty, and so is fx; say {totals} if that is what it is"
        table.note(Fault((own == "") & blank, "currency", cause))
    cause = f"is empty, but this underlying's currency is not {totals}, that of the totals"
    table.note(Fault((own != "") & (own != currency) & blank, "fx", cause))
    converts = ~blank & (named | (fixed != 1))
    cause = f"is {{value}}, but the currency is {totals} already"
    table.note(Fault((own != "") & (own == currency) & converts, "fx", cause))
    quoted_in = own[source]
    should_be = np.where(inverse, own, currency)
    wrong_way = named & (quoted_in != "") & (should_be != "") & (quoted_in != should_be)
    cause = f"is {{value}}, which is not {totals} per unit of this currency; 1/NAME turns a rate over"
    table.note(Fault(wrong_way, "fx", cause))

    power = np.where(named, np.where(inverse, -1, 1), 0)
    with np.errstate(divide="ignore"):
        moving = quotes["spot"].to_numpy()[source] ** power
    return Conversion(
        fx=np.select([named, blank], [moving, 1.0], fixed),
        fx_underlying=np.where(named, names.to_numpy()[source], ""),
        fx_power=power,
    )
