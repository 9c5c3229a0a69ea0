"""Reverse stress: which move of one underlying's spot hurts most, and the least that loses a given sum.

A barrier puts a kink in the P&L, and a grid steps over kinks. So the search also tries the barriers
themselves, then closes in between its points. A move at which some trade has no price is skipped, and counted:
to leave that trade out would make a dip that is not there.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pricing.engines import evaluate
from pricing.engines.settings import MonteCarlo
from pricing.market.shocks.shock import Shock
from pricing.measures import PRICE
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.portfolio.book import Holdings
from scenarios.reverse_stress.scope import MOST_LEVELS, Piece, Scope, scopes
from scenarios.valuation.fingerprint import digest
from scenarios.valuation.keys import holdings_digest
from scenarios.valuation.money import Conversion
from scenarios.valuation.plan import Plan

_EVEN_POINTS = 41  # in each bracket
_DIPS = 3  # the local minima that each round closes in on
_CELLS_AT_ONCE = 2**17


class Finding(NamedTuple):
    """The result for one underlying. DESCRIPTIONS says what each figure is."""

    worst_shock: float
    worst_pnl: float
    loss_shock: float
    skipped_moves: float = 0.0


DESCRIPTIONS = {
    "worst_shock": "the relative spot move with the lowest P&L in the grid's range",
    "worst_pnl": "that P&L",
    "loss_shock": "the smallest relative spot move that loses the job's amount; NaN if none in the range does",
    "skipped_moves": "how many of the moves that were tried are left out, as a trade has no price there",
}


class Bracket(NamedTuple):
    """A range of relative moves."""

    low: float
    high: float

    def contains(self, moves: Floats) -> Flags:
        return (moves >= self.low) & (moves <= self.high)


class Search(NamedTuple):
    """All that the search of one underlying needs."""

    scope: Scope
    holdings: Holdings  # of the scope's rows
    monte_carlo: MonteCarlo
    grid_range: Bracket
    loss: float | None

    @classmethod
    def of(cls, plan: Plan, scope: Scope) -> "Search":
        job = plan.inputs.job
        return cls(
            scope,
            plan.book.holdings.for_worker(scope.rows),
            plan.inputs.monte_carlo,
            grid_range=Bracket(min(job.grid.spot), max(job.grid.spot)),
            loss=job.reverse.loss if job.reverse else None,
        )

    @property
    def key(self) -> str:
        """A digest of all that its finding depends on. That includes its pieces, which set the order of its sums."""
        scope = self.scope
        holdings = holdings_digest(self.holdings, self.monte_carlo)
        cut = [[len(piece.trades) for piece in pieces] for pieces in scope.rounds]
        return digest(holdings, scope.spot_power, scope.fx_power, self.grid_range, self.loss, cut)


def searches(plan: Plan, failed: Sequence[int]) -> Iterator[Search]:
    """The search of each underlying. `failed` has the trades that got no value."""
    return (Search.of(plan, scope) for scope in scopes(plan, failed))


def search(task: Search) -> Finding:
    """Do a whole search in this process. It finds the same bits as workers that share its pieces."""
    if not len(task.holdings):
        return Finding(np.nan, np.nan, np.nan)
    rounds = Rounds(task, task.holdings.take)
    while not rounds.are_done:
        rounds.advance([ladder_values(rounds.ladder(piece)) for piece in rounds.pieces])
    return rounds.finding()


class Ladder(NamedTuple):
    """Some trades, and the relative moves of an underlying to value them at."""

    holdings: Holdings
    spot_power: Integers
    fx_power: Integers
    moves: Floats
    monte_carlo: MonteCarlo


def ladder_values(ladder: Ladder) -> Floats:
    """The total value of a ladder's trades at each of its moves."""
    holdings, spot_power, fx_power, moves, settings = ladder
    total = np.zeros(len(moves))
    at_once = max(_CELLS_AT_ONCE // len(moves), 1)
    for first in range(0, len(holdings), at_once):
        rows = slice(first, first + at_once)
        some = holdings.take(rows)
        is_direct = (spot_power[rows] == 1).all()  # then they share one row of shocks
        shock = Shock(spot=moves if is_direct else (1 + moves) ** spot_power[rows, None] - 1)
        prices = evaluate.measures(some.trades, some.market, shock, settings, with_greeks=False)[PRICE]
        # The weight has the unshocked exchange rate, so the price takes on the rate's move.
        prices = prices * _fx_moves(moves, fx_power[rows])
        total += Conversion(some.weight[:, None]).in_money("price", prices).sum(axis=0)
    return total


class Rounds:
    """A search under way. It says what to price in each round, and is told the values.

    `holdings_of` gives the trades at some places among the search's. It keeps no copy of them itself, since a
    driver has every search under way at once.
    """

    def __init__(self, task: Search, holdings_of: Callable[[Integers], Holdings]) -> None:
        self._scope = task.scope
        self._holdings_of = holdings_of
        self._monte_carlo = task.monte_carlo
        self._grid_range = task.grid_range
        self._loss = task.loss
        self._kinks = _Kinks.of(task)
        self._rounds_left = task.scope.rounds
        self._converted_value: dict[int, float] = {}  # by fx_power
        self._moves, self._pnl = np.zeros(0), np.zeros(0)  # so far, by ascending move
        self._skipped = np.zeros(0)  # moves
        with_no_shock = Bracket(min(task.grid_range.low, 0.0), max(task.grid_range.high, 0.0))
        self._next_moves = np.union1d(self._kinks.moves_within(with_no_shock), [0.0, *task.grid_range])

    @property
    def are_done(self) -> bool:
        return not self._rounds_left

    @property
    def pieces(self) -> list[Piece]:
        """The pieces of this round. There may be none."""
        return self._rounds_left[0]

    def ladder(self, piece: Piece) -> Ladder:
        """What one of this round's pieces has to price. The first move is always 0, for the base value."""
        moves = np.zeros(1) if self._is_converted(piece) else np.append(0.0, self._next_moves)
        return Ladder(
            self._holdings_of(piece.trades),
            self._scope.spot_power[piece.trades],
            self._scope.fx_power[piece.trades],
            moves,
            self._monte_carlo,
        )

    def advance(self, values: Sequence[Floats]) -> None:
        """End this round, given the `ladder_values` of its pieces in their order."""
        moves = np.concatenate([self._moves, self._next_moves])
        pnl = np.concatenate([self._pnl, self._pnl_of_round(values)])
        is_priced = ~np.isnan(pnl)
        self._skipped = np.append(self._skipped, moves[~is_priced])
        moves, pnl = moves[is_priced], pnl[is_priced]
        order = np.argsort(moves)
        self._moves, self._pnl = moves[order], pnl[order]
        self._rounds_left = self._rounds_left[1:]
        if self._rounds_left:
            self._next_moves = self._closer_moves()

    def finding(self) -> Finding:
        """The result, once the rounds are done."""
        moves, pnl = self._moves, self._pnl
        skipped = float(len(self._skipped))
        in_range = self._grid_range.contains(moves)
        if skipped and not moves[in_range].any():  # only the move of 0 was priced, which says nothing
            return Finding(np.nan, np.nan, np.nan, skipped)
        worst = np.where(in_range, pnl, np.inf).argmin()
        losing = moves[pnl <= -self._loss].tolist() if self._loss else []
        loss_shock = min(losing, key=abs, default=np.nan)
        return Finding(float(moves[worst]), float(pnl[worst]), loss_shock, skipped)

    def _is_converted(self, piece: Piece) -> bool:
        """Whether the underlying moves only the exchange rate of a piece's trades, and not their prices."""
        return bool(self._scope.spot_power[piece.trades[0]] == 0)

    def _pnl_of_round(self, values: Sequence[Floats]) -> Floats:
        moves = self._next_moves
        repriced = np.zeros(1 + len(moves))
        for piece, by_move in zip(self.pieces, values, strict=True):
            if self._is_converted(piece):
                power = self._scope.fx_power[piece.trades[0]].item()
                self._converted_value[power] = self._converted_value.get(power, 0.0) + by_move[0]
            else:
                repriced += by_move
        by_conversion = sum(
            value * ((1 + moves) ** power - 1) for power, value in self._converted_value.items()
        )
        return repriced[1:] - repriced[0] + by_conversion

    def _closer_moves(self) -> Floats:
        """The moves for the next round: around the worst P&L so far, and around the first to lose the amount."""
        if not self._grid_range.contains(self._moves).any():
            return np.zeros(0)
        brackets = _around_dips(self._moves, self._pnl, self._grid_range)
        if self._loss:
            brackets += _around_first_losses(self._moves, self._pnl, self._loss)
        tried = np.append(self._moves, self._skipped)
        return np.setdiff1d(np.concatenate([*map(self._kinks.moves_within, brackets)]), tried)


class _Kinks(NamedTuple):
    """The moves that reach a barrier or a strike, ascending, and the size of the holdings that have each."""

    moves: Floats
    sizes: Floats

    @classmethod
    def of(cls, task: Search) -> "_Kinks":
        is_repriced = task.scope.spot_power != 0
        holdings = task.holdings.take(is_repriced)
        terms = holdings.trades.terms
        levels = np.array([terms["lower"], terms["upper"], terms["in_barrier"], terms["strike"]])
        with np.errstate(divide="ignore"):  # a level of 0 stands for none
            by_level = (levels / holdings.quoted("spot")) ** (1 / task.scope.spot_power[is_repriced]) - 1
        moves, move_of_level = np.unique(by_level.ravel(), return_inverse=True)
        sizes = np.broadcast_to(abs(holdings.weight), levels.shape)
        return cls(moves, np.bincount(move_of_level, sizes.ravel()).astype(float))

    def moves_within(self, bracket: Bracket) -> Floats:
        """Even points across a bracket, and the kinks within it. Of very many, those of the largest holdings."""
        inside = (self.moves > bracket.low) & (self.moves < bracket.high)
        largest = np.argsort(-self.sizes[inside], kind="stable")[:MOST_LEVELS]
        return np.union1d(np.linspace(bracket.low, bracket.high, _EVEN_POINTS), self.moves[inside][largest])


def _fx_moves(moves: Floats, powers: Integers) -> Floats:
    """(1 + move) to each trade's power, over (trade, move)."""
    distinct, of_trade = np.unique(powers, return_inverse=True)
    return ((1 + moves) ** distinct[:, None])[of_trade]


def _around_dips(moves: Floats, pnl: Floats, within: Bracket) -> list[Bracket]:
    """A bracket around each of the deepest local minima, from the point before it to the point after."""
    inside = within.contains(moves)
    moves = np.pad(moves[inside], 1, "edge")
    pnl = np.pad(pnl[inside], 1, constant_values=np.inf)
    dips = 1 + np.flatnonzero((pnl[1:-1] <= pnl[:-2]) & (pnl[1:-1] <= pnl[2:]))
    deepest = dips[np.argsort(pnl[dips], kind="stable")[:_DIPS]]
    return [Bracket(moves[dip - 1], moves[dip + 1]) for dip in deepest]


def _around_first_losses(moves: Floats, pnl: Floats, loss: float) -> list[Bracket]:
    """A bracket on each side of 0, between the nearest move that loses the amount and its neighbour that does not."""
    falls = np.flatnonzero((pnl <= -loss) & (moves < 0))
    rises = np.flatnonzero((pnl <= -loss) & (moves > 0))
    return [
        *(Bracket(moves[i], moves[i + 1]) for i in falls[-1:]),
        *(Bracket(moves[i - 1], moves[i]) for i in rises[:1]),
    ]
