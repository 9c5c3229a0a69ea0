"""Local vol: the σ(t, S) under which every vanilla is worth what the fitted surface says. dupire.py has the formula.

A shocked market has a local vol of its own, from its own implied vols and forwards. What a move of the spot
does to those is the market's `smile`. Once a time e has passed, each option keeps its implied vol and its zero
rates: at the time t from then, they are those that the market has for e + t.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.market.dynamics import STICKY_LOCAL_VOL, STICKY_MONEYNESS
from pricing.market.fitted import FittedSurface, Splines
from pricing.market.snapshot import Underlying
from pricing.models.dupire import ENTRY, MARKET, SPAN, WORK_ROWS, fill_variances
from pricing.models.model import Model, StepRates
from pricing.models.spread_dividends import add_dividends
from pricing.models.steps import TimeSteps
from pricing.numerics.jit import Floats


class Clocks(NamedTuple):
    """Over (clock, edge) and (clock, span): the surface and the curves along a few rows of steps."""

    blends: np.ndarray
    spans: np.ndarray


class Outline(NamedTuple):
    """What a mesh is shaped by. The vol is at the money; it and the rates are to a trade's expiry."""

    spot: float
    vol: float
    rate: float
    dividend: float
    first_smile: float  # its time
    jumps: Floats  # the times at which the local vol has one


class LocalVol(Model):
    name = "local_vol"
    description = "local vol"
    calibrated = True
    is_level: ClassVar[bool] = False  # in the spot and in time

    @cached_property
    def surface(self) -> FittedSurface:
        return self.underlying.surface()

    @property
    def splines(self) -> Splines:
        return self.surface.splines

    def outline(self, years: float) -> Outline:
        surface = self.surface
        return Outline(
            spot=surface.forward.spot,
            vol=surface.at_the_money(years),
            rate=float(self.underlying.rates.zero(years)),
            dividend=float(self.underlying.dividends.zero(years)),
            first_smile=surface.years[0],
            jumps=surface.jumps,
        )

    def rough_vol(self, years: float, log_strikes: Floats) -> Floats:
        return self.surface.rough_vol(years, log_strikes)

    def markets(self, cells: Cells) -> np.ndarray:
        """A MARKET for each cell, on the first clock."""
        shock = cells.shock
        markets = np.zeros(cells.spot.shape, MARKET)
        in_table = shock.floors(np.array(self.surface.lowest_vol))
        markets["table_factor"] = np.where(in_table, 1 + shock.vol_scale, 1.0)
        markets["table_added"] = np.where(in_table, shock.vol, 0.0)
        markets["factor"] = np.where(in_table, 1.0, 1 + shock.vol_scale)
        markets["added"] = np.where(in_table, 0.0, shock.vol) + cells.vol_bump
        markets["rate"], markets["dividend"] = shock.rate, shock.dividend
        markets["log_fit_spot"] = np.log(cells.unshocked_spot)
        markets["spot"] = cells.unshocked_spot
        markets["unbumped_spot"] = cells.spot
        self.move_spot(markets, cells.spot)
        return markets

    def move_spot(self, markets: np.ndarray, spot: Floats) -> None:
        """Give markets another spot, and the local vol that goes with it."""
        if self.underlying.smile != STICKY_LOCAL_VOL:
            move = np.log(spot / markets["spot"])
            markets["log_fit_spot"] += move
            if self.underlying.smile == STICKY_MONEYNESS:
                markets["slide"] += move
        markets["spot"] = spot

    def clocks(self, edges: Floats, elapsed: Floats) -> Clocks:
        """`edges` are over (clock, edge), and are counted from when each clock's `elapsed` years have passed."""
        spans = plain_spans(self.underlying, edges, elapsed)
        blends = self.surface.blends(elapsed[:, None] + edges)
        if self.underlying.cash_dividends.years.size:
            for clock in zip(edges, blends, spans, strict=True):
                add_dividends(self.underlying, *clock)
        return Clocks(blends, spans)

    def step_rates(self, markets: Cells, steps: TimeSteps) -> StepRates:
        spans = self._own_clocks(markets, steps).spans
        shrunk = (spans["end"] - spans["start"]) / steps.lengths
        return StepRates(
            rate=((spans["rate"] + markets.shock.rate[:, None]) * shrunk).T,
            dividend=((spans["dividend"] + markets.shock.dividend[:, None]) * shrunk).T,
        )

    def step_variances(self, markets: Cells, steps: TimeSteps, log_spots: Floats) -> Iterator[Floats]:
        work = np.empty((WORK_ROWS, len(log_spots)))
        table = np.empty((len(steps.lengths), len(log_spots)), ENTRY)
        for market, blends, spans in zip(
            self.markets(markets), *self._own_clocks(markets, steps), strict=True
        ):
            variances = np.empty(table.shape)
            fill_variances(
                *self.surface.splines, blends, spans, log_spots, np.array([market]), work, table, variances
            )
            yield variances * ((spans["end"] - spans["start"]) / steps.lengths)[:, None]

    def _own_clocks(self, markets: Cells, steps: TimeSteps) -> Clocks:
        """One for each market. One in which time has passed keeps the same steps, and its coefficients shrink."""
        return self.clocks(steps.edges_within(markets.years), markets.shock.elapsed)


def plain_spans(underlying: Underlying, edges: Floats, elapsed: Floats) -> np.ndarray:
    """Over (clock, span), with no cash dividends."""
    from_today = elapsed[:, None] + edges
    interest = underlying.rates.zero(from_today) * edges
    yields = underlying.dividends.zero(from_today) * edges
    growth = interest - yields
    lengths = np.diff(edges)
    spans = np.zeros(lengths.shape, SPAN)
    spans["start"], spans["end"], spans["elapsed"] = edges[:, :-1], edges[:, 1:], elapsed[:, None]
    spans["rate"] = np.diff(interest) / lengths
    spans["dividend"] = np.diff(yields) / lengths
    spans["log_growth"] = (growth[:, :-1] + growth[:, 1:]) / 2
    return spans
