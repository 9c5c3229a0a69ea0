"""What the rows of curves, surfaces and holidays share: whose they are, and their expiries."""

import numpy as np
import pandas as pd

from pricing.contracts.columns import years_to
from pricing.faults import NO_DATE, Fault
from pricing.market.calendar import day_number
from pricing.market.fx.currencies import major_code, standard_code
from pricing.numerics.jit import Flags
from scenarios.errors import InputError
from scenarios.portfolio.fx_market import find_underlyings
from scenarios.portfolio.tenors import DATED, tenor_years
from scenarios.tables.headers import UNDERLYING_HEADERS, find_names
from scenarios.tables.table import Table
from scenarios.text import fold, some

OWNERS = {"underlying": UNDERLYING_HEADERS, "currency": "ccy"}
SUSPECT_VOL = 2.0  # one this high was more likely written in vol points
EXPIRY = {"expiry": "maturity tenor term pillar expiry_date maturity_date"}


def refuse_if_empty(table: Table) -> None:
    """With no rows, trades would fall back on flat quotes, unnoticed."""
    if not len(table):
        raise InputError(
            f"{table.name} has no rows; take {table.layout.kind} out of the job if there are none"
        )


def numbered(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """Add each row's position in the table, as `at`, and its major currency."""
    currency = table.text("currency").map(standard_code).map(major_code).astype("str")
    return rows.assign(at=np.arange(len(table)), currency=currency)


def by_underlying(table: Table, rows: pd.DataFrame, currencies: pd.Series) -> pd.DataFrame:
    """Give each row its underlying. A currency's row is repeated for each underlying that is priced in it."""
    named = table.text("underlying")
    places = find_names(currencies.index, named)
    own = rows[places >= 0].assign(underlying=currencies.index[places[places >= 0]])
    of_currencies = rows[(named == "") & (rows["currency"] != "")]
    shared = of_currencies.merge(currencies.rename("currency").reset_index(), on="currency")
    everyones = rows[(named == "") & (rows["currency"] == "")].assign(underlying="")
    return pd.concat([own, shared, everyones])


def inverse_quotes(table: Table, unused: pd.DataFrame, used: pd.DataFrame, names: pd.Index) -> dict[str, str]:
    """The pairs whose only rows of their own name them the other way round, each with its message.

    Passing over those would price the pair on something else than its quotes.
    """
    written = table.text("underlying")
    has_own = set(used["underlying"][written.to_numpy()[used["at"]] != ""])
    found = find_underlyings(names, written.iloc[unused["at"]])
    inverted = pd.Series(unused["at"].to_numpy()[found.is_inverse], names[found.place[found.is_inverse]])
    cure = "quote the pair the same way round in both files"
    return {
        name: f"{table.place(at)}: underlying is {written[at]}, the inverse of the market's {name}; {cure}"
        for name, at in inverted.groupby(level=0).min().items()
        if name not in has_own
    }


def warn_of_unused(table: Table, unused: pd.DataFrame) -> None:
    named = table.text("underlying").iloc[unused["at"]].to_numpy()
    if owners := sorted(set(np.where(named == "", unused["currency"], named))):
        table.reading.warn(f"{table.name}: no underlying in the market uses the rows for {some(owners)}")


def first_problems(table: Table, used: pd.DataFrame, may_be_read: Flags | bool = True) -> dict[str, str]:
    """By underlying: the first bad row that it needs. One with no owner could be anyone's, so it stops the run."""
    nameless = table.blank("underlying") & (table.blank("currency") | ("underlying" in table.layout.required))
    table.refuse_if_faulty(nameless & may_be_read)
    problems = {problem.at: problem for problem in sorted(table.problems, reverse=True)}
    first = used[used["at"].isin(problems)].drop_duplicates("underlying")
    return {name: table.describe(problems[at]) for name, at in first[["underlying", "at"]].to_numpy()}


def expiries(table: Table) -> pd.DataFrame:
    """Each row's years and tenor, from a date, a tenor such as 3M, or a number of years."""
    today = day_number(table.reading.as_of)
    column = table.column("expiry")
    by_tenor = np.array([tenor_years(text, today) for text in column.texts.to_pylist()], float)[column.codes]
    days = table.dates("expiry", excused=~np.isnan(by_tenor))
    is_tenor = days == NO_DATE
    years = np.where(is_tenor, by_tenor, years_to(days, today))
    return pd.DataFrame({"years": years, "tenor": table.text("expiry").where(is_tenor, DATED)})


def note_expired(table: Table, expired: Flags) -> None:
    table.note(Fault(expired, "expiry", "is {value}, which is not after as_of"))


def repeated(table: Table, keys: pd.DataFrame) -> Flags:
    """Flag the rows that have the owner and the keys of an earlier one. `keys` may hold only some of the rows."""
    keys = keys.assign(**{name: table.text(name).map(fold)[keys.index] for name in OWNERS if name in table})
    return keys.duplicated().reindex(range(len(table)), fill_value=False).to_numpy()


def note_repeats(table: Table, repeats: Flags, column: str) -> None:
    table.note(Fault(repeats, column, "is {value}, which an earlier row has already"))
