"""The demo's FX and equity book, which is believable and wholly made up.

The odds and sizes below were chosen only to look plausible. Everything comes from one generator, so
adding, dropping or reordering a draw changes every trade after it.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from flows.demo.market import AS_OF, MARKET, UNDERLYINGS, YESTERDAY, is_fx, rounded

TRADES = 2000
_LOCAL_VOL_ODDS = 0.06  # of a continuous barrier on a smile
_TRADES_OF_THE_DAY = 6  # that are new, and as many that have expired
_HIT_TODAY = ("USDJPY", "US-LARGE")
# The hedge of each underlying in millions of dollars, which about offsets its options' delta.
_HEDGES = {
    "EURUSD": 22, "GBPUSD": -20, "AUDUSD": 5, "USDJPY": 20, "USDCHF": -42, "US-LARGE": -6, "US-TECH": -4,
    "EURO-BLUE": -18, "JAPAN-WIDE": -1, "ORBITAL": -5, "HARBOUR": 8, "KESTREL": 5,
}  # fmt: skip
_UNDERLYING_ODDS = (MARKET["share"] / MARKET["share"].sum()).to_numpy()
_USD_PER_UNIT = {"USD": 1.0, "EUR": 1.08, "GBP": 1.27, "JPY": 1 / 152, "CHF": 1.13}
_PRODUCT_ODDS = {
    "barrier": 0.64,
    "vanilla": 0.14,
    "touch": 0.06,
    "digital_barrier": 0.02,
    "floating_lookback": 0.07,
    "fixed_lookback": 0.07,
}
_FIRST_COLUMNS = [
    "trade_id",
    "book",
    "underlying",
    "product",
    "option",
    "strike",
    "barrier_type",
    "barrier",
    "upper_barrier",
    "expiry",
    "quantity",
]
Terms = dict[str, Any]  # a trade's cells, by column


def books(yesterday: pd.DataFrame, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Yesterday's book and today's. In between, some trades expire, some are new, and some barriers are hit."""
    hedges = [*map(_hedge, UNDERLYINGS)]
    options = [_trade(number, random) for number in range(1, TRADES - len(hedges) + 1)]
    vanillas = [trade for trade in options if trade["product"] == "vanilla"]
    new = vanillas[-_TRADES_OF_THE_DAY:]
    expired = [
        trade | {"trade_id": f"{trade['trade_id']}-A", "expiry": str(YESTERDAY)}
        for trade in vanillas[:_TRADES_OF_THE_DAY]
    ]
    for trade in new:
        trade |= {"start": str(AS_OF), "premium": _premium(trade)}
    hit = [
        _hit_today(options, before) for before in yesterday.itertuples() if before.underlying in _HIT_TODAY
    ]
    earlier = [trade | {"knocked": None} if trade in hit else trade for trade in options if trade not in new]
    return _table([*earlier, *expired, *hedges]), _table([*options, *hedges])


def _table(trades: list[Terms]) -> pd.DataFrame:
    book = pd.DataFrame(trades)
    return book[_FIRST_COLUMNS + sorted(book.columns.difference(_FIRST_COLUMNS))]


def _market_of(trade: Terms) -> Any:
    return next(market for market in UNDERLYINGS if market.underlying == trade["underlying"])


def _hedge(market: Any) -> Terms:
    if is_fx(market):
        product, book = "forward", "FX exotics"
    elif market.skew:  # an index
        product, book = "future", "Index exotics"
    else:
        product, book = "spot", "Single stocks"
    dollars = 1e6 * _HEDGES[market.underlying]
    return {
        "trade_id": f"HEDGE-{market.underlying}",
        "book": book,
        "underlying": market.underlying,
        "product": product,
        "strike": rounded(market.spot, 3),
        "expiry": None if product == "spot" else "2027-03-19",
        "quantity": int(rounded(dollars / (market.spot * _USD_PER_UNIT[market.currency]), 2)),
        "asset_class": "fx" if is_fx(market) else "equity",
    }


def _premium(vanilla: Terms) -> float:
    """A vanilla's price at the at-the-money vol, by Black's formula."""
    market = _market_of(vanilla)
    years = (np.datetime64(vanilla["expiry"]) - AS_OF).astype(int) / 365
    forward = market.spot * np.exp((market.rate - market.dividend) * years)
    deviation = market.vol * years**0.5
    side = 1 if vanilla["option"] == "call" else -1
    d1 = np.log(forward / vanilla["strike"]) / deviation + deviation / 2
    normal = NormalDist().cdf
    undiscounted = side * (forward * normal(side * d1) - vanilla["strike"] * normal(side * (d1 - deviation)))
    return rounded(undiscounted * np.exp(-market.rate * years), 4)


def _hit_today(options: list[Terms], before: Any) -> Terms:
    """Make an underlying's first touch one that its spot has just passed through."""
    touch = next(
        trade for trade in options if (trade["underlying"], trade["product"]) == (before.underlying, "touch")
    )
    spot = _market_of(touch).spot
    touch |= {
        "barrier_type": "up_in" if spot > before.spot else "down_in",
        "barrier": rounded((spot + before.spot) / 2, 5),
        "upper_barrier": None,
        "monitoring": "",
        "pay_at": "hit",
        "knocked": "yes",
    }
    return touch


@dataclass(frozen=True)
class _SpotRange:
    """How far a spot may move before a trade expires. Strikes and barriers are placed on this scale."""

    spot: float
    vol: float
    days: int

    @property
    def deviation(self) -> float:
        """The standard deviation of ln(spot) at expiry."""
        return self.vol * (self.days / 365) ** 0.5

    def level(self, deviations: float) -> float:
        """A round level about this many deviations from the spot. Short trades and low spots get a digit more."""
        digits = 3 if self.days > 60 and self.spot > 2 else 4
        return rounded(self.spot * np.exp(deviations * self.deviation), digits)


def _trade(number: int, random: np.random.Generator) -> Terms:
    market = UNDERLYINGS[random.choice(len(UNDERLYINGS), p=_UNDERLYING_ODDS)]
    is_pair = is_fx(market)
    product = str(random.choice(list(_PRODUCT_ODDS), p=list(_PRODUCT_ODDS.values())))
    discrete = product != "vanilla" and random.random() < (0.01 if is_pair else 0.05)
    days = _days_to_expiry(discrete, random)
    spot_range = _SpotRange(market.spot, market.vol, days)
    # The medians are about $4 million and $1 million.
    size = random.lognormal(15.3 if is_pair else 13.9, 0.7)
    notional = size * random.choice([1, -1], p=[0.46, 0.54])
    is_call = random.random() < 0.5

    trade: Terms = {
        "trade_id": f"{'FX' if is_pair else 'EQ'}-{number:04}",
        "book": _book_name(market, product, random),
        "underlying": market.underlying,
        "product": product,
        "option": "call" if is_call else "put",
        "strike": spot_range.level(random.normal(0, 0.4)),
        "expiry": str(np.busday_offset(AS_OF + days, 0, roll="forward")),
        "quantity": int(rounded(notional / (market.spot * _USD_PER_UNIT[market.currency]), 2)),
        "monitoring": random.choice(["daily", "daily", "weekly", "monthly"]) if discrete else "",
        "asset_class": "fx" if is_pair else "equity",
    }
    if product.endswith("lookback"):
        trade |= _lookback_terms(product, is_call, spot_range, random)
    elif product != "vanilla":
        trade |= _barrier_terms(spot_range, random, may_be_double=is_pair and not discrete)
        trade |= _cash_terms(product, spot_range, random)
        if market.skew and not discrete and random.random() < _LOCAL_VOL_ODDS:
            trade["model"] = "local_vol"
    return trade


def _days_to_expiry(discrete: bool, random: np.random.Generator) -> int:
    if discrete:  # trades that are fixed at the close tend to expire on the quarterly dates
        return 91 * int(random.integers(1, 6))
    return int(np.clip(random.lognormal(5.2, 0.8), 3, 3 * 365))  # the median is half a year


def _book_name(market: Any, product: str, random: np.random.Generator) -> str:
    if is_fx(market):
        return "FX flow" if product == "vanilla" or random.random() < 0.3 else "FX exotics"
    return "Index exotics" if market.spot > 1000 else "Single stocks"


def _lookback_terms(
    product: str, is_call: bool, spot_range: _SpotRange, random: np.random.Generator
) -> Terms:
    terms: Terms = {}
    tracks_maximum = is_call if product == "fixed_lookback" else not is_call
    seasoned = random.random() < 0.7
    if seasoned:
        distance = random.uniform(0.1, 0.9)
        terms["running_extreme"] = spot_range.level(distance if tracks_maximum else -distance)
    if product == "floating_lookback":
        terms["strike"] = None
    return terms


def _barrier_terms(spot_range: _SpotRange, random: np.random.Generator, *, may_be_double: bool) -> Terms:
    side = random.choice([1, -1])
    knock = random.choice(["out", "in"], p=[0.62, 0.38])
    terms: Terms = {
        "barrier_type": f"{'up' if side > 0 else 'down'}_{knock}",
        "barrier": spot_range.level(side * random.uniform(0.25, 2.2)),
    }
    if may_be_double and random.random() < 0.07:
        terms = {
            "barrier_type": knock,
            "barrier": spot_range.level(-random.uniform(0.8, 2)),
            "upper_barrier": spot_range.level(random.uniform(0.8, 2)),
        }
    if random.random() < 0.06:
        terms["knocked"] = "yes"
    return terms


def _cash_terms(product: str, spot_range: _SpotRange, random: np.random.Generator) -> Terms:
    """The payout of a touch or a digital or, now and then, a barrier option's rebate."""
    cash = rounded(spot_range.spot * spot_range.deviation * random.uniform(0.1, 0.5), 2)
    if product == "touch":
        return {"payout": cash, "option": None, "strike": None, "pay_at": "expiry"}
    if product == "digital_barrier":
        return {"payout": cash}
    if random.random() < 0.25:
        return {"rebate": rounded(cash / 3, 2), "pay_at": random.choice(["hit", "expiry"])}
    return {}
