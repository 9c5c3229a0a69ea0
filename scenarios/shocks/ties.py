"""Pairs whose spots are tied, as a triangle's are, and the stresses that pull them apart."""

from collections.abc import Mapping

import numpy as np

from pricing.numerics.jit import Floats
from scenarios.portfolio.book import Book
from scenarios.portfolio.fx_market import formula
from scenarios.shocks.overrides import Warn
from scenarios.text import some

_APART = 1e-3  # relative; a cross that was worked out by hand and rounded is closer than this
_MOST_WARNINGS = 10


def warn_of_broken_ties(factors: Mapping[str, Floats], stresses: np.ndarray, book: Book, warn: Warn) -> None:
    """`factors` has, by pair and over stresses, what its spot is multiplied by."""
    broken = {}
    for name, route in book.fx_market.ties():
        implied = np.prod([factors[leg] ** power for leg, power in route.items()], axis=0)
        if (apart := abs(factors[name] / implied - 1) > _APART).any():
            broken[name] = (route, implied, apart)
    moving = set(book.moving_underlyings()) if broken else set()
    that_matter = [
        name
        for name, (route, _, _) in broken.items()
        if name in moving or (name not in book.fx_market.legs and not moving.isdisjoint(route))
    ]

    for name in that_matter[:_MOST_WARNINGS]:
        route, implied, apart = broken[name]
        first = apart.argmax()
        remedy = (
            "shock its legs alone to keep them tied"
            if name in book.fx_market.legs
            else f"to tie them, write the spot of {name} in the market as {formula(route)}"
        )
        warn(
            f"stress {some(stresses[apart])}: {name} is pulled apart from {' and '.join(route)}. It moves "
            f"{factors[name][first] - 1:+.2%} where {formula(route)} moves {implied[first] - 1:+.2%}; {remedy}"
        )
    if more := that_matter[_MOST_WARNINGS:]:
        warn(f"stresses also pull {some(more)} apart from the pairs that imply them")
