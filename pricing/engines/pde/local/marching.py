"""One march of WIDTH markets back from expiry, through every event, and reading a price from it."""

import numpy as np

from pricing.engines.pde.local import factorise
from pricing.engines.pde.local.events import (
    POINTS,
    first_point,
    knock,
    lagrange_weight,
    live_nodes,
    pay_dividend,
)
from pricing.engines.pde.local.factorise import DIVIDEND, RATE
from pricing.engines.pde.march import ASSET, CASH, REWARD, SCRATCH_ROWS, STAGE, observe, step_back
from pricing.models.dupire import has_dividends
from pricing.numerics.jit import Floats, Record, inline, routine
from pricing.numerics.lanes import lanes_of, larger, load, store

WIDTH = 16  # two AVX-512 registers, whose chains overlap; more would not fit in the first cache
LANES = lanes_of(WIDTH)
LEG = np.dtype([("first", "i8"), ("stop", "i8"), ("counts", "?"), ("far", "f8", (2, 2))], align=True)
VALUES = SCRATCH_ROWS  # a leg's values are one more row of its scratch
INTRINSIC, SMOOTHED = range(2)  # the rows of a leg's payoff
_ON_THE_MESH = 1e-12  # relative; a barrier's own node may round to either side of it


@routine
def march_back(
    spans: np.ndarray,
    step_counts: np.ndarray,
    events: np.ndarray,
    x: Floats,
    spots: Floats,
    weights: Floats,
    rules: np.ndarray,
    legs: np.ndarray,
    payoffs: Floats,
    is_level: bool,
    table: np.ndarray,
    scale: float,
    variances: np.ndarray,
    added_rates: np.ndarray,
    lanes: np.ndarray,
    knocked_in: np.ndarray,
    far: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Leave each leg's values for today in `scratch`. From `rules` to `payoffs`, the first axis is the leg.

    Each lane's vol is level, or comes from the table, or is given over (span, node) in `variances`. With those
    go its `added_rates`, by span. They are empty otherwise.
    """
    are_given = len(variances) > 0
    for leg in range(len(legs)):
        _start(legs[leg], payoffs[leg, SMOOTHED], far[leg], scratch[leg, VALUES], scratch[leg, REWARD])

    last_length = 0.0
    for number in range(len(step_counts) - 1, -1, -1):
        span, event = spans[number], events[number]
        watched_after = number + 1 < len(events) and events[number + 1].watched
        if are_given:
            store(lanes, RATE, load(added_rates, number))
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
            elif are_given:
                factorise.at_given_variances(
                    variances[number][own], span, length, inner, weights[own], lanes, rows
                )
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


@inline
def read_price(
    market: Record,
    lane: int,
    spots: Floats,
    rules: np.ndarray,
    legs: np.ndarray,
    events: np.ndarray,
    far: np.ndarray,
    scratch: np.ndarray,
) -> float:
    price = 0.0
    for leg in range(len(legs)):
        if legs[leg].counts:
            own_spots = spots[legs[leg].first : legs[leg].stop]
            low, high = live_nodes(rules[leg], len(own_spots), events[0].watched)
            live = slice(low, high + 1)
            price += _read(market, lane, own_spots[live], scratch[leg, VALUES][live], far[leg])
    return price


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
