"""Reverse stress: which move of one underlying's spot hurts most, and the least that loses a given sum.

A barrier puts a kink in the P&L, and a grid steps over kinks. So the search also tries the barriers
themselves, then closes in between its points.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pricing.engines import registry as engines
from pricing.engines.context import Context
from pricing.measures import PRICE
from pricing.numerics.jit import Flags, Floats
from scenarios.shocks.sets import FIELDS, SPOT, ShockSet, fx_factors, shocked_markets
from scenarios.status import OK
from scenarios.valuation.plan import Plan

_EVEN_POINTS, _MOST_LEVELS, _DIPS, _ROUNDS = 41, 2048, 3, 4
_CELLS_AT_ONCE = 2**17
FIGURES = {
    "worst_shock": "the relative spot move with the lowest P&L in the grid's range",
    "worst_pnl": "that P&L",
    "loss_shock": "the smallest relative spot move that loses the job's amount; NaN if none in the range does",
}


class Search(NamedTuple):
    """The priced trades that one underlying moves: those on it, and those whose fx it is."""

    terms: np.ndarray
    holdings: np.ndarray
    on_it: Flags
    converted_by_it: Flags
    context: Context
    span: tuple[float, float]
    loss: float | None


def searches(plan: Plan, failed: Sequence[int]) -> Iterator[Search]:
    if not plan.reverse_underlyings or plan.inputs.job.reverse is None:
        return
    book, spots = plan.book, plan.inputs.job.grid.spot
    priced = book.holdings["status"] == OK
    priced[list(failed)] = False
    on, through = (book.trades.groupby(column).indices for column in ("underlying", "fx_underlying"))
    for name in plan.reverse_underlyings:
        own, converted = (rows.get(name, np.zeros(0, int)) for rows in (on, through))
        at = np.union1d(own, converted)
        at = at[priced[at]]
        yield Search(
            book.terms[at],
            book.holdings[at],
            np.isin(at, own),
            np.isin(at, converted),
            plan.recipe.context.for_trades(book.terms[at]),
            (min(spots), max(spots)),
            plan.inputs.job.reverse.loss,
        )


def search(task: Search) -> tuple[float, float, float]:
    """The FIGURES, in their order."""
    span, loss = task.span, task.loss
    if not len(task.terms):
        return np.nan, np.nan, np.nan
    terms, holdings = task.terms[task.on_it], task.holdings[task.on_it]
    # The others' prices stay as they are, so each is priced once.
    abroad = {
        power: _value(task, ~task.on_it & (task.holdings["fx_power"] == power), np.zeros(1))[0]
        for power in (-1, 1)
    }

    def pnl(moves: Floats) -> Floats:
        total = _value(task, task.on_it, np.append(0.0, moves))
        return (
            total[1:] - total[0] + sum(value * ((1 + moves) ** power - 1) for power, value in abroad.items())
        )

    levels = np.concatenate([terms[name] / holdings["spot"] - 1 for name in ("lower", "upper", "strike")])
    sizes = np.tile(abs(holdings["quantity"] * holdings["fx"]), 3)
    moves = np.union1d(_points(min(span[0], 0.0), max(span[1], 0.0), levels, sizes), [0.0, *span])
    values = pnl(moves)
    for _ in range(_ROUNDS):
        brackets = _around_dips(moves, values, span) + (
            _around_first_losses(moves, values, loss) if loss else []
        )
        new = np.setdiff1d(
            np.concatenate([_points(low, high, levels, sizes) for low, high in brackets]), moves
        )
        order = np.argsort(np.concatenate([moves, new]))
        moves, values = np.concatenate([moves, new])[order], np.concatenate([values, pnl(new)])[order]
    worst = np.where((moves >= span[0]) & (moves <= span[1]), values, np.inf).argmin()
    losing = moves[values <= -loss] if loss else moves[:0]
    return (
        float(moves[worst]),
        float(values[worst]),
        float(losing[abs(losing).argmin()]) if losing.size else np.nan,
    )


def _value(task: Search, chosen: Flags, moves: Floats) -> Floats:
    """Of the chosen trades together, at each relative move."""
    terms, holdings, shocks = task.terms[chosen], task.holdings[chosen], np.zeros((FIELDS, 2, len(moves)))
    shocks[SPOT, 0] = moves
    fx_rows = (~task.converted_by_it[chosen]).astype(int)
    whole = ShockSet("", {}, shocks, np.zeros(len(terms), int), fx_rows, with_greeks=False)
    total, size = np.zeros(len(moves)), max(_CELLS_AT_ONCE // len(moves), 1)
    for trades in (slice(start, start + size) for start in range(0, len(terms), size)):
        held, sets = holdings[trades], [whole.view(trades)]
        prices = engines.value_mixed(
            terms[trades], shocked_markets(held, sets)[0], held["engine"], task.context
        )
        total += (prices[PRICE] * fx_factors(held, sets) * (held["quantity"] * held["fx"])[:, None]).sum(
            axis=0
        )
    return total


def _points(low: float, high: float, levels: Floats, sizes: Floats) -> Floats:
    """Even points, and the levels between; of very many, those of the largest positions."""
    inside = (levels > low) & (levels < high)
    distinct, level_of = np.unique(levels[inside], return_inverse=True)
    largest = np.argsort(-np.bincount(level_of, sizes[inside]), kind="stable")[:_MOST_LEVELS]
    return np.union1d(np.linspace(low, high, _EVEN_POINTS), distinct[largest])


def _around_dips(moves: Floats, values: Floats, span: tuple[float, float]) -> list[tuple[float, float]]:
    inside = (moves >= span[0]) & (moves <= span[1])
    moves, padded = np.pad(moves[inside], 1, "edge"), np.pad(values[inside], 1, constant_values=np.inf)
    dips = np.flatnonzero((padded[1:-1] <= padded[:-2]) & (padded[1:-1] <= padded[2:]))
    return [(moves[i], moves[i + 2]) for i in dips[np.argsort(padded[dips + 1], kind="stable")[:_DIPS]]]


def _around_first_losses(moves: Floats, values: Floats, loss: float) -> list[tuple[float, float]]:
    down, up = (np.flatnonzero((values <= -loss) & side) for side in (moves < 0, moves > 0))
    return [(moves[i], moves[i + 1]) for i in down[-1:]] + [(moves[i - 1], moves[i]) for i in up[:1]]
