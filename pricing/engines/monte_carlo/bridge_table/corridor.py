"""Step 4 of `shared` for two barriers. Distances are from the upper one, and the lower one lies at w.

    U(b) = ∫∫ f(b, u) n(v − u + μ) (1 − p(u, v)) g(v) dv du,   u and v from 0 to w

1 − p is the polynomial through its values at Chebyshev nodes (`corridor_table`). So each integral becomes a
set of weights on those nodes, and U = start weights × (end weights × chances).
"""

import math
from functools import lru_cache

import numpy as np

from pricing.engines.monte_carlo.bridge_table import corridor_table
from pricing.engines.monte_carlo.bridge_table.derivatives import InDistance
from pricing.engines.monte_carlo.bridge_table.survivor_counts import NODES
from pricing.engines.monte_carlo.bridge_table.units import Observations, SurvivalPayoff
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Floats
from pricing.numerics.panels import chebyshev_nodes, gauss, interpolation

# Each side is crossed by a bridge of its own, so steps must be short beside the corridor.
CONTINUOUS = Observations.continuous_in(steps=16)
_CONTINUOUS_PATHS_FACTOR = 4  # every continuous trade shares these tables, so more paths cost little
_CERTAIN_EXIT = 0.3  # watched continuously, a corridor this narrow is left but for a chance of e^−55

_END_POINTS = 40  # Gauss points in v, on each side of the strike
_START_POINTS, _START_PANEL = 32, 10  # Gauss points in u, to a panel of at most this many h
_MOST_IMAGES = 4  # on each side; enough for the narrowest corridor that is not certain to be left
_DERIVATIVES = len(InDistance._fields)


def survival(
    observations: Observations,
    sampling: Sampling,
    b: Floats,
    w: Floats,
    mu: Floats,
    s: Floats,
    payoff: SurvivalPayoff,
) -> InDistance:
    """U(b) and its two derivatives, each over (point, replicate)."""
    narrowest = 0.0
    if observations.continuous:
        narrowest = _CERTAIN_EXIT
        sampling = sampling._replace(paths=sampling.paths * _CONTINUOUS_PATHS_FACTOR)
    survivable = np.flatnonzero(w > narrowest)
    rungs = corridor_table.rungs_around(w)
    counts = corridor_table.survivors(observations, sampling, np.unique(rungs[survivable]).tolist())

    means = np.zeros((len(b), _DERIVATIVES, REPLICATES))
    for by_width in groups(w[survivable]):
        same_width = survivable[by_width]
        width = w[same_width[0]]
        chances = corridor_table.survival_chances(counts, rungs[same_width[0]], width, sampling.paths)
        for by_drift in groups(mu[same_width]):
            at = same_width[by_drift]  # these differ only in spot
            end_weights = _end_weights(width, mu[at[0]], s[at[0]], payoff)
            inner = (end_weights[:, None] @ chances)[:, 0]  # G, over (start, replicate)
            means[at] = _start_weights(observations, b[at], width, mu[at[0]]) @ inner
    return InDistance(*means.swapaxes(0, 1))


def _end_weights(w: float, mu: float, s: float, payoff: SurvivalPayoff) -> Floats:
    """Over (start node, end node): the weights that integrate 1 − p against n(v − u + μ) g(v)."""
    strike = min(max(payoff.log_ratio / s, 0.0), w)
    v, weights = gauss(np.array([0.0, strike, w]), _END_POINTS)
    in_the_money = payoff.direction * (v - strike) < 0
    paid = payoff.flat + np.where(in_the_money, payoff.asset * np.exp(-s * v) + payoff.cash, 0.0)
    u = w * chebyshev_nodes(NODES)[:, None]
    density = np.exp(-0.5 * (v + mu - u) ** 2) / math.sqrt(2 * math.pi)
    return (density * (weights * paid)) @ interpolation(v / w, NODES)


def _start_weights(observations: Observations, b: Floats, w: float, mu: float) -> Floats:
    """Over (point, field of InDistance, start node): the weights that integrate G against f(b, u).

    f is Girsanov's weight times a sum of driftless Gaussians, one for each image of u:

        f(b, u) = e^(μ (b − u) − μ² h² / 2) Σ sign × n(z) / h,   z = (b − sign × u + shift) / h
    """
    h = observations.first_deviation
    shares, to_nodes = _start_rule(panels=math.ceil(w / (_START_PANEL * h)))
    u = w * shares
    b = b[:, None]
    total = np.zeros((len(b), _DERIVATIVES, len(u)))
    for sign, shift in _images(observations, w):
        z = (b - sign * u + shift) / h
        density = sign * np.exp(mu * (b - u - mu * h**2 / 2) - z * z / 2)
        log_slope = mu - z / h
        image = InDistance(value=density, d_b=log_slope * density, d_bb=(log_slope**2 - 1 / h**2) * density)
        total += np.stack(image, axis=1)
    return total @ to_nodes * (w / (h * math.sqrt(2 * math.pi)))


def _images(observations: Observations, w: float) -> list[tuple[int, float]]:
    """The sign and shift of each image. Unless the first step is watched, there is only u itself."""
    if not observations.continuous:
        return [(1, 0.0)]
    # Ring k is at least 2 (|k| − 1) w away, so those beyond this are more than 8 h away.
    rings = min(int(1 + 4 * observations.first_deviation / w), _MOST_IMAGES)
    return [(sign, 2 * w * ring) for ring in range(-rings, rings + 1) for sign in (1, -1)]


@lru_cache(maxsize=64)
def _start_rule(panels: int) -> tuple[Floats, Floats]:
    """Gauss points on (0, 1), and over (point, node) their weights spread onto the Chebyshev nodes."""
    shares, weights = gauss(np.linspace(0, 1, panels + 1), _START_POINTS)
    return shares, weights[:, None] * interpolation(shares, NODES)
