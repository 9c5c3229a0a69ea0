"""What pricing a batch gives: arrays over its trades. `scenarios.cube.layout` says where each is stored."""

import mmap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pricing.engines import registry
from pricing.engines.buckets import Buckets, no_buckets
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import Flags, Integers, aligned
from scenarios.shocks.sets import ShockSet
from scenarios.status import FAILED, OK, PENDING
from scenarios.valuation.barrier_watch import WatchList, empty_watch_list
from scenarios.valuation.batch import Batch

ByMeasure = dict[str, np.ndarray]


@dataclass(frozen=True)
class SetResults:
    """The results in one set of scenarios. Each array is one measure, per unit and over (trade, scenario)."""

    value: ByMeasure
    stderr: ByMeasure = field(default_factory=dict)  # if the run has error bars
    # The totals' error bars need these, if the batch has a simulated trade. `noise` also lies over the replicates.
    noise: ByMeasure = field(default_factory=dict)
    bias: ByMeasure = field(default_factory=dict)

    def arrays(self) -> Iterator[np.ndarray]:
        for by_measure in (self.value, self.stderr, self.noise, self.bias):
            yield from by_measure.values()


@dataclass(frozen=True)
class Results:
    """All that pricing a batch gives. Every array lies over the batch's trades first."""

    status: np.ndarray
    message: np.ndarray
    floored: Integers  # how many of its cells had their vol held up by the floor
    paths: Integers  # 0 unless simulated
    short_of_tolerance: Flags  # its simulation ran out of paths before its error was small enough
    unwatched: Flags  # it has a value, but its place on the watch list could not be found
    incomplete: Flags  # it has a value, but some other figure is NaN. Only these need to be searched for one
    sets: dict[str, SetResults]  # by the set's name
    watch: WatchList | None
    buckets: Buckets | None

    def numbers(self) -> Iterator[np.ndarray]:
        """Every array but the messages, in an order that depends on the batch alone."""
        yield from (self.status, self.floored, self.paths, self.short_of_tolerance, self.unwatched)
        yield self.incomplete
        for results in self.sets.values():
            yield from results.arrays()
        yield from self.watch or ()
        yield from self.buckets or ()

    def fill(self, trades: slice, value: float) -> None:
        """Give trades that are not priced one value for everything, and no place on the watch list."""
        for results in self.sets.values():
            for array in results.arrays():
                array[trades] = value
        for array in self.buckets or ():
            array[trades] = value
        for figure in self.watch or ():
            figure[trades] = np.nan
        self.incomplete[trades] = False

    def fail(self, trades: slice, why: str) -> None:
        """Mark trades as failed, with no figure at all."""
        self.fill(trades, np.nan)
        self.status[trades] = FAILED
        self.message[trades] = why
        self.floored[trades] = 0
        self.short_of_tolerance[trades] = False
        self.unwatched[trades] = False

    def leave_unwatched(self, trade: int, why: str) -> None:
        """Take a trade off the watch list, but keep its other figures."""
        self.unwatched[trade] = True
        self.message[trade] = "; ".join(filter(None, (self.message[trade], why)))
        for figure in self.watch or ():
            figure[trade] = np.nan


def allocate(batch: Batch) -> Results:
    """Make room for a batch's results. The values are not yet set."""
    count = len(batch)
    return Results(
        status=batch.status.copy(),
        message=np.full(count, "", object),
        floored=np.zeros(count, np.int64),
        paths=np.zeros(count, np.int64),
        short_of_tolerance=np.zeros(count, bool),
        unwatched=np.zeros(count, bool),
        incomplete=np.zeros(count, bool),
        sets={shocks.name: _allocate_set(batch, shocks) for shocks in batch.sets},
        watch=empty_watch_list(count) if batch.outputs.watch_list else None,
        buckets=no_buckets(count, batch.outputs.buckets) if batch.outputs.buckets else None,
    )


def _allocate_set(batch: Batch, shocks: ShockSet) -> SetResults:
    shape = (len(batch), shocks.size)
    measures = batch.outputs.measures_in(shocks)
    # Values start on a page of memory, so that they can go straight from here to the disk.
    in_set = SetResults({name: aligned(shape, float, mmap.PAGESIZE, np.empty) for name in measures})
    if batch.outputs.error_bars:
        in_set.stderr.update({name: np.zeros(shape) for name in measures})
    if registry.simulates(batch.holdings.trades.engine[np.isin(batch.status, (OK, PENDING))]).any():
        for name in batch.outputs.measures_with_noise(shocks):
            in_set.noise[name] = np.zeros((*shape, REPLICATES), np.float32)
            in_set.bias[name] = np.zeros(shape)
    return in_set


def concatenate(parts: Sequence[Results]) -> Results:
    """Join the results of consecutive batches."""
    if len(parts) == 1:
        return parts[0]
    counts = [len(part.status) for part in parts]

    def joined(by_part: list[ByMeasure]) -> ByMeasure:
        """A part with no simulated trade has no noise arrays; fill those with 0."""
        examples = {name: values for arrays in by_part for name, values in arrays.items()}
        whole = {}
        for name, like in examples.items():
            pieces = [
                arrays[name] if name in arrays else np.zeros((count, *like.shape[1:]), like.dtype)
                for arrays, count in zip(by_part, counts, strict=True)
            ]
            whole[name] = np.concatenate(pieces)
        return whole

    watch_lists = [part.watch for part in parts if part.watch]
    buckets = [part.buckets for part in parts if part.buckets]
    return Results(
        status=np.concatenate([part.status for part in parts]),
        message=np.concatenate([part.message for part in parts]),
        floored=np.concatenate([part.floored for part in parts]),
        paths=np.concatenate([part.paths for part in parts]),
        short_of_tolerance=np.concatenate([part.short_of_tolerance for part in parts]),
        unwatched=np.concatenate([part.unwatched for part in parts]),
        incomplete=np.concatenate([part.incomplete for part in parts]),
        sets={name: _join_set([part.sets[name] for part in parts], joined) for name in parts[0].sets},
        watch=WatchList._make(map(np.concatenate, zip(*watch_lists, strict=True))) if watch_lists else None,
        buckets=Buckets._make(map(np.concatenate, zip(*buckets, strict=True))) if buckets else None,
    )


def join_scenarios(*parts: Results) -> Results:
    """Join the results of one trade in consecutive scenarios. If it failed in any, it fails in all."""
    first, last = parts[0], parts[-1]

    def joined(by_part: list[ByMeasure]) -> ByMeasure:
        return {name: np.concatenate([arrays[name] for arrays in by_part], axis=1) for name in by_part[0]}

    whole = Results(
        status=last.status.copy(),
        message=last.message.copy(),
        floored=np.sum([part.floored for part in parts], axis=0),
        paths=np.min([part.paths for part in parts], axis=0),  # they agree, but a part that failed has 0
        short_of_tolerance=last.short_of_tolerance.copy(),
        unwatched=last.unwatched.copy(),
        incomplete=np.array([any(part.incomplete[0] for part in parts)]),
        sets={name: _join_set([part.sets[name] for part in parts], joined) for name in last.sets},
        watch=WatchList._make(map(np.copy, last.watch)) if last.watch else None,
        buckets=Buckets._make(map(np.copy, first.buckets)) if first.buckets else None,
    )
    failures = [part.message[0] for part in parts if part.status[0] == FAILED]
    if failures:
        whole.fail(slice(None), failures[0])
    return whole


def _join_set(parts: list[SetResults], joined: Callable[[list[ByMeasure]], ByMeasure]) -> SetResults:
    return SetResults(
        value=joined([part.value for part in parts]),
        stderr=joined([part.stderr for part in parts]),
        noise=joined([part.noise for part in parts]),
        bias=joined([part.bias for part in parts]),
    )
