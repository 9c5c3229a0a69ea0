"""The book's premiums. They enter P&L and never a value, so one that cannot be read rejects no trade."""

from typing import Any

import numpy as np
import pandas as pd

from pricing.contracts.columns import Columns, is_currency_code
from pricing.contracts.contract import HEDGES
from pricing.faults import Fault
from pricing.market.fx.currencies import standard_code
from pricing.numerics.jit import Floats
from scenarios.errors import InputError
from scenarios.inputs.book.currencies import Restated
from scenarios.tables.table import Table, how_to_make_a_label
from scenarios.text import counted


def read_premiums(table: Table, contracts: Columns, restated: Restated) -> dict[str, Any]:
    """The columns that the book gains for its premiums, if it has any.

    `premium` is for one unit, as the cube counts them. Where it cannot be used, `premium_doubt` says why.
    """
    if "premium" not in table:
        return {}
    given = ~table.blank_or_na("premium")
    amounts, why_not = _amounts(table)

    texts = table.text("premium_currency").mask(table.blank_or_na("premium_currency"), "")
    currencies = texts.map({text: standard_code(text) for text in texts.unique()}).astype("str")
    non_codes = [text for text in texts.unique() if text and not is_currency_code(text)]
    is_option = ~contracts.is_one_of("product", *HEDGES)
    faults = (
        Fault(np.isnan(amounts), "premium", why_not or "which is no amount per unit"),
        Fault((amounts < 0) & is_option, "premium", "but the buyer of an option pays 0 or more"),
        Fault(texts.isin(non_codes).to_numpy(), "premium_currency", "which is no currency's code"),
    )
    doubts = np.full(len(table), "", object)
    for rows, name, cause in faults:
        for row in np.flatnonzero(rows & given & (doubts == "")).tolist():
            doubts[row] = f"{table.place(row)}: {name} is {table.cell(row, name)}, {cause}"
    if doubtful := [doubt for doubt in doubts if doubt]:
        holds_no_amount = np.isnan(amounts).all() and not why_not
        advice = how_to_make_a_label(table.headers["premium"]) if holds_no_amount else ""
        table.reading.warn(
            f"P&L will lack the premium of {counted(len(doubtful), 'trade')}, such as {doubtful[0]}{advice}"
        )

    # A premium that names no currency is in that of the trade's levels, as they were booked.
    in_levels = (currencies == "").to_numpy()
    amounts = amounts * np.where(in_levels, restated.level_scale, 1.0) / restated.inversion_units
    first_currency = pd.Series(contracts["first_currency"].astype(str), dtype="str")
    return {
        "premium": np.where(doubts == "", amounts, np.nan),
        "premium_currency": currencies.mask(in_levels & restated.is_inverted, first_currency),
        "premium_doubt": pd.Series(doubts, dtype="str"),
    }


def _amounts(table: Table) -> tuple[Floats, str]:
    """Each row's premium or NaN and, if the whole column cannot be read, the reason."""
    try:
        return table.numbers_without_problems("premium"), ""
    except InputError:
        return np.full(len(table), np.nan), "whose decimal mark is in doubt; set decimal under [files]"
