"""How long trades take to revalue: the work that their scenarios ask of an engine, at the cost that it declares.

Times are seconds on one core of the machine in docs/reference/performance.md. They depend on the inputs alone.
A cell is one trade in one scenario.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pricing.contracts import lifecycle, schedule
from pricing.contracts.terms import is_discrete, knocks_in_an_option, one_touch, with_both_barriers
from pricing.engines import registry
from pricing.engines.adjustments import reductions, skew
from pricing.engines.engine import Counts, Workload
from pricing.engines.model_free import european
from pricing.engines.settings import MonteCarlo
from pricing.market.calendar import DAYS_A_YEAR
from pricing.market.dynamics import STICKY_MONEYNESS
from pricing.models.black_scholes import read_quotes
from pricing.models.registry import MODELS
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.portfolio.book import Holdings
from scenarios.shocks.sets import ShockSet
from scenarios.status import OK
from scenarios.valuation import barrier_watch
from scenarios.valuation.batch import Batch

_TRADES_AT_ONCE = 2**14  # so many records stay in the processor's cache
_SECONDS_A_CLOSED_FORM_WATCH = 9e-6  # a barrier's five closed forms, which are not worth counting one by one
_SECONDS_A_HEDGE_CELL = 50e-9
_WATCH_HORIZONS = (1 / DAYS_A_YEAR, 10 / DAYS_A_YEAR, np.inf)
_NOTHING = Counts(cells=0.0, markets=0.0, vols=0.0, spots=0.0)
_ONE_CELL = Counts(cells=1.0, markets=1.0, vols=1.0, spots=1.0)


def seconds(batch: Batch) -> Floats:
    """The time to price each trade in every scenario, with its buckets and its place on the watch list."""
    times = np.zeros(len(batch))
    settings = batch.monte_carlo
    workloads = [_SetWorkload(shocks) for shocks in batch.sets]
    for rows, holdings in _with_one_engine_and_model(batch.holdings, among=batch.status == OK):
        with_greeks = price_only = _NOTHING
        for workload in workloads:
            if workload.shocks.with_greeks:
                with_greeks = with_greeks.plus(workload.counts(rows, holdings))
            else:
                price_only = price_only.plus(workload.counts(rows, holdings))
        # Every set may hold the unshocked market, so the sets leave it out and it is has_fewer_dates once, here.
        unshocked = np.sign(with_greeks.cells)
        with_greeks = with_greeks.plus(Counts(cells=0.0, markets=unshocked, vols=unshocked, spots=unshocked))

        times[rows] = _cost(holdings, settings, with_greeks=with_greeks, price_only=price_only)
        for shocks in batch.sets:
            if shocks.shape_of is not None:  # each shaped cell is a market of its own
                shaped_cells = (shocks.shape_of >= 0).sum(axis=1)[shocks.rows[rows]]
                times[rows] += shaped_cells * _cost(holdings, settings, with_greeks=_ONE_CELL)
        if batch.outputs.buckets and MODELS[holdings.trades.model[0]].calibrated:
            times[rows] += _bucket_seconds(holdings, settings, len(batch.outputs.buckets.tenors))
        if batch.outputs.watch_list:
            times[rows] += _watch_seconds(holdings, settings)
    return times


def shares_by_scenario(trade: Batch) -> Floats:
    """Each scenario's share of the time of one trade whose scenarios are priced apart."""
    holdings, settings = trade.holdings, trade.monte_carlo
    terms = holdings.trades.terms
    with_greeks = _cost(holdings, settings, with_greeks=_ONE_CELL)
    price_only = _cost(holdings, settings, price_only=_ONE_CELL)
    once_settled = _cost(holdings, settings)
    by_set = []
    for shocks in trade.sets:
        spots = holdings.quoted("spot") * shocks.spot_factors()[0]
        touched = _is_watched_now(terms) & lifecycle.touches(spots, terms["lower"], terms["upper"])
        while_live = with_greeks if shocks.with_greeks else price_only
        by_set.append(np.where(touched & _touch_settles(holdings), once_settled, while_live))
    by_scenario = np.concatenate(by_set)
    return by_scenario / by_scenario.sum()


def ladder_seconds(batch: Batch, spots: Floats) -> Floats:
    """The time to price each trade again at so many spots, without Greeks."""
    times = np.zeros(len(batch))
    for rows, holdings in _with_one_engine_and_model(batch.holdings, among=batch.status == OK):
        ladder = Counts(cells=spots[rows], markets=1.0, vols=1.0, spots=spots[rows])
        times[rows] = _cost(holdings, batch.monte_carlo, price_only=ladder, priced_before=True)
    return times


class _SetWorkload:
    """How many cells one set of scenarios asks of each trade, and how many distinct markets, vols and spots."""

    def __init__(self, shocks: ShockSet) -> None:
        self.shocks = shocks
        table = shocks.table
        self._vols = _distinct_moves(table.vol, table.vol_scale, table.days)
        self._markets = _distinct_moves(table.vol, table.vol_scale, table.days, table.rate, table.dividend)
        self._spots = _distinct_moves(table.spot)
        self._spot_factors = np.sort(shocks.spot_factors()[0]) if shocks.is_uniform else np.ones(1)

    def counts(self, rows: Integers, holdings: Holdings) -> Counts:
        share = self._share_left_to_engine(holdings)
        table_rows = self.shocks.rows[rows]
        return Counts(
            cells=self.shocks.size * share,
            markets=self._markets.take(table_rows, mode="clip") * (share > 0),
            vols=self._vols.take(table_rows, mode="clip") * (share > 0),
            spots=self._spots.take(table_rows, mode="clip") * share,
        )

    def _share_left_to_engine(self, holdings: Holdings) -> Floats | float:
        """The share of the cells that each trade's own engine prices, since a touch leaves most to a closed form.

        Moves that differ by trade are taken to touch nothing.
        """
        if registry.is_vectorised(holdings.trades.engine[0]):
            return 1.0
        terms = holdings.trades.terms
        spot = holdings.quoted("spot")
        below_lower = np.searchsorted(self._spot_factors, terms["lower"] / spot, side="right")
        below_upper = np.searchsorted(self._spot_factors, terms["upper"] / spot, side="left")
        inside = (below_upper - below_lower) / len(self._spot_factors)
        untouched = np.select([_is_touched(holdings), ~_is_watched_now(terms)], [0.0, 1.0], inside)
        return np.where(_touch_settles(holdings), untouched, 1.0)


def _distinct_moves(*moves: Any) -> Floats:
    """Count the distinct combinations of these moves in each row of a table of shocks, leaving out no move at all."""
    weights = np.sqrt([2, 3, 5, 7, 11])  # irrational, so that different mixes have different sums
    mixes = np.atleast_2d(sum(weight * move for weight, move in zip(weights, moves, strict=False)))
    with_no_move = np.sort(np.pad(mixes, ((0, 0), (0, 1))), axis=1)
    return np.count_nonzero(np.diff(with_no_move, axis=1), axis=1).astype(float)


def _is_watched_now(terms: np.ndarray) -> Flags:
    """Whether a shock that takes no time can touch each trade's barrier."""
    return ~is_discrete(terms) & (terms["first_observation"] == 0)


def _is_touched(holdings: Holdings) -> Flags:
    terms = holdings.trades.terms
    beyond = lifecycle.touches(holdings.quoted("spot"), terms["lower"], terms["upper"])
    return terms["knocked"] | (terms["observed_today"] & beyond)


def _touch_settles(holdings: Holdings) -> Flags:
    """Whether a touch leaves nothing for the trade's engine: only cash, or an option with a closed form."""
    terms = holdings.trades.terms
    return european.has_formula(terms, MODELS[holdings.trades.model[0]]) | ~knocks_in_an_option(terms)


def _bucket_seconds(holdings: Holdings, settings: MonteCarlo, tenors: int) -> Floats:
    """The time for each trade's buckets under local vol.

    The PDE solves all the bumps together. A simulation prices each tenor's vol and rate, up and down.
    """
    by_pde = registry.choose_without_simulating(holdings.trades.terms, holdings.trades.model)
    times = np.zeros(len(holdings))
    solved = replace(holdings, trades=replace(holdings.trades, engine=by_pde))
    for rows, some in _with_one_engine_and_model(solved, among=np.ones(len(holdings), bool)):
        prices = 4 * tenors if registry.simulates(some.trades.engine[0]) else 1
        times[rows] = prices * _cost(some, settings, price_only=_ONE_CELL)
    return times


def _watch_seconds(holdings: Holdings, settings: MonteCarlo) -> Floats:
    """The time to watch each trade. A live barrier takes a one-touch to each horizon, and a delta on each side."""
    times = np.zeros(len(holdings))
    live = ~_is_touched(holdings) & (holdings.trades.terms["first_observation"] < schedule.NEVER)
    for side in barrier_watch.SIDES:
        watched = live & barrier_watch.has_side(holdings.trades.terms, side)
        if registry.is_vectorised(holdings.trades.engine[0]):
            times[watched] += _SECONDS_A_CLOSED_FORM_WATCH
        elif watched.any():
            some = holdings.take(watched)
            deltas = np.where(_touch_settles(some), 1, 2)
            times[watched] += deltas * _cost(some, settings, with_greeks=_ONE_CELL, priced_before=True)
            times[watched] += sum(_touch_seconds(some, side, years, settings) for years in _WATCH_HORIZONS)
    return times


def _touch_seconds(holdings: Holdings, side: str, years: float, settings: MonteCarlo) -> Floats:
    """The time to price each trade's one-touch. Its dates are rough: finding the real ones is too slow for a book."""
    trades = holdings.trades
    terms = one_touch(with_both_barriers(trades.terms), side)
    is_cut_short = terms["years"] > years
    has_fewer_dates = is_cut_short & schedule.is_evenly_spaced(terms["monitoring"])
    terms["monitoring"][has_fewer_dates] = np.ceil(
        terms["monitoring"][has_fewer_dates] * years / terms["years"][has_fewer_dates]
    )
    terms["years"][is_cut_short] = years
    # Few windows change, and few dividends drop, in the days that are left.
    for name in ("opens_after", "closes_early", "cash_dividends"):
        terms[name][is_cut_short] = 0.0
    terms["monitoring"][is_cut_short & schedule.is_listed(terms["monitoring"])] = schedule.AT_EXPIRY
    engines, _ = registry.choose(terms, trades.model)
    touches = replace(holdings, trades=replace(trades, terms=terms, engine=engines))

    times = np.zeros(len(touches))
    for rows, some in _with_one_engine_and_model(touches, among=np.ones(len(touches), bool)):
        times[rows] = _cost(some, settings, price_only=_ONE_CELL, priced_before=True)
    return times


def _with_one_engine_and_model(holdings: Holdings, among: Flags) -> Iterator[tuple[Integers, Holdings]]:
    """Split the chosen trades into groups that share an engine and a model. Each group comes with its rows."""
    chosen = np.flatnonzero(among)
    for first in range(0, len(chosen), _TRADES_AT_ONCE):
        some = chosen[first : first + _TRADES_AT_ONCE]
        for places in groups(holdings.trades.engine[some], holdings.trades.model[some]):
            rows = some[places]
            is_a_run = rows[-1] - rows[0] + 1 == len(rows)  # as in a sorted book; a slice copies no records
            yield rows, holdings.take(slice(rows[0], rows[-1] + 1) if is_a_run else rows)


def _cost(
    holdings: Holdings,
    settings: MonteCarlo,
    *,
    with_greeks: Counts = _NOTHING,
    price_only: Counts = _NOTHING,
    priced_before: bool = False,
) -> Floats:
    """The time for so much work on each of some trades, by the one engine that they share."""
    trades = holdings.trades
    market = holdings.market
    added_by_skew: Floats | float = 0.0
    if market.surfaces:
        added_by_skew = skew.seconds_a_cell(trades, market) * (with_greeks.cells + price_only.cells)
        if market.smile == STICKY_MONEYNESS:
            skewed = skew.reads_a_skew(trades, market)
            with_greeks, price_only = (
                _with_vol_for_each_spot(counts, skewed) for counts in (with_greeks, price_only)
            )
    work = Workload(
        terms=trades.terms,
        model=MODELS[trades.model[0]],
        monte_carlo=settings,
        with_greeks=with_greeks,
        price_only=price_only,
        quotes=partial(read_quotes, trades.terms, market, trades.underlying),
        smile=market.smile,
        date_lists=market.date_lists,
        priced_before=priced_before,
    )
    seconds_a_leg = registry.ENGINES[trades.engine[0]].cost(work) + added_by_skew
    legs = 1 + reductions.extra_legs(trades.terms)
    return np.where(trades.terms["hedge"], _SECONDS_A_HEDGE_CELL * work.cells, seconds_a_leg * legs)


def _with_vol_for_each_spot(counts: Counts, skewed: Flags) -> Counts:
    """Under sticky moneyness, no two spots of a skewed trade share a vol."""
    spots = np.where(skewed, np.maximum(counts.spots, 1.0), 1.0)
    return counts._replace(
        markets=np.minimum(counts.markets * spots, counts.cells),
        vols=np.minimum(counts.vols * spots, counts.cells),
    )
