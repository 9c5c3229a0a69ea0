"""What a cube kept of its run, read back so that other trades can be priced beside its own."""

import datetime
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from pricing.market.dynamics import STICKY_STRIKE
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.input_warnings import WarningKind
from scenarios.inputs.checks.findings import Finding
from scenarios.inputs.history.untraded import KeptHistory
from scenarios.inputs.proposals import LastRun
from scenarios.job.settings import Job
from scenarios.pnl.from_cube import read_market, read_table
from scenarios.risk.aggregates import ladder_points
from scenarios.risk.combined_totals import limits_of
from scenarios.shocks.history import QUOTES, Levels
from scenarios.shocks.names import AXES, GRID


def read_last_run(cube: Cube) -> LastRun:
    """Rebuild a cube's job, market and history.

    A cube of the first release has neither its stresses' overrides nor its history's levels.
    """
    attrs = cube.attrs
    has_grid = layout.measure(GRID, "price") in cube
    # A cube that names no model is from when that was the default.
    job = {"model": "flat"} | attrs.get("job", {})
    settings: dict[str, Any] = job | {
        "measures": list(attrs["units"]),
        "smile": attrs.get("smile", STICKY_STRIKE),
        "currency_ladder": ladder_points(cube),
        "monte_carlo": {name: value for name, value in attrs["monte_carlo"].items() if value is not None},
    }
    if has_grid:
        points = {
            name.removesuffix("_shock"): cube.read(layout.axis(GRID, name)).tolist() for name in AXES[GRID]
        }
        settings["grid"] = points | {"vol_shift": attrs["vol_shift"]}
    if history := _history(cube):
        settings["history"] = {"confidence": cube.read(layout.CONFIDENCES).tolist()}
    return LastRun(
        as_of=datetime.date.fromisoformat(attrs["as_of"]),
        job=Job.model_validate(settings),
        has_grid=has_grid,
        market=read_market(cube),
        legs=_legs_first(attrs.get("legs", {})),
        unusable=attrs.get("unusable_underlyings", {}),
        fixings=_fixings(cube),
        history=history,
        labels=list(attrs["labels"]),
        limits=limits_of(cube),
    )


def _legs_first(legs: dict[str, dict[str, int]]) -> dict[str, dict[str, int]]:
    """Put each derived pair after those that it is made of. The cube has them sorted by name."""
    return {name: legs[name] for name in TopologicalSorter(legs).static_order() if name in legs}


def _fixings(cube: Cube) -> pd.DataFrame:
    tables = [read_table(cube, group) for group in (layout.OLDER_FIXINGS, layout.FIXINGS) if group in cube]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _history(cube: Cube) -> KeptHistory | None:
    def read(name: str) -> np.ndarray:
        return cube.read(layout.path(layout.LEVELS, name))

    if not cube.dimensions(layout.LEVELS):
        return None
    warnings = {
        underlying: [Finding(WarningKind(kind), subject, text) for kind, subject, text in findings]
        for underlying, findings in cube.attrs["history_doubts"].items()
    }
    levels = Levels(read(layout.DAY), pd.Index(read(layout.NAME)), *map(read, QUOTES))
    return KeptHistory(levels, warnings)
