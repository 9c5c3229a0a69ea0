"""Black–Scholes closed forms, with every Greek an exact derivative taken in the same pass.

The kernel takes a trade's cells a tile at a time (tile.py). The formulas of barrier.py or lookback.py add their
terms to a jet in each lane: the value V, with its derivatives in x = ln S, vol σ, rate r and dividend yield q.
Then

    delta = V_x / S,    gamma = (V_xx − V_x) / S²,    vanna = V_xσ / S

and, since V depends on the time T to expiry only through σ²T, rT and qT,

    theta = −(σ V_σ / 2 + r V_r + q V_q) / T
"""

import math

import numpy as np

from pricing.contracts.lifecycle import LIVE, TOUCHING, Cells
from pricing.contracts.payoffs import asset_and_cash, barrier_payoff, lookback_payoff
from pricing.contracts.schedule import AT_EXPIRY, CONTINUOUS, NEVER
from pricing.contracts.terms import TERMS
from pricing.engines.closed_form.barrier import add_cash_at_hit, add_payoff_at_expiry, reference_level
from pricing.engines.closed_form.lookback import add_lookback
from pricing.engines.closed_form.pieces import MOST_PIECES, PIECE, cut_into_pieces
from pricing.engines.closed_form.tile import LANES, TILE, Tile, count_nonzero, get_total, set_total
from pricing.measures import DELTA, DIVIDEND_RHO, GAMMA, MEASURES, PRICE, RHO, THETA, VANNA, VEGA, VOLGA
from pricing.numerics.broadcast import compact, row_for
from pricing.numerics.jets import jet
from pricing.numerics.jit import Floats, Record, aligned, inline, kernel, reads, writes

_MEASURE_COUNT = len(MEASURES)


def value(terms: np.ndarray, cells: Cells) -> Floats:
    """All measures over (measure, trade, scenario).

    A live cell must be monitored continuously or at expiry alone, or have a barrier that is no longer
    watched; any other is NaN. Windows and cash dividends are not read.
    """
    out = np.empty((_MEASURE_COUNT, *cells.spot.shape))
    direct, reflected = np.empty((2, MOST_PIECES), PIECE)
    _value(
        terms,
        compact(cells.spot),
        compact(cells.vol),
        compact(cells.rate),
        compact(cells.dividend),
        compact(cells.years),
        compact(cells.extreme),
        compact(cells.state),
        out,
        aligned(1, TILE),
        direct,
        reflected,
    )
    return out


@kernel(
    reads(TERMS),
    *[reads(float, 2)] * 6,  # spot to extreme, over (trade, scenario)
    reads(np.uint8, 2),
    writes(float, 3),
    writes(TILE),
    writes(PIECE),
    writes(PIECE),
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
    one_tile: np.ndarray,
    direct: np.ndarray,
    reflected: np.ndarray,
) -> None:
    """Fill out[measure, trade, scenario]. The arguments after `out` are scratch."""
    tile = one_tile[0]
    scenarios = out.shape[2]
    years_vary = years.shape[1] > 1
    for t in range(len(terms)):
        trade = terms[t]
        is_lookback = trade.extreme_side != 0.0
        has_formula = trade.monitoring == CONTINUOUS or trade.monitoring == AT_EXPIRY
        has_formula |= trade.first_observation == NEVER and not is_lookback
        hit_asset, hit_cash = asset_and_cash(trade, trade.hit_cash)
        pieces = 0 if is_lookback else cut_into_pieces(trade, reference_level(trade), direct, reflected)

        for first in range(0, scenarios, LANES):
            used = min(LANES, scenarios - first)
            _load(tile.spot, spot, t, first, used)
            _load(tile.vol, vol, t, first, used)
            _load(tile.rate, rate, t, first, used)
            _load(tile.dividend, dividend, t, first, used)
            _load(tile.state, state, t, first, used)
            if first == 0 or years_vary:
                _load(tile.years_left, years, t, first, used)
                _take_root_and_inverse_of_years(tile)
            _start_tile(tile, hit_asset, hit_cash)

            if is_lookback:
                _load(tile.extreme, extreme, t, first, used)
                add_lookback(tile, trade)
            else:
                add_payoff_at_expiry(tile, trade, direct[:pieces], reflected[:pieces])
                if trade.hit_cash != 0.0:
                    add_cash_at_hit(tile, trade)

            _total_to_measures(tile)
            if not has_formula:
                _blank_live_lanes(tile)
            if count_nonzero(tile.years_left) < LANES:
                _pay_expired_lanes(tile, trade)
            for m in range(_MEASURE_COUNT):
                _copy(tile.measures[m], out[m, t, first:], used)


@inline
def _load(row: Floats, values: np.ndarray, trade: int, first: int, used: int) -> None:
    """Fill a row with a trade's values from scenario `first` on. Lanes beyond `used` repeat the first."""
    source = values[row_for(values, trade)]
    if len(source) > 1:
        _copy(source[first:], row, used)
        _fill(row[used:], source[first])
    elif first == 0:  # the same in every scenario, so the row serves the later tiles too
        _fill(row, source[0])


@inline
def _copy(source: np.ndarray, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inline
def _fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@inline
def _positive_years(tile: Tile, i: int) -> float:
    """The years left. An expired lane takes 1, to keep the formulas finite until its payoff replaces them."""
    return tile.years_left[i] if tile.years_left[i] > 0.0 else 1.0


@inline
def _take_root_and_inverse_of_years(tile: Tile) -> None:
    for i in range(LANES):
        years = _positive_years(tile, i)
        tile.root_years_left[i] = math.sqrt(years)
        tile.per_years_left[i] = 1.0 / years


@inline
def _start_tile(tile: Tile, hit_asset: float, hit_cash: float) -> None:
    """Set the rows that every formula reads, and start the total at the cash that a touch makes due now."""
    for i in range(LANES):
        tile.years[i] = _positive_years(tile, i)
        tile.root_years[i] = tile.root_years_left[i]
        tile.per_deviation[i] = 1.0 / (tile.vol[i] * tile.root_years[i])
        tile.live[i] = 1.0 if tile.state[i] == LIVE else 0.0
        touching = tile.state[i] == TOUCHING
        asset = hit_asset * tile.spot[i] if touching else 0.0
        set_total(tile, i, jet(asset + hit_cash if touching else 0.0, x=asset, xx=asset))


@inline
def _total_to_measures(tile: Tile) -> None:
    measures = tile.measures
    for i in range(LANES):
        v = get_total(tile, i)
        per_spot = 1.0 / tile.spot[i]
        by_log_years = 0.5 * tile.vol[i] * v.vol + tile.rate[i] * v.rate + tile.dividend[i] * v.dividend
        measures[PRICE, i] = 0.0 if v.value < 0.0 else v.value  # rounding can undershoot, at a barrier
        measures[DELTA, i] = v.x * per_spot
        measures[GAMMA, i] = (v.xx - v.x) * per_spot * per_spot
        measures[VEGA, i] = v.vol
        measures[THETA, i] = -by_log_years * tile.per_years_left[i]
        measures[RHO, i] = v.rate
        measures[VANNA, i] = v.x_vol * per_spot
        measures[VOLGA, i] = v.vol_vol
        measures[DIVIDEND_RHO, i] = v.dividend


@inline
def _blank_live_lanes(tile: Tile) -> None:
    for i in range(LANES):
        if tile.live[i]:
            for m in range(_MEASURE_COUNT):
                tile.measures[m, i] = np.nan


@inline
def _pay_expired_lanes(tile: Tile, trade: Record) -> None:
    """Give each lane with no time left its payoff as a price, and no Greeks."""
    for i in range(LANES):
        if tile.years_left[i] != 0.0:
            continue
        if trade.extreme_side != 0.0:
            paid = lookback_payoff(trade, tile.spot[i], tile.extreme[i])
        else:
            paid = barrier_payoff(trade, tile.spot[i], tile.state[i] != LIVE)
            if tile.state[i] == TOUCHING:
                paid += trade.hit_cash * (tile.spot[i] if trade.cash_in_asset else 1.0)
        for m in range(_MEASURE_COUNT):
            tile.measures[m, i] = 0.0
        tile.measures[PRICE, i] = paid
