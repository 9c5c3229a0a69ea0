"""Many contracts at once, as one array for each term."""

import dataclasses
import datetime
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from pricing.contracts import schedule
from pricing.contracts.fields import NUMBER_KINDS, Field, Kind
from pricing.errors import PricingError
from pricing.faults import BLANK, NO_DATE
from pricing.market.calendar import DAYS_A_YEAR, day_number, read_day
from pricing.market.fx.currencies import standard_code
from pricing.market.fx.pairs import own_currencies
from pricing.numerics.jit import Flags, Floats, Integers

CURRENCY = np.dtype("S4")
TEXT = np.dtypes.StringDType()
_CURRENCY_CODE = re.compile("[A-Za-z]{3,4}")


@dataclass(frozen=True)
class Columns:
    """One array of codes for each term, with a row for each contract.

    A number or a text is itself. A choice is its position among the field's choices, a date is a day number, and
    monitoring is coded as in `schedule`. `blank_code` gives the code of an empty cell.

    Three more arrays lie beside the terms. `years` is the time to expiry. `first_currency` and `second_currency`
    are EUR and USD for EURUSD. For an underlying that is no pair, the first is blank, and the second is the
    currency of its spot, if that is known.
    """

    fields: Mapping[str, Field]
    values: dict[str, np.ndarray]
    date_lists: dict[int, Integers] = dataclasses.field(default_factory=dict)  # by monitoring code

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    def __len__(self) -> int:
        return len(self["product"])

    def take(self, rows: Integers) -> "Columns":
        return replace(self, values={name: values[rows] for name, values in self.values.items()})

    def is_one_of(self, name: str, *choices: str) -> Flags:
        """The rows in which a term is one of these choices."""
        chosen = [choice in choices for choice in self.fields[name].choices]
        return np.array([*chosen, False])[self[name]]  # BLANK is −1, so it takes the last

    def code_of(self, name: str, choice: str) -> int:
        return list(self.fields[name].choices).index(choice)

    def look_up(self, name: str, meanings: Mapping[str, Any]) -> np.ndarray:
        """Look up each row's choice in a table. A blank takes the default's entry, or 0 if there is no default.

        Every choice must be listed, so that a new one cannot pass for an old one.
        """
        field = self.fields[name]
        if unlisted := field.choices.keys() - meanings.keys():
            raise NotImplementedError(
                f"{name} can be {', '.join(sorted(unlisted))}, which is given no meaning"
            )
        listed = np.array([meanings[choice] for choice in field.choices])
        blank = meanings[field.default] if field.default else np.zeros((), listed.dtype)
        return np.append(listed, blank)[self[name]]

    def has_term(self, name: str) -> Flags:
        """The rows whose product has this term."""
        field = self.fields[name]
        if field.products is None:
            return np.ones(len(self), bool)
        rows = self.is_one_of("product", *field.products)
        if field.barrier_types is not None:
            rows &= self.is_one_of("barrier_type", *field.barrier_types)
        return rows

    def is_blank(self, name: str) -> Flags:
        field = self.fields[name]
        if field.kind is Kind.CURRENCY:  # far quicker than comparing text
            return self[name].view(np.uint32) == 0
        return np.isnan(self[name]) if field.kind in NUMBER_KINDS else self[name] == blank_code(field)

    def is_in_first_currency(self, name: str) -> Flags:
        """The rows in which a term that names a currency names the first of their pair."""
        given = ~self.is_blank(name)
        return given & (self[name] == self["first_currency"]) if given.any() else given

    def filled(self, name: str) -> np.ndarray:
        """A term's codes, with that of its default in place of each blank."""
        return np.where(self.is_blank(name), plain_code(self.fields[name]), self[name])


def blank_code(field: Field) -> Any:
    """What an empty cell is coded as."""
    if field.kind in NUMBER_KINDS:
        return math.nan
    codes = {
        Kind.CHOICE: BLANK,
        Kind.FLAG: False,
        Kind.DATE: NO_DATE,
        Kind.MONITORING: schedule.CONTINUOUS,
        Kind.CURRENCY: np.zeros((), CURRENCY),
        Kind.TEXT: np.zeros((), TEXT),
    }
    return codes[field.kind]


def plain_code(field: Field) -> Any:
    """The code of a term that is left at its default. For a number with no default it is 0."""
    if field.kind in NUMBER_KINDS:
        return float(field.default or 0)
    return blank_code(field) if field.default is None else _code("the default", field, field.default)


def years_to(expiry: Integers, as_of: int) -> Floats:
    """Actual days / 365 from as_of to each day, or NaN where there is no date."""
    return np.where(expiry == NO_DATE, np.nan, (expiry.astype(float) - as_of) / DAYS_A_YEAR)


def is_currency_code(text: str) -> bool:
    return bool(_CURRENCY_CODE.fullmatch(text))


def currencies_of(underlyings: Iterable[str], spot_currencies: Iterable[str]) -> dict[str, np.ndarray]:
    """`first_currency` and `second_currency`, from each underlying's name and its spot's currency, if known."""
    firsts, seconds = [], []
    for name, currency in zip(underlyings, spot_currencies, strict=True):
        first, second = own_currencies(name, currency)
        firsts.append(first)
        seconds.append(second if is_currency_code(second) else "")
    return {"first_currency": np.array(firsts, CURRENCY), "second_currency": np.array(seconds, CURRENCY)}


def one_row(
    fields: Mapping[str, Field], given: Mapping[str, Any], as_of: int, underlying: str = ""
) -> Columns:
    """Code the arguments of one `Contract`, or raise PricingError for one of the wrong type."""
    row = {name: _code(name, field, given[name]) for name, field in fields.items() if name != "expiry"}
    # Expiry alone may be given as years, and only if nothing else needs the calendar.
    expiry = given["expiry"]
    dates = [name for name in row if fields[name].kind is Kind.DATE and given[name] is not None]
    if expiry is None:
        row["expiry"], row["years"] = NO_DATE, math.nan
    elif isinstance(expiry, datetime.date):
        row["expiry"] = day_number(expiry)
        row["years"] = (row["expiry"] - as_of) / DAYS_A_YEAR
    elif not isinstance(expiry, Real):
        raise PricingError(f"expiry is {expiry!r}; it must be a datetime.date or a number of years")
    elif schedule.follows_dates(row["monitoring"]):
        rule = "listed" if schedule.is_listed(row["monitoring"]) else given["monitoring"]
        raise PricingError(f"expiry is {expiry!r}, but {rule} monitoring needs a date")
    elif dates:
        raise PricingError(f"expiry is {expiry!r}, but with a {dates[0]} it must be a date")
    else:
        row["years"] = finite_number("expiry", expiry)
        row["expiry"] = as_of + int(np.sign(row["years"]))  # without a calendar, only "today or not" matters
    values = {name: np.array([code]) for name, code in row.items()} | currencies_of([underlying], [""])
    days = _listed_days(given["monitoring"])
    return Columns(fields, values, {row["monitoring"]: np.unique(days)} if days else {})


def _listed_days(monitoring: object) -> list[int]:
    """The day numbers of one date or several. Anything else gives none."""
    dates = [monitoring] if isinstance(monitoring, datetime.date) else monitoring
    if isinstance(dates, list | tuple) and all(isinstance(date, datetime.date) for date in dates):
        return [*map(day_number, dates)]
    return []


def finite_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise PricingError(f"{name} is {value!r}; it must be a finite number")
    return float(value)


def choice_code(name: str, value: object, known: tuple[str, ...]) -> int:
    if value not in known:
        raise PricingError(f"{name} is {value!r}; it must be one of {', '.join(known)}")
    return known.index(value)


def _code(name: str, field: Field, value: object) -> Any:
    """Code one argument of a `Contract`, or raise PricingError if it is of the wrong type."""
    if field.kind is Kind.FLAG:
        if value not in (True, False):
            raise PricingError(f"{name} is {value!r}; it must be True or False")
        return bool(value)
    if field.kind is Kind.MONITORING:
        return _monitoring_code(name, value)
    if value is None:
        return blank_code(field)
    if field.kind is Kind.CHOICE:
        return choice_code(name, value, tuple(field.choices))
    if field.kind is Kind.DATE:
        return read_day(name, value)
    if field.kind is Kind.CURRENCY:
        if not isinstance(value, str) or not is_currency_code(value):
            raise PricingError(f"{name} is {value!r}; it must be a currency's code, such as EUR")
        return np.array(standard_code(value), CURRENCY)
    if field.kind is Kind.TEXT:
        if not isinstance(value, str):
            raise PricingError(f"{name} is {value!r}; it must be text")
        return np.array(value, TEXT)
    return finite_number(name, value)


def _monitoring_code(name: str, value: object) -> int:
    if isinstance(value, str) and value in schedule.MONITORING_NAMES:
        return schedule.MONITORING_NAMES[value]
    if days := _listed_days(value):
        return schedule.code_of_list(days)
    if isinstance(value, Integral) and not isinstance(value, bool):
        count = int(value)
        if 1 <= count <= schedule.MOST_OBSERVATIONS:
            return count
    raise PricingError(f"{name} is {value!r}; it must be {schedule.MONITORING_RULE}")
