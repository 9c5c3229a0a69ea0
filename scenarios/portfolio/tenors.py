"""Tenors such as 3M, and where the quotes of a curve or a surface stand on a later day."""

import math
import re
from collections.abc import Container
from functools import lru_cache

import numpy as np
import pandas as pd

from pricing.market.calendar import DAYS_A_YEAR

_TENOR = re.compile(
    r"(?P<count>\d{1,4}) ?(?P<unit>[dwmy])|(?P<overnight>o/?n)|(?P<years>\d{1,2}(?:[.,]\d+)?) ?y?", re.ASCII
)
_UNITS = {"d": "days", "w": "weeks", "m": "months", "y": "years"}
_MOST_YEARS = 200  # pandas has no dates much later
DATED = ""  # the tenor of a quote that was given by date


@lru_cache(maxsize=4096)
def tenor_years(text: str, day: int) -> float:
    """The time from a day to the end of a tenor, which may be a number of years. NaN for other text."""
    found = _TENOR.fullmatch(text.lower())
    if not found or (found["unit"] == "y" and int(found["count"]) > _MOST_YEARS):
        return math.nan
    if found["years"]:
        return float(found["years"].replace(",", "."))
    length = {"days": 1} if found["overnight"] else {_UNITS[found["unit"]]: int(found["count"])}
    start = pd.Timestamp(day, unit="D")
    return (start + pd.DateOffset(**length) - start).days / DAYS_A_YEAR


def rolled(quotes: pd.DataFrame, owner: list[str], day: int, later_day: int) -> pd.DataFrame:
    """The same quotes on a later day: a tenor is counted from that day, and a date has come nearer.

    `owner` has the columns that say whose curve or surface a row is. Dates that have passed are dropped,
    but for an owner's last, whose quotes then hold for every expiry.
    """
    by_tenor = np.array([tenor_years(tenor, later_day) for tenor in quotes["tenor"]], float)
    by_date = _nearer(quotes["years"].to_numpy(float), later_day - day)
    moved = quotes.assign(years=np.where(quotes["tenor"] == DATED, by_date, by_tenor))
    is_last = moved["years"] == moved.groupby(owner)["years"].transform("max")
    moved = moved[(moved["years"] > 0) | is_last]
    moved = moved.assign(years=moved["years"].where(moved["years"] > 0, 1 / DAYS_A_YEAR))
    return moved.drop_duplicates([*owner, *moved.columns.intersection(["years", "strike"])])


def inferred(
    quotes: pd.DataFrame, later: pd.DataFrame, owner: list[str], day: int, later_day: int
) -> pd.Series:
    """Each quote's tenor, for a cube that did not record them, by where the quotes stand in a later cube."""
    later_years = {key: set(years) for key, years in later.groupby(owner)["years"]}
    tenors = pd.Series(DATED, quotes.index, dtype=object)
    for key, years in quotes.groupby(owner)["years"]:
        found = later_years.get(key, set())
        as_tenor = {pillar: _tenor_among(found, pillar, day, later_day) for pillar in years.unique()}
        as_date = {pillar for pillar in as_tenor if _nearer(pillar, later_day - day) in found}
        # A week on, 2W has the date that 1W has. What fits both ways goes with the majority.
        if len(as_date) >= sum(tenor != DATED for tenor in as_tenor.values()):
            as_tenor |= dict.fromkeys(as_date, DATED)
        tenors[years.index] = years.map(as_tenor)
    return tenors


def _nearer(years: np.ndarray, days: int) -> np.ndarray:
    return (np.round(years * DAYS_A_YEAR) - days) / DAYS_A_YEAR


def _tenor_among(later_years: Container[float], years: float, day: int, later_day: int) -> str:
    """A tenor that gives these years on the day, and one of the later ones on the later day; else DATED."""
    for tenor in (f"{round(years * 12)}M", f"{round(years * DAYS_A_YEAR)}D", repr(float(years))):
        if tenor_years(tenor, day) == years and tenor_years(tenor, later_day) in later_years:
            return tenor
    return DATED
