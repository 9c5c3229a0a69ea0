"""The optional market files: zero curves, vol surfaces and holidays."""

import datetime
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pricing.contracts import schedule
from pricing.faults import Fault
from pricing.market import quotes as market
from pricing.numerics.jit import Floats
from scenarios.errors import InputError
from scenarios.structures import COLUMNS, Structures
from scenarios.tables.dates import day_number
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout, find_names
from scenarios.tables.table import NO_DATE, Reading, Source, Table, read_table
from scenarios.text import fold, some

_OWNERS = {"underlying": UNDERLYING_HEADERS, "currency": "ccy"}
_EXPIRY = {"expiry": "maturity tenor term pillar expiry_date maturity_date"}
_LAYOUTS = {
    "curves": Layout(
        "curves",
        ("expiry", "rate"),
        _OWNERS | _EXPIRY | {"rate": "zero zero_rate yield"},
        ("rate",),
        ("expiry",),
    ),
    "surfaces": Layout(
        "surfaces",
        ("underlying", "expiry", "strike", "vol"),
        {"underlying": UNDERLYING_HEADERS, "strike": "", "vol": "volatility implied_vol"} | _EXPIRY,
        ("strike", "vol"),
        ("expiry",),
    ),
    "holidays": Layout(
        "holidays", ("date",), _OWNERS | {"date": "day"}, (), ("date",), {"underlying": "calendar"}
    ),
}
_TENOR = re.compile(r"(\d{1,4}) ?([dwmy])|(o/?n)|(\d{1,2}(?:[.,]\d+)?) ?y?", re.ASCII)
_UNITS = {"d": "days", "w": "weeks", "m": "months", "y": "years"}


def read_structures(
    sources: Mapping[str, Source], currencies: pd.Series, reading: Reading
) -> tuple[Structures, dict[str, str]]:
    """`currencies` is by underlying. Also gives, by underlying, why its rows are unusable."""
    frames, problems = {}, dict[str, str]()
    for kind, source in sources.items():
        table = read_table(source, _LAYOUTS[kind], reading)
        if not len(table) and kind != "holidays":  # or trades would fall back on flat quotes, unnoticed
            raise InputError(f"{table.name} has no rows; take {kind} out of the job if there are none")
        rows = {"curves": _curves, "surfaces": _surfaces, "holidays": _holidays}[kind](table)
        rows = rows.assign(at=np.arange(len(table)))
        owned = _by_underlying(table, rows, currencies)
        nameless = table.blank("underlying") & table.blank("currency")
        if kind == "holidays" or (table.faulty() & nameless).any():
            table.refuse_if_faulty()
        causes = {problem.at: table.describe(problem) for problem in sorted(table.problems, reverse=True)}
        for name, at in owned.loc[owned["at"].isin(causes), ["underlying", "at"]].to_numpy():
            problems.setdefault(name, causes[at])
        frames[kind] = owned.loc[~owned["underlying"].isin(problems), COLUMNS[kind]]
        frames[kind] = frames[kind].sort_values(COLUMNS[kind], ignore_index=True)
    return Structures(**frames), problems


def _by_underlying(table: Table, rows: pd.DataFrame, currencies: pd.Series) -> pd.DataFrame:
    """A currency's row is repeated for each underlying that is priced in it."""
    named, currency = table.text("underlying"), table.text("currency").str.upper()
    found = find_names(currencies.index, named)
    own = rows[found >= 0].assign(underlying=currencies.index[found[found >= 0]])
    shared = rows.assign(currency=currency)[(named == "") & (currency != "")]
    everyones = rows[(named == "") & (currency == "")].assign(underlying="")
    if strangers := sorted(
        {*named[found < 0], *shared["currency"][~shared["currency"].isin(currencies)]} - {""}
    ):
        table.reading.warn(f"{table.name}: no underlying in the market uses the rows for {some(strangers)}")
    return pd.concat(
        [own, shared.merge(currencies.rename("currency").reset_index(), on="currency"), everyones]
    )


def _tenor_years(text: str, as_of: datetime.date) -> float:
    found = _TENOR.fullmatch(text.lower())
    if not found or (found[2] == "y" and int(found[1]) > 200):
        return np.nan
    if found[4]:
        return float(found[4].replace(",", "."))
    end = pd.Timestamp(as_of) + pd.DateOffset(**{_UNITS[found[2] or "d"]: int(found[1] or 1)})
    return (end.date() - as_of).days / schedule.DAYS_A_YEAR


def _years(table: Table) -> Floats:
    """From a date, a tenor such as 3M, or a number of years."""
    column, as_of = table.column("expiry"), table.reading.as_of
    tenors = np.array([_tenor_years(text, as_of) for text in column.texts.to_pylist()], float)[column.codes]
    days = table.dates("expiry", excused=~np.isnan(tenors))
    years = np.where(days == NO_DATE, tenors, (days.astype(float) - day_number(as_of)) / schedule.DAYS_A_YEAR)
    table.note(Fault(years <= 0, "expiry", "is {value}, which is not after as_of"))
    return years


def _note_repeats(table: Table, keys: pd.DataFrame, column: str) -> None:
    keys = keys.assign(**{name: table.text(name).map(fold) for name in _OWNERS if name in table})
    table.note(Fault(keys.duplicated().to_numpy(), column, "is {value}, which an earlier row has already"))


def _curves(table: Table) -> pd.DataFrame:
    table.require("expiry", "rate")
    dividend = ~table.blank("underlying")
    rows = pd.DataFrame({"quote": np.where(dividend, "dividend", "rate"), "years": _years(table)})
    cause = "must be given for a zero curve, or else underlying for a dividend curve, but not both"
    table.note(Fault(dividend != table.blank("currency"), "currency", cause))
    _note_repeats(table, rows, "expiry")
    zero = table.numbers("rate", percent=True)
    table.note(next(market.faults({"rate": zero})))
    return rows.assign(zero=zero)


def _surfaces(table: Table) -> pd.DataFrame:
    table.require(*table.layout.required)
    quotes = {"strike": table.numbers("strike"), "vol": table.numbers("vol", percent=True)}
    for fault in market.faults(quotes):
        table.note(fault)
    rows = pd.DataFrame(quotes).assign(years=_years(table))
    _note_repeats(table, rows[["years", "strike"]], "strike")
    return rows


def _holidays(table: Table) -> pd.DataFrame:
    table.require("date")
    return pd.DataFrame({"day": table.dates("date")})
