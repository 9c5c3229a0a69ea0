"""Matching each name in the fixings to the market's underlyings that it gives prices for."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from pricing.market.fx.currencies import MAJOR_OF, standard_code
from pricing.market.fx.pairs import as_pair, own_currencies
from scenarios.inputs.ore.indices import EQUITY_PREFIX, read_fx_index
from scenarios.tables.headers import find_names


class Series(NamedTuple):
    """How the rows of one name serve one underlying."""

    name: str
    underlying: str
    inverted: bool = False  # the name is that of the pair the other way round
    is_alias: bool = True  # the name is not the underlying's own
    is_index: bool = False  # the name is one of ORE's
    source: str = ""  # of an FX index
    quote: str = "close"  # low or high, where the whole series is of those
    to_minor_units: bool = False  # it is in pounds, say, and the market's spot in pence


def find_series(names: pd.Series, currencies: pd.Series) -> pd.DataFrame:
    """Return a row of Series for each use of each name. `currencies` has the market's, by underlying."""
    distinct = pd.Series(names.unique(), dtype="str")
    underlyings = currencies.index
    own = find_names(underlyings, distinct)
    equities = find_names(underlyings, distinct.str.replace(f"^{EQUITY_PREFIX}", "", case=False, regex=True))
    pairs = _quoted_pairs(currencies)
    codes = {code for pair in pairs for code in pair}

    found = []
    for name, own_place, equity_place in zip(distinct, own, equities, strict=True):
        if own_place >= 0:
            found.append(Series(name, underlyings[own_place], is_alias=False))
        elif equity_place >= 0:
            # ORE holds an equity's fixings in major units, even if its spot is quoted in minor ones.
            in_minor_units = standard_code(currencies.iloc[equity_place]) in MAJOR_OF
            found.append(
                Series(name, underlyings[equity_place], is_index=True, to_minor_units=in_minor_units)
            )
        own_name = underlyings[own_place] if own_place >= 0 else None
        found += [series for series in _of_pairs(name, pairs, codes) if series.underlying != own_name]
    return pd.DataFrame(found, columns=list(Series._fields)).astype(Series.__annotations__)


def _quoted_pairs(currencies: pd.Series) -> dict[tuple[str, str], list[str]]:
    """List the market's names for each pair of a foreign and a domestic currency."""
    pairs: dict[tuple[str, str], list[str]] = {}
    for name, currency in currencies.items():
        foreign, domestic = own_currencies(name, currency)
        if foreign:
            pairs.setdefault((foreign, domestic), []).append(name)
    return pairs


def _of_pairs(name: str, pairs: dict[tuple[str, str], list[str]], codes: set[str]) -> Iterator[Series]:
    """Yield the uses of a pair's fixings, which serve it either way round."""
    if index := read_fx_index(name):
        foreign, domestic = index.foreign, index.domestic
        series = Series(name, "", is_index=True, source=index.source, quote=index.quote)
    elif pair := as_pair(name, codes):
        foreign, domestic = pair
        series = Series(name, "")
    else:
        return
    for underlying in pairs.get((foreign, domestic), []):
        yield series._replace(underlying=underlying)
    for underlying in pairs.get((domestic, foreign), []):
        yield series._replace(underlying=underlying, inverted=True)
