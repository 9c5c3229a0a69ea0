"""Windows, listed dates and cash dividends under a flat vol, by Gaussian quadrature from one event to the next.

It shares nothing with the engines: days are whole numbers, and a watched barrier is a sum of images.
"""

import datetime
from itertools import pairwise

import numpy as np

from tests.pricing.smiles import AS_OF

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def price(c, spot, vol, rate, dividend, dividends=None):
    """Of a contract whose cash is all paid at expiry."""
    days = (c.expiry - AS_OF).days
    drops = {(date - AS_OF).days: amount for date, amount in (dividends or {}).items() if date <= c.expiry}
    up = c.barrier_type in ("up_out", "up_in")
    lower = 0.0 if up or not c.barrier else c.barrier
    upper = c.barrier if up else c.upper_barrier or np.inf
    sign = 1 if c.option == "call" else -1

    def option(s):
        if c.product == "touch":
            return np.full(s.shape, float(c.payout))
        gain = sign * (s - c.strike)
        return (gain > 0) * (c.payout or gain)

    def worth(payoff, lower, upper):
        market = (np.atleast_1d(spot), vol, rate - dividend)
        return np.exp(-rate * days / 365) * _if_untouched(c, payoff, lower, upper, days, drops, *market)

    knocked_out = worth(option, lower, upper)
    rebate = c.rebate * worth(np.ones_like, lower, upper) if c.rebate else 0.0
    if (c.barrier_type or "").endswith("in"):
        return worth(option, 0.0, np.inf) - knocked_out + rebate
    return knocked_out + c.rebate * np.exp(-rate * days / 365) - rebate


def _if_untouched(c, payoff, lower, upper, days, drops, spots, vol, carry):
    opens = max((c.window_start - AS_OF).days, 0) if c.window_start else 0
    closes = (c.window_end - AS_OF).days if c.window_end else days
    continuous = c.monitoring == "continuous"
    listed = () if continuous else [(date - AS_OF).days for date in c.monitoring if date > AS_OF]
    events = sorted({0, days, *drops, *listed, *([opens, closes] if continuous else [])})
    reach = 7 * vol * (days / 365) ** 0.5 + abs(carry) * days / 365
    least = max(spots.min() * np.exp(-reach) - sum(drops.values()), 1e-4)  # stands for any lower spot
    bounds = np.log(least) - reach, np.log(spots.max()) + reach
    width = 1.5 * vol * (np.diff(events).min() / 365) ** 0.5

    def is_observed(day):
        return opens <= day <= closes and (continuous or day in listed)

    def step(after, start, end):
        drop = drops.get(end, 0.0)
        levels = [level + shift for level in (lower, upper, c.strike or 0.0, 0.0) for shift in (0.0, drop)]
        y, weights = _nodes(bounds, levels, width)
        dropped = np.maximum(np.exp(y) - drop, least)
        alive = (dropped > lower) & (dropped < upper) if is_observed(end) else True
        weighted = weights * alive * after(dropped)
        barriers = (lower, upper) if continuous and opens <= start < closes else (0.0, np.inf)
        return lambda s: (
            _density(np.log(s)[:, None], y, *barriers, vol, carry, (end - start) / 365) @ weighted
        )

    value = payoff
    for start, end in reversed(list(pairwise(events))):
        value = step(value, start, end)
    return value(spots)


def _nodes(bounds, levels, width):
    cuts = {np.log(level) for level in levels if 0 < level < np.inf}
    cuts = sorted({*bounds, *(cut for cut in cuts if bounds[0] < cut < bounds[1])})
    pieces = [np.linspace(a, b, int((b - a) / width) + 2) for a, b in pairwise(cuts)]
    edges = np.unique(np.concatenate(pieces))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def _density(x, y, lower, upper, vol, carry, years):
    """From x to y, without touching."""
    variance = vol**2 * years
    slope = carry / vol**2 - 0.5
    low, high = np.log(max(lower, 1e-300)), np.log(upper)
    images = [(1, x)]
    if lower > 0 and upper < np.inf:
        turns = 2 * (high - low) * np.arange(-5, 6)
        images = [(1, x + turn) for turn in turns] + [(-1, 2 * low - x + turn) for turn in turns]
    elif lower > 0 or upper < np.inf:
        images.append((-1, 2 * (low if lower > 0 else high) - x))
    inside = (x > low) & (x < high) & (y > low) & (y < high)
    tilt = slope * (y - x) - slope**2 * variance / 2
    terms = (
        sign * np.exp(np.minimum(tilt - (y - image) ** 2 / (2 * variance), 50)) for sign, image in images
    )
    return inside * sum(terms) / np.sqrt(2 * np.pi * variance)


def measures(c, spot, vol, rate, dividend, dividends=None):
    """Price, delta, gamma, vega and rho, over (measure, spot)."""
    spots = np.outer([1, 1 + 1e-4, 1 - 1e-4], spot)
    here, up, down = price(c, spots.ravel(), vol, rate, dividend, dividends).reshape(spots.shape)

    def slope(by_vol, by_rate):
        higher, lower = (
            price(c, spot, vol + s * by_vol, rate + s * by_rate, dividend, dividends) for s in (1, -1)
        )
        return (higher - lower) / (2 * (by_vol + by_rate))

    bump = 1e-4 * np.asarray(spot)
    return np.array(
        [here, (up - down) / (2 * bump), (up - 2 * here + down) / bump**2, slope(1e-4, 0), slope(0, 1e-4)]
    )


def dates(*days):
    return tuple(AS_OF + datetime.timedelta(day) for day in days)
