"""What the PDE costs, in seconds. `make bench ONLY=costs` sets these against the clock."""

import numpy as np

from pricing.contracts.features import has_own_dates
from pricing.contracts.schedule import has_window
from pricing.contracts.terms import is_lookback
from pricing.engines.engine import Counts, Workload
from pricing.market.dynamics import STICKY_LOCAL_VOL, STICKY_MONEYNESS
from pricing.models.local_vol import LocalVol, StickyLocalVol
from pricing.numerics.jit import Floats

# With one vol and no window or dividend, where meshes are finest. One solve serves every spot.
_PRECISE_MESHES = 10e-3
_A_PRECISE_MARKET, _A_PRECISE_PRICE = 1.1e-3, 0.15e-3  # with Greeks, and without
_PRECISE_OBSERVATIONS = 60  # so many cost as much as continuous monitoring
_AMERICAN_MESHES, _AN_AMERICAN_MARKET, _AN_AMERICAN_PRICE = 70e-3, 35e-3, 5e-3
_COARSER_AMERICAN = 0.4  # as much, on curves or with dividends
AN_AMERICAN_SOLVE = 70e-3  # of the option that another engine wants

# On a surface.
_A_MESH = 2.3e-3  # with its multiples
_A_MARKET = 8.5e-6  # on the meshes that it needs
_A_TABLE = 1.2e-4  # on those meshes, with one march
_MARKETS_WITH_GREEKS, _TABLES_WITH_GREEKS = 8, 8
_SOLVED_A_SPOT, _SOLVED_A_CELL = 8, 0.1  # the rest of a spot's cells are interpolated
_NEW_EXTREMES = 0.15  # the share of spots that pass a lookback's extreme, and so need tables of their own
_LOOKBACK, _AMERICAN = 28, 20  # times as much
_STICKY_LOCAL_VOL = 0.5  # as much: one solve serves every spot
_OBSERVATIONS = 10  # so many cost as much as continuous monitoring
_WINDOW, _DIVIDENDS = 2.0, 4.0  # times as much

# With no smile, but with curves, a window or dividends.
_A_FLAT_MESH = 2e-3
_A_FLAT_MARKET = 3.4e-6
_FLAT_OBSERVATIONS = 22
_FLAT_LOOKBACK = 12


def seconds(work: Workload) -> Floats:
    if work.model in (LocalVol, StickyLocalVol):
        return _under_local_vol(work)
    is_plain = ~has_own_dates(work.terms) & (not work.model.calibrated)
    european = np.where(is_plain, _precisely(work), _with_no_smile(work))
    american = _AMERICAN_MESHES + _AN_AMERICAN_MARKET * work.with_greeks.markets
    american += _AN_AMERICAN_PRICE * work.price_only.markets
    return np.where(work.terms["american"], american * np.where(is_plain, 1.0, _COARSER_AMERICAN), european)


def _with_no_smile(work: Workload) -> Floats:
    terms = work.terms
    markets = _MARKETS_WITH_GREEKS * _solved(work.with_greeks) + _solved(work.price_only)
    factor = np.where(is_lookback(terms), _FLAT_LOOKBACK, 1.0)
    factor *= 1 + work.observations / _FLAT_OBSERVATIONS
    return _A_FLAT_MESH + factor * _A_FLAT_MARKET * markets


def _precisely(work: Workload) -> Floats:
    markets = _A_PRECISE_MARKET * work.with_greeks.markets + _A_PRECISE_PRICE * work.price_only.markets
    factor = 1 + work.observations / _PRECISE_OBSERVATIONS
    return factor * (_PRECISE_MESHES + markets)


def _under_local_vol(work: Workload) -> Floats:
    terms = work.terms
    markets = _MARKETS_WITH_GREEKS * _solved(work.with_greeks) + _solved(work.price_only)
    slides = 1.0 if work.smile == STICKY_MONEYNESS else _NEW_EXTREMES * is_lookback(terms)
    tables = slides * (_TABLES_WITH_GREEKS * work.with_greeks.spots + work.price_only.spots)
    factor = np.where(is_lookback(terms), _LOOKBACK, 1.0)
    factor *= _STICKY_LOCAL_VOL if work.smile == STICKY_LOCAL_VOL else 1.0
    factor *= np.where(terms["american"], _AMERICAN, 1 + work.observations / _OBSERVATIONS)
    factor *= np.select([terms["cash_dividends"] > 0, has_window(terms)], [_DIVIDENDS, _WINDOW], 1.0)
    return _A_MESH + factor * (_A_MARKET * markets + _A_TABLE * tables)


def _solved(counts: Counts) -> Floats:
    return np.minimum(counts.cells, _SOLVED_A_SPOT * counts.spots + _SOLVED_A_CELL * counts.cells)
