"""The rules that a contract's terms must keep, for a book's columns and for one `Contract` alike."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Any

from pricing.contracts.columns import Columns, one_row, plain_code
from pricing.contracts.fields import NUMBER_KINDS, Field, Kind
from pricing.faults import Fault, raise_first
from pricing.market.calendar import day_number
from pricing.market.limits import LARGEST_LEVEL, LONGEST_YEARS, price_fault, vol_faults


def check_one(fields: Mapping[str, Field], given: Mapping[str, Any]) -> None:
    """Raise PricingError unless these arguments describe a contract."""
    today = day_number(datetime.date.today())
    raise_first(faults(one_row(fields, given, today)), given)


def faults(columns: Columns) -> Iterator[Fault]:
    """Every way in which these columns fail to describe a contract."""
    for name in columns.fields:
        yield from _out_of_range(columns, name)
    yield Fault(columns.is_blank("product"), "product", "is empty")
    for name in columns.fields:
        yield from _missing_or_surplus(columns, name)
    yield from _at_odds(columns)


def _out_of_range(columns: Columns, name: str) -> Iterator[Fault]:
    values = columns[name]
    match columns.fields[name].kind:
        case Kind.LEVEL:
            fault = price_fault(name, values)
            stands_for_none = (values == 0) & ~columns.has_term(name)
            yield fault._replace(rows=fault.rows & ~columns.is_blank(name) & ~stands_for_none)
        case Kind.CASH:
            cause = "is {value}; it must be cash of 0 or more (a short has a negative quantity)"
            yield Fault((values < 0) | (values > LARGEST_LEVEL), name, cause)
        case Kind.RATIO:
            out_of_range = columns.has_term(name) & ((values <= 0) | (values > LARGEST_LEVEL))
            yield Fault(out_of_range, name, "is {value}; it must be a positive number")
        case Kind.VOL:
            in_use = columns.has_term(name) & ~columns.is_blank(name)
            yield from (fault._replace(rows=fault.rows & in_use) for fault in vol_faults(name, values))


def _missing_or_surplus(columns: Columns, name: str) -> Iterator[Fault]:
    field = columns.fields[name]
    has_term = columns.has_term(name)
    blank = columns.is_blank(name)
    if field.required:
        owner = "a double barrier" if name == "upper_barrier" else "a {product}"
        yield Fault(has_term & blank, name, f"is empty; {owner} needs one")
    if field.harmless:
        return

    # A term that would be ignored suggests that another contract was meant.
    surplus = ~has_term & ~columns.is_blank("product") & ~blank & (columns[name] != plain_code(field))
    if field.kind in NUMBER_KINDS:
        surplus &= columns[name] != 0  # which often stands for none
    if name == "upper_barrier":
        yield Fault(surplus, name, "is {value}, but only barrier_type in or out has two barriers")
    else:
        yield Fault(surplus, name, "is {value}, but a {product} has no such term")


def _at_odds(columns: Columns) -> Iterator[Fault]:
    """The rules that span more than one term."""
    crossed = (columns["upper_barrier"] <= columns["barrier"]) & columns.has_term("upper_barrier")
    cause = "is {value}, not above barrier: the barriers are crossed (barrier is the lower one)"
    yield Fault(crossed, "upper_barrier", cause)

    knocks_in = columns.is_one_of("barrier_type", "up_in", "down_in", "in")
    may_be_american = (
        columns.is_one_of("product", "vanilla") | columns.is_one_of("product", "barrier") & knocks_in
    )
    cause = "is {value}, which only a vanilla or a knock-in barrier option can be"
    yield Fault(columns.is_one_of("exercise", "american") & ~may_be_american, "exercise", cause)

    yield Fault(columns["years"] > LONGEST_YEARS, "expiry", f"is {{value}}, over {LONGEST_YEARS} years away")
