"""The likely slips in the window of history that a job simulates."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import pandas as pd

from pricing.market.calendar import as_dates
from pricing.numerics.jit import Floats
from scenarios.inputs.plausibility import patterns, series
from scenarios.inputs.plausibility.findings import Finding
from scenarios.inputs.plausibility.patterns import Step
from scenarios.inputs.plausibility.series import RECENT_DAYS, Prices
from scenarios.inputs.series.rows import place
from scenarios.job.settings import History
from scenarios.shocks.history import Levels
from scenarios.slips import SEPARATOR, Slip
from scenarios.text import brief, counted

_VOL_APART = 3.0  # as a ratio; the VIX's largest move in a day is 2.2-fold
_RATE_APART = 0.03  # dollar repo moved 2.8 points on 17 September 2019
_LONGEST_CLOSURE = 10  # days, as in Tokyo in 2019
_SHARED_MOVE = 1 / 3  # of a move that may be a split: if another underlying has as much, it is the market's


@dataclass(frozen=True)
class Window:
    """What was read of the history."""

    name: str  # of its files
    levels: Levels
    rows: pd.DataFrame  # all that are sound, up to as_of, with the underlying or currency as `name`
    strangers: pd.DataFrame
    today: pd.DataFrame  # rough quotes, by underlying and by currency, with `is_pair` and `place`
    as_of: int

    @cached_property
    def log_moves(self) -> Floats:
        return np.log1p(self.levels.spot_moves)

    def read(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Of one series in order, the rows that the window's levels come from."""
        first, last = np.searchsorted(rows["day"], self.levels.days[[0, -1]], side="right")
        return rows.iloc[max(first - 1, 0) : last]

    def by_name(self, quote: str) -> Iterator[tuple[str, pd.DataFrame]]:
        rows = self.rows[self.rows["name"].isin(self.today.index)].dropna(subset=quote)
        return iter(rows.sort_values("day").drop_duplicates(["name", "day"]).groupby("name"))


def findings(window: Window, settings: History) -> Iterator[Finding]:
    read = {}
    for name, rows in window.by_name("spot"):
        today = window.today.loc[name]
        whole = Prices(name, rows.assign(price=rows["spot"]), today["vol"], today["is_pair"])
        read[name] = replace(whole, rows=window.read(whole.rows))
        yield from _of_prices(read[name], window)
        unadjusted = replace(
            whole, rows=rows.assign(price=rows["plain"].where(rows["plain"] > 0, rows["spot"]))
        )
        yield from series.spot_findings(unadjusted, today["spot"], window.as_of, today["place"])
    yield from _of_vols_and_rates(window)
    yield from series.lag_findings(list(read.values()))
    yield from _vols_out_of_step(window, read)
    yield from _too_few_days(window, settings)
    last_day = window.levels.days[-1]
    if window.as_of - last_day > RECENT_DAYS and not settings.end:
        last = max(read.values(), key=lambda prices: prices.days[-1]).rows.iloc[-1]
        text = (
            f"{place(last)}: the history ends on {as_dates(last_day)}, well before as_of; was it not renewed?"
        )
        yield Finding(Slip.STALE, "history", text)


def _of_prices(prices: Prices, window: Window) -> Iterator[Finding]:
    spikes, steps = patterns.spikes_and_steps(prices.values, prices.usual)
    for spike in spikes:
        yield series.spike_finding(prices, spike)
    own_steps = [step for step in steps if not _is_the_markets(step, prices, window)]
    yield from series.step_findings(prices, own_steps, remedy="give adjusted closes")
    yield from series.spacing_findings(prices, "moves over longer than a day are taken for daily ones")
    days = window.levels.days
    yield from series.misspelt_findings(
        prices, window.strangers[window.strangers["day"].between(days[0], days[-1])]
    )
    if days[-1] - prices.days[-1] > _LONGEST_CLOSURE and not patterns.period(prices.days):
        text = f"the series ends on {prices.date(-1)}, before the others do; was it not renewed?"
        yield prices.finding(Slip.STALE, -1, text, is_dated=False)


def _is_the_markets(step: Step, prices: Prices, window: Window) -> bool:
    """A crash can have the size of a 5-for-4 split, but it does not come alone."""
    move = math.log(prices.values[step.at] / prices.values[step.at - 1])
    scenario = np.searchsorted(window.levels.days, prices.days[step.at]) - 1
    others = window.log_moves[scenario, window.levels.underlyings != prices.name]
    return abs(move) < patterns.LARGEST_MOVE and bool((others / move > _SHARED_MOVE).any())


def _of_vols_and_rates(window: Window) -> Iterator[Finding]:
    for quote in ("vol", "rate"):
        for name, rows in window.by_name(quote):
            today = window.today.loc[name]
            read = window.read(rows)
            values = read[quote].to_numpy()
            are_apart = _are_apart(quote, values[1:], values[:-1])
            comes_back = np.r_[False, are_apart[:-1]]
            for at in np.flatnonzero(are_apart & ~comes_back) + 1:
                date = as_dates(read["day"].iloc[at])
                text = (
                    f"{place(read.iloc[at])}: the {quote} moves from {values[at - 1]:.2%} to {values[at]:.2%} on "
                    f"{date}; is it a bad print, or per cent without its sign?"
                )
                yield Finding(Slip.SPIKE, f"{name}{SEPARATOR}{date}", text)

            last = rows.iloc[-1]
            can_compare = window.as_of - last["day"] <= RECENT_DAYS and (quote == "rate" or today["has_vol"])
            if can_compare and _are_apart(quote, last[quote], today[quote]):
                text = (
                    f"{place(last)}: the last {quote} of {brief(name)} is {last[quote]:.2%}, but the market's is "
                    f"{today[quote]:.2%}; is one in per cent without its sign?"
                )
                yield Finding(Slip.PERCENT, f"{name}{SEPARATOR}history", text)


def _are_apart(quote: str, one: Floats, other: Floats) -> np.ndarray:
    if quote == "vol":
        return abs(np.log(one / other)) > math.log(_VOL_APART)
    return abs(one - other) > _RATE_APART


def _vols_out_of_step(window: Window, read: Mapping[str, Prices]) -> Iterator[Finding]:
    """A vol moves with its own spot, as a rule."""
    vol_moves = np.diff(window.levels.vol, axis=0)
    for at, name in enumerate(window.levels.underlyings):
        if name in read and not np.isnan(vol_moves[0, at]):
            for lag in patterns.lags(np.column_stack([vol_moves[:, at], window.log_moves[:, at]])):
                yield series.lag_finding(read[name], lag, "vol", "its price")


def _too_few_days(window: Window, settings: History) -> Iterator[Finding]:
    moves = len(window.levels.days) - 1
    confidence = max(settings.confidence)
    needed = math.ceil(1 / (1 - Fraction(repr(confidence))))
    if moves < needed:
        text = (
            f"{window.name}: the window from {as_dates(window.levels.days[0])} has {counted(moves, 'daily move')}, "
            f"too few for a confidence of {100 * confidence:g}%, which needs {needed:,} or more; VaR and shortfall are "
            "then just the worst day, and likely too low"
        )
        yield Finding(Slip.FEW_DAYS, "history", text)
