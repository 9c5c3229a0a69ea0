"""Which arrays a run's cube has: the shape, type and units of each, and the values of those that are inputs."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pricing.contracts.contract import RARE_TERMS
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.engines.registry import ENGINE_NAMES
from pricing.market.quotes import Quotes
from pricing.measures import MEASURES, UNITS
from pricing.models.black_scholes import read_quotes
from pricing.numerics.jit import Floats
from scenarios.cube import fits, layout
from scenarios.cube.chunks import TEXT
from scenarios.portfolio.spelling import blank_terms
from scenarios.reverse_stress import worst_move
from scenarios.shocks import shapes
from scenarios.shocks.history import QUOTES
from scenarios.shocks.names import BUCKETS, GRID, LADDER, STRESS
from scenarios.shocks.sets import ShockSet
from scenarios.status import PENDING, REJECTED, STATUSES
from scenarios.valuation import barrier_watch
from scenarios.valuation.money import SPOT_POWER
from scenarios.valuation.plan import Plan

_INPUT_CHUNK = 2**18
_STORED_MOVES = ("spot", "vol", "vol_scale", "rate", "days")


@dataclass(frozen=True)
class Array:
    """One array of the cube. It is cut into chunks along its first dimension alone."""

    path: str
    sizes: dict[str, int] = field(hash=False)  # by dimension
    chunk: int
    dtype: str = "float64"
    fill: Any = np.nan  # what a chunk that is not yet written reads as: never a price of 0
    attributes: dict[str, str] = field(default_factory=dict, hash=False)
    values: Any = None  # if it is an input. The workers write the others
    is_label: bool = False  # xarray shows it as a coordinate of its group's other arrays
    compressed: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())


def arrays(plan: Plan) -> list[Array]:
    """List every array of a run's cube."""
    found = [
        *_on_trades(plan),
        *_terms(plan),
        *_market(plan),
        *_history_levels(plan),
        *_totals(plan),
        *_risk(plan),
        *_buckets(plan),
    ]
    for shocks in plan.inputs.sets:
        if shocks.name in layout.STORED_SETS:
            found += _scenario_set(plan, shocks)
    # Each group that lies on trades repeats their ids, so that it can be opened by itself.
    groups = {layout.split(array.path)[0] for array in found if layout.TRADE in array.sizes}
    ids = plan.book.columns["trade_id"].array
    return found + [_given(layout.path(group, layout.TRADE), [layout.TRADE], ids) for group in sorted(groups)]


def attributes(plan: Plan) -> dict[str, Any]:
    """The attributes of the cube's root."""
    inputs = plan.inputs
    simulation = ("paths", "seed", "tolerance", "max_paths", "method")
    return {
        "format_version": layout.FORMAT,
        "as_of": inputs.as_of.isoformat(),
        "complete": False,
        "currency": inputs.market_data.currency,
        "units": {name: UNITS[name] for name in inputs.measures},
        "labels": _label_names(plan),
        "vol_shift": inputs.job.grid.vol_shift,
        "currency_ladder": inputs.ladder_points,
        "smile": inputs.job.smile,
        "fingerprint": plan.fingerprint,
        "fingerprints": plan.fingerprints,
        "receipts": plan.receipts,
        "seed": inputs.monte_carlo.seed,
        "monte_carlo": {name: getattr(inputs.monte_carlo, name) for name in simulation},
        "reverse_loss": inputs.job.reverse and inputs.job.reverse.loss,
        "warnings": inputs.warnings,
        "accepted": inputs.accepted,
        "limits": [limit._asdict() for limit in inputs.limits],
        "job": _job_for_what_if(plan),
        "history_doubts": inputs.history.doubts if inputs.history else {},
        "legs": plan.book.fx_market.legs,
        "unusable_underlyings": inputs.unusable_underlyings,
        "versions": {name: version(name) for name in ("nightcube", "numba", "numpy", "xarray", "zarr")},
    }


def _job_for_what_if(plan: Plan) -> dict[str, Any]:
    """The keys of the job that `what-if` needs, and that nothing else in the cube gives."""
    job = plan.inputs.job
    kept = {"model", "repair_tolerance", "buckets", "columns", "accept"}
    files = job.files.model_dump(exclude_none=True)
    scoped_files = files.pop("by_scope")
    return job.model_dump(mode="json", include=kept, exclude_unset=True) | {
        "model": job.model,  # even if the job left it out, since the default has changed
        "files": files | scoped_files,
        "stress": [stress.model_dump(mode="json", exclude_none=True) for stress in plan.inputs.stresses],
    }


def _given(path: str, dimensions: list[str], values: Any, *, is_label: bool = False) -> Array:
    """Describe an array of inputs. Dates are stored as xarray stores them, in days since the first."""
    about = {}
    if values.dtype.kind == "M":
        about = {"units": f"days since {values[0]} 00:00:00", "calendar": "proleptic_gregorian"}
        values = (values - values[0]).astype(np.int64)
    dtype = values.dtype.name if values.dtype.kind in "fiub" else TEXT
    fill = {"f": np.nan, "i": 0, "u": 0, "b": False}.get(values.dtype.kind, "")
    sizes = dict(zip(dimensions, values.shape, strict=True))
    chunk = min(max(len(values), 1), _INPUT_CHUNK)
    return Array(path, sizes, chunk, dtype, fill, about, values, is_label)


def _by_trade(plan: Plan, path: str, others: dict[str, int], units: str = "", **choices: Any) -> Array:
    """Describe an array of results, of which each block writes one chunk."""
    about = {"units": units} if units else {}
    return Array(path, {layout.TRADE: len(plan.book)} | others, plan.chunk, attributes=about, **choices)


def _sizes(shocks: ShockSet) -> dict[str, int]:
    return dict(zip(shocks.axes, shocks.shape, strict=True))


def _axes(group: str, shocks: ShockSet) -> Iterator[Array]:
    return (_given(layout.path(group, name), [name], points) for name, points in shocks.axes.items())


def _currency(plan: Plan) -> str:
    return plan.inputs.market_data.currency or "the totals' currency"


def _label_names(plan: Plan) -> dict[str, str]:
    groups = [kind for kind, _ in plan.inputs.market_data.tables()]
    if plan.outputs.buckets:
        groups.append(BUCKETS)
    groups += [shocks.name for shocks in plan.inputs.sets if shocks.name == LADDER]
    return layout.label_names(list(plan.book.labels), MEASURES, groups)


def _on_trades(plan: Plan) -> Iterator[Array]:
    book = plan.book
    engines = np.array(ENGINE_NAMES, object)[book.trades.engine]
    engines[book.status == REJECTED] = ""
    given = {
        layout.UNDERLYING: book.columns["underlying"].array,
        layout.BOOK: book.columns["book"].array,
        layout.QUANTITY: book.holdings.quantity,
        layout.ENGINE: engines,
    }
    given |= {name: book.labels[header].array for header, name in _label_names(plan).items()}
    for path, values in given.items():
        yield _given(path, [layout.TRADE], values, is_label=True)
    yield _by_trade(plan, layout.STATUS, {}, dtype=TEXT, fill=STATUSES[PENDING], is_label=True)
    yield _by_trade(plan, layout.MESSAGE, {}, dtype=TEXT, fill="", is_label=True)
    if plan.outputs.error_bars:
        yield _by_trade(plan, layout.PATHS, {}, dtype="int64", fill=-1, is_label=True)


def _terms(plan: Plan) -> Iterator[Array]:
    """Each trade's terms, and what it read of the market. One that is not priced has the flat quotes."""
    book, holdings = plan.book, plan.book.holdings
    columns = book.columns.drop(
        columns=["trade_id", "underlying", "book", "message", *_unused_terms(book.columns)]
    )
    given = {
        name: column.to_numpy() if column.dtype.kind in "fb" else column.array
        for name, column in columns.items()
    }
    given |= {name: holdings.quoted(name) for name in ("cev_beta", "fx", "fx_power")}
    if book.fx_market.crosses:
        given["grid_fx_power"] = holdings.quoted("grid_fx_power")
    given |= _quotes_read(plan)
    for name, values in given.items():
        yield _given(layout.term(name), [layout.TRADE], values)


def _quotes_read(plan: Plan) -> dict[str, Floats]:
    """The spot, vol and rates that each trade read. One that is not priced may have no expiry to read them at."""
    book, holdings = plan.book, plan.book.holdings
    found = {name: holdings.quoted(name) for name in Quotes._fields}
    priced = book.trades if book.priceable.all() else book.trades.take(book.priceable)
    for name, values in read_quotes(priced.terms, holdings.market, priced.underlying)._asdict().items():
        found[name][book.priceable] = values
    no_foreign_rate = np.flatnonzero(plan.inputs.market_data.lacks_foreign_rate())
    found["dividend"][np.isin(book.trades.underlying, no_foreign_rate)] = np.nan
    return found


def _unused_terms(columns: pd.DataFrame) -> list[str]:
    """The rare terms that no trade fills. A cube has no array for them."""
    blanks = blank_terms(len(columns))
    return [name for name in RARE_TERMS if columns[name].equals(pd.Series(blanks[name], columns.index))]


def _market(plan: Plan) -> Iterator[Array]:
    market = plan.inputs.market_data
    quotes = market.quotes.sort_index()
    yield _given(layout.market(layout.NAME), [layout.NAME], quotes.index.to_numpy())
    for name, column in quotes.items():
        yield _given(layout.market(name), [layout.NAME], column.to_numpy())
    by_age = {layout.FIXINGS: plan.inputs.fixings, layout.OLDER_FIXINGS: plan.inputs.older_fixings}
    fixings = [(kind, table) for kind, table in by_age.items() if len(table)]
    for kind, table in (*market.tables(), *fixings):
        for name, column in table.items():
            yield _given(layout.path(kind, name), [layout.ROW], column.to_numpy())
    if len(market.surfaces):
        yield _given(layout.FITTED_VOL, [layout.ROW], fits.at_quotes(plan))
        for name, column in fits.smiles(plan).items():
            yield _given(layout.path(layout.FITTED_SMILES, name), [layout.ROW], column.to_numpy())


def _history_levels(plan: Plan) -> Iterator[Array]:
    if plan.inputs.history is None:
        return
    levels = plan.inputs.history.levels
    yield _given(layout.path(layout.LEVELS, layout.DAY), [layout.DAY], levels.days)
    yield _given(layout.path(layout.LEVELS, layout.NAME), [layout.NAME], levels.underlyings.to_numpy(object))
    for quote in QUOTES:
        yield _given(layout.path(layout.LEVELS, quote), [layout.DAY, layout.NAME], getattr(levels, quote))


def _scenario_set(plan: Plan, shocks: ShockSet) -> Iterator[Array]:
    yield from _axes(layout.group_of(shocks.name), shocks)
    sizes = _sizes(shocks)
    is_grid = shocks.name == GRID
    dtype = plan.inputs.job.precision if is_grid else "float64"
    for name in plan.outputs.measures_in(shocks):
        # The grid's numbers shrink by a fifth at best, which takes longer than writing that fifth.
        yield _by_trade(
            plan, layout.measure(shocks.name, name), sizes, UNITS[name], dtype=dtype, compressed=not is_grid
        )
        if plan.outputs.error_bars:
            yield _by_trade(
                plan, layout.measure(shocks.name, name, "stderr"), sizes, UNITS[name], dtype=dtype
            )
    if not is_grid:
        yield _by_trade(plan, layout.money(shocks.name), sizes, _currency(plan))
    if shocks.name == STRESS:
        yield _given(layout.STRESS_SELECTION, [layout.TRADE], shocks.rows)
        yield _given(layout.STRESS_FX_SELECTION, [layout.TRADE], shocks.fx_rows)
        if shocks.fixed_fx is not None:
            yield _given(layout.stress_shock("fixed_fx"), [layout.SELECTION, *sizes], shocks.fixed_fx)
        optional_moves = ["dividend"] if shocks.table.dividend.any() else []
        for move in (*_STORED_MOVES, *optional_moves):
            yield _given(layout.stress_shock(move), [layout.SELECTION, *sizes], getattr(shocks.table, move))
        if shocks.shape_of is not None:
            words = np.array([*map(shapes.in_words, shocks.shapes), ""], object)
            yield _given(layout.stress_shock("shape"), [layout.SELECTION, *sizes], words[shocks.shape_of])


def _totals(plan: Plan) -> Iterator[Array]:
    def by_position(path: str, others: dict[str, int], units: str, **choices: Any) -> Array:
        sizes = {layout.POSITION: len(plan.positions)} | others
        return Array(path, sizes, plan.position_chunk, attributes={"units": units}, **choices)

    for name in (layout.BOOK, layout.UNDERLYING):
        yield _given(
            layout.position_label(name), [layout.POSITION], plan.positions[name].array, is_label=True
        )
    for path in (layout.TRADE_COUNT, layout.MISSING_COUNT):
        yield by_position(path, {}, "trades", dtype="int64", fill=-1)
    yield by_position(layout.INCOMPLETE_COUNT, {}, "trades", dtype="int64", fill=-1)
    for shocks in plan.inputs.sets:
        yield from _axes(layout.TOTALS, shocks)
        sizes = _sizes(shocks)
        for name in plan.outputs.measures_in(shocks):
            product = " × ".join(["quantity", name, *("spot" for _ in range(SPOT_POWER.get(name, 0)))])
            units = _currency(plan) if name == "price" else f"{_currency(plan)}: {product}"
            yield by_position(layout.total(shocks.name, name), sizes, units)
            if plan.outputs.error_bars and name in plan.outputs.measures_with_noise(shocks):
                with_replicates = sizes | {layout.REPLICATE: REPLICATES}
                yield by_position(
                    layout.total(shocks.name, name, "noise"), with_replicates, units, dtype="float32"
                )
                yield by_position(layout.total(shocks.name, name, "bias"), sizes, units)
                yield by_position(layout.total(shocks.name, name, "stderr"), sizes, units)


def _buckets(plan: Plan) -> Iterator[Array]:
    if (axes := plan.outputs.buckets) is None:
        return
    points = {layout.TENOR: list(axes.tenors), layout.QUOTE: list(axes.quotes)}
    for axis, group in product(points, (BUCKETS, layout.TOTALS)):
        if points[axis]:
            yield _given(layout.path(group, axis), [axis], np.array(points[axis], object))
    yield _given(
        layout.path(BUCKETS, "years"), [layout.TENOR], np.array([*axes.tenors.values()]), is_label=True
    )
    for name, axis in layout.BUCKET_AXES.items():
        if points[axis]:
            sizes = {axis: len(points[axis])}
            yield _by_trade(
                plan, layout.measure(BUCKETS, name), sizes, UNITS.get(name, "price per 1.00 of the quote")
            )
            about = {"units": f"{_currency(plan)}: quantity × {name}"}
            by_position = {layout.POSITION: len(plan.positions)} | sizes
            yield Array(layout.total(BUCKETS, name), by_position, plan.position_chunk, attributes=about)


def _risk(plan: Plan) -> Iterator[Array]:
    if plan.outputs.watch_list:
        yield _given(layout.watch(layout.SIDE), [layout.SIDE], np.array(barrier_watch.SIDES, object))
        for name, description in barrier_watch.DESCRIPTIONS.items():
            yield _by_trade(plan, layout.watch(name), {layout.SIDE: len(barrier_watch.SIDES)}, description)
    if history := plan.inputs.job.history:
        levels = np.unique(history.confidence)
        yield _given(layout.CONFIDENCES, [layout.CONFIDENCE], levels)
        for path in (layout.ES_CONTRIBUTION, layout.BOOK_ES_CONTRIBUTION):
            yield _by_trade(plan, path, {layout.CONFIDENCE: len(levels)}, _currency(plan))
    if names := plan.reverse_underlyings:
        yield _given(layout.reverse(layout.NAME), [layout.NAME], np.array(names, object))
        for name, description in worst_move.DESCRIPTIONS.items():
            yield Array(
                layout.reverse(name), {layout.NAME: len(names)}, len(names), attributes={"units": description}
            )
