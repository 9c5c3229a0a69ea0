"""Commands that take one contract. They start neither Prefect nor Dask."""

import datetime
import json
import math
import re
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pricing
from flows.cli.arguments import MARKET_FLAGS, NAME_FLAGS
from flows.console import Console
from pricing.contracts import schedule
from pricing.contracts.contract import FIELDS
from pricing.contracts.fields import PERCENT_KINDS, Kind
from pricing.market.calendar import DAYS_A_YEAR
from pricing.measures import MEASURES, UNITS
from pricing.numerics.jit import Kernel
from scenarios.errors import InputError
from scenarios.portfolio import vocabulary
from scenarios.tables.dates import parse_date
from scenarios.tables.headers import squash
from scenarios.tables.numbers import read_number
from scenarios.text import brief

_LENGTH = re.compile(r"(?P<years>\d{1,3}(?:\.\d*)?|\.\d+)|(?P<count>\d{1,5}(?:\.\d*)?|\.\d+)(?P<unit>[dwmy])")
_MOST_DAYS = 1e5  # keeps a date in range, for the contract's own check to refuse
_DAYS = {"d": 1, "w": 7, "m": DAYS_A_YEAR / 12, "y": DAYS_A_YEAR}


@contextmanager
def pricing_here() -> Iterator[None]:
    """Says when kernels are compiling, and turns a refusal into unusable input."""

    def announce() -> None:
        Console().say(
            "Compiling the pricing kernels. This happens once on each machine, and takes up to a minute."
        )
        Kernel.on_compile = None

    Kernel.on_compile = announce
    try:
        yield
    except pricing.PricingError as error:
        raise InputError(str(error)) from None


def _number(name: str, text: str, *, percent: bool = False) -> float:
    """With `percent`, it may be written in % or bp."""
    value, has_unit = read_number(text)
    if math.isnan(value) or (has_unit and not percent):
        raise InputError(f"{name} is {text!r}, which is not a {'plain number' if has_unit else 'number'}")
    return value


def _date(name: str, text: str) -> datetime.date:
    try:
        return parse_date(text)
    except ValueError as error:
        raise InputError(f"{name} {error}") from None


def _expiry(text: str, as_of: datetime.date, monitoring: object) -> datetime.date | float:
    """A length becomes years, or a date if the monitoring needs one."""
    length = _LENGTH.fullmatch(text.lower())
    if not length:
        return _date("expiry", text)
    days = float(length["years"] or length["count"]) * _DAYS[length["unit"] or "y"]
    if schedule.follows_dates(schedule.MONITORING_NAMES.get(str(monitoring), schedule.CONTINUOUS)):
        return as_of + datetime.timedelta(round(min(days, _MOST_DAYS)))
    return days / DAYS_A_YEAR


def _term(name: str, text: str) -> Any:
    """Read a flag as the argument of `Contract`. A word that is not known is left for that to refuse."""
    field = FIELDS[name]
    match field.kind:
        case Kind.CHOICE:
            code = vocabulary.CHOICE_READERS[name](squash(text))
            return text if code is None else list(field.choices)[code]
        case Kind.FLAG:
            code = vocabulary.read_yes_or_no(squash(text))
            if code is None:
                raise InputError(f"{name} is {text!r}; it must be yes or no")
            return code == vocabulary.YES
        case Kind.DATE:
            return _date(name, text)
        case Kind.MONITORING:
            return int(text) if text.isdecimal() else text.lower()
    return _number(name, text, percent=field.kind in PERCENT_KINDS)


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


class ContractFlags(NamedTuple):
    contract: pricing.Contract
    market: dict[str, Any]  # the quotes and as_of, as `pricing.price` takes them
    monte_carlo: pricing.MonteCarlo


def read_contract(arguments: Namespace) -> ContractFlags:
    as_of = _date("as_of", arguments.as_of) if arguments.as_of else datetime.date.today()
    terms = {name: _term(name, text) for name, text in _given(arguments, FIELDS).items() if name != "expiry"}
    expiry = _expiry(arguments.expiry, as_of, terms.get("monitoring"))
    quotes = {
        name: _number(name, text, percent=name in ("vol", "rate", "dividend"))
        for name, text in _given(arguments, MARKET_FLAGS).items()
    }
    monte_carlo = pricing.MonteCarlo(**_given(arguments, ("paths", "seed", "device")))
    return ContractFlags(pricing.Contract(**terms, expiry=expiry), quotes | {"as_of": as_of}, monte_carlo)


def price(arguments: Namespace) -> None:
    with pricing_here():
        contract, market, monte_carlo = read_contract(arguments)
        found = pricing.price(contract, **market, engine=arguments.engine, monte_carlo=monte_carlo)
    if isinstance(contract.expiry, datetime.date) and contract.expiry < market["as_of"]:
        Console().warn(f"the contract matured on {contract.expiry}, so it is worth 0")
    values = {name: float(getattr(found, name)) for name in MEASURES}
    errors = {name: float(getattr(found.stderr, name)) for name in MEASURES} if found.stderr else {}
    facts: dict[str, Any] = {"engine": found.engine}
    facts |= {name: getattr(arguments, name) for name in NAME_FLAGS if getattr(arguments, name)}
    if arguments.quantity is not None:
        facts["value"] = _number("quantity", arguments.quantity) * values["price"]

    if arguments.json:
        stderr = {f"{name}_stderr": error for name, error in errors.items()}
        print(json.dumps(values | stderr | facts, indent=2))
        return
    for name, value in values.items():
        error_bar = f" ± {errors[name]:<9.2g}" if errors else ""
        print(f"{name:<13}{value:>18.10g}{error_bar}  {UNITS[name]}")
    for name, fact in facts.items():
        text = f"{fact:,.2f}" if name == "value" else brief(fact)
        print(f"{name:<13}{text:>18}")
