"""Which trades each search of the reverse stress prices, how long that takes, and how a slow one is cut up.

A cut depends on the search's own trades alone, so neither the cluster nor the rest of the book changes a finding.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Floats, Integers
from scenarios.valuation import cost
from scenarios.valuation.parts import cut_by_trade
from scenarios.valuation.plan import Plan

# A search prices ladders of spots: one over the grid's range, and then so many narrower ones.
LATER_LADDERS = 4
MOST_LEVELS = 2048  # barriers and strikes, in each bracket. There is about one for each trade
_EVEN_SPOTS = 70  # in a ladder, on average
_SECONDS_WORTH_SPREADING = 5.0  # a quicker search is one task
_SECONDS_A_PIECE = 2.0  # about the shortest with which one scheduler keeps a thousand cores busy
_MOST_PIECES = 1024  # of a ladder
_NO_TRADES = np.zeros(0, int)


class Piece(NamedTuple):
    """Trades that are priced and summed together."""

    trades: Integers  # their places among the search's
    seconds: float


class Scope(NamedTuple):
    """The priced trades whose spot or exchange rate one underlying moves, directly or as a leg of a cross."""

    rows: Integers  # in the plan's book
    # Each trade's spot and fx move as the underlying's spot to these powers. A power of 0 leaves one as it is.
    spot_power: Integers
    fx_power: Integers
    # Trades that it only converts keep their prices, so each is priced once. A piece of them has one fx_power.
    converted: list[Piece]
    first_ladder: list[Piece]
    later_ladder: list[Piece]
    is_spread: bool  # each piece is then a task; otherwise the whole search is

    @property
    def rounds(self) -> list[list[Piece]]:
        """The pieces of each round. A round waits for the one before it."""
        return [self.converted + self.first_ladder, *[self.later_ladder] * LATER_LADDERS]

    @property
    def seconds(self) -> float:
        return sum(piece.seconds for pieces in self.rounds for piece in pieces)

    @property
    def least_seconds(self) -> float:
        """The time that no number of workers shortens."""
        if not self.is_spread:
            return self.seconds
        return sum(max((piece.seconds for piece in pieces), default=0.0) for pieces in self.rounds)


class _Costs(NamedTuple):
    """The seconds to price each trade at one spot, and on each kind of ladder."""

    once: Floats
    first_ladder: Floats
    later_ladder: Floats

    @classmethod
    def of(cls, plan: Plan) -> "_Costs":
        underlying = plan.book.trades.underlying
        trades_by_underlying = np.bincount(underlying[plan.book.priceable], minlength=underlying.max() + 1)
        kinks = np.minimum(trades_by_underlying[underlying], MOST_LEVELS)
        one_spot = np.ones(len(plan.book))
        return cls(
            once=cost.ladder_seconds(plan.whole, one_spot),
            first_ladder=cost.ladder_seconds(plan.whole, _EVEN_SPOTS * one_spot + kinks),
            later_ladder=cost.ladder_seconds(plan.whole, one_spot * _EVEN_SPOTS),
        )

    def take(self, rows: Integers) -> "_Costs":
        return _Costs._make(seconds[rows] for seconds in self)


def scopes(plan: Plan, failed: Sequence[int] = ()) -> Iterator[Scope]:
    """The scope of each of the plan's `reverse_underlyings`. `failed` has the trades that got no value."""
    if not plan.reverse_underlyings:
        return
    book = plan.book
    priced = book.priceable
    priced[list(failed)] = False
    costs = _Costs.of(plan)
    quoted_fx_power = book.holdings.quoted("fx_power")
    trades_on = book.columns.groupby("underlying").indices
    trades_converted_by = book.columns.groupby("fx_underlying").indices
    for name in plan.reverse_underlyings:
        # These are the pair itself and the crosses that it is a leg of, with their powers.
        followers = book.fx_market.followers(name)
        moved = [
            trades.get(each, _NO_TRADES) for trades in (trades_on, trades_converted_by) for each in followers
        ]
        rows = np.unique(np.concatenate(moved))
        rows = rows[priced[rows]]
        spot_power = _powers(rows, trades_on, followers)
        fx_power = _powers(rows, trades_converted_by, followers) * quoted_fx_power[rows]
        yield _scope(rows, spot_power, fx_power, costs.take(rows))


def _powers(rows: Integers, trades_of: Mapping[str, Integers], followers: Mapping[str, int]) -> Integers:
    """For each of these trades, the power of the follower that `trades_of` lists it under, or else 0."""
    powers = np.zeros(len(rows), int)
    for name, power in followers.items():
        powers[np.isin(rows, trades_of.get(name, _NO_TRADES))] = power
    return powers


def _scope(rows: Integers, spot_power: Integers, fx_power: Integers, costs: _Costs) -> Scope:
    is_repriced = spot_power != 0
    on_ladders = costs.first_ladder + LATER_LADDERS * costs.later_ladder
    is_spread = bool(np.where(is_repriced, on_ladders, costs.once).sum() > _SECONDS_WORTH_SPREADING)
    cut = _in_pieces if is_spread else _whole
    repriced = np.flatnonzero(is_repriced)
    by_fx_power = [
        np.flatnonzero(~is_repriced & (fx_power == power)) for power in np.unique(fx_power[~is_repriced])
    ]
    return Scope(
        rows,
        spot_power,
        fx_power,
        converted=[piece for trades in by_fx_power for piece in cut(trades, costs.once[trades])],
        first_ladder=cut(repriced, costs.first_ladder[repriced]),
        later_ladder=cut(repriced, costs.later_ladder[repriced]),
        is_spread=is_spread,
    )


def _whole(trades: Integers, seconds: Floats) -> list[Piece]:
    return [Piece(trades, float(seconds.sum()))] if len(trades) else []


def _in_pieces(trades: Integers, seconds: Floats) -> list[Piece]:
    """Cut trades into pieces in the plan's order, which keeps together the trades that share paths."""
    length = max(_SECONDS_A_PIECE, float(seconds.sum()) / _MOST_PIECES)
    spans = (slice(*span) for span in cut_by_trade(seconds, length))
    return [Piece(trades[span], float(seconds[span].sum())) for span in spans]
