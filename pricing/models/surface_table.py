"""A surface's implied vol s(t, x) and its derivatives, at a mesh's nodes and in each of its spans of time.

The derivatives are differences between the mesh's own nodes and times. In Dupire's formula that averages 1 / σ²
over each cell, and σ² over each span, which is what a mesh needs of a smile that is finer than itself.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.market.shocks.shaped import TILT_WIDTH
from pricing.market.shocks.shock import VOL_FLOOR
from pricing.market.smile.spline import DEGREE
from pricing.numerics import special
from pricing.numerics.jit import Floats, Record, inline, routine

# The rows of a span's table. Each is over the nodes.
VOL, SKEW, CURVATURE = range(3)  # in the middle of the span
VARIANCE_RATE, VOL_RATE = range(3, 5)  # the changes of s²t and of st over the span, per year
LOG_STRIKE = 5  # that each node stands for. With cash dividends it is not the node's own log-spot
PER_ROOT_STRIKE, STRIKE_OVER_SPOT = range(6, 8)  # filled only with cash dividends
TABLE_ROWS = 8

_BEFORE, _AFTER, _PLACES = range(3)
WORK_ROWS = 3


class SurfaceOnMesh(NamedTuple):
    """A fitted surface's splines, with the times and the nodes at which they are read."""

    knots: np.ndarray
    polynomials: Floats
    blends: np.ndarray  # over (shape, edge)
    spans: np.ndarray  # over (shape, span)
    x: Floats  # padded to whole runs


@inline
def has_dividends(span: Record) -> bool:
    return span.cash_a_year != 0.0 or span.paid != 0.0 or span.gap != 0.0


@routine
def tabulate(surface: SurfaceOnMesh, market: Record, work: Floats, table: Floats) -> None:
    """Fill table[span, row, node]."""
    blends, spans = surface.blends[int(market["shape"])], surface.spans[int(market["shape"])]
    before, after = work[_BEFORE], work[_AFTER]
    for number in range(len(spans)):
        span, rows = spans[number], table[number]
        _fill_strikes(surface.x, span, special.exp(market.log_scale), rows)
        strikes = rows[LOG_STRIKE]
        last, places = spans[max(number - 1, 0)], work[_PLACES]
        # The nodes may stand for other strikes now.
        if number == 0 or span.gap != last.gap or span.log_unit_at_start != last.log_unit_at_end:
            _read_surface(surface, blends[number], strikes, span.log_unit_at_start, market, places, after)
        before, after = after, before
        _read_surface(surface, blends[number + 1], strikes, span.log_unit_at_end, market, places, after)
        _differences_in_time(span, before, after, rows[VOL], rows[VARIANCE_RATE], rows[VOL_RATE])
        _differences_in_strike(strikes, rows[VOL], rows[SKEW], rows[CURVATURE])


@inline
def _fill_strikes(x: Floats, span: Record, scale: float, rows: Floats) -> None:
    log_strikes = rows[LOG_STRIKE]
    if not has_dividends(span):
        for i in range(len(x)):
            log_strikes[i] = x[i]
        return
    gap = scale * span.gap
    per_root, over_spot = rows[PER_ROOT_STRIKE], rows[STRIKE_OVER_SPOT]
    for i in range(len(x)):
        spot = special.exp(x[i])
        strike = max(spot + gap, 0.5 * spot)  # held above 0, which only a spot as small as a dividend notices
        log_strikes[i] = special.log(strike)
        per_root[i] = 1.0 / math.sqrt(strike)
        over_spot[i] = strike / spot


@routine
def _differences_in_time(
    span: Record, before: Floats, after: Floats, middle: Floats, variance_rate: Floats, vol_rate: Floats
) -> None:
    start, end = span.start, span.end
    per_year = 1 / (end - start)
    late_weight = (span.elapsed + end) / (2 * span.elapsed + start + end)  # variance from today is linear
    for i in range(len(middle)):
        middle[i] = math.sqrt((1 - late_weight) * before[i] ** 2 + late_weight * after[i] ** 2)
        variance_rate[i] = (after[i] ** 2 * end - before[i] ** 2 * start) * per_year
        vol_rate[i] = (after[i] * end - before[i] * start) * per_year


@routine
def _differences_in_strike(x: Floats, vols: Floats, skew: Floats, curvature: Floats) -> None:
    """The end nodes copy their neighbours."""
    inner = len(x) - 2
    for i in range(inner):
        below, above = x[i + 1] - x[i], x[i + 2] - x[i + 1]
        fall, rise = vols[i + 1] - vols[i], vols[i + 2] - vols[i + 1]
        per_product = 1 / (below * above * (below + above))
        skew[i + 1] = (rise * below**2 + fall * above**2) * per_product
        curvature[i + 1] = 2 * (rise * below - fall * above) * per_product
    skew[0], curvature[0] = skew[1], curvature[1]
    skew[inner + 1], curvature[inner + 1] = skew[inner], curvature[inner]


@routine
def _read_surface(
    surface: SurfaceOnMesh,
    blend: Record,
    x: Floats,
    log_unit: float,
    market: Record,
    places: Floats,
    vols: Floats,
) -> None:
    """Fill `vols` at the log-strikes x and one time, as FittedSurface.vol would. `places` is scratch."""
    knots, polynomials = surface.knots, surface.polynomials
    vols[:] = blend.rest
    slide = market.slide - log_unit
    origin = blend.log_forward + slide
    _add_variance(knots[blend.late], polynomials[blend.late], blend.late_weight, x, origin, places, vols)
    if blend.early_weight > 0:
        _add_variance(
            knots[blend.early], polynomials[blend.early], blend.early_weight, x, origin, places, vols
        )
    for i in range(len(x)):
        vols[i] = math.sqrt(vols[i])
    if blend.scale != 0.0 or blend.added != 0.0 or blend.tilt != 0.0:
        _shape(blend, x, blend.log_spot + slide, vols)
    factor, added = market.table_factor, market.table_added
    for i in range(len(x)):
        vols[i] = max(factor * vols[i] + added, min(vols[i], VOL_FLOOR))


@inline
def _shape(blend: Record, x: Floats, log_spot: float, vols: Floats) -> None:
    """Apply a shaped shock, as ShapedShock.move_vol does."""
    factor, added, tilt = 1.0 + blend.scale, blend.added, blend.tilt
    for i in range(len(x)):
        log_moneyness = x[i] - log_spot
        tilted = tilt * log_moneyness / math.sqrt(1.0 + (log_moneyness / TILT_WIDTH) ** 2)
        vols[i] = max(factor * vols[i] + added + tilted, min(vols[i], VOL_FLOOR))


@routine
def _add_variance(
    knots: Record, polynomials: Floats, weight: float, x: Floats, origin: float, work: Floats, total: Floats
) -> None:
    """Add one smile's variance, times a weight. It is three loops so that the first and the last vectorise."""
    per_width, per_spacing = 1 / knots.width, 1 / knots.spacing
    first, furthest = knots.first, knots.count + DEGREE
    for i in range(len(x)):
        z = (x[i] - origin) * per_width
        u = math.copysign(special.log(abs(z) + math.sqrt(z * z + 1.0)), z)
        work[i] = min(max((u - first) * per_spacing, -DEGREE), furthest) + DEGREE
    for i in range(len(x)):
        interval = np.uint32(work[i])
        within = work[i] - interval
        log_vol = polynomials[interval, DEGREE]
        for power in range(1, DEGREE + 1):
            log_vol = log_vol * within + polynomials[interval, DEGREE - power]
        work[i] = log_vol
    for i in range(len(x)):
        total[i] += weight * special.exp(2 * work[i])
