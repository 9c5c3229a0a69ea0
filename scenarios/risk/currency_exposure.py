"""Exposure by currency: the change in value per unit of relative move of one against the totals' currency.

A trade's value is held in the currency that it is priced in. A pair's cash delta is also long its first currency,
and short its second. No product needs a rule of its own.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from pricing.numerics.jit import Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.portfolio.currencies import UNNAMED, Currencies
from scenarios.risk.figure import DELTA, VALUE
from scenarios.risk.incomplete import Incomplete
from scenarios.risk.scopes import Grouped, Positions, Rows
from scenarios.status import OK, STATUSES
from scenarios.valuation.grouped_sum import Groups

_QUOTES = ("spot", "currency", "fx", "fx_underlying", "fx_power", "asset_class")


def read_quotes(cube: Cube) -> pd.DataFrame:
    """What the cube's market says of each underlying's currencies and exchange rates."""
    columns = {name: cube.read(path) for name in _QUOTES if (path := layout.market(name)) in cube}
    return pd.DataFrame(columns, pd.Index(cube.read(layout.market(layout.NAME)), dtype="str"))


@lru_cache(maxsize=2)  # each currency of each limit asks, of a book and of the trades proposed for it
def read_currencies(cube: Cube) -> Currencies:
    return Currencies.of(read_quotes(cube), cube.attrs["currency"])


def can_be_found(cube: Cube) -> bool:
    """It takes the delta of any pair, which an earlier release kept only if the job asked for it."""
    return layout.total(*DELTA) in cube or not _among_valued(cube, read_currencies(cube).is_pair)


def exposures(parts: Sequence[Grouped]) -> pd.DataFrame:
    """The exposure of groups of positions or trades, over (group, currency), in the totals' currency.

    A currency is NaN for a group if all its trades in that currency lack a figure, and 0 if it has none.
    """
    by_currency = by_group_and_currency(parts).unstack(fill_value=0.0)
    return by_currency.reindex(range(parts[0].groups.count), fill_value=0.0)


def by_group_and_currency(parts: Sequence[Grouped]) -> pd.Series:
    """The same as a series, in which a group has only the currencies that it carries."""
    amounts = pd.concat(_amounts(*part) for part in parts)
    return amounts.groupby(["group", "currency"])["exposure"].sum(min_count=1)


def carried(parts: Sequence[Grouped]) -> list[list[str]]:
    """For each group, the currencies that it has an exposure to, though that may net to nothing."""
    found: list[list[str]] = [[] for _ in range(parts[0].groups.count)]
    for group, currency in by_group_and_currency(parts).index:
        found[group].append(currency)
    return found


def exposures_by_position(cube: Cube) -> pd.DataFrame:
    """A row for each position and currency, with its `book`, `underlying`, `currency` and `exposure`.

    They add up over any choice of positions. An exposure that is not known is NaN.
    """
    books = cube.read(layout.position_label(layout.BOOK))
    amounts = _amounts(Positions(cube), Groups.from_codes(np.arange(len(books)), len(books)))
    amounts = amounts.sort_values(["group", "currency"], ignore_index=True)
    return amounts.assign(book=books[amounts["group"]])[["book", "underlying", "currency", "exposure"]]


def _amounts(rows: Rows, groups: Groups) -> pd.DataFrame:
    """The `exposure` that each `group` has to each `currency` through each `underlying`."""
    currencies = read_currencies(rows.cube)
    values = rows.by_underlying(VALUE, groups)[0]
    deltas = values * np.nan
    if layout.total(*DELTA) in rows.cube:
        deltas = rows.by_underlying(DELTA, groups, fx_is_held=True)[0]
    table = pd.DataFrame({"value": values, "delta": deltas}).reset_index()
    table = table[table["underlying"].isin(currencies.first.index)]  # the others have no market, and no value

    underlyings = table["underlying"]
    is_pair = currencies.is_pair[underlyings].to_numpy()
    long_first = table.assign(currency=currencies.first[underlyings].array, exposure=table["delta"])[is_pair]
    held_in_second = table.assign(
        currency=currencies.priced_in[underlyings].array,
        exposure=table["value"] - table["delta"].where(is_pair, 0.0),
    )
    both = pd.concat([long_first, held_in_second], ignore_index=True)
    return both[~both["currency"].isin([currencies.totals, UNNAMED])].drop(columns=["value", "delta"])


def unnamed_underlyings(cube: Cube) -> list[str]:
    """The traded underlyings whose currency the market does not name, so that no exposure can count it."""
    return _among_valued(cube, read_currencies(cube).carries(UNNAMED))


def incomplete_trades(incomplete: Incomplete, currency: str = "") -> Integers:
    """The trades that have a value, but may be missing from the exposure to this currency, or else to any."""
    cube = incomplete.cube
    trades = incomplete.trades(DELTA)
    if trades.size:
        currencies = read_currencies(cube)
        needs_delta = currencies.is_pair & (currencies.carries(currency) if currency else True)
        trades = trades[needs_delta[cube.read(layout.UNDERLYING, trades)].to_numpy()]
    if unnamed := unnamed_underlyings(cube):
        is_unnamed = pd.Index(cube.read(layout.UNDERLYING)).isin(unnamed)
        trades = np.union1d(trades, np.flatnonzero(is_unnamed & (cube.read(layout.STATUS) == STATUSES[OK])))
    return trades


def _among_valued(cube: Cube, is_wanted: pd.Series) -> list[str]:
    """The wanted underlyings on which some trade has a value."""
    if not is_wanted.any():
        return []
    has_value = cube.read(layout.TRADE_COUNT) > cube.read(layout.MISSING_COUNT)
    valued = cube.read(layout.position_label(layout.UNDERLYING))[has_value]
    return sorted(set(is_wanted.index[is_wanted]).intersection(valued))
