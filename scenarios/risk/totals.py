"""Positions: trades times quantity, in one currency, summed by book and underlying.

Each block sums its own trades. Those partial sums are later added in block order, so totals are the
same to the bit on any cluster.
"""

from collections.abc import Iterable

import numpy as np

from pricing.engines.monte_carlo.estimate import standard_error
from pricing.numerics.jit import Floats, Integers
from scenarios.shocks.sets import ShockSet, fx_factors, spot_factors
from scenarios.status import FAILED, OK, REJECTED
from scenarios.valuation.plan import Slab
from scenarios.valuation.revalue import Priced, measures_of

SPOT_POWER = {"delta": 1, "gamma": 2, "vanna": 1}  # cash Greeks are per relative move of spot
Sums = dict[str, np.ndarray]  # over positions
_ONE = np.ones((1, 1))


def field_name(shocks: ShockSet, measure: str) -> str:
    if shocks.name == "base":
        return "value" if measure == "price" else measure
    return f"{shocks.name}_{'pnl' if measure == 'price' else measure}"


def weights(slab: Slab, shocks: ShockSet) -> Floats:
    """From a price to a position's value. A matured trade may have no market, but it is worth 0 in any."""
    holdings = slab.holdings
    return np.where(holdings["status"] == OK, holdings["quantity"] * holdings["fx"], 0.0)[
        :, None
    ] * fx_factors(holdings, [shocks])


def values_and_pnl(slab: Slab, priced: Priced) -> dict[str, Floats]:
    """By set and over (trade, scenario): the value under "base", and the P&L under the others."""
    found = {shocks.name: priced[f"{shocks.name}/price"] * weights(slab, shocks) for shocks in slab.sets}
    for name in found.keys() - {"base"}:
        found[name] -= found["base"]
    return found


def block_sums(slab: Slab, positions: Integers, priced: Priced, pnl: dict[str, Floats]) -> Sums:
    present, position_of = np.unique(positions, return_inverse=True)
    valued = np.flatnonzero(priced["status"] == OK)
    runs = (
        np.split(valued, np.flatnonzero((np.diff(valued) > 1) | (np.diff(positions[valued]) != 0)) + 1)
        if valued.size
        else []
    )

    def total(values: np.ndarray, weight: Floats = _ONE) -> np.ndarray:
        sums, weight = np.zeros((len(present), *values.shape[1:])), np.broadcast_to(weight, values.shape[:2])
        for run in runs:
            trades = slice(run[0], run[-1] + 1)
            sums[position_of[run[0]]] += np.einsum("tc...,tc->c...", values[trades], weight[trades])
        return sums

    sums = {
        "position": present,
        "trades": np.bincount(position_of),
        "missing": np.bincount(position_of, np.isin(priced["status"], (REJECTED, FAILED))).astype(np.int64),
    }
    for shocks in slab.sets:
        units, moves = weights(slab, shocks), spot_factors([shocks])
        # A move that all trades share can wait until they are summed.
        spots, shared = slab.holdings["spot"][:, None], moves
        if len(moves) > 1:
            spots, shared = spots * moves, _ONE
        for name in measures_of(shocks, slab.recipe):
            key, field, power = f"{shocks.name}/{name}", field_name(shocks, name), SPOT_POWER.get(name, 0)
            weight = units * spots**power
            sums[field] = (
                total(pnl[shocks.name]) if name == "price" else total(priced[key], weight) * shared**power
            )
            if f"{key}_noise" in priced:
                weight = weight * shared**power
                noise, bias = priced[f"{key}_noise"] * weight[..., None], priced[f"{key}_bias"] * abs(weight)
                if shocks.name != "base":
                    base_weight = weights(slab, slab.sets[0])
                    noise -= priced["base/price_noise"] * base_weight[..., None]
                    bias = (bias + priced["base/price_bias"] * abs(base_weight)) * (pnl[shocks.name] != 0)
                sums[f"{field}_noise"], sums[f"{field}_bias"] = total(noise).astype(np.float32), total(bias)
    return sums


def add_sums(partials: Iterable[Sums], start: int, shapes: dict[str, tuple[int, ...]]) -> Sums:
    """The totals of the positions from `start` on, in arrays of these shapes."""
    totals = {name: np.zeros(shape) for name, shape in shapes.items()}
    for partial in partials:
        at = partial["position"] - start
        wanted = (at >= 0) & (at < len(totals["value"]))
        for name in partial.keys() & totals.keys():
            totals[name][at[wanted]] += partial[name][wanted].reshape(-1, *shapes[name][1:])
    for name in (name.removesuffix("_stderr") for name in shapes if name.endswith("_stderr")):
        totals[f"{name}_stderr"] = standard_error(totals[f"{name}_noise"], totals[f"{name}_bias"])
    unvalued = totals["missing"] == totals["trades"]
    for name in totals.keys() - {"trades", "missing"}:
        totals[name][unvalued] = np.nan
    return totals
