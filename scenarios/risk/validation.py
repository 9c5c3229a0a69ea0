"""Model validation: the same trades and scenarios, priced by every engine that can."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts.columns import plain_code
from pricing.contracts.contract import FIELDS
from pricing.contracts.fields import NUMBER_KINDS, Kind
from pricing.contracts.schedule import EVERY_DAY
from pricing.contracts.terms import payoff_size
from pricing.engines import evaluate, registry
from pricing.engines.monte_carlo.estimate import standard_error
from pricing.engines.pde.tolerances import AMERICAN_FACTOR, LEAST_SIZE
from pricing.engines.registry import ENGINES
from pricing.engines.trades import Trades
from pricing.errors import PricingError
from pricing.market.snapshot import Market
from pricing.measures import MEASURES, ORDERS, natural_scales
from pricing.models.black_scholes import read_quotes
from pricing.numerics.jit import Floats, Integers
from scenarios.errors import InputError
from scenarios.inputs.run_inputs import Inputs
from scenarios.job.settings import Grid
from scenarios.portfolio.book import Book
from scenarios.shocks.grid import grid_set
from scenarios.shocks.sets import side_by_side
from scenarios.text import some

ERROR_BARS = 6  # with 16 replicates, chance exceeds this once in 40,000 comparisons

# The terms in which trades of one kind may differ, and then those of one family. A new term makes a new family.
_WITHIN_A_KIND = {
    "expiry", "option", "strike", "barrier", "upper_barrier", "rebate", "payout", "pay_at", "running_extreme",
    "in_barrier", "multiplier", "quantity_currency", "strict_barrier",
}  # fmt: skip
_WITHIN_A_FAMILY = {"barrier_type", "monitoring", "knocked", "in_barrier_type", "knocked_in"}


class _Priced(NamedTuple):
    """Over (measure, cell)."""

    value: Floats
    stderr: Floats


def sample(inputs: Inputs, size: int, ids: Sequence[str]) -> Integers:
    """The trades with these ids; or else each kind in turn, the largest first and those knocked last."""
    book = inputs.book
    terms = book.trades.terms
    running = (
        book.priceable & (terms["years"] > 0) & (terms["hedge"] == 0)
    )  # every engine has the same formula
    if ids:
        if missing := set(ids) - set(book.columns["trade_id"][running]):
            raise InputError(
                f"the book has no running option that can be priced with the id {some(sorted(missing))}"
            )
        return np.flatnonzero(book.columns["trade_id"].isin(ids))

    on_the_spot = abs(terms["asset"]) * book.holdings.quoted("spot")
    notional = np.where(terms["asset"] != 0, on_the_spot, book.columns["payout"])
    trades = _kinds(book)
    kind = list(trades)
    family = [name for name in kind if name not in _WITHIN_A_FAMILY]
    trades = trades.assign(size=abs(book.holdings.weight * notional))[running]
    trades = trades.sort_values("size", ascending=False, kind="stable")
    trades["turn_in_kind"] = trades.groupby(kind).cumcount()
    # A small sample should reach every family before it takes a second kind from one.
    trades["turn_in_family"] = trades[trades["turn_in_kind"] == 0].groupby(family).cumcount()
    return (
        trades.sort_values(["knocked", "turn_in_kind", "turn_in_family"], kind="stable")
        .index[:size]
        .to_numpy()
    )


def _kinds(book: Book) -> pd.DataFrame:
    """By trade: its model, and the terms that may change how it is priced.

    Of a number or a date, it counts only whether one is given.
    """
    kinds = pd.DataFrame({"model": book.trades.model, "dividends": book.trades.terms["cash_dividends"] > 0})
    for name, field in FIELDS.items():
        if name in _WITHIN_A_KIND:
            continue
        values = book.columns[name]
        if field.kind is Kind.MONITORING:  # all lists of dates are of one kind
            kinds[name] = np.maximum(book.trades.terms["monitoring"], EVERY_DAY - 1)
        elif field.kind in NUMBER_KINDS:
            kinds[name] = values.notna() & (values != plain_code(field))
        else:
            kinds[name] = values != "" if field.kind is Kind.DATE else values
    return kinds


def compare(inputs: Inputs, row: int) -> Iterator[dict[str, object]]:
    """A row for each other engine and measure, in the cell that is nearest to its limit or furthest past it."""
    trade = inputs.book.trades.take([row])
    market = inputs.book.holdings.market
    cells = evaluate.cells_of(trade, market, side_by_side([grid_set(_corners(inputs.job.grid), 1)]))
    shock = cells.select(0).shock
    own = int(trade.engine[0])

    @cache
    def priced(engine: int) -> _Priced:
        value, errors = evaluate.value(
            replace(trade, engine=np.array([engine])), market, cells, inputs.monte_carlo
        )
        stderr = np.zeros_like(value) if errors is None else standard_error(errors.noise, errors.bias)
        return _Priced(value[:, 0], stderr[:, 0])

    for other in np.flatnonzero(registry.able(trade.terms, trade.model)).tolist():
        if other == own:
            continue
        names = {
            "trade": inputs.book.columns["trade_id"].iloc[row],
            "engine": ENGINES[own].name,
            "checked_by": ENGINES[other].name,
        }
        try:
            ours, check = priced(own), priced(other)
        except PricingError as why:
            yield names | {"measure": "price", "share_of_limit": np.inf, "message": str(why)}
            continue
        sizes = np.maximum(abs(ours.value).max(axis=1), LEAST_SIZE * _natural_sizes(trade, market))
        tolerance = np.add(ENGINES[own].tolerances, ENGINES[other].tolerances)[list(ORDERS)] * sizes
        if trade.terms["american"][0]:
            tolerance *= AMERICAN_FACTOR
        difference = check.value - ours.value
        stderr = np.hypot(ours.stderr, check.stderr)
        limit = tolerance[:, None] + ERROR_BARS * stderr + 1e-300
        share_of_limit = np.nan_to_num(abs(difference) / limit, nan=np.inf)
        for m in map(MEASURES.index, inputs.measures):
            cell = share_of_limit[m].argmax()
            yield names | {
                "measure": MEASURES[m],
                "spot_shock": shock.spot[cell],
                "vol_shock": shock.vol[cell] + shock.vol_scale[cell],
                "value": ours.value[m, cell],
                "difference": difference[m, cell],
                "tolerance": tolerance[m],
                "stderr": stderr[m, cell],
                "share_of_limit": share_of_limit[m, cell],
                "message": "",
            }


def _corners(grid: Grid) -> Grid:
    """A few cells that span a grid: its furthest spots and two nearer ones, with and without its highest vol."""
    lowest, highest = min(grid.spot), max(grid.spot)
    spots = sorted({lowest, lowest / 4, 0.0, highest / 4, highest})
    return Grid(spot=spots, vol=sorted({0.0, max(grid.vol)}), vol_shift=grid.vol_shift)


def _natural_sizes(trade: Trades, market: Market) -> Floats:
    """Of each measure, for such a contract near the money."""
    terms = trade.terms[0]
    quotes = read_quotes(trade.terms, market, trade.underlying)
    spot, vol = quotes.spot[0], quotes.vol[0]
    move = spot * min(vol * terms["years"] ** 0.5, 1.0)
    return payoff_size(terms, move) * natural_scales(spot, vol, terms["years"])
