"""What a batch of trades is worth under every shock: the one revaluation behind every scenario."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from pricing.engines import evaluate, registry
from pricing.engines.buckets import buckets
from pricing.engines.engine import Errors, Values
from pricing.engines.monte_carlo.estimate import standard_error
from pricing.errors import GpuLost
from pricing.market.shocks.shock import VOL_FLOOR, Shock
from pricing.measures import DELTA, MEASURES, PRICE
from pricing.models.black_scholes import read_quotes
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.shocks.names import BASE
from scenarios.shocks.sets import side_by_side
from scenarios.status import MATURED, OK
from scenarios.valuation.barrier_watch import SIDES, moves_to_barriers, watch_list
from scenarios.valuation.batch import Batch
from scenarios.valuation.results import ByMeasure, Results, allocate

CELLS_AT_ONCE = 2**16  # enough to hide Python's overhead, and few enough to stay in cache
# These say nothing of the trade that met them: it may well be priced a moment later, or on another worker.
WORKER_FAULTS = (OSError, MemoryError, ImportError)


def revalue(batch: Batch) -> Results:
    """Price every trade. One that raises, or has no price with no shock, is marked failed and the rest go on.

    Any other figure that cannot be found is left as NaN, and its trade is marked incomplete.
    """
    results = allocate(batch)
    # Neighbours that have the same status and engine are taken together.
    differs_from_next = (np.diff(batch.status) != 0) | (np.diff(batch.holdings.trades.engine) != 0)
    edges = [0, *(np.flatnonzero(differs_from_next) + 1).tolist(), len(batch)]
    for start, stop in pairwise(edges):
        if batch.status[start] == OK:
            _price_or_isolate(batch, results, start, stop)
        else:
            results.fill(slice(start, stop), 0.0 if batch.status[start] == MATURED else np.nan)
    return results


def price_pending(batch: Batch, results: Results, pending: Flags) -> None:
    """Price, into a batch's results, the trades that were to be reused but could not be."""
    for row in np.flatnonzero(pending).tolist():
        results.fill(slice(row, row + 1), 0.0)
        results.status[row], results.message[row] = OK, ""
        results.paths[row] = 0
        results.short_of_tolerance[row] = results.unwatched[row] = False
        _price_or_isolate(batch, results, row, row + 1)


def all_failed(batch: Batch, why: str) -> Results:
    """The results of a batch in which every trade has failed for one reason."""
    results = allocate(batch)
    results.fail(slice(None), why)
    return results


def _price_or_isolate(batch: Batch, results: Results, start: int, stop: int) -> None:
    """Price trades that share an engine, and put them on the watch list. A fault in that keeps their prices."""
    deltas_at_barriers = np.full((len(batch), len(SIDES)), np.nan)
    failures = dict(_faults(partial(_price, batch, results, deltas_at_barriers), start, stop))
    if results.watch:
        for row, why in _faults(partial(_watch, batch, results, deltas_at_barriers), start, stop):
            results.leave_unwatched(row, f"its barriers are missing from the watch list: {why}")
    for row, why in failures.items():
        results.fail(slice(row, row + 1), f"pricing failed: {why}")


def _faults(work: Callable[[int, int], None], start: int, stop: int) -> Iterator[tuple[int, str]]:
    """Work on a span of trades, and yield each one that raises, with its error. Those are found by bisection."""
    try:
        work(start, stop)
    except (*WORKER_FAULTS, GpuLost):
        raise
    except Exception as error:
        if stop - start == 1:
            yield start, str(error) or type(error).__name__
        else:
            middle = (start + stop) // 2
            yield from _faults(work, start, middle)
            yield from _faults(work, middle, stop)


def _price(batch: Batch, results: Results, deltas_at_barriers: Floats, start: int, stop: int) -> None:
    """Price trades that share an engine into the results, a few at a time, and then their buckets."""
    market, settings = batch.holdings.market, batch.monte_carlo
    all_trades = batch.holdings.trades.take(slice(start, stop))
    vols = read_quotes(all_trades.terms, market, all_trades.underlying).vol[:, None]
    with_greeks = np.repeat(
        [shocks.with_greeks for shocks in batch.sets], [shocks.size for shocks in batch.sets]
    )
    shared_shock = side_by_side(batch.sets) if all(shocks.is_uniform for shocks in batch.sets) else None
    engine = registry.ENGINES[all_trades.engine[0]]
    # A solver reads from its cells how one trade was shocked, so it must have them from that trade alone.
    is_solver = not (engine.vectorised or engine.simulates)
    at_once = 1 if is_solver else max(CELLS_AT_ONCE // batch.scenarios, 1)
    unshocked = np.empty((len(MEASURES), stop - start))

    for first in range(start, stop, at_once):
        rows = slice(first, min(first + at_once, stop))
        in_span = slice(rows.start - start, rows.stop - start)
        shock = shared_shock or side_by_side([shocks.take(rows) for shocks in batch.sets])
        trades = batch.holdings.trades.take(rows)
        if is_solver:
            values, deltas_at_barriers[first] = _solve(batch, rows, shock, with_greeks)
            unshocked[:, in_span] = _keep(batch, results, rows, values)
        elif engine.vectorised:
            cells = evaluate.cells_of(trades, market, shock, with_greeks)
            values = evaluate.value(trades, market, cells, settings)
            unshocked[:, in_span] = _keep(batch, results, rows, values)
        else:  # a simulation, one trade at a time
            cells = evaluate.cells_of(trades, market, shock, with_greeks)
            for place, row in enumerate(range(rows.start, rows.stop)):
                one = slice(place, place + 1)
                values = evaluate.value(trades.take(one), market, cells.select(one), settings)
                unshocked[:, row - start] = _keep(batch, results, slice(row, row + 1), values)[:, 0]
        if shock.may_floor(vols[in_span]):
            is_floored = np.broadcast_to(shock.floors(vols[in_span]), (len(trades), batch.scenarios))
            results.floored[rows] += is_floored.sum(axis=1)

    _price_buckets(batch, results, slice(start, stop), unshocked)


def _price_buckets(batch: Batch, results: Results, rows: slice, unshocked: Floats) -> None:
    """Price vega and rho by tenor, if the job asks. `unshocked` has the measures with no shock."""
    if not (results.buckets and batch.outputs.buckets):
        return
    trades, market = batch.holdings.trades.take(rows), batch.holdings.market
    by_tenor = buckets(trades, market, batch.outputs.buckets, unshocked, batch.monte_carlo)
    for kept, values in zip(results.buckets, by_tenor, strict=True):
        kept[rows] = values
        if _has_gaps(values, "a bucket"):
            results.incomplete[rows] |= np.isnan(values).any(axis=1)


def _solve(batch: Batch, row: slice, shock: Shock, with_greeks: Flags) -> tuple[Values, Floats]:
    """Solve for one trade's values, and for its delta at each barrier, which costs next to nothing on the same mesh."""
    holding = batch.holdings.take(row)
    count = len(with_greeks)
    at_barriers = Shock(spot=moves_to_barriers(holding))
    both = Shock._make(
        np.hstack([np.broadcast_to(move, (1, count)), np.broadcast_to(more, (1, len(SIDES)))])
        for move, more in zip(shock, at_barriers, strict=True)
    )
    with_greeks = np.append(with_greeks, [True] * len(SIDES))
    cells = evaluate.cells_of(holding.trades, holding.market, both, with_greeks)
    priced = evaluate.value(holding.trades, holding.market, cells, batch.monte_carlo).value
    return Values(priced[..., :count]), priced[DELTA, 0, count:]


def _keep(batch: Batch, results: Results, rows: slice, priced: Values) -> Floats:
    """Put these trades' values into the results, and return their measures with no shock."""
    results.floored[rows] = _reprice_shaped_cells(batch, rows, priced)
    for shocks, scenarios in batch.spans:
        _copy(priced.value[:, :, scenarios], results.sets[shocks.name].value, rows)
    if _has_gaps(priced.value, "the result"):
        _mark_incomplete(results, rows, priced)
    if priced.errors is not None:
        _keep_errors(batch, results, rows, priced.errors)
    return priced.value[:, :, 0]


def _has_gaps(values: Floats, what: str) -> bool:
    """Whether any value is NaN. An infinity raises. If all is well, this takes one pass."""
    with np.errstate(invalid="ignore"):  # infinities of both signs
        if np.isfinite(values.sum()):
            return False
    if np.isinf(values).any():
        raise ArithmeticError(f"{what} is not a finite number")
    return True


def _mark_incomplete(results: Results, rows: slice, priced: Values) -> None:
    """Mark the trades that lack a figure which the job keeps. A missing figure has no error bar either."""
    if np.isnan(results.sets[BASE].value["price"][rows]).any():
        raise ArithmeticError("its price with no shock could not be found")
    for in_set in results.sets.values():
        for values in in_set.value.values():
            results.incomplete[rows] |= np.isnan(values[rows]).any(axis=1)
    if priced.errors is not None:
        is_missing = np.isnan(priced.value)
        priced.errors.noise[is_missing] = priced.errors.bias[is_missing] = np.nan


def _watch(batch: Batch, results: Results, deltas_at_barriers: Floats, start: int, stop: int) -> None:
    holdings = batch.holdings.take(slice(start, stop))
    watched = watch_list(holdings, batch.monte_carlo, deltas_at_barriers[start:stop])
    is_live = ~np.isnan(watched.level)
    for figure, values in zip(results.watch or (), watched, strict=True):
        figure[start:stop] = values
    results.incomplete[start:stop] |= (np.isnan(watched) & is_live).any(axis=(0, 2))


def _reprice_shaped_cells(batch: Batch, rows: slice, priced: Values) -> Integers:
    """Price again, each on its own market, the cells whose shock differs by tenor or strike.

    Returns how many of them had their vol floored, by trade.
    """
    floored = np.zeros(rows.stop - rows.start, np.int64)
    if all(shocks.shape_of is None for shocks in batch.sets):
        return floored
    settings = batch.monte_carlo
    if priced.errors is not None and priced.errors.paths.any():  # a P&L needs the same paths at both ends
        settings = replace(settings, paths=int(priced.errors.paths.max()), tolerance=None)
    for shocks, scenarios in batch.spans:
        for shape, places, scenario in shocks.take(rows).shaped_cells():
            trades = batch.holdings.trades.take(rows.start + places)
            trades, market = evaluate.under_shape(trades, batch.holdings.market, shape)
            parallel = side_by_side([shocks.take(rows.start + places).in_scenarios(scenario)])
            cells = evaluate.cells_of(trades, market, parallel, shocks.with_greeks)
            shaped = evaluate.value(trades, market, cells, settings)
            for (ours, _), (theirs, _) in zip(priced.parts(), shaped.parts(), strict=True):
                ours[..., places, scenarios.start + scenario.start] = theirs[..., 0]
            floored[places] += cells.unshocked_vol[:, 0] == VOL_FLOOR
    return floored


def _copy(values: np.ndarray, kept: ByMeasure, rows: slice) -> None:
    """Copy values over (measure, trade, …) into these rows of the measures that are kept."""
    for measure, array in kept.items():
        array[rows] = values[MEASURES.index(measure)]


def _keep_errors(batch: Batch, results: Results, rows: slice, errors: Errors) -> None:
    stderr = standard_error(errors.noise, errors.bias)
    for shocks, scenarios in batch.spans:
        in_set = results.sets[shocks.name]
        _copy(stderr[:, :, scenarios], in_set.stderr, rows)
        _copy(errors.noise[:, :, scenarios], in_set.noise, rows)
        _copy(errors.bias[:, :, scenarios], in_set.bias, rows)
    results.paths[rows] = errors.paths

    tolerance = batch.monte_carlo.tolerance
    if not tolerance:
        return
    widest = np.fmax.reduce(stderr[PRICE], axis=1)
    for row, (worst, paths) in enumerate(zip(widest, errors.paths, strict=True), rows.start):
        if worst > tolerance:
            results.short_of_tolerance[row] = True
            results.message[row] = (
                f"the price did not reach the tolerance of {tolerance:g}: "
                f"its error is {worst:.2g} after {paths:,} paths"
            )
