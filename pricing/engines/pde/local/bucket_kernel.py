"""Prices in markets that each differ from the first for a while only, WIDTH of them to a march.

A market's `clock` says which row of the blends and spans it has. Its local vol is worked out afresh only over
the spans in which that row differs from row 0.
"""

import numpy as np

from pricing.engines.pde.local.events import EVENT
from pricing.engines.pde.local.factorise import DIVIDEND
from pricing.engines.pde.local.marching import LANES, LEG, WIDTH, march_back, read_price
from pricing.engines.pde.march import RULE
from pricing.market.fitted import BLEND, KNOTS
from pricing.models.dupire import ENTRY, MARKET, SPAN, tabulate, variances_from_table
from pricing.numerics.jit import Floats, Record, inline, kernel, reads, routine, writes
from pricing.numerics.lanes import store


@kernel(
    reads(MARKET), reads(KNOTS), reads(float, 3), reads(BLEND, 2), reads(SPAN, 2), reads(np.int64), reads(EVENT),
    reads(float), reads(float), reads(float, 2), reads(RULE), reads(LEG), reads(float, 3), writes(float, 2),
    writes(ENTRY, 2), writes(LANES), writes(LANES, 2), writes(LANES, 3), writes(LANES, 3),
    writes(ENTRY, 2), writes(float, 3), writes(LANES, 2), writes(LANES), writes(float),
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
    bumped_table: np.ndarray,
    plain_variances: Floats,
    variances: np.ndarray,
    added_rates: np.ndarray,
    prices: Floats,
) -> None:
    """Fill `prices`, by market. The arguments from `bumped_table` on are scratch; the others are as in kernel.py."""
    unbumped, bumped = plain_variances[0], plain_variances[1]
    store(lanes, DIVIDEND, 0.0)
    first = 0
    while first < len(markets):
        market = markets[first]
        if first == 0 or not _differ_in_clock_alone(markets[first - 1], market):
            tabulate(knots, polynomials, blends[0], spans[0], x, market, work, table)
            variances_from_table(table, spans[0], x, market, unbumped)
        for number in range(len(step_counts)):
            store(added_rates, number, 0.0)
            for i in range(len(x)):
                store(variances[number], i, unbumped[number, i])

        stop = first
        while stop < min(first + WIDTH, len(markets)) and _differ_in_clock_alone(market, markets[stop]):
            own_blends, own_spans = blends[int(markets[stop].clock)], spans[int(markets[stop].clock)]
            start, end = _where_vols_differ(blends[0], own_blends)
            if start < end:
                tabulate(
                    knots, polynomials, own_blends[start : end + 1], own_spans[start:end], x, market, work,
                    bumped_table[start:end],
                )  # fmt: skip
                own_table = bumped_table
            else:
                start, end = _where_rates_differ(spans[0], own_spans)
                own_table = table
            variances_from_table(own_table[start:end], own_spans[start:end], x, market, bumped[start:end])
            for number in range(start, end):
                added_rates[number].lane[stop - first] = own_spans[number].rate - spans[0, number].rate
                for i in range(len(x)):
                    variances[number, i].lane[stop - first] = bumped[number, i]
            stop += 1

        march_back(
            spans[0], step_counts, events, x, spots, weights, rules, legs, payoffs, len(knots) == 0, table,
            np.exp(market.log_scale), variances, added_rates, lanes, knocked_in, far, scratch,
        )  # fmt: skip
        for m in range(first, stop):
            prices[m] = read_price(markets[m], m - first, spots, rules, legs, events, far, scratch)
        first = stop


@inline
def _differ_in_clock_alone(one: Record, other: Record) -> bool:
    """Whether two markets can share a march. Those of a lookback's different levels cannot."""
    return one.slide == other.slide and one.log_scale == other.log_scale


@routine
def _where_vols_differ(blends: np.ndarray, others: np.ndarray) -> tuple[int, int]:
    """The first span with an edge at which the implied vols differ, and the one after the last."""
    start, end = len(blends), 0
    for edge in range(len(blends)):
        one, other = blends[edge], others[edge]
        if one.added != other.added or one.late != other.late or one.early != other.early:
            start, end = min(start, max(edge - 1, 0)), min(edge + 1, len(blends) - 1)
    return min(start, end), end


@routine
def _where_rates_differ(spans: np.ndarray, others: np.ndarray) -> tuple[int, int]:
    start, end = len(spans), 0
    for number in range(len(spans)):
        one, other = spans[number], others[number]
        if one.rate != other.rate or one.log_growth != other.log_growth or one.paid != other.paid:
            start, end = min(start, number), number + 1
    return min(start, end), end
