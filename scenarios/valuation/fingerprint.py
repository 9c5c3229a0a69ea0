"""Digests that tell whether a cube was made from these inputs, and by this code."""

import hashlib
import json
from dataclasses import asdict
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xxhash

from pricing.numerics.kernel_cache import digest_of, source_digest
from scenarios.inputs.run_inputs import Inputs
from scenarios.shocks.history import QUOTES
from scenarios.shocks.sets import ShockSet


@cache
def code_digest() -> str:
    """A digest of all the code that a cube's numbers depend on."""
    return hashlib.sha256((source_digest() + digest_of(Path(__file__).parents[1])).encode()).hexdigest()[:16]


def fingerprints(inputs: Inputs, *, simulates: bool) -> dict[str, str]:
    """A digest for each thing that a user could have changed. The seed matters only if anything `simulates`."""
    job, book, market = inputs.job, inputs.book, inputs.market_data
    simulation = asdict(inputs.monte_carlo) | {"device": None}
    return {
        "as_of": inputs.as_of.isoformat(),
        "book": digest(book.columns, book.labels, book.holdings.quantity, book.trades.engine),
        "market": digest(
            market.quotes.sort_index().reset_index(),
            market.currency,
            *(table for _, table in market.tables()),
            inputs.fixings,
            inputs.older_fixings,
        ),
        "scenarios": digest(
            *map(_shocks_digest, inputs.sets),
            job.smile,
            inputs.ladder_points,
            job.history and job.history.confidence,
            job.reverse and job.reverse.model_dump(),
            [stress.model_dump() for stress in inputs.stresses],
            *_history_parts(inputs),
        ),
        "measures": digest(inputs.measures, job.precision, *([inputs.buckets] if inputs.buckets else [])),
        "monte_carlo": digest(simulation if simulates else None),
        "limits": digest(inputs.limits),
        "accepted warnings": digest(inputs.accepted),
        "pricing code": code_digest(),
    }


def _history_parts(inputs: Inputs) -> list[object]:
    if not inputs.history:
        return []
    levels = inputs.history.levels
    return [levels.days, list(levels.underlyings), *(getattr(levels, name) for name in QUOTES)]


def _shocks_digest(shocks: ShockSet) -> str:
    axes = {name: points.tolist() for name, points in shocks.axes.items()}
    selections = () if shocks.is_uniform else (shocks.rows, shocks.fx_rows)
    shaped = () if shocks.shape_of is None else (shocks.shapes, shocks.shape_of, shocks.rows)
    fixed_fx = () if shocks.fixed_fx is None else (shocks.fixed_fx,)
    return digest(shocks.name, axes, *shocks.table, *selections, *shaped, *fixed_fx)


def digest(*parts: object) -> str:
    """One digest of tables, arrays and anything that JSON can hold."""
    running = xxhash.xxh3_128()
    for part in parts:
        if isinstance(part, pd.DataFrame):
            for name, column in part.items():
                running.update(_column_digest(name, column).encode())
        elif isinstance(part, np.ndarray):
            running.update(np.ascontiguousarray(part).tobytes())
        else:
            running.update(json.dumps(part, default=str).encode())
    return running.hexdigest()


def _column_digest(name: object, column: pd.Series) -> str:
    if column.dtype.kind in "fiubM":
        return digest(name, column.to_numpy())
    codes, texts = pd.factorize(column)
    return digest(name, codes, list(texts))
