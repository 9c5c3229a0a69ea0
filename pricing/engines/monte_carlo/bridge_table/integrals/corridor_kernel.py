"""Step 4 of `shared` for two barriers. Distances are from the upper one, and the lower one lies at w.

    U(b) = ∫ f(b, u) G(u) du                           u from 0 to w
    G(u) = ∫ n(v − u + μ) (1 − p(u, v)) g(v) dv        v from 0 to w

1 − p is the polynomial through its values at Chebyshev nodes (`corridor_table`). Both integrals take Gauss
points of their own, and reach those nodes through the Lagrange polynomials. The stages are:

    for a width    1 − p at each pair of nodes; and weight × g(v) at each Gauss point in v, projected on the nodes
    for a group    G at each start node; and from those, weight × G at each Gauss point in u
    for a point    U

Each is a function of one node or point. The CPU's kernel loops over them, and a GPU gives each a thread.
"""

from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.bridge_table.coordinates.cells import CELL
from pricing.engines.monte_carlo.bridge_table.coordinates.groups import GROUP, distance_now, start_span
from pricing.engines.monte_carlo.bridge_table.coordinates.units import (
    INTEGRAL,
    PAYOFF,
    Integral,
    SurvivalPayoff,
)
from pricing.engines.monte_carlo.bridge_table.integrals.greeks import (
    D_X,
    D_XX,
    ORDERS,
    VALUE,
    gaussian_in_log_spot,
)
from pricing.engines.monte_carlo.bridge_table.integrals.one_barrier_kernel import add_rows
from pricing.engines.monte_carlo.bridge_table.simulation.survivor_counts import NODES
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import Floats, Record, inline, kernel, reads, routine, type_of, writes
from pricing.numerics.panels import chebyshev_nodes, gauss
from pricing.numerics.rows import weighted_row_adder
from pricing.numerics.special import exp, log_pdf

_RUNGS_READ = 19  # nine on each side of the nearest, which is 8 deviations of their weighting
WIDTH = np.dtype(
    [
        ("w", "f8"),
        ("s", "f8"),
        ("panels", "i8"),  # of Gauss points in u
        ("first_rung", "i8"),  # a place in the table
        ("rung_weights", "f8", _RUNGS_READ),
    ],
    align=True,
)

_A_SIDE = 40  # Gauss points in v, on each side of the strike
END_POINTS = 2 * _A_SIDE
PANEL_POINTS, PANEL_WIDTH = 32, 10  # Gauss points in u, to a panel of at most this many h
_MOST_IMAGES = 4  # on each side; enough for the narrowest corridor that is not certain to be left

# All on (0, 1).
_END_SHARES, _END_WEIGHTS = gauss(np.array([0.0, 1.0]), _A_SIDE)
_START_SHARES, _START_WEIGHTS = gauss(np.array([0.0, 1.0]), PANEL_POINTS)
_NODE_SHARES = chebyshev_nodes(NODES)
_BARYCENTRIC_WEIGHTS = (-1.0) ** np.arange(NODES) * np.sqrt(_NODE_SHARES * (1 - _NODE_SHARES))
_ON_A_NODE = 1e-100  # stands in for a gap of 0, and gives that node all the weight

_add_node_rows = weighted_row_adder(NODES)


class Stages(NamedTuple):
    """What the stages leave for each other. On a GPU each has a first axis, for the width or the group."""

    chances: Floats  # 1 − p, over (start node, end node, replicate)
    v: Floats  # by Gauss point
    paid: Floats  # over (Gauss point, end node)
    at_nodes: Floats  # G, over (start node, replicate)
    u: Floats  # by Gauss point of the group
    inner: Floats  # weight × G, over (Gauss point, replicate)


def stage_shapes(groups: np.ndarray) -> list[tuple[int, ...]]:
    """The shape of each field of Stages, with room for any one of these groups."""
    points = int((groups["stop"] - groups["first"]).max())
    return [
        (NODES, NODES, REPLICATES),
        (END_POINTS,),
        (END_POINTS, NODES),
        (NODES, REPLICATES),
        (points,),
        (points, REPLICATES),
    ]


_STAGES = type_of(Stages, *(writes(float, axes) for axes in (3, 1, 2, 2, 1, 2)))


@kernel(
    reads(CELL), reads(GROUP), reads(WIDTH), INTEGRAL, PAYOFF, reads(np.int32, 4), writes(float, 4),
    _STAGES, writes(float, 2),
)  # fmt: skip
def integrate_corridor(
    cells: np.ndarray,
    groups: np.ndarray,
    widths: np.ndarray,
    integral: Integral,
    payoff: SurvivalPayoff,
    survivors: np.ndarray,
    means: Floats,
    stages: Stages,
    terms: Floats,
) -> None:
    """Add each point's U to its means. Groups of one width must lie together. What follows `means` is scratch."""
    chances, v, paid, at_nodes, u, inner = stages
    for number in range(len(groups)):
        group = groups[number]
        width = widths[group["row"]]
        if number == 0 or group["row"] != groups[number - 1]["row"]:
            rung_weights = terms[0][:_RUNGS_READ]
            for start in range(NODES):
                for end in range(NODES):
                    blend_rungs(width, survivors[start, end], rung_weights, chances[start, end])
            for k in range(END_POINTS):
                v[k] = project_payoff(k, width, payoff, paid[k])
        for start in range(NODES):
            sum_over_ends(start, group, width, v, paid, chances[start], terms[0], terms[1], at_nodes[start])
        for j in range(group["stop"] - group["first"]):
            u[j] = interpolate_inner(j, group, width, at_nodes, terms[0], inner[j])
        for i in range(group["first_cell"], group["stop_cell"]):
            sum_over_starts(cells[i], group, width, integral, u, inner, terms, means[i, group["bump"]])


@inline
def blend_rungs(width: Record, survivors: np.ndarray, terms: Floats, chance: Floats) -> None:
    """Put 1 − p into `chance`, by replicate, from one pair of nodes' survivors at the rungs around a width."""
    for rung in range(_RUNGS_READ):
        terms[rung] = width["rung_weights"][rung]
    chance[:] = 0.0
    add_rows(chance, terms[:_RUNGS_READ], survivors[width["first_rung"] :])


@inline
def project_payoff(k: int, width: Record, payoff: SurvivalPayoff, paid: Floats) -> float:
    """Project weight × g(v) at Gauss point k on the end nodes, in `paid`. Return v."""
    w, s = width["w"], width["s"]
    strike = min(max(payoff.log_ratio / s, 0.0), w)
    low, high = (0.0, strike) if k < _A_SIDE else (strike, w)
    v = low + (high - low) * _END_SHARES[k % _A_SIDE]
    g = payoff.flat
    if payoff.direction * (v - strike) < 0.0:
        g += payoff.asset * exp(-s * v) + payoff.cash
    _lagrange(v / w, (high - low) * _END_WEIGHTS[k % _A_SIDE] * g, paid)
    return v


@inline
def _lagrange(share: float, times: float, out: Floats) -> None:
    """Fill `out` with `times` × each node's Lagrange polynomial at a share of the width: the barycentric form."""
    for node in range(NODES):
        gap = share - _NODE_SHARES[node]
        out[node] = _BARYCENTRIC_WEIGHTS[node] / (gap if gap != 0.0 else _ON_A_NODE)
    total = 0.0
    for node in range(NODES):
        total += out[node]
    scale = times / total
    for node in range(NODES):
        out[node] *= scale


@inline
def sum_over_ends(
    start: int,
    group: Record,
    width: Record,
    v: Floats,
    paid: Floats,
    chances: Floats,
    terms: Floats,
    end_weights: Floats,
    at_node: Floats,
) -> None:
    """Put G at one start node into `at_node`, by replicate. `terms` and `end_weights` are scratch."""
    mean = width["w"] * _NODE_SHARES[start] - group["mu"]  # of v
    for k in range(len(v)):
        terms[k] = exp(log_pdf(v[k] - mean))
    end_weights[:NODES] = 0.0
    _add_node_rows(end_weights, terms[: len(v)], paid)
    at_node[:] = 0.0
    add_rows(at_node, end_weights[:NODES], chances)


@inline
def interpolate_inner(
    j: int, group: Record, width: Record, at_nodes: Floats, terms: Floats, inner: Floats
) -> float:
    """Put weight × G(u) at the group's Gauss point j into `inner`, by replicate. Return u."""
    panel, point = (group["first"] + j) // PANEL_POINTS, (group["first"] + j) % PANEL_POINTS
    share = (panel + _START_SHARES[point]) / width["panels"]
    _lagrange(share, width["w"] * _START_WEIGHTS[point] / width["panels"], terms)
    inner[:] = 0.0
    add_rows(inner, terms[:NODES], at_nodes)
    return width["w"] * share


@inline
def _gauss_points(lowest: float, highest: float, width: Record) -> tuple[int, int]:
    """The range of Gauss points in u, in whole panels, that covers these values."""
    per_panel, last = width["panels"] / width["w"], width["panels"] - 1.0
    first_panel = int(min(max(lowest * per_panel, 0.0), last))
    last_panel = int(min(max(highest * per_panel, 0.0), last))
    return first_panel * PANEL_POINTS, (last_panel + 1) * PANEL_POINTS


@kernel(writes(GROUP), reads(WIDTH))
def place_groups(groups: np.ndarray, widths: np.ndarray) -> None:
    """Fill in each group's Gauss points in u. This always runs on the CPU."""
    for group in groups:
        group["first"], group["stop"] = _gauss_points(group["lowest"], group["highest"], widths[group["row"]])


@routine
def sum_over_starts(
    cell: Record,
    group: Record,
    width: Record,
    integral: Integral,
    u: Floats,
    inner: Floats,
    terms: Floats,
    means: Floats,
) -> None:
    """Add one point's U to its means, over (order in x, replicate).

    f is Girsanov's weight times a sum of driftless Gaussians, one for each image of u. Unless the first step is
    watched, there is only u itself.
    """
    mu, s, h, w = group["mu"], group["s"], integral.h, width["w"]
    b = distance_now(cell, integral, mu, s)
    span = start_span(b, integral, mu, s)
    first, stop = _gauss_points(span.lowest, span.highest, width)
    # As places among the group's points. A device may round a point's range to just outside them.
    first = max(first, group["first"]) - group["first"]
    stop = min(stop, group["stop"]) - group["first"]
    # Ring k is at least 2 (|k| − 1) w away, so those beyond this are more than 8 h away.
    rings = min(int(1.0 + 4.0 * h / w), _MOST_IMAGES) if integral.continuous else 0

    for begin in range(first, stop, terms.shape[1]):
        some = u[begin : min(begin + terms.shape[1], stop)]
        for order in range(ORDERS):
            terms[order][: len(some)] = 0.0
        for ring in range(-rings, rings + 1):
            _add_image(b, mu, s, h, 1.0, 2.0 * w * ring, some, terms)
            if integral.continuous:
                _add_image(b, mu, s, h, -1.0, 2.0 * w * ring, some, terms)
        for order in range(ORDERS):
            add_rows(means[order], terms[order][: len(some)], inner[begin:])


@inline
def _add_image(
    b: float, mu: float, s: float, h: float, sign: float, shift: float, u: Floats, terms: Floats
) -> None:
    """Add sign × e^(μ (b − u) − μ² h² / 2) n(z) / h, with z = (b − sign × u + shift) / h, and its derivatives."""
    per_h = 1.0 / h
    for j in range(len(u)):
        z = (b - sign * u[j] + shift) * per_h
        density = sign * per_h * exp(mu * (b - u[j] - 0.5 * mu * h * h) + log_pdf(z))
        image = gaussian_in_log_spot(density, z - mu * h, per_h / s)  # the weight moves its centre in b
        terms[VALUE, j] += image.value
        terms[D_X, j] += image.d_x
        terms[D_XX, j] += image.d_xx
