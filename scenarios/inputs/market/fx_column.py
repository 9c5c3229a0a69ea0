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


class _Written(NamedTuple):
    """What each row's cell holds."""

    is_blank: Flags
    number: Floats  # NaN unless the cell is one
    is_named: Flags  # it names an underlying, whose spot is the rate
    named_row: Integers  # the row of that underlying
    is_inverse: Flags  # the rate is 1 / that spot


def read_conversion(table: Table, quotes: pd.DataFrame, currency: str) -> Conversion:
    """Read each row's fx, which is a number, an underlying's name, or 1/ and a name.

    `quotes` has each row's spot and currency, and `currency` is that of the totals.
    """
    written = _read_cells(table)
    # From a rate between the major currencies to one between the units that are in use, such as pence.
    scale = quotes["currency"].map(unit_size).to_numpy(float) / unit_size(currency)
    scale[(quotes["currency"] == "").to_numpy() & written.is_blank] = 1.0
    _check_against_currencies(table, written, quotes["currency"], currency, scale)

    power = np.where(written.is_named, np.where(written.is_inverse, -1, 1), 0)
    with np.errstate(divide="ignore"):
        by_spot = quotes["spot"].to_numpy()[written.named_row] ** power
    fx = np.select([written.is_named, written.is_blank], [by_spot, 1.0], written.number)
    if (scale != 1).any():  # a rate for pence may be written as that of a pound, which its size shows
        sure_rates = np.where((scale == 1) & ~table.faulty("fx"), fx, np.nan)
        rough = rough_rates(quotes["currency"], sure_rates, currency)
        rough = np.where(_is_in_totals(quotes["currency"], currency), 1.0, rough)
        # With nothing to judge its size by, a pair is between major currencies and a number is not.
        names_majors = written.is_named & ~_is_in_minor_unit(table, quotes["currency"])[written.named_row]
        between_majors = np.where(np.isnan(rough), names_majors, is_between_majors(fx, rough, scale))
        is_number = (scale != 1) & ~written.is_named & ~written.is_blank & ~table.faulty("fx")
        _warn_of_units(table, is_number & between_majors, in_doubt=is_number & np.isnan(rough))
        fx = np.where(between_majors, fx * scale, fx)
    fx_underlying = np.where(written.is_named, table.text("underlying").to_numpy()[written.named_row], "")
    return Conversion(fx, fx_underlying, power)


def _read_cells(table: Table) -> _Written:
    names, text, is_blank = table.text("underlying"), table.text("fx"), table.blank("fx")
    first_rows = np.flatnonzero(~names.duplicated())
    found = find_underlyings(pd.Index(names.iloc[first_rows]), text.str.replace(_INVERSE, "", regex=True))
    is_inverse = text.str.match(_INVERSE).to_numpy() != found.is_inverse  # 1/USDEUR is EURUSD itself
    is_named = (found.place >= 0) & ~is_blank
    named_row = first_rows[found.place]

    is_unknown = text.str.contains(_NO_NUMBER).to_numpy() & ~is_named
    cause = "is {value}, which is neither a number nor an underlying in this file"
    table.note(Fault(is_unknown, "fx", cause), hint=lambda value: suggestion(value, names))
    number = table.numbers("fx", excused=is_named)
    table.note(Fault(~is_named & (number <= 0), "fx", "is {value}; it must be positive"))
    names_a_bad_row = is_named & table.faulty("spot", "underlying")[named_row]
    table.note(Fault(names_a_bad_row, "fx", "is {value}, whose own row is unusable"))
    return _Written(is_blank, number, is_named, named_row, is_inverse)


def _is_in_totals(currencies: pd.Series, totals: str) -> Flags:
    """Flag the rows that are in the totals' currency, or in its other unit."""
    majors = currencies.map(major_code).to_numpy()
    return (majors != "") & (majors == major_code(totals))


def _is_in_minor_unit(table: Table, currencies: pd.Series) -> Flags:
    """Flag the rows that are priced in a minor unit, or whose name starts with one, as GBXUSD does."""
    first_codes = table.text("underlying").str[:3].map(standard_code)
    return (first_codes.isin(MAJOR_OF) | currencies.isin(MAJOR_OF)).to_numpy()


def _check_against_currencies(
    table: Table, written: _Written, currencies: pd.Series, totals: str, scale: Floats
) -> None:
    """Note each fx that is missing, is not needed, or converts between the wrong currencies."""
    majors = currencies.map(major_code).to_numpy()
    in_totals = _is_in_totals(currencies, totals)
    shown = literal(totals)
    if totals and "currency" in table:
        cause = f"is empty, and so is fx; say {shown} if that is what it is"
        table.note(Fault((majors == "") & written.is_blank, "currency", cause))
    cause = f"is empty, but this underlying's currency is not {shown}, that of the totals"
    table.note(Fault((majors != "") & ~in_totals & written.is_blank, "fx", cause))

    is_another_number = (written.number != 1) & (written.number != scale)
    converts = ~written.is_blank & (written.is_named | is_another_number)
    cause = f"is {{value}}, but the currency is {shown} already"
    table.note(Fault(in_totals & converts & (scale == 1), "fx", cause))
    cause = f"is {{value}}, but this currency and {shown} are units of one currency; leave it empty"
    table.note(Fault(in_totals & converts, "fx", cause))

    quoted_in = majors[written.named_row]
    should_be = np.where(written.is_inverse, majors, major_code(totals))
    wrong_way = written.is_named & (quoted_in != "") & (should_be != "") & (quoted_in != should_be)
    cause = f"is {{value}}, which is not {shown} per unit of this currency; 1/NAME turns a rate over"
    table.note(Fault(wrong_way, "fx", cause))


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
