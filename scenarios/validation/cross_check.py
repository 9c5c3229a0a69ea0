"""Checking one trade against every other engine that can price it, in a few scenarios of the job's grid."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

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
from pricing.numerics.jit import Floats
from scenarios.inputs.run_inputs import Inputs
from scenarios.job.settings import Grid
from scenarios.shocks.grid import grid_set
from scenarios.shocks.sets import side_by_side
from scenarios.validation import black_check
from scenarios.validation.verdicts import DISAGREE, VERDICTS, Judged, Priced, judge

Row = dict[str, Any]
COLUMNS = (
    "trade", "engine", "checked_by", "measure", "spot_shock", "vol_shock", "value", "difference", "tolerance",
    "stderr", "share_of_limit", "message", "vanilla", "verdict", "cells", "unshocked",
)  # fmt: skip
BLACK = "black"  # in `checked_by`, for a vanilla that Black's formula checks


def compare(inputs: Inputs, row: int) -> Iterator[Row]:
    """Check one trade. There is a row for each check and measure, and for each verdict that its cells had."""
    book = inputs.book
    trade = book.trades.take([row])
    own_engine = int(trade.engine[0])
    is_local_vol = bool(is_calibrated(trade.model)[0])
    checks = _Checks(inputs)
    names = {"trade": book.columns["trade_id"].iloc[row], "engine": ENGINES[own_engine].name, "vanilla": ""}
    for other in np.flatnonzero(registry.able(trade.terms, trade.model)).tolist():
        by_formula = is_local_vol and black_check.CLOSED_FORM in (own_engine, other)
        lacks_formula = by_formula and not black_check.has_formula(trade, book.holdings.market)
        if other == own_engine or lacks_formula:
            continue
        for result in checks.rows(trade, replace(trade, engine=np.array([other])), by_formula=by_formula):
            yield names | {"checked_by": ENGINES[other].name} | result

    if not is_local_vol:
        return
    for words, vanilla in black_check.vanillas(book, row):
        black = black_check.by_black(vanilla)
        if black_check.has_formula(black, book.holdings.market):
            for result in checks.rows(vanilla, black, by_formula=True):
                yield names | {"engine": "pde", "checked_by": BLACK, "vanilla": words} | result


class _Checks:
    """Compares two ways to price a contract, in a few cells of the job's grid. No way is priced twice."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._shock = side_by_side([grid_set(_corners(inputs.job.grid), 1)])
        self._priced: dict[tuple[Any, ...], Priced] = {}

    def rows(self, ours: Trades, check: Trades, *, by_formula: bool) -> list[Row]:
        """Compare our price with a check's. `by_formula` says that one of them is read off the surface."""
        market = self._inputs.book.holdings.market
        shock = Shock._make(np.ravel(move) for move in np.broadcast_arrays(*self._shock))
        has_arbitrage = np.zeros(len(shock.spot), bool)
        if by_formula:  # the formula holds only while the surface stays where it is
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
    """A row for each verdict on a measure: its count of cells, and the figures of the worst of them."""
    of_measure = Judged._make(figure[MEASURES.index(measure)] for figure in judged)
    vol_shocks = shock.vol + shock.vol_scale
    is_unshocked = (shock.spot == 0) & (vol_shocks == 0)
    for verdict in VERDICTS:
        cells = np.flatnonzero(of_measure.verdict == verdict)
        if not cells.size:
            continue
        cell = cells[of_measure.share_of_limit[cells].argmax()]
        yield {name: figure[cell] for name, figure in of_measure._asdict().items()} | {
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
    """The size that each measure would have for the same contract at the money."""
    terms = trade.terms[0]
    quotes = read_quotes(trade.terms, market, trade.underlying)
    spot, vol = quotes.spot[0], quotes.vol[0]
    move = spot * min(vol * terms["years"] ** 0.5, 1.0)
    return payoff_size(terms, move) * natural_scales(spot, vol, terms["years"])
