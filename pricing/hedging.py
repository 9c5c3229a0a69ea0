"""Selling one contract at its model price, and delta-hedging it in the model's own world."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricing.contracts import lifecycle, schedule
from pricing.contracts.lifecycle import KNOCKED, LIVE, TOUCHING, Cells
from pricing.engines import registry as engines
from pricing.engines.context import Context
from pricing.errors import PricingError
from pricing.market.quotes import Markets
from pricing.measures import DELTA, PRICE
from pricing.numerics.jit import Flags, Floats

_CEV_STEPS = 512  # the vol is held within a step


class Outcome(NamedTuple):
    price: float
    errors: Floats  # over (frequency, path): what the seller is left with, in today's money


def hedge(
    terms: np.ndarray, markets: Markets, engine: int, rebalances: Sequence[int], paths: int, seed: int
) -> Outcome:
    """The hedge is reset at so many even times, and at a touch. Every frequency sees the same paths."""
    trade, years = terms[0], terms["years"][0]
    if trade["american"]:
        raise PricingError("exercise is american, but hedge does not model when the holder exercises")
    first = lifecycle.advance(terms, markets).select(0)
    if years <= 0 or (first.state[0] != LIVE and not (trade["knock_in"] and trade["direction"])):
        raise PricingError("there is nothing to hedge: the contract has expired or is knocked out")
    cells, random = Cells._make(values.repeat(paths) for values in first), np.random.default_rng(seed)
    rate, dividend = first.rate[0], first.dividend[0]

    def measure(which: int, some: Cells) -> Floats:
        return engines.value_cells(terms, some.select(np.newaxis), engine, Context()).value[which, 0]

    def shares(count: int) -> Floats:
        return np.round(np.arange(count + 1) / count, 12)

    continuous = trade["monitoring"] == schedule.CONTINUOUS
    observations = (
        []
        if continuous
        else np.round(schedule.remaining(trade, years, schedule.NO_HOLIDAYS).years / years, 12)
    )
    times = np.unique(
        np.concatenate(
            [*map(shares, [*rebalances, _CEV_STEPS if trade["cev_beta"] < 1 else 1]), observations]
        )
    )
    resets = np.array([np.isin(times, shares(count)) for count in rebalances])
    price = measure(PRICE, first)[0]
    errors, held = (
        np.full((len(rebalances), paths), price),
        np.full((len(rebalances), paths), measure(DELTA, first)),
    )
    for k, (start, end) in enumerate(pairwise(times * years), 1):
        spot, extreme, touched, touched_at = _step(
            trade, cells, end - start, continuous, times[k] in observations, random
        )
        state = np.where(touched, TOUCHING, np.where(cells.state == LIVE, LIVE, KNOCKED)).astype(np.uint8)
        # In today's money, with dividends reinvested. The hedge changes at a touch, at the level touched.
        grown, discount = np.exp(dividend * (end - start) - rate * end), np.exp(-rate * end)
        errors += held * (np.where(touched, touched_at, spot) * grown - cells.spot * np.exp(-rate * start))
        cells = cells._replace(spot=spot, extreme=extreme, years=np.full(paths, years - end), state=state)
        if touched.any():
            held[:, touched] = measure(DELTA, cells._replace(spot=touched_at).select(touched))
            errors[:, touched] += held[:, touched] * (spot - touched_at)[touched] * grown
        if k == len(times) - 1:
            errors -= discount * measure(PRICE, cells._replace(years=np.zeros(paths)))
        else:
            errors -= discount * trade["hit_cash"] * touched
            if resets[:, k].any():
                held[resets[:, k]] = measure(DELTA, cells)
    return Outcome(float(price), errors)


def _step(
    trade: np.ndarray,
    cells: Cells,
    years: float,
    continuous: bool,
    observed: bool,
    random: np.random.Generator,
) -> tuple[Floats, Floats, Flags, Floats]:
    """The next spot and extreme, which paths touch on the way, and at what level."""
    live, side = cells.state == LIVE, trade["extreme_side"]
    vol = np.where(live, cells.vol, trade["vol_after_hit"] or cells.vol)
    variance = vol**2 * (cells.spot / cells.unshocked_spot) ** (2 * trade["cev_beta"] - 2) * years
    move = (
        (cells.rate - cells.dividend) * years
        - variance / 2
        + np.sqrt(variance) * random.normal(size=len(vol))
    )
    spot = high = low = np.maximum(cells.spot * np.exp(move), 1e-9 * cells.unshocked_spot)
    if continuous:  # the extremes of a Brownian bridge
        up, down = np.sqrt(move**2 + 2 * variance * random.exponential(size=(2, len(vol))))
        high, low = cells.spot * np.exp((move + up) / 2), cells.spot * np.exp((move - down) / 2)
    elif not observed:
        return spot, cells.extreme, np.zeros(len(vol), bool), spot
    extreme = np.maximum(cells.extreme, high) if side > 0 else np.minimum(cells.extreme, low)
    above, below = high >= trade["upper"], (low <= trade["lower"]) & (trade["lower"] > 0)
    level = np.select([above, below], [trade["upper"], trade["lower"]], spot) if continuous else spot
    return spot, extreme, live & (above | below), level
