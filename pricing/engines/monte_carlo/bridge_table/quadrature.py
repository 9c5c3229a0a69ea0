"""From the touch table to prices: the first step and the end point are integrated, not sampled.

Distances are to the barrier, in standard deviations of the move from the first time to expiry: b now,
u at the first time, v at expiry. The drift towards the barrier over that move is θ, the first step has
deviation ρ, and the spot at expiry is the barrier × e^(−s v). A price is smooth in b, so its first two
derivatives are exact.
"""

from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.bridge_table import lattice
from pricing.engines.monte_carlo.bridge_table.lattice import end_position, share_below
from pricing.engines.monte_carlo.bridge_table.touch_table import Observations, touch_table
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import FLAG, REAL, Floats, Integers, Record, inline, kernel, reads, routine, writes
from pricing.numerics.rows import weighted_row_adder
from pricing.numerics.special import cdf, exp, log_pdf, scaled_cdf

_add_rows = weighted_row_adder(REPLICATES)

REACH = 8.0  # standard deviations; the normal tail beyond is 6e-16


class Payoff(NamedTuple):
    """Paid if never touched: flat, plus asset × e^(−s v) + cash where direction × (s v − log_ratio) < 0."""

    flat: float
    asset: float = 0.0
    cash: float = 0.0
    direction: float = 0.0
    log_ratio: float = 0.0  # ln(barrier / strike)


_PAYOFF = np.dtype([(name, "f8") for name in Payoff._fields])
_START = np.dtype([("distance", "f8"), ("weight", "f8"), ("offset", "i8"), ("columns", "i8")])
# A point reads start nodes first to stop. A group is the points from `point` on that share θ, s and nodes.
_POINT = np.dtype([("b", "f8"), ("first", "i8"), ("stop", "i8"), ("index", "i8")])
_GROUP = np.dtype(
    [("theta", "f8"), ("s", "f8"), ("first", "i8"), ("stop", "i8"), ("point", "i8"), ("points", "i8")]
)


def survival(
    shape: Observations, run: Sampling, b: Floats, theta: Floats, s: Floats, payoff: Payoff
) -> Floats:
    """Over (point, 3, replicate): the undiscounted payoff's mean, and its two derivatives in b."""
    return _integrate(shape, run, b, theta, s, payoff)


def excursion(shape: Observations, run: Sampling, b: Floats, theta: Floats, s: Floats) -> Floats:
    """As `survival`, with P(l) the chance of a touch at l: |s| ∫ e^(s l) P(l) dl from b up, P(b), P'(b)."""
    return _integrate(shape, run, b, theta, s, None)


def _integrate(
    shape: Observations, run: Sampling, b: Floats, theta: Floats, s: Floats, payoff: Payoff | None
) -> Floats:
    rho = shape.first_step
    centre, reach = b - theta * rho**2, rho * (REACH + abs(s) * rho)
    highest = centre + reach if payoff else np.maximum(centre + reach, np.maximum(theta, 0) + abs(s) + REACH)
    order = np.lexsort((b, theta, s))
    points = np.empty(len(b), _POINT)
    points["b"], points["index"] = b[order], order
    points["first"] = lattice.positions(centre - reach, shape.spacing)[order]
    points["stop"] = lattice.positions(highest, shape.spacing)[order] + 1
    groups = _group(points, theta[order], s[order])

    sizes = groups["stop"] - groups["first"]
    wanted = np.repeat(groups["stop"] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
    rows, row_of = np.unique(wanted, return_inverse=True)
    starts, lead = np.empty(len(rows), _START), np.full(len(rows), -np.inf)
    starts["distance"], starts["weight"] = lattice.nodes(rows, shape.spacing)
    np.maximum.at(lead, row_of, np.repeat(abs(groups["s"]) - groups["theta"], sizes))
    table = touch_table(shape, run, rows, starts["distance"] + lead + REACH)
    starts["offset"], starts["columns"] = table.offsets, table.columns
    for nodes in (points, groups):  # from node numbers to places in `starts`
        nodes["first"], nodes["stop"] = (
            np.searchsorted(rows, nodes["first"]),
            np.searchsorted(rows, nodes["stop"]),
        )

    ends = np.array(lattice.nodes(np.arange(table.columns.max()), lattice.END_SPACING))
    out = np.zeros((len(b), 3, REPLICATES))
    terms = np.array([tuple(payoff or Payoff(1.0))], _PAYOFF)
    scratch = (np.empty((len(rows), REPLICATES)), np.empty((3, max(len(rows), ends.shape[1]))))
    _kernel(
        groups,
        points,
        starts,
        np.array([starts["distance"], starts["weight"]]),
        ends,
        table.chances,
        terms,
        payoff is None,
        rho,
        shape.continuous,
        out,
        *scratch,
    )
    return out


def _group(points: np.ndarray, theta: Floats, s: Floats) -> np.ndarray:
    new = (np.diff(theta) != 0) | (np.diff(s) != 0) | (points["first"][1:] > points["stop"][:-1])
    begins: Integers = np.concatenate([[0], np.flatnonzero(new) + 1])
    groups = np.empty(len(begins), _GROUP)
    groups["theta"], groups["s"], groups["point"] = theta[begins], s[begins], begins
    groups["first"] = np.minimum.reduceat(points["first"], begins)
    groups["stop"] = np.maximum.reduceat(points["stop"], begins)
    groups["points"] = np.diff(begins, append=len(points))
    return groups


@kernel(
    reads(_GROUP), reads(_POINT), reads(_START), reads(float, 2), reads(float, 2), reads(np.float32, 2), reads(_PAYOFF),
    FLAG, REAL, FLAG, writes(float, 3), writes(float, 2), writes(float, 2),
)  # fmt: skip
def _kernel(
    groups: np.ndarray,
    points: np.ndarray,
    starts: np.ndarray,
    start_nodes: Floats,
    ends: Floats,
    chances: np.ndarray,
    payoffs: np.ndarray,
    lookback: bool,
    rho: float,
    continuous: bool,
    out: Floats,
    at_start: Floats,
    scratch: Floats,
) -> None:
    for group in groups:
        _integrate_end(group, starts, ends, chances, payoffs[0], lookback, at_start, scratch[0], scratch[1])
        drift = group.theta * rho * rho
        for point in points[group.point : group.point + group.points]:
            u, weight = start_nodes[0][point.first : point.stop], start_nodes[1][point.first : point.stop]
            out_here = out[point.index]
            if lookback:
                _excursion_weights(point.b, drift, group.s, rho, continuous, u, weight, scratch, out_here)
            else:
                _survival_weights(point.b, drift, rho, continuous, u, weight, scratch)
            for k in range(3):
                _add_rows(out_here[k], scratch[k][: len(u)], at_start[point.first :])


@inline
def _window(a: float, low: float, high: float) -> float:
    """e^a (N(high) − N(low)), from whichever side keeps the digits."""
    low, high = (-high, -low) if low > 0.0 else (low, high)
    return scaled_cdf(a, min(high, 1e6)) - scaled_cdf(a, max(low, -1e6))


@routine
def _integrate_end(
    group: Record,
    starts: np.ndarray,
    ends: Floats,
    chances: np.ndarray,
    payoff: Record,
    touch: bool,
    at_start: Floats,
    paid: Floats,
    weights: Floats,
) -> None:
    """At each start node: the payoff's mean on untouched paths or, with `touch`, the chance of a touch."""
    s, distances = group.s, ends[0]
    strike = max(payoff.log_ratio / s, 0.0)
    near_side = payoff.direction * s > 0.0
    low, high = (0.0, strike) if near_side else (strike, 1e12)
    cut, columns = min(end_position(strike), 1e9), 0
    for start in starts[group.first : group.stop]:
        columns = max(columns, start.columns)
    for k in range(columns):
        share = share_below(cut, k) if near_side else 1.0 - share_below(cut, k)
        option = (
            share * (payoff.asset * exp(-s * distances[k]) + payoff.cash)
            if share and payoff.direction
            else 0.0
        )
        paid[k] = ends[1, k] * (payoff.flat + option) * (1.0 if touch else -1.0)

    for j in range(group.first, group.stop):
        mean = starts[j].distance - group.theta
        untouched_before_expiry = cdf(-mean) if touch else payoff.flat * cdf(mean)
        if payoff.direction:
            untouched_before_expiry += payoff.cash * _window(0.0, low - mean, high - mean)
            untouched_before_expiry += payoff.asset * _window(
                s * (0.5 * s - mean), low - mean + s, high - mean + s
            )
        first = np.uint64(max(end_position(mean - REACH - abs(s)), 0.0))
        stop = max(first, np.uint64(min(max(end_position(mean + REACH + abs(s)), 0.0), starts[j].columns)))
        for k in range(first, stop):
            weights[k] = paid[k] * exp(log_pdf(distances[k] - mean))
        at_start[j, :] = untouched_before_expiry
        _add_rows(at_start[j], weights[first:stop], chances[starts[j].offset + np.int64(first) :])


@inline
def _first_step(b: float, u: float, drift: float, rho: float, crossed: bool) -> tuple[float, float, float]:
    """The density of moving from b to u and its derivatives in b; with `crossed`, by way of the barrier."""
    per_rho = 1.0 / rho
    z = (b - drift - u) * per_rho
    density = per_rho * exp(log_pdf(z) - (2.0 * b * u * per_rho * per_rho if crossed else 0.0))
    z += 2.0 * u * per_rho if crossed else 0.0
    return density, -z * per_rho * density, (z * z - 1.0) * per_rho * per_rho * density


@routine
def _survival_weights(
    b: float, drift: float, rho: float, continuous: bool, u: Floats, weight: Floats, out: Floats
) -> None:
    for j in range(len(u)):
        density, slope, bend = _first_step(b, u[j], drift, rho, False)
        out[0, j], out[1, j], out[2, j] = weight[j] * density, weight[j] * slope, weight[j] * bend
    for j in range(len(u) if continuous else 0):
        density, slope, bend = _first_step(b, u[j], drift, rho, True)
        out[0, j] -= weight[j] * density
        out[1, j] -= weight[j] * slope
        out[2, j] -= weight[j] * bend


@routine
def _excursion_weights(
    b: float,
    drift: float,
    s: float,
    rho: float,
    continuous: bool,
    u: Floats,
    weight: Floats,
    out: Floats,
    first_step: Floats,
) -> None:
    """A level is touched in the first step, or else later. The first step's Gaussian integrates over levels."""
    growth, tilted, z = s * (drift + 0.5 * s * rho * rho), drift + s * rho * rho - b, (drift - b) / rho
    integral = np.sign(s) * (scaled_cdf(growth, tilted / rho) - scaled_cdf(s * b, z))
    chance, chance_slope = cdf(z), -exp(log_pdf(z)) / rho
    near = 0
    for j in range(len(u)):
        near += u[j] < b - drift + rho * (REACH + abs(s) * rho)
    for j in range(near):
        density, slope, _ = _first_step(b, u[j], drift, rho, False)
        out[0, j] = abs(s) * weight[j] * scaled_cdf(growth + s * u[j], (tilted + u[j]) / rho)
        out[1, j], out[2, j] = weight[j] * density, weight[j] * slope
    for j in range(np.uint64(near), np.uint64(len(u))):
        out[0, j], out[1, j], out[2, j] = abs(s) * weight[j] * exp(growth + s * u[j]), 0.0, 0.0
    for j in range(near if continuous else 0):
        density, slope, _ = _first_step(b, u[j], drift, rho, True)
        beyond = abs(s) * scaled_cdf(growth - u[j] * (s + 2.0 * drift / (rho * rho)), (tilted - u[j]) / rho)
        out[0, j] -= weight[j] * beyond
        out[1, j] -= weight[j] * density
        out[2, j] -= weight[j] * slope
        integral, chance, chance_slope = (
            integral + weight[j] * beyond,
            chance + weight[j] * density,
            chance_slope + weight[j] * slope,
        )
    first_step[0, :], first_step[1, :], first_step[2, :] = integral, chance, chance_slope
