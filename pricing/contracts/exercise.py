"""What becomes of a physical option at expiry. If it is exercised, it is a forward at its strike."""

from dataclasses import replace

import numpy as np

from pricing.contracts import lifecycle, settlement
from pricing.contracts.columns import Columns, blank_code
from pricing.contracts.terms import build_terms, knock_in_alone
from pricing.market.snapshot import Market
from pricing.numerics.jit import Flags, Floats, Integers

_KEPT_BY_THE_FORWARD = ("expiry", "years", "payment", "settlement", "first_currency", "second_currency")


def is_exercised(terms: np.ndarray, spot: Floats) -> Flags:
    """Whether each option, which has no time left, is alive and in the money. `spot` serves one with no fixing."""
    is_touched = lifecycle.today(terms, spot).state != lifecycle.LIVE
    awaits_knock_in = terms["in_barrier"] > 0
    awaits_knock_in &= lifecycle.today(knock_in_alone(terms), spot).state == lifecycle.LIVE
    fixing = np.where(terms["expiry_fixing"] > 0, terms["expiry_fixing"], spot)
    is_in_the_money = terms["direction"] * (fixing - exercise_price(terms, spot)) > 0
    return (is_touched == terms["knock_in"]) & ~awaits_knock_in & is_in_the_money


def exercise_price(terms: np.ndarray, spot: Floats) -> Floats:
    """The strike, which for a floating lookback is its extreme."""
    return np.where(terms["floating"], lifecycle.today(terms, spot).extreme, terms["strike"])


def exercise(
    terms: np.ndarray, columns: Columns, market: Market, underlyings: Integers, among: Flags
) -> None:
    """Change in place the terms of the physical options that have expired, `among` some trades.

    One that is exercised becomes a forward. One that is not has matured once its day of delivery has passed.
    """
    rows = np.flatnonzero(among & settlement.is_physical_option(columns) & (columns["years"] <= 0))
    if not rows.size:
        return
    options, spot = terms[rows], market.flat["spot"][underlyings[rows]]
    booked = columns.take(rows)
    forwards = build_terms(_as_forwards(booked, exercise_price(options, spot)), market, underlyings[rows])
    for leg in ("asset", "cash"):
        forwards[leg] *= options["direction"]
    exercised = is_exercised(options, spot)

    is_past = (booked["years"] < 0) & (settlement.delivery_day(booked) < market.day)
    options["years"][is_past] = booked["years"][is_past]
    terms[rows] = np.where(exercised, forwards, options)


def _as_forwards(options: Columns, strikes: Floats) -> Columns:
    count = len(options)
    values = {name: np.full(count, blank_code(field)) for name, field in options.fields.items()}
    values |= {name: options[name] for name in _KEPT_BY_THE_FORWARD}
    values |= {"product": np.full(count, options.code_of("product", "forward")), "strike": strikes}
    return replace(options, values=values)
