"""The P&L between two cubes, and their day of a backtest.

The caller only matches the trades. Each piece is read, priced and totalled wherever the new cube's `runner` runs it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from pricing.errors import PricingError
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.cube.runner import IN_PROCESS, Result, Runner
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError
from scenarios.pnl import backtest, by_trade, matching
from scenarios.pnl.by_trade import Piece
from scenarios.pnl.from_cube import read_end_of_day, read_market
from scenarios.pnl.matching import Matched
from scenarios.pnl.splits import in_new_shares
from scenarios.pnl.totals import HypotheticalTotals, PnlTotals

Row = dict[str, Any]
# The row of each trade that is slow to explain, with a `key` of all that the row depends on. JSON can hold it.
SavedRows = Mapping[str, Row]


class Comparison(NamedTuple):
    """The P&L between two cubes."""

    totals: PnlTotals
    summary: dict[str, Any]  # as `explain --json` has it
    day: backtest.Day | None  # only `with_day`
    saved_rows: SavedRows
    by_trade: pd.DataFrame  # empty unless `with_table`


class _Pair(NamedTuple):
    """Where the two cubes are."""

    old: Location
    new: Location

    def read(self, trades: Matched) -> Piece:
        old = read_end_of_day(Cube(self.old), trades.old_rows)
        new = read_end_of_day(Cube(self.new), trades.new_rows)
        return Piece(in_new_shares(old, new), new)


class _ToExplain(NamedTuple):
    trades: Matched
    known: dict[str, Row]  # the rows that were saved of these trades, by key


class _Explained(NamedTuple):
    """The result of one piece."""

    totals: PnlTotals
    hypothetical: HypotheticalTotals | None
    saved_rows: SavedRows
    by_trade: pd.DataFrame | None


def compare(
    old: Cube, new: Cube, saved: Sequence[SavedRows] = (), *, with_day: bool = False, with_table: bool = False
) -> Comparison:
    """Explain the P&L. A slow trade is not priced again if one of its `saved` rows still holds.

    `with_day` adds the day of the backtest, and `with_table` a row for each trade.
    """
    work = partial(_explain, _Pair(old.files, new.files), with_day=with_day, with_table=with_table)
    tasks = (_ToExplain(trades, _known(trades, saved)) for trades in _pieces(old, new))
    pieces = _run_all(new.runner, work, tasks)
    totals = PnlTotals.merged([piece.totals for piece in pieces])
    hypothetical = [piece.hypothetical for piece in pieces if piece.hypothetical]
    return Comparison(
        totals,
        summary=totals.summary(old.attrs["summary"], new.attrs["summary"]),
        day=_day(old, new, hypothetical) if with_day else None,
        saved_rows={trade: row for piece in pieces for trade, row in piece.saved_rows.items()},
        by_trade=pd.concat(piece.by_trade for piece in pieces).sort_index() if with_table else pd.DataFrame(),
    )


def backtest_day(old: Cube, new: Cube) -> backtest.Day:
    """The old cube's VaR, and what its positions then made."""
    work = partial(_hypothetical, _Pair(old.files, new.files))
    with_old_trades = (trades for trades in _pieces(old, new) if len(trades.old_rows))
    return _day(old, new, _run_all(new.runner, work, with_old_trades))


def _day(old: Cube, new: Cube, pieces: list[HypotheticalTotals]) -> backtest.Day:
    return HypotheticalTotals.merged(pieces).day(read_market(old), read_market(new), old.attrs["summary"])


def _pieces(old: Cube, new: Cube) -> Iterator[Matched]:
    def labels(cube: Cube) -> list[pd.DataFrame]:
        chunks = list(cube.chunks(layout.TRADE))
        runner = new.runner if len(chunks) > 1 else IN_PROCESS
        return _run_all(runner, partial(_labels, cube.files, new.attrs["as_of"]), chunks)

    return matching.pieces(labels(old), labels(new))


def _known(trades: Matched, saved: Sequence[SavedRows]) -> dict[str, Row]:
    rows = (by_id[trade] for by_id in saved for trade in trades.slow_ids if trade in by_id)
    return {row["key"]: row for row in rows if "key" in row}


def _run_all(runner: Runner, work: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """Do the work on each item. Bad input is raised here, since on a worker it would stop the whole run."""
    results: list[Any] = runner.map(partial(_result_or_refusal, work), items)
    for result in results:
        if isinstance(result, PricingError | InputError):
            raise result
    return results


def _result_or_refusal(work: Callable[[Any], Result], item: Any) -> Result | PricingError | InputError:
    try:
        return work(item)
    except (PricingError, InputError) as refusal:
        return refusal


def _labels(cube: Location, new_date: str, rows: slice) -> pd.DataFrame:
    return matching.read_labels(Cube(cube), rows, new_date)


def _hypothetical(cubes: _Pair, trades: Matched) -> HypotheticalTotals:
    piece = cubes.read(trades)
    return HypotheticalTotals.of(by_trade.hypothetical(piece.narrowed(piece.ids)))


def _explain(cubes: _Pair, task: _ToExplain, *, with_day: bool, with_table: bool) -> _Explained:
    piece = cubes.read(task.trades)
    work = by_trade.explained_and_hypothetical if with_day else by_trade.explained
    saved_rows: SavedRows = {}
    if task.trades.slow_ids:
        keys = by_trade.trade_keys(piece, work.__name__)
        table = _saved_or_priced(work, piece, keys, task.known)
        saved_rows = table.assign(key=keys).to_dict("index")
    else:
        table = work(piece.narrowed(piece.ids))
    new_rows = pd.Series(task.trades.new_rows, piece.new.trades.index)
    labels = by_trade.positions(piece).reindex(table.index)
    labels["row"] = new_rows.reindex(table.index, fill_value=matching.ABSENT)
    return _Explained(
        PnlTotals.of(table.join(labels)),
        hypothetical=HypotheticalTotals.of(table) if with_day else None,
        saved_rows=saved_rows,
        by_trade=table if with_table else None,
    )


def _saved_or_priced(
    work: Callable[[Piece], pd.DataFrame], piece: Piece, keys: pd.Series, known: dict[str, Row]
) -> pd.DataFrame:
    is_known = keys.isin(known)
    tables = []
    if is_known.any():
        from_saved = pd.DataFrame([known[key] for key in keys[is_known]], keys.index[is_known])
        tables.append(from_saved.drop(columns="key"))
    if not is_known.all():
        tables.append(work(piece.narrowed(keys.index[~is_known])))
    return pd.concat(tables)
