"""Positions: trades times quantity, in one currency, summed by book and underlying.

Each block sums its own trades. Those partial sums are later added in a fixed order, so totals are the
same to the bit on any cluster.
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
    totals: dict[Total, np.ndarray]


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

    def __init__(self, positions: Integers, status: np.ndarray) -> None:
        self.positions, self.place_of_trade = np.unique(positions, return_inverse=True)
        valued = np.flatnonzero(status == OK)
        breaks = np.flatnonzero((np.diff(valued) > 1) | (np.diff(positions[valued]) != 0)) + 1
        # Neighbours in one position are summed as a slice, which copies nothing.
        self._runs = [slice(run[0], run[-1] + 1) for run in np.split(valued, breaks) if run.size]

    def __call__(self, values: np.ndarray, weights: Floats = _ONE) -> np.ndarray:
        sums = np.zeros((len(self.positions), *values.shape[1:]))
        weights = np.broadcast_to(weights, values.shape[:2])
        for run in self._runs:
            sums[self.place_of_trade[run.start]] += np.einsum("tc...,tc->c...", values[run], weights[run])
        return sums


def block_sums(batch: Batch, positions: Integers, results: Results, amounts: Mapping[str, Floats]) -> Sums:
    """One block's share of every total. `amounts` is its `money`."""
    add = _Adder(positions, results.status)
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
        totals=totals,
    )


def add_sums(partials: Iterable[Sums], positions: range, shapes: Mapping[Total, tuple[int, ...]]) -> Sums:
    """The sums of these positions. `shapes` has each total's shape for one position."""
    count = len(positions)
    whole = Sums(
        np.array(positions),
        trades=np.zeros(count, np.int64),
        missing=np.zeros(count, np.int64),
        totals={total: np.zeros((count, *shape)) for total, shape in shapes.items()},
    )
    for partial in partials:
        wanted = (partial.positions >= positions.start) & (partial.positions < positions.stop)
        places = partial.positions[wanted] - positions.start
        whole.trades[places] += partial.trades[wanted]
        whole.missing[places] += partial.missing[wanted]
        for total, values in partial.totals.items():
            whole.totals[total][places] += values[wanted].reshape(-1, *shapes[total])
    return whole


def finished(whole: Sums) -> Sums:
    """Complete, in place, sums to which every trade has been added: error bars, and NaN where none has a value."""
    for total in whole.totals:
        if total.error == "stderr":
            noise, bias = (whole.totals[total._replace(error=part)] for part in ("noise", "bias"))
            whole.totals[total] = standard_error(noise, bias)
    for values in whole.totals.values():
        values[whole.missing == whole.trades] = np.nan
    return whole
