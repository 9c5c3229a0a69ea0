"""Bringing a book's terms into the market's: its unit of currency, and its direction of each pair."""

from typing import NamedTuple

import numpy as np

from pricing.contracts import checks, inverse, size
from pricing.contracts.columns import CURRENCY, Columns, currencies_of, is_currency_code
from pricing.contracts.fields import Kind
from pricing.faults import Fault
from pricing.market.fx.currencies import MAJOR_OF, major_code, standard_code, unit_size
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.portfolio.market_data import UNQUOTED, MarketData
from scenarios.tables.table import Table
from scenarios.text import some

# A level this near the spot, as a ratio either way, would be 33 times off it in a unit 100 times the size.
_NEAR_THE_SPOT = 3.0


class Restated(NamedTuple):
    """By trade."""

    units: Floats  # of the contract as it now stands, for each one of the book's quantity
    underlyings: Integers  # UNQUOTED for one that could not be restated
    level_scale: Floats  # from the unit of the trade's levels to the market's, as from pence to pounds
    is_turned: Flags  # restated from the inverse pair
    units_each: Floats  # what that made of one unit


def restate_in_market_terms(
    table: Table,
    contracts: Columns,
    market: MarketData,
    underlyings: Integers,
    *,
    is_inverse: Flags,
    matured: Flags,
) -> Restated:
    """Change `contracts` in place, and note each trade whose currencies do not fit its underlying.

    `is_inverse` marks those that were booked on the inverse of their underlying.
    """
    checked = ~matured & (underlyings != UNQUOTED)
    _add_own_currencies(contracts, market, underlyings, is_inverse)
    no_pair = is_inverse & (contracts["first_currency"] == b"")
    cause = (
        "is {value}, whose inverse the market does not price in its second currency; set that row's currency"
    )
    table.note(Fault(no_pair & checked, "underlying", cause))

    level_scale = np.ones(len(table))
    if "price_currency" in table:
        level_scale = _level_scale(table, contracts, market, underlyings, checked, is_inverse)
    _rescale_to_market_units(table, contracts, level_scale)
    for fault in checks.currency_faults(contracts):
        table.note(fault._replace(rows=fault.rows & checked))
    _refuse_converted_payouts(table, contracts, market, checked)
    _warn_of_doubts(table, contracts, checked)
    units = size.units(contracts)
    units_each = np.ones(len(table))
    if not is_inverse.any():
        return Restated(units, underlyings, level_scale, is_inverse, units_each)

    refused = no_pair.copy()
    for fault in inverse.faults(contracts):
        refused |= fault.rows & is_inverse
        table.note(fault._replace(rows=fault.rows & is_inverse & checked))
    rows = np.flatnonzero(is_inverse & ~refused)
    restated, units_each[rows] = inverse.restate(contracts.take(rows))
    for name, values in restated.values.items():
        contracts[name][rows] = values
    underlyings = np.where(refused, UNQUOTED, underlyings)
    return Restated(units * units_each, underlyings, level_scale, is_inverse & ~refused, units_each)


def _add_own_currencies(
    contracts: Columns, market: MarketData, underlyings: Integers, is_inverse: Flags
) -> None:
    """Give each trade the two currencies of its underlying, in the order that it was booked in."""
    quotes = market.quotes
    is_converted = quotes["fx"] != 1
    totals = standard_code(market.currency)
    spot_currencies = quotes["currency"].where((quotes["currency"] != "") | is_converted, totals)
    by_underlying = currencies_of([*quotes.index, ""], [*spot_currencies, ""])  # UNQUOTED takes the last
    first = by_underlying["first_currency"][underlyings]
    second = by_underlying["second_currency"][underlyings]
    turned = is_inverse & (first != b"")
    contracts.values["first_currency"] = np.where(turned, second, first)
    contracts.values["second_currency"] = np.where(turned, first, second)


def _rescale_to_market_units(table: Table, contracts: Columns, level_scale: Floats) -> None:
    """Turn pence into pounds, or the reverse. Cash is in the unit of the levels, unless `payout_currency` is given."""
    own = contracts["second_currency"]
    _rescale(contracts, Kind.LEVEL, level_scale)
    cash_scale = np.where(contracts.is_blank("payout_currency"), level_scale, 1.0)
    for name, field in contracts.fields.items():
        if field.kind is Kind.CURRENCY and name in table:
            scale = _scale_between(contracts[name], own)
            contracts.values[name] = np.where(scale == 1, contracts[name], own)
            if name == "payout_currency":
                cash_scale *= scale
    _rescale(contracts, Kind.CASH, cash_scale)


def _level_scale(
    table: Table,
    contracts: Columns,
    market: MarketData,
    underlyings: Integers,
    checked: Flags,
    is_inverse: Flags,
) -> Floats:
    """Check each trade's `price_currency`, and give the factor from that to the market's unit."""
    column = table.column("price_currency")
    codes = [standard_code(text) for text in column.texts.to_pylist()]
    stated = np.array([code if is_currency_code(code) else "" for code in codes], CURRENCY)[column.codes]
    named_by_market = np.append(market.quotes["currency"].to_numpy(object), "")
    is_named = (named_by_market != "")[underlyings] | is_inverse
    own = contracts["second_currency"]
    scale = _scale_between(stated, own)

    differs = checked & is_named & ~table.blank("price_currency") & (stated != own) & (scale == 1)
    cause = "is {value}, but a trade on this pair is priced in the second of its two currencies"
    table.note(Fault(differs & is_inverse, "price_currency", cause))
    cause = "is {value}, but the market prices the underlying in another"
    table.note(Fault(differs, "price_currency", cause))

    is_minor = np.isin(stated, np.array(list(MAJOR_OF), CURRENCY))
    if not (is_minor | (scale != 1)).any():
        return scale
    level = np.where(contracts["strike"] > 0, contracts["strike"], contracts["barrier"])
    to_spot = level / np.append(market.quotes["spot"], np.nan)[underlyings]
    fits_as_written = checked & (scale != 1) & (to_spot < _NEAR_THE_SPOT) & (to_spot > 1 / _NEAR_THE_SPOT)
    unit_unknown = checked & is_minor & (own == b"") & (to_spot > 100 / _NEAR_THE_SPOT)
    cause = "is {value}, but the levels and the market's spot are not in the units that the two files say"
    table.note(Fault(fits_as_written & is_minor, "price_currency", f"{cause}; check the market's currency"))
    cause = "is {value}, and the spot seems to be in the major unit; give the market a currency to say so"
    table.note(Fault(unit_unknown, "price_currency", cause))
    # Many systems have no code for pence, and write GBP beside levels in pence.
    if (kept := fits_as_written & ~is_minor).any():
        table.reading.warn(
            f"{table.name}: price_currency is the major currency, but the levels are near a spot in its minor unit, "
            f"so they are taken to be in that: {some(table.text('trade_id')[kept])}"
        )
    return np.where(fits_as_written, 1.0, scale)


def _scale_between(stated: np.ndarray, own: np.ndarray) -> Floats:
    """How many of `own` make one of `stated`, where they are two units of one currency. Elsewhere 1."""
    scale = np.ones(len(own))
    for minor in MAJOR_OF:
        minor_code, major = minor.encode(), major_code(minor).encode()
        scale[(stated == minor_code) & (own == major)] = unit_size(minor)
        scale[(stated == major) & (own == minor_code)] = 1 / unit_size(minor)
    return scale


def _rescale(contracts: Columns, kind: Kind, scale: Floats) -> None:
    rows = np.flatnonzero(scale != 1)
    for name, field in contracts.fields.items():
        if field.kind is kind:
            contracts[name][rows] = contracts[name][rows] / (1 / scale[rows])  # 455 / 100 is 4.55 to the bit


def _refuse_converted_payouts(table: Table, contracts: Columns, market: MarketData, checked: Flags) -> None:
    """A spot that names no currency, in a job that has one, has an fx. So it is not in that of the totals."""
    if totals := standard_code(market.currency):
        is_quanto = (contracts["second_currency"] == b"") & (contracts["payout_currency"] == totals.encode())
        cause = (
            "is {value}, but the market's fx says that the spot is in another currency, and a quanto cannot be "
            "priced; give that row its currency"
        )
        table.note(Fault(is_quanto & checked, "payout_currency", cause))


def _warn_of_doubts(table: Table, contracts: Columns, checked: Flags) -> None:
    def warn(rows: Flags, doubt: str) -> None:
        if (rows := rows & checked & ~table.faulty()).any():
            table.reading.warn(f"{table.name}: {doubt}: {some(table.text('trade_id')[rows])}")

    unknown = ~contracts.is_blank("payout_currency") & (contracts["second_currency"] == b"")
    warn(unknown, "the market names no currency, so payout_currency is taken to be the spot's")
    no_pair = ~contracts.is_blank("quantity_currency") & (contracts["first_currency"] == b"")
    warn(no_pair, "quantity_currency is for currency pairs; on any other underlying the quantity is in units")
    digital = contracts.is_one_of("product", "digital", "digital_barrier")
    warn(
        digital & size.is_counted_in_cash(contracts),
        "a digital's quantity in its pair's second currency is divided by the strike; if it counts payouts, "
        "leave quantity_currency blank",
    )
    touch = contracts.is_one_of("product", "touch") & contracts.is_blank("payout_currency")
    warn(
        touch & contracts.is_in_first_currency("quantity_currency"),
        "a touch pays its pair's second currency unless payout_currency says otherwise, whatever its quantity is in",
    )
