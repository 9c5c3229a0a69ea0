"""Dupire's local vol (1994), from the total implied variance w(t, x) = vol² × t at the log-strike x.

    σ² = (w_t + (r − q) w_x) / g,    g = (1 − y w_x / 2w)² − (1/w + 1/4) w_x² / 4 + w_xx / 2

Here y is x less the log of the forward. A negative numerator is a calendar arbitrage, and a negative g
a butterfly. The surface stays fixed by strike, so each market has a local vol of its own.

Once a time e has passed, each option keeps its implied vol, so w(t, x) becomes w(e + t, x) × t / (e + t).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.market.limits import LONGEST_YEARS, LOWEST_VOL
from pricing.market.shock import Shock
from pricing.market.surface import Surface
from pricing.models.model import Model, StepRates, StepVariances
from pricing.models.steps import TimeSteps
from pricing.numerics.jit import REAL, Floats, inline, kernel, reads, writes

# A shock, or the wings, can put arbitrage into a surface that had none. These keep the vol sound there.
_LEAST_G = 0.02
_LEAST_SHARE_OF_VARIANCE = 0.005
# Far out, a local vol rises about twice as fast as the implied vol, and the fit's wings add up to √e.
_WING_MARGIN = 1.7
_VALUES_AT_ONCE = 2**20
_W, _W_X, _W_XX = range(3)  # the rows of a table of total variance


class _Integrals(NamedTuple):
    """Of the rate and the dividend yield, from now to each edge. Over (market, edge)."""

    rate: Floats
    dividend: Floats


class LocalVol(Model):
    """A market in which time has passed keeps the same steps, and its coefficients shrink instead."""

    name = "local_vol"
    description = "local vol"
    calibrated = True

    @property
    def surface(self) -> Surface:
        assert self.underlying.surface is not None
        return self.underlying.surface

    @property
    def wing_factor(self) -> float:
        highest = max(smile.vols.max() for smile in self.surface.smiles)
        return _WING_MARGIN * max(highest / self.surface.smiles[-1].vols.min(), 1.0)

    def dynamics(self, cells: Cells) -> list[Floats]:
        return [*super().dynamics(cells), cells.spot, cells.shock.vol_scale, cells.shock.vol]

    def step_rates(self, markets: Cells, steps: TimeSteps) -> StepRates:
        integrals = self._integrals(markets, steps.edges_within(markets.years))
        return StepRates._make(np.ascontiguousarray((np.diff(area) / steps.lengths).T) for area in integrals)

    def step_variances(self, markets: Cells, steps: TimeSteps, log_spots: Floats) -> Iterator[StepVariances]:
        edges = steps.edges_within(markets.years)
        integrals = self._integrals(markets, edges)
        log_forwards = np.log(markets.spot)[:, None] + integrals.rate - integrals.dividend
        elapsed = markets.shock.elapsed
        vol_bumps, bump_of_market = np.unique(markets.vol_bump, return_inverse=True)
        tables = self._total_variances(log_spots, markets.select(0).shock, vol_bumps)
        knots = self._knots

        steps_at_once = max(_VALUES_AT_ONCE // (len(log_spots) * len(bump_of_market)), 1)
        for start in reversed(range(0, len(steps.lengths), steps_at_once)):
            stop = min(start + steps_at_once, len(steps.lengths))
            run_edges = slice(start, stop + 1)
            summed = np.empty((len(bump_of_market), stop - start, len(log_spots)))
            for m, bump in enumerate(bump_of_market):
                times = edges[m, run_edges]
                _dupire(
                    knots, tables[bump], log_spots, elapsed[m], times, log_forwards[m, run_edges], summed[m]
                )
            summed /= steps.lengths[start:stop, None]
            yield StepVariances(slice(start, stop), summed)

    def _integrals(self, markets: Cells, edges: Floats) -> _Integrals:
        shock = Shock._make(move[:, None] for move in markets.shock)
        return _Integrals(
            rate=shock.zero_rates(self.underlying.rates, edges) * edges,
            dividend=shock.dividend_yields(self.underlying.dividends, edges) * edges,
        )

    @property
    def _knots(self) -> Floats:
        """The times between which w is linear. The vol is level before the first expiry and after the last."""
        return np.concatenate([[0.0], self.surface.years, [self.surface.years[-1] + LONGEST_YEARS]])

    def _total_variances(self, log_strikes: Floats, shock: Shock, vol_bumps: Floats) -> Floats:
        """w, w_x and w_xx on the shocked surface, over (vol bump, knot, those three, strike)."""
        smiles = [smile.smooth(log_strikes) for smile in self.surface.smiles]
        quoted, skew, curvature = np.stack([smiles[0], *smiles, smiles[-1]], axis=1)
        vol = np.maximum(shock.move_vol(quoted) + vol_bumps[:, None, None], LOWEST_VOL)
        steepening = np.where(shock.floors(quoted), 0.0, 1 + shock.vol_scale)  # a floored vol is level
        skew = skew * steepening
        curvature = curvature * steepening
        per_year = np.stack([vol**2, 2 * vol * skew, 2 * (vol * curvature + skew**2)], axis=2)
        return per_year * self._knots[:, None, None]


class _Place(NamedTuple):
    """Where a time lies among the knots."""

    knot: int  # the one before it
    share: float  # of the way to the next
    time_left: float  # t / (e + t): the share of an option's life that has not passed


@inline
def _place(knots: Floats, elapsed: float, time: float) -> _Place:
    from_today = elapsed + time
    knot = 0
    while knot < len(knots) - 2 and knots[knot + 1] < from_today:
        knot += 1
    share = (from_today - knots[knot]) / (knots[knot + 1] - knots[knot])
    return _Place(knot, share, time / from_today if elapsed > 0.0 else 1.0)


@inline
def _read(table: Floats, place: _Place, row: int, node: int) -> float:
    before = table[place.knot, row, node]
    after = table[place.knot + 1, row, node]
    return (before + place.share * (after - before)) * place.time_left


@kernel(reads(float), reads(float, 3), reads(float), REAL, reads(float), reads(float), writes(float, 2))
def _dupire(
    knots: Floats, table: Floats, x: Floats, elapsed: float, times: Floats, log_forwards: Floats, out: Floats
) -> None:
    """Fill out[step, node] with σ² summed over the step: the numerator as a difference, and g at its middle."""
    for step in range(len(out)):
        start, end = times[step], times[step + 1]
        midway = 0.5 * (start + end)
        at_start = _place(knots, elapsed, start)
        at_middle = _place(knots, elapsed, midway)
        at_end = _place(knots, elapsed, end)
        carry = log_forwards[step + 1] - log_forwards[step]
        log_forward = log_forwards[step] + 0.5 * carry
        least_share = _LEAST_SHARE_OF_VARIANCE * (end - start) / midway
        for i in range(len(x)):
            w = _read(table, at_middle, _W, i)
            w_x = _read(table, at_middle, _W_X, i)
            w_xx = _read(table, at_middle, _W_XX, i)
            w_gained = _read(table, at_end, _W, i) - _read(table, at_start, _W, i)
            y = x[i] - log_forward
            g = (1.0 - 0.5 * y * w_x / w) ** 2 - 0.25 * (1.0 / w + 0.25) * w_x * w_x + 0.5 * w_xx
            out[step, i] = max(w_gained + carry * w_x, least_share * w) / max(g, _LEAST_G)
