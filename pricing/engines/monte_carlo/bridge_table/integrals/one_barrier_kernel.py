"""The integrals against a touch table, for all replicates at once. The letters are those of `shared`.

For a barrier, the part of G(u) with no p in it is exact, so only the touched paths carry noise:

    G(u) = ∫ n(v − u + μ) g(v) dv − Σ weight × n(v − u + μ) g(v) p(u, v)     over end nodes v
    U(b) = Σ weight × f(b, u) G(u)                                           over start nodes u

For a lookback, G(u) is instead the chance of a touch after the first step. A path that ends beyond the
level has touched it, and so has one that is beyond it at t₁:

    G(u) = N(μ − u) + Σ weight × n(v − u + μ) p(u, v)
    P(b) = the chance of a touch in the first step + Σ weight × f(b, u) G(u)

Only Gaussians in b appear in P(b), so its integral over levels, |s| ∫ e^(s l) P(l) dl, is exact term by term.

There are three stages, each a function of one end node, start node or point. The CPU's kernel loops over them,
and a GPU gives each a thread. A sum takes as many terms at a time as its scratch `terms` holds.
"""

from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.bridge_table.coordinates.cells import CELL, log_distance
from pricing.engines.monte_carlo.bridge_table.coordinates.groups import (
    GROUP,
    distance_now,
    start_span,
    surely_passed,
)
from pricing.engines.monte_carlo.bridge_table.coordinates.lattice import (
    Nodes,
    end_position,
    position,
    share_below,
)
from pricing.engines.monte_carlo.bridge_table.coordinates.units import (
    INTEGRAL,
    PAYOFF,
    REACH,
    Integral,
    SurvivalPayoff,
)
from pricing.engines.monte_carlo.bridge_table.integrals.greeks import (
    D_X,
    D_XX,
    ORDERS,
    VALUE,
    InLogSpot,
    gaussian_in_log_spot,
)
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import Floats, Integers, Record, inline, kernel, reads, routine, type_of, writes
from pricing.numerics.rows import weighted_row_adder
from pricing.numerics.special import cdf, exp, log_pdf, scaled_cdf

# Until they become its means, a lookback's three sums are these.
_OVER_LEVELS, _CHANCE, _CHANCE_D_X = range(ORDERS)

# Finite stand-ins for infinity: a distance, a position that fits an integer, and an argument of N.
_FAR_DISTANCE = 1e12
_FAR_POSITION = 1e9
_FAR_TAIL = 1e6

add_rows = weighted_row_adder(REPLICATES)  # (total, weights, rows): total += weights @ rows


class TouchTable(NamedTuple):
    """chances[offsets[row] + k, replicate] is p: the share of paths touched from a row's u to end node k."""

    starts: Nodes  # u, by row
    ends: Nodes  # v
    columns: Integers  # by row: how many end nodes it holds
    offsets: Integers
    chances: np.ndarray


class Stages(NamedTuple):
    """The CPU's scratch, in which each stage leaves its result for the next."""

    paid: Floats  # weight × g(v), by end node
    inner: Floats  # G(u), over (start node, replicate)
    terms: Floats  # of one sum, over (order in x, term)


class _FirstStep(NamedTuple):
    """The move from b, which is normal with deviation h and a drift of μ h² towards the barrier."""

    b: float
    drift: float
    h: float
    s: float


class _Excursion(NamedTuple):
    """What a lookback needs of P(l), the chance of a touch at distance l."""

    over_levels: float  # |s| ∫ e^(s l) P(l) dl, from b up
    chance: float  # P(b)
    chance_d_x: float


_STAGES = type_of(Stages, writes(float), writes(float, 2), writes(float, 2))
_NODES = type_of(Nodes, writes(float), writes(float))
_TABLE = type_of(TouchTable, _NODES, _NODES, writes(np.int64), writes(np.int64), writes(np.float32, 2))


@kernel(reads(CELL), reads(GROUP), INTEGRAL, PAYOFF, _TABLE, writes(float, 4), _STAGES)
def integrate(
    cells: np.ndarray,
    groups: np.ndarray,
    integral: Integral,
    payoff: SurvivalPayoff,
    table: TouchTable,
    means: Floats,
    stages: Stages,
) -> None:
    """Add each point's integral to its means."""
    paid, inner, terms = stages
    for group in groups:
        for k in range(group["columns"]):
            paid[k] = paid_at_end(k, group, integral, payoff, table.ends)
        for j in range(group["stop"] - group["first"]):
            sum_over_ends(j, group, integral, payoff, table, paid, terms[0], inner[j])
        for i in range(group["first_cell"], group["stop_cell"]):
            sum_over_starts(cells[i], group, integral, table.starts, inner, terms, means[i, group["bump"]])


@inline
def paid_at_end(k: int, group: Record, integral: Integral, payoff: SurvivalPayoff, ends: Nodes) -> float:
    """End node k's weight × g(v), with the sign that p takes in G."""
    s = group["s"]
    strike_position = min(end_position(_strike_distance(payoff, s)), _FAR_POSITION)
    g = payoff.flat + _option_at_node(payoff, s, strike_position, k, ends.distances[k])
    return ends.weights[k] * (g if integral.lookback else -g)


@inline
def sum_over_ends(
    j: int,
    group: Record,
    integral: Integral,
    payoff: SurvivalPayoff,
    table: TouchTable,
    paid: Floats,
    terms: Floats,
    inner: Floats,
) -> None:
    """Put G(u) into `inner`, by replicate, for the group's start node j."""
    row, s = group["row"] + j, group["s"]
    mean = table.starts.distances[row] - group["mu"]  # of v
    inner[:] = cdf(-mean) if integral.lookback else _mean_inside_at_expiry(payoff, s, mean)
    first = int(max(end_position(mean - REACH - abs(s)), 0.0))
    stop = min(int(max(end_position(mean + REACH + abs(s)), 0.0)), table.columns[row])
    for begin in range(first, stop, len(terms)):
        count = min(len(terms), stop - begin)
        v, paid_there = table.ends.distances[begin:], paid[begin:]
        for k in range(count):
            terms[k] = paid_there[k] * exp(log_pdf(v[k] - mean))
        add_rows(inner, terms[:count], table.chances[table.offsets[row] + begin :])


@inline
def _strike_distance(payoff: SurvivalPayoff, s: float) -> float:
    """The strike's distance from the barrier, or 0 if it lies beyond."""
    return max(payoff.log_ratio / s, 0.0)


@inline
def _pays_beside_barrier(payoff: SurvivalPayoff, s: float) -> bool:
    """Whether the option is in the money on the barrier's side of the strike, as an up-and-out call is."""
    return payoff.direction * s > 0.0


@inline
def _option_at_node(payoff: SurvivalPayoff, s: float, strike_position: float, node: int, v: float) -> float:
    """The option's part of g(v), times the share of the node that is in the money."""
    below = share_below(strike_position, node)
    share = below if _pays_beside_barrier(payoff, s) else 1.0 - below
    if share == 0.0 or payoff.direction == 0.0:
        return 0.0
    return share * (payoff.asset * exp(-s * v) + payoff.cash)


@inline
def _mean_inside_at_expiry(payoff: SurvivalPayoff, s: float, mean: float) -> float:
    """∫ n(v − mean) g(v) dv over v > 0: the payoff's mean if only expiry were observed."""
    total = payoff.flat * cdf(mean)
    if payoff.direction:
        strike = _strike_distance(payoff, s)
        low, high = (0.0, strike) if _pays_beside_barrier(payoff, s) else (strike, _FAR_DISTANCE)
        total += payoff.cash * _normal_between(0.0, low - mean, high - mean)
        total += payoff.asset * _normal_between(s * (0.5 * s - mean), low - mean + s, high - mean + s)
    return total


@inline
def _normal_between(exponent: float, low: float, high: float) -> float:
    """e^exponent × (N(high) − N(low)), from whichever tail keeps the digits."""
    low, high = (-high, -low) if low > 0.0 else (low, high)
    return scaled_cdf(exponent, min(high, _FAR_TAIL)) - scaled_cdf(exponent, max(low, -_FAR_TAIL))


@inline
def start_nodes(lowest: float, highest: float, spacing: float) -> tuple[int, int]:
    """The range of node numbers that covers these values of u."""
    return int(max(position(lowest, spacing), 0.0)), int(max(position(highest, spacing), 0.0)) + 1


@routine
def sum_over_starts(
    cell: Record,
    group: Record,
    integral: Integral,
    starts: Nodes,
    inner: Floats,
    terms: Floats,
    means: Floats,
) -> None:
    """Add one point's integral to its means, over (order in x, replicate). `inner` is the group's G."""
    mu, s, h = group["mu"], group["s"], integral.h
    b = distance_now(cell, integral, mu, s)
    step = _FirstStep(b, mu * h * h, h, s)
    span = start_span(b, integral, mu, s)
    first, stop = start_nodes(span.lowest, span.highest, integral.spacing)
    # As places among the group's nodes. A device may round a point's range to just outside them.
    first = max(first, group["first"]) - group["first"]
    stop = min(max(stop, group["first"]), group["stop"]) - group["first"]

    for begin in range(first, stop, terms.shape[1]):
        count = min(terms.shape[1], stop - begin)
        row = group["row"] + begin
        u, weights = starts.distances[row : row + count], starts.weights[row : row + count]
        if integral.lookback:
            _excursion_terms(step, integral.continuous, u, weights, terms, means)
        else:
            _survival_terms(step, integral.continuous, u, weights, terms)
        for order in range(ORDERS):
            add_rows(means[order], terms[order][:count], inner[begin:])
    if integral.lookback:
        _finish_lookback(cell, group, integral, step, means)


@inline
def _density(step: _FirstStep, u: float) -> InLogSpot:
    """f(b, u): the density of moving from b to u. As db/dx = −1 / s, z falls by 1 / (h s) for each 1 of x."""
    per_h = 1.0 / step.h
    z = (step.b - step.drift - u) * per_h
    return gaussian_in_log_spot(per_h * exp(log_pdf(z)), z, per_h / step.s)


@inline
def _density_touching(step: _FirstStep, u: float) -> InLogSpot:
    """The density of moving from b to u by way of the barrier: f(b, u) × e^(−2 b u / h²)."""
    per_h = 1.0 / step.h
    z = (step.b - step.drift - u) * per_h
    density = per_h * exp(log_pdf(z) - 2.0 * step.b * u * per_h * per_h)
    # As a function of b, it is a Gaussian about −u.
    return gaussian_in_log_spot(density, z + 2.0 * u * per_h, per_h / step.s)


@inline
def _survival_terms(step: _FirstStep, continuous: bool, u: Floats, weights: Floats, terms: Floats) -> None:
    """Fill `terms` with weight × f(b, u) and its derivatives in x."""
    for j in range(len(u)):
        density = _density(step, u[j])
        terms[VALUE, j] = weights[j] * density.value
        terms[D_X, j] = weights[j] * density.d_x
        terms[D_XX, j] = weights[j] * density.d_xx
    if continuous:
        for j in range(len(u)):
            touching = _density_touching(step, u[j])
            terms[VALUE, j] -= weights[j] * touching.value
            terms[D_X, j] -= weights[j] * touching.d_x
            terms[D_XX, j] -= weights[j] * touching.d_xx


@inline
def _completed_square(step: _FirstStep) -> tuple[float, float]:
    """`growth` and `shifted`, for which ∫ e^(s l) f(l, u) dl from b up is e^(growth + s u) N((shifted + u) / h)."""
    growth = step.s * (step.drift + 0.5 * step.s * step.h * step.h)
    shifted = step.drift + step.s * step.h * step.h - step.b
    return growth, shifted


@inline
def _excursion_terms(
    step: _FirstStep, continuous: bool, u: Floats, weights: Floats, terms: Floats, sums: Floats
) -> None:
    """Fill `terms` for the paths whose first step ends u short of the level."""
    s, h = step.s, step.h
    growth, shifted = _completed_square(step)

    # Past the first `near` nodes, f(b, u) is 0 and the N of the integral over levels is 1.
    near = 0
    for j in range(len(u)):
        near += u[j] < step.b - step.drift + h * (REACH + abs(s) * h)
    for j in range(near):
        density = _density(step, u[j])
        terms[_OVER_LEVELS, j] = abs(s) * weights[j] * scaled_cdf(growth + s * u[j], (shifted + u[j]) / h)
        terms[_CHANCE, j] = weights[j] * density.value
        terms[_CHANCE_D_X, j] = weights[j] * density.d_x
    # Unsigned indices spare Numba's check for negative ones, which would keep the loop scalar.
    for j in range(np.uint64(near), np.uint64(len(u))):
        terms[_OVER_LEVELS, j] = abs(s) * weights[j] * exp(growth + s * u[j])
        terms[_CHANCE, j] = 0.0
        terms[_CHANCE_D_X, j] = 0.0

    # Some touch the level and come back to u. Those paths count in full, so they move from G(u) to 1.
    if continuous:
        over_levels = chance = chance_d_x = 0.0
        for j in range(near):
            touching = _density_touching(step, u[j])
            mirrored_growth = growth - u[j] * (s + 2.0 * step.drift / (h * h))
            mirrored = abs(s) * scaled_cdf(mirrored_growth, (shifted - u[j]) / h)
            terms[_OVER_LEVELS, j] -= weights[j] * mirrored
            terms[_CHANCE, j] -= weights[j] * touching.value
            terms[_CHANCE_D_X, j] -= weights[j] * touching.d_x
            over_levels += weights[j] * mirrored
            chance += weights[j] * touching.value
            chance_d_x += weights[j] * touching.d_x
        for replicate in range(REPLICATES):
            sums[_OVER_LEVELS, replicate] += over_levels
            sums[_CHANCE, replicate] += chance
            sums[_CHANCE_D_X, replicate] += chance_d_x


@inline
def _beyond_at_first(step: _FirstStep, side: float) -> _Excursion:
    """The part of the paths whose first step ends beyond the level."""
    growth, shifted = _completed_square(step)
    z = (step.drift - step.b) / step.h
    return _Excursion(
        over_levels=side * (scaled_cdf(growth, shifted / step.h) - scaled_cdf(step.s * step.b, z)),
        chance=cdf(z),
        chance_d_x=exp(log_pdf(z)) / (step.h * step.s),
    )


@inline
def _finish_lookback(cell: Record, group: Record, integral: Integral, step: _FirstStep, sums: Floats) -> None:
    """Turn a lookback's sums into the mean of its payoff, as `lookbacks` derives it."""
    side, spot = integral.side, cell["spot"]
    is_passed = log_distance(cell, side) / step.s < surely_passed(group["mu"], step.s, step.h)
    level = spot * exp(step.s * step.b) if is_passed else cell["level"]
    # A floating one's `strike` is 0. The forward stands in, and is its own derivative in x.
    forward = spot * exp(group["carry"] * integral.years) if integral.floating else 0.0
    at_first = _beyond_at_first(step, side)
    for replicate in range(REPLICATES):
        gain = spot * (at_first.over_levels + sums[_OVER_LEVELS, replicate])
        chance = at_first.chance + sums[_CHANCE, replicate]
        chance_d_x = at_first.chance_d_x + sums[_CHANCE_D_X, replicate]
        d_x = gain + side * level * chance - side * forward
        sums[VALUE, replicate] = gain + side * (level - integral.strike) - side * forward
        sums[D_X, replicate] = d_x
        sums[D_XX, replicate] = d_x + side * level * chance_d_x
