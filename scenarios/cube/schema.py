"""The cube's layout (format 1), as xarray datasets, and the inputs that it records for each trade."""

import re
from importlib.metadata import version
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from pricing.engines import registry as engines
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.measures import MEASURES, UNITS
from scenarios.cube import ledger
from scenarios.cube.reader import NEWEST_FORMAT
from scenarios.inputs.book import QUOTES
from scenarios.risk import reverse
from scenarios.risk.totals import SPOT_POWER, field_name
from scenarios.shocks.grid import AXES
from scenarios.shocks.sets import DAYS, RATE, SPOT, VOL, VOL_SCALE, ShockSet
from scenarios.status import REJECTED
from scenarios.structures import COLUMNS
from scenarios.valuation import watch
from scenarios.valuation.plan import Plan
from scenarios.valuation.revalue import measures_of, measures_with_noise

GROUPS = (
    "base",
    "stress",
    "history",
    "totals",
    "terms",
    "market",
    "watch",
    "reverse",
    *COLUMNS,
    ledger.FOLDER,
)
_ON_TRADE = ("trade", "underlying", "book", "quantity", "engine", "status", "message", "paths")
INPUT_CHUNK = 2**18
_ONE_TRADE = {"trade": 1}


def plain(values: Any) -> np.ndarray:
    """Texts become plain objects, which zarr stores without a warning. Equal texts share one."""
    if values.dtype.kind in "fiub":
        return np.asarray(values)
    codes, distinct = pd.factorize(values)
    return np.asarray(distinct, object)[codes]


def _given(dimension: str, values: Any) -> xr.Variable:
    return xr.Variable(
        dimension, plain(values), encoding={"chunks": (min(max(len(values), 1), INPUT_CHUNK),)}
    )


def _awaited(
    sizes: dict[str, int], chunk: int, units: str, dtype: Any = "float64", fill: Any = np.nan
) -> xr.Variable:
    """Chunked along its first axis alone. A missing chunk reads as `fill`, never as a price of 0."""
    shape = tuple(sizes.values())
    # xarray must see some text to know a text array's type; its chunks are dropped again.
    data = (
        np.full(shape, fill, object) if dtype is object else dask.array.empty(shape, dtype=dtype, chunks=-1)
    )
    encoding = {"chunks": (chunk, *shape[1:]), "fill_value": fill}
    return xr.Variable(tuple(sizes), data, {"units": units} if units else {}, encoding)


def _sizes(shocks: ShockSet) -> dict[str, int]:
    return dict(zip(shocks.axes, shocks.shape, strict=True))


def label_names(headers: list[str]) -> dict[str, str]:
    """A label keeps its header unless that would clash with the cube's own names or be no file name."""
    taken = {*_ON_TRADE, *GROUPS, *AXES, *MEASURES, *(f"{name}_stderr" for name in MEASURES), "zarr.json"}
    safe, names = {header: re.sub(r"[^\w()-]", "_", header)[:60] for header in headers}, {}
    for header in sorted(headers, key=lambda header: safe[header] != header):  # own names are served first
        name = safe[header]
        while name.lower() in taken or name.startswith("__"):
            name = f"label_{name}"
        taken.add(name.lower())
        names[header] = name
    return names


def trade_columns(plan: Plan) -> dict[str, Any]:
    """The inputs over trades, by path. The ids are repeated in each group that lies on trades."""
    book = plan.book
    engine = np.where(book.holdings["status"] == REJECTED, len(engines.ENGINES), book.holdings["engine"])
    stresses = [shocks for shocks in plan.inputs.sets if shocks.name == "stress"]
    terms = book.trades.drop(columns=["trade_id", "underlying", "book", "message"])
    return {
        "trade": book.trades["trade_id"].array,
        "underlying": book.trades["underlying"].array,
        "book": book.trades["book"].array,
        "quantity": book.holdings["quantity"],
        "engine": np.array([*engines.ENGINES, ""], object)[engine],
        **{name: book.labels[header].array for header, name in label_names(list(book.labels)).items()},
        **{f"terms/{name}": terms[name].array for name in terms},
        **{f"terms/{name}": book.holdings[name] for name in (*QUOTES, "fx", "fx_power")},
        **{f"{shocks.name}/selection_of_trade": shocks.rows for shocks in stresses},
    }


def datasets(plan: Plan, columns: dict[str, Any]) -> dict[str, xr.Dataset]:
    """By group; the root is "". They hold the first trade alone: xarray would copy a large book many times."""

    def first(group: str) -> dict[str, xr.Variable]:
        paths = (path for path in columns if path.rpartition("/")[0] == group)
        return {path.rpartition("/")[2]: _given("trade", columns[path][:1]) for path in paths}

    inputs, money = plan.inputs, plan.inputs.market.currency or "the totals' currency"
    trade = {"trade": first("")["trade"]}
    groups = {"": xr.Dataset(coords=trade)}
    for shocks in (shocks for shocks in inputs.sets if shocks.name != "basel"):
        sizes = _ONE_TRADE | _sizes(shocks)
        arrays = {
            name + suffix: _awaited(
                sizes, 1, UNITS[name], inputs.job.precision if shocks.name == "grid" else "float64"
            )
            for name in measures_of(shocks, plan.recipe)
            for suffix in ("", "_stderr")[: 1 + plan.recipe.simulated]
        }
        if shocks.name != "grid":
            arrays["value" if shocks.name == "base" else "pnl"] = _awaited(sizes, 1, money)
        groups["" if shocks.name == "grid" else shocks.name] = xr.Dataset(arrays, trade | shocks.axes)

    on_trade = first("") | {
        "status": _awaited(_ONE_TRADE, 1, "", object, "pending"),
        "message": _awaited(_ONE_TRADE, 1, "", object, ""),
    }
    if plan.recipe.simulated:
        on_trade["paths"] = _awaited(_ONE_TRADE, 1, "", "int64", -1)
    groups[""] = groups[""].assign_coords(on_trade).assign_attrs(attributes(plan))
    if "stress" in groups:
        groups["stress"] = groups["stress"].assign(first("stress"))
    groups["terms"] = xr.Dataset(first("terms"), trade)
    quotes = inputs.market.quotes[inputs.market.quotes["problem"] == ""].drop(columns="problem").sort_index()
    groups["market"] = xr.Dataset(
        {name: _given("name", quotes[name]) for name in quotes}, {"name": _given("name", quotes.index)}
    )
    for kind, table in inputs.market.structures.tables():
        groups[kind] = xr.Dataset({name: _given("row", table[name]) for name in table})
    groups["totals"] = _totals(plan, money)
    return groups | _risk_groups(plan, groups, trade, money) | {ledger.FOLDER: xr.Dataset()}


def _risk_groups(
    plan: Plan, groups: dict[str, xr.Dataset], trade: dict[str, xr.Variable], money: str
) -> dict[str, xr.Dataset]:
    job, found = plan.inputs.job, {}
    if plan.recipe.watches:
        figures = {
            name: _awaited(_ONE_TRADE | {"side": 2}, 1, units) for name, units in watch.FIGURES.items()
        }
        found["watch"] = xr.Dataset(figures, trade | {"side": np.array(watch.SIDES, object)})
    if job.history:
        sizes = _ONE_TRADE | {"confidence": len(set(job.history.confidence))}
        shares = {name: _awaited(sizes, 1, money) for name in ("es_contribution", "book_es_contribution")}
        found["history"] = (
            groups["history"].assign(shares).assign_coords(confidence=sorted(set(job.history.confidence)))
        )
    if names := plan.reverse_underlyings:
        figures = {
            name: _awaited({"name": len(names)}, len(names), units) for name, units in reverse.FIGURES.items()
        }
        found["reverse"] = xr.Dataset(figures, {"name": np.array(names, object)})
    for shocks in (shocks for shocks in plan.inputs.sets if shocks.name == "stress"):
        fields = {"spot": SPOT, "vol": VOL, "vol_scale": VOL_SCALE, "rate": RATE, "days": DAYS}
        table = {
            f"shock_{name}": (("selection", "scenario"), shocks.shocks[field])
            for name, field in fields.items()
        }
        found["stress"] = groups["stress"].assign(table)
    return found


def _totals(plan: Plan, money: str) -> xr.Dataset:
    position, chunk = {"position": len(plan.positions)}, plan.position_chunk
    arrays = {name: _awaited(position, chunk, "trades", "int64", -1) for name in ("trades", "missing")}
    coordinates: dict[str, Any] = {
        name: _given("position", plan.positions[name]) for name in ("book", "underlying")
    }
    for shocks in plan.inputs.sets:
        sizes = position | _sizes(shocks)
        coordinates |= shocks.axes
        for name in measures_of(shocks, plan.recipe):
            field, power = field_name(shocks, name), SPOT_POWER.get(name, 0)
            units = money if name == "price" else f"{money}: quantity × {name}{' × spot' * power}"
            arrays[field] = _awaited(sizes, chunk, units)
            if plan.recipe.simulated and name in measures_with_noise(shocks, plan.recipe):
                arrays[f"{field}_noise"] = _awaited(
                    sizes | {"replicate": REPLICATES}, chunk, units, "float32"
                )
                arrays |= {f"{field}_{part}": _awaited(sizes, chunk, units) for part in ("bias", "stderr")}
    return xr.Dataset(arrays, coordinates)


def attributes(plan: Plan) -> dict[str, Any]:
    inputs, settings = plan.inputs, plan.inputs.context.monte_carlo
    simulation = {
        name: getattr(settings, name) for name in ("paths", "seed", "tolerance", "max_paths", "method")
    }
    return {
        "format_version": NEWEST_FORMAT,
        "as_of": inputs.as_of.isoformat(),
        "complete": False,
        "currency": inputs.market.currency,
        "units": {name: UNITS[name] for name in inputs.measures},
        "labels": label_names(list(plan.book.labels)),
        "vol_shift": inputs.job.grid.vol_shift,
        "fingerprint": plan.run,
        "fingerprints": plan.fingerprint,
        "receipts": plan.receipts,
        "seed": settings.seed,
        "monte_carlo": simulation,
        "reverse_loss": inputs.job.reverse and inputs.job.reverse.loss,
        "warnings": inputs.warnings,
        "versions": {name: version(name) for name in ("nightcube", "numba", "numpy", "xarray", "zarr")},
    }
