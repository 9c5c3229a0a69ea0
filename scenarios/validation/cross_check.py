"""Model validation: the same trades and scenarios, priced by every engine that can."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pricing.contracts.columns import plain_code
from pricing.contracts.contract import FIELDS
from pricing.contracts.fields import NUMBER_KINDS, Kind
from pricing.contracts.schedule import EVERY_DAY
from pricing.contracts.terms import payoff_size
from pricing.engines import evaluate, registry
from pricing.engines.monte_carlo.estimate import standard_error
from pricing.engines.registry import ENGINES
from pricing.engines.trades import Trades
from pricing.errors import PricingError
from pricing.market.dynamics import STICKY_STRIKE
from pricing.market.shocks.shock import Shock
from pricing.market.snapshot import Market
from pricing.measures import MEASURES, natural_scales
from pricing.models.black_scholes import read_quotes
from pricing.models.registry import is_calibrated
from pricing.numerics.jit import Floats, Integers
from scenarios.errors import InputError
from scenarios.inputs.run_inputs import Inputs
from scenarios.job.settings import Grid
from scenarios.portfolio.book import Book
from scenarios.shocks.grid import grid_set
from scenarios.shocks.sets import side_by_side
from scenarios.text import some
from scenarios.validation import black_check
from scenarios.validation.verdicts import DISAGREE, VERDICTS, Judged, Priced, judge

Row = dict[str, Any]
COLUMNS = (
    "trade", "engine", "checked_by", "measure", "spot_shock", "vol_shock", "value", "difference", "tolerance",
    "stderr", "share_of_limit", "message", "vanilla", "verdict", "cells", "unshocked",
)  # fmt: skip
BLACK = "black"  # what checks a vanilla

# The terms in which trades of one kind may differ, and then those of one family. A new term makes a new family.
_WITHIN_A_KIND = {
    "expiry", "option", "strike", "barrier", "upper_barrier", "rebate", "payout", "pay_at", "running_extreme",
    "in_barrier", "multiplier", "quantity_currency", "strict_barrier",
}  # fmt: skip
_WITHIN_A_FAMILY = {"barrier_type", "monitoring", "knocked", "in_barrier_type", "knocked_in"}


def sample(inputs: Inputs, size: int, ids: Sequence[str]) -> Integers:
    """The trades with these ids; or else each kind in turn, the largest first and those knocked last."""
    book = inputs.book
    terms = book.trades.terms
    # Every engine has the same formula.
    running = book.priceable & (terms["years"] > 0) & (terms["hedge"] == 0)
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


def compare(inputs: Inputs, row: int) -> Iterator[Row]:
    """Check one trade. There is a row for each check and measure, and for each verdict that its cells had."""
    book = inputs.book
    trade = book.trades.take([row])
    own = int(trade.engine[0])
    is_local_vol = bool(is_calibrated(trade.model)[0])
    checks = _Checks(inputs)
    names = {"trade": book.columns["trade_id"].iloc[row], "engine": ENGINES[own].name, "vanilla": ""}
    for other in np.flatnonzero(registry.able(trade.terms, trade.model)).tolist():
        by_formula = is_local_vol and black_check.CLOSED_FORM in (own, other)
        if other == own or (by_formula and not black_check.has_formula(trade, book.holdings.market)):
            continue
        rows = checks.rows(trade, replace(trade, engine=np.array([other])), by_formula=by_formula)
        yield from (names | {"checked_by": ENGINES[other].name} | found for found in rows)

    for words, vanilla in black_check.vanillas(book, row) if is_local_vol else ():
        black = black_check.by_black(vanilla)
        if black_check.has_formula(black, book.holdings.market):
            of_vanilla = names | {"engine": "pde", "checked_by": BLACK, "vanilla": words}
            yield from (of_vanilla | found for found in checks.rows(vanilla, black, by_formula=True))


class _Checks:
    """Compares two ways to price a contract, in a few cells of the job's grid. No way is priced twice."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._shock = side_by_side([grid_set(_corners(inputs.job.grid), 1)])
        self._priced: dict[tuple[Any, ...], Priced] = {}

    def rows(self, ours: Trades, check: Trades, *, by_formula: bool) -> list[Row]:
        """`by_formula` says that one of the two reads local vol's price off the surface."""
        market = self._inputs.book.holdings.market
        shock = Shock._make(np.ravel(move) for move in np.broadcast_arrays(*self._shock))
        has_arbitrage = np.zeros(len(shock.spot), bool)
        if by_formula:  # which knows the surface only while it stays put
            market = replace(market, smile=STICKY_STRIKE)
        if is_calibrated(ours.model)[0]:
            has_arbitrage = black_check.has_arbitrage(ours, market, shock)
        try:
            by_us, by_check = self._price(ours, market), self._price(check, market)
        except PricingError as why:
            refusal = {"measure": "price", "share_of_limit": np.inf, "message": str(why)}
            return [refusal | {"verdict": DISAGREE, "cells": len(shock.spot), "unshocked": True}]
        at_the_money = _natural_sizes(ours, market)
        judged = judge(by_us, by_check, at_the_money, has_arbitrage, american=bool(ours.terms["american"][0]))
        return [row for measure in self._inputs.measures for row in _rows(judged, measure, shock)]

    def _price(self, trade: Trades, market: Market) -> Priced:
        key = (trade.terms.tobytes(), trade.model[0], trade.engine[0], market.smile)
        if key not in self._priced:
            with_greeks = tuple(self._inputs.measures) != ("price",)
            cells = evaluate.cells_of(trade, market, self._shock, with_greeks)
            value, errors = evaluate.value(trade, market, cells, self._inputs.monte_carlo)
            stderr = np.zeros_like(value) if errors is None else standard_error(errors.noise, errors.bias)
            self._priced[key] = Priced(value[:, 0], stderr[:, 0], ENGINES[trade.engine[0]].tolerances)
        return self._priced[key]


def _rows(judged: Judged, measure: str, shock: Shock) -> Iterator[Row]:
    """For each verdict: its count of cells, and the one that is nearest to its limit or furthest past it."""
    own = Judged._make(figure[MEASURES.index(measure)] for figure in judged)
    vol_shocks = shock.vol + shock.vol_scale
    is_unshocked = (shock.spot == 0) & (vol_shocks == 0)
    for verdict in VERDICTS:
        cells = np.flatnonzero(own.verdict == verdict)
        if not cells.size:
            continue
        cell = cells[own.share_of_limit[cells].argmax()]
        yield {name: figure[cell] for name, figure in own._asdict().items()} | {
            "measure": measure,
            "spot_shock": shock.spot[cell],
            "vol_shock": vol_shocks[cell],
            "message": "",
            "verdict": verdict,
            "cells": len(cells),
            "unshocked": bool(is_unshocked[cells].any()),
        }


def _corners(grid: Grid) -> Grid:
    """A few cells that span a grid: its furthest spots and two nearer ones, by its lowest and highest vols."""
    lowest, highest = min(grid.spot), max(grid.spot)
    spots = sorted({lowest, lowest / 4, 0.0, highest / 4, highest})
    return Grid(spot=spots, vol=sorted({min(grid.vol), 0.0, max(grid.vol)}), vol_shift=grid.vol_shift)


def _natural_sizes(trade: Trades, market: Market) -> Floats:
    """Of each measure, for such a contract near the money."""
    terms = trade.terms[0]
    quotes = read_quotes(trade.terms, market, trade.underlying)
    spot, vol = quotes.spot[0], quotes.vol[0]
    move = spot * min(vol * terms["years"] ** 0.5, 1.0)
    return payoff_size(terms, move) * natural_scales(spot, vol, terms["years"])
