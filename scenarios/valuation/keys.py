"""The keys by which a run reuses an earlier cube's results.

A trade's key is a digest of all that its results depend on, so trades with the same key have the same bits.
"""

from dataclasses import asdict

import numba
import numpy as np
import xxhash
from numpy.lib.recfunctions import repack_fields

from pricing.engines import registry
from pricing.engines.settings import MonteCarlo
from pricing.market.snapshot import Market
from pricing.numerics.jit import Flags
from scenarios.portfolio.book import Holdings
from scenarios.shocks.sets import ShockSet
from scenarios.status import OK
from scenarios.valuation.batch import Batch
from scenarios.valuation.fingerprint import code_digest, digest

KEY = np.dtype("V16")
NO_KEY = np.zeros((), KEY)
_PRICED_QUOTES = ["spot", "vol", "rate", "dividend", "cev_beta"]  # fx enters only the totals


def is_worth_reusing(batch: Batch) -> Flags:
    """Whether each trade is slow enough. A closed form is quicker to price than to read back."""
    return (batch.status == OK) & ~registry.is_vectorised(batch.holdings.trades.engine)


def trade_keys(batch: Batch) -> np.ndarray:
    """Each trade's KEY, or NO_KEY if it is not worth reusing."""
    keys = np.zeros(len(batch), KEY)
    rows = np.flatnonzero(is_worth_reusing(batch))
    if not rows.size:
        return keys
    holdings = batch.holdings.take(rows)
    trades = holdings.trades
    axes = batch.outputs.buckets  # the names of a trade's own quotes are in its market's digest
    measures = (batch.outputs.measures, batch.outputs.unshocked_measures)
    shared = digest(_settings_digest(batch.monte_carlo), measures, axes and axes.tenors)
    markets = {
        number: _market_digest(holdings.market, number) for number in np.unique(trades.underlying).tolist()
    }
    by_set = [_shock_digests(shocks.take(rows)) for shocks in batch.sets]
    for place, (row, record) in enumerate(zip(rows, repack_fields(trades.terms), strict=True)):
        holding = (int(trades.model[place]), int(trades.engine[place]), float(holdings.quantity[place]))
        shocks = [digests[place] for digests in by_set]
        texts = (shared, markets[trades.underlying[place]], repr(holding), *shocks)
        keys[row] = xxhash.xxh3_128_digest(record.tobytes() + " ".join(texts).encode())
    return keys


def holdings_digest(holdings: Holdings, settings: MonteCarlo) -> str:
    """A digest of all that some holdings' values depend on, under any shock."""
    trades, market = holdings.trades, holdings.market
    markets = [_market_digest(market, number) for number in range(len(market.flat))]
    columns = (repack_fields(trades.terms), trades.underlying, trades.model, trades.engine, holdings.weight)
    return digest(_settings_digest(settings), markets, *columns)


def _settings_digest(settings: MonteCarlo) -> str:
    return digest(code_digest(), np.__version__, numba.__version__, asdict(settings) | {"device": None})


def _market_digest(market: Market, number: int) -> str:
    """A digest of one underlying's market. Lists of dates are left out: a trade's terms have a code made from them."""
    parts: list[object] = [market.day, market.smile, market.flat[_PRICED_QUOTES][number].item()]
    parts.append([int(day) for day in market.calendar(number).holidays])
    parts += [market.years_to_spot(number), number in market.futures]
    for curves in (market.rate_curves, market.dividend_curves):
        parts.append(digest(curves[number].years, curves[number].rates) if number in curves else None)
    parts.append(digest(*market.cash_dividends.get(number, ())))
    if surface := market.surfaces.get(number):
        parts.append(digest(surface.years, surface.strikes, surface.vols))
    if moves := market.quote_moves.get(number):
        parts.append(digest(list(moves.changes), moves.stack.rows, moves.stack.splines.polynomials))
    return digest(*parts)


def _shock_digests(shocks: ShockSet) -> list[str]:
    """For each trade, a digest of the shocks that one set gives it."""

    def of_row(row: int) -> str:
        moves = (np.broadcast_to(move[row] if np.ndim(move) else move, shocks.size) for move in shocks.table)
        places = () if shocks.shape_of is None else shocks.shape_of[row].tolist()
        shapes = [(scenario, shocks.shapes[place]) for scenario, place in enumerate(places) if place >= 0]
        return digest(shocks.name, *moves, shapes)

    by_row = {row: of_row(row) for row in np.unique(shocks.rows).tolist()}
    return [by_row[row] for row in shocks.rows.tolist()]
