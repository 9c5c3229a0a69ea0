"""What a trade that has a value still lacks. A figure that could not be found is NaN in its results."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Integers
from scenarios.shocks.names import BUCKETS
from scenarios.shocks.wording import in_scenario
from scenarios.text import brief, counted
from scenarios.valuation.barrier_watch import SIDES
from scenarios.valuation.batch import Batch
from scenarios.valuation.results import Results

WATCH_LIST = "watch"


class Missing(NamedTuple):
    """The cells in which one trade lacks one measure."""

    group: str  # a set of scenarios, BUCKETS or WATCH_LIST
    measure: str
    cells: int
    first: str  # the first of them, in words


def missing_figures(batch: Batch, results: Results, trade: int) -> list[Missing]:
    """List what a trade lacks: first with no shock, and prices before Greeks. The batch must have every scenario."""
    return [
        *_in_scenarios(batch, results, trade),
        *_in_buckets(batch, results, trade),
        *_on_watch_list(results, trade),
    ]


def in_words(missing: list[Missing]) -> str:
    """Say what a trade lacks, for its message."""
    text = f"{missing[0].first} could not be found"
    if others := sum(figure.cells for figure in missing) - 1:
        text += f", nor could {counted(others, 'more figure')}"
    return text


def _in_scenarios(batch: Batch, results: Results, trade: int) -> Iterator[Missing]:
    for shocks in batch.sets:
        for measure, values in results.sets[shocks.name].value.items():
            if (cells := _gaps(values[trade])).size:
                yield Missing(shocks.name, measure, len(cells), f"{measure} {in_scenario(shocks, cells[0])}")


def _in_buckets(batch: Batch, results: Results, trade: int) -> Iterator[Missing]:
    axes = batch.outputs.buckets
    if not (results.buckets and axes):
        return
    for measure, values in results.buckets._asdict().items():
        names = list(axes.quotes if measure == "quote_vega" else axes.tenors)
        if (cells := _gaps(values[trade])).size:
            yield Missing(BUCKETS, measure, len(cells), f"{measure} in the bucket {brief(names[cells[0]])}")


def _on_watch_list(results: Results, trade: int) -> Iterator[Missing]:
    if not results.watch:
        return
    live_sides = np.flatnonzero(~np.isnan(results.watch.level[trade]))
    for figure, values in results.watch._asdict().items():
        if (sides := live_sides[_gaps(values[trade, live_sides])]).size:
            yield Missing(WATCH_LIST, figure, len(sides), f"{figure} of the {SIDES[sides[0]]} barrier")


def _gaps(values: np.ndarray) -> Integers:
    return np.flatnonzero(np.isnan(values))
