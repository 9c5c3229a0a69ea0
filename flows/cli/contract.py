"""`nightcube price`, and reading one contract from a command's flags. It starts neither Prefect nor Dask."""

import datetime
import json
import math
import re
from argparse import Namespace
from collections.abc import Iterable
from typing import Any, NamedTuple

import pricing
from flows.cli.arguments import MARKET_FLAGS, NAME_FLAGS
from flows.console import Console
from flows.run.pricing_here import pricing_here
from pricing.contracts import schedule
from pricing.contracts.contract import FIELDS
from pricing.contracts.fields import PERCENT_KINDS, Kind
from pricing.contracts.monitoring_words import read_monitoring_name
from pricing.market.calendar import DAYS_A_YEAR
from pricing.measures import MEASURES, UNITS
from pricing.words import normalise
from scenarios.errors import InputError
from scenarios.portfolio import vocabulary
from scenarios.tables.dates import parse_date
from scenarios.tables.numbers import read_number
from scenarios.text import brief

# A length of time, such as 0.5 (years), 30d or 6m.
_LENGTH = re.compile(r"(?P<years>\d{1,3}(?:\.\d*)?|\.\d+)|(?P<count>\d{1,5}(?:\.\d*)?|\.\d+)(?P<unit>[dwmy])")
_MOST_DAYS = 1e5  # keeps a date in range, for the contract's own check to refuse
_DAYS = {"d": 1, "w": 7, "m": DAYS_A_YEAR / 12, "y": DAYS_A_YEAR}


def _number(name: str, text: str, *, percent: bool = False) -> float:
    """Read a flag's number. With `percent`, it may be written in % or bp."""
    value, has_unit = read_number(text)
    if math.isnan(value) or (has_unit and not percent):
        raise InputError(f"{name} is {text!r}, which is not a {'plain number' if has_unit else 'number'}")
    return value


def _date(name: str, text: str) -> datetime.date:
    try:
        return parse_date(text)
    except ValueError as error:
        raise InputError(f"{name} {error}") from None


def _days(text: str) -> float | None:
    """The days in a length such as 6m, or None for any other text."""
    length = _LENGTH.fullmatch(text.lower())
    if not length:
        return None
    return float(length["years"] or length["count"]) * _DAYS[length["unit"] or "y"]


def _day(name: str, text: str, as_of: datetime.date) -> datetime.date:
    """Read a date, or a length from as_of."""
    days = _days(text)
    return _date(name, text) if days is None else as_of + datetime.timedelta(round(min(days, _MOST_DAYS)))


def _expiry(text: str, as_of: datetime.date, terms: dict[str, Any]) -> datetime.date | float:
    """Read the expiry. A length becomes years, unless another term needs it to be a date."""
    monitoring = terms.get("monitoring")
    by_dates = isinstance(monitoring, tuple) or schedule.follows_dates(
        schedule.MONITORING_NAMES.get(str(monitoring), schedule.CONTINUOUS)
    )
    days = _days(text)
    if days is None or by_dates or any(FIELDS[name].kind is Kind.DATE for name in terms):
        return _day("expiry", text, as_of)
    return days / DAYS_A_YEAR


def _monitoring(text: str) -> str | int | tuple[datetime.date, ...]:
    """Read a count of observations, a name such as daily, or a list of dates. `Contract` refuses other text."""
    if text.isdecimal():
        return int(text)
    if (place := read_monitoring_name(normalise(text))) is not None:
        return list(schedule.MONITORING_NAMES)[place]
    try:
        return tuple(map(parse_date, text.replace(",", " ").split())) or text
    except ValueError:
        return text


def _dividends(texts: Iterable[str], as_of: datetime.date) -> dict[datetime.date, float]:
    """Read cash dividends, each as EX_DATE=AMOUNT. Two on one date add up."""
    amounts: dict[datetime.date, float] = {}
    for text in texts:
        when, equals, amount = text.partition("=")
        if not equals:
            raise InputError(
                f"dividends is {text!r}; it must be an ex-date and an amount, as in 2027-03-19=1.25"
            )
        date = _day("dividends", when, as_of)
        amounts[date] = amounts.get(date, 0.0) + _number("a dividend", amount)
    return amounts


def _term(name: str, text: str, as_of: datetime.date) -> Any:
    """Read a flag as the argument of `Contract`. The words of a choice are left for that to read."""
    field = FIELDS[name]
    match field.kind:
        case Kind.FLAG:
            code = vocabulary.read_yes_or_no(normalise(text))
            if code is None:
                raise InputError(f"{name} is {text!r}; it must be yes or no")
            return code == vocabulary.YES
        case Kind.DATE:
            return _day(name, text, as_of)
        case Kind.MONITORING:
            return _monitoring(text)
        case Kind.CHOICE | Kind.CURRENCY | Kind.TEXT:
            return text
    return _number(name, text, percent=field.kind in PERCENT_KINDS)


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


class ContractFlags(NamedTuple):
    contract: pricing.Contract
    market: dict[str, Any]  # the quotes and as_of, as `pricing.price` takes them
    monte_carlo: pricing.MonteCarlo


def read_contract(arguments: Namespace) -> ContractFlags:
    """Read the contract, its market and the Monte Carlo settings from a command's flags."""
    as_of = _date("as_of", arguments.as_of) if arguments.as_of else datetime.date.today()
    given = _given(arguments, FIELDS)
    terms = {name: _term(name, text, as_of) for name, text in given.items() if name != "expiry"}
    if "expiry" in given:
        terms["expiry"] = _expiry(given["expiry"], as_of, terms)
    market: dict[str, Any] = {
        name: _number(name, text, percent=name in ("vol", "rate", "dividend"))
        for name, text in _given(arguments, MARKET_FLAGS).items()
    }
    monte_carlo = pricing.MonteCarlo(**_given(arguments, ("paths", "seed", "device")))
    market["as_of"] = as_of
    market["underlying"] = getattr(arguments, "underlying", None) or ""
    market["dividends"] = _dividends(arguments.dividends or (), as_of)
    return ContractFlags(pricing.Contract(**terms), market, monte_carlo)


def price(arguments: Namespace) -> None:
    with pricing_here():
        contract, market, monte_carlo = read_contract(arguments)
        result = pricing.price(contract, **market, engine=arguments.engine, monte_carlo=monte_carlo)
    last_day = contract.payment or contract.expiry
    if isinstance(last_day, datetime.date) and contract.expiry and last_day < market["as_of"]:
        Console().warn(f"the contract matured on {last_day}, so it is worth 0")
    values = {name: float(getattr(result, name)) for name in MEASURES}
    errors = {name: float(getattr(result.stderr, name)) for name in MEASURES} if result.stderr else {}
    facts: dict[str, Any] = {"engine": result.engine}
    facts |= {name: getattr(arguments, name) for name in NAME_FLAGS if getattr(arguments, name)}
    if arguments.quantity is not None:
        facts["value"] = _number("quantity", arguments.quantity) * values["price"]
    is_one_unit = contract.multiplier == 1 and contract.quantity_currency is None

    if arguments.json:
        stderr = {f"{name}_stderr": error for name, error in errors.items()}
        print(json.dumps(values | stderr | facts, indent=2))
        return
    for name, value in values.items():
        error_bar = f" ± {errors[name]:<9.2g}" if errors else ""
        units = UNITS[name] if is_one_unit else UNITS[name].replace("per unit", "per contract")
        print(f"{name:<13}{value:>18.10g}{error_bar}  {units}")
    for name, fact in facts.items():
        text = f"{fact:,.2f}" if name == "value" else brief(fact)
        print(f"{name:<13}{text:>18}")
