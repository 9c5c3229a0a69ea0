"""A believable FX and equity book. None of it is market data, and the indices and shares are invented.

The odds and sizes below were chosen only to look plausible. Everything comes from one generator, so
adding, dropping or reordering a draw changes every trade after it, and the history.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

AS_OF = np.datetime64("2026-12-18")
TRADES = 2000
HISTORY_DAYS = 500
_SEED = 20261218
_TRADING_DAYS_A_YEAR = 252

# `beta` is how closely it follows the history's common factor, and `share` is its weight among the trades.
_MARKET = pd.DataFrame(
    [
        ("EURUSD", 1.0842, 0.078, 0.041, 0.022, "USD", "", 0.25, 16),
        ("GBPUSD", 1.2715, 0.086, 0.041, 0.043, "USD", "", 0.35, 9),
        ("AUDUSD", 0.6548, 0.104, 0.041, 0.038, "USD", "", 0.55, 6),
        ("USDJPY", 151.62, 0.101, 0.006, 0.041, "JPY", "1/USDJPY", 0.35, 13),
        ("USDCHF", 0.8836, 0.074, 0.004, 0.041, "CHF", "1/USDCHF", 0.15, 6),
        ("US-LARGE", 5873.0, 0.165, 0.041, 0.014, "USD", "", 0.92, 15),
        ("US-TECH", 20940.0, 0.225, 0.041, 0.007, "USD", "", 0.88, 8),
        ("EURO-BLUE", 4962.0, 0.178, 0.022, 0.031, "EUR", "EURUSD", 0.78, 9),
        ("JAPAN-WIDE", 38720.0, 0.205, 0.006, 0.018, "JPY", "1/USDJPY", 0.55, 6),
        ("ORBITAL", 187.4, 0.42, 0.041, 0.0, "USD", "", 0.6, 5),
        ("HARBOUR", 48.37, 0.27, 0.041, 0.034, "USD", "", 0.65, 4),
        ("KESTREL", 23.15, 0.33, 0.043, 0.025, "GBP", "GBPUSD", 0.5, 3),
    ],
    columns=["underlying", "spot", "vol", "rate", "dividend", "currency", "fx", "beta", "share"],
)
_UNDERLYINGS = list(_MARKET.itertuples())
_UNDERLYING_ODDS = (_MARKET["share"] / _MARKET["share"].sum()).to_numpy()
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
Terms = dict[str, object]  # a trade's cells, by column


def tables() -> dict[str, pd.DataFrame]:
    """The demo's book, market and history, by file name."""
    random = np.random.default_rng(_SEED)
    book = pd.DataFrame([_trade(number, random) for number in range(1, TRADES + 1)])
    other_columns = sorted(book.columns.difference(_FIRST_COLUMNS))
    return {
        "book.csv": book[_FIRST_COLUMNS + other_columns],
        "market.csv": _MARKET.drop(columns=["beta", "share"]),
        "history.csv": _history(random),
    }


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
        return _rounded(self.spot * np.exp(deviations * self.deviation), digits)


def _rounded(value: float, digits: int) -> float:
    """Round to significant digits."""
    return float(f"{value:.{digits}g}")


def _is_fx(market: Any) -> bool:
    return "USD" in market.underlying


def _trade(number: int, random: np.random.Generator) -> Terms:
    market = _UNDERLYINGS[random.choice(len(_UNDERLYINGS), p=_UNDERLYING_ODDS)]
    is_fx = _is_fx(market)
    product = str(random.choice(list(_PRODUCT_ODDS), p=list(_PRODUCT_ODDS.values())))
    discrete = product != "vanilla" and random.random() < (0.02 if is_fx else 0.1)
    days = _days_to_expiry(discrete, random)
    spot_range = _SpotRange(market.spot, market.vol, days)
    # The medians are about $4 million and $1 million.
    size = random.lognormal(15.3 if is_fx else 13.9, 0.7)
    notional = size * random.choice([1, -1], p=[0.46, 0.54])
    is_call = random.random() < 0.5

    trade: Terms = {
        "trade_id": f"{'FX' if is_fx else 'EQ'}-{number:04}",
        "book": _book_name(market, product, random),
        "underlying": market.underlying,
        "product": product,
        "option": "call" if is_call else "put",
        "strike": spot_range.level(random.normal(0, 0.4)),
        "expiry": str(np.busday_offset(AS_OF + days, 0, roll="forward")),
        "quantity": int(_rounded(notional / (market.spot * _USD_PER_UNIT[market.currency]), 2)),
        "monitoring": random.choice(["daily", "daily", "weekly", "monthly"]) if discrete else "",
        "asset_class": "fx" if is_fx else "equity",
    }
    if product.endswith("lookback"):
        trade |= _lookback_terms(product, is_call, spot_range, random)
    elif product != "vanilla":
        trade |= _barrier_terms(spot_range, random, may_be_double=is_fx and not discrete)
        trade |= _cash_terms(product, spot_range, random)
    return trade


def _days_to_expiry(discrete: bool, random: np.random.Generator) -> int:
    if discrete:  # trades that are fixed at the close tend to expire on the quarterly dates
        return 91 * int(random.integers(1, 6))
    return int(np.clip(random.lognormal(5.2, 0.8), 3, 3 * 365))  # the median is half a year


def _book_name(market: Any, product: str, random: np.random.Generator) -> str:
    if _is_fx(market):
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
    cash = _rounded(spot_range.spot * spot_range.deviation * random.uniform(0.1, 0.5), 2)
    if product == "touch":
        return {"payout": cash, "option": None, "strike": None, "pay_at": "expiry"}
    if product == "digital_barrier":
        return {"payout": cash}
    if random.random() < 0.25:
        return {"rebate": _rounded(cash / 3, 2), "pay_at": random.choice(["hit", "expiry"])}
    return {}


def _history(random: np.random.Generator) -> pd.DataFrame:
    """Daily levels of every underlying up to today, tied together by one fat-tailed common factor."""
    days = np.busday_offset(AS_OF, np.arange(-HISTORY_DAYS, 1))
    common = random.standard_t(4, len(days)) / 2**0.5  # Student's t with 4 degrees has variance 2
    frames = [_history_of(market, days, common, random) for market in _UNDERLYINGS]
    return pd.concat(frames).sort_values("date", kind="stable")


def _history_of(
    market: Any, days: np.ndarray, common: np.ndarray, random: np.random.Generator
) -> pd.DataFrame:
    """One underlying's levels, which end at today's. Vol rises as spot falls, and it has holidays of its own."""
    # With 5 degrees the variance is 1 / 0.6, so each day's move has variance 1.
    own = (1 - market.beta**2) ** 0.5 * random.standard_t(5, len(days)) * 0.6**0.5
    move = market.beta * common + own
    log_spot = _walk_ending_at_zero(move * market.vol / _TRADING_DAYS_A_YEAR**0.5)
    log_vol = _walk_ending_at_zero(0.02 * random.normal(size=len(days)) - 0.02 * move)
    rate_change = _walk_ending_at_zero(3e-4 * random.normal(size=len(days)))
    levels = pd.DataFrame(
        {
            "date": days.astype(str),
            "underlying": market.underlying,
            "spot": [_rounded(spot, 6) for spot in market.spot * np.exp(log_spot)],
            "vol": (market.vol * np.exp(log_vol)).round(4),
            "rate": (market.rate + rate_change).round(5),
        }
    )
    holiday_odds = 0.004 if _is_fx(market) else 0.03
    is_open = random.random(len(days)) > holiday_odds
    is_open[[0, -1]] = True
    return levels[is_open]


def _walk_ending_at_zero(steps: np.ndarray) -> np.ndarray:
    walk = np.cumsum(steps)
    return walk - walk[-1]
