"""Black–Scholes closed forms, with every Greek an exact derivative taken in the same pass."""

import math

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import LIVE, TOUCHING, Cells
from pricing.contracts.payoffs import barrier_payoff, lookback_payoff
from pricing.contracts.terms import TERMS
from pricing.engines.closed_form import tile as row
from pricing.engines.closed_form.barrier import add_barrier, reference_level
from pricing.engines.closed_form.lookback import add_lookback
from pricing.engines.closed_form.pieces import MOST_PIECES, PIECE, cut_into_pieces
from pricing.engines.closed_form.tile import LANES
from pricing.numerics.broadcast import compact, row_for
from pricing.numerics.jets import constant
from pricing.numerics.jit import Floats, Record, aligned, inline, kernel, reads, writes

_COUNT = len(measures.MEASURES)


def value(terms: np.ndarray, cells: Cells) -> Floats:
    """All measures over (measure, trade, scenario).

    A live cell must be monitored continuously or at expiry alone; any other is NaN.
    """
    out = np.empty((_COUNT, *cells.spot.shape))
    _value(
        terms,
        *map(compact, cells[: cells._fields.index("state") + 1]),
        out,
        aligned(row.SIZE, float),
        np.empty((2, MOST_PIECES), PIECE),
    )
    return out


@kernel(
    reads(TERMS),
    *[reads(float, 2)] * 6,
    reads(np.uint8, 2),
    writes(float, 3),
    writes(float),
    writes(PIECE, 2),
)
def _value(
    terms: np.ndarray,
    spot: Floats,
    vol: Floats,
    rate: Floats,
    dividend: Floats,
    years: Floats,
    extreme: Floats,
    state: np.ndarray,
    out: Floats,
    tile: Floats,
    pieces: np.ndarray,
) -> None:
    cells = out.shape[2]
    for t in range(len(terms)):
        trade = terms[t]
        reference = reference_level(trade)
        count = 0 if trade.extreme_side else cut_into_pieces(trade, reference, pieces[0], pieces[1])
        for first in range(0, cells, LANES):
            used = min(LANES, cells - first)
            _load(tile, row.SPOT, spot, t, first, used)
            _load(tile, row.VOL, vol, t, first, used)
            _load(tile, row.RATE, rate, t, first, used)
            _load(tile, row.DIVIDEND, dividend, t, first, used)
            if first == 0 or years.shape[1] > 1:
                _load(tile, row.TERM, years, t, first, used)
                _invert_term(tile)
            _load(tile, row.STATE, state, t, first, used)
            _prepare(tile, trade.hit_cash)
            if trade.extreme_side:
                _load(tile, row.EXTREME, extreme, t, first, used)
                add_lookback(tile, trade)
            else:
                add_barrier(tile, trade, reference, pieces, count)
            _to_measures(tile)
            if row.count(tile, row.TERM) < LANES or trade.monitoring < 0 or trade.monitoring > 1:
                _settle(tile, trade)
            for m in range(_COUNT):
                _copy(out[m, t], first, tile, row.MEASURE + m * LANES, used)


@inline
def _load(tile: Floats, target: int, values: np.ndarray, trade: int, start: int, used: int) -> None:
    source = values[row_for(values, trade)]
    if len(source) == 1:  # the same in every cell, and no formula writes to the cells' rows
        used = 0 if start == 0 else LANES
    else:
        _copy(tile, target, source, start, used)
    spare = source[min(start, len(source) - 1)]
    for i in range(used, LANES):
        tile[np.uint64(target + i)] = spare


@inline
def _years(tile: Floats, lane: int) -> float:
    return tile[row.TERM + lane] if tile[row.TERM + lane] > 0.0 else 1.0  # _settle overwrites expired lanes


@inline
def _invert_term(tile: Floats) -> None:
    for i in range(LANES):
        tile[row.ROOT_TERM + i], tile[row.PER_TERM + i] = math.sqrt(_years(tile, i)), 1.0 / _years(tile, i)


@inline
def _prepare(tile: Floats, hit_cash: float) -> None:
    for i in range(LANES):
        years, root_years = _years(tile, i), tile[row.ROOT_TERM + i]
        tile[row.YEARS + i], tile[row.ROOT_YEARS + i] = years, root_years
        tile[row.PER_DEVIATION + i] = 1.0 / (tile[row.VOL + i] * root_years)
        tile[row.ACTIVE + i] = 1.0 if tile[row.STATE + i] == LIVE else 0.0
        row.set_total(tile, i, constant(hit_cash if tile[row.STATE + i] == TOUCHING else 0.0))


@inline
def _to_measures(tile: Floats) -> None:
    for i in range(LANES):
        v, per_spot, at = row.total(tile, i), 1.0 / tile[row.SPOT + i], row.MEASURE + i
        # The price depends on time only through σ²T, rT and qT, so their Greeks give theta.
        ageing = (
            0.5 * tile[row.VOL + i] * v.vol
            + tile[row.RATE + i] * v.rate
            + tile[row.DIVIDEND + i] * v.dividend
        )
        tile[at + measures.PRICE * LANES] = v.value if not v.value < 0.0 else 0.0  # rounding, at a barrier
        tile[at + measures.DELTA * LANES] = v.x * per_spot
        tile[at + measures.GAMMA * LANES] = (v.xx - v.x) * per_spot * per_spot
        tile[at + measures.VEGA * LANES] = v.vol
        tile[at + measures.THETA * LANES] = -ageing * tile[row.PER_TERM + i]
        tile[at + measures.RHO * LANES] = v.rate
        tile[at + measures.VANNA * LANES] = v.x_vol * per_spot
        tile[at + measures.VOLGA * LANES] = v.vol_vol
        tile[at + measures.DIVIDEND_RHO * LANES] = v.dividend


@inline
def _settle(tile: Floats, trade: Record) -> None:
    """Pay expired lanes, and blank the live ones that have no closed form."""
    for i in range(LANES):
        spot, state = tile[row.SPOT + i], tile[row.STATE + i]
        if tile[row.TERM + i] == 0.0:
            for m in range(_COUNT):
                tile[row.MEASURE + m * LANES + i] = 0.0
            if trade.extreme_side:
                paid = lookback_payoff(trade, spot, tile[row.EXTREME + i])
            else:
                paid = barrier_payoff(trade, spot, state != LIVE) + (
                    trade.hit_cash if state == TOUCHING else 0.0
                )
            tile[row.MEASURE + measures.PRICE * LANES + i] = paid
        elif state == LIVE and (trade.monitoring < 0 or trade.monitoring > 1):
            for m in range(_COUNT):
                tile[row.MEASURE + m * LANES + i] = np.nan


@inline
def _copy(target: Floats, to: int, source: np.ndarray, start: int, count: int) -> None:
    for i in range(count):
        target[np.uint64(to + i)] = source[np.uint64(start + i)]
