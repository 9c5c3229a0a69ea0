"""One trade's cells as the numerical engines take them: live, and with one time to expiry."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pricing.contracts import schedule
from pricing.contracts.lifecycle import LIVE, Cells
from pricing.contracts.schedule import Schedule
from pricing.contracts.terms import is_lognormal, once_touched
from pricing.engines.closed_form import pricer as closed_form
from pricing.engines.context import Context
from pricing.market.quotes import shock_vol
from pricing.numerics.jit import Floats, Integers, Record

_CELLS_AT_ONCE = 4096


@dataclass(frozen=True)
class Problem:
    trade: Record
    cells: Cells
    years: float
    schedule: Schedule | None  # None: monitored continuously
    context: Context

    def select(self, index: object) -> "Problem":
        return replace(self, cells=self.cells.select(index))

    @property
    def period_ends(self) -> Floats:
        """The observation times; under continuous monitoring, expiry alone."""
        return np.array([self.years]) if self.schedule is None else self.schedule.years

    @property
    def vol_after_hit(self) -> Floats:
        return _vol_after_hit(self.trade, self.cells)

    def vol_at(self, spot: Floats | float) -> Floats:
        """The CEV vol there. On a surface it is the vol that the trade reads, which is only a guide."""
        return self.cells.vol * (spot / self.cells.unshocked_spot) ** (self.trade["cev_beta"] - 1)

    def alike(self) -> Iterator[Integers]:
        """Sets of cells whose underlying moves in the same way, so that one solution serves them all."""
        cells = self.cells
        keys = [cells.vol, cells.rate, cells.dividend, self.vol_after_hit]
        keys += [cells.unshocked_spot] * int(self.trade["cev_beta"] != 1)
        keys += [cells.spot, cells.vol_scale, cells.vol_shift] * int(self.trade["surface"] != 0)
        return groups(*keys)


def groups(*keys: np.ndarray) -> Iterator[Integers]:
    """The positions that agree in every key."""
    order = np.lexsort(keys)
    changes = np.logical_or.reduce([np.diff(key[order]) != 0 for key in keys])
    return iter(np.split(order, np.flatnonzero(changes) + 1) if len(order) else [])


def _vol_after_hit(trade: Record, cells: Cells) -> Floats:
    after = trade["vol_after_hit"]
    return shock_vol(after, cells.vol_scale, cells.vol_shift) if after else cells.vol


def split(trade: Record, cells: Cells, context: Context) -> tuple[Floats, list[tuple[Integers, Problem]]]:
    """The measures of the cells that need no engine, NaN for the others, and those others as problems."""
    live, running = cells.state == LIVE, cells.years > 0
    cells = cells._replace(vol=np.where(live, cells.vol, _vol_after_hit(trade, cells)))
    settled = closed_form.value(np.array([trade]), cells.select(np.newaxis))[:, 0]
    stages = [(trade, live & running)]
    if trade["knock_in"] and trade["direction"] and (trade["american"] or not is_lognormal(trade)):
        stages.append((once_touched(trade), ~live & running))
    problems = []
    for terms, chosen in stages:
        settled[:, chosen] = np.nan
        for same in groups(cells.years[chosen]):
            at, years = np.flatnonzero(chosen)[same], float(cells.years[chosen][same[0]])
            discrete = terms["monitoring"] != schedule.CONTINUOUS
            dates = schedule.remaining(terms, years, context.holidays) if discrete else None
            problems += [
                (some, Problem(terms, cells.select(some), years, dates, context))
                for some in np.array_split(at, -(-len(at) // _CELLS_AT_ONCE))
            ]
    return settled, problems
