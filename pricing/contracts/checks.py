"""The rules that a contract's terms must keep, for a book's columns and for one `Contract` alike."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pricing.contracts import schedule, settlement
from pricing.contracts.columns import Columns, one_row, plain_code
from pricing.contracts.fields import NUMBER_KINDS, Field, Kind
from pricing.contracts.size import is_counted_in_cash
from pricing.faults import Fault, raise_first
from pricing.market.calendar import DAYS_A_YEAR, day_number
from pricing.market.fx.value_dates import LONGEST_SPOT_LAG
from pricing.market.quote_ranges import LARGEST_LEVEL, LONGEST_YEARS, price_fault, vol_faults
from pricing.numerics.jit import Flags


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
    yield from _conflicts(columns)
    yield from _knock_in_conflicts(columns)
    yield from _date_conflicts(columns)


def _out_of_range(columns: Columns, name: str) -> Iterator[Fault]:
    """The numbers that no term of this kind can be."""
    values = columns[name]
    match columns.fields[name].kind:
        case Kind.LEVEL:
            fault = price_fault(name, values)
            may_be_zero = ~columns.has_term(name)
            if name == "strike":
                may_be_zero |= _is_hedge(columns)
            stands_for_none = (values == 0) & may_be_zero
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
    """The rows that need this term and leave it blank, and those that fill it though their product has none."""
    field = columns.fields[name]
    has_term = columns.has_term(name)
    blank = columns.is_blank(name)
    if field.required:
        owner = "a double barrier" if name == "upper_barrier" else "a {product}"
        needed = has_term & ~columns.is_one_of("product", *field.optional_in)
        yield Fault(needed & blank, name, f"is empty; {owner} needs one")
    if field.harmless_elsewhere:
        return

    # A term that would be ignored suggests that another contract was meant.
    is_filled = ~blank & (columns[name] != plain_code(field))
    surplus = is_filled & ~has_term & ~columns.is_blank("product")
    if field.kind in NUMBER_KINDS:
        surplus &= columns[name] != 0  # which often stands for none
    if name == "upper_barrier":
        yield Fault(surplus, name, "is {value}, but only barrier_type in or out has two barriers")
    else:
        yield Fault(surplus, name, "is {value}, but a {product} has no such term")


def _conflicts(columns: Columns) -> Iterator[Fault]:
    """The rules that span more than one term."""
    crossed = (columns["upper_barrier"] <= columns["barrier"]) & columns.has_term("upper_barrier")
    cause = "is {value}, not above barrier: the barriers are crossed (barrier is the lower one)"
    yield Fault(crossed, "upper_barrier", cause)

    is_knock_in_option = columns.is_one_of("product", "barrier") & _knocks_in(columns)
    may_be_american = columns.is_one_of("product", "vanilla") | is_knock_in_option
    cause = "is {value}, which only a vanilla or a knock-in barrier option can be"
    yield Fault(columns.is_one_of("exercise", "american") & ~may_be_american, "exercise", cause)

    cause = "is {value}, but a {product} has no such term (a short has a negative quantity)"
    yield Fault(_is_hedge(columns) & columns.is_one_of("option", "put"), "option", cause)

    cause = "is {value}, but the trade is non-deliverable"
    yield Fault(columns.is_one_of("settlement", "physical") & columns["non_deliverable"], "settlement", cause)


def _is_hedge(columns: Columns) -> Flags:
    return columns.is_one_of("product", "spot", "forward", "future", "cash")


def _knocks_in(columns: Columns) -> Flags:
    return columns.is_one_of("barrier_type", "up_in", "down_in", "in")


def _knock_in_conflicts(columns: Columns) -> Iterator[Fault]:
    kiko = columns.is_one_of("product", "kiko")
    knocks_in = _knocks_in(columns)
    cause = "is {value}, but a kiko's barrier_type is that of its knock-out; its knock-in is in_barrier_type"
    yield Fault(kiko & knocks_in, "barrier_type", cause)

    level = columns["in_barrier"]
    in_is_up = columns.is_one_of("in_barrier_type", "up_in")
    out_is_up = columns.is_one_of("barrier_type", "up_out")
    upper = np.where(out_is_up, columns["barrier"], columns["upper_barrier"])
    is_under_lower = ~out_is_up & (level <= columns["barrier"])
    crossed = np.where(in_is_up, is_under_lower, level >= upper)
    cause = "is {value}, on the far side of the knock-out: the barriers are crossed"
    yield Fault(kiko & crossed, "in_barrier", cause)

    # A blotter may give a plain knock-in's level under both headers.
    repeats_barrier = knocks_in & (columns["in_barrier"] == columns["barrier"])
    surplus = ~kiko & (columns["in_barrier"] > 0) & ~repeats_barrier
    cause = "is {value}, which only a kiko has; write that as the product, and give its in_barrier_type"
    yield Fault(surplus, "in_barrier", cause)
    cause = "is {value}, but this {product} has no knock-in"
    yield Fault(columns["knocked_in"] & ~kiko & ~knocks_in, "knocked_in", cause)


def _date_conflicts(columns: Columns) -> Iterator[Fault]:
    expiry = columns["expiry"]
    too_far = f"is {{value}}, over {LONGEST_YEARS} years away"
    yield Fault(columns["years"] > LONGEST_YEARS, "expiry", too_far)

    def is_given(name: str) -> Flags:
        return columns.has_term(name) & ~columns.is_blank(name) & ~columns.is_blank("expiry")

    payment = columns["payment"]
    yield Fault(is_given("payment") & (payment < expiry), "payment", "is {value}, before expiry")
    yield Fault(is_given("payment") & (payment > expiry + LONGEST_YEARS * DAYS_A_YEAR), "payment", too_far)
    for name in ("window_start", "window_end"):
        yield Fault(is_given(name) & (columns[name] > expiry), name, "is {value}, after expiry")
    backwards = is_given("window_end") & (columns["window_end"] < columns["window_start"])
    yield Fault(backwards, "window_end", "is {value}, before window_start")

    watched_for_life = columns.is_one_of("product", "kiko", "floating_lookback", "fixed_lookback")
    cause = "is {value}, before expiry, but a {product} with a window cannot be priced"
    closes_early = is_given("window_end") & (columns["window_end"] < expiry)
    yield Fault(watched_for_life & closes_early, "window_end", cause)

    monitoring = columns["monitoring"]
    cause = "is {value}, before the one observation, which is at expiry"
    yield Fault((monitoring == schedule.AT_EXPIRY) & closes_early, "window_end", cause)
    listed = np.flatnonzero(schedule.is_listed(monitoring) & is_given("monitoring"))
    too_late = np.zeros(len(columns), bool)
    last_dates = [columns.date_lists[code][-1] for code in monitoring[listed].tolist()]
    too_late[listed] = last_dates > expiry[listed]
    yield Fault(too_late, "monitoring", "lists a date after expiry")


def empty_window(terms: np.ndarray) -> Fault:
    """The windows that hold no observation. It takes TERMS records, since only they know the calendar."""
    rows = (terms["opens_after"] > 0) & (terms["first_observation"] == schedule.NEVER)
    return Fault(rows, "window_start", "is {value}, but the window holds none of the days of its monitoring")


def faults_on(today: int, columns: Columns) -> Iterator[Fault]:
    """The rules that depend on the day. They are not among `faults`, since a `Contract` does not know it."""
    is_running = columns["years"] > 0
    cause = "is {value}, but expiry is not past, nor today"
    yield Fault(is_running & (columns["expiry_fixing"] > 0), "expiry_fixing", cause)

    delivers_late = columns["payment"] > columns["expiry"] + LONGEST_SPOT_LAG
    cause = "is {value}, over two weeks after expiry; a physical option on a forward cannot be priced"
    yield Fault(is_running & delivers_late & settlement.is_physical_option(columns), "payment", cause)

    cause = "is {value}, but a balance is cash that is held today"
    yield Fault(columns.is_one_of("product", "cash") & (columns["payment"] > today), "payment", cause)


def currency_faults(columns: Columns) -> Iterator[Fault]:
    """The rules that need the underlying's own currencies.

    Where those are unknown, whichever currency a term names is taken to be the spot's.
    """
    is_known = columns["second_currency"] != b""
    is_paid_later = columns.has_term("payment") & (columns["payment"] > columns["expiry"])
    for name, matters in (
        ("payout_currency", is_known),
        ("quantity_currency", is_known),
        ("payment_currency", is_known & is_paid_later),
    ):
        is_own = (columns[name] == columns["second_currency"]) | columns.is_in_first_currency(name)
        cause = "is {value}, which is not a currency of the underlying; a quanto cannot be priced"
        yield Fault(matters & ~columns.is_blank(name) & ~is_own, name, cause)

    counts_payouts = columns.is_one_of("product", "touch") & ~columns.is_in_first_currency("payout_currency")
    no_strike = is_counted_in_cash(columns) & ~(columns["strike"] > 0) & ~counts_payouts
    cause = (
        "is {value}, the pair's second currency, but this {product} has no strike to divide the quantity by"
    )
    yield Fault(no_strike, "quantity_currency", cause)
