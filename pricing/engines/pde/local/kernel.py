"""Many markets' prices on one mesh: a table for each run of markets that share one, and WIDTH markets to a march."""

import numpy as np

from pricing.engines.pde.local import factorise
from pricing.engines.pde.local.events import (
    EVENT,
    POINTS,
    first_point,
    knock,
    lagrange_weight,
    live_nodes,
    pay_dividend,
)
from pricing.engines.pde.local.factorise import ADDED, DIVIDEND, FACTOR, LOG_FIT_SPOT, RATE
from pricing.engines.pde.march import ASSET, CASH, REWARD, RULE, SCRATCH_ROWS, STAGE, observe, step_back
from pricing.market.fitted import BLEND, KNOTS
from pricing.models.dupire import ENTRY, MARKET, SPAN, has_dividends, tabulate
from pricing.numerics.jit import Floats, Record, inline, kernel, reads, routine, writes
from pricing.numerics.lanes import lanes_of, larger, load, store

WIDTH = 16  # two AVX-512 registers, whose chains overlap; more would not fit in the first cache
LANES = lanes_of(WIDTH)
LEG = np.dtype([("first", "i8"), ("stop", "i8"), ("counts", "?"), ("far", "f8", (2, 2))], align=True)
VALUES = SCRATCH_ROWS  # a leg's values are one more row of its scratch
INTRINSIC, SMOOTHED = range(2)  # the rows of a leg's payoff
_ON_THE_MESH = 1e-12  # relative; a barrier's own node may round to either side of it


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

    From `rules` to `payoffs`, and in `far` and `scratch`, the first axis is the leg. With no `knots` there is
    no surface, and each market's vol is level.
    """
    is_level = len(knots) == 0
    first = 0
    while first < len(markets):
        market = markets[first]
        clock = int(market.clock)
        scale = np.exp(market.log_scale)
        if not is_level and (first == 0 or not _same_table(markets[first - 1], market)):
            tabulate(knots, polynomials, blends[clock], spans[clock], x, market, work, table)
        stop = _fill_lanes(markets, first, lanes)
        for leg in range(len(legs)):
            _start(legs[leg], payoffs[leg, SMOOTHED], far[leg], scratch[leg, VALUES], scratch[leg, REWARD])

        last_length = 0.0
        for number in range(len(step_counts) - 1, -1, -1):
            span, event = spans[clock, number], events[number]
            watched_after = number + 1 < len(events) and events[number + 1].watched
            rate = span.rate + load(lanes, RATE)
            dividend = span.dividend + load(lanes, DIVIDEND)
            length = (span.end - span.start) / step_counts[number]
            # At level vols, steps of one length share their matrix.
            is_factorised = (
                is_level and abs(length - last_length) < 1e-9 * length and event.watched == watched_after
            )
            last_length = length
            for leg in range(len(legs)):
                rule, rows, intrinsic = rules[leg], scratch[leg], payoffs[leg, INTRINSIC]
                own = slice(legs[leg].first, legs[leg].stop)
                own_spots = spots[own]
                if event.drop != 0.0:
                    if rule.american:
                        _exercise_beyond(legs[leg], intrinsic, rows[VALUES], far[leg])
                    pay_dividend(
                        rule, event, scale, watched_after, own_spots, far[leg], rows[VALUES], rows[STAGE]
                    )
                    if rule.american:
                        _exercise_now(legs[leg], intrinsic, rows[VALUES], far[leg])
                elif rule.observes and event.observed:
                    observe(rule, own_spots, far[leg], rows[VALUES])
                if rule.observes and event.watched:
                    knock(rule, own_spots, far[leg], rows[VALUES])

                low, high = live_nodes(rule, len(own_spots), event.watched)
                inner = range(low + 1, high)
                if is_factorised:
                    pass
                elif is_level:
                    factorise.at_level_vols(span, length, inner, weights[own], lanes, rows)
                elif has_dividends(span):
                    factorise.with_dividends(
                        table[number][own], span, length, inner, own_spots, weights[own], scale, lanes, rows
                    )
                else:
                    factorise.under_local_vol(
                        table[number][own], span, length, inner, x[own], weights[own], lanes, rows
                    )
                factorise.fix_outside(low, high, len(own_spots), rows)
                for _ in range(step_counts[number]):
                    step_back(
                        rule,
                        own_spots,
                        intrinsic,
                        length,
                        rate,
                        dividend,
                        knocked_in,
                        far[leg],
                        rows[VALUES],
                        rows,
                    )
                if rule.observes and event.watched:  # the steps have discounted the ends
                    knock(rule, own_spots, far[leg], rows[VALUES])

        for leg in range(len(legs)):
            if rules[leg].american:
                _exercise_beyond(legs[leg], payoffs[leg, INTRINSIC], scratch[leg, VALUES], far[leg])
        lane = 0
        for m in range(first, stop):
            lane += m > first and not _same_local_vol(markets[m - 1], markets[m])
            prices[m] = 0.0
            for leg in range(len(legs)):
                if legs[leg].counts:
                    own_spots = spots[legs[leg].first : legs[leg].stop]
                    low, high = live_nodes(rules[leg], len(own_spots), events[0].watched)
                    live = slice(low, high + 1)
                    prices[m] += _read(
                        markets[m], lane, own_spots[live], scratch[leg, VALUES][live], far[leg]
                    )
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


@inline
def _start(leg: Record, payoff: Floats, far: np.ndarray, values: np.ndarray, reward: np.ndarray) -> None:
    for i in range(leg.stop - leg.first):
        store(values, i, payoff[i])
        store(reward, i, 0.0)
    for end in range(2):
        store(far[end], ASSET, leg.far[end, ASSET])
        store(far[end], CASH, leg.far[end, CASH])


@routine
def _exercise_now(leg: Record, intrinsic: Floats, values: np.ndarray, far: np.ndarray) -> None:
    for i in range(leg.stop - leg.first):
        store(values, i, larger(load(values, i), intrinsic[i]))
    _exercise_beyond(leg, intrinsic, values, far)


@routine
def _exercise_beyond(leg: Record, intrinsic: Floats, values: np.ndarray, far: np.ndarray) -> None:
    """Beyond an end at which an option is exercised, it is worth its payoff."""
    for end in range(2):
        node = end * (leg.stop - leg.first - 1)
        for lane in range(WIDTH):
            if intrinsic[node] >= values[node].lane[lane]:
                far[end, ASSET].lane[lane] = leg.far[end, ASSET]
                far[end, CASH].lane[lane] = leg.far[end, CASH]


@routine
def _read(market: Record, lane: int, spots: Floats, values: np.ndarray, far: np.ndarray) -> float:
    """The value at a market's spot, by Lagrange's formula. A cell's bumps share its nodes, so Greeks see no seams."""
    spot, unbumped = market.spot, market.unbumped_spot
    above = unbumped > spots[-1] * (1 + _ON_THE_MESH)
    if above or unbumped < spots[0] * (1 - _ON_THE_MESH):
        return far[int(above), ASSET].lane[lane] * spot + far[int(above), CASH].lane[lane]

    first = first_point(spots, unbumped)
    value = 0.0
    for node in range(first, first + POINTS):
        value += values[node].lane[lane] * lagrange_weight(spots, first, node, spot)
    return value
