"""Restating trades in the market's units, such as pounds for pence, and on its direction of each pair."""

from typing import NamedTuple

import numpy as np

from pricing.contracts import checks, inverse, settlement, size
from pricing.contracts.columns import CURRENCY, Columns, currencies_of, is_currency_code
from pricing.contracts.fields import Kind
from pricing.faults import Fault
from pricing.market.fx.currencies import MAJOR_OF, major_code, standard_code, unit_size
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.inputs.book import notionals
from scenarios.portfolio.market_data import UNQUOTED, MarketData
from scenarios.tables.table import Table
from scenarios.text import some

# A level is near the spot if it is within this ratio of it. In the other unit, it would be 33 times off or more.
_NEAR_THE_SPOT = 3.0


class BookedOn(NamedTuple):
    """The underlying of the market that each trade names."""

    underlyings: Integers  # its number in the market's snapshot, or UNQUOTED
    is_inverse: Flags  # the trade names that pair the other way round, as JPYUSD does USDJPY


class Restated(NamedTuple):
    """What restating has done to each trade."""

    units: Floats  # of the contract as it now stands, for each one of the book's quantity
    underlyings: Integers  # UNQUOTED for a trade that could not be restated
    level_scale: Floats  # from the unit of the trade's levels to the market's, as from pence to pounds
    is_inverted: Flags  # it was booked on the inverse pair, and is now on the market's
    # How many units have been made of one as booked. It is negative if the side has changed, as from long yen to
    # short USDJPY.
    unit_ratio: Floats


def restate_in_market_terms(
    table: Table, contracts: Columns, market: MarketData, booked_on: BookedOn, matured: Flags
) -> Restated:
    """Change `contracts` in place, and reject each trade whose currencies do not fit its underlying."""
    underlyings, is_inverse = booked_on
    checked = ~matured & (underlyings != UNQUOTED)
    _add_own_currencies(contracts, market, booked_on)
    no_pair = is_inverse & (contracts["first_currency"] == b"")
    cause = (
        "is {value}, whose inverse the market does not price in its second currency; set that row's currency"
    )
    table.note(Fault(no_pair & checked, "underlying", cause))

    level_scale = np.ones(len(table))
    if "price_currency" in table:
        level_scale = _read_price_currency(table, contracts, market, booked_on, checked)
    _rescale_to_market_units(table, contracts, level_scale)
    notionals.read_notionals_as_payouts(table, contracts, checked)
    settlement.fill_ndf_currencies(contracts)
    for fault in checks.currency_faults(contracts):
        table.note(fault._replace(rows=fault.rows & checked))
    _refuse_converted_payouts(table, contracts, market, checked)
    _warn_of_doubts(table, contracts, checked)
    units = size.units(contracts)
    unit_ratio = notionals.sides_on_the_pair(table, contracts, checked)
    if not is_inverse.any():
        return Restated(units * unit_ratio, underlyings, level_scale, is_inverse, unit_ratio)

    refused = no_pair.copy()
    for fault in inverse.faults(contracts):
        refused |= fault.rows & is_inverse
        table.note(fault._replace(rows=fault.rows & is_inverse & checked))
    rows = np.flatnonzero(is_inverse & ~refused)
    restated, inversion_units = inverse.restate(contracts.take(rows))
    unit_ratio[rows] *= inversion_units
    for name, values in restated.values.items():
        contracts[name][rows] = values
    underlyings = np.where(refused, UNQUOTED, underlyings)
    return Restated(units * unit_ratio, underlyings, level_scale, is_inverse & ~refused, unit_ratio)


def _add_own_currencies(contracts: Columns, market: MarketData, booked_on: BookedOn) -> None:
    """Give each trade the two currencies of its underlying, in the order that it was booked in."""
    underlyings, is_inverse = booked_on
    quotes = market.quotes
    is_converted = quotes["fx"] != 1
    totals = standard_code(market.currency)
    is_in_totals = (quotes["currency"] == "") & ~is_converted
    spot_currencies = quotes["currency"].mask(is_in_totals, totals)
    by_underlying = currencies_of([*quotes.index, ""], [*spot_currencies, ""])  # UNQUOTED takes the last
    first = by_underlying["first_currency"][underlyings]
    second = by_underlying["second_currency"][underlyings]
    is_swapped = is_inverse & (first != b"")
    contracts.values["first_currency"] = np.where(is_swapped, second, first)
    contracts.values["second_currency"] = np.where(is_swapped, first, second)


def _rescale_to_market_units(table: Table, contracts: Columns, level_scale: Floats) -> None:
    """Turn pence into pounds, or the reverse. Cash is in the unit of the levels, unless `payout_currency` is given."""
    own = contracts["second_currency"]
    rescale(contracts, Kind.LEVEL, level_scale)
    cash_scale = np.where(contracts.is_blank("payout_currency"), level_scale, 1.0)
    for name, field in contracts.fields.items():
        if field.kind is Kind.CURRENCY and name in table:
            scale = _scale_between(contracts[name], own)
            contracts.values[name] = np.where(scale == 1, contracts[name], own)
            if name == "payout_currency":
                cash_scale *= scale
    rescale(contracts, Kind.CASH, cash_scale)


def _read_price_currency(
    table: Table, contracts: Columns, market: MarketData, booked_on: BookedOn, checked: Flags
) -> Floats:
    """Check each trade's `price_currency`, and give the factor from that to the market's unit."""
    underlyings, is_inverse = booked_on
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

    # Pence or pounds are involved, so see whether the levels bear the stated units out.
    level = np.where(contracts["strike"] > 0, contracts["strike"], contracts["barrier"])
    to_spot = level / np.append(market.quotes["spot"], np.nan)[underlyings]
    is_near_spot = (to_spot < _NEAR_THE_SPOT) & (to_spot > 1 / _NEAR_THE_SPOT)
    fits_as_written = checked & (scale != 1) & is_near_spot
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
    """How many of `own` make one of `stated`, where the two are units of one currency. Elsewhere it is 1."""
    scale = np.ones(len(own))
    for minor in MAJOR_OF:
        minor_code, major = minor.encode(), major_code(minor).encode()
        scale[(stated == minor_code) & (own == major)] = unit_size(minor)
        scale[(stated == major) & (own == minor_code)] = 1 / unit_size(minor)
    return scale


def rescale(contracts: Columns, kind: Kind, scale: Floats) -> None:
    """Multiply every term of this kind by `scale`, in place."""
    rows = np.flatnonzero(scale != 1)
    for name, field in contracts.fields.items():
        if field.kind is kind:
            # Dividing by 100 makes 455 into 4.55 to the bit, which multiplying by 0.01 may not.
            contracts[name][rows] = contracts[name][rows] / (1 / scale[rows])


def _refuse_converted_payouts(table: Table, contracts: Columns, market: MarketData, checked: Flags) -> None:
    """Reject a payout in the totals' currency, on a spot whose own currency is not named.

    Such a spot has an fx, so it is in some other currency, and the payout would be a quanto.
    """
    if totals := standard_code(market.currency):
        is_quanto = (contracts["second_currency"] == b"") & (contracts["payout_currency"] == totals.encode())
        cause = (
            "is {value}, but the market's fx says that the spot is in another currency, and a quanto cannot be "
            "priced; give that row its currency"
        )
        table.note(Fault(is_quanto & checked, "payout_currency", cause))


def _warn_of_doubts(table: Table, contracts: Columns, checked: Flags) -> None:
    """Warn wherever a term that names a currency may have been meant otherwise than it is read."""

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
