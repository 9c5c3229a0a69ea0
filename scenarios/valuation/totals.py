"""Positions: trades times quantity, in one currency, summed by book and underlying.

Each block sums its own trades. Those partial sums are later added in a fixed order, so totals are the
same to the bit on any cluster. A total leaves out a trade with no value, and in one cell a figure that is
missing there. It is NaN if that leaves nothing.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.estimate import standard_error
from pricing.numerics.jit import Floats, Integers
from scenarios.shocks.names import BASE, BUCKETS
from scenarios.shocks.sets import ShockSet
from scenarios.status import FAILED, OK, REJECTED
from scenarios.valuation.batch import Batch
from scenarios.valuation.results import Results

SPOT_POWER = {"delta": 1, "gamma": 2, "vanna": 1}  # cash Greeks are per relative move of spot
_ONE = np.ones((1, 1))


class Total(NamedTuple):
    """Names one total. That of the price is the value in the base set, and the P&L in any other."""

    scenario_set: str
    measure: str
    error: str = ""  # or noise, bias or stderr: that part of the total's error


class Sums(NamedTuple):
    """Over some positions."""

    positions: Integers
    trades: Integers
    missing: Integers  # trades with no value
    incomplete: Integers  # trades that have a value, but lack some other figure
    totals: dict[Total, np.ndarray]
    gaps: dict[Total, Integers]  # how many of those each cell lacks; only for the totals that lack any


def money(batch: Batch, results: Results) -> dict[str, Floats]:
    """By set and over (trade, scenario): each holding's value in the base set, and its P&L in the others."""
    found = {
        shocks.name: results.sets[shocks.name].value["price"] * _weights(batch, shocks)
        for shocks in batch.sets
    }
    for name in found.keys() - {BASE}:
        found[name] -= found[BASE]
    return found


def _weights(batch: Batch, shocks: ShockSet) -> Floats:
    """From a price to a holding's value. A matured trade may have no market, but it is worth 0 in any."""
    unshocked = np.where(batch.status == OK, batch.holdings.weight, 0.0)
    return unshocked[:, None] * shocks.fx_factors(batch.holdings.quoted("fx_power"))


class _Adder:
    """Sums the valued trades of a block by position."""

    def __init__(self, positions: Integers, results: Results) -> None:
        self.positions, self.place_of_trade = np.unique(positions, return_inverse=True)
        self._incomplete = np.flatnonzero(results.incomplete)
        valued = np.flatnonzero(results.status == OK)
        breaks = np.flatnonzero((np.diff(valued) > 1) | (np.diff(positions[valued]) != 0)) + 1
        # Neighbours in one position are summed as a slice, which copies nothing.
        self._runs = [slice(run[0], run[-1] + 1) for run in np.split(valued, breaks) if run.size]

    def __call__(self, values: np.ndarray, weights: Floats = _ONE) -> np.ndarray:
        sums = np.zeros((len(self.positions), *values.shape[1:]))
        weights = np.broadcast_to(weights, values.shape[:2])
        if self._incomplete.size:
            values = np.where(np.isnan(values), 0, values)
        for run in self._runs:
            sums[self.place_of_trade[run.start]] += np.einsum("tc...,tc->c...", values[run], weights[run])
        return sums

    def gaps(self, values: Floats) -> Integers:
        """Over (position, cell): how many figures a sum of these values leaves out."""
        counts = np.zeros((len(self.positions), values.shape[1]), np.int64)
        np.add.at(counts, self.place_of_trade[self._incomplete], np.isnan(values[self._incomplete]))
        return counts


def block_sums(batch: Batch, positions: Integers, results: Results, amounts: Mapping[str, Floats]) -> Sums:
    """One block's share of every total. `amounts` is its `money`."""
    add = _Adder(positions, results)
    base = results.sets[BASE]
    base_weights = _weights(batch, batch.sets[0])
    totals = {}
    for shocks in batch.sets:
        found = results.sets[shocks.name]
        weights = _weights(batch, shocks)
        spots = batch.holdings.quoted("spot")[:, None]
        moves = shocks.spot_factors()
        if len(moves) > 1:
            spots, shared_move = spots * moves, _ONE
        else:  # it can wait until the trades are summed
            shared_move = moves

        for measure, values in found.value.items():
            power = SPOT_POWER.get(measure, 0)
            cash_weights = weights * spots**power
            if measure == "price":
                totals[Total(shocks.name, measure)] = add(amounts[shocks.name])
            else:
                totals[Total(shocks.name, measure)] = add(values, cash_weights) * shared_move**power
            if measure not in found.noise:
                continue

            cash_weights = cash_weights * shared_move**power
            noise = found.noise[measure] * cash_weights[..., None]
            bias = found.bias[measure] * abs(cash_weights)
            if shocks.name != BASE:  # a P&L: the same paths priced both ends, and no shock has no error
                noise -= base.noise["price"] * base_weights[..., None]
                bias = np.where(amounts[shocks.name] == 0, 0.0, bias + base.bias["price"] * abs(base_weights))
            totals[Total(shocks.name, measure, "noise")] = add(noise).astype(np.float32)
            totals[Total(shocks.name, measure, "bias")] = add(bias)

    if results.buckets:
        for measure, values in results.buckets._asdict().items():
            if values.shape[1]:
                totals[Total(BUCKETS, measure)] = add(values, base_weights)

    has_no_value = np.isin(results.status, (REJECTED, FAILED))
    return Sums(
        add.positions,
        trades=np.bincount(add.place_of_trade),
        missing=np.bincount(add.place_of_trade, has_no_value).astype(np.int64),
        incomplete=np.bincount(add.place_of_trade, results.incomplete).astype(np.int64),
        totals=totals,
        gaps=_gaps(add, results) if results.incomplete.any() else {},
    )


def _gaps(add: _Adder, results: Results) -> dict[Total, Integers]:
    by_group = {name: found.value for name, found in results.sets.items()}
    by_group[BUCKETS] = results.buckets._asdict() if results.buckets else {}
    counts = {
        Total(group, measure): add.gaps(values)
        for group, by_measure in by_group.items()
        for measure, values in by_measure.items()
    }
    return {total: own for total, own in counts.items() if own.any()}


def add_sums(partials: Iterable[Sums], positions: range, shapes: Mapping[Total, tuple[int, ...]]) -> Sums:
    """The sums of these positions. `shapes` has each total's shape for one position."""
    count = len(positions)
    whole = Sums(
        np.array(positions),
        trades=np.zeros(count, np.int64),
        missing=np.zeros(count, np.int64),
        incomplete=np.zeros(count, np.int64),
        totals={total: np.zeros((count, *shape)) for total, shape in shapes.items()},
        gaps={},
    )
    for partial in partials:
        wanted = (partial.positions >= positions.start) & (partial.positions < positions.stop)
        places = partial.positions[wanted] - positions.start
        whole.trades[places] += partial.trades[wanted]
        whole.missing[places] += partial.missing[wanted]
        whole.incomplete[places] += partial.incomplete[wanted]
        for total, values in partial.totals.items():
            whole.totals[total][places] += values[wanted].reshape(-1, *shapes[total])
        for total, counts in partial.gaps.items():
            so_far = whole.gaps.setdefault(total, np.zeros((count, *shapes[total]), np.int64))
            so_far[places] += counts[wanted].reshape(-1, *shapes[total])
    return whole


def finished(whole: Sums) -> Sums:
    """Complete, in place, sums to which every trade has been added: error bars, and NaN where none has a value."""
    for total in whole.totals:
        if total.error == "stderr":
            noise, bias = (whole.totals[total._replace(error=part)] for part in ("noise", "bias"))
            whole.totals[total] = standard_error(noise, bias)
    valued = whole.trades - whole.missing
    for total, values in whole.totals.items():
        values[valued == 0] = np.nan
        if (counts := whole.gaps.get(total._replace(error=""))) is not None:
            values[(valued == counts.T).T] = np.nan
    return whole
