"""Dupire's formula (1994) in terms of the implied vol v(t, x), at the time t and the log-strike x.

    σ² = (∂(v²t)/∂t + 2 (r − q) t v v_x) / g,    g = (1 − y v_x / v)² + t v v_xx − (t v v_x)² / 4

Here y is x less the log of the forward. A shock makes v = factor × s + added, of the surface's own vol s. So
s and its derivatives are tabulated once, and a few products then give any market's σ² from them.

The derivatives are differences between a mesh's own nodes and times. That averages 1 / σ² over each cell,
and σ² over each step, which is what a mesh needs of a smile that is finer than itself.

A stock that also pays cash at the rate d (spread_dividends.py) has, at the strike K and with the forward F,

    r − q − d/K  for the carry,    and the numerator less  2 t v² (d/F) ∫ exp(−ys + v²t s(1 − s)/2) ds

over s from 0 to 1. That follows from Dupire's equation with the drift (r − q) S − d.
"""

import math

import numpy as np

from pricing.market.fitted import BLEND, KNOTS
from pricing.market.forward import LEAST_LEFT
from pricing.market.shaped import TILT_WIDTH
from pricing.market.shock import VOL_FLOOR
from pricing.market.smile import DEGREE
from pricing.numerics import special
from pricing.numerics.jit import Floats, Record, inline, kernel, reads, routine, writes
from pricing.numerics.lanes import Lanes, any_negative, larger, smaller

# One cell, or a bump of it. Markets that agree in TABLE_FIELDS share a table.
TABLE_FIELDS = (
    "clock",  # which row of steps it takes: theta's has a little less time
    "slide",  # of the surface, along x
    # A vol shock that reaches the floor is not linear, so it is made in the table.
    "table_factor",
    "table_added",
    "log_scale",  # of cash dividends, where a lookback has scaled the whole market
)
LANE_FIELDS = (
    "log_fit_spot",  # of the market whose vanillas the local vol reprices
    "factor",
    "added",
    "rate",  # added to the curve
    "dividend",
)
MARKET = np.dtype([(name, "f8") for name in (*TABLE_FIELDS, *LANE_FIELDS, "spot", "unbumped_spot")])

# A span of time with one local vol. Times are counted from when a scenario's days have passed.
SPAN = np.dtype(
    [
        ("start", "f8"),
        ("end", "f8"),
        ("elapsed", "f8"),  # from today to that origin
        ("rate", "f8"),
        ("dividend", "f8"),
        ("log_growth", "f8"),  # of the forward, from the origin to the span's middle
        # Cash dividends, as in spread_dividends.py.
        ("gap", "f8"),  # the stock that spreads its dividends, less the real one
        ("cash_a_year", "f8"),  # that the former pays
        ("paid", "f8"),  # by the real one so far, discounted to the origin at the carry
        # Of those payments' times. They say how `paid` changes with the carry.
        ("mean_time", "f8"),
        ("time_variance", "f8"),
    ]
)
# s at a node in the middle of a span; the changes of s²t and of st over the span, per year; and how far g,
# and the numerator over v², run either side within the node's cell.
ENTRY = np.dtype(
    [
        (name, "f8")
        for name in ("vol", "skew", "curvature", "variance_rate", "vol_rate", "g_reach", "growth_reach")
    ]
)
WORK_ROWS = 5

# A shock can put arbitrage into a surface that had none. These floors keep σ² sound there. Each is averaged over
# a cell, so that Greeks stay smooth. On a fine mesh it is rounded off within the margin that the fit keeps.
_LEAST_G = 0.02
_LEAST_GROWTH = 0.004


@inline
def _floored(value: Lanes, floor: float, reach: float) -> Lanes:
    """The mean of max(value, floor), as the value runs over so much either side."""
    above = smaller(larger(value - (floor - reach), 0.0), 2 * reach)
    return larger(value, floor + above * above * (0.25 / reach))


@inline
def local_variance(entry: Record, time: float, y: Lanes, carry: Lanes, factor: Lanes, added: Lanes) -> Lanes:
    variance, growth, g = _dupire_terms(entry, time, y, carry, factor, added)
    return _floored_ratio(entry, variance, growth, g)


@inline
def variance_with_dividends(
    entry: Record,
    span: Record,
    scale: float,
    strike: float,
    log_forward: Lanes,
    root_forward: Lanes,
    carry: Lanes,
    factor: Lanes,
    added: Lanes,
) -> Lanes:
    """The local variance of the stock which spreads its dividends, when it stands at `strike`."""
    time = (span.start + span.end) / 2
    cash_a_year = scale * (span.cash_a_year + carry * span.gap)
    y = special.log(strike) - log_forward
    variance, growth, g = _dupire_terms(entry, time, y, carry - cash_a_year * (1.0 / strike), factor, added)

    # The integral over F, by Simpson's rule.
    bulge = variance * (time / 8)
    per_root_forward = 1.0 / root_forward
    middle = (1.0 + bulge + 0.5 * bulge * bulge) * per_root_forward * (4.0 / math.sqrt(strike))
    integral = (per_root_forward * per_root_forward + middle + 1.0 / strike) * (1 / 6)
    return _floored_ratio(entry, variance, growth - (2 * time) * variance * cash_a_year * integral, g)


@inline
def spread_forward(span: Record, log_spot: float, added_carry: float, scale: float) -> float:
    """The forward, to a span's middle, of the stock which spreads its dividends."""
    time = (span.start + span.end) / 2
    spot = special.exp(log_spot)
    paid = span.paid * special.exp(added_carry * (0.5 * added_carry * span.time_variance - span.mean_time))
    forward = (spot - scale * paid) * special.exp(span.log_growth + added_carry * time) + scale * span.gap
    return max(forward, LEAST_LEFT * spot)


@inline
def spread_spot(spot: float, gap: float) -> float:
    """Where that stock stands. It is held above 0, which only a spot as small as a dividend notices."""
    return max(spot + gap, 0.5 * spot)


@inline
def has_dividends(span: Record) -> bool:
    return span.cash_a_year != 0.0 or span.paid != 0.0 or span.gap != 0.0


@inline
def _dupire_terms(
    entry: Record, time: float, y: Lanes, carry: Lanes, factor: Lanes, added: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """v², the numerator, and g × v², which saves a division where no floor is near."""
    vol = factor * entry.vol + added
    variance = vol * vol
    scaled = factor * vol
    half_spread = scaled * (0.5 * time * entry.skew)
    tilt = vol - (y * factor) * entry.skew
    g = tilt * tilt + variance * (scaled * (time * entry.curvature) - half_spread * half_spread)
    growth = added * added + (factor * factor) * entry.variance_rate + (2.0 * factor * added) * entry.vol_rate
    growth = growth + (4.0 * carry) * half_spread
    return variance, growth, g


@inline
def _floored_ratio(entry: Record, variance: Lanes, growth: Lanes, g: Lanes) -> Lanes:
    """The local variance from those terms, with the numerator and g each held above its floor."""
    g_room = g - variance * (_LEAST_G + entry.g_reach)
    growth_room = growth - variance * (_LEAST_GROWTH + entry.growth_reach)
    if any_negative(smaller(g_room, growth_room)):
        per_variance = 1.0 / variance
        growth = _floored(growth * per_variance, _LEAST_GROWTH, entry.growth_reach)
        g = _floored(g * per_variance, _LEAST_G, entry.g_reach)
    return variance * growth / g


@routine
def tabulate(
    knots: np.ndarray,
    polynomials: Floats,
    blends: np.ndarray,
    spans: np.ndarray,
    log_spots: Floats,
    market: Record,
    work: Floats,
    table: np.ndarray,
) -> None:
    """Fill table[span, node]. There is a blend for each edge of the spans. The end nodes copy their neighbours."""
    before, after, middle = work[0], work[1], work[2]
    x = work[4]
    last = len(x) - 1
    gap = np.nan
    for number in range(len(spans)):
        start, end, elapsed = spans[number].start, spans[number].end, spans[number].elapsed
        if spans[number].gap != gap:  # the nodes stand for other strikes now
            gap = spans[number].gap
            _fill_strikes(log_spots, gap * special.exp(market.log_scale), x)
            _read_surface(knots, polynomials, blends[number], x, market, work[3], after)
        before, after = after, before
        _read_surface(knots, polynomials, blends[number + 1], x, market, work[3], after)

        # It is the variance from today that is linear in time.
        late_weight = (elapsed + end) / (2 * elapsed + start + end)
        for i in range(last + 1):
            middle[i] = math.sqrt((1 - late_weight) * before[i] ** 2 + late_weight * after[i] ** 2)
        per_year = 1 / (end - start)
        row = table[number]
        for i in range(1, last):
            below, above = x[i] - x[i - 1], x[i + 1] - x[i]
            per_product = 1 / (below * above * (below + above))
            fall, rise = middle[i] - middle[i - 1], middle[i + 1] - middle[i]
            row[i].vol = middle[i]
            row[i].skew = (rise * below**2 + fall * above**2) * per_product
            row[i].curvature = 2 * (rise * below - fall * above) * per_product
            row[i].variance_rate = (after[i] ** 2 * end - before[i] ** 2 * start) * per_year
            row[i].vol_rate = (after[i] * end - before[i] * start) * per_year
        row[0] = row[1]
        row[last] = row[last - 1]
        time = (start + end) / 2
        for i in range(1, last):  # a cell reaches a quarter of the way from one neighbour to the other
            lower, upper = row[i - 1], row[i + 1]
            row[i].g_reach = _LEAST_G + time * middle[i] * abs(upper.curvature - lower.curvature) / 4
            row[i].growth_reach = _LEAST_GROWTH + abs(upper.variance_rate - lower.variance_rate) / (
                4 * middle[i] ** 2
            )
        row[0] = row[1]
        row[last] = row[last - 1]


@inline
def _fill_strikes(log_spots: Floats, gap: float, x: Floats) -> None:
    for i in range(len(x)):
        x[i] = special.log(spread_spot(special.exp(log_spots[i]), gap)) if gap else log_spots[i]


@inline
def _read_surface(
    knots: np.ndarray,
    polynomials: Floats,
    blend: Record,
    x: Floats,
    market: Record,
    places: Floats,
    vols: Floats,
) -> None:
    """As FittedSurface.vol, at one time."""
    vols[:] = blend.rest
    origin = blend.log_forward + market.slide
    _add_variance(knots[blend.late], polynomials[blend.late], blend.late_weight, x, origin, places, vols)
    if blend.early_weight > 0:
        _add_variance(
            knots[blend.early], polynomials[blend.early], blend.early_weight, x, origin, places, vols
        )
    for i in range(len(x)):
        vols[i] = math.sqrt(vols[i])
    if blend.scale != 0.0 or blend.added != 0.0 or blend.tilt != 0.0:
        _shape(blend, x, blend.log_spot + market.slide, vols)
    factor, added = market.table_factor, market.table_added
    for i in range(len(x)):
        vols[i] = max(factor * vols[i] + added, min(vols[i], VOL_FLOOR))


@inline
def _shape(blend: Record, x: Floats, log_spot: float, vols: Floats) -> None:
    """As ShapedShock.move_vol."""
    factor, added, tilt = 1.0 + blend.scale, blend.added, blend.tilt
    for i in range(len(x)):
        log_moneyness = x[i] - log_spot
        tilted = tilt * log_moneyness / math.sqrt(1.0 + (log_moneyness / TILT_WIDTH) ** 2)
        vols[i] = max(factor * vols[i] + added + tilted, min(vols[i], VOL_FLOOR))


@routine
def _add_variance(
    knots: Record, polynomials: Floats, weight: float, x: Floats, origin: float, work: Floats, total: Floats
) -> None:
    """Three loops, so that the first and the last vectorise."""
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


@kernel(
    reads(KNOTS), reads(float, 3), reads(BLEND), reads(SPAN), reads(float), reads(MARKET), writes(float, 2),
    writes(ENTRY, 2), writes(float, 2),
)  # fmt: skip
def fill_variances(
    knots: np.ndarray,
    polynomials: Floats,
    blends: np.ndarray,
    spans: np.ndarray,
    x: Floats,
    one_market: np.ndarray,
    work: Floats,
    table: np.ndarray,
    out: Floats,
) -> None:
    """Fill out[span, node] with σ²."""
    market = one_market[0]
    tabulate(knots, polynomials, blends, spans, x, market, work, table)
    variances_from_table(table, spans, x, market, out)


@routine
def variances_from_table(
    table: np.ndarray, spans: np.ndarray, x: Floats, market: Record, out: Floats
) -> None:
    scale = special.exp(market.log_scale)
    added_carry = market.rate - market.dividend
    for number in range(len(spans)):
        span = spans[number]
        time = (span.start + span.end) / 2
        carry = span.rate - span.dividend + added_carry
        if has_dividends(span):
            forward = spread_forward(span, market.log_fit_spot, added_carry, scale)
            for i in range(len(x)):
                spot = special.exp(x[i])
                strike = spread_spot(spot, scale * span.gap)
                out[number, i] = (strike / spot) ** 2 * variance_with_dividends(
                    table[number, i], span, scale, strike, special.log(forward), math.sqrt(forward), carry,
                    market.factor, market.added,
                )  # fmt: skip
            continue
        log_forward = market.log_fit_spot + span.log_growth + added_carry * time
        for i in range(len(x)):
            out[number, i] = local_variance(
                table[number, i], time, x[i] - log_forward, carry, market.factor, market.added
            )
