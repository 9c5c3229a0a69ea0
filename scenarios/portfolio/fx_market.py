"""How the market's underlyings hang together: which are pairs, which follow others, and whose rates they read."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.market.fx.currencies import major_code
from pricing.market.fx.pairs import Pair, as_pair
from pricing.numerics.jit import Flags, Integers
from scenarios.tables.headers import find_names

# By derived pair: its spot is the product of these underlyings' spots, each to its power.
Legs = Mapping[str, Mapping[str, int]]
Route = Mapping[str, int]  # pairs, each to a power, that lead from one currency to another
# The currencies that crosses are usually made through.
_VEHICLES = ("USD", "EUR")


class Found(NamedTuple):
    """By name that was looked for."""

    place: Integers  # or −1
    is_inverse: Flags  # what is there is the same pair the other way round


def find_underlyings(known: pd.Index, names: pd.Series) -> Found:
    """As `find_names`. A pair that is not there is then looked for as EUR/USD for EURUSD, and then as USDEUR."""
    codes, distinct = pd.factorize(names)
    places = find_names(known, pd.Series(distinct))
    is_inverse = np.zeros(len(distinct), bool)
    wanted = {at: pair for at in np.flatnonzero(places < 0) if (pair := named_pair(distinct[at]))}
    if wanted:
        quoted: dict[Pair | None, int] = {}
        for place, pair in enumerate(map(named_pair, known)):
            quoted[pair] = -1 if pair in quoted else place  # two spellings of one pair leave a doubt
        for at, pair in wanted.items():
            places[at] = quoted.get(pair, quoted.get(pair.inverse, -1))
            is_inverse[at] = pair not in quoted and places[at] >= 0
    return Found(places[codes], is_inverse[codes])


def named_pair(name: str) -> Pair | None:
    """As `as_pair`, but one of the two codes may be unknown, as in BTCUSD."""
    return as_pair(name, [name[:3].upper()]) or as_pair(name, [name[-3:].upper()])


@dataclass(frozen=True)
class FxMarket:
    """It covers every row of the market: one whose trades are rejected may still be an fx or a leg."""

    stated: pd.Series  # by underlying: the currency in its row, or empty text
    priced_in: pd.Series  # the same, but that of the totals for one that needs no conversion
    legs: Legs

    @property
    def names(self) -> pd.Index:
        return self.stated.index

    @cached_property
    def pairs(self) -> dict[str, Pair]:
        """By underlying. One that the market prices in any currency but its second is no pair."""
        found = {}
        for name, currency in self.stated.items():
            pair = named_pair(name) if currency else as_pair(name)
            if pair and currency in ("", pair.domestic):
                found[name] = pair
        return found

    @cached_property
    def rate_currencies(self) -> pd.DataFrame:
        """By underlying: the currency whose interest rate is its `rate`, and its `dividend`. Empty if none is known."""
        pairs = pd.DataFrame(self.pairs.values(), list(self.pairs), columns=list(Pair._fields), dtype="str")
        pairs = pairs.reindex(self.names)
        rate = pairs["domestic"].fillna(self.priced_in.map(major_code))
        return pd.DataFrame({"rate": rate, "dividend": pairs["foreign"].fillna("")})

    def route(self, pair: Pair) -> Route | None:
        """From the pair's first currency to its second, if the quoted pairs join them."""
        return _route(self._links, pair)

    def ties(self) -> Iterator[tuple[str, Route]]:
        """Each pair that others imply, with those others."""
        for name in self._vehicles_first:
            if name in self.legs:
                if self.pairs.keys() >= self.legs[name].keys():
                    yield name, self.legs[name]
            elif (route := self.route(self.pairs[name])) and name not in route:
                yield name, route

    @cached_property
    def _vehicles_first(self) -> list[str]:
        return sorted(self.pairs, key=lambda name: [vehicle not in self.pairs[name] for vehicle in _VEHICLES])

    @cached_property
    def _links(self) -> dict[str, dict[str, Route]]:
        """By currency: its neighbours, and the step to each. They are the quoted pairs that join two first."""
        links: dict[str, dict[str, Route]] = {}
        for name in self._vehicles_first:
            pair = self.pairs[name]
            if name not in self.legs and not _route(links, pair):
                links.setdefault(pair.foreign, {})[pair.domestic] = {name: 1}
                links.setdefault(pair.domestic, {})[pair.foreign] = {name: -1}
        return links

    def with_legs(self, names: Iterable[str]) -> set[str]:
        """These underlyings, their legs, and the legs of those."""
        found = set(names)
        newest = set(found)
        while newest := {leg for name in newest for leg in self.legs.get(name, ())} - found:
            found |= newest
        return found

    def followers(self, name: str) -> dict[str, int]:
        """What moves when this spot alone is shocked, itself included, and as which power of it."""
        powers = {name: 1}
        for derived, legs in self.legs.items():  # each comes after its legs
            if power := sum(powers.get(leg, 0) * own for leg, own in legs.items()):
                powers[derived] = power
        return powers


def _route(links: Mapping[str, Mapping[str, Route]], pair: Pair) -> Route | None:
    routes: dict[str, Route] = {pair.foreign: {}}
    waiting = [pair.foreign]
    while waiting:
        currency = waiting.pop()
        for neighbour, step in links.get(currency, {}).items():
            if neighbour not in routes:
                routes[neighbour] = {**routes[currency], **step}
                waiting.append(neighbour)
    return routes.get(pair.domestic)


def formula(route: Route) -> str:
    """As the market's file would write it, such as EURUSD*USDJPY."""
    above = [name for name, power in route.items() for _ in range(power)]
    below = [name for name, power in route.items() for _ in range(-power)]
    return "/".join(["*".join(above) or "1", *below])
