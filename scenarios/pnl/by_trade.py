"""All that changed between two days' books, by trade, for one piece of them."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from scenarios.pnl import cash, explain
from scenarios.pnl.end_of_day import ValuedBook
from scenarios.pnl.hypothetical import held_pnl
from scenarios.valuation.fingerprint import code_digest, digest

HELD = ["held_pnl", "held_doubt"]
OWNERS = ["book", "underlying"]


class Piece(NamedTuple):
    """Some trades, as each day's book has them. One that has come or gone is in only one."""

    old: ValuedBook
    new: ValuedBook

    @property
    def ids(self) -> pd.Index:
        return self.old.trades.index.union(self.new.trades.index)

    def narrowed(self, ids: pd.Index) -> "Piece":
        """These of its trades, with only the curves, surfaces and fixings that they read."""
        names = _underlyings(self, ids)
        underlyings = pd.Index(pd.concat([names["old"], names["new"]]).dropna().unique())
        return Piece(self.old.narrowed(ids, underlyings), self.new.narrowed(ids, underlyings))


def _underlyings(piece: Piece, ids: pd.Index) -> pd.DataFrame:
    """By trade: that of the `old` day and of the `new`, or NaN."""
    by_day = {"old": piece.old.trades["underlying"], "new": piece.new.trades["underlying"]}
    return pd.DataFrame(by_day).loc[ids]


def owners(piece: Piece) -> pd.DataFrame:
    """By trade: its OWNERS on the last day that has it."""
    old, new = piece.old.trades[OWNERS], piece.new.trades[OWNERS]
    return pd.concat([new, old[new.index.get_indexer(old.index) < 0]])


def explained(piece: Piece) -> pd.DataFrame:
    """By trade: the columns of `explain` and of `cash`, the whole `cash`, and the `pnl`."""
    steps, greeks, hit, lacks_greeks = explain.explain(*piece)
    paid = cash.cash(*piece)
    total = paid[list(cash.KINDS)].sum(axis=1, skipna=False)
    change = steps["new_value"].fillna(0.0) - steps["old_value"].fillna(0.0)
    paid = paid.assign(hit=paid["hit"] | hit, cash=total, pnl=change + total)
    return steps.join(greeks.add_suffix("_by_greeks")).join(paid).assign(lacks_greeks=lacks_greeks)


def held(piece: Piece) -> pd.DataFrame:
    """By trade: the columns HELD, for the backtest."""
    return held_pnl(*piece).set_axis(HELD, axis=1)


def explained_and_held(piece: Piece) -> pd.DataFrame:
    table = explained(piece)
    own = held(piece)
    return table.assign(
        held_pnl=own["held_pnl"].reindex(table.index, fill_value=0.0),
        held_doubt=own["held_doubt"].reindex(table.index, fill_value=""),
    )


def trade_keys(piece: Piece, columns: str) -> pd.Series:
    """By trade: a digest of all that its row depends on. `columns` names the function that makes the row.

    The piece must have the whole markets, or a key would depend on the trades beside it.
    """
    old, new = piece
    ids = piece.ids
    names = _underlyings(piece, ids).fillna("")
    hashes = np.column_stack([own for book in (old, new) for own in _hashes(book, names)])
    days = [
        (book.market.day, book.market.currency, book.smile, asdict(book.monte_carlo)) for book in (old, new)
    ]
    shared = digest(code_digest(), columns, days, old.market.holidays, new.market.holidays)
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
