"""Cash balances. Each is put on an underlying that prices its currency, so that it nets with the trades there."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts.columns import Columns, is_currency_code
from pricing.faults import Fault, literal
from pricing.market.fx.currencies import major_code, standard_code, unit_size
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.inputs.market.reader import MarketFile
from scenarios.portfolio.market_data import UNQUOTED
from scenarios.tables.table import Table


class Balances(NamedTuple):
    """Each field is by row of the book."""

    is_balance: Flags
    underlyings: Integers  # UNQUOTED for any other trade, and for a balance that is rejected
    units: Floats  # of the currency as its underlying counts it, for one as booked: 100 from pounds to pence


class _Home(NamedTuple):
    underlying: int
    currency: str  # as that underlying counts it


def place_balances(table: Table, contracts: Columns, market_file: MarketFile) -> Balances:
    """Find each balance's underlying, and write its currency as its `payment_currency`, in place."""
    is_balance = contracts.is_one_of("product", "cash")
    found = Balances(is_balance, np.full(len(table), UNQUOTED), np.ones(len(table)))
    if not is_balance.any():
        return found
    names = table.text("underlying")
    traded = set(names[~is_balance].unique())
    for name in names[is_balance].unique():
        rows = is_balance & (names == name).to_numpy()
        currency = standard_code(name)
        home = _home_of(currency, market_file, traded) if is_currency_code(name) else None
        if home is None:
            cause = (
                f"is {{value}}, but no row of {literal(market_file.name)} is priced in such a currency, or is a "
                "pair of it with an fx that moves; a balance names its currency, and any other holding is a spot"
            )
            table.note(Fault(rows, "underlying", cause))
            continue
        for term in ("quantity_currency", "payment_currency"):
            is_another = ~contracts.is_blank(term) & (contracts[term] != currency.encode())
            table.note(Fault(rows & is_another, term, "is {value}, but the balance is in another currency"))
        contracts["quantity_currency"][rows] = b""
        contracts["payment_currency"][rows] = home.currency.encode()
        found.underlyings[rows] = home.underlying
        found.units[rows] = unit_size(currency) / unit_size(home.currency)
    return found


def _home_of(currency: str, market_file: MarketFile, traded: set[str]) -> _Home | None:
    """The best underlying is the currency's pair with that of the totals. Then come those that the book trades."""
    quotes, fx_market = market_file.data.quotes, market_file.fx_market
    major, totals = major_code(currency), major_code(standard_code(market_file.data.currency))
    currencies = fx_market.rate_currencies.loc[quotes.index]
    first, second = currencies["dividend"], currencies["rate"]
    # A first currency is worth the spot times the fx, so those two must move together.
    serves_as_first = (first == major) & ((second == totals) | (quotes["fx_power"] != 0))
    preferences = pd.DataFrame(
        {
            "is_against_totals": (first != "") & (first.where(first != major, second) == totals),
            "is_traded": quotes.index.isin(traded),
            "is_priced_in_it": second == major,
            "is_pair": first != "",
        }
    )
    able = preferences[serves_as_first | (second == major)].sort_index()
    if able.empty:
        return None
    name = able.sort_values(list(able), ascending=False, kind="stable").index[0]
    return _Home(quotes.index.get_loc(name), major if serves_as_first[name] else fx_market.priced_in[name])
