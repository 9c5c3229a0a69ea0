"""Vega and rho by tenor, and the sensitivity to each quote of an FX smile.

A trade that reads one vol and one rate has all of its vega and rho at its expiry, shared between the tenors on
either side. What a trade reads at other times moves some of that to other tenors. Those transfers sum to 0, so
the buckets sum to the parallel Greeks whichever engine gave them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines import evaluate, reductions, registry, skew
from pricing.engines.engine import Values
from pricing.engines.problem import problems_of
from pricing.engines.settings import MonteCarlo
from pricing.engines.trades import Trades
from pricing.market.shaped import Profile, ShapedShock, bucket_weights
from pricing.market.shock import Shock
from pricing.market.snapshot import Market
from pricing.measures import MEASURES, PRICE, RHO, VEGA
from pricing.models.black_scholes import vol_strike
from pricing.models.registry import is_calibrated
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Flags, Floats, Integers

PDE_KERNEL = "pricing.engines.pde.local.bucket_kernel:solve"
_PDE = registry.ENGINE_NAMES.index("pde")
# Simulated paths are in single precision, and a barrier makes their prices rough.
_SIMULATED_BUMP, _EXACT_BUMP = 1e-3, 1e-5


class Axes(NamedTuple):
    tenors: dict[str, float]  # the years of each, ascending
    quotes: tuple[str, ...]  # of all the FX smiles; a trade is sensitive to those of its own underlying


class Buckets(NamedTuple):
    """Per unit, and per 1.00 of the move."""

    vega: Floats  # over (trade, tenor)
    rho: Floats
    quote_vega: Floats  # over (trade, quote)


def no_buckets(trades: int, axes: Axes) -> Buckets:
    vega, rho = np.zeros((2, trades, len(axes.tenors)))
    return Buckets(vega, rho, quote_vega=np.zeros((trades, len(axes.quotes))))


def buckets(trades: Trades, market: Market, axes: Axes, unshocked: Floats, settings: MonteCarlo) -> Buckets:
    """`unshocked` has the trades' measures, over (measure, trade)."""
    terms = trades.terms
    tenors = np.array(list(axes.tenors.values()))
    found = no_buckets(len(trades), axes)
    running = terms["years"] > 0
    is_local = running & is_calibrated(trades.model)
    by_pde = is_local.copy()
    by_pde[is_local] = registry.able(terms[is_local], trades.model[is_local])[_PDE]
    follows_curves = (terms["hedge"] != 0) & (terms["cash_dividends"] > 0)
    for chosen, method in ((by_pde, _by_pde), (is_local & ~by_pde | follows_curves, _by_bumps)):
        for rows, columns in _by_underlying(trades, chosen, market, axes):
            own = method(trades.take(rows), market, tenors, settings)
            found.vega[rows], found.rho[rows] = own.vega, own.rho
            found.quote_vega[np.ix_(rows, columns)] = own.quote_vega
    at_one_vol = (
        running & ~is_local & (terms["hedge"] == 0) & np.isin(trades.underlying, list(market.quote_moves))
    )
    for rows, columns in _by_underlying(trades, at_one_vol, market, axes):
        found.quote_vega[np.ix_(rows, columns)] = _at_one_vol(
            trades.take(rows), market, unshocked[VEGA, rows]
        )

    at_expiry = bucket_weights(tenors, terms["years"])
    rho = found.rho + _discount_to_payment(trades, market, tenors, unshocked[PRICE], settings)
    return found._replace(
        vega=found.vega + (unshocked[VEGA] - found.vega.sum(axis=1))[:, None] * at_expiry,
        rho=rho + (unshocked[RHO] - rho.sum(axis=1))[:, None] * at_expiry,
    )


def _by_underlying(
    trades: Trades, chosen: Flags, market: Market, axes: Axes
) -> Iterator[tuple[Integers, Integers]]:
    """The rows of the chosen trades on each underlying, and the columns of its quotes."""
    rows = np.flatnonzero(chosen)
    for places in groups(trades.underlying[rows]):
        moves = market.quote_moves.get(int(trades.underlying[rows[places[0]]]))
        yield rows[places], np.array([*map(axes.quotes.index, moves.changes if moves else ())], np.int64)


def _discount_to_payment(
    trades: Trades, market: Market, tenors: Floats, prices: Floats, settings: MonteCarlo
) -> Floats:
    """Over (trade, tenor): the rho of discounting from a later payment, which lies at that date."""
    terms = trades.terms
    is_discounted = (terms["payment_lag"] > 0) & ~terms["owed_in_asset"]
    paid_later = prices * is_discounted
    if (rows := np.flatnonzero(is_discounted & (terms["hit_cash"] != 0))).size:
        at_hit = reductions.cash_at_hit(trades.take(rows))
        paid_later[rows] -= evaluate.prices(at_hit, market, settings)
    wait = terms["years"] + terms["payment_lag"]
    return -(wait * paid_later)[:, None] * bucket_weights(tenors, wait)


def _summed_over_legs(
    trades: Trades, market: Market, count: int, of_simple: Callable[[Trades, Cells], Floats]
) -> Floats:
    """Over (trade, count): derivatives of whole trades, given those of the simple trades that they come down to."""

    def simple(legs: Trades, cells: Cells) -> Values:
        values = np.zeros((len(MEASURES), len(legs), count))
        first_scenario = cells.select((slice(None), slice(1)))
        # The reductions only scale and add vegas, so that row can carry any derivative, one to a scenario.
        values[VEGA] = of_simple(legs, first_scenario)
        return Values(values)

    cells = evaluate.cells_of(trades, market, Shock(spot=np.zeros((1, count))))
    return reductions.value(trades, market, cells, simple).value[VEGA]


def _at_one_vol(trades: Trades, market: Market, vega: Floats) -> Floats:
    """Over (trade, quote), for options on one underlying. A quote moves that vol, and those of a payoff's steps."""
    moves = market.quote_moves[int(trades.underlying[0])]

    def of_own_vol(some: Trades) -> Floats:
        strikes = vol_strike(some.terms, market.flat["spot"][some.underlying])
        return moves.vol_derivatives(some.terms["years"], strikes)

    def of_steps(legs: Trades, cells: Cells) -> Floats:
        own = of_own_vol(legs)
        added = np.zeros(own.shape)
        for rows, strikes, step_vega in skew.vegas_at_steps(legs, market, cells):
            at_step = moves.vol_derivatives(legs.terms["years"][rows], strikes)
            added[rows] += step_vega[:, None] * (at_step - own[rows])
        return added

    found = vega[:, None] * of_own_vol(trades)
    rows = np.flatnonzero(skew.has_steps(trades.terms, market.flat["spot"][trades.underlying, None]))
    if rows.size:
        found[rows] += _summed_over_legs(trades.take(rows), market, found.shape[1], of_steps)
    return found


def _by_pde(trades: Trades, market: Market, tenors: Floats, settings: MonteCarlo) -> Buckets:
    from pricing.engines.pde.local.buckets import derivatives

    moves = market.quote_moves.get(int(trades.underlying[0]))
    count = 2 * len(tenors) + (len(moves.changes) if moves else 0)

    def of_simple(legs: Trades, cells: Cells) -> Floats:
        found = np.zeros((len(legs), count))
        for row, model in enumerate(evaluate.models_of(legs, market)):
            for _, problem in problems_of(legs.terms[row], cells.select(row), model):
                found[row] = np.concatenate(derivatives(problem, tenors, moves))
        return found

    found = _summed_over_legs(trades, market, count, of_simple)
    return Buckets._make(np.split(found, [len(tenors), 2 * len(tenors)], axis=1))


def _by_bumps(trades: Trades, market: Market, tenors: Floats, settings: MonteCarlo) -> Buckets:
    """The plain way: a price with each bump up, and one with it down. A later payment's discount is left out."""
    underlying = int(trades.underlying[0])
    is_hedge = trades.terms["hedge"].all()
    size = _EXACT_BUMP if is_hedge else _SIMULATED_BUMP
    settings = replace(settings, tolerance=None)  # both prices need the same paths

    def derivative(bumped: Callable[[float], Market]) -> Floats:
        up, down = (evaluate.prices(trades, bumped(move), settings) for move in (size, -size))
        return (up - down) / (2 * size)

    def by_tenor(name: str) -> Floats:
        def bumped(weights: Floats) -> Callable[[float], Market]:
            return lambda move: market.shaped(
                ShapedShock(**{name: Profile(tuple(tenors), tuple(move * weights))})
            )

        return np.transpose([derivative(bumped(weights)) for weights in np.eye(len(tenors))])

    prices = evaluate.prices(trades, market, settings)
    rho = by_tenor("rate") - _discount_to_payment(trades, market, tenors, prices, settings)
    names = list(moves.changes) if (moves := market.quote_moves.get(underlying)) else []
    by_quote = np.zeros((len(trades), len(names)))
    if is_hedge:
        return Buckets(np.zeros(rho.shape), rho, by_quote)
    for column, name in enumerate(names):
        by_quote[:, column] = derivative(partial(market.with_quote_moved, underlying, name))
    return Buckets(by_tenor("vol"), rho, by_quote)
