"""Selling one contract at its model price, and delta-hedging it in the model's own world."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricing.contracts import lifecycle, schedule
from pricing.contracts.features import FEATURES
from pricing.contracts.lifecycle import KNOCKED, LIVE, TOUCHING, Cells
from pricing.contracts.terms import is_discrete, knocks_in_an_option
from pricing.engines import evaluate
from pricing.engines.settings import MonteCarlo
from pricing.errors import PricingError
from pricing.measures import DELTA, PRICE
from pricing.models.model import Model
from pricing.numerics.jit import Flags, Floats, Record
from pricing.single import Single

_NOT_MODELLED = (
    "hedge",
    "window",
    "no_longer_watched",
    "kiko",
    "cash_in_asset",
    "later_payment",
    "cash_dividends",
)
_CEV_STEPS = 512  # the vol is constant within a step
_LOWEST_SPOT = 1e-9  # as a share of today's; a CEV path that reaches 0 stays here


class Outcome(NamedTuple):
    """The price at which the contract was sold, and the hedging errors."""

    price: float
    errors: Floats  # over (frequency, path): what the seller is left with, in today's money


class _StepEnd(NamedTuple):
    """Where each path ends a step."""

    spot: Floats
    extreme: Floats
    touched: Flags  # on the way
    touched_at: Floats  # the level of that touch; for other paths, the spot


def hedge(single: Single, rebalances: Sequence[int], paths: int, seed: int) -> Outcome:
    """Simulate the hedge, reset at so many even times and at a touch. Every frequency sees the same paths."""
    trade = single.trade.terms[0]
    years = trade["years"]
    today = single.cells.select(0)
    if trade["american"]:
        raise PricingError("exercise is american, but hedge does not model when the holder exercises")
    for name in _NOT_MODELLED:
        if FEATURES[name].applies(single.trade.terms)[0]:
            raise PricingError(f"hedge does not model {FEATURES[name].description}")
    if years <= 0 or (today.state[0] != LIVE and not knocks_in_an_option(trade)):
        raise PricingError("there is nothing to hedge: the contract has expired or is knocked out")

    def measure(which: int, cells: Cells) -> Floats:
        found = evaluate.value(single.trade, single.market, cells.select(np.newaxis), MonteCarlo())
        return found.value[which, 0]

    [model] = single.trade.models(single.market)
    observations = _observations(trade, model)
    step_counts = [*rebalances, 1 if model.lognormal else _CEV_STEPS]
    times = np.unique(np.concatenate([*map(_even_times, step_counts), observations]))
    resets = np.array([np.isin(times, _even_times(count)) for count in rebalances])

    rate, dividend = today.rate[0], today.dividend[0]
    random = np.random.default_rng(seed)
    cells = today.map(lambda values: values.repeat(paths))
    price = measure(PRICE, today)[0]
    wealth = np.full((len(rebalances), paths), price)  # in today's money
    hedge_ratio = np.full((len(rebalances), paths), measure(DELTA, today))
    for k, (start, end) in enumerate(pairwise(times * years), 1):
        step = _step(trade, model, cells, end - start, times[k] in observations, random)
        touched = step.touched
        discount = np.exp(-rate * end)
        with_dividends = np.exp(dividend * (end - start) - rate * end)  # reinvested, and then discounted
        wealth += hedge_ratio * (step.touched_at * with_dividends - cells.spot * np.exp(-rate * start))

        state = np.where(touched, TOUCHING, np.where(cells.state == LIVE, LIVE, KNOCKED)).astype(np.uint8)
        cells = cells._replace(
            spot=step.spot, extreme=step.extreme, years=np.full(paths, years - end), state=state
        )
        if touched.any():  # the hedge changes at the level touched, and then stays for the rest of the step
            hedge_ratio[:, touched] = measure(DELTA, cells._replace(spot=step.touched_at).select(touched))
            move_after_touch = (step.spot - step.touched_at)[touched]
            wealth[:, touched] += hedge_ratio[:, touched] * move_after_touch * with_dividends

        if k == len(times) - 1:
            wealth -= discount * measure(PRICE, cells._replace(years=np.zeros(paths)))
        else:
            wealth[:, touched] -= discount * trade["hit_cash"]
            if resets[:, k].any():
                hedge_ratio[resets[:, k]] = measure(DELTA, cells)
    return Outcome(single.units * float(price), single.units * wealth)


def _even_times(count: int) -> Floats:
    """Even times, as shares of the contract's life. They are rounded, so that equal ones compare equal."""
    return np.round(np.arange(count + 1) / count, 12)


def _observations(trade: Record, model: Model) -> Floats:
    """The times of any discrete observations, as shares of the contract's life."""
    if not is_discrete(trade):
        return np.zeros(0)
    dates = schedule.remaining(trade, trade["years"], model.underlying.calendar)
    return np.round(dates.years / trade["years"], 12)


def _step(
    trade: Record, model: Model, cells: Cells, years: float, observed: bool, random: np.random.Generator
) -> _StepEnd:
    """Move every path on by so many years. `observed` says whether a discrete observation ends the step."""
    count = len(cells.spot)
    live = cells.state == LIVE
    vol = np.where(live, cells.vol, trade["vol_after_hit"] or cells.vol)
    variance = model.vol_at(cells._replace(vol=vol), cells.spot) ** 2 * years
    move = (
        (cells.rate - cells.dividend) * years - variance / 2 + np.sqrt(variance) * random.normal(size=count)
    )
    spot = np.maximum(cells.spot * np.exp(move), _LOWEST_SPOT * cells.unshocked_spot)

    if is_discrete(trade):
        high = low = spot if observed else np.full(count, np.nan)
    else:  # the extremes of a Brownian bridge
        up, down = np.sqrt(move**2 + 2 * variance * random.exponential(size=(2, count)))
        high = cells.spot * np.exp((move + up) / 2)
        low = cells.spot * np.exp((move - down) / 2)

    side = trade["extreme_side"]
    extreme = lifecycle.new_extreme(cells.extreme, high if side > 0 else low, side)
    above = live & lifecycle.touches(high, -np.inf, trade["upper"])
    below = live & lifecycle.touches(low, trade["lower"] or -np.inf, np.inf)
    touched_at = (
        spot if is_discrete(trade) else np.select([above, below], [trade["upper"], trade["lower"]], spot)
    )
    return _StepEnd(spot, extreme, above | below, touched_at)
