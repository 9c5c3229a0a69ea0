"""Many markets' prices on one mesh: a table for each run of markets that share one, and WIDTH markets to a march."""

import numpy as np

from pricing.engines.pde.local.events import EVENT
from pricing.engines.pde.local.factorise import ADDED, DIVIDEND, FACTOR, LOG_FIT_SPOT, RATE
from pricing.engines.pde.local.marching import LANES, LEG, WIDTH, march_back, read_price
from pricing.engines.pde.march import RULE
from pricing.market.fitted import BLEND, KNOTS
from pricing.models.dupire import ENTRY, MARKET, SPAN, tabulate
from pricing.numerics.jit import Floats, Record, inline, kernel, reads, routine, writes


@kernel(
    reads(MARKET), reads(KNOTS), reads(float, 3), reads(BLEND, 2), reads(SPAN, 2), reads(np.int64), reads(EVENT),
    reads(float), reads(float), reads(float, 2), reads(RULE), reads(LEG), reads(float, 3), writes(float, 2),
    writes(ENTRY, 2), writes(LANES), writes(LANES, 2), writes(LANES, 3),
    writes(LANES, 3), writes(float),
)  # fmt: skip
def solve(
    markets: np.ndarray,
    knots: np.ndarray,
    polynomials: Floats,
    blends: np.ndarray,
    spans: np.ndarray,
    step_counts: np.ndarray,
    events: np.ndarray,
    x: Floats,
    spots: Floats,
    weights: Floats,
    rules: np.ndarray,
    legs: np.ndarray,
    payoffs: Floats,
    work: Floats,
    table: np.ndarray,
    lanes: np.ndarray,
    knocked_in: np.ndarray,
    far: np.ndarray,
    scratch: np.ndarray,
    prices: Floats,
) -> None:
    """Fill `prices`, by market. Markets that share a table, or a local vol, must lie together.

    With no `knots` there is no surface, and each market's vol is level.
    """
    no_variances, no_rates = knocked_in[:0], lanes[:0]
    is_level = len(knots) == 0
    first = 0
    while first < len(markets):
        market = markets[first]
        clock = int(market.clock)
        scale = np.exp(market.log_scale)
        if not is_level and (first == 0 or not _same_table(markets[first - 1], market)):
            tabulate(knots, polynomials, blends[clock], spans[clock], x, market, work, table)
        stop = _fill_lanes(markets, first, lanes)
        march_back(
            spans[clock], step_counts, events, x, spots, weights, rules, legs, payoffs, is_level, table, scale,
            no_variances, no_rates, lanes, knocked_in, far, scratch,
        )  # fmt: skip
        lane = 0
        for m in range(first, stop):
            lane += m > first and not _same_local_vol(markets[m - 1], markets[m])
            prices[m] = read_price(markets[m], lane, spots, rules, legs, events, far, scratch)
        first = stop


@inline
def _same_table(one: Record, other: Record) -> bool:
    return (
        one.clock == other.clock
        and one.slide == other.slide
        and one.table_factor == other.table_factor
        and one.table_added == other.table_added
        and one.log_scale == other.log_scale
    )


@inline
def _same_local_vol(one: Record, other: Record) -> bool:
    """For markets that share a table."""
    return (
        one.log_fit_spot == other.log_fit_spot
        and one.factor == other.factor
        and one.added == other.added
        and one.rate == other.rate
        and one.dividend == other.dividend
    )


@routine
def _fill_lanes(markets: np.ndarray, first: int, lanes: np.ndarray) -> int:
    """Give a lane to each local vol from this market on, while they share its table. Returns where that stops."""
    stop = first
    for lane in range(WIDTH):
        if stop < len(markets) and _same_table(markets[first], markets[stop]):
            market = markets[stop]
            while (
                stop < len(markets)
                and _same_table(market, markets[stop])
                and _same_local_vol(market, markets[stop])
            ):
                stop += 1
        market = markets[stop - 1]  # the last one fills any spare lanes
        lanes[LOG_FIT_SPOT].lane[lane] = market.log_fit_spot
        lanes[FACTOR].lane[lane] = market.factor
        lanes[ADDED].lane[lane] = market.added
        lanes[RATE].lane[lane] = market.rate
        lanes[DIVIDEND].lane[lane] = market.dividend
    return stop
