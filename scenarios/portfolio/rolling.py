"""Where the quotes of a market's curves and surfaces stand on a later day, had none of them moved.

A quote by tenor keeps its figure, and its tenor runs from the later day. One by date keeps its zero rate or its vol.
"""

from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from pricing.market.calendar import DAYS_A_YEAR
from pricing.market.curves.bootstrap import NoCurve
from pricing.market.fx.value_dates import years_to_expiry
from pricing.market.tenors import tenor_years
from scenarios.portfolio.built_curve import FORWARD_QUOTES, as_table, zero_rate
from scenarios.portfolio.curve_builder import CurveBuilder
from scenarios.portfolio.floating_strikes import restruck
from scenarios.portfolio.market_data import DATED, MarketData

# From an underlying and a tenor to the years that it has on the later day.
YearsOf = Callable[[str, str], float]
# The columns that say which curve or surface a row belongs to.
_OWNERS = {
    "curves": ["underlying", "quote"],
    "surfaces": ["underlying"],
    "curve_quotes": ["underlying", "currency"],
}


def rolled_to(market: MarketData, later: MarketData) -> MarketData:
    """The market as it would stand on the later one's day."""
    days = later.day - market.day

    def plain(_: str, tenor: str) -> float:
        return tenor_years(tenor, later.day)

    def of_option(underlying: str, tenor: str) -> float:
        return years_to_expiry(tenor, later.day, later.pair_calendars.get(underlying))

    moved = {}
    for kind, years_of in (("curves", plain), ("surfaces", of_option)):
        rows = getattr(market, kind)
        if "tenor" not in rows:
            tenors = _inferred(rows, getattr(later, kind), _OWNERS[kind], market.day, days, years_of)
            rows = rows.assign(tenor=tenors)
        moved[kind] = _rolled(rows.assign(old_years=rows["years"]), _OWNERS[kind], days, years_of)
    rolled = replace(market, day=later.day, quotes=_with_later_spot_dates(market, later), **moved)
    if not market.curve_quotes.empty:  # a cube of an earlier release has only the zero rates
        quotes = _rolled(_with_dated_rates_as_zeros(market), _OWNERS["curve_quotes"], days, plain)
        rolled = _with_curves_rebuilt(replace(rolled, curve_quotes=quotes))
    return replace(rolled, surfaces=restruck(rolled.surfaces, market, rolled).drop(columns="old_years"))


def _with_later_spot_dates(market: MarketData, later: MarketData) -> pd.DataFrame:
    if not (lags := market.spot_lags()):
        return market.quotes
    by_calendar = {name: float(lag.calendar.spot_date(later.day) - later.day) for name, lag in lags.items()}
    as_quoted = later.optional("spot_lag").reindex(list(lags))
    return market.quotes.assign(spot_lag=as_quoted.fillna(by_calendar))


def _with_dated_rates_as_zeros(market: MarketData) -> pd.DataFrame:
    quotes = market.curve_quotes.copy()
    is_dated = (quotes["tenor"] == DATED) & quotes["quoted_as"].isin(["rate", "discount_factor"])
    quotes.loc[is_dated, "quote"] = [zero_rate(row, market) for row in quotes[is_dated].itertuples()]
    quotes.loc[is_dated, ["quoted_as", "compounding", "day_count"]] = "rate", "", ""
    return quotes


def _with_curves_rebuilt(market: MarketData) -> MarketData:
    """Build each curve again from its quotes. One that cannot be, or that rests on forwards by date, stays as it is."""
    quotes = market.curve_quotes
    is_dated_forward = (quotes["tenor"] == DATED) & quotes["quoted_as"].isin(FORWARD_QUOTES)
    with_dated_forwards = set(quotes["underlying"][is_dated_forward])
    builder = CurveBuilder(market)
    build = {"rate": builder.rates, "dividend": builder.dividends}
    rebuilt, kept = [], []
    for (name, quote), rows in market.curves.groupby(_OWNERS["curves"]):
        built = None
        with suppress(NoCurve):
            built = build[quote](name)
        if built and with_dated_forwards.isdisjoint(built.owners):
            rebuilt.append((name, quote, built))
        else:
            kept.append(rows)
    curves = pd.concat([as_table(rebuilt, market.quotes["spot"]), *kept], ignore_index=True)
    return replace(market, curves=curves)


def _rolled(rows: pd.DataFrame, owner: list[str], days: int, years_of: YearsOf) -> pd.DataFrame:
    """The same rows so many days later.

    Dates that have passed are dropped, but for an owner's last, whose quotes then hold for every expiry.
    """
    by_tenor = np.array([*map(years_of, rows["underlying"], rows["tenor"])], float)
    by_date = _nearer(rows["years"].to_numpy(float), days)
    moved = rows.assign(years=np.where(rows["tenor"] == DATED, by_date, by_tenor))
    is_last = moved["years"] == moved.groupby(owner)["years"].transform("max")
    moved = moved[(moved["years"] > 0) | is_last]
    moved = moved.assign(years=moved["years"].where(moved["years"] > 0, 1 / DAYS_A_YEAR))
    return moved.drop_duplicates([*owner, *moved.columns.intersection(["years", "strike"])])


def _inferred(
    rows: pd.DataFrame, later: pd.DataFrame, owner: list[str], day: int, days: int, years_of: YearsOf
) -> pd.Series:
    """Infer the tenors of quotes whose cube did not record them, from where the quotes stand in a later cube."""
    later_years = {key: set(years) for key, years in later.groupby(owner)["years"]}
    tenors = pd.Series(DATED, rows.index, dtype=object)
    for key, years in rows.groupby(owner)["years"]:
        underlying, later_pillars = key[0], later_years.get(key, set())
        as_tenor = {
            pillar: _tenor_among(later_pillars, pillar, day, underlying, years_of)
            for pillar in years.unique()
        }
        as_date = {pillar for pillar in as_tenor if _nearer(pillar, days) in later_pillars}
        # A week on, 2W has the date that 1W has. What fits both ways goes with the majority.
        if len(as_date) >= sum(tenor != DATED for tenor in as_tenor.values()):
            as_tenor |= dict.fromkeys(as_date, DATED)
        tenors[years.index] = years.map(as_tenor)
    return tenors


def _nearer(years: np.ndarray, days: int) -> np.ndarray:
    """Return the years to the same dates, so many days later."""
    return (np.round(years * DAYS_A_YEAR) - days) / DAYS_A_YEAR


def _tenor_among(
    later_years: Container[float], years: float, day: int, underlying: str, years_of: YearsOf
) -> str:
    """Find a tenor that gives these years on the day, and one of the later ones on the later day; else DATED."""
    for tenor in (f"{round(years * 12)}M", f"{round(years * DAYS_A_YEAR)}D", repr(float(years))):
        if tenor_years(tenor, day) == years and years_of(underlying, tenor) in later_years:
            return tenor
    return DATED
