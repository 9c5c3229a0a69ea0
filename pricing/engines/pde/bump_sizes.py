"""Which bumps the PDE prices for its Greeks, and how large they are.

On one mesh a price is usually smooth, so bumps can be few and small. But early exercise, and a floor in Dupire's
formula, leave a roughness that small bumps would magnify. Wide ones reach over it.
"""

from collections.abc import Iterator

import numpy as np

from pricing.contracts.terms import is_lookback
from pricing.engines.numerical.problem import Problem
from pricing.engines.numerical.sensitivities import FEWEST, Greeks, Sizes
from pricing.engines.pde.mesh.mesh import Mesh
from pricing.engines.pde.mesh.reference_market import is_unshocked
from pricing.engines.pde.mesh.regime import is_precise
from pricing.market.shocks.shock import VOL_FLOOR
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Flags, Floats, Integers

# The spot is bumped by so many standard deviations, and the vol by this share of itself.
_SMALL, _WIDE = 3e-4, 0.03
_SMALL_RATE, _WIDE_RATE = 1e-5, 0.02  # each moves the forward by this many standard deviations
_PRECISE_SPOT, _PRECISE_VOL, _PRECISE_RATE = 0.02, 0.01, 0.0075  # the wide bumps at a flat vol
_TIME = 1e-5  # as a share of the first step of the coarsest mesh
_OF_ROOM = 0.1  # a wide bump goes no further than this share of the way to a barrier
_OF_ROOM_AT_EXTREME = 0.01  # or to a lookback's extreme
_OF_LOWEST_VOL = 0.2  # or to a vol of 0
_OF_ONE_SIDE = 0.25  # one-sided bumps are less exact, so they are only this share of a wide one
_OF_LAYER = 0.005  # the largest bump inside a drift layer, as a share of that layer
_LAYERS = 5.0  # the value turns sharply up to so many drift layers from a barrier
_STEP = 4.0  # a wide bump is narrowed by this factor at a time, so that few sizes serve all the cells


def by_cell(
    problem: Problem, mesh: Mesh, smooth: Integers, rough: Integers
) -> Iterator[tuple[Integers, Greeks]]:
    """Each set of cells with its bumps. `smooth` cells get small ones, and `rough` cells wide ones."""
    in_layer = _is_in_thin_layer(problem, mesh)[smooth]
    for own, in_thin_layer in ((smooth[~in_layer], False), (smooth[in_layer], True)):
        if own.size:
            yield own, small(problem, mesh, in_thin_layer=in_thin_layer)
    if not rough.size:
        return
    shares = _narrowing(problem, mesh)[rough]
    lowest_vols = problem.model.lowest_vol(problem.cells)[rough]
    for places in groups(shares, lowest_vols <= VOL_FLOOR, is_unshocked(problem.cells)[rough]):
        yield rough[places], _wide(problem, mesh, shares[places[0]], lowest_vols[places].min())


def _narrowing(problem: Problem, mesh: Mesh) -> Floats:
    """By cell: the share of a wide bump of the spot that it has room for."""
    room = _OF_ROOM * _to_barrier(problem)
    if is_lookback(problem.trade):  # a bump leads away from its extreme, but the value turns beside that
        room = _OF_ROOM_AT_EXTREME * np.maximum(_to_extreme(problem), mesh.drift_layer(mesh.reference.vol))
    if not problem.timeline.watched[0]:
        room = np.maximum(room, _WIDE * mesh.reference.vol * problem.period_ends[0] ** 0.5)
    share = np.clip(room / (_WIDE * min(mesh.deviation, 1.0)), _SMALL / _WIDE, 1.0)
    return _STEP ** np.floor(np.log(share) / np.log(_STEP) + 0.5)


def _is_in_thin_layer(problem: Problem, mesh: Mesh) -> Flags:
    """By cell: whether it is where a strong drift makes the value turn within a few small bumps."""
    layer = mesh.drift_layer(mesh.reference.vol)
    if _OF_LAYER * layer > _small_spot(problem, mesh):
        return np.zeros(len(problem.cells.spot), bool)
    distances = _to_extreme(problem) if is_lookback(problem.trade) else _to_barrier(problem)
    return distances < _LAYERS * layer


def _to_extreme(problem: Problem) -> Floats:
    """By cell: the distance in the log from the spot to a lookback's extreme."""
    return abs(np.log(problem.cells.spot / problem.cells.extreme))


def _to_barrier(problem: Problem) -> Floats:
    """By cell: the distance in the log from the spot to the nearer barrier."""
    levels = [level for level in (problem.trade["lower"], problem.trade["upper"]) if 0 < level < np.inf]
    return abs(np.log(problem.cells.spot[:, None] / levels)).min(axis=1, initial=np.inf)


def _small_spot(problem: Problem, mesh: Mesh) -> float:
    return _SMALL * min(mesh.reference.vol * problem.period_ends[0] ** 0.5, 1.0)


def small(problem: Problem, mesh: Mesh, *, in_thin_layer: bool = False) -> Greeks:
    vol = mesh.reference.vol
    if in_thin_layer:
        spot = _OF_LAYER * mesh.drift_layer(vol)
        return _greeks(problem, mesh, _both_ways(problem), spot=spot, vol=_OF_LAYER * vol, rate=_SMALL)
    spot = _small_spot(problem, mesh)
    if is_precise(problem):
        return _greeks(problem, mesh, _both_ways(problem), spot=spot / 2, vol=_SMALL * vol, rate=_SMALL)
    return _greeks(problem, mesh, [], spot=spot, vol=_SMALL * vol, rate=_SMALL_RATE)


def _wide(problem: Problem, mesh: Mesh, share: float, lowest_vol: float) -> Greeks:
    """Bumps for cells that have room for this share of a wide one, and no vol below `lowest_vol`."""
    vol = mesh.reference.vol
    years = problem.period_ends[0] if problem.trade["american"] else problem.years
    more = _both_ways(problem)
    if is_precise(problem) or mesh.is_fine_for_exercise:  # its meshes are finer, and so less rough
        spot, rate = share * _PRECISE_SPOT * min(vol * years**0.5, 1.0), _PRECISE_RATE
        corners = ["spot_up_vol_down", "spot_down_vol_up"]
        return _greeks(problem, mesh, more + corners, spot=spot, vol=_PRECISE_VOL * vol, rate=rate)
    spot = share * _WIDE * min(vol * years**0.5, 1.0)
    # Beside a barrier it is the first days' vol that counts, which may be the lowest.
    vol_bump = max(
        min(_WIDE * max(share * vol, lowest_vol), _WIDE * vol, _OF_LOWEST_VOL * lowest_vol), _SMALL * vol
    )
    found = _greeks(problem, mesh, more, spot=spot, vol=vol_bump, rate=share * _WIDE_RATE)
    if not is_lookback(problem.trade):
        return found
    away = -problem.trade["extreme_side"] * _OF_ONE_SIDE * spot  # the spot is often at its extreme
    return found._replace(sizes=found.sizes._replace(spot_up=1 + away, spot_down=1 + 2 * away))


def _both_ways(problem: Problem) -> list[str]:
    """The further bumps that make every difference central."""
    return ["both_down", "rate_down", *["dividend_down"] * _bumps_dividend(problem)]


def _bumps_dividend(problem: Problem) -> bool:
    """If all is paid at expiry, dividend rho follows from rho, though only as exactly as rho."""
    return bool(problem.trade["american"] or problem.trade["hit_cash"] or is_precise(problem))


def _greeks(problem: Problem, mesh: Mesh, more: list[str], *, spot: float, vol: float, rate: float) -> Greeks:
    bumps = [*FEWEST, *more, *["dividend_up"] * _bumps_dividend(problem)]
    # Otherwise theta follows from the pricing equation.
    if problem.model.calibrated or (problem.trade["american"] and problem.trade["cash_dividends"]):
        bumps.append("later")
    rate *= min(mesh.reference.vol / problem.years**0.5, 1 / problem.years)
    return Greeks(tuple(bumps), Sizes(1 + spot, 1 - spot, vol, rate, time=_TIME * mesh.periods.first_step))
