"""Commands that take one contract. They start neither Prefect nor Dask."""

import datetime
import json
import math
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pricing
from flows.cli.arguments import CONTRACT_FLAGS, MARKET_FLAGS, NAME_FLAGS
from flows.console import Console
from pricing.contracts.terms import CHOICES, NUMBERS
from pricing.measures import MEASURES, UNITS
from pricing.numerics.jit import Kernel
from scenarios.errors import InputError
from scenarios.inputs import vocabulary
from scenarios.tables.dates import parse_date
from scenarios.tables.headers import squash
from scenarios.tables.numbers import read_number
from scenarios.text import brief

_DAYS = {"d": 1, "w": 7, "m": 365 / 12, "y": 365}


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


def _number(name: str, text: str) -> float:
    value, has_unit = read_number(text)
    if math.isnan(value) or (has_unit and name not in ("vol", "vol_after_hit", "rate", "dividend")):
        raise InputError(f"{name} is {text!r}, which is not a {'plain ' * has_unit}number")
    return value


def _date(name: str, text: str) -> datetime.date:
    try:
        return parse_date(text)
    except ValueError as error:
        raise InputError(f"{name} {error}") from None


def _expiry(text: str, as_of: datetime.date, needs_date: bool) -> datetime.date | float:
    length = re.fullmatch(r"(\d{1,3}(?:\.\d*)?|\.\d+)()|(\d{1,5}(?:\.\d*)?|\.\d+)([dwmy])", text.lower())
    if not length:
        return _date("expiry", text)
    days = float(length[1] or length[3]) * _DAYS[length[4] or "y"]
    return as_of + datetime.timedelta(round(min(days, 1e5))) if needs_date else days / 365


def read_contract(arguments: Namespace) -> tuple[pricing.Contract, dict[str, Any]]:
    """The contract, and the other arguments of `pricing.price`."""
    as_of = _date("as_of", arguments.as_of) if arguments.as_of else datetime.date.today()
    terms: dict[str, Any] = {
        name: getattr(arguments, name) for name in CONTRACT_FLAGS if getattr(arguments, name) is not None
    }
    for name, text in terms.items():
        if name in CHOICES:
            code = vocabulary.READERS[name](squash(text))
            terms[name] = text if code is None else CHOICES[name][code]
        elif name in NUMBERS:
            terms[name] = _number(name, text)
        elif name == "monitoring":
            terms[name] = int(text) if text.isdecimal() else text.lower()
    terms["expiry"] = _expiry(
        terms["expiry"], as_of, terms.get("monitoring") in ("daily", "weekly", "monthly")
    )
    knocked = vocabulary.read_yes_or_no(squash(arguments.knocked))
    if knocked is None:
        raise InputError(f"knocked is {arguments.knocked!r}; it must be yes or no")
    market = {
        name: _number(name, getattr(arguments, name))
        for name in MARKET_FLAGS
        if getattr(arguments, name) is not None
    }
    simulation = {
        name: getattr(arguments, name)
        for name in ("paths", "seed", "device")
        if getattr(arguments, name) is not None
    }
    others = {"as_of": as_of, "engine": arguments.engine, "monte_carlo": pricing.MonteCarlo(**simulation)}
    return pricing.Contract(**terms, knocked=bool(knocked)), market | others


def price(arguments: Namespace) -> None:
    with pricing_here():
        contract, others = read_contract(arguments)
        found = pricing.price(contract, **others)
    if isinstance(contract.expiry, datetime.date) and contract.expiry < others["as_of"]:
        Console().warn(f"the contract matured on {contract.expiry}, so it is worth 0")
    values = {name: float(getattr(found, name)) for name in MEASURES}
    errors = {name: float(getattr(found.stderr, name)) for name in MEASURES} if found.stderr else {}
    facts: dict[str, Any] = {"engine": found.engine}
    facts |= {name: getattr(arguments, name) for name in NAME_FLAGS if getattr(arguments, name)}
    if arguments.quantity is not None:
        facts["value"] = _number("quantity", arguments.quantity) * values["price"]
    if arguments.json:
        print(
            json.dumps(values | {f"{name}_stderr": error for name, error in errors.items()} | facts, indent=2)
        )
        return
    for name, value in values.items():
        print(f"{name:<13}{value:>18.10g}{f' ± {errors[name]:<9.2g}' if errors else ''}  {UNITS[name]}")
    for name, fact in facts.items():
        print(f"{name:<13}{f'{fact:,.2f}' if name == 'value' else brief(fact):>18}")
