"""What a slab of trades is worth under every shock: the one revaluation behind every scenario."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from pricing.engines import registry as engines
from pricing.engines.monte_carlo.estimate import standard_error
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.measures import MEASURES, PRICE
from scenarios.cube.chunks import empty_pages
from scenarios.shocks.sets import ShockSet, shocked_markets
from scenarios.status import FAILED, MATURED, OK
from scenarios.valuation import watch
from scenarios.valuation.plan import Recipe, Slab

SHORT_OF_TOLERANCE = "the price did not reach the tolerance of"
CELLS_AT_ONCE = 2**16  # enough to hide Python's overhead, and few enough to stay in cache

# Arrays over trades, by name: "<set>/<measure>", "<set>/<measure>_stderr", "watch/<figure>", and for the
# totals' error bars "<set>/<measure>_noise" and "_bias". Also status, message, floored and paths.
Priced = dict[str, np.ndarray]


def measures_of(shocks: ShockSet, recipe: Recipe) -> Sequence[str]:
    return recipe.measures if shocks.with_greeks else ("price",)


def measures_with_noise(shocks: ShockSet, recipe: Recipe) -> Sequence[str]:
    return recipe.measures if shocks.name == "base" else ("price",)


def revalue(slab: Slab) -> Priced:
    """A trade that raises, or gives no number, is marked failed and the rest go on."""
    priced = _allocate(slab)
    status, engine = slab.holdings["status"], slab.holdings["engine"]
    kinds = np.where(status == OK, engine, -1 - status)
    edges = [0, *(np.flatnonzero(np.diff(kinds)) + 1).tolist(), len(slab)]
    for start, stop in pairwise(edges):
        if status[start] == OK:
            _price_or_isolate(slab, priced, start, stop)
        else:
            _fill(priced, slice(start, stop), 0.0 if status[start] == MATURED else np.nan)
    return priced


def all_failed(slab: Slab, why: str) -> Priced:
    priced = _allocate(slab)
    _fail(priced, slice(None), why)
    return priced


def join(parts: Sequence[Priced]) -> Priced:
    """Noise that a part did without is zero."""
    if len(parts) == 1:
        return parts[0]
    examples = {name: values for part in parts for name, values in part.items()}
    return {
        name: np.concatenate(
            [part.get(name, np.zeros((len(part["status"]), *like.shape[1:]), like.dtype)) for part in parts]
        )
        for name, like in examples.items()
    }


def _allocate(slab: Slab) -> Priced:
    count = len(slab)
    simulates = ((slab.holdings["engine"] == engines.MONTE_CARLO) & (slab.holdings["status"] == OK)).any()
    priced = {
        "status": slab.holdings["status"].copy(),
        "message": np.full(count, "", object),
        "floored": np.zeros(count, np.int64),
        "paths": np.zeros(count, np.int64),
    }
    for shocks in slab.sets:
        for name in measures_of(shocks, slab.recipe):
            priced[f"{shocks.name}/{name}"] = empty_pages((count, shocks.size))
            if slab.recipe.simulated:
                priced[f"{shocks.name}/{name}_stderr"] = np.zeros((count, shocks.size))
        for name in measures_with_noise(shocks, slab.recipe) if simulates else ():
            priced[f"{shocks.name}/{name}_noise"] = np.zeros((count, shocks.size, REPLICATES), np.float32)
            priced[f"{shocks.name}/{name}_bias"] = np.zeros((count, shocks.size))
    if slab.recipe.watches:
        priced |= {f"watch/{name}": np.full((count, 2), np.nan) for name in watch.FIGURES}
    return priced


def _fill(priced: Priced, trades: slice, value: float) -> None:
    for name, values in priced.items():
        if "/" in name:
            values[trades] = np.nan if name.startswith("watch/") else value


def _fail(priced: Priced, trades: slice, why: str) -> None:
    _fill(priced, trades, np.nan)
    priced["status"][trades], priced["message"][trades], priced["floored"][trades] = FAILED, why, 0


def _price_or_isolate(slab: Slab, priced: Priced, start: int, stop: int) -> None:
    try:
        _price(slab, priced, start, stop)
    except MemoryError:  # the worker's trouble, not the trade's
        raise
    except Exception as error:
        if stop - start == 1:
            _fail(priced, slice(start, stop), f"pricing failed: {error or type(error).__name__}")
        else:
            _price_or_isolate(slab, priced, start, (start + stop) // 2)
            _price_or_isolate(slab, priced, (start + stop) // 2, stop)


def _batches(slab: Slab, start: int, stop: int) -> Iterator[slice]:
    closed_form = slab.holdings["engine"][start] == engines.CLOSED_FORM
    size = max(CELLS_AT_ONCE // sum(shocks.size for shocks in slab.sets), 1) if closed_form else 1
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size))


def _price(slab: Slab, priced: Priced, start: int, stop: int) -> None:
    engine, context = slab.holdings["engine"][start], slab.recipe.context
    for trades in _batches(slab, start, stop):
        markets, priced["floored"][trades] = shocked_markets(
            slab.holdings[trades], [shocks.view(trades) for shocks in slab.sets]
        )
        found = engines.value(slab.terms[trades], markets, engine, context)
        if not np.isfinite(found.value.sum()):
            raise ArithmeticError("the result is not a finite number")
        _keep(slab, priced, trades, found)
    if slab.recipe.watches:
        for name, values in watch.figures(slab.terms[start:stop], slab.holdings[start:stop], context).items():
            priced[f"watch/{name}"][start:stop] = values


def _keep(slab: Slab, priced: Priced, trades: slice, found: engines.Values) -> None:
    errors = found.errors
    stderr = None if errors is None else standard_error(errors.noise, errors.bias)
    first = 0
    for shocks in slab.sets:
        cells, first = slice(first, first + shocks.size), first + shocks.size
        for name in measures_of(shocks, slab.recipe):
            key, m = f"{shocks.name}/{name}", MEASURES.index(name)
            priced[key][trades] = found.value[m, :, cells]
            if errors is not None and stderr is not None:
                priced[f"{key}_stderr"][trades] = stderr[m, :, cells]
                if name in measures_with_noise(shocks, slab.recipe):
                    priced[f"{key}_noise"][trades], priced[f"{key}_bias"][trades] = (
                        errors.noise[m, :, cells],
                        errors.bias[m, :, cells],
                    )
    if errors is not None and stderr is not None:
        priced["paths"][trades], tolerance, worst = (
            errors.paths,
            slab.recipe.context.monte_carlo.tolerance,
            stderr[PRICE].max(),
        )
        if tolerance and worst > tolerance:
            priced["message"][trades] = (
                f"{SHORT_OF_TOLERANCE} {tolerance:g}: its error is {worst:.2g} after {errors.paths[0]:,} paths"
            )
