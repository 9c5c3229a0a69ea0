"""Dupire's formula (1994) in terms of the implied vol v(t, x), at the time t and the log-strike x.

    σ² = (∂(v²t)/∂t + 2 (r − q) t v v_x) / g,    g = (1 − y v_x / v)² + t v v_xx − (t v v_x)² / 4

Here y is x less the log of the forward. The numerator is the forward variance, and g is the smile's density over
the lognormal's. A shock makes v = factor × s + added, of the surface's own vol s. So s and its derivatives are
tabulated once, and a few products then give any market's σ² from them.

A stock that also pays cash at the rate d (smoothed_dividends.py) has, at the strike K and with the forward F,

    r − q − d/K  for the carry,    and the numerator less  2 t v² (d/F) ∫ exp(−ys + v²t s(1 − s)/2) ds

over s from 0 to 1. That follows from Dupire's equation with the drift (r − q) S − d.

A shock can put arbitrage into a surface that had none, and then one of the two terms is negative. Each is held
above a floor. The forward variance that this adds is taken back from earlier times, so that the total variance to
the last time is still the surface's.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.market.curves.forward import LEAST_LEFT
from pricing.market.smile.fitted import BLEND, KNOTS, Splines
from pricing.models import surface_table as rows_of
from pricing.models.coefficients import MARKET, SPAN
from pricing.models.surface_table import TABLE_ROWS, SurfaceOnMesh, has_dividends, tabulate
from pricing.numerics import special
from pricing.numerics.jit import Floats, Record, aligned, inline, kernel, reads, routine, type_of, writes
from pricing.numerics.lanes import RUN, Lanes, any_negative, larger, load_run, smaller, store_run

# The floors of g, and of the forward variance over v².
# Each is rounded off over as much again, within the fit's own margin.
_LEAST_DENSITY = 0.02
_LEAST_GROWTH = 0.004

_MARKETS_AT_ONCE = 16  # they take turns in each span, while its part of the table is in the first cache
# Rows of the terms of one span, where they need repair. Each starts a run in, so that every node has neighbours.
_VARIANCE, _GROWTH, _DENSITY, _SCALED = range(4)  # as in _Terms, but the middle two are over v²
_TERM_ROWS = 4


class _Workspace(NamedTuple):
    tabulated: np.ndarray  # the one MARKET that the table is for
    table: Floats
    rows: Floats
    terms: Floats
    owed: Floats  # over (market, node): the total variance that later spans have taken from the earlier ones
    owing: np.ndarray  # over (market, 2): the first node and the stop, outside which that is 0


class _Constants(NamedTuple):
    """What the formula needs of one market in one span."""

    time: float
    factor: float
    added: float
    carry: float
    log_forward: float
    pays: bool  # cash dividends
    cash_a_year: float
    per_root_forward: float


class _Terms(NamedTuple):
    """The formula's terms at a run of nodes. σ² is scaled × growth / density."""

    variance: Lanes  # v²
    growth: Lanes  # the numerator
    density: Lanes  # g × v²
    scaled: Lanes  # v², as a share of the stock's own price where it has cash dividends


class Dupire:
    """The formula on one mesh, for any markets. Those that share a table should lie together."""

    def __init__(self, splines: Splines, blends: np.ndarray, spans: np.ndarray, x: Floats) -> None:
        padding = x[-1] + (x[-1] - x[-2]) / RUN * np.arange(1, -len(x) % RUN + 1)
        nodes = len(x) + len(padding)
        self._surface = SurfaceOnMesh(*splines, blends, spans, np.concatenate([x, padding]))
        self._workspace = _Workspace(
            tabulated=_NO_MARKET.copy(),
            table=aligned((spans.shape[1], TABLE_ROWS, nodes), float, allocate=np.empty),
            rows=np.empty((rows_of.WORK_ROWS, nodes)),
            terms=np.zeros((_TERM_ROWS, nodes + 2 * RUN)),
            owed=np.empty((_MARKETS_AT_ONCE, nodes)),
            owing=np.empty((_MARKETS_AT_ONCE, 2), np.int64),
        )
        self._memory = np.zeros(0)

    def variances(self, markets: np.ndarray) -> Floats:
        """Over (span, market, node). The next call writes over them, since fresh memory is slow to come by."""
        found = self._room_for(len(markets))
        fill_variances(self._surface, markets, self._workspace, found, _NOT_WANTED)
        return found

    def arbitrage(self, markets: np.ndarray) -> Floats:
        """By market: the mean over time of the share of its spot's distribution in which a term is floored."""
        found = np.zeros(len(markets))
        fill_variances(self._surface, markets, self._workspace, self._room_for(1), found)
        return found

    def _room_for(self, markets: int) -> Floats:
        spans, _, nodes = self._workspace.table.shape
        if len(self._memory) < spans * markets * nodes:
            self._memory = aligned(spans * markets * nodes, float, allocate=np.empty)
        return self._memory[: spans * markets * nodes].reshape(spans, markets, nodes)


_NOT_WANTED = np.zeros(0)
_NO_MARKET = np.full(1, -1.0, MARKET)


@kernel(
    type_of(SurfaceOnMesh, writes(KNOTS), writes(float, 3), writes(BLEND, 2), writes(SPAN, 2), writes(float)),
    reads(MARKET),
    type_of(
        _Workspace,
        writes(MARKET),
        writes(float, 3),
        writes(float, 2),
        writes(float, 2),
        writes(float, 2),
        writes(np.int64, 2),
    ),
    writes(float, 3),
    writes(float),
)
def fill_variances(
    surface: SurfaceOnMesh, markets: np.ndarray, workspace: _Workspace, variances: Floats, arbitrage: Floats
) -> None:
    """Fill variances[span, market], and `arbitrage` unless it is empty. One market's room may serve for all."""
    first = 0
    while first < len(markets):
        market = markets[first]
        stop = first + 1
        while stop < min(first + _MARKETS_AT_ONCE, len(markets)) and _same_table(market, markets[stop]):
            stop += 1
        spans = surface.spans[int(market["shape"])]
        if not _same_table(market, workspace.tabulated[0]):
            tabulate(surface, market, workspace.rows, workspace.table)
            workspace.tabulated[0] = market

        workspace.owing[:] = 0
        for number in range(len(spans) - 1, -1, -1):
            span, rows = spans[number], workspace.table[number]
            for m in range(first, stop):
                constants = _constants(span, markets[m])
                own = variances[number, min(m, variances.shape[1] - 1)]
                low, high = _fill_unrepaired(rows, constants, own)
                if len(arbitrage) and low < high:
                    share_of_time = (span.end - span.start) / spans[-1].end
                    arbitrage[m] += share_of_time * _unsound_share(
                        rows, span, markets[m], constants, low, high, workspace.terms
                    )
                owing = workspace.owing[m - first]
                if low < high or owing[0] < owing[1]:
                    owed = workspace.owed[m - first]
                    _repair(
                        rows, constants, span.end - span.start, low, high, workspace.terms, owed, owing, own
                    )
        first = stop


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
def _constants(span: Record, market: Record) -> _Constants:
    time = (span.start + span.end) / 2
    added_carry = market.rate - market.dividend
    carry = span.rate - span.dividend + added_carry
    log_forward = market.log_fit_spot + span.log_growth + added_carry * time
    pays = has_dividends(span)
    cash_a_year = per_root_forward = 0.0
    if pays:
        scale = special.exp(market.log_scale)
        forward = _smoothed_forward(span, market.log_fit_spot, added_carry, scale)
        log_forward, per_root_forward = special.log(forward), 1.0 / math.sqrt(forward)
        cash_a_year = scale * (span.cash_a_year + carry * span.gap)
    return _Constants(
        time, market.factor, market.added, carry, log_forward, pays, cash_a_year, per_root_forward
    )


@inline
def _terms(rows: Floats, i: int, constants: _Constants) -> _Terms:
    """The formula, at the run of nodes from i on."""
    time, factor, added, carry, log_forward, pays, cash_a_year, per_root_forward = constants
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
    if not pays:
        return _Terms(variance, growth, density, variance)
    per_root_strike = load_run(rows[rows_of.PER_ROOT_STRIKE], i)
    integral = _dividend_integral(variance * time, per_root_forward, per_root_strike)
    by_drift = 4.0 * half_slope * per_root_strike * per_root_strike
    growth = growth - cash_a_year * (by_drift + (2 * time) * variance * integral)
    # The same moves are another share of the stock itself.
    ratio = load_run(rows[rows_of.STRIKE_OVER_SPOT], i)
    return _Terms(variance, growth, density, variance * ratio * ratio)


@inline
def _fill_unrepaired(rows: Floats, constants: _Constants, variances: Floats) -> tuple[int, int]:
    """σ² in one span. Returns the first node and the stop of the runs in which a term is near its floor."""
    low, high = len(variances), 0
    for i in range(0, len(variances), RUN):
        variance, growth, density, scaled = _terms(rows, i, constants)
        store_run(variances, i, scaled * growth / density)
        if any_negative(
            smaller(density - 2 * _LEAST_DENSITY * variance, growth - 2 * _LEAST_GROWTH * variance)
        ):
            low, high = min(low, i), i + RUN
    return low, high


@inline
def _dividend_integral(total_variance: Lanes, per_root_forward: float, per_root_strike: Lanes) -> Lanes:
    """The integral in the formula for cash dividends, divided by F, by Simpson's rule."""
    bulge = total_variance * (1 / 8)
    middle = (1.0 + bulge + 0.5 * bulge * bulge) * per_root_strike * (4.0 * per_root_forward)
    return (per_root_forward * per_root_forward + middle + per_root_strike * per_root_strike) * (1 / 6)


@inline
def _smoothed_forward(span: Record, log_spot: float, added_carry: float, scale: float) -> float:
    """The forward, to a span's middle, of the stock which smooths its dividends."""
    time = (span.start + span.end) / 2
    spot = special.exp(log_spot)
    paid = span.paid * special.exp(added_carry * (0.5 * added_carry * span.time_variance - span.mean_time))
    forward = (spot - scale * paid) * special.exp(span.log_growth + added_carry * time) + scale * span.gap
    return max(forward, LEAST_LEFT * spot)


@routine
def _repair(
    rows: Floats,
    constants: _Constants,
    years: float,
    low: int,
    high: int,
    terms: Floats,
    owed: Floats,
    owing: np.ndarray,
    variances: Floats,
) -> None:
    """Work σ² out again with both floors: on these nodes, on those that owe variance, and on their neighbours."""
    if owing[0] < owing[1]:
        low, high = min(low, owing[0]), max(high, owing[1])
    low, high = max(low - RUN, 0), min(high + RUN, len(variances))
    growths, densities = terms[_GROWTH], terms[_DENSITY]
    for i in range(low, high, RUN):
        variance, growth, density, scaled = _terms(rows, i, constants)
        if owing[0] <= i < owing[1]:
            growth = growth - load_run(owed, i) * (1.0 / years)
        per_variance = 1.0 / variance
        store_run(terms[_VARIANCE], RUN + i, variance)
        store_run(terms[_SCALED], RUN + i, scaled)
        store_run(growths, RUN + i, growth * per_variance)
        store_run(densities, RUN + i, density * per_variance)
    for row in (growths, densities):
        row[RUN + low - 1], row[RUN + high] = row[RUN + low], row[RUN + high - 1]

    owing[0], owing[1] = high, 0
    for i in range(low, high, RUN):
        growth = _floored(growths, RUN + i, _LEAST_GROWTH)
        density = _floored(densities, RUN + i, _LEAST_DENSITY)
        store_run(variances, i, load_run(terms[_SCALED], RUN + i) * growth / density)
        taken = (growth - load_run(growths, RUN + i)) * load_run(terms[_VARIANCE], RUN + i) * years
        store_run(owed, i, taken)
        if any_negative(0.0 - taken):
            owing[0], owing[1] = min(owing[0], i), i + RUN


@inline
def _floored(row: Floats, i: int, floor: float) -> Lanes:
    """The mean of max(term, floor) over each node's cell, so that σ² stays smooth as the floor's edge moves."""
    below, value, above = load_run(row, i - 1), load_run(row, i), load_run(row, i + 1)
    depth = floor - smaller(value, smaller(below, above))
    if not any_negative(0.0 - floor - depth):
        return value
    # The term runs a quarter of the way from one neighbour to the other. That counts only if it crosses the floor.
    either_side = 0.25 * larger(above - below, below - above)
    reach = floor + smaller(either_side, larger(depth, 0.0))
    clear = smaller(larger(value - (floor - reach), 0.0), 2.0 * reach)
    return larger(value, floor + clear * clear * (0.25 / reach))


@routine
def _unsound_share(
    rows: Floats, span: Record, market: Record, constants: _Constants, low: int, high: int, terms: Floats
) -> float:
    """The share of a lognormal spot's distribution, in the middle of a span, in which a term is negative.

    Each node is weighted by how far below 0 its term is.
    """
    time = (span.start + span.end) / 2
    log_spot, added_carry = special.log(market.spot), market.rate - market.dividend
    log_forward = special.log(_smoothed_forward(span, log_spot, added_carry, special.exp(market.log_scale)))
    x = rows[rows_of.LOG_STRIKE]
    share = 0.0
    for i in range(low, high, RUN):
        variance, growth, density, _ = _terms(rows, i, constants)
        store_run(terms[_VARIANCE], i, variance)
        store_run(terms[_DENSITY], i, smaller(growth, density) / variance)
    for i in range(max(low, 1), min(high, len(x) - 1)):
        shortfall = -terms[_DENSITY, i]
        if shortfall > 0.0:
            per_deviation = 1.0 / math.sqrt(terms[_VARIANCE, i] * time)
            lower = ((x[i - 1] + x[i]) / 2 - log_forward) * per_deviation
            upper = ((x[i] + x[i + 1]) / 2 - log_forward) * per_deviation
            share += min(shortfall, 1.0) * (special.cdf(upper) - special.cdf(lower))
    return share
