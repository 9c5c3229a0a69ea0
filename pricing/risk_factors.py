"""The named things in one underlying's market that a price depends on, and moves of them.

Every Greek and every bucket is a difference of prices under a few moves. A model turns a move into its own
coefficients, so an engine prices it without knowing what it is for.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.market.shocks.shaped import NO_MOVE, Profile, ShapedShock
from pricing.market.snapshot import Market
from pricing.numerics.jit import Flags, Floats


class Kind(StrEnum):
    SPOT = "spot"  # it moves by a share of itself; the others by what is added to them
    VOL = "vol"  # implied
    RATE = "rate"  # the zero rate of the spot's currency
    DIVIDEND = "dividend"  # the yield; for a pair, the zero rate of its first currency
    TIME = "time"  # the years that pass
    QUOTE = "quote"  # one quote of an FX smile


class Tenor(NamedTuple):
    """A move at a tenor is whole there, and fades linearly to nothing at the tenors on either side."""

    years: float
    ladder: tuple[float, ...]  # all the tenors, ascending

    def weights(self, years: Floats) -> Floats:
        """The share of a move at this tenor that reaches each of these times."""
        return np.interp(years, self.ladder, [own == self.years for own in self.ladder])


class RiskFactor(NamedTuple):
    kind: Kind
    tenor: Tenor | None = None  # with none, a whole curve or surface moves in parallel
    quote: str = ""  # its name, such as "3M 25RR"


SPOT, VOL, RATE, DIVIDEND, TIME = (RiskFactor(kind) for kind in Kind if kind is not Kind.QUOTE)
_SAME_AT_ALL_TIMES = (SPOT, VOL, RATE, DIVIDEND)

Move = Mapping[RiskFactor, float]


@dataclass(frozen=True)
class Moves:
    """Several moves of one market. The arrays that its methods give are over the moves."""

    each: tuple[Move, ...]

    def __len__(self) -> int:
        return len(self.each)

    def of(self, factor: RiskFactor) -> Floats:
        """How far each move takes this factor."""
        return np.array([move.get(factor, 0.0) for move in self.each])

    def by_tenor(self, kind: Kind, years: Floats) -> Floats | float:
        """What the moves at tenors add to the vol or the zero rate. It and `years` are over (move, time)."""
        if not self.tenors:
            return 0.0
        added = np.zeros(years.shape)
        for row, factor, size in self.of_kind(kind):
            if factor.tenor:
                added[row] += size * factor.tenor.weights(years[row])
        return added

    def of_kind(self, kind: Kind) -> Iterable[tuple[int, RiskFactor, float]]:
        """Each factor of this kind that is moved, with the number of its move and its size."""
        for row, move in enumerate(self.each):
            yield from ((row, factor, size) for factor, size in move.items() if factor.kind is kind)

    @cached_property
    def tenors(self) -> list[float]:
        """The times at which a moved local vol or forward rate jumps."""
        ladders = {factor.tenor.ladder for move in self.each for factor in move if factor.tenor}
        return sorted(set().union(*ladders))

    @cached_property
    def are_parallel(self) -> Flags:
        """Whether a move is the same at every time."""
        return np.array([all(factor in _SAME_AT_ALL_TIMES for factor in move) for move in self.each])

    @cached_property
    def shapes(self) -> "Moves":
        """No move, and then each that is not parallel. A model works these out along the time steps."""
        return Moves(({}, *(self.each[row] for row in np.flatnonzero(~self.are_parallel))))


UNMOVED = Moves(({},))


def moved(market: Market, underlying: int, move: Move) -> Market:
    """The market under a move of this underlying's quotes, and of every vol or rate at some tenors."""
    profiles: dict[str, Profile] = {}
    for factor, size in move.items():
        if factor.tenor is None:
            market = market.with_quote_moved(underlying, factor.quote, size)
            continue
        ladder = np.array(factor.tenor.ladder)
        so_far = profiles.get(factor.kind, NO_MOVE).at(ladder)
        profiles[factor.kind] = Profile(
            factor.tenor.ladder, tuple(so_far + size * factor.tenor.weights(ladder))
        )
    return market.shaped(ShapedShock(**profiles)) if profiles else market
