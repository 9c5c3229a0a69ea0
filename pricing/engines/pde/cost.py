"""What the PDE costs, in seconds. `make bench ONLY=costs` sets these against the clock."""

import numpy as np

from pricing.contracts.features import has_own_dates
from pricing.contracts.schedule import has_window
from pricing.contracts.terms import is_lookback, knocks_in_an_option
from pricing.engines.engine import Counts, Workload
from pricing.market.dynamics import STICKY_LOCAL_VOL, STICKY_MONEYNESS
from pricing.numerics.jit import Floats

_A_TRADE = 0.8e-3
_A_CELL = 3e-6  # to read from a solution
_A_SOLVE = 3e-3  # on every mesh, with the bumped markets; a price alone costs the same
_A_ROOT_OF_OBSERVATIONS = 0.27  # of a solve: each period's steps go by the root of its length
_KNOCK_IN = 1.4  # times as much: its option is solved too
AN_AMERICAN_SOLVE = 70e-3  # it settles only on finer meshes

# Under local vol.
_A_MESH = 2.3e-3  # with its multiples
_A_MARKET = 8.5e-6  # on the meshes that it needs
_A_TABLE = 2e-4  # on those meshes, with one march
_MARKETS_WITH_GREEKS, _TABLES_WITH_GREEKS = 8, 8
_SOLVED_A_SPOT, _SOLVED_A_CELL = 8, 0.1  # the rest of a spot's cells are interpolated
_NEW_EXTREMES = 0.15  # the share of spots that pass a lookback's extreme, and so need tables of their own
_TWO_LEGS = 1.8  # times as much, for a knock-in; as are the next two
_LEVELS = 20  # of a lookback
_AMERICAN = 14
_FROZEN = 0.5  # as much: one solve serves every spot
_OBSERVATIONS = 10  # so many cost as much as continuous monitoring
_WINDOW, _DIVIDENDS = 2.0, 4.0  # times as much

# Under a flat vol, by the solver for local vol.
_A_LEVEL_MESH = 2e-3
_A_LEVEL_MARKET = 3.4e-6
_LEVEL_OBSERVATIONS = 22
_LEVEL_LOOKBACK, _LEVEL_AMERICAN = 12, 8


def seconds(work: Workload) -> Floats:
    if work.model.calibrated:
        return _under_local_vol(work)
    in_lanes = work.model.lognormal & (has_own_dates(work.terms) | work.terms["cash_in_asset"])
    return np.where(in_lanes, _at_level_vols(work), _with_a_solve_a_market(work))


def _at_level_vols(work: Workload) -> Floats:
    terms = work.terms
    markets = _MARKETS_WITH_GREEKS * _solved(work.with_greeks) + _solved(work.price_only)
    factor = np.select([is_lookback(terms), terms["american"]], [_LEVEL_LOOKBACK, _LEVEL_AMERICAN], 1.0)
    factor *= 1 + work.observations / _LEVEL_OBSERVATIONS
    return _A_LEVEL_MESH + factor * _A_LEVEL_MARKET * markets


def _with_a_solve_a_market(work: Workload) -> Floats:
    """Under Black–Scholes and CEV, one solution serves every spot."""
    a_solve = _A_SOLVE * (1 + _A_ROOT_OF_OBSERVATIONS * np.sqrt(work.observations))
    a_solve *= np.where(knocks_in_an_option(work.terms), _KNOCK_IN, 1.0)
    a_solve = np.where(work.terms["american"], AN_AMERICAN_SOLVE, a_solve)
    return _A_TRADE + a_solve * work.markets + _A_CELL * work.cells


def _under_local_vol(work: Workload) -> Floats:
    terms = work.terms
    markets = _MARKETS_WITH_GREEKS * _solved(work.with_greeks) + _solved(work.price_only)
    slides = 1.0 if work.smile == STICKY_MONEYNESS else _NEW_EXTREMES * is_lookback(terms)
    tables = slides * (_TABLES_WITH_GREEKS * work.with_greeks.spots + work.price_only.spots)
    factor = np.select([is_lookback(terms), knocks_in_an_option(terms)], [_LEVELS, _TWO_LEGS], 1.0)
    factor *= _FROZEN if work.smile == STICKY_LOCAL_VOL else 1.0
    factor *= np.where(terms["american"], _AMERICAN, 1 + work.observations / _OBSERVATIONS)
    factor *= np.select([terms["cash_dividends"] > 0, has_window(terms)], [_DIVIDENDS, _WINDOW], 1.0)
    return _A_MESH + factor * (_A_MARKET * markets + _A_TABLE * tables)


def _solved(counts: Counts) -> Floats:
    return np.minimum(counts.cells, _SOLVED_A_SPOT * counts.spots + _SOLVED_A_CELL * counts.cells)
