"""What the PDE starts from: a payoff on the nodes of a mesh."""

from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Floats, Record


class Payoff(NamedTuple):
    values: Floats  # smoothed, so that the error is of second order wherever the strike falls between nodes
    far: Floats  # over (end, asset or cash): the line that it follows beyond each end of the mesh


def payoff_on(x: Floats, trade: Record, *, options: float, cash: float) -> Payoff:
    """So many of the trade's option, plus cash in the currency of its rebate, at the log-spots x."""
    spots = np.exp(x)
    line = np.array([cash, 0.0] if trade["cash_in_asset"] else [0.0, cash])
    everywhere = cash * (spots if trade["cash_in_asset"] else np.ones(len(x)))
    if not (options and trade["direction"]):
        return Payoff(everywhere, np.array([line, line]))
    options_paying = np.where(trade["direction"] * (spots - trade["strike"]) > 0, options, 0.0)
    at_nodes = options_paying * (trade["asset"] * spots + trade["cash"]) + everywhere
    far = np.outer(options_paying[[0, -1]], [trade["asset"], trade["cash"]]) + line
    return Payoff(at_nodes + _smoothing(trade, spots, options_paying), far)


def _smoothing(trade: Record, spots: Floats, options_paying: Floats) -> Floats:
    """Give each of the two nodes beside the strike a share of what is paid on the strike's other side.

    That is the integral of the change in payoff, against the node's hat function, over the hat's area.
    """
    added = np.zeros(len(spots))
    strike = trade["strike"]
    # A node that is exactly on the strike is out of the money.
    above = int(np.searchsorted(spots, strike, side="right" if trade["direction"] > 0 else "left"))
    if not 0 < above < len(spots):
        return added
    below = above - 1
    cell = spots[above] - spots[below]
    jump = trade["asset"] * strike + trade["cash"]
    for node, neighbour in ((below, above), (above, below)):
        gap = spots[neighbour] - strike
        integral = gap**2 / cell * (jump / 2 + trade["asset"] * gap / 6)
        hat_area = (spots[min(node + 1, len(spots) - 1)] - spots[max(node - 1, 0)]) / 2
        added[node] = (options_paying[neighbour] - options_paying[node]) * integral / hat_area
    return added
