"""Tenors such as 3M, and where the quotes of a curve or a surface stand on a later day."""

import math
import re
from collections.abc import Container
from functools import lru_cache

import numpy as np
import pandas as pd

from pricing.market.calendar import DAYS_A_YEAR

_UNITS = {
    "days": "d dy day days",
    "weeks": "w wk wks week weeks",
    "months": "m mo mos mth mths month months",
    "years": "y yr yrs year years",
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_PERIOD = re.compile(r"(?P<count>\d{1,4}(?:[.,]\d+)?)[ -]?(?P<unit>[a-z]+)\.? ?", re.ASCII)  # 1Y6M has two
_YEARS = re.compile(
    r"(?P<years>(?:\d{1,2}(?:[.,]\d+)?|[.,]\d+)(?:e[-+]?0?\d)?) ?(?:y|yrs?|years?)?", re.ASCII
)
# The money market's short dates, in calendar days: overnight, tom-next, spot-next and spot-week.
_SHORT_DATES = {"on": 1, "overnight": 1, "tn": 2, "tomnext": 2, "sn": 3, "spotnext": 3, "sw": 7}
_DAYS_A_MONTH = 30  # for the half in the Treasury's 1.5 Month
_MOST_YEARS = 200  # pandas has no dates much later
DATED = ""  # the tenor of a quote that was given by date


@lru_cache(maxsize=4096)
def tenor_years(text: str, day: int) -> float:
    """Return the years from a day to the end of a tenor, which may be a plain number of years. NaN for other text."""
    text = " ".join(text.lower().split())
    if length := _length(text):
        start = pd.Timestamp(day, unit="D")
        return (start + pd.DateOffset(**length) - start).days / DAYS_A_YEAR
    found = _YEARS.fullmatch(text)
    years = float(found["years"].replace(",", ".")) if found else math.nan
    return years if years <= _MOST_YEARS else math.nan


def _length(text: str) -> dict[str, int] | None:
    """Read a tenor such as 1 Mo or 1Y6M as whole units of the calendar. None for other text."""
    if days := _SHORT_DATES.get(re.sub("[-/ ]", "", text)):
        return {"days": days}
    periods = list(_PERIOD.finditer(text))
    if "".join(period.group() for period in periods) != text:
        return None
    length: dict[str, int] = {}
    for period in periods:
        unit = _UNIT_OF.get(period["unit"])
        whole, fraction = divmod(float(period["count"].replace(",", ".")), 1)
        if unit is None or unit in length or (fraction and unit != "months"):
            return None
        length[unit] = int(whole)
        if fraction:
            length["days"] = round(fraction * _DAYS_A_MONTH)
    return length if length.get("years", 0) + length.get("months", 0) / 12 <= _MOST_YEARS else None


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
    """Infer the tenors of quotes whose cube did not record them, from where the quotes stand in a later cube."""
    later_years = {key: set(years) for key, years in later.groupby(owner)["years"]}
    tenors = pd.Series(DATED, quotes.index, dtype=object)
    for key, years in quotes.groupby(owner)["years"]:
        later_pillars = later_years.get(key, set())
        as_tenor = {pillar: _tenor_among(later_pillars, pillar, day, later_day) for pillar in years.unique()}
        as_date = {pillar for pillar in as_tenor if _nearer(pillar, later_day - day) in later_pillars}
        # A week on, 2W has the date that 1W has. What fits both ways goes with the majority.
        if len(as_date) >= sum(tenor != DATED for tenor in as_tenor.values()):
            as_tenor |= dict.fromkeys(as_date, DATED)
        tenors[years.index] = years.map(as_tenor)
    return tenors


def _nearer(years: np.ndarray, days: int) -> np.ndarray:
    """Return the years to the same dates, so many days later."""
    return (np.round(years * DAYS_A_YEAR) - days) / DAYS_A_YEAR


def _tenor_among(later_years: Container[float], years: float, day: int, later_day: int) -> str:
    """Find a tenor that gives these years on the day, and one of the later ones on the later day; else DATED."""
    for tenor in (f"{round(years * 12)}M", f"{round(years * DAYS_A_YEAR)}D", repr(float(years))):
        if tenor_years(tenor, day) == years and tenor_years(tenor, later_day) in later_years:
            return tenor
    return DATED
