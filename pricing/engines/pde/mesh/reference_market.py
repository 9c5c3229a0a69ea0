"""Which of a problem's cells share a mesh, and the market that it is shaped for.

Most share the usual one, which follows from the trade and its unshocked market alone. A cell gets another if its
vol or its carry is far from that market's, if its smile has slid far away, or if its drift swamps its vol.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import has_barrier, is_lookback
from pricing.engines.numerical.problem import Problem
from pricing.engines.pde.mesh.forward_path import log_growth, near_ruin
from pricing.market.shocks.shock import Shock
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Flags, Floats, Integers

_BAND = 2.5  # a mesh serves vols within this factor of its own
_MOVING_BAND = 1.5  # as that, for one that moves with the forward
_SAME_VOL = 0.15  # in the log, where cells have a mesh of their own
_WING = 3.0  # a spot whose own vol is further than this factor from that at the money lives in a wing
# In standard deviations to expiry:
_CARRY_BAND = 3.0  # by which a cell's forward may differ from its mesh's
_SLIDE_BAND = 2.0  # and its smile
_MOST_DRIFT = 8.0  # on a fixed mesh


class ReferenceMarket(NamedTuple):
    """The market that a mesh is shaped for."""

    cell: Cells  # just one, with the spot, the carry and the smile
    vol: float  # at the money
    unshocked_vol: float  # at the money, before any shock
    spare_vol: float  # how much higher than the cell's a vol that it serves may be
    mesh_moves: bool = False  # with the forward, as in frame.py
    near_ruin: bool = False  # its spots are so is_near_ruin that cash dividends may take all of one


def reference_markets(problem: Problem) -> Iterator[tuple[Integers, ReferenceMarket]]:
    """Each set of cells that share a mesh, with its reference market."""
    cells, model, trade = problem.cells, problem.model, problem.trade
    usual = _usual(problem)
    carries = model.added_carry(cells)
    vols = _vols(problem, cells, usual)
    deviations = vols * problem.years**0.5

    is_near_ruin = near_ruin(problem, cells)
    moves = (_travel(problem, carries) > _MOST_DRIFT * deviations) & ~is_near_ruin
    vol_bands = np.round(
        np.log(vols / usual.vol) / np.where(moves, math.log(_MOVING_BAND**2), math.log(_BAND**2))
    )
    band_deviations = usual.vol * problem.years**0.5 * np.where(moves, _MOVING_BAND, _BAND) ** (2 * vol_bands)
    added_travel = (carries - model.added_carry(usual.cell)) * problem.years
    carry_bands = np.where(moves, added_travel, np.round(added_travel / (2 * _CARRY_BAND * band_deviations)))

    spot_bands = np.zeros(len(vols))
    if not model.lognormal and not is_lookback(trade):  # a lookback's mesh slides with its level
        centres = cells.spot if model.slides else cells.unshocked_spot
        spot_bands = np.round(np.log(centres / usual.cell.spot) / (2 * _SLIDE_BAND * band_deviations))
        spot_bands *= model.has_smile or not model.calibrated
    # When a moving mesh stands still depends on the spot, and so does the share that it drops by.
    if has_barrier(trade) or trade["american"] or trade["cash_dividends"]:
        spot_bands = np.where(moves, cells.spot, spot_bands)

    is_usual = ~(moves | is_near_ruin) & (vol_bands == 0) & (carry_bands == 0) & (spot_bands == 0)
    if is_usual.all():
        yield np.arange(len(vols)), usual
        return
    # An unshocked cell's mesh must not depend on the job's scenarios.
    alone = is_unshocked(cells) & ~is_usual
    for places in groups(moves, is_near_ruin, alone, vol_bands, carry_bands, spot_bands):
        yield (
            places,
            usual if is_usual[places[0]] else _shaped_for(problem, places, vols, usual, moves, is_near_ruin),
        )


def separate_reference_markets(
    problem: Problem, shared: ReferenceMarket
) -> Iterator[tuple[Integers, ReferenceMarket]]:
    """For cells that did not converge on a shared mesh: a reference market for each spot and vol."""
    cells, usual = problem.cells, _usual(problem)
    vols = _vols(problem, cells, usual)
    moves, is_near_ruin = (np.full(len(vols), flag) for flag in (shared.mesh_moves, shared.near_ruin))
    spots = cells.spot * (problem.model.has_smile and not is_lookback(problem.trade))
    for places in groups(spots, np.round(np.log(vols / usual.vol) / _SAME_VOL), is_unshocked(cells)):
        yield places, _shaped_for(problem, places, vols, usual, moves, is_near_ruin)


def _shaped_for(
    problem: Problem,
    places: Integers,
    vols: Floats,
    usual: ReferenceMarket,
    moves: Flags,
    is_near_ruin: Flags,
) -> ReferenceMarket:
    """The reference market of the middle one of these cells."""
    cells = problem.cells
    middle = places[
        np.lexsort((cells.spot[places], problem.model.added_carry(cells)[places]))[len(places) // 2]
    ]
    lowest, highest = vols[places].min(), vols[places].max()
    vol, spare_vol = math.sqrt(lowest * highest), highest - vols[middle]
    return ReferenceMarket(
        cells.select([middle]), vol, usual.vol, spare_vol, bool(moves[middle]), bool(is_near_ruin[middle])
    )


def is_unshocked(cells: Cells) -> Flags:
    return ~np.any(cells.shock, axis=0)


def _usual(problem: Problem) -> ReferenceMarket:
    """The unshocked market, or the middle one where a caller gives several."""
    cells, model = problem.cells, problem.model

    def middle(values: Floats) -> Floats:
        return values[:1] if values.strides == (0,) else np.sort(values)[[len(values) // 2]]

    spot, vol = middle(cells.unshocked_spot), middle(cells.unshocked_vol)
    none = np.zeros(1)
    cell = cells.select(slice(1))._replace(
        spot=spot,
        unshocked_spot=spot,
        vol=vol,
        rate=middle(cells.rate - cells.shock.rate).round(12),  # so that no shock leaves a trace in it
        dividend=middle(cells.dividend - cells.shock.dividend).round(12),
        vol_bump=none,
        shock=Shock._make([none] * len(Shock._fields)),
    )
    at_the_money = float(model.vol_at_the_money(cell, float(problem.trade["years"]))[0])
    return ReferenceMarket(cell, at_the_money, at_the_money, spare_vol=(_BAND - 1) * at_the_money)


def _vols(problem: Problem, cells: Cells, usual: ReferenceMarket) -> Floats:
    """By cell: the vol that sets its scales."""
    model, years = problem.model, float(problem.trade["years"])
    vols = np.minimum(
        model.vol_at_the_money(cells, years),
        problem.vol_after_hit if problem.trade["vol_after_hit"] else np.inf,
    )
    if not model.has_smile or model.slides or (cells.spot == usual.cell.spot).all():
        return vols
    growth = (cells.rate - cells.dividend) * problem.years
    own = model.rough_vol(cells, years, cells.spot * np.exp(growth))
    return np.where((own > _WING * vols) | (vols > _WING * own), own, vols)


def _travel(problem: Problem, carries: Floats) -> Floats:
    """By cell: how far the log of its forward goes, up and down."""
    times = problem.knots
    drift = abs(np.diff(log_growth(problem, times)) + carries[:, None] * np.diff(times)).sum(axis=1)
    return drift + problem.timeline.drops.sum() / problem.cells.spot
