"""What a smile adds to a price at a flat vol, whichever engine gave it.

What is observed only at expiry is fixed by the vanillas. Its payoff is linear but for steps at a few levels, and
each step is a pair of calls struck just either side. So those calls are taken out at the trade's flat vol, and
put back at the vols of their own strikes.

Under sticky moneyness, every vol that is read moves with the spot, and delta, gamma and vanna take that in.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import LIVE, Cells, touches
from pricing.contracts.payoffs import level_to_beat
from pricing.contracts.schedule import NEVER
from pricing.contracts.terms import TERMS, is_digital, is_lookback, is_path_dependent
from pricing.engines.adjustments.dividends import Escrow, black, escrow_of
from pricing.engines.engine import Values
from pricing.engines.trades import Trades
from pricing.market.calendar import SAME_INSTANT
from pricing.market.dynamics import STICKY_MONEYNESS
from pricing.market.snapshot import Market
from pricing.market.vol_shape import Shape
from pricing.models.black_scholes import BlackScholes, vol_strike
from pricing.models.registry import MODELS, is_calibrated
from pricing.numerics.broadcast import compact
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Flags, Floats, Integers

# Half the width of the call spread that replicates a step, as a share of its level, at a year or more.
# The error goes as its square.
_HALF_SPREAD = 1e-5
_A_REPLICATED_CELL, _A_STICKY_MONEYNESS_CELL = 7e-7, 1e-7  # seconds
_SAME_LEVEL = 1e-10  # relative


class _Step(NamedTuple):
    """Above a level, the payoff gains `kink` × (S − level) + `jump`. Over (trade, scenario)."""

    level: Floats
    kink: Floats
    jump: Floats


def is_fixed_by_vanillas(terms: np.ndarray) -> Flags:
    """Whether nothing is observed before expiry."""
    one_left = terms["first_observation"] >= terms["years"] - SAME_INSTANT
    return (one_left | ~is_path_dependent(terms)) & ~terms["american"]


def reads_a_skew(trades: Trades, market: Market) -> Flags:
    """Whether each trade is priced at a flat vol, on a surface whose vol varies with the strike."""
    flat = (trades.model == MODELS.index(BlackScholes)) & (trades.terms["years"] > 0)
    flat &= trades.terms["hedge"] == 0
    quoted = market.surfaces.keys() & np.unique(trades.underlying[flat]).tolist()
    skewed = [number for number in quoted if market.surface(number).has_skew]
    return flat & np.isin(trades.underlying, skewed)


def value(
    trades: Trades,
    market: Market,
    cells: Cells,
    at_flat_vol: Callable[[Cells], Values],
    escrow: Escrow | None = None,
) -> Values:
    """Price the cells by `at_flat_vol`, and add the effect of the smile.

    Give `escrow` if that price is on the forward net of cash dividends.
    """
    skewed = reads_a_skew(trades, market)
    if market.smile == STICKY_MONEYNESS and skewed.any():
        flat_vol = _vol_at_moneyness(trades, market, cells, skewed)
        cells = cells._replace(vol=flat_vol.level, vol_bump=flat_vol.level - cells.vol)
        found = at_flat_vol(cells)
        for values, is_bound in found.parts():
            _move_vol_with_spot(values, flat_vol, cells.spot, bound=is_bound)
    else:
        zero = np.broadcast_to(0.0, cells.vol.shape)
        flat_vol = Shape(cells.vol, skew=zero, curvature=zero)
        found = at_flat_vol(cells)

    rows = np.flatnonzero(skewed & has_steps(trades.terms, compact(cells.unshocked_spot)))
    if rows.size:
        own_vol = Shape._make(part[rows] for part in flat_vol)
        own_escrow = _of_rows(escrow or _undiscounted_escrow(trades), rows)
        found.value[:, rows] += _replication(
            trades.take(rows), market, cells.select(rows), own_vol, own_escrow
        )
        prices = found.value[measures.PRICE]
        np.maximum(prices, 0.0, out=prices)  # a shock can add arbitrage
    return found


def _vol_at_moneyness(trades: Trades, market: Market, cells: Cells, skewed: Flags) -> Shape:
    """Each cell's flat vol under sticky moneyness. A trade with no skew keeps the vol that it has."""
    found = Shape(cells.vol.copy(), *np.zeros((2, *cells.vol.shape)))
    some = cells.select(skewed)
    strikes = vol_strike(trades.terms[skewed], some.unshocked_spot[:, 0])[:, None]
    for part, read in zip(found, _smile_at(trades.take(skewed), market, some, strikes), strict=True):
        part[skewed] = read
    return found


def seconds_a_cell(trades: Trades, market: Market) -> Floats:
    """For each trade, the time that `value` adds to its engine's cost."""
    replicated = has_steps(trades.terms, market.flat["spot"][trades.underlying, None])
    for_moneyness = _A_STICKY_MONEYNESS_CELL if market.smile == STICKY_MONEYNESS else 0.0
    return np.where(reads_a_skew(trades, market), replicated * _A_REPLICATED_CELL + for_moneyness, 0.0)


def has_steps(terms: np.ndarray, spots: Floats) -> Flags:
    """Whether a trade is a payoff at expiry with a kink or a jump that its flat vol does not price.

    A digital that only a shock knocks in keeps its flat vol, or its P&L would jump at the barrier.
    """
    digital = is_digital(terms)
    is_more_than_a_vanilla = digital | is_path_dependent(terms)
    knocked_in = (
        terms["knock_in"]
        & (terms["vol_after_hit"] == 0)
        & _touched_already(terms[:, None], spots).any(axis=1)
    )
    return (is_fixed_by_vanillas(terms) & is_more_than_a_vanilla) | (digital & knocked_in)


def _touched_already(trade: np.ndarray, unshocked_spot: Floats) -> Flags:
    touches_today = trade["observed_today"] & touches(unshocked_spot, trade["lower"], trade["upper"])
    return trade["knocked"] | touches_today


def _replication(trades: Trades, market: Market, cells: Cells, flat_vol: Shape, escrow: Escrow) -> Floats:
    """The replicating calls on the smile, less the same at the flat vol, over (measure, trade, scenario)."""
    added = np.zeros((len(measures.MEASURES), *cells.spot.shape))
    for rows, strikes, count in _call_spreads(trades.terms, cells):
        some = cells.select(rows)
        flat = Shape._make(part[rows] for part in flat_vol)
        on_smile = _smile_at(trades.take(rows), market, some, strikes)
        calls = partial(_call_values, strikes, some, _of_rows(escrow, rows), market)
        added[:, rows] += count * (calls(on_smile) - calls(flat))
    return added


def vegas_at_steps(trades: Trades, market: Market, cells: Cells) -> Iterator[tuple[Integers, Floats, Floats]]:
    """Yield the vega that one scenario's cells have at the strikes of their replicating calls.

    Each item is some rows, with a strike and a vega for each.
    """
    on_the_forward = is_calibrated(trades.model)[:, None]
    escrow = Escrow._make(
        np.where(on_the_forward, *either)
        for either in zip(escrow_of(trades, market, cells), _undiscounted_escrow(trades), strict=True)
    )
    with_steps = np.flatnonzero(has_steps(trades.terms, cells.unshocked_spot))
    for places, strikes, count in _call_spreads(trades.terms[with_steps], cells.select(with_steps)):
        rows = with_steps[places]
        some = cells.select(rows)
        on_smile = _smile_at(trades.take(rows), market, some, strikes)
        calls = _call_values(strikes, some, _of_rows(escrow, rows), market, on_smile)
        yield rows, strikes[:, 0], (count * calls[measures.VEGA])[:, 0]


def _call_spreads(terms: np.ndarray, cells: Cells) -> Iterator[tuple[Integers, Floats, Floats]]:
    """Yield the calls that replicate the payoffs' steps: some rows, and strikes and quantities over (row, scenario)."""
    root_years = np.sqrt(np.minimum(terms["years"][:, None], 1.0))
    for step in _steps(terms, cells):
        rows = np.flatnonzero(((step.kink != 0) | (step.jump != 0)).any(axis=1))
        if not rows.size:
            continue
        level, kink, jump = (part[rows] for part in step)
        half_spread = _HALF_SPREAD * root_years[rows] * level
        for side in (-1, 1):
            yield rows, level + side * half_spread, (kink - side * jump / half_spread) / 2


def _steps(terms: np.ndarray, cells: Cells) -> Iterator[_Step]:
    """Yield the steps of what each cell pays at expiry. A live cell that is observed before expiry has none."""
    trade = terms[:, None]
    live = cells.state == LIVE
    is_replicated = ~live | is_fixed_by_vanillas(trade)
    lookback = is_lookback(trade)
    if lookback.any():  # it is a vanilla, struck at the level to beat
        to_beat = np.where(lookback, level_to_beat(trade, cells.extreme), 1.0)
        yield _Step(to_beat, kink=1.0 * (lookback & is_replicated), jump=np.zeros(live.shape))

    earlier: list[Floats] = []
    for name in ("strike", "lower", "upper"):
        exists = (trade[name] > 0) & (trade[name] < np.inf) & ~lookback
        level = np.where(exists, trade[name], 1.0)
        for other in earlier:
            exists &= abs(level - other) > _SAME_LEVEL * level
        earlier.append(trade[name])
        below, above = (
            _asset_and_cash_paid(trade, level * (1 + side * _SAME_LEVEL), ~live) for side in (-1, 1)
        )
        kink, cash = (above - below) * (exists & is_replicated)
        yield _Step(level, kink, jump=kink * level + cash)


def _asset_and_cash_paid(trade: np.ndarray, spot: Floats, touched_before: Flags) -> Floats:
    """The asset and the cash that are paid, if the one observation is this spot at expiry."""
    is_observed = trade["first_observation"] < NEVER
    touches_now = is_observed & touches(spot, trade["lower"], trade["upper"]) & ~touched_before
    touched = touches_now | touched_before
    holds_option = (trade["direction"] * (spot - trade["strike"]) > 0) & (touched == trade["knock_in"])
    cash = np.where(touched, trade["touched_cash"], trade["untouched_cash"]) + touches_now * trade["hit_cash"]
    in_asset = trade["cash_in_asset"]
    return np.array(
        [holds_option * trade["asset"] + cash * in_asset, holds_option * trade["cash"] + cash * ~in_asset]
    )


def _smile_at(trades: Trades, market: Market, cells: Cells, strikes: Floats) -> Shape:
    """The shocked vol that each cell has at a strike, with its derivatives in the log of the strike."""
    if market.smile == STICKY_MONEYNESS:
        strikes = strikes / (1 + cells.shock.spot)
    # Neighbouring scenarios mostly read the same strike.
    is_new = np.append(True, (np.diff(strikes, axis=1) != 0).any(axis=0))
    distinct = strikes[:, is_new]
    shapes = np.empty((len(Shape._fields), *distinct.shape))
    for rows in groups(trades.underlying):
        surface = market.surface(int(trades.underlying[rows[0]]))
        shapes[:, rows] = surface.shape(trades.terms["years"][rows, None], distinct[rows])
    return cells.shock.move_smile(Shape._make(shapes[..., np.cumsum(is_new) - 1]))


def _undiscounted_escrow(trades: Trades) -> Escrow:
    """The escrow for a flat vol. Only differences of calls count there, so the dividends just lower the spot."""
    total = trades.terms["cash_dividends"][:, None]
    return Escrow(total, by_carry=0.0 * total, by_time=0.0 * total)


def _of_rows(escrow: Escrow, rows: Integers) -> Escrow:
    return Escrow._make(part[rows] for part in escrow)


def _call_values(strikes: Floats, cells: Cells, escrow: Escrow, market: Market, vol: Shape) -> Floats:
    """The measures of calls with these strikes, each found as its strike times a call that is struck at 1."""
    unit_call = np.zeros(len(cells.spot), TERMS)
    unit_call["direction"] = unit_call["asset"] = unit_call["strike"] = 1.0
    unit_call["cash"], unit_call["upper"] = -1.0, np.inf
    in_strikes = cells._replace(
        spot=cells.spot / strikes, vol=vol.level, state=np.full_like(cells.state, LIVE)
    )
    values = black(unit_call, in_strikes, Escrow._make(part / strikes for part in escrow))
    for measure, order in enumerate(measures.ORDERS_IN_SPOT):
        values[measure] *= strikes ** (1 - order)
    if market.smile == STICKY_MONEYNESS:
        _move_vol_with_spot(values, vol, cells.spot)
    return values


def _move_vol_with_spot(values: Floats, vol: Shape, spot: Floats, *, bound: bool = False) -> None:
    """Apply the chain rule in place, for a vol that is read at strike / spot. `bound` is for error bounds."""
    by_spot = -vol.skew / spot
    twice_by_spot = (vol.curvature + vol.skew) / spot**2
    if bound:
        by_spot, twice_by_spot = abs(by_spot), abs(twice_by_spot)
    vega, vanna, volga = values[measures.VEGA], values[measures.VANNA], values[measures.VOLGA]
    values[measures.DELTA] += vega * by_spot
    values[measures.GAMMA] += (2 * vanna + volga * by_spot) * by_spot + vega * twice_by_spot
    values[measures.VANNA] += volga * by_spot
