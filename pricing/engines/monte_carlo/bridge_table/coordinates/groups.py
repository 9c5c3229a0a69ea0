"""Which integrals each cell needs, and which cells can share the inner one. This always runs on the CPU.

A point is one bump of one cell: one (b, μ, s) of `shared`. The inner integral G(u) depends on μ and s but not
on b, so points that differ only in spot form a group and share it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pricing.engines.monte_carlo.bridge_table.coordinates.cells import (
    BUMPS,
    CELL,
    CORRIDOR,
    LOWER_ALONE,
    UPPER_ALONE,
    bumped,
    log_distance,
)
from pricing.engines.monte_carlo.bridge_table.coordinates.units import (
    INTEGRAL,
    REACH,
    Integral,
    drift_and_scale,
)
from pricing.numerics.jit import INTEGER, REAL, Flags, Record, inline, kernel, reads, writes

UNCROSSED_WIDTH = 6.0  # in standard deviations, on top of the drift: no path goes from side to side of this

GROUP = np.dtype(
    [
        ("first_cell", "i8"),
        ("stop_cell", "i8"),
        ("bump", "i8"),
        ("carry", "f8"),
        ("mu", "f8"),
        ("s", "f8"),
        ("lowest", "f8"),  # the values of u between which any of its integrands is more than rounding
        ("highest", "f8"),
        # The rest is filled in against a table.
        ("first", "i8"),  # the numbers of the start nodes that cover those values
        ("stop", "i8"),
        ("row", "i8"),  # where the table holds its first start node, or a corridor's its width
        ("columns", "i8"),  # the most end nodes that any of its rows has
    ],
    align=True,
)


class Span(NamedTuple):
    """A range of distances."""

    lowest: float
    highest: float


def width_and_drift(log_width: float, vol: Any, carry: Any, years: float) -> tuple[Any, Any]:
    """A corridor's width and a bound on the drift, in standard deviations over so many years."""
    deviation = vol * math.sqrt(years)
    return log_width / deviation, abs(carry) * years / deviation + deviation / 2


_width_and_drift = inline(width_and_drift)


@kernel(reads(CELL), reads(bool), REAL, REAL, REAL, writes(np.uint8))
def choose_integrals(
    cells: np.ndarray, wanted: Flags, years: float, years_watched: float, log_width: float, needs: np.ndarray
) -> int:
    """Fill `needs` with the integrals that each wanted cell needs, as bits. Return all that any needs."""
    of_any = 0
    for i in range(len(cells)):
        cell = cells[i]
        need = 0
        if wanted[i] and _reaches(cell, 1.0, years):
            need |= UPPER_ALONE
        if wanted[i] and _reaches(cell, -1.0, years):
            need |= LOWER_ALONE
        if need and log_width < math.inf:
            width, drift = _width_and_drift(log_width, cell["vol"], cell["carry"], years_watched)
            if width < UNCROSSED_WIDTH + drift:
                need = CORRIDOR
        needs[i] = need
        of_any |= need
    return of_any


@inline
def _reaches(cell: Record, side: float, years: float) -> bool:
    """Whether a path can touch the barrier on this side."""
    deviation = cell["vol"] * math.sqrt(years)
    drift = max(side * cell["carry"] * years, 0.0)
    return side * log_distance(cell, side) < drift + deviation * (REACH + deviation)


@inline
def distance_now(cell: Record, integral: Integral, mu: float, s: float) -> float:
    """b. For a lookback, levels that the drift is sure to pass count as passed, which bounds the nodes."""
    b = log_distance(cell, integral.side) / s
    return max(b, surely_passed(mu, s, integral.h)) if integral.lookback else b


@inline
def surely_passed(mu: float, s: float, h: float) -> float:
    """The distance that every path has passed, either at expiry or at the first observation."""
    variance = 1.0 + h * h  # from now to expiry
    at_expiry = mu * variance - REACH * math.sqrt(variance)
    at_first = mu * h * h - REACH * h
    return max(at_expiry, at_first) - abs(s) * variance  # the weight e^(s l) shifts the mean this far


@inline
def start_span(b: float, integral: Integral, mu: float, s: float) -> Span:
    """The values of u between which a point's integrand is more than rounding."""
    h = integral.h
    centre = b - mu * h * h
    reach = h * (REACH + abs(s) * h)  # a payoff that grows as e^(−s v) shifts the Gaussian by s h²
    highest = centre + reach
    if integral.lookback:  # it takes in all the further levels that a path can still touch
        highest = max(highest, max(mu, 0.0) + abs(s) + REACH)
    return Span(centre - reach, highest)


def groups_of(cells: np.ndarray, needs: np.ndarray, need: int, integral: Integral) -> np.ndarray:
    """GROUP records, for every bump of the cells that have this need."""
    groups = np.empty(BUMPS * len(cells), GROUP)
    count = find_groups(cells, needs, need, integral, groups)
    return groups.take(np.arange(count))  # a copy, so that the rest is freed


@kernel(reads(CELL), reads(np.uint8), INTEGER, INTEGRAL, writes(GROUP))
def find_groups(
    cells: np.ndarray, needs: np.ndarray, need: int, integral: Integral, groups: np.ndarray
) -> int:
    """Fill in the first of `groups`, and return how many."""
    count = first = 0
    while first < len(cells):
        if not needs[first] & need:
            first += 1
            continue
        stop, nearest, furthest = _run_from(first, cells, needs, need, integral)
        for bump in range(BUMPS):
            market = bumped(cells[first], bump, integral.years)
            mu, s = drift_and_scale(integral, market.vol, market.carry)
            group = groups[count]
            group["first_cell"] = first
            group["stop_cell"] = stop
            group["bump"] = bump
            group["carry"] = market.carry
            group["mu"] = mu
            group["s"] = s
            group["lowest"] = _span_of(cells[nearest], integral, mu, s).lowest
            group["highest"] = _span_of(cells[furthest], integral, mu, s).highest
            count += 1
        first = stop
    return count


@inline
def _run_from(
    first: int, cells: np.ndarray, needs: np.ndarray, need: int, integral: Integral
) -> tuple[int, int, int]:
    """Where a group's cells stop, and which of them are nearest to the barrier and furthest from it.

    They stop where the market changes, or where their start nodes would leave a gap.
    """
    vol, carry, side = cells[first]["vol"], cells[first]["carry"], integral.side
    mu, s = drift_and_scale(integral, vol, carry)
    nearest = furthest = first
    so_far = _span_of(cells[first], integral, mu, s)
    stop = first + 1
    while stop < len(cells) and needs[stop] & need:
        cell = cells[stop]
        span = _span_of(cell, integral, mu, s)
        leaves_gap = max(span.lowest, so_far.lowest) > max(min(span.highest, so_far.highest), 0.0)
        if cell["vol"] != vol or cell["carry"] != carry or leaves_gap:
            break
        if side * log_distance(cell, side) < side * log_distance(cells[nearest], side):
            nearest = stop
        if side * log_distance(cell, side) > side * log_distance(cells[furthest], side):
            furthest = stop
        so_far = Span(min(span.lowest, so_far.lowest), max(span.highest, so_far.highest))
        stop += 1
    return stop, nearest, furthest


@inline
def _span_of(cell: Record, integral: Integral, mu: float, s: float) -> Span:
    return start_span(distance_now(cell, integral, mu, s), integral, mu, s)
