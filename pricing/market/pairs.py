"""Currency pairs: underlyings that are named by two currency codes."""

import re
from collections.abc import Container
from typing import NamedTuple

# The ISO 4217 codes that options are commonly written on, with the metals and the offshore yuan.
_TRADED = frozenset(
    re.findall(
        r"\w+",
        """AED ARS AUD BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP GHS HKD HUF IDR ILS INR ISK JOD
        JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD THB
        TRY TWD UAH USD UYU VND XAG XAU XPD XPT ZAR""",
    )
)
_TWO_CODES = re.compile(r"(?P<foreign>[A-Z]{3})[-/_. ]?(?P<domestic>[A-Z]{3})")


class Pair(NamedTuple):
    """EURUSD is the price of one euro (foreign) in dollars (domestic)."""

    foreign: str
    domestic: str


def as_pair(name: str, other_currencies: Container[str] = ()) -> Pair | None:
    """Read EURUSD or EUR/USD as a pair. None for any other name, such as EUROPE."""
    found = _TWO_CODES.fullmatch(name.upper())
    if found is None:
        return None
    pair = Pair(**found.groupdict())
    are_currencies = all(code in _TRADED or code in other_currencies for code in pair)
    return pair if are_currencies and pair.foreign != pair.domestic else None


def own_currencies(name: str, spot_currency: str) -> tuple[str, str]:
    """The currency that an underlying is a unit of, and the one that its spot is in. An unknown one is empty.

    The first need not be one that we know, as in BTCUSD.
    """
    found = _TWO_CODES.fullmatch(name.upper())
    if found and (found["domestic"] == spot_currency or (not spot_currency and found["domestic"] in _TRADED)):
        return found["foreign"], found["domestic"]
    return "", spot_currency
