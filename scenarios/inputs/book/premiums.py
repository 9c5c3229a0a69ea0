"""The book's premiums. They enter P&L and never a value, so one that cannot be read rejects no trade."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts.columns import is_currency_code
from pricing.contracts.contract import HEDGES
from pricing.faults import Fault
from pricing.market.fx.currencies import standard_code
from pricing.numerics.jit import Flags, Floats
from scenarios.errors import InputError
from scenarios.inputs.book.currencies import Restated
from scenarios.inputs.draft_book import DraftBook
from scenarios.tables.table import Table, how_to_make_a_label
from scenarios.text import brief, counted

_AGREE_WITHIN = 0.01  # relative; a premium per unit is often rounded
_WIDEST_RATE = 1000.0  # of exchange, by which a premium in a third currency is judged


class _Premiums(NamedTuple):
    """What one column says. A premium is what the buyer pays for one unit, as the cube counts them."""

    is_given: Flags
    per_unit: Floats
    faults: list[Fault]  # each cause follows "COLUMN is VALUE, "
    advice: str = ""  # for a column that holds no amount at all


def read_premiums(book: DraftBook, restated: Restated) -> dict[str, Any]:
    """The columns that the book gains for its premiums, if it has any.

    `premium` is for one unit, as the cube counts them. Where it cannot be used, `premium_doubt` says why.
    """
    table = book.table
    if "premium" not in table and "premium_amount" not in table:
        return {}
    texts = table.text("premium_currency").mask(table.blank_or_na("premium_currency"), "")
    currencies = texts.map({text: standard_code(text) for text in texts.unique()}).astype("str")
    # A premium that names no currency is in that of the trade's levels, as they were booked.
    in_levels = (currencies == "").to_numpy()
    scale = np.where(in_levels, restated.level_scale, 1.0)
    first_currency = pd.Series(book.contracts["first_currency"].astype(str), dtype="str")
    currencies = currencies.mask(in_levels & restated.is_inverted, first_currency)

    premiums = _per_unit_or_whole(book, restated, most=_most_a_unit_is_worth(book, currencies) / scale)
    if "premium_amount" in table:
        premiums = _combined(_whole(book, "premium_amount", restated), premiums)

    non_codes = [text for text in texts.unique() if text and not is_currency_code(text)]
    no_currency = Fault(texts.isin(non_codes).to_numpy(), "premium_currency", "which is no currency's code")
    doubts = np.full(len(table), "", object)
    is_doubtful = np.zeros(len(table), bool)
    for rows, name, cause in (*premiums.faults, no_currency):
        for row in np.flatnonzero(rows & premiums.is_given & ~is_doubtful).tolist():
            doubts[row] = f"{table.place(row)}: {name} is {table.cell(row, name)}, {cause}"
            is_doubtful[row] = True
    if len(warned := doubts[is_doubtful & ~table.faulty()]):
        table.reading.warn(
            f"P&L will lack the premium of {counted(len(warned), 'trade')}, such as {warned[0]}{premiums.advice}"
        )

    return {
        "premium": np.where(is_doubtful, np.nan, premiums.per_unit * scale),
        "premium_currency": currencies,
        "premium_doubt": pd.Series(doubts, dtype="str"),
    }


def _is_option(book: DraftBook) -> Flags:
    return ~book.contracts.is_one_of("product", *HEDGES)


def _most_a_unit_is_worth(book: DraftBook, currencies: pd.Series) -> Floats:
    """No option costs more than its underlying, its strike and its cash together. It is NaN with no market."""
    contracts = book.contracts
    spot = np.append(book.market.flat["spot"], np.nan)[book.underlyings]  # UNQUOTED takes the last
    cash = np.nan_to_num(np.fmax(contracts["payout"], contracts["rebate"]))
    cash *= np.where(contracts.is_in_first_currency("payout_currency"), spot, 1.0)
    most = np.maximum(spot, np.nan_to_num(contracts["strike"])) + cash

    codes, distinct = pd.factorize(currencies)
    named = np.array([code.encode() for code in distinct], bytes)[codes]
    in_second = (named == b"") | (named == contracts["second_currency"])
    return most * np.select([in_second, named == contracts["first_currency"]], [1.0, 1 / spot], _WIDEST_RATE)


def _per_unit_or_whole(book: DraftBook, restated: Restated, most: Floats) -> _Premiums:
    """Read `premium`, which is for one unit as it was booked, unless it plainly holds a blotter's signed totals.

    Amounts that are too large but have no signs may be totals, pips or per cent, so they are not used.
    """
    table, is_option = book.table, _is_option(book)
    amounts, unread, advice = _amounts(table, "premium", "which is no amount per unit")
    per_unit = amounts / restated.unit_ratio
    can_tell = is_option & (abs(amounts) > 0) & (abs(book.units) > 1) & ~np.isnan(most)
    is_too_large = can_tell & (abs(per_unit) > most)
    most_are_too_large = 2 * is_too_large.sum() > can_tell.sum()
    is_paid_by_buyer = (amounts < 0) & (book.units > 0)
    if most_are_too_large and (is_too_large & is_paid_by_buyer).any() and "premium_amount" not in table:
        return _whole(book, "premium", restated)

    header = brief(table.headers.get("premium", ""))
    cure = f'if the column holds totals, set "{header}" = "premium_amount" under [columns]'
    faults = [
        unread,
        Fault(is_too_large, "premium", f"more than one unit can be worth; {cure}"),
        Fault((amounts < 0) & is_option, "premium", f"but the buyer of an option pays 0 or more; {cure}"),
        Fault(
            most_are_too_large & (amounts != 0), "premium", f"among amounts too large for one unit; {cure}"
        ),
    ]
    return _Premiums(~table.blank_or_na("premium"), per_unit, faults, advice)


def _whole(book: DraftBook, name: str, restated: Restated) -> _Premiums:
    """Read a column of whole premiums. If it has both signs, negative is paid; otherwise the buyer pays it."""
    table, units, is_option = book.table, book.units, _is_option(book)
    amounts, unread, advice = _amounts(table, name, "which is no amount")
    side = np.sign(units / restated.unit_ratio)  # as booked
    faults = [
        unread,
        Fault(np.isnan(units), name, "but the trade's quantity is not known"),
        Fault((units == 0) & (amounts != 0), name, "but the quantity is 0"),
    ]
    if (amounts < 0).any() and (amounts > 0).any():
        paid = -amounts
        is_backwards = is_option & (paid * side < 0)
        faults += [
            Fault(is_backwards & (side > 0), name, "which is received, but the option is bought"),
            Fault(is_backwards & (side < 0), name, "which is paid, but the option is sold"),
        ]
    else:
        paid = abs(amounts) * side
        # Either side of a hedge may pay, so there a minus sign may have been meant.
        faults.append(Fault(~is_option & (amounts < 0) & (side < 0), name, "which may be paid or received"))
    per_unit = np.divide(paid, units, out=np.zeros(len(table)), where=(units != 0) & (amounts != 0))
    return _Premiums(~table.blank_or_na(name), per_unit, faults, advice)


def _combined(whole: _Premiums, per_unit: _Premiums) -> _Premiums:
    """A row that gives both has the whole amount, which is the more exact, if the two agree."""
    gap = abs(abs(whole.per_unit) - abs(per_unit.per_unit))
    differs = whole.is_given & (gap > _AGREE_WITHIN * abs(whole.per_unit))
    faults = [
        *(fault._replace(rows=fault.rows & whole.is_given) for fault in whole.faults),
        *(fault._replace(rows=fault.rows & ~whole.is_given) for fault in per_unit.faults),
        Fault(differs, "premium_amount", "which is not what premium comes to for the quantity"),
    ]
    amounts = np.where(whole.is_given, whole.per_unit, per_unit.per_unit)
    return _Premiums(whole.is_given | per_unit.is_given, amounts, faults, whole.advice or per_unit.advice)


def _amounts(table: Table, name: str, cause: str) -> tuple[Floats, Fault, str]:
    """Each row's amount or NaN, the fault of those that are NaN, and advice if the column holds only other things."""
    amounts, advice = np.full(len(table), np.nan), ""
    if name in table:
        try:
            amounts = table.numbers_without_problems(name)
            if np.isnan(amounts).all() and not table.blank_or_na(name).all():
                advice = how_to_make_a_label(table.headers[name])
        except InputError:
            cause = "whose decimal mark is in doubt; set decimal under [files]"
    return amounts, Fault(np.isnan(amounts), name, cause), advice
