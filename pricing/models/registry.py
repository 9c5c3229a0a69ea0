"""Which model a trade is priced under."""

import numpy as np

from pricing.faults import Fault
from pricing.market.snapshot import Market
from pricing.models.black_scholes import BlackScholes
from pricing.models.cev import Cev
from pricing.models.local_vol import LocalVol
from pricing.models.model import Model
from pricing.numerics.jit import Flags, Integers

# A model's code is its place here.
MODELS: tuple[type[Model], ...] = (BlackScholes, Cev, LocalVol)
# What a user can ask for. Under `flat`, the market's cev_beta says whether that is Black–Scholes or CEV.
MODEL_NAMES = ("flat", "local_vol")
FLAT, LOCAL_VOL = range(len(MODEL_NAMES))


def is_calibrated(codes: Integers) -> Flags:
    """By model's code: whether it is fitted to a surface, as local vol is."""
    return np.array([model.calibrated for model in MODELS])[codes]


def choose_models(asked: Integers, market: Market, underlyings: Integers) -> tuple[Integers, Fault]:
    """Each trade's model, from a place in MODEL_NAMES; and the trades whose market cannot support it."""
    local = asked == LOCAL_VOL
    cev = market.flat["cev_beta"][underlyings] != 1
    codes = np.select([local, cev], [MODELS.index(LocalVol), MODELS.index(Cev)], MODELS.index(BlackScholes))
    has_surface = np.isin(underlyings, list(market.surfaces))
    return codes, Fault(local & ~has_surface, "model", "is local_vol, but the underlying has no vol surface")
