"""All that changed between two days' books, by trade, in pieces that separate workers can take."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.engines import registry
from pricing.errors import PricingError
from scenarios.risk import backtest, cash, explain
from scenarios.risk.valued import ValuedBook
from scenarios.valuation.fingerprint import code_digest, digest

HELD = ["held_pnl", "held_doubt"]
_QUICK_TRADES_A_PIECE, _SLOW_TRADES_A_PIECE = 2**15, 64
_QUICK_ENGINES = ["", *(engine.name for engine in registry.ENGINES if engine.vectorised)]
_MOST_NAMED = 20


class Piece(NamedTuple):
    old: ValuedBook
    new: ValuedBook


def is_slow(old: ValuedBook, new: ValuedBook) -> pd.Series:
    """By trade of either book: whether pricing it takes more than a formula."""
    engines = pd.concat([new.trades["engine"], old.trades["engine"]])
    return (~engines.isin(_QUICK_ENGINES)).groupby(level=0).any()


def pieces(old: ValuedBook, new: ValuedBook, slow: pd.Series) -> Iterator[Piece]:
    """The trades that `slow` is over. Each piece has few underlyings, since it fits their surfaces for itself."""
    names = _underlyings(old, new, slow.index).sort_values(["old", "new"])
    for chosen, size in ((slow, _SLOW_TRADES_A_PIECE), (~slow, _QUICK_TRADES_A_PIECE)):
        own = names[chosen[names.index]]
        for first in range(0, len(own), size):
            some = own.iloc[first : first + size]
            underlyings = pd.Index(pd.concat([some["old"], some["new"]]).dropna().unique())
            yield Piece(old.narrowed(some.index, underlyings), new.narrowed(some.index, underlyings))


def _underlyings(old: ValuedBook, new: ValuedBook, ids: pd.Index) -> pd.DataFrame:
    """By trade: that of the `old` day and of the `new`, or NaN."""
    return pd.DataFrame({"old": old.trades["underlying"], "new": new.trades["underlying"]}).loc[ids]


def explained(piece: Piece) -> pd.DataFrame:
    """By trade: the columns of `explain` and of `cash`, the whole `cash`, and the `pnl`."""
    steps, greeks, hit = explain.explain(*piece)
    paid = cash.cash(*piece)
    total = paid[list(cash.KINDS)].sum(axis=1, skipna=False)
    change = steps["new_value"].fillna(0.0) - steps["old_value"].fillna(0.0)
    paid = paid.assign(hit=paid["hit"] | hit, cash=total, pnl=change + total)
    return steps.join(greeks.add_suffix("_by_greeks")).join(paid)


def held(piece: Piece) -> pd.DataFrame:
    """By trade: the columns HELD, for the backtest."""
    return backtest.held_pnl(*piece).set_axis(HELD, axis=1)


def explained_and_held(piece: Piece) -> pd.DataFrame:
    table = explained(piece)
    own = held(piece)
    return table.assign(
        held_pnl=own["held_pnl"].reindex(table.index, fill_value=0.0),
        held_doubt=own["held_doubt"].reindex(table.index, fill_value=""),
    )


def or_refusal(work: Callable[[Piece], pd.DataFrame], piece: Piece) -> pd.DataFrame | PricingError:
    try:
        return work(piece)
    except PricingError as error:
        return error


def trade_keys(old: ValuedBook, new: ValuedBook, ids: pd.Index) -> pd.Series:
    """By trade: a digest of all that its row of `explained_and_held` depends on."""
    if ids.empty:
        return pd.Series([], ids, dtype=object)
    names = _underlyings(old, new, ids).fillna("")
    hashes = np.column_stack([own for book in (old, new) for own in _hashes(book, names)])
    days = [
        (book.market.day, book.market.currency, book.smile, asdict(book.monte_carlo)) for book in (old, new)
    ]
    shared = digest(code_digest(), days, old.market.holidays, new.market.holidays)
    return pd.Series([digest(shared, row) for row in hashes], ids, dtype=object)


def _hashes(book: ValuedBook, names: pd.DataFrame) -> Iterator[np.ndarray]:
    """By trade, on one day: of its own row, and of the market that it may read."""
    rows = book.trades.loc[names.index.intersection(book.trades.index)]
    yield _row_hashes(rows).reindex(names.index, fill_value=0).to_numpy(np.uint64)

    quotes = book.market.quotes
    tables = [quotes.reset_index(names="underlying"), book.fixings, *dict(book.market.tables()).values()]
    by_row = pd.concat(_row_hashes(table).set_axis(table["underlying"]) for table in tables)
    by_underlying = by_row.groupby(level=0).sum()
    for day in names:
        yield by_underlying.reindex(names[day], fill_value=0).to_numpy(np.uint64)

    # Cash in another currency than its underlying's may be converted by any quote.
    names_a_currency = rows["premium_currency"].reindex(names.index, fill_value="") != ""
    reads_others = names_a_currency | ~names["old"].isin(quotes.index)
    yield reads_others.to_numpy(np.uint64) * by_underlying.to_numpy(np.uint64).sum()


def _row_hashes(table: pd.DataFrame) -> pd.Series:
    return pd.util.hash_pandas_object(table[sorted(table)], index=False)


def by_trade(work: Callable[[Piece], pd.DataFrame], old: ValuedBook, new: ValuedBook) -> pd.DataFrame:
    """Do the work on every piece, in this process."""
    return pd.concat(map(work, pieces(old, new, is_slow(old, new)))).sort_index()


def pnl_summary(table: pd.DataFrame, before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    """What `explain --json` prints, given the two cubes' summaries. `cash` and `pnl` are None unless all is known."""
    change = None if None in (before["value"], after["value"]) else after["value"] - before["value"]
    doubts = table["doubt"][table["doubt"] != ""]
    known_cash = math.fsum(table[list(cash.KINDS)].fillna(0.0).to_numpy().flat)
    is_whole = doubts.empty
    estimated = [name for name in explain.CAUSES if f"{name}_by_greeks" in table]
    return {
        "old_value": before["value"],
        "new_value": after["value"],
        "change": change,
        "cash": known_cash if is_whole else None,
        "pnl": change + known_cash if is_whole and change is not None else None,
        "causes": {name: math.fsum(table[name]) for name in explain.CAUSES},
        "by_greeks": {name: math.fsum(table[f"{name}_by_greeks"].dropna()) for name in estimated},
        "cash_by_kind": {
            kind: None if table[kind].isna().any() else math.fsum(table[kind]) for kind in cash.KINDS
        },
        "known_cash": known_cash,
        "missing_cash": doubts.to_dict(),
        "barriers_hit": table.index[table["hit"]].tolist(),
        "expired": table.index[table["expired"]].tolist(),
        "remarks": {name: table.index[table["remark"] == name].tolist() for name in cash.REMARKS},
        "missing": {"old": before["missing"], "new": after["missing"]},
    }


def backtest_day(
    table: pd.DataFrame, old: ValuedBook, new: ValuedBook, before: dict[str, Any]
) -> backtest.Day:
    """From a table with the columns HELD, and the old cube's summary."""
    doubts = table["held_doubt"][table["held_doubt"] != ""]
    _, calendar = new.market.calendars(pd.Index([]))
    return backtest.Day(
        as_of=old.date,
        next_day=new.date,
        weekdays=int(calendar.is_open(np.arange(old.market.day, new.market.day) + 1).sum()),
        var=before["var"],
        pnl=math.fsum(table["held_pnl"]) if doubts.empty else None,
        unknown=doubts.head(_MOST_NAMED).to_dict(),
        missing=before["missing"],
    )
