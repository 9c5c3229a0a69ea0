"""Pairs whose spots are tied, as a triangle's are, and the stresses that pull them apart."""

from collections.abc import Iterator, Mapping

import numpy as np

from pricing.market.pairs import Pair
from pricing.numerics.jit import Floats
from scenarios.portfolio.book import Book
from scenarios.portfolio.fx_market import FxMarket
from scenarios.shocks.overrides import Warn
from scenarios.text import some

_APART = 1e-3  # relative; a cross that was worked out by hand and rounded is closer than this
_MOST_WARNINGS = 10
# The currencies that crosses are usually made through.
_VEHICLES = ("USD", "EUR")

Route = dict[str, int]  # pairs, each to a power, that lead from one currency to another


def warn_of_broken_ties(factors: Mapping[str, Floats], stresses: np.ndarray, book: Book, warn: Warn) -> None:
    """`factors` has, by pair and over stresses, what its spot is multiplied by."""
    broken = {}
    for name, route in _ties(book.fx_market):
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
            else f"to tie them, write the spot of {name} in the market as {_formula(route)}"
        )
        warn(
            f"stress {some(stresses[apart])}: {name} is pulled apart from {' and '.join(route)}. It moves "
            f"{factors[name][first] - 1:+.2%} where {_formula(route)} moves {implied[first] - 1:+.2%}; {remedy}"
        )
    if more := that_matter[_MOST_WARNINGS:]:
        warn(f"stresses also pull {some(more)} apart from the pairs that imply them")


def _ties(fx_market: FxMarket) -> Iterator[tuple[str, Mapping[str, int]]]:
    """Each pair that others imply, with those others. They are the quoted pairs that link the currencies first."""
    pairs = fx_market.pairs
    links: dict[str, dict[str, Route]] = {}  # by currency: its neighbours, and the step to each
    for name in sorted(pairs, key=lambda name: [vehicle not in pairs[name] for vehicle in _VEHICLES]):
        pair = pairs[name]
        if name in fx_market.legs:
            if pairs.keys() >= fx_market.legs[name].keys():
                yield name, fx_market.legs[name]
        elif route := _route(links, pair):
            yield name, route
        else:
            links.setdefault(pair.foreign, {})[pair.domestic] = {name: 1}
            links.setdefault(pair.domestic, {})[pair.foreign] = {name: -1}


def _route(links: Mapping[str, Mapping[str, Route]], pair: Pair) -> Route | None:
    """From the pair's first currency to its second, if the links join them."""
    routes: dict[str, Route] = {pair.foreign: {}}
    waiting = [pair.foreign]
    while waiting:
        currency = waiting.pop()
        for neighbour, step in links.get(currency, {}).items():
            if neighbour not in routes:
                routes[neighbour] = routes[currency] | step
                waiting.append(neighbour)
    return routes.get(pair.domestic)


def _formula(route: Mapping[str, int]) -> str:
    above = [name for name, power in route.items() for _ in range(power)]
    below = [name for name, power in route.items() for _ in range(-power)]
    return "/".join(["*".join(above) or "1", *below])
