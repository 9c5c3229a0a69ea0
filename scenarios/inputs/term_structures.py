"""The optional market files: zero curves, vol surfaces and holidays."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pricing.contracts.columns import years_to
from pricing.faults import NO_DATE, Fault
from pricing.market.calendar import day_number
from pricing.market.curve import Curve
from pricing.market.limits import quote_faults
from pricing.market.pairs import as_pair
from scenarios.errors import InputError
from scenarios.portfolio.market_data import TABLES
from scenarios.portfolio.tenors import DATED, tenor_years
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout, find_names
from scenarios.tables.table import Reading, Source, Table, read_table
from scenarios.text import fold, some

_OWNERS = {"underlying": UNDERLYING_HEADERS, "currency": "ccy"}
_EXPIRY = {"expiry": "maturity tenor term pillar expiry_date maturity_date"}
LAYOUTS = {
    "curves": Layout(
        kind="curves",
        required=("expiry", "rate"),
        columns=_OWNERS | _EXPIRY | {"rate": "zero zero_rate yield"},
        numbers=("rate",),
        dates=("expiry",),
    ),
    "surfaces": Layout(
        kind="surfaces",
        required=("underlying", "expiry", "strike", "vol"),
        columns={"underlying": UNDERLYING_HEADERS, "strike": "", "vol": "volatility implied_vol"} | _EXPIRY,
        numbers=("strike", "vol"),
        dates=("expiry",),
    ),
    "holidays": Layout(
        kind="holidays",
        required=("date",),
        columns=_OWNERS | {"date": "day"},
        dates=("date",),
        suspects={"underlying": "calendar"},
    ),
}


@dataclass
class TermStructures:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # as MarketData has them
    unusable: dict[str, str] = field(default_factory=dict)  # by underlying: the first bad row that it needs
    # By pair: its first currency's curve, where a dividend of its own is used instead.
    overruled_curves: dict[str, Curve] = field(default_factory=dict)

    def covers(self, quote: str) -> pd.Series:
        """The underlyings whose flat vol, rate or dividend is replaced."""
        kind = "surfaces" if quote == "vol" else "curves"
        rows = self.tables.get(kind, pd.DataFrame(columns=TABLES[kind]))
        return rows["underlying"] if quote == "vol" else rows["underlying"][rows["quote"] == quote]


def read_term_structures(
    sources: Mapping[str, Source], underlyings: pd.DataFrame, reading: Reading
) -> TermStructures:
    """`underlyings` is by name. It has each one's `currency`, and whether the market `gives_dividend`."""
    found = TermStructures()
    for kind, source in sources.items():
        table = read_table(source, LAYOUTS[kind], reading)
        if not len(table) and kind != "holidays":  # or trades would fall back on flat quotes, unnoticed
            raise InputError(f"{table.name} has no rows; take {kind} out of the job if there are none")
        rows = {"curves": _curves, "surfaces": _surfaces, "holidays": _holidays}[kind](table)
        rows = rows.assign(at=np.arange(len(table)), currency=table.text("currency").str.upper())

        used = _by_underlying(table, rows, underlyings["currency"])
        read_at = used["at"]
        if kind == "curves":
            foreign = _foreign_curves(rows[table.blank("underlying")], underlyings["currency"])
            has_own = used["underlying"][used["quote"] == "dividend"]
            overruled = foreign["underlying"].isin(
                [*has_own, *underlyings.index[underlyings["gives_dividend"]]]
            )
            found.overruled_curves = _sound_curves(foreign[overruled], table)
            used = pd.concat([used, foreign[~overruled]])
            read_at = pd.concat(
                [used["at"], foreign["at"][foreign["underlying"].isin(found.overruled_curves)]]
            )
        _warn_of_unused(table, rows[~rows["at"].isin(read_at)])

        nameless = table.blank("underlying") & table.blank("currency")
        if kind == "holidays" or (table.faulty() & nameless).any():
            table.refuse_if_faulty()
        causes = {problem.at: table.describe(problem) for problem in sorted(table.problems, reverse=True)}
        for name, at in used.loc[used["at"].isin(causes), ["underlying", "at"]].to_numpy():
            found.unusable.setdefault(name, causes[at])
        usable = used.loc[~used["underlying"].isin(found.unusable), TABLES[kind]]
        found.tables[kind] = usable.sort_values(TABLES[kind], ignore_index=True)
    return found


def _by_underlying(table: Table, rows: pd.DataFrame, currencies: pd.Series) -> pd.DataFrame:
    """Give each row its underlying. A currency's row is repeated for each underlying that is priced in it."""
    named = table.text("underlying")
    places = find_names(currencies.index, named)
    own = rows[places >= 0].assign(underlying=currencies.index[places[places >= 0]])
    of_currencies = rows[(named == "") & (rows["currency"] != "")]
    shared = of_currencies.merge(currencies.reset_index(), on="currency")
    everyones = rows[(named == "") & (rows["currency"] == "")].assign(underlying="")
    return pd.concat([own, shared, everyones])


def _foreign_curves(zero_curves: pd.DataFrame, currencies: pd.Series) -> pd.DataFrame:
    """For each currency pair, the rows of its first currency's curve, as a dividend curve.

    A pair that is priced in that currency gets none: the curve is its own rate already.
    """
    known = {*zero_curves["currency"], *currencies}
    pairs = ((name, as_pair(name, known)) for name in currencies.index)
    foreign = pd.DataFrame(
        [(name, pair.foreign) for name, pair in pairs if pair and pair.foreign != currencies[name]],
        columns=["underlying", "currency"],
        dtype="str",
    )
    return zero_curves.merge(foreign, on="currency").assign(quote="dividend")


def _sound_curves(rows: pd.DataFrame, table: Table) -> dict[str, Curve]:
    faulty = table.faulty()
    return {
        name: Curve(curve["years"], curve["zero"])
        for name, curve in rows.groupby("underlying")
        if not faulty[curve["at"]].any()
    }


def _warn_of_unused(table: Table, unused: pd.DataFrame) -> None:
    named = table.text("underlying").iloc[unused["at"]].to_numpy()
    if owners := sorted(set(np.where(named == "", unused["currency"], named))):
        table.reading.warn(f"{table.name}: no underlying in the market uses the rows for {some(owners)}")


def _expiries(table: Table) -> pd.DataFrame:
    """Each row's years and tenor, from a date, a tenor such as 3M, or a number of years."""
    today = day_number(table.reading.as_of)
    column = table.column("expiry")
    by_tenor = np.array([tenor_years(text, today) for text in column.texts.to_pylist()], float)[column.codes]
    days = table.dates("expiry", excused=~np.isnan(by_tenor))
    is_tenor = days == NO_DATE
    years = np.where(is_tenor, by_tenor, years_to(days, today))
    table.note(Fault(years <= 0, "expiry", "is {value}, which is not after as_of"))
    return pd.DataFrame({"years": years, "tenor": table.text("expiry").where(is_tenor, DATED)})


def _note_repeats(table: Table, keys: pd.DataFrame, column: str) -> None:
    keys = keys.assign(**{name: table.text(name).map(fold) for name in _OWNERS if name in table})
    table.note(Fault(keys.duplicated().to_numpy(), column, "is {value}, which an earlier row has already"))


def _curves(table: Table) -> pd.DataFrame:
    table.require("expiry", "rate")
    is_dividend = ~table.blank("underlying")
    rows = _expiries(table).assign(quote=np.where(is_dividend, "dividend", "rate"))
    cause = "must be given for a zero curve, or else underlying for a dividend curve, but not both"
    table.note(Fault(is_dividend != table.blank("currency"), "currency", cause))
    _note_repeats(table, rows[["quote", "years"]], "expiry")
    zero = table.numbers("rate", percent=True)
    for fault in quote_faults({"rate": zero}):
        table.note(fault)
    return rows.assign(zero=zero)


def _surfaces(table: Table) -> pd.DataFrame:
    table.require(*table.layout.required)
    quotes = {"strike": table.numbers("strike"), "vol": table.numbers("vol", percent=True)}
    for fault in quote_faults(quotes):
        table.note(fault)
    rows = _expiries(table).assign(**quotes)
    _note_repeats(table, rows[["years", "strike"]], "strike")
    return rows


def _holidays(table: Table) -> pd.DataFrame:
    table.require("date")
    return pd.DataFrame({"day": table.dates("date")})
