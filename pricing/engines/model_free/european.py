"""Payoffs that are observed only at expiry, under a model that reprices the vanillas: Black's formula on the surface.

Any cash dividends are taken out of the spot first, so that the forward is the true one.
"""

from dataclasses import replace

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.contracts.schedule import AT_EXPIRY, NEVER
from pricing.contracts.terms import is_path_dependent
from pricing.engines.adjustments import dividends, skew
from pricing.engines.engine import Values
from pricing.engines.trades import Trades
from pricing.market.snapshot import Market
from pricing.models.black_scholes import BlackScholes
from pricing.models.local_vol import LocalVol, OneVolOnCurves
from pricing.models.model import Model
from pricing.models.registry import MODELS
from pricing.numerics.jit import Flags, Floats, Record
from pricing.numerics.records import copy_of


def has_formula(terms: Record, model: type[Model]) -> Flags:
    """Whether Black's formula prices a trade's option once no barrier is left.

    It does not if the option is American, or if it has a flat vol and cash dividends.
    """
    with_flat_vol = (model in (BlackScholes, OneVolOnCurves)) & (terms["cash_dividends"] == 0)
    return ~terms["american"] & ((model is LocalVol) | with_flat_vol)


def value(trades: Trades, market: Market, cells: Cells) -> Floats:
    """Price trades that have nothing to observe before expiry, over (measure, trade, scenario)."""
    terms = copy_of(trades.terms)
    terms["monitoring"][is_path_dependent(terms) & (terms["first_observation"] < NEVER)] = AT_EXPIRY
    at_flat_vol = replace(trades, terms=terms, model=np.full(len(terms), MODELS.index(BlackScholes)))
    escrow = dividends.escrow_of(trades, market, cells)
    return skew.value(
        at_flat_vol, market, cells, lambda own: Values(dividends.black(terms, own, escrow)), escrow
    ).value
