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
from scenarios.pnl import backtest, matching
from scenarios.pnl import by_trade as changes
from scenarios.pnl.by_trade import Piece
from scenarios.pnl.from_cube import read_market, read_valued_book
from scenarios.pnl.matching import Matched
from scenarios.pnl.totals import HeldTotals, PnlTotals

Row = dict[str, Any]
# By slow trade: its row of the table, with the `key` of all that the row depends on. JSON can hold it.
Steps = Mapping[str, Row]


class Comparison(NamedTuple):
    totals: PnlTotals
    summary: dict[str, Any]  # as `explain --json` has it
    day: backtest.Day | None  # if it was asked for
    steps: Steps
    by_trade: pd.DataFrame  # empty unless it was asked for


class _Pair(NamedTuple):
    """Where the two cubes are."""

    old: Location
    new: Location

    def read(self, trades: Matched) -> Piece:
        return Piece(
            read_valued_book(Cube(self.old), trades.old_rows),
            read_valued_book(Cube(self.new), trades.new_rows),
        )


class _ToExplain(NamedTuple):
    trades: Matched
    known: dict[str, Row]  # by key: the rows that are remembered of these trades


class _Explained(NamedTuple):
    """One piece."""

    totals: PnlTotals
    held: HeldTotals | None
    steps: Steps
    by_trade: pd.DataFrame | None


def compare(
    old: Cube, new: Cube, remembered: Sequence[Steps] = (), *, with_day: bool = False, by_trade: bool = False
) -> Comparison:
    """Explain the P&L. A slow trade is not priced again if its `remembered` row still holds."""
    work = partial(_explain, _Pair(old.files, new.files), with_day=with_day, by_trade=by_trade)
    tasks = (_ToExplain(trades, _known(trades, remembered)) for trades in _pieces(old, new))
    pieces = _done(new.runner, work, tasks)
    totals = PnlTotals.merged([piece.totals for piece in pieces])
    return Comparison(
        totals,
        summary=totals.summary(old.attrs["summary"], new.attrs["summary"]),
        day=_day(old, new, [piece.held for piece in pieces if piece.held]) if with_day else None,
        steps={trade: row for piece in pieces for trade, row in piece.steps.items()},
        by_trade=pd.concat(piece.by_trade for piece in pieces).sort_index() if by_trade else pd.DataFrame(),
    )


def backtest_day(old: Cube, new: Cube) -> backtest.Day:
    """The old cube's VaR, and what its positions then made."""
    work = partial(_hold, _Pair(old.files, new.files))
    with_old_trades = (trades for trades in _pieces(old, new) if len(trades.old_rows))
    return _day(old, new, _done(new.runner, work, with_old_trades))


def _day(old: Cube, new: Cube, pieces: list[HeldTotals]) -> backtest.Day:
    return HeldTotals.merged(pieces).day(read_market(old), read_market(new), old.attrs["summary"])


def _pieces(old: Cube, new: Cube) -> Iterator[Matched]:
    def labels(cube: Cube) -> list[pd.DataFrame]:
        chunks = list(cube.chunks(layout.TRADE))
        runner = new.runner if len(chunks) > 1 else IN_PROCESS
        return _done(runner, partial(_labels, cube.files), chunks)

    return matching.pieces(labels(old), labels(new))


def _known(trades: Matched, remembered: Sequence[Steps]) -> dict[str, Row]:
    rows = (steps[trade] for steps in remembered for trade in trades.slow_ids if trade in steps)
    return {row["key"]: row for row in rows if "key" in row}


def _done(runner: Runner, work: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """Do the work on each item, and raise the first refusal here: one that a worker raised would stop the run."""
    results: list[Any] = runner.map(partial(_compare_or_refuse, work), items)
    for result in results:
        if isinstance(result, PricingError | InputError):
            raise result
    return results


def _compare_or_refuse(work: Callable[[Any], Result], item: Any) -> Result | PricingError | InputError:
    try:
        return work(item)
    except (PricingError, InputError) as refusal:
        return refusal


def _labels(cube: Location, rows: slice) -> pd.DataFrame:
    return matching.read_labels(Cube(cube), rows)


def _hold(cubes: _Pair, trades: Matched) -> HeldTotals:
    piece = cubes.read(trades)
    return HeldTotals.of(changes.held(piece.narrowed(piece.ids)))


def _explain(cubes: _Pair, task: _ToExplain, *, with_day: bool, by_trade: bool) -> _Explained:
    piece = cubes.read(task.trades)
    work = changes.explained_and_held if with_day else changes.explained
    steps: Steps = {}
    if task.trades.slow_ids:
        keys = changes.trade_keys(piece, work.__name__)
        table = _recalled_or_priced(work, piece, keys, task.known)
        steps = table.assign(key=keys).to_dict("index")
    else:
        table = work(piece.narrowed(piece.ids))
    new_rows = pd.Series(task.trades.new_rows, piece.new.trades.index)
    labels = changes.owners(piece).reindex(table.index)
    labels["row"] = new_rows.reindex(table.index, fill_value=matching.ABSENT)
    return _Explained(
        PnlTotals.of(table.join(labels)),
        held=HeldTotals.of(table) if with_day else None,
        steps=steps,
        by_trade=table if by_trade else None,
    )


def _recalled_or_priced(
    work: Callable[[Piece], pd.DataFrame], piece: Piece, keys: pd.Series, known: dict[str, Row]
) -> pd.DataFrame:
    is_known = keys.isin(known)
    tables = []
    if is_known.any():
        recalled = pd.DataFrame([known[key] for key in keys[is_known]], keys.index[is_known])
        tables.append(recalled.drop(columns="key"))
    if not is_known.all():
        tables.append(work(piece.narrowed(keys.index[~is_known])))
    return pd.concat(tables)
