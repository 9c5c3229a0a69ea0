"""The sums behind `quadrature`, for all replicates at once. The letters are those of `shared`.

For a barrier, the part of G(u) with no p in it is exact, so only the touched paths carry noise:

    G(u) = ∫ n(v − u + μ) g(v) dv − Σ weight × n(v − u + μ) g(v) p(u, v)     over end nodes v
    U(b) = Σ weight × f(b, u) G(u)                                           over start nodes u

For a lookback, G(u) is instead the chance of a touch after the first step. A path that ends beyond the
level has touched it, and so has one that is beyond it at t₁:

    G(u) = N(μ − u) + Σ weight × n(v − u + μ) p(u, v)
    P(b) = the chance of a touch in the first step + Σ weight × f(b, u) G(u)

Only Gaussians in b appear in P(b), so its integral over levels, |s| ∫ e^(s l) P(l) dl, is exact term by term.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.types import BaseTuple

from pricing.engines.monte_carlo.bridge_table.lattice import Nodes, end_position, share_below
from pricing.engines.monte_carlo.bridge_table.touch_table import TouchTable
from pricing.engines.monte_carlo.bridge_table.units import REACH, SurvivalPayoff
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import FLAG, REAL, Floats, Record, inline, kernel, reads, routine, writes
from pricing.numerics.rows import weighted_row_adder
from pricing.numerics.special import cdf, exp, log_pdf, scaled_cdf

# Each point has three sums: these for a barrier, or those for a lookback.
SUMS = 3
VALUE, D_B, D_BB = range(SUMS)
INTEGRAL, CHANCE, CHANCE_D_B = range(SUMS)

# A point reads the start nodes from `first` up to `stop`, and its sums go to place `index`.
POINT = np.dtype([("b", "f8"), ("first", "i8"), ("stop", "i8"), ("index", "i8")])
# A group's points share μ and s, and between them read the start nodes from `first` up to `stop`.
GROUP = np.dtype(
    [("mu", "f8"), ("s", "f8"), ("first", "i8"), ("stop", "i8"), ("first_point", "i8"), ("stop_point", "i8")]
)

# Finite stand-ins for infinity: a distance, a position that fits an integer, and an argument of N.
_FAR_DISTANCE = 1e12
_FAR_POSITION = 1e9
_FAR_TAIL = 1e6

_add_rows = weighted_row_adder(REPLICATES)  # (total, weights, rows): total += weights @ rows


class Scratch(NamedTuple):
    """Working space, as a kernel allocates nothing."""

    inner: Floats  # G, over (start node, replicate)
    paid: Floats  # by end node: its weight × g(v), with the sign that p takes in G
    end_terms: Floats  # by end node: all that multiplies p(u, v), for one u
    start_terms: Floats  # over (sum, start node): all that multiplies G(u), for one point

    @classmethod
    def allocate(cls, starts: Nodes, ends: Nodes) -> "Scratch":
        rows, columns = len(starts.distances), len(ends.distances)
        return cls(np.empty((rows, REPLICATES)), np.empty(columns), np.empty(columns), np.empty((SUMS, rows)))


class _Density(NamedTuple):
    value: float
    d_b: float
    d_bb: float


def _type_of(named_tuple: type, *fields: Any) -> Any:
    return BaseTuple.from_types(fields, named_tuple)


_NODES = _type_of(Nodes, writes(float), writes(float))
_TABLE = _type_of(TouchTable, writes(np.int64), writes(np.int64), writes(np.int64), writes(np.float32, 2))
_PAYOFF = _type_of(SurvivalPayoff, REAL, REAL, REAL, REAL, REAL)
_SCRATCH = _type_of(Scratch, writes(float, 2), writes(float), writes(float), writes(float, 2))


@kernel(
    reads(GROUP), reads(POINT), _NODES, _NODES, _TABLE, _PAYOFF, REAL, FLAG, FLAG, _SCRATCH, writes(float, 3)
)
def integrate(
    groups: np.ndarray,
    points: np.ndarray,
    starts: Nodes,
    ends: Nodes,
    table: TouchTable,
    payoff: SurvivalPayoff,
    h: float,
    continuous: bool,
    lookback: bool,
    scratch: Scratch,
    sums: Floats,
) -> None:
    """Fill sums[sum, point, replicate], which must start at 0."""
    terms = scratch.start_terms
    for group in groups:
        _integrate_over_ends(group, starts, ends, table, payoff, lookback, scratch)
        first_drift = group.mu * h * h
        for point in points[group.first_point : group.stop_point]:
            u = starts.distances[point.first : point.stop]
            weights = starts.weights[point.first : point.stop]
            if lookback:
                _excursion_terms(
                    point.b, first_drift, group.s, h, continuous, u, weights, terms, sums, point.index
                )
            else:
                _survival_terms(point.b, first_drift, h, continuous, u, weights, terms)
            for row in range(SUMS):
                _add_rows(sums[row, point.index], terms[row][: len(u)], scratch.inner[point.first :])


@routine
def _integrate_over_ends(
    group: Record,
    starts: Nodes,
    ends: Nodes,
    table: TouchTable,
    payoff: SurvivalPayoff,
    lookback: bool,
    scratch: Scratch,
) -> None:
    """Put G(u) into scratch.inner, for each of the group's start nodes."""
    s = group.s
    v = ends.distances
    paid, terms = scratch.paid, scratch.end_terms
    widest = 0
    for j in range(group.first, group.stop):
        widest = max(widest, table.columns[j])
    sign = 1.0 if lookback else -1.0
    strike_position = min(end_position(_strike_distance(payoff, s)), _FAR_POSITION)
    for k in range(widest):
        paid[k] = (
            ends.weights[k] * (payoff.flat + _option_at_node(payoff, s, strike_position, k, v[k])) * sign
        )

    for j in range(group.first, group.stop):
        mean = starts.distances[j] - group.mu  # of v
        scratch.inner[j, :] = cdf(-mean) if lookback else _mean_inside_at_expiry(payoff, s, mean)
        # Unsigned indices spare Numba's check for negative ones, which would keep the loop scalar.
        first = np.uint64(max(end_position(mean - REACH - abs(s)), 0.0))
        stop = max(first, np.uint64(min(max(end_position(mean + REACH + abs(s)), 0.0), table.columns[j])))
        for k in range(first, stop):
            terms[k] = paid[k] * exp(log_pdf(v[k] - mean))
        _add_rows(scratch.inner[j], terms[first:stop], table.chances[table.offsets[j] + np.int64(first) :])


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
def _first_step(b: float, u: float, first_drift: float, h: float) -> _Density:
    """The density of moving from b to u. `first_drift` is μ h²."""
    per_h = 1.0 / h
    z = (b - first_drift - u) * per_h
    return _gaussian_derivatives(per_h * exp(log_pdf(z)), z, per_h)


@inline
def _first_step_touching(b: float, u: float, first_drift: float, h: float) -> _Density:
    """The density of moving from b to u by way of the barrier: that of `_first_step` × e^(−2 b u / h²)."""
    per_h = 1.0 / h
    z = (b - first_drift - u) * per_h
    density = per_h * exp(log_pdf(z) - 2.0 * b * u * per_h * per_h)
    return _gaussian_derivatives(density, z + 2.0 * u * per_h, per_h)  # in b it is a Gaussian about −u


@inline
def _gaussian_derivatives(density: float, z: float, per_h: float) -> _Density:
    """Add the derivatives of a Gaussian in b, of deviation h, at z deviations from its centre."""
    return _Density(density, -z * per_h * density, (z * z - 1.0) * per_h * per_h * density)


@routine
def _survival_terms(
    b: float, first_drift: float, h: float, continuous: bool, u: Floats, weights: Floats, terms: Floats
) -> None:
    """Fill `terms` with weight × f(b, u) and its derivatives in b."""
    for j in range(len(u)):
        step = _first_step(b, u[j], first_drift, h)
        terms[VALUE, j] = weights[j] * step.value
        terms[D_B, j] = weights[j] * step.d_b
        terms[D_BB, j] = weights[j] * step.d_bb
    if continuous:
        for j in range(len(u)):
            touching = _first_step_touching(b, u[j], first_drift, h)
            terms[VALUE, j] -= weights[j] * touching.value
            terms[D_B, j] -= weights[j] * touching.d_b
            terms[D_BB, j] -= weights[j] * touching.d_bb


@routine
def _excursion_terms(
    b: float,
    first_drift: float,
    s: float,
    h: float,
    continuous: bool,
    u: Floats,
    weights: Floats,
    terms: Floats,
    sums: Floats,
    index: int,
) -> None:
    """Start a lookback's sums with the touches in the first step, and fill `terms` for the later ones.

    Completing the square, ∫ e^(s l) f(l, u) dl from b up is e^(growth + s u) N((shifted + u) / h).
    """
    growth = s * (first_drift + 0.5 * s * h * h)
    shifted = first_drift + s * h * h - b

    # The first step ends beyond the level.
    z = (first_drift - b) / h
    integral = np.sign(s) * (scaled_cdf(growth, shifted / h) - scaled_cdf(s * b, z))
    chance = cdf(z)
    chance_d_b = -exp(log_pdf(z)) / h

    # It ends u short of the level. Past the first `near` nodes, f(b, u) is 0 and that N is 1.
    near = 0
    for j in range(len(u)):
        near += u[j] < b - first_drift + h * (REACH + abs(s) * h)
    for j in range(near):
        step = _first_step(b, u[j], first_drift, h)
        terms[INTEGRAL, j] = abs(s) * weights[j] * scaled_cdf(growth + s * u[j], (shifted + u[j]) / h)
        terms[CHANCE, j] = weights[j] * step.value
        terms[CHANCE_D_B, j] = weights[j] * step.d_b
    for j in range(np.uint64(near), np.uint64(len(u))):
        terms[INTEGRAL, j] = abs(s) * weights[j] * exp(growth + s * u[j])
        terms[CHANCE, j] = 0.0
        terms[CHANCE_D_B, j] = 0.0

    # It touches the level and comes back to u. Those paths count in full, so they move from G(u) to 1.
    if continuous:
        for j in range(near):
            touching = _first_step_touching(b, u[j], first_drift, h)
            mirrored_growth = growth - u[j] * (s + 2.0 * first_drift / (h * h))
            over_levels = abs(s) * scaled_cdf(mirrored_growth, (shifted - u[j]) / h)
            terms[INTEGRAL, j] -= weights[j] * over_levels
            terms[CHANCE, j] -= weights[j] * touching.value
            terms[CHANCE_D_B, j] -= weights[j] * touching.d_b
            integral += weights[j] * over_levels
            chance += weights[j] * touching.value
            chance_d_b += weights[j] * touching.d_b

    sums[INTEGRAL, index, :] = integral
    sums[CHANCE, index, :] = chance
    sums[CHANCE_D_B, index, :] = chance_d_b
