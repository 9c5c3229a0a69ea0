"""The part of an error bar that the replicates cannot show: quadrature error, and events rarer than the paths."""

import math

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import TERMS, cash_size, option_size
from pricing.numerics.jit import REAL, Floats, Record, inline, kernel, reads, reads_one, strided, writes

_QUADRATURE_ERROR = 2e-7  # as a share of the payoff's scale
_MISSED_PATHS = 0.1  # the weight, in paths, allowed for a tail that no path reached

_option_size = inline(option_size)
_scales = inline(measures.scales)


def payoff_scale(trade: Record, cells: Cells) -> Floats:
    """For each cell, about how much the discounted payoff differs from path to path."""
    scale = np.empty(len(cells.spot))
    _fill_payoff_scale(trade, cash_size(trade), cells.spot, cells.vol, cells.rate, cells.years, scale)
    return scale


@kernel(reads_one(TERMS), REAL, *[strided(float)] * 4, writes(float))
def _fill_payoff_scale(
    trade: Record, cash: float, spot: Floats, vol: Floats, rate: Floats, years: Floats, scale: Floats
) -> None:
    for i in range(len(scale)):
        move = min(vol[i] * math.sqrt(years[i]), 1.0) * max(spot[i], trade["strike"])
        scale[i] = (cash + _option_size(trade, move)) * math.exp(-rate[i] * years[i])


def add_quadrature_and_tail_bias(bias: Floats, trade: Record, cells: Cells, paths: int) -> None:
    """Add a bound on both errors to `bias`, which is over (measure, cell)."""
    share = _QUADRATURE_ERROR + _MISSED_PATHS / paths
    _add_share_of_scale(share, payoff_scale(trade, cells), cells.spot, cells.vol, cells.years, bias)


@kernel(REAL, reads(float), *[strided(float)] * 3, writes(float, 2))
def _add_share_of_scale(
    share: float, of_payoff: Floats, spot: Floats, vol: Floats, years: Floats, bias: Floats
) -> None:
    for i in range(len(of_payoff)):
        for measure, of_measure in enumerate(_scales(spot[i], vol[i], years[i])):
            bias[measure, i] += share * of_payoff[i] * of_measure
