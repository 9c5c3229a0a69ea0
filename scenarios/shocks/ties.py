"""Pairs whose spots are tied, as a triangle's are, and the stresses that pull them apart."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Flags, Floats
from scenarios.portfolio.book import Book
from scenarios.portfolio.fx_market import Route, formula
from scenarios.shocks.overrides import Warn
from scenarios.text import some

_TOLERANCE = 1e-3  # relative; a cross that was worked out by hand and rounded is closer than this
_MOST_WARNINGS = 10


class _BrokenTie(NamedTuple):
    """A pair that some stress moves otherwise than the pairs that imply it. The arrays are over stresses."""

    name: str
    route: Route
    implied: Floats  # what those pairs multiply its spot by
    is_apart: Flags


def warn_of_broken_ties(factors: Mapping[str, Floats], stresses: np.ndarray, book: Book, warn: Warn) -> None:
    """Warn of each broken tie that bears on the book.

    `factors` has, by pair and over stresses, what its spot is multiplied by.
    """
    derived = book.fx_market.legs
    broken = []
    for name, route in book.fx_market.ties():
        implied = np.prod([factors[leg] ** power for leg, power in route.items()], axis=0)
        is_apart = abs(factors[name] / implied - 1) > _TOLERANCE
        if is_apart.any():
            broken.append(_BrokenTie(name, route, implied, is_apart))
    moving = set(book.moving_underlyings()) if broken else set()
    relevant = [
        tie
        for tie in broken
        if tie.name in moving or (tie.name not in derived and not moving.isdisjoint(tie.route))
    ]

    for name, route, implied, is_apart in relevant[:_MOST_WARNINGS]:
        first = is_apart.argmax()
        remedy = (
            "shock its legs alone to keep them tied"
            if name in derived
            else f"to tie them, write the spot of {name} in the market as {formula(route)}"
        )
        warn(
            f"stress {some(stresses[is_apart])}: {name} is pulled apart from {' and '.join(route)}. It moves "
            f"{factors[name][first] - 1:+.2%} where {formula(route)} moves {implied[first] - 1:+.2%}; {remedy}"
        )
    if others := [tie.name for tie in relevant[_MOST_WARNINGS:]]:
        warn(f"stresses also pull {some(others)} apart from the pairs that imply them")
