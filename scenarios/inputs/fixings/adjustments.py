"""Putting fixings in the shares that today's spot is for, with any dividends that a vendor took off put back.

A contract is adjusted for a split, so the prices that it saw must be too. It is not adjusted for a dividend.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.faults import NO_DATE
from pricing.market.calendar import as_dates
from pricing.numerics.jit import Floats, Integers

PRICES = ["close", "high", "low"]
_PLAIN_TO_SEE = np.log(1.2)  # a smaller split is lost among a share's own moves
_MOST_OLD_SHARES = 4  # in a usual split, as in 5-for-4
_ROUNDING = 0.005  # of an adjusted close


class Split(NamedTuple):
    day: int  # the first on which the new shares traded
    ratio: float  # new shares for one old

    def __str__(self) -> str:
        shares = Fraction(self.ratio).limit_denominator(1000)
        return f"{shares.numerator}-for-{shares.denominator} split of {as_dates(np.int64(self.day))}"


def ratio_since(days: Integers, splits: Sequence[Split]) -> Floats:
    """How many shares these splits have made of one that was held at the close of each day."""
    ratios = np.ones(len(days))
    for split in splits:
        ratios[days < split.day] *= split.ratio
    return ratios


def restate(
    fixings: pd.DataFrame, rows: pd.DataFrame, spots: pd.Series, today: int
) -> dict[str, list[Split]]:
    """Change the prices of `fixings` in place, and return each underlying's splits, in order.

    `rows` are all that were read, with the columns of series/actions.py. Those after today matter too, since a
    vendor adjusts for all that has happened by the day of the download.
    """
    rows = rows[(rows["day"] != NO_DATE) & rows["underlying"].isin(spots.index)]
    rows = rows.assign(
        close=rows["close"].where((rows["close"] > 0) & (rows["fault"] == "")),
        split_ratio=rows["split_ratio"].where(rows["split_ratio"] != 1),
        is_yahoos=rows["is_yahoos"].eq(True) & (rows["split_ratio"] != 1),
    )
    combined = dict.fromkeys(["close", "adjusted_close", "split_ratio", "deducted"], "first")
    daily = rows.groupby(["underlying", "day"]).agg(combined | {"is_yahoos": "any"}).reset_index()
    daily["adjustment"] = _change_in_adjustment(daily)
    daily["split_ratio"] = daily["split_ratio"].fillna(_splits_by_adjusted_close(daily))
    eventful = daily["underlying"][daily["split_ratio"].notna() | (daily["deducted"] > 0)].unique()
    if not len(eventful):
        return {}

    all_splits = {}
    factors = np.ones(len(fixings))
    positions_of = fixings.groupby("underlying").indices
    all_days, all_closes = fixings["day"].to_numpy(), fixings["close"].to_numpy()
    for name, own in daily[daily["underlying"].isin(eventful)].groupby("underlying"):
        positions = positions_of.get(name, np.zeros(0, np.int64))
        days = all_days[positions]
        splits, unapplied = _splits(own, spots[name], today)
        factor = _with_dividends_back(days, own) / ratio_since(days, unapplied)
        later = [split for split in splits if split.day > today]
        if not _is_in_later_shares(spots[name], all_closes[positions] * factor, later):
            factor *= ratio_since(days, later)
            splits = [split for split in splits if split.day <= today]
        factors[positions] = factor
        if splits:
            all_splits[name] = splits
    fixings[PRICES] = fixings[PRICES].mul(factors, axis="index")
    return all_splits


def _over_the_row_before(values: pd.Series, daily: pd.DataFrame) -> pd.Series:
    """Each value over the last one before it, of the same underlying."""
    return values / values.groupby(daily["underlying"]).ffill().groupby(daily["underlying"]).shift()


def _change_in_adjustment(daily: pd.DataFrame) -> pd.Series:
    """By how much the adjusted close gains on the plain one. At a split, that is its ratio if the plain one is raw."""
    adjusted = daily["adjusted_close"].where(daily["adjusted_close"] > 0)
    return _over_the_row_before(adjusted / daily["close"], daily)


def _splits_by_adjusted_close(daily: pd.DataFrame) -> pd.Series:
    """The ratio on each day on which the plain close jumps by that of a split, and the adjusted close does not."""
    gain = daily["adjustment"]
    move = _over_the_row_before(daily["close"], daily)
    is_a_jump = (abs(np.log(gain)) > _PLAIN_TO_SEE) & (abs(np.log(move * gain)) < abs(np.log(move)))
    return gain[is_a_jump].map(_usual_ratio).astype(float).reindex(daily.index)


def _usual_ratio(ratio: float) -> float:
    """The ratio of whole shares that this is, or NaN if it is none, as for a large dividend."""
    larger = max(ratio, 1 / ratio)
    whole = float(Fraction(larger).limit_denominator(_MOST_OLD_SHARES))
    if abs(whole / larger - 1) > _ROUNDING:
        return np.nan
    return whole if ratio > 1 else 1 / whole


def _splits(daily: pd.DataFrame, spot: float, today: int) -> tuple[list[Split], list[Split]]:
    """One underlying's splits, and those of them that its earlier closes have not been divided by."""
    closes = daily.set_index("day")["close"].dropna()
    splits, unapplied = [], []
    for row in daily[daily["split_ratio"].notna()].itertuples():
        ratio, size = row.split_ratio, np.log(row.split_ratio)
        before, after = closes[closes.index < row.day], closes[closes.index >= row.day]
        if before.empty or (after.empty and row.day > today):
            fall = size
        elif abs(size) < _PLAIN_TO_SEE and not np.isnan(row.adjustment):
            fall = np.log(row.adjustment)
        elif abs(size) < _PLAIN_TO_SEE:
            fall = 0.0 if row.is_yahoos else size
        else:
            fall = np.log(before.iloc[-1] / (spot if after.empty else after.iloc[0]))
        if abs(size) > _PLAIN_TO_SEE and abs(fall + size) < abs(size) / 4:  # it is old shares for one new
            ratio, size = 1 / ratio, -size
        splits.append(Split(int(row.day), ratio))
        if abs(fall - size) < abs(fall):
            unapplied.append(splits[-1])
    return splits, unapplied


def _with_dividends_back(days: Integers, daily: pd.DataFrame) -> Floats:
    """The factor that turns the adjusted prices of these days into those that traded.

    For a dividend D, Yahoo multiplies the earlier prices by 1 − D / the last close before it. To undo them all is to
    multiply by 1 + the sum, over the later dividends, of D / the adjusted close before it.
    """
    yields = (daily["deducted"] / daily["close"].ffill().shift()).fillna(0.0).to_numpy()
    later = np.cumsum(yields[::-1])[::-1] - yields
    factors = np.where(daily["deducted"].notna(), 1 + later, 1.0)
    return factors[np.searchsorted(daily["day"].to_numpy(), days)]


def _is_in_later_shares(spot: float, closes: Floats, later: list[Split]) -> bool:
    """Whether the spot has been divided by splits that are still to come, as one from the same download has."""
    size = np.log([split.ratio for split in later]).sum()
    if not len(closes) or abs(size) < _PLAIN_TO_SEE:
        return False
    gap = np.log(spot / closes[-1])
    return bool(abs(gap) < abs(gap - size))
