"""One leg's prices on one mesh, for many markets. WIDTH of them at a time are marched back from expiry.

It knows no model: each market comes as its rates, and its variance at every node in every span of time.
"""

from typing import NamedTuple

import numpy as np

from pricing.engines.pde.solver import events as between_steps
from pricing.engines.pde.solver.events import EVENT, POINTS, first_point, lagrange_weight, live_nodes
from pricing.engines.pde.solver.step import (
    ASSET,
    CASH,
    DIVIDEND,
    ENDS,
    LANES,
    LEG,
    LENGTH,
    MULTIPLIER,
    OFFSETS,
    RATE,
    VALUES,
    WIDTH,
    Workspace,
    factorise,
    step_back,
)
from pricing.models.coefficients import MARKET, SPAN
from pricing.numerics.jit import Floats, Integers, Record, inline, kernel, routine, type_of, writes
from pricing.numerics.lanes import store

_ON_THE_MESH = 1e-12  # relative; a barrier's own node may round to either side of it
_SAME = 1e-9


class Grid(NamedTuple):
    """One multiple of the mesh, with the rates in each span of time."""

    spots: Floats
    weights: Floats  # as `stencils` has them
    spans: np.ndarray  # over (shape, span)
    events: np.ndarray  # by run of steps


class Leg(NamedTuple):
    terms: np.ndarray  # one LEG
    payoff: Floats  # on its own nodes


class Markets(NamedTuple):
    """The markets that each need a solve, and those whose prices are read from them."""

    solved: np.ndarray
    variances: Floats  # over (span, market, node); one span may stand for all
    # Over (march, step, stage, end): a knocked-in option at the barriers. One march's or step's may serve for all.
    knocked_in: np.ndarray
    read: np.ndarray  # markets that differ from one of those in the spot alone
    first_read: Integers  # by solved market, and one more: where its own start among them
    prices: Floats  # filled, for each that is read


@kernel(
    type_of(Grid, writes(float), writes(float, 2), writes(SPAN, 2), writes(EVENT)),
    type_of(Leg, writes(LEG), writes(float)),
    type_of(
        Markets, writes(MARKET), writes(float, 3), writes(LANES, 4), writes(MARKET), writes(np.int64), writes(float)
    ),
    type_of(Workspace, writes(LANES, 2), writes(LANES, 2), writes(LANES), writes(OFFSETS), writes(float)),
)  # fmt: skip
def solve(grid: Grid, leg: Leg, markets: Markets, workspace: Workspace) -> None:
    solved, terms = markets.solved, leg.terms[0]
    low, high = live_nodes(terms, grid.events[0].watched)
    spots = grid.spots[terms.first + low : terms.first + high + 1]
    values = workspace.scratch[VALUES][low : high + 1]
    first = march = 0
    while first < len(solved):
        stop = first + 1  # the markets of a march must have the same dividends
        while stop < min(first + WIDTH, len(solved)) and solved[stop].log_scale == solved[first].log_scale:
            stop += 1
        knocked_in = markets.knocked_in[min(march, len(markets.knocked_in) - 1)]
        _march_back(grid, leg, markets, first, stop, knocked_in, workspace)
        for m in range(first, stop):
            for r in range(markets.first_read[m], markets.first_read[m + 1]):
                markets.prices[r] = _read(markets.read[r], m - first, spots, values, workspace.far)
        first = stop
        march += 1


@routine
def _march_back(
    grid: Grid,
    leg: Leg,
    markets: Markets,
    first: int,
    stop: int,
    knocked_in: np.ndarray,
    workspace: Workspace,
) -> None:
    """Leave today's values in the workspace, with one of these markets in each lane."""
    terms, events = leg.terms[0], grid.events
    spots, weights = grid.spots[terms.first : terms.stop], grid.weights[terms.first : terms.stop]
    scratch, far, intrinsic = workspace.scratch, workspace.far, workspace.intrinsic
    values = scratch[VALUES]
    dividend_scale = np.exp(markets.solved[first].log_scale)
    _start(terms, leg.payoff, far, scratch)

    steps_taken = 0
    for number in range(len(events) - 1, -1, -1):
        event = events[number]
        if event.drop != 0.0:
            at_expiry = number + 1 == len(events)
            watched_after = not at_expiry and events[number + 1].watched
            if terms.american and not at_expiry:
                between_steps.exercise(terms, spots, event.unit_after_drop, intrinsic, far, values)
            between_steps.pay_dividend(
                terms, event, dividend_scale, at_expiry, watched_after, spots, workspace
            )
            if terms.american:
                between_steps.exercise(terms, spots, event.unit_at_end, intrinsic, far, values)
        if terms.american:
            between_steps.fill_intrinsic(terms, spots, event.unit_at_start, intrinsic)
        if terms.observes and (event.watched or (event.observed and event.drop == 0.0)):
            between_steps.knock(terms, spots, event.unit_at_end, not event.watched, far, values)

        low, high = live_nodes(terms, event.watched)
        if not _has_the_next_matrix(grid, number, len(markets.variances) == 1):
            _fill_lanes(grid, event, markets, first, stop, terms, workspace)
            factorise(low, high, weights, markets.variances, workspace)
        for _ in range(event.steps):
            at_barriers = knocked_in[min(steps_taken, len(knocked_in) - 1)]
            step_back(terms, low, high, spots, event.unit_at_end, at_barriers, workspace)
            steps_taken += 1
    if terms.american:
        between_steps.exercise(terms, spots, events[0].unit_at_start, intrinsic, far, values)


@inline
def _start(terms: Record, payoff: Floats, far: np.ndarray, scratch: np.ndarray) -> None:
    for i in range(len(payoff)):
        store(scratch[VALUES], i, payoff[i])
        store(scratch[MULTIPLIER], i, 0.0)
    for end in range(ENDS):
        store(far[end], ASSET, terms.far[end, ASSET])
        store(far[end], CASH, terms.far[end, CASH])


@inline
def _has_the_next_matrix(grid: Grid, number: int, is_constant: bool) -> bool:
    """Whether a run's steps are just those of the run after it. `is_constant` speaks of the variances."""
    if number + 1 == len(grid.events):
        return False
    event, next_event = grid.events[number], grid.events[number + 1]
    span, later = grid.spans[0, event.span], grid.spans[0, next_event.span]
    ratio = (span.end - span.start) * event.step_share / ((later.end - later.start) * next_event.step_share)
    same_rates = abs(span.rate - later.rate) + abs(span.dividend - later.dividend) < _SAME
    same_coefficients = event.span == next_event.span or (is_constant and same_rates and len(grid.spans) == 1)
    return same_coefficients and abs(ratio - 1.0) < _SAME and event.watched == next_event.watched


@inline
def _fill_lanes(
    grid: Grid, event: Record, markets: Markets, first: int, stop: int, terms: Record, workspace: Workspace
) -> None:
    """Give each lane its market's coefficients in one run of steps. The last market fills any spare lanes."""
    constants, rows = workspace.constants, workspace.rows[0]
    spans, count, nodes = markets.variances.shape
    for lane in range(WIDTH):
        m = min(first + lane, stop - 1)
        market = markets.solved[m]
        span = grid.spans[int(market["shape"]), event.span]
        constants[LENGTH].lane[lane] = (span.end - span.start) * event.step_share
        rate = span.rate + market.rate
        left_out = rate if terms.undiscounted else 0.0  # of both rates, which keeps the drift
        constants[RATE].lane[lane] = rate - left_out
        constants[DIVIDEND].lane[lane] = span.dividend + market.dividend - left_out
        rows.lane[lane] = (min(event.span, spans - 1) * count + m) * nodes + terms.first


@routine
def _read(market: Record, lane: int, spots: Floats, values: np.ndarray, far: np.ndarray) -> float:
    """The value at a market's spot, by Lagrange's formula. A small bump reads the same nodes as its cell does."""
    spot, unbumped = market.spot, market.unbumped_spot
    above = unbumped > spots[-1] * (1 + _ON_THE_MESH)
    if above or unbumped < spots[0] * (1 - _ON_THE_MESH):
        return far[int(above), ASSET].lane[lane] * spot + far[int(above), CASH].lane[lane]

    first = first_point(spots, unbumped)
    if not spots[first + 1] < spot < spots[first + POINTS - 2]:
        first = first_point(spots, spot)
    value = 0.0
    for node in range(first, first + POINTS):
        value += values[node].lane[lane] * lagrange_weight(spots, first, node, spot)
    return value
