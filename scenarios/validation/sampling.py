"""Choosing the trades to validate, so that a small sample has every kind of trade in the book."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pricing.contracts.columns import plain_code
from pricing.contracts.contract import FIELDS
from pricing.contracts.fields import NUMBER_KINDS, Kind
from pricing.contracts.schedule import EVERY_DAY
from pricing.numerics.jit import Integers
from scenarios.errors import InputError
from scenarios.inputs.run_inputs import Inputs
from scenarios.portfolio.book import Book
from scenarios.text import some

# Trades of one kind may differ in these terms.
_WITHIN_A_KIND = {
    "expiry", "option", "strike", "barrier", "upper_barrier", "rebate", "payout", "pay_at", "running_extreme",
    "in_barrier", "multiplier", "quantity_currency", "strict_barrier",
}  # fmt: skip
# Kinds of one family may differ in these too. Any other term, such as a new one, makes a family of its own.
_WITHIN_A_FAMILY = {"barrier_type", "monitoring", "knocked", "in_barrier_type", "knocked_in"}


def sample(inputs: Inputs, size: int, ids: Sequence[str]) -> Integers:
    """The rows of the trades with these ids or, with no ids, a sample of this size.

    A sample takes from each kind of trade in turn, with the largest first and knocked trades last.
    """
    book = inputs.book
    terms = book.trades.terms
    # For a hedge or an expired trade, every engine has the same formula.
    running = book.priceable & (terms["years"] > 0) & (terms["hedge"] == 0)
    if ids:
        if missing := set(ids) - set(book.columns["trade_id"][running]):
            raise InputError(
                f"the book has no running option that can be priced with the id {some(sorted(missing))}"
            )
        return np.flatnonzero(book.columns["trade_id"].isin(ids))

    on_the_spot = abs(terms["asset"]) * book.holdings.quoted("spot")
    notional = np.where(terms["asset"] != 0, on_the_spot, book.columns["payout"])
    trades = _kinds(book)
    kind = list(trades)
    family = [name for name in kind if name not in _WITHIN_A_FAMILY]
    trades = trades.assign(size=abs(book.holdings.weight * notional))[running]
    trades = trades.sort_values("size", ascending=False, kind="stable")
    trades["turn_in_kind"] = trades.groupby(kind).cumcount()
    # A small sample should reach every family before it takes a second kind from one.
    trades["turn_in_family"] = trades[trades["turn_in_kind"] == 0].groupby(family).cumcount()
    in_turn = trades.sort_values(["knocked", "turn_in_kind", "turn_in_family"], kind="stable")
    return in_turn.index[:size].to_numpy()


def _kinds(book: Book) -> pd.DataFrame:
    """Each trade's model, and the terms that may change how it is priced.

    For a number or a date, all that counts is whether one is given.
    """
    kinds = pd.DataFrame({"model": book.trades.model, "dividends": book.trades.terms["cash_dividends"] > 0})
    for name, field in FIELDS.items():
        if name in _WITHIN_A_KIND:
            continue
        values = book.columns[name]
        if field.kind is Kind.MONITORING:  # all lists of dates are of one kind
            kinds[name] = np.maximum(book.trades.terms["monitoring"], EVERY_DAY - 1)
        elif field.kind in NUMBER_KINDS:
            kinds[name] = values.notna() & (values != plain_code(field))
        else:
            kinds[name] = values != "" if field.kind in (Kind.DATE, Kind.TEXT) else values
    return kinds
