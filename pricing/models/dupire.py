"""Dupire's formula (1994) in terms of the implied vol v(t, x), at the time t and the log-strike x.

    σ² = (∂(v²t)/∂t + 2 (r − q) t v v_x) / g,    g = (1 − y v_x / v)² + t v v_xx − (t v v_x)² / 4

Here y is x less the log of the forward. The numerator is the forward variance, and g is the smile's density over
the lognormal's. A shock makes v = factor × s + added, of the surface's own vol s. So s and its derivatives are
tabulated once, and a few products then give any market's σ² from them.

A stock that also pays cash at the rate d (spread_dividends.py) has, at the strike K and with the forward F,

    r − q − d/K  for the carry,    and the numerator less  2 t v² (d/F) ∫ exp(−ys + v²t s(1 − s)/2) ds

over s from 0 to 1. That follows from Dupire's equation with the drift (r − q) S − d.

A shock can put arbitrage into a surface that had none, and then one of the two terms is negative. Each is held
above a floor. The forward variance that this adds is taken back from earlier times, so that the total variance to
the last time is still the surface's.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.market.fitted import BLEND, KNOTS, Splines
from pricing.market.forward import LEAST_LEFT
from pricing.models import surface_table as rows_of
from pricing.models.coefficients import MARKET, SPAN
from pricing.models.surface_table import TABLE_ROWS, has_dividends, tabulate
from pricing.numerics import special
from pricing.numerics.jit import Floats, Record, aligned, group, inline, kernel, reads, routine, writes
from pricing.numerics.lanes import RUN, Lanes, any_negative, larger, load_run, smaller, store_run

# Of g, and of the forward variance over v². Each is rounded off over as much again, within the fit's own margin.
_LEAST_DENSITY = 0.02
_LEAST_GROWTH = 0.004

# Rows of the terms of one span. Each starts a run in, so that the first node has a neighbour.
_VARIANCE, _GROWTH, _DENSITY = range(3)  # v², the numerator and g × v²
_OWED = 3  # the total variance that later spans have taken from this one and those before it
_SCALED = 4  # v², as a share of the stock's own price where it has cash dividends
_TERM_ROWS = 5


class _Surface(NamedTuple):
    knots: np.ndarray
    polynomials: Floats
    blends: np.ndarray  # over (shape, edge)
    spans: np.ndarray  # over (shape, span)
    x: Floats  # padded to whole runs


class _Workspace(NamedTuple):
    tabulated: np.ndarray  # the one MARKET that the table is for
    table: Floats
    rows: Floats
    terms: Floats


class Dupire:
    """The formula on one mesh, for any markets. Those that share a table should lie together."""

    def __init__(self, splines: Splines, blends: np.ndarray, spans: np.ndarray, x: Floats) -> None:
        padding = x[-1] + (x[-1] - x[-2]) / RUN * np.arange(1, -len(x) % RUN + 1)
        nodes = len(x) + len(padding)
        self._surface = _Surface(*splines, blends, spans, np.concatenate([x, padding]))
        self._workspace = _Workspace(
            tabulated=np.full(len(MARKET), -1.0).view(MARKET),
            table=aligned((spans.shape[1], TABLE_ROWS, nodes), float, allocate=np.empty),
            rows=np.empty((rows_of.WORK_ROWS, nodes)),
            terms=aligned((_TERM_ROWS, nodes + 2 * RUN), float),
        )
        self._shape = (spans.shape[1], nodes)

    def variances(self, markets: np.ndarray) -> Floats:
        """Over (market, span, node)."""
        found = np.empty((len(markets), *self._shape))
        fill_variances(self._surface, markets, self._workspace, found, _NOT_WANTED)
        return found

    def arbitrage(self, markets: np.ndarray) -> Floats:
        """By market: the mean over time of the share of its spot's distribution in which a term is floored."""
        found = np.zeros(len(markets))
        fill_variances(self._surface, markets, self._workspace, np.empty((1, *self._shape)), found)
        return found


_NOT_WANTED = np.zeros(0)


@kernel(
    group(_Surface, writes(KNOTS), writes(float, 3), writes(BLEND, 2), writes(SPAN, 2), writes(float)),
    reads(MARKET),
    group(_Workspace, writes(MARKET), writes(float, 3), writes(float, 2), writes(float, 2)),
    writes(float, 3),
    writes(float),
)
def fill_variances(
    surface: _Surface, markets: np.ndarray, workspace: _Workspace, variances: Floats, arbitrage: Floats
) -> None:
    """Fill variances[market], and `arbitrage` unless it is empty. One row of variances may serve for all."""
    table, terms = workspace.table, workspace.terms
    for m in range(len(markets)):
        market = markets[m]
        blends, spans = surface.blends[int(market["shape"])], surface.spans[int(market["shape"])]
        if not _same_table(market, workspace.tabulated[0]):
            tabulate(surface.knots, surface.polynomials, blends, spans, surface.x, market, workspace.rows, table)
            workspace.tabulated[0] = market

        own = variances[min(m, len(variances) - 1)]
        owes = False
        for number in range(len(spans) - 1, -1, -1):
            span = spans[number]
            is_sound = _fill_terms(table[number], span, market, terms, own[number])
            if len(arbitrage) and not is_sound:
                share_of_time = (span.end - span.start) / spans[-1].end
                arbitrage[m] += share_of_time * _unsound_share(table[number], span, market, terms)
            if owes or not is_sound:
                if not owes:
                    terms[_OWED][:] = 0.0
                owes = _repair(span.end - span.start, terms, own[number])


@inline
def _same_table(one: Record, other: Record) -> bool:
    return (
        one["shape"] == other["shape"]
        and one.slide == other.slide
        and one.table_factor == other.table_factor
        and one.table_added == other.table_added
        and one.log_scale == other.log_scale
    )


@inline
def _fill_terms(rows: Floats, span: Record, market: Record, terms: Floats, variances: Floats) -> bool:
    """The formula in one span. Returns whether every term is clear of its floor; if not, σ² is of no use."""
    time = (span.start + span.end) / 2
    factor, added = market.factor, market.added
    added_carry = market.rate - market.dividend
    carry = span.rate - span.dividend + added_carry
    log_forward = market.log_fit_spot + span.log_growth + added_carry * time
    pays = has_dividends(span)
    cash_a_year = per_root_forward = 0.0
    if pays:
        scale = special.exp(market.log_scale)
        forward = _spread_forward(span, market.log_fit_spot, added_carry, scale)
        log_forward, per_root_forward = special.log(forward), 1.0 / math.sqrt(forward)
        cash_a_year = scale * (span.cash_a_year + carry * span.gap)

    least_room = load_run(rows[rows_of.VOL], 0)
    for i in range(0, len(variances), RUN):
        y = load_run(rows[rows_of.LOG_STRIKE], i) - log_forward
        skew = factor * load_run(rows[rows_of.SKEW], i)
        vol = factor * load_run(rows[rows_of.VOL], i) + added
        variance = vol * vol
        half_slope = (0.5 * time) * vol * skew  # t v v_x / 2
        tilt = vol - y * skew
        bend = (time * factor) * vol * load_run(rows[rows_of.CURVATURE], i)
        density = tilt * tilt + variance * (bend - half_slope * half_slope)
        growth = added * added + (factor * factor) * load_run(rows[rows_of.VARIANCE_RATE], i)
        growth = growth + (2.0 * factor * added) * load_run(rows[rows_of.VOL_RATE], i)
        growth = growth + (4.0 * carry) * half_slope
        scaled = variance
        if pays:
            per_root_strike = load_run(rows[rows_of.PER_ROOT_STRIKE], i)
            integral = _dividend_integral(variance * time, per_root_forward, per_root_strike)
            by_drift = 4.0 * half_slope * per_root_strike * per_root_strike
            growth = growth - cash_a_year * (by_drift + (2 * time) * variance * integral)
            # The stock itself has the same moves, which are another share of its price.
            ratio = load_run(rows[rows_of.STRIKE_OVER_SPOT], i)
            scaled = variance * ratio * ratio
        room = smaller(density - 2 * _LEAST_DENSITY * variance, growth - 2 * _LEAST_GROWTH * variance)
        least_room = smaller(least_room, room)
        store_run(terms[_VARIANCE], RUN + i, variance)
        store_run(terms[_GROWTH], RUN + i, growth)
        store_run(terms[_DENSITY], RUN + i, density)
        store_run(terms[_SCALED], RUN + i, scaled)
        store_run(variances, i, scaled * growth / density)
    return not any_negative(least_room)


@inline
def _dividend_integral(total_variance: Lanes, per_root_forward: float, per_root_strike: Lanes) -> Lanes:
    """The integral over F, by Simpson's rule."""
    bulge = total_variance * (1 / 8)
    middle = (1.0 + bulge + 0.5 * bulge * bulge) * per_root_strike * (4.0 * per_root_forward)
    return (per_root_forward * per_root_forward + middle + per_root_strike * per_root_strike) * (1 / 6)


@inline
def _spread_forward(span: Record, log_spot: float, added_carry: float, scale: float) -> float:
    """The forward, to a span's middle, of the stock which spreads its dividends."""
    time = (span.start + span.end) / 2
    spot = special.exp(log_spot)
    paid = span.paid * special.exp(added_carry * (0.5 * added_carry * span.time_variance - span.mean_time))
    forward = (spot - scale * paid) * special.exp(span.log_growth + added_carry * time) + scale * span.gap
    return max(forward, LEAST_LEFT * spot)


@routine
def _repair(years: float, terms: Floats, variances: Floats) -> bool:
    """Work σ² out again with both floors. Returns whether earlier spans now owe any variance."""
    growths, densities, owed = terms[_GROWTH], terms[_DENSITY], terms[_OWED]
    per_year = 1.0 / years
    stop = RUN + len(variances)
    for i in range(RUN, stop, RUN):
        per_variance = 1.0 / load_run(terms[_VARIANCE], i)
        store_run(growths, i, (load_run(growths, i) - per_year * load_run(owed, i)) * per_variance)
        store_run(densities, i, load_run(densities, i) * per_variance)
    for row in (growths, densities):
        row[RUN - 1], row[stop] = row[RUN], row[stop - 1]

    most_owed = 0.0 * load_run(owed, RUN)
    for i in range(RUN, stop, RUN):
        growth = _floored(growths, i, _LEAST_GROWTH)
        taken = (growth - load_run(growths, i)) * load_run(terms[_VARIANCE], i) * years
        store_run(owed, i, taken)
        most_owed = larger(most_owed, taken)
        store_run(variances, i - RUN, load_run(terms[_SCALED], i) * growth / _floored(densities, i, _LEAST_DENSITY))
    return any_negative(0.0 - most_owed)


@inline
def _floored(row: Floats, i: int, floor: float) -> Lanes:
    """The mean of max(term, floor) over each node's cell, so that σ² stays smooth as the floor's edge moves."""
    below, value, above = load_run(row, i - 1), load_run(row, i), load_run(row, i + 1)
    # The term runs a quarter of the way from one neighbour to the other. That counts only if it crosses the floor.
    either_side = 0.25 * larger(above - below, below - above)
    depth = larger(floor - smaller(value, smaller(below, above)), 0.0)
    reach = floor + smaller(either_side, depth)
    clear = smaller(larger(value - (floor - reach), 0.0), 2.0 * reach)
    return larger(value, floor + clear * clear * (0.25 / reach))


@routine
def _unsound_share(rows: Floats, span: Record, market: Record, terms: Floats) -> float:
    """Of a lognormal spot's distribution in the middle of a span: where a term is negative, by how far it is."""
    time = (span.start + span.end) / 2
    log_forward = special.log(market.spot) + span.log_growth + (market.rate - market.dividend) * time
    x = rows[rows_of.LOG_STRIKE]
    share = 0.0
    for i in range(1, len(x) - 1):
        variance = terms[_VARIANCE, RUN + i]
        shortfall = -min(terms[_GROWTH, RUN + i], terms[_DENSITY, RUN + i]) / variance
        if shortfall > 0.0:
            per_deviation = 1.0 / math.sqrt(variance * time)
            low = ((x[i - 1] + x[i]) / 2 - log_forward) * per_deviation
            high = ((x[i] + x[i + 1]) / 2 - log_forward) * per_deviation
            share += min(shortfall, 1.0) * (special.cdf(high) - special.cdf(low))
    return share
