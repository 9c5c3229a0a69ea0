"""Pairs whose spot is written in terms of other pairs, as in EURUSD*USDJPY or 1/EURUSD."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.faults import Fault, literal
from pricing.market.fx.pairs import two_codes
from pricing.market.quote_ranges import price_fault
from pricing.numerics.jit import Floats
from scenarios.portfolio.fx_market import Legs, find_underlyings
from scenarios.tables.table import Table
from scenarios.text import brief, some, suggestion

_PAIR = r"[A-Za-z]{3}[-/_. ]?[A-Za-z]{3}"
_FACTOR = rf"(?:1|{_PAIR})"
_FORMULA = re.compile(rf"{_FACTOR}(?:\s*[*×/]\s*{_FACTOR})*")
_TERM = re.compile(rf"(?P<operator>[*×/]?)\s*(?P<factor>{_FACTOR})")
_MAY_BE_A_FORMULA = r"[*×/].*[A-Za-z]{3}|[A-Za-z]{3}.*[*×/]"


class Spots(NamedTuple):
    spot: Floats  # by row; NaN where it is bad
    legs: Legs  # each derived pair comes after its legs


class _BadFormula(ValueError):
    """Its text continues the sentence "spot is EURUSD*USDJPY, "."""


def read_spots(table: Table, names: pd.Index) -> Spots:
    """Read the market's spots, as numbers or from their legs, noting the bad ones."""
    texts = table.text("spot")
    is_derived = texts.str.contains(_MAY_BE_A_FORMULA).to_numpy()
    spot = table.numbers("spot", excused=is_derived)
    fault = price_fault("spot", spot)
    table.note(fault._replace(rows=fault.rows & ~is_derived))
    if not is_derived.any():
        return Spots(spot, {})

    cause = "is {value}, but the row has no name of its own"
    table.note(Fault(is_derived & table.faulty("underlying"), "spot", cause))
    row_of = pd.Series(np.arange(len(table)), names)[~names.duplicated()]
    formulas = {}
    for row in np.flatnonzero(is_derived & ~table.faulty("underlying")).tolist():
        try:
            formulas[names[row]] = _read_formula(names[row], texts.iloc[row], row_of.index)
        except _BadFormula as error:
            _reject(table, row, str(error))
    legs = _derive_spots(table, spot, formulas, row_of)
    return Spots(spot, legs)


def _derive_spots(table: Table, spot: Floats, formulas: Legs, row_of: pd.Series) -> Legs:
    """Fill in `spot` for each pair that has a formula, once its legs have theirs. Gives the pairs that got one."""
    waiting = dict(formulas)
    derived = {}
    while ready := [name for name, legs in waiting.items() if waiting.keys().isdisjoint(legs)]:
        for name in ready:
            legs = waiting.pop(name)
            is_unusable = table.faulty("spot", "underlying")
            if unusable := [leg for leg in legs if is_unusable[row_of[leg]]]:
                _reject(table, row_of[name], f"but the row of {some(unusable)} is unusable")
            else:
                spot[row_of[name]] = math.prod(spot[row_of[leg]] ** power for leg, power in legs.items())
                derived[name] = legs
    for name in waiting:
        cause = f"but the spots of {some(waiting)} lead round in a circle; give one as a number"
        _reject(table, row_of[name], cause)
    return derived


def _reject(table: Table, row: int, cause: str) -> None:
    table.note(Fault(table.flags_at(row), "spot", f"is {{value}}, {literal(cause)}"))


def _read_formula(name: str, text: str, known: pd.Index) -> dict[str, int]:
    """The power of each leg in a formula, under the market's name for that leg."""
    if not _FORMULA.fullmatch(text):
        raise _BadFormula(
            "which is neither a number nor a product of pairs, such as EURUSD*USDJPY or 1/EURUSD"
        )
    terms = [term for term in _TERM.finditer(text) if term["factor"] != "1"]
    found = find_underlyings(known, pd.Series([term["factor"] for term in terms], dtype="str"))
    powers: Counter[str] = Counter()
    for term, place, is_inverse in zip(terms, *found, strict=True):
        written = term["factor"]
        if place < 0 or (is_inverse and known[place] == name):
            hint = suggestion(written, known.drop(name))
            raise _BadFormula(f"but {written} is not an underlying in this file{hint}")
        divides = term["operator"] == "/"
        powers[known[place]] += -1 if divides != is_inverse else 1
    legs = {leg: power for leg, power in powers.items() if power}
    _check_chain(name, legs)
    return legs


def _check_chain(name: str, legs: Mapping[str, int]) -> None:
    """Raise _BadFormula unless the legs' currencies cancel, leaving only the pair's own two."""
    own = two_codes(name)
    if own is None:
        raise _BadFormula(f"but only a currency pair can be derived, and {brief(name)} is not named as one")
    uncancelled: Counter[str] = Counter()
    for leg, power in legs.items():
        if pair := two_codes(leg):
            uncancelled[pair.foreign] += power
            uncancelled[pair.domestic] -= power
    if uncancelled == Counter({own.foreign: -1, own.domestic: 1}):
        raise _BadFormula(f"which gives {''.join(own.inverse)}, the inverse of {brief(name)}")
    if uncancelled != Counter({own.foreign: 1, own.domestic: -1}):
        raise _BadFormula(f"whose currencies do not chain from {own.foreign} to {own.domestic}")
