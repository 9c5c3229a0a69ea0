"""The market table's `fx`: how each underlying's prices become the totals' currency."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.faults import Fault, literal
from pricing.market.fx.currencies import MAJOR_OF, major_code, standard_code, unit_size
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.inputs.market.rough_fx import is_between_majors, rough_rates
from scenarios.portfolio.fx_market import find_underlyings
from scenarios.tables.table import Table
from scenarios.text import some, suggestion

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
    first_rows = np.flatnonzero(~names.duplicated())
    found = find_underlyings(pd.Index(names.iloc[first_rows]), text.str.replace(_INVERSE, "", regex=True))
    inverse = text.str.match(_INVERSE).to_numpy() != found.is_inverse
    named = (found.place >= 0) & ~blank
    source = first_rows[found.place]  # the row of the underlying, where one is named

    unknown = text.str.contains(_NO_NUMBER).to_numpy() & ~named
    cause = "is {value}, which is neither a number nor an underlying in this file"
    table.note(Fault(unknown, "fx", cause), lambda value: suggestion(value, names))
    fixed = table.numbers("fx", excused=named)
    table.note(Fault(~named & (fixed <= 0), "fx", "is {value}; it must be positive"))
    bad_source = named & table.faulty("spot", "underlying")[source]
    table.note(Fault(bad_source, "fx", "is {value}, whose own row is unusable"))

    own = quotes["currency"].map(major_code).to_numpy()
    major = major_code(currency)
    totals = literal(currency)
    # From a rate between the major currencies to one between the units, such as pence, that are in use.
    scale = quotes["currency"].map(unit_size).to_numpy(float) / unit_size(currency)
    scale[(own == "") & blank] = 1.0
    in_totals = (own != "") & (own == major)
    if currency and "currency" in table:
        cause = f"is empty, and so is fx; say {totals} if that is what it is"
        table.note(Fault((own == "") & blank, "currency", cause))
    cause = f"is empty, but this underlying's currency is not {totals}, that of the totals"
    table.note(Fault((own != "") & ~in_totals & blank, "fx", cause))
    converts = ~blank & (named | ((fixed != 1) & (fixed != scale)))
    cause = f"is {{value}}, but the currency is {totals} already"
    table.note(Fault(in_totals & converts & (scale == 1), "fx", cause))
    cause = f"is {{value}}, but this currency and {totals} are units of one currency; leave it empty"
    table.note(Fault(in_totals & converts, "fx", cause))
    quoted_in = own[source]
    should_be = np.where(inverse, own, major)
    wrong_way = named & (quoted_in != "") & (should_be != "") & (quoted_in != should_be)
    cause = f"is {{value}}, which is not {totals} per unit of this currency; 1/NAME turns a rate over"
    table.note(Fault(wrong_way, "fx", cause))

    power = np.where(named, np.where(inverse, -1, 1), 0)
    with np.errstate(divide="ignore"):
        moving = quotes["spot"].to_numpy()[source] ** power
    fx = np.select([named, blank], [moving, 1.0], fixed)
    fx_underlying = np.where(named, names.to_numpy()[source], "")
    if (scale != 1).any():
        # A pair is between major currencies, unless it says otherwise, as GBXUSD does.
        of_minors = names.str[:3].map(standard_code).isin(MAJOR_OF) | quotes["currency"].isin(MAJOR_OF)
        names_majors = named & ~of_minors.to_numpy()[source]
        sure = np.where((scale == 1) & ~table.faulty("fx"), fx, np.nan)
        rough = np.where(in_totals, 1.0, rough_rates(quotes["currency"], sure, currency))
        between_majors = np.where(np.isnan(rough), names_majors, is_between_majors(fx, rough, scale))
        is_number = (scale != 1) & ~named & ~blank & ~table.faulty("fx")
        _warn_of_units(table, is_number & between_majors, is_number & np.isnan(rough))
        fx = np.where(between_majors, fx * scale, fx)
    return Conversion(fx, fx_underlying, power)


def _warn_of_units(table: Table, between_majors: Flags, in_doubt: Flags) -> None:
    names = table.text("underlying")
    if between_majors.any():
        table.reading.warn(
            f"{table.name}: by its size, the fx of {some(names[between_majors])} is a rate between major "
            "currencies, so it is scaled by 100 for the minor unit; give it per unit of the row's own currency, "
            "or name a pair"
        )
    if in_doubt.any():
        table.reading.warn(
            f"{table.name}: the fx of {some(names[in_doubt])} is taken as written, with the minor unit's 1/100 "
            "in it; if it is a rate between major currencies, values are wrong by a factor of 100"
        )
