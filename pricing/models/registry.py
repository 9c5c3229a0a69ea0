"""Which model a trade is priced under."""

import numpy as np

from pricing.faults import Fault
from pricing.market.dynamics import STICKY_LOCAL_VOL
from pricing.market.snapshot import Market
from pricing.models.black_scholes import BlackScholes
from pricing.models.cev import Cev
from pricing.models.local_vol import LocalVol, OneVolOnCurves, StickyLocalVol
from pricing.models.model import Model
from pricing.numerics.jit import Flags, Integers

# A model's code is its place here.
MODELS: tuple[type[Model], ...] = (BlackScholes, Cev, LocalVol, StickyLocalVol, OneVolOnCurves)
# What a user can ask for. Under `flat`, the market's cev_beta says whether that is Black–Scholes or CEV.
MODEL_NAMES = ("flat", "local_vol", "auto")
FLAT, LOCAL_VOL, AUTO = range(len(MODEL_NAMES))


def is_calibrated(codes: Integers) -> Flags:
    """By model's code: whether it follows the curves and the surface, as local vol does."""
    return np.array([model.calibrated for model in MODELS])[codes]


def on_the_surface(codes: Integers) -> Integers:
    """By model's code: one that is the same at the unshocked spot, and reprices the vanillas at any other."""
    return np.where(codes == MODELS.index(StickyLocalVol), MODELS.index(LocalVol), codes)


def names_of(codes: Integers) -> Integers:
    """By model's code: the place in MODEL_NAMES that asks for it."""
    return np.where(is_calibrated(codes), LOCAL_VOL, FLAT)


def choose_models(
    asked: Integers,
    terms: np.ndarray,
    market: Market,
    underlyings: Integers,
    flat_engine: Flags | bool = False,
) -> tuple[Integers, Fault]:
    """Each trade's model, from a place in MODEL_NAMES; and the trades whose market cannot support it.

    `flat_engine` marks the trades that name an engine which is built on one vol.
    """
    cev = market.flat["cev_beta"][underlyings] != 1
    needs_flat = cev | (terms["vol_after_hit"] > 0) | flat_engine
    follows_market = np.isin(underlyings, market.with_term_structure()) & ~needs_flat
    local = np.where(asked == AUTO, follows_market, asked == LOCAL_VOL) & (terms["hedge"] == 0)
    by_underlying = np.full(len(market.flat), MODELS.index(OneVolOnCurves))
    for number, surface in market.surfaces.items():
        # A local vol that is flat in the spot is the same whichever spot it is fitted to.
        sticks = market.smile == STICKY_LOCAL_VOL and (surface.has_skew or number in market.cash_dividends)
        by_underlying[number] = MODELS.index(StickyLocalVol if sticks else LocalVol)
    codes = np.select(
        [cev, local], [MODELS.index(Cev), by_underlying[underlyings]], MODELS.index(BlackScholes)
    )
    cause = "is local_vol, but the underlying has a cev_beta; leave out one of the two"
    return codes, Fault(local & cev, "model", cause)
