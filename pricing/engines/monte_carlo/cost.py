"""What Monte Carlo costs on a CPU, in seconds. `make bench ONLY=costs` compares these with measured times."""

from typing import NamedTuple

import numpy as np

from pricing.contracts.schedule import follows_dates, has_window
from pricing.contracts.terms import barrier_cash, is_discrete, is_double, is_lookback, is_path_dependent
from pricing.engines.engine import Workload
from pricing.engines.monte_carlo.settings import REPLICATES, paths_per_replicate
from pricing.engines.settings import MonteCarlo
from pricing.models.model import Model
from pricing.numerics.jit import Floats


class _Quadrature(NamedTuple):
    """The seconds that integrating against a table takes. It depends on neither the paths nor the Greeks."""

    a_trade: float
    a_market: float
    a_cell: float

    def of(self, work: Workload) -> Floats | float:
        return self.a_trade + self.a_market * work.markets + self.a_cell * work.cells


class _Convergence(NamedTuple):
    """How the price's error falls with the paths."""

    error: float  # at _TYPICAL_PATHS, as a share of the payoff's size
    order: float


_A_TRADE = 1e-3
_A_CELL = 1e-6

# The shared method.
_SINGLE_BARRIER = _Quadrature(a_trade=0.1e-3, a_market=70e-6, a_cell=2e-6)
_DOUBLE_BARRIER = _Quadrature(a_trade=0.25e-3, a_market=90e-6, a_cell=2.5e-6)
_LOOKBACK = _Quadrature(a_trade=0.1e-3, a_market=0.11e-3, a_cell=5e-6)
# Cash at the hit integrates about so many times.
_DISCRETE_HORIZONS = 10.0
_CONTINUOUS_HORIZONS = 16.0
_A_BRIDGE = 300e-9  # a path of a table, and then for each of its observations
_A_BRIDGE_OBSERVATION = 2.5e-9
_CORRIDOR_TABLES = 4.0  # times as much, for its ladder of widths
_A_CONTINUOUS_CORRIDOR_BRIDGE = 40e-6

# Stepped paths. A market is one bump of one cell.
_MARKETS_WITH_GREEKS = 25  # two sets of bumps
_A_DRAW = 2e-9  # a step of a path, which the markets of a cell share
_A_STEP = 3.4e-9  # of a path in a market
_A_LOGNORMAL_OBSERVATION = 0.2e-9  # of a discrete barrier, which is only a comparison
_A_PAYOFF = 5e-9
_TOUCH_INSIDE_A_STEP = 3.2  # times as much, to find which barrier was touched, or when
_LOGNORMAL_STEPS = 4  # under continuous monitoring
_MODEL_STEPS = 48  # at least, where the vol varies
_WALKS = 3  # those steps, and then twice as many
_A_STEPPED_CELL = 3e-3
_A_ROW_OF_LOCAL_VOLS = 5e-6  # for a step in a market

# A lognormal vanilla.
_AN_END_POINT = 12e-9  # for each vol
_VOLS_WITH_GREEKS = 5
_A_VANILLA_MARKET = 1.5e-6

_TYPICAL_PATHS = 65_536
_LATER_PASSES = 2.0  # times the last: paths double, and each pass starts afresh
_SHARED_CONVERGENCE = _Convergence(error=2e-4, order=0.65)
_STEPPED_CONVERGENCE = _Convergence(error=4.5e-4, order=0.5)


def seconds(work: Workload) -> Floats:
    first_paths = paths_per_replicate(work.monte_carlo.paths) * REPLICATES
    found = _one_pass(work, np.full(len(work.terms), float(first_paths)))
    if work.monte_carlo.tolerance is not None:
        last_paths = _paths_for(work, work.monte_carlo.tolerance)
        found += np.where(last_paths > first_paths, _LATER_PASSES * _one_pass(work, last_paths), 0.0)
    return _A_TRADE + _A_CELL * work.cells + found


def prices_cells_apart(model: type[Model], settings: MonteCarlo) -> bool:
    """Stepped cells share only their random numbers, unless a tolerance sets the paths by the worst of them."""
    return _steps_paths(model, settings) and settings.tolerance is None


def _steps_paths(model: type[Model], settings: MonteCarlo) -> bool:
    return not model.lognormal or settings.method == "stepping"


def _paths_for(work: Workload, tolerance: float) -> Floats:
    """About how many paths reach a tolerance. Errors differ between contracts, so this is the roughest part."""
    terms = work.terms
    stepped = _steps_paths(work.model, work.monte_carlo)
    convergence = _STEPPED_CONVERGENCE if stepped else _SHARED_CONVERGENCE
    option = np.where(terms["asset"] != 0, abs(terms["asset"]) * work.spot_deviation, abs(terms["cash"]))
    error = convergence.error * (option + barrier_cash(terms))
    paths = _TYPICAL_PATHS * (error / tolerance) ** (1 / convergence.order)
    return np.minimum(paths, work.monte_carlo.max_paths)


def _one_pass(work: Workload, paths: Floats) -> Floats:
    if not work.model.lognormal:
        return _stepped_under_model(work, paths)
    terms = work.terms
    has_no_table = has_window(terms) | terms["cash_in_asset"] | (work.monte_carlo.method == "stepping")
    is_stepped = (has_no_table & is_path_dependent(terms)) | (terms["cash_dividends"] > 0)
    unless_stepped = np.where(is_path_dependent(terms), _shared(work, paths), _vanilla(work, paths))
    return np.where(is_stepped, _stepped_lognormal(work, paths), unless_stepped)


def _shared(work: Workload, paths: Floats) -> Floats:
    terms = work.terms
    quadrature = np.select(
        [is_double(terms), is_lookback(terms)],
        [_DOUBLE_BARRIER.of(work), _LOOKBACK.of(work)],
        _SINGLE_BARRIER.of(work),
    )
    horizons = np.where(is_discrete(terms), _DISCRETE_HORIZONS, _CONTINUOUS_HORIZONS)
    quadrature *= np.where(terms["hit_cash"] != 0, horizons, 1.0)
    tables = 0.0 if work.priced_before else _share_of_tables(work, paths)
    has_closed_form = work.observations == 1
    return np.where(has_closed_form | (work.cells == 0), 0.0, quadrature + tables)


def _share_of_tables(work: Workload, paths: Floats) -> Floats:
    """A table is simulated for a schedule, so its cost is divided among the trades on that."""
    terms = work.terms
    corridor = is_double(terms)
    a_bridge = _A_BRIDGE + _A_BRIDGE_OBSERVATION * work.observations
    a_corridor_bridge = np.where(
        is_discrete(terms), _CORRIDOR_TABLES * a_bridge, _A_CONTINUOUS_CORRIDOR_BRIDGE
    )
    last_date = np.where(follows_dates(terms["monitoring"]), terms["expiry"], 0)
    tables = np.column_stack([terms["monitoring"], last_date, corridor])
    _, table_of_trade, sharers = np.unique(tables, axis=0, return_inverse=True, return_counts=True)
    return paths * np.where(corridor, a_corridor_bridge, a_bridge) / sharers[table_of_trade.ravel()]


def _stepped_under_model(work: Workload, paths: Floats) -> Floats:
    """Seconds under CEV or local vol, where each cell draws and steps paths of its own."""
    periods = np.maximum(work.observations, 1)
    steps = _WALKS * periods * np.ceil(_MODEL_STEPS / periods)
    a_market = steps * paths * _a_step(work.terms)
    if work.model.calibrated:
        a_market += steps * _A_ROW_OF_LOCAL_VOLS
    return work.cells * (_A_STEPPED_CELL + steps * paths * _A_DRAW) + _bumped_markets(work) * a_market


def _stepped_lognormal(work: Workload, paths: Floats) -> Floats:
    """Seconds for stepped lognormal paths, whose draws all the cells share."""
    terms = work.terms
    steps = np.where(is_discrete(terms), work.observations, _LOGNORMAL_STEPS)
    a_step = np.where(is_discrete(terms) & ~is_lookback(terms), _A_LOGNORMAL_OBSERVATION, _a_step(terms))
    return paths * (steps * _A_DRAW + _bumped_markets(work) * (steps * a_step + _A_PAYOFF))


def _a_step(terms: np.ndarray) -> Floats:
    looks_inside = ~is_discrete(terms) & (is_double(terms) | (terms["hit_cash"] != 0))
    return _A_STEP * np.where(looks_inside, _TOUCH_INSIDE_A_STEP, 1.0)


def _vanilla(work: Workload, paths: Floats) -> Floats:
    vols = _VOLS_WITH_GREEKS * work.with_greeks.vols + work.price_only.vols
    return paths * vols * _AN_END_POINT + _bumped_markets(work) * _A_VANILLA_MARKET


def _bumped_markets(work: Workload) -> Floats | float:
    return _MARKETS_WITH_GREEKS * work.with_greeks.cells + work.price_only.cells
