"""From the touch table to means: step 4 of the derivation in `shared`, whose letters these are.

A point is one (b, μ, s). The inner integral G(u) depends on μ and s but not on b, so points that differ only
in spot form a group and share it. This file finds the groups, and the nodes and table rows that they need.
The sums themselves are in `quadrature_kernel`.
"""

from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.bridge_table import lattice
from pricing.engines.monte_carlo.bridge_table import quadrature_kernel as kernel
from pricing.engines.monte_carlo.bridge_table.derivatives import InDistance
from pricing.engines.monte_carlo.bridge_table.touch_table import touch_table
from pricing.engines.monte_carlo.bridge_table.units import REACH, Observations, SurvivalPayoff
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import Floats, Integers


class Excursion(NamedTuple):
    """What a lookback needs of P(l), the chance of a touch at distance l. Each is over (point, replicate)."""

    integral: Floats  # |s| ∫ e^(s l) P(l) dl, from b up
    chance: Floats  # P(b)
    chance_d_b: Floats  # dP/db


def survival(
    observations: Observations, sampling: Sampling, b: Floats, mu: Floats, s: Floats, payoff: SurvivalPayoff
) -> InDistance:
    """U(b) and its two derivatives, each over (point, replicate)."""
    sums = _integrate(observations, sampling, b, mu, s, payoff, lookback=False)
    return InDistance(value=sums[kernel.VALUE], d_b=sums[kernel.D_B], d_bb=sums[kernel.D_BB])


def excursion(observations: Observations, sampling: Sampling, b: Floats, mu: Floats, s: Floats) -> Excursion:
    """The chance of reaching the level at distance b, and its integral over the levels beyond."""
    sums = _integrate(observations, sampling, b, mu, s, SurvivalPayoff(flat=1.0), lookback=True)
    return Excursion(
        integral=sums[kernel.INTEGRAL], chance=sums[kernel.CHANCE], chance_d_b=sums[kernel.CHANCE_D_B]
    )


def _integrate(
    observations: Observations,
    sampling: Sampling,
    b: Floats,
    mu: Floats,
    s: Floats,
    payoff: SurvivalPayoff,
    *,
    lookback: bool,
) -> Floats:
    """The kernel's sums, over (sum, point, replicate)."""
    order = np.lexsort((b, mu, s))
    b, mu, s = b[order], mu[order], s[order]
    points = np.empty(len(b), kernel.POINT)
    points["b"] = b
    points["index"] = order
    points["first"], points["stop"] = _start_ranges(observations, b, mu, s, lookback=lookback)
    groups = _group(points, mu, s)

    rows, furthest_move = _rows_needed(groups)
    starts = lattice.nodes(rows, observations.start_spacing)
    table = touch_table(observations, sampling, rows, furthest_end=starts.distances + furthest_move + REACH)
    ends = lattice.nodes(np.arange(table.columns.max()), lattice.END_SPACING)
    for ranges in (points, groups):  # from node numbers to places among the rows
        ranges["first"] = np.searchsorted(rows, ranges["first"])
        ranges["stop"] = np.searchsorted(rows, ranges["stop"])

    sums = np.zeros((kernel.SUMS, len(points), REPLICATES))
    scratch = kernel.Scratch.allocate(starts, ends)
    h, continuous = observations.first_deviation, observations.continuous
    kernel.integrate(groups, points, starts, ends, table, payoff, h, continuous, lookback, scratch, sums)
    return sums


def _start_ranges(
    observations: Observations, b: Floats, mu: Floats, s: Floats, *, lookback: bool
) -> tuple[Floats, Floats]:
    """For each point, the positions between which its integrand in u is more than rounding."""
    h = observations.first_deviation
    centre = b - mu * h**2
    reach = h * (REACH + abs(s) * h)  # a payoff that grows as e^(−s v) shifts the Gaussian by s h²
    highest = centre + reach
    if lookback:  # it takes in all the further levels that a path can still touch
        highest = np.maximum(highest, np.maximum(mu, 0) + abs(s) + REACH)
    spacing = observations.start_spacing
    return lattice.positions(centre - reach, spacing), lattice.positions(highest, spacing) + 1


def _group(points: np.ndarray, mu: Floats, s: Floats) -> np.ndarray:
    """Split sorted points wherever μ or s changes, or where their start nodes leave a gap."""
    gap = points["first"][1:] > points["stop"][:-1]
    splits = (np.diff(mu) != 0) | (np.diff(s) != 0) | gap
    begins = np.concatenate([[0], np.flatnonzero(splits) + 1])
    groups = np.empty(len(begins), kernel.GROUP)
    groups["mu"] = mu[begins]
    groups["s"] = s[begins]
    groups["first"] = np.minimum.reduceat(points["first"], begins)
    groups["stop"] = np.maximum.reduceat(points["stop"], begins)
    groups["first_point"] = begins
    groups["stop_point"] = np.append(begins[1:], len(points))
    return groups


def _rows_needed(groups: np.ndarray) -> tuple[Integers, Floats]:
    """The start nodes that any group reads, and for each the furthest that v's mean can lie beyond u."""
    sizes = groups["stop"] - groups["first"]
    # The groups' ranges of nodes, laid end to end.
    wanted = np.repeat(groups["stop"] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
    rows, row_of = np.unique(wanted, return_inverse=True)
    moves = abs(groups["s"]) - groups["mu"]  # the drift, and the shift that e^(−s v) adds to it
    furthest_move = np.full(len(rows), -np.inf)
    np.maximum.at(furthest_move, row_of, np.repeat(moves, sizes))
    return rows, furthest_move
