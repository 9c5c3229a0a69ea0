"""Reverse stress: which move of one underlying's spot hurts most, and the least that loses a given sum.

A barrier puts a kink in the P&L, and a grid steps over kinks. So the search also tries the barriers
themselves, then closes in between its points.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pricing.engines import evaluate
from pricing.engines.settings import MonteCarlo
from pricing.market.shock import Shock
from pricing.measures import PRICE
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.portfolio.book import Holdings
from scenarios.valuation.fingerprint import digest
from scenarios.valuation.keys import holdings_digest
from scenarios.valuation.plan import Plan

_EVEN_POINTS = 41  # in each bracket
_MOST_LEVELS = 2048  # barriers and strikes, in each bracket
_DIPS = 3  # that each round closes in on
_ROUNDS = 4
_CELLS_AT_ONCE = 2**17
_NO_TRADES = np.zeros(0, int)


class Finding(NamedTuple):
    worst_shock: float
    worst_pnl: float
    loss_shock: float


DESCRIPTIONS = {
    "worst_shock": "the relative spot move with the lowest P&L in the grid's range",
    "worst_pnl": "that P&L",
    "loss_shock": "the smallest relative spot move that loses the job's amount; NaN if none in the range does",
}


class Bracket(NamedTuple):
    """A range of relative moves."""

    low: float
    high: float

    def holds(self, moves: Floats) -> Flags:
        return (moves >= self.low) & (moves <= self.high)


class Search(NamedTuple):
    """The priced trades that one underlying moves: by their spot or their fx, itself or as a leg."""

    holdings: Holdings
    # By trade: its spot, and its fx, move as the underlying's spot to this power. It is 0 if they stay.
    spot_power: Integers
    fx_power: Integers
    monte_carlo: MonteCarlo
    grid_range: Bracket
    loss: float | None

    @property
    def key(self) -> str:
        """A digest of all that its finding depends on."""
        holdings = holdings_digest(self.holdings, self.monte_carlo)
        return digest(holdings, self.spot_power, self.fx_power, self.grid_range, self.loss)


def searches(plan: Plan, failed: Sequence[int]) -> Iterator[Search]:
    """One for each underlying. `failed` has the trades that got no value."""
    job, book = plan.inputs.job, plan.book
    if not plan.reverse_underlyings or job.reverse is None:
        return
    priced = book.priceable
    priced[list(failed)] = False
    trades_on = book.columns.groupby("underlying").indices
    trades_converted_by = book.columns.groupby("fx_underlying").indices
    for name in plan.reverse_underlyings:
        followers = book.fx_market.followers(name)
        moved = [
            trades.get(each, _NO_TRADES) for trades in (trades_on, trades_converted_by) for each in followers
        ]
        rows = np.unique(np.concatenate(moved))
        rows = rows[priced[rows]]
        holdings = book.holdings.for_worker(rows)
        yield Search(
            holdings,
            spot_power=_powers(rows, trades_on, followers),
            fx_power=_powers(rows, trades_converted_by, followers) * holdings.quoted("fx_power"),
            monte_carlo=plan.inputs.monte_carlo,
            grid_range=Bracket(min(job.grid.spot), max(job.grid.spot)),
            loss=job.reverse.loss,
        )


def _powers(rows: Integers, trades_of: Mapping[str, Integers], followers: Mapping[str, int]) -> Integers:
    """For each of these trades: the power of the follower that has it, or 0."""
    powers = np.zeros(len(rows), int)
    for name, power in followers.items():
        powers[np.isin(rows, trades_of.get(name, _NO_TRADES))] = power
    return powers


def search(task: Search) -> Finding:
    if not len(task.holdings):
        return Finding(np.nan, np.nan, np.nan)
    curve = _PnlCurve(task)
    with_no_shock = Bracket(min(task.grid_range.low, 0.0), max(task.grid_range.high, 0.0))
    moves = np.union1d(curve.moves_within(with_no_shock), [0.0, *task.grid_range])
    pnl = curve.at(moves)
    for _ in range(_ROUNDS):
        brackets = _around_dips(moves, pnl, task.grid_range)
        if task.loss:
            brackets += _around_first_losses(moves, pnl, task.loss)
        new_moves = np.setdiff1d(np.concatenate([*map(curve.moves_within, brackets)]), moves)
        moves = np.concatenate([moves, new_moves])
        pnl = np.concatenate([pnl, curve.at(new_moves)])
        order = np.argsort(moves)
        moves, pnl = moves[order], pnl[order]

    worst = np.where(task.grid_range.holds(moves), pnl, np.inf).argmin()
    losing = moves[pnl <= -task.loss].tolist() if task.loss else []
    return Finding(float(moves[worst]), float(pnl[worst]), loss_shock=min(losing, key=abs, default=np.nan))


class _PnlCurve:
    """The P&L of a search's trades together, against the relative move of its underlying."""

    def __init__(self, task: Search) -> None:
        self._settings = task.monte_carlo
        repriced = task.spot_power != 0
        self._holdings = task.holdings.take(repriced)
        self._spot_power = task.spot_power[repriced]
        self._fx_power = task.fx_power[repriced]

        # Trades that it only converts keep their prices, so each is priced once.
        self._converted_value = {}
        for power in np.unique(task.fx_power[~repriced]).tolist():
            others = task.holdings.take(~repriced & (task.fx_power == power))
            unmoved = np.zeros(len(others), int)
            self._converted_value[power] = self._value(others, unmoved, unmoved, np.zeros(1))[0]

        terms = self._holdings.trades.terms
        levels = np.array([terms["lower"], terms["upper"], terms["in_barrier"], terms["strike"]])
        with np.errstate(divide="ignore"):  # a level of 0 stands for none
            self._kinks = (levels / self._holdings.quoted("spot")) ** (1 / self._spot_power) - 1
        self._sizes = np.broadcast_to(abs(self._holdings.weight), levels.shape)

    def at(self, moves: Floats) -> Floats:
        values = self._value(self._holdings, self._spot_power, self._fx_power, np.append(0.0, moves))
        by_conversion = sum(
            value * ((1 + moves) ** power - 1) for power, value in self._converted_value.items()
        )
        return values[1:] - values[0] + by_conversion

    def moves_within(self, bracket: Bracket) -> Floats:
        """Even points, and the barriers and strikes between; of very many, those of the largest holdings."""
        inside = (self._kinks > bracket.low) & (self._kinks < bracket.high)
        kinks, kink_of = np.unique(self._kinks[inside], return_inverse=True)
        largest = np.argsort(-np.bincount(kink_of, self._sizes[inside]), kind="stable")[:_MOST_LEVELS]
        return np.union1d(np.linspace(bracket.low, bracket.high, _EVEN_POINTS), kinks[largest])

    def _value(self, holdings: Holdings, spot_power: Integers, fx_power: Integers, moves: Floats) -> Floats:
        total = np.zeros(len(moves))
        at_once = max(_CELLS_AT_ONCE // len(moves), 1)
        for first in range(0, len(holdings), at_once):
            rows = slice(first, first + at_once)
            some = holdings.take(rows)
            is_direct = (spot_power[rows] == 1).all()  # then they share one row of shocks
            shock = Shock(spot=moves if is_direct else (1 + moves) ** spot_power[rows, None] - 1)
            found = evaluate.measures(some.trades, some.market, shock, self._settings, with_greeks=False)
            total += (found[PRICE] * _factors(moves, fx_power[rows]) * some.weight[:, None]).sum(axis=0)
        return total


def _factors(moves: Floats, powers: Integers) -> Floats:
    """Over (trade, move): (1 + move) to each trade's power."""
    distinct, of_trade = np.unique(powers, return_inverse=True)
    return ((1 + moves) ** distinct[:, None])[of_trade]


def _around_dips(moves: Floats, pnl: Floats, within: Bracket) -> list[Bracket]:
    """From the point before each of the deepest local minima to the point after it."""
    inside = within.holds(moves)
    moves = np.pad(moves[inside], 1, "edge")
    pnl = np.pad(pnl[inside], 1, constant_values=np.inf)
    dips = 1 + np.flatnonzero((pnl[1:-1] <= pnl[:-2]) & (pnl[1:-1] <= pnl[2:]))
    deepest = dips[np.argsort(pnl[dips], kind="stable")[:_DIPS]]
    return [Bracket(moves[dip - 1], moves[dip + 1]) for dip in deepest]


def _around_first_losses(moves: Floats, pnl: Floats, loss: float) -> list[Bracket]:
    """On each side of no shock: from the nearest point that loses the amount to its neighbour that does not."""
    falls = np.flatnonzero((pnl <= -loss) & (moves < 0))
    rises = np.flatnonzero((pnl <= -loss) & (moves > 0))
    return [
        *(Bracket(moves[i], moves[i + 1]) for i in falls[-1:]),
        *(Bracket(moves[i - 1], moves[i]) for i in rises[:1]),
    ]
