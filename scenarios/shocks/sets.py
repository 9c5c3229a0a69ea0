"""A grid, a list of stresses and a history are all the same thing: arrays of shocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pricing.contracts.schedule import DAYS_A_YEAR
from pricing.market.quotes import VOL_FLOOR, Markets, shock_vol
from pricing.numerics.jit import Floats, Integers

# spot and vol_scale are relative; vol and rate are added.
SPOT, VOL, VOL_SCALE, RATE, DAYS = range(5)
FIELDS = 5


@dataclass(frozen=True)
class ShockSet:
    """Trades that are shocked alike share a row of `shocks`, which is over (field, row, scenario)."""

    name: str
    axes: dict[str, np.ndarray]  # the scenario, unravelled
    shocks: Floats
    rows: Integers  # by trade
    fx_rows: Integers  # by trade: the row whose spot shock moves its fx
    with_greeks: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(points) for points in self.axes.values())

    @property
    def size(self) -> int:
        return self.shocks.shape[2]

    def take(self, trades: slice | np.ndarray) -> "ShockSet":
        used, rows = np.unique([self.rows[trades], self.fx_rows[trades]], return_inverse=True)
        return replace(self, shocks=self.shocks[:, used], rows=rows[0], fx_rows=rows[1])

    def view(self, trades: slice) -> "ShockSet":
        """As `take`, but quick: it keeps the rows that these trades do not use."""
        return ShockSet(
            self.name, self.axes, self.shocks, self.rows[trades], self.fx_rows[trades], self.with_greeks
        )

    def field(self, index: int, *, of_fx: bool = False) -> Floats:
        """Over (trade, scenario), or broadcastable to that."""
        return (
            self.shocks[index]
            if self.shocks.shape[1] == 1
            else self.shocks[index, self.fx_rows if of_fx else self.rows]
        )


def uniform(name: str, axes: dict[str, np.ndarray], shocks: Floats, trades: int) -> ShockSet:
    """The same shocks, over (field, scenario), for every trade."""
    rows = np.zeros(trades, np.int64)
    return ShockSet(name, axes, shocks[:, None], rows, rows)


def _joined(sets: Sequence[ShockSet], index: int, *, of_fx: bool = False) -> Floats:
    fields = [shocks.field(index, of_fx=of_fx) for shocks in sets]
    if all(len(field) == 1 or not field.any() for field in fields):
        return np.concatenate([field[:1] for field in fields], axis=1)
    return np.concatenate(
        [np.broadcast_to(field, (len(sets[0].rows), field.shape[1])) for field in fields], axis=1
    )


def spot_factors(sets: Sequence[ShockSet]) -> Floats:
    return 1 + _joined(sets, SPOT)


def fx_factors(holdings: np.ndarray, sets: Sequence[ShockSet]) -> Floats:
    """How each trade's rate into the totals' currency moves."""
    power = holdings["fx_power"][:, None]
    if not power.any():
        return np.ones((1, 1))
    moved = 1 + _joined(sets, SPOT, of_fx=True)
    return np.where(power == 0, 1.0, np.where(power > 0, moved, 1 / moved))


def shocked_markets(holdings: np.ndarray, sets: Sequence[ShockSet]) -> tuple[Markets, Integers]:
    """The sets' scenarios side by side, and for each trade how many vols were floored."""
    spot, vol, rate, dividend = (holdings[name][:, None] for name in ("spot", "vol", "rate", "dividend"))
    scale, shift = _joined(sets, VOL_SCALE), _joined(sets, VOL)
    shocked_vol = shock_vol(vol, scale, shift)
    floored = np.zeros(len(vol), np.int64)
    if shocked_vol.min() <= VOL_FLOOR:
        floored = np.count_nonzero(vol * (1 + scale) + shift < shocked_vol * (1 - 1e-9), axis=1)
    markets = Markets(
        spot,
        spot * spot_factors(sets),
        shocked_vol,
        rate + _joined(sets, RATE),
        dividend,
        _joined(sets, DAYS) / DAYS_A_YEAR,
        scale,
        shift,
        np.repeat([shocks.with_greeks for shocks in sets], [shocks.size for shocks in sets]),
    )
    return Markets._make(np.broadcast_to(field, shocked_vol.shape) for field in markets), floored
