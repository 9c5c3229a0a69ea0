"""One trade's cells as the numerical engines take them: live, and with one time to expiry."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pricing.contracts import schedule
from pricing.contracts.lifecycle import LIVE, Cells
from pricing.contracts.schedule import Schedule
from pricing.contracts.terms import is_discrete, knocks_in_an_option, once_touched
from pricing.contracts.timeline import Timeline, timeline
from pricing.engines.closed_form import pricer as closed_form
from pricing.market.calendar import SAME_INSTANT
from pricing.market.quotes import Quotes
from pricing.measures import MEASURES, PRICE
from pricing.models.model import Model
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Flags, Floats, Integers, Record

_CELLS_AT_ONCE = 4096


@dataclass(frozen=True)
class Problem:
    """Cells of one trade that are live and have the same `years` to expiry, with the model that moves them."""

    trade: Record
    cells: Cells
    years: float
    schedule: Schedule | None  # None: monitored continuously
    model: Model

    def select(self, index: Any) -> "Problem":
        """The same problem with only some of its cells."""
        some = replace(self, cells=self.cells.select(index))
        vars(some)["timeline"] = self.timeline  # it is the same for any cells, and slow to make
        return some

    @cached_property
    def timeline(self) -> Timeline:
        dividends = self.model.underlying.cash_dividends.within(self.elapsed, self.years)
        return timeline(self.trade, self.years, self.schedule, dividends)

    @cached_property
    def is_regular(self) -> bool:
        """Whether it has no cash dividend, and is monitored throughout or on a schedule that ends at expiry."""
        if self.schedule is not None and not self.model.underlying.cash_dividends.years.size:
            ticks, years_a_tick = self.schedule
            if ticks.size and abs(ticks[-1] * years_a_tick - self.years) < SAME_INSTANT:
                return True  # the usual case, which needs no timeline
        events = self.timeline
        monitored = events.watched if self.schedule is None else events.observed
        return bool(monitored.all() and not events.drops.any())

    @property
    def period_ends(self) -> Floats:
        """The times of the observations, the dividends and a window's two ends; and expiry."""
        return self.timeline.ends

    @cached_property
    def elapsed(self) -> float:
        """The years from the valuation date to its cells' date."""
        return float(self.trade["years"] - self.years)

    @cached_property
    def knots(self) -> Floats:
        """Now, expiry, and the times between them at which a coefficient of its model jumps."""
        jumps = self.model.jumps - self.elapsed
        before_expiry = jumps[(jumps > SAME_INSTANT) & (jumps < self.years - SAME_INSTANT)]
        return np.concatenate([[0.0], before_expiry, [self.years]])

    @property
    def period_lengths(self) -> Floats:
        return np.diff(self.period_ends, prepend=0.0)

    @property
    def vol_after_hit(self) -> Floats:
        return vol_after_hit(self.trade, self.cells)

    @property
    def quotes(self) -> Quotes:
        """Each cell's quotes, with the model's vol at the cell's own spot."""
        cells = self.cells
        return Quotes(cells.spot, self.vol_at(cells.spot), cells.rate, cells.dividend)

    def vol_at(self, spot: Floats | float) -> Floats:
        return self.model.vol_at(self.cells, spot)

    def of(self, trade: Record) -> "Problem":
        """The same cells, for a contract that pays something else on the same dates."""
        other = replace(self, trade=trade)
        vars(other)["timeline"] = self.timeline
        return other

    def with_same_dynamics(self) -> Iterator[Integers]:
        """Sets of cells whose underlying moves in the same way, so that one solution serves them all."""
        return groups(self.vol_after_hit, *self.model.dynamics(self.cells))


def vol_after_hit(trade: Record, cells: Cells) -> Floats:
    """The vol of the option that a touch knocks in. Shocks and bumps move it as they move any other."""
    if not trade["vol_after_hit"]:
        return cells.vol
    return cells.shock.move_vol(trade["vol_after_hit"]) + cells.vol_bump


class Split(NamedTuple):
    """One trade's cells, divided between those that need an engine and those that do not."""

    settled: Floats  # over (measure, cell); NaN where a problem has the cell
    problems: list[tuple[Integers, Problem]]  # each with the places of its cells


def split(trade: Record, cells: Cells, model: Model) -> Split:
    """Value the cells that have expired, or whose touch leaves only cash or a Black–Scholes option."""
    cells = cells._replace(vol=np.where(cells.state == LIVE, cells.vol, vol_after_hit(trade, cells)))
    problems = problems_of(trade, cells, model)
    if sum(len(places) for places, _ in problems) == len(cells.spot):
        return Split(np.full((len(MEASURES), len(cells.spot)), np.nan), problems)
    settled = closed_form.value(np.array([trade]), cells.select(np.newaxis))[:, 0]
    for places, _ in problems:
        settled[:, places] = np.nan
    return Split(settled, problems)


def problems_of(trade: Record, cells: Cells, model: Model) -> list[tuple[Integers, Problem]]:
    """The cells that need an engine, in problems, each with the places of its cells."""
    live = cells.state == LIVE
    running = cells.years > 0
    problems = list(problems_among(trade, cells, live & running, model))
    option_has_no_formula = trade["american"] or trade["cash_dividends"] or not model.lognormal
    if knocks_in_an_option(trade) and option_has_no_formula:
        problems += problems_among(once_touched(trade), cells, ~live & running, model)
    return problems


def problems_among(
    trade: Record, cells: Cells, chosen: Flags, model: Model
) -> Iterator[tuple[Integers, Problem]]:
    """Divide the chosen cells, which must not have expired, into problems of one expiry and a bounded size."""
    for places in _with_same_years(cells, np.flatnonzero(chosen)):
        years = float(cells.years[places[0]])
        dates = schedule.remaining(trade, years, model.underlying.calendar) if is_discrete(trade) else None
        if len(places) == len(cells.spot) <= _CELLS_AT_ONCE:
            yield places, Problem(trade, cells, years, dates, model)
            continue
        for some in np.array_split(places, math.ceil(len(places) / _CELLS_AT_ONCE)):
            yield some, Problem(trade, cells.select(some), years, dates, model)


def _with_same_years(cells: Cells, places: Integers) -> list[Integers]:
    years = cells.years[places]
    if years.size and (years == years[0]).all():
        return [places]
    return [places[same] for same in groups(years)]


def solve_each(
    measures: Callable[[Problem], Floats], terms: np.ndarray, cells: Cells, models: Iterable[Model]
) -> Floats:
    """Price trades one at a time, with a function that gives a problem's values over (measure, cell)."""
    found = np.empty((len(MEASURES), *cells.spot.shape))
    for t, (trade, model) in enumerate(zip(terms, models, strict=True)):
        found[:, t], problems = split(trade, cells.select(t), model)
        for places, problem in problems:
            found[:, t, places] = measures(problem)
    np.maximum(found[PRICE], 0.0, out=found[PRICE])  # a worthless option's error may have either sign
    return found
