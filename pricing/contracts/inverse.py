"""A contract on the inverse of a pair, restated on the pair itself.

Let S be the pair's spot, so that the contract was booked on 1/S, and pays in the pair's first currency. One
unit of that is worth S. A call struck at K therefore pays

    S × (1/S − K)⁺ = K × (1/K − S)⁺

which is K puts struck at 1/K. This holds on every path and at any time of exercise, so under every model.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from pricing.contracts.columns import Columns, blank_code
from pricing.faults import BLANK, Fault
from pricing.numerics.jit import Floats, Integers

_LEVELS = ("strike", "barrier", "upper_barrier", "in_barrier", "expiry_fixing")
_OPPOSITES = {
    "option": {"call": "put"},
    "barrier_type": {"up_out": "down_out", "up_in": "down_in"},
    "in_barrier_type": {"up_in": "down_in"},
}
# A product's quantity is multiplied by its strike, with this sign. Under 0 it counts payouts, and does not change.
_QUANTITY_SIGNS = {
    "vanilla": 1, "barrier": 1, "kiko": 1, "spot": -1, "forward": -1, "digital": 0, "digital_barrier": 0, "touch": 0,
}  # fmt: skip


def faults(booked: Columns) -> Iterator[Fault]:
    """The contracts that cannot be restated, as no product pays the same on the pair itself."""
    remedy = "book it on that pair, or add its own to the market"
    unknown = ~booked.is_one_of("product", *_QUANTITY_SIGNS) & ~booked.is_blank("product")
    cause = (
        f"is {{value}}, the inverse of the market's pair, on which a {{product}} cannot be restated; {remedy}"
    )
    yield Fault(unknown, "underlying", cause)
    has_no_strike = booked.is_one_of("product", "spot", "forward") & ~(booked["strike"] > 0)
    cause = f"is {{value}}, but a {{product}} on the inverse of the market's pair needs one; {remedy}"
    yield Fault(has_no_strike, "strike", cause)


def restate(booked: Columns) -> tuple[Columns, Floats]:
    """The same contracts on the pair itself, and how many units of each make one unit as booked.

    `multiplier` and `quantity_currency` are left blank: they must have been applied to the quantity already.
    """
    signs = booked.look_up("product", dict.fromkeys(booked.fields["product"].choices, 0) | _QUANTITY_SIGNS)
    units = np.where((signs != 0) & (booked["strike"] > 0), signs * booked["strike"], 1.0)

    restated = {name: _inverted(booked[name]) for name in _LEVELS}
    # The inverse of the upper barrier is the new lower one.
    double = booked.has_term("upper_barrier")
    lower, upper = restated["upper_barrier"], restated["barrier"]
    restated["barrier"] = np.where(double, lower, restated["barrier"])
    restated["upper_barrier"] = np.where(double, upper, restated["upper_barrier"])
    for name, opposites in _OPPOSITES.items():
        restated[name] = np.where(booked.has_term(name), _opposite(booked, name, opposites), booked[name])

    for name in ("rebate", "payout"):
        restated[name] = booked[name] / abs(units)
    # A blank currency meant the second of the pair as booked, which is now the first.
    pays_cash = (booked["rebate"] > 0) | (booked["payout"] > 0)
    is_paid_later = booked.has_term("payment") & (booked["payment"] > booked["expiry"])
    owes_fixed_amount = is_paid_later | (booked["years"] == 0)
    for name, matters in (("payout_currency", pays_cash), ("payment_currency", owes_fixed_amount)):
        restated[name] = np.where(matters & booked.is_blank(name), booked["second_currency"], booked[name])
    restated["first_currency"] = booked["second_currency"]
    restated["second_currency"] = booked["first_currency"]

    for name in ("multiplier", "quantity_currency"):
        restated[name] = np.full(len(booked), blank_code(booked.fields[name]))
    return replace(booked, values=booked.values | restated), units


def _inverted(levels: Floats) -> Floats:
    """1 / level. A level of 0 stands for none, so it stays 0."""
    return np.divide(1.0, levels, out=levels.copy(), where=levels > 0)


def _opposite(columns: Columns, name: str, opposites: Mapping[str, str]) -> Integers:
    """The code of each row's opposite choice. A choice that has no opposite stays as it is."""
    choices = list(columns.fields[name].choices)
    both_ways = {**opposites, **{second: first for first, second in opposites.items()}}
    codes = [choices.index(both_ways.get(choice, choice)) for choice in choices]
    return np.array([*codes, BLANK])[columns[name]]
