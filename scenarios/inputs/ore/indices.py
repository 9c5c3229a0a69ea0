"""ORE's names for series of fixings: FX-ECB-EUR-USD and EQ-RIC:.SPX."""

import re
from typing import NamedTuple

FX_PREFIX = "FX-"
EQUITY_PREFIX = "EQ-"
INDEX_LABEL = "fixing_index"  # the book's label for the index that a trade is fixed on
_FX_INDEX = re.compile(
    r"FX-(?P<source>[^-]+?)(_(?P<extreme>LOW|HIGH))?-(?P<foreign>[A-Z]{3})-(?P<domestic>[A-Z]{3})"
)


class FxIndex(NamedTuple):
    """The price of the foreign currency in the domestic, as one source fixes it."""

    source: str
    foreign: str
    domestic: str
    quote: str  # close; or low or high, for FX-ECB_LOW-EUR-USD and its like

    def is_on(self, pair: tuple[str, ...]) -> bool:
        """Whether it quotes these two currencies, either way round."""
        return {self.foreign, self.domestic} == set(pair)


def read_fx_index(name: str) -> FxIndex | None:
    found = _FX_INDEX.fullmatch(name.upper())
    if found is None:
        return None
    quote = (found["extreme"] or "close").lower()
    return FxIndex(found["source"], found["foreign"], found["domestic"], quote)
