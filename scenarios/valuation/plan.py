"""How a run is cut into blocks. The cut depends on the inputs alone, never on the cluster."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xxhash

from pricing.contracts.terms import has_barrier, is_lognormal
from pricing.engines import registry as engines
from pricing.engines.context import Context
from pricing.numerics.jit import Integers, digest_of, source_digest
from scenarios.inputs.book import Book
from scenarios.inputs.run_inputs import Inputs
from scenarios.shocks.sets import ShockSet
from scenarios.status import OK

CHUNK_CELLS = 2**20  # 8 MB of float64: large enough to write at the disk's speed
_MOST_TRADES_A_CHUNK = 16_384
_SECONDS_A_TASK = 0.5
_SECONDS_TO_SCHEDULE = 0.02  # about what a task costs the driver and the scheduler
# Rough costs in seconds, for cutting chunks into tasks: a cell, and a trade.
_COSTS = {
    engines.CLOSED_FORM: (5e-8, 0.0),
    engines.MONTE_CARLO: (2e-5, 0.03),
    engines.PDE: (2e-4, 0.01),
    engines.FIRST_PASSAGE: (2e-4, 0.01),
}


@dataclass(frozen=True)
class Recipe:
    """What is the same for every block."""

    measures: tuple[str, ...]
    context: Context
    simulated: bool  # any trade is, so the cube has error bars
    watches: bool = False  # any trade has a barrier, so the cube has a watch list


@dataclass(frozen=True)
class Slab:
    """Consecutive trades, with all that a worker needs to price them."""

    terms: np.ndarray
    holdings: np.ndarray
    sets: list[ShockSet]
    recipe: Recipe

    def __len__(self) -> int:
        return len(self.terms)

    def take(self, trades: slice) -> "Slab":
        return Slab(
            self.terms[trades],
            self.holdings[trades],
            [shocks.take(trades) for shocks in self.sets],
            self.recipe,
        )


@dataclass(frozen=True)
class Block:
    """One chunk of every array over trades. One task writes it; several may price it."""

    number: int
    start: int
    slab: Slab
    positions: Integers
    messages: dict[int, str]

    def parts(self, threads: int) -> list[tuple[int, int]]:
        """Spans for separate tasks, long enough that one scheduler feeds so many threads. They alter no number."""
        seconds = max(_SECONDS_A_TASK, threads * _SECONDS_TO_SCHEDULE)
        cells, costs = sum(shocks.size for shocks in self.slab.sets), np.zeros(len(self.slab))
        for engine, (a_cell, a_trade) in _COSTS.items():
            costs[(self.slab.holdings["engine"] == engine) & (self.slab.holdings["status"] == OK)] = (
                a_cell * cells + a_trade
            )
        costs[~is_lognormal(self.slab.terms) & (costs > 0)] = _SECONDS_A_TASK
        cuts = np.flatnonzero(np.diff((np.cumsum(costs) - costs) // seconds)) + 1
        return list(zip([0, *cuts.tolist()], [*cuts.tolist(), len(costs)], strict=True))


@cache
def code_digest() -> str:
    """Of all the code that a cube's numbers depend on."""
    return hashlib.sha256((source_digest() + digest_of(Path(__file__).parents[1])).encode()).hexdigest()[:16]


class Plan:
    """The inputs in the cube's order: by engine, then by position, or by schedule where paths are shared."""

    def __init__(self, inputs: Inputs) -> None:
        book = inputs.book
        positions, self.positions = _positions(book)
        costly = (book.holdings["status"] == OK) & (book.holdings["engine"] != engines.CLOSED_FORM)
        keys = (
            positions,
            book.terms["expiry"] * costly,
            book.terms["monitoring"] * costly,
            book.holdings["engine"] * costly,
        )
        order = np.lexsort(keys)
        self.inputs = replace(
            inputs, book=book.take(order), sets=[shocks.take(order) for shocks in inputs.sets]
        )
        self.position_of = positions[order]
        simulated = bool((costly & (book.holdings["engine"] == engines.MONTE_CARLO)).any())
        watches = bool(has_barrier(book.terms)[book.holdings["status"] == OK].any())
        self.recipe = Recipe(inputs.measures, inputs.context, simulated, watches)
        self.scenarios = sum(shocks.size for shocks in inputs.sets)
        self.chunk = min(max(CHUNK_CELLS // self.scenarios, 1), _MOST_TRADES_A_CHUNK, len(book))
        self.block_count = math.ceil(len(book) / self.chunk)
        self.position_chunk = min(max(self.chunk // 8, 1), len(self.positions))

    @property
    def book(self) -> Book:
        return self.inputs.book

    @property
    def receipts(self) -> dict[str, int]:
        return {"blocks": self.block_count, "totals": math.ceil(len(self.positions) / self.position_chunk)}

    def slab(self, trades: slice | np.ndarray) -> Slab:
        return Slab(
            self.book.terms[trades],
            self.book.holdings[trades],
            [shocks.take(trades) for shocks in self.inputs.sets],
            replace(self.recipe, context=self.recipe.context.for_trades(self.book.terms[trades])),
        )

    def block(self, number: int) -> Block:
        trades = slice(number * self.chunk, (number + 1) * self.chunk)
        messages = self.book.trades["message"].iloc[trades].reset_index(drop=True)
        return Block(
            number,
            trades.start,
            self.slab(trades),
            self.position_of[trades],
            messages[messages != ""].to_dict(),
        )

    def position_chunks(self) -> Iterator[tuple[int, list[int]]]:
        """Each chunk of the totals, with the blocks that add to it."""
        pairs = np.unique(
            self.position_of // self.position_chunk * self.block_count
            + np.arange(len(self.book)) // self.chunk
        )
        chunks, blocks = np.divmod(pairs, self.block_count)
        for number, some in enumerate(np.split(blocks, np.flatnonzero(np.diff(chunks)) + 1)):
            yield number, some.tolist()

    @cached_property
    def reverse_underlyings(self) -> list[str]:
        """Those to search: none unless the job asks, and has a grid whose range to search."""
        asked = self.inputs.job.reverse and any(shocks.name == "grid" for shocks in self.inputs.sets)
        if not asked:
            return []
        priced = self.book.trades.loc[self.book.holdings["status"] == OK, ["underlying", "fx_underlying"]]
        return sorted({*priced["underlying"].unique(), *priced["fx_underlying"].unique()} - {""})

    @cached_property
    def run(self) -> str:
        return _digest(self.fingerprint)

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        """By what a user could have changed."""
        inputs, job = self.inputs, self.inputs.job
        settings = asdict(inputs.context.monte_carlo) | {"device": None} if self.recipe.simulated else None
        shocks = [
            part
            for shocks in inputs.sets
            for part in (
                shocks.name,
                {name: points.tolist() for name, points in shocks.axes.items()},
                shocks.shocks,
            )
        ]
        selections = [
            rows
            for shocks in inputs.sets
            if shocks.shocks.shape[1] > 1
            for rows in (shocks.rows, shocks.fx_rows)
        ]
        return {
            "as_of": inputs.as_of.isoformat(),
            "book": _digest(
                self.book.trades,
                self.book.labels,
                *(self.book.holdings[name] for name in ("quantity", "engine")),
            ),
            "market": _digest(
                inputs.market.quotes.drop(columns="problem").sort_index().reset_index(),
                inputs.market.currency,
                *(table for _, table in inputs.market.structures.tables()),
            ),
            "scenarios": _digest(
                *shocks,
                *selections,
                job.history and job.history.confidence,
                job.reverse and job.reverse.loss,
                bool(job.reverse),
            ),
            "measures": _digest(inputs.measures, job.precision),
            "monte_carlo": _digest(settings),
            "pricing code": code_digest(),
        }


def _positions(book: Book) -> tuple[Integers, pd.DataFrame]:
    """Each trade's (book, underlying) pair, numbered in their sorted order."""
    (desk, desks), (underlying, underlyings) = (
        pd.factorize(book.trades[name], sort=True) for name in ("book", "underlying")
    )
    pairs, positions = np.unique(desk * len(underlyings) + underlying, return_inverse=True)
    return positions, pd.DataFrame(
        {"book": desks[pairs // len(underlyings)], "underlying": underlyings[pairs % len(underlyings)]}
    )


def _digest(*parts: object) -> str:
    digest = xxhash.xxh3_128()
    for part in parts:
        if isinstance(part, pd.DataFrame):
            for name, column in part.items():
                codes, distinct = (
                    (column.to_numpy(), []) if column.dtype.kind in "fiubM" else pd.factorize(column)
                )
                digest.update(_digest(name, codes, list(distinct)).encode())
        elif isinstance(part, np.ndarray):
            digest.update(np.ascontiguousarray(part).tobytes())
        else:
            digest.update(json.dumps(part, default=str).encode())
    return digest.hexdigest()
