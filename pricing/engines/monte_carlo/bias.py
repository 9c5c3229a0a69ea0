"""The part of an error bar that the replicates cannot show: quadrature error, and events rarer than the paths."""

import math

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import TERMS, cash_size, option_size
from pricing.numerics.jit import REAL, Floats, Record, inline, kernel, reads, reads_one, strided, writes

_QUADRATURE_ERROR = 2e-7
_UNSEEN_PATHS = 0.1

_option_size = inline(option_size)
_scales = inline(measures.scales)


def spread_of_payoffs(trade: Record, cells: Cells) -> Floats:
    """By cell: how much the discounted payoff differs between paths."""
    spread = np.empty(len(cells.spot))
    _fill_spread(trade, cash_size(trade), cells.spot, cells.vol, cells.rate, cells.years, spread)
    return spread


@kernel(reads_one(TERMS), REAL, *[strided(float)] * 4, writes(float))
def _fill_spread(
    trade: Record, cash: float, spot: Floats, vol: Floats, rate: Floats, years: Floats, spread: Floats
) -> None:
    for i in range(len(spread)):
        move = min(vol[i] * math.sqrt(years[i]), 1.0) * max(spot[i], trade["strike"])
        spread[i] = (cash + _option_size(trade, move)) * math.exp(-rate[i] * years[i])


def add_to(bias: Floats, trade: Record, cells: Cells, paths: int) -> None:
    """Add it to a bias over (measure, cell)."""
    share = _QUADRATURE_ERROR + _UNSEEN_PATHS / paths
    _add_scaled(share, spread_of_payoffs(trade, cells), cells.spot, cells.vol, cells.years, bias)


@kernel(REAL, reads(float), *[strided(float)] * 3, writes(float, 2))
def _add_scaled(share: float, spread: Floats, spot: Floats, vol: Floats, years: Floats, bias: Floats) -> None:
    for i in range(len(spread)):
        for measure, scale in enumerate(_scales(spot[i], vol[i], years[i])):
            bias[measure, i] += share * spread[i] * scale
