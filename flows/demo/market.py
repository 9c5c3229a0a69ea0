"""The demo's market and its history. None of it is market data, and the indices and shares are invented."""

from typing import Any

import numpy as np
import pandas as pd

AS_OF, YESTERDAY = np.datetime64("2026-12-18"), np.datetime64("2026-12-17")
HISTORY_DAYS = 500
_TRADING_DAYS_A_YEAR = 252

# `skew` is a pair's 25-delta risk reversal, or an index's correlation of spot and vol; a share has a flat vol.
# `beta` is how closely it follows the history's common factor, and `share` is its weight among the trades.
MARKET = pd.DataFrame(
    [
        ("EURUSD", 1.0842, 0.078, -0.003, 0.041, 0.022, "USD", "", 0.25, 16),
        ("GBPUSD", 1.2715, 0.086, -0.005, 0.041, 0.043, "USD", "", 0.35, 9),
        ("AUDUSD", 0.6548, 0.104, -0.008, 0.041, 0.038, "USD", "", 0.55, 6),
        ("USDJPY", 151.62, 0.101, -0.009, 0.006, 0.041, "JPY", "1/USDJPY", 0.35, 13),
        ("USDCHF", 0.8836, 0.074, -0.004, 0.004, 0.041, "CHF", "1/USDCHF", 0.15, 6),
        ("US-LARGE", 5873.0, 0.165, -0.6, 0.041, 0.014, "USD", "", 0.92, 15),
        ("US-TECH", 20940.0, 0.225, -0.5, 0.041, 0.007, "USD", "", 0.88, 8),
        ("EURO-BLUE", 4962.0, 0.178, -0.55, 0.022, 0.031, "EUR", "EURUSD", 0.78, 9),
        ("JAPAN-WIDE", 38720.0, 0.205, -0.45, 0.006, 0.018, "JPY", "1/USDJPY", 0.55, 6),
        ("ORBITAL", 187.4, 0.42, 0.0, 0.041, 0.0, "USD", "", 0.6, 5),
        ("HARBOUR", 48.37, 0.27, 0.0, 0.041, 0.034, "USD", "", 0.65, 4),
        ("KESTREL", 23.15, 0.33, 0.0, 0.043, 0.025, "GBP", "GBPUSD", 0.5, 3),
    ],
    columns=["underlying", "spot", "vol", "skew", "rate", "dividend", "currency", "fx", "beta", "share"],
)
UNDERLYINGS = list(MARKET.itertuples())
_YEARS = {"1M": 1 / 12, "3M": 0.25, "6M": 0.5, "1Y": 1.0, "2Y": 2.0, "3Y": 3.0}
_TERM_STRUCTURE = 0.03  # the rise of the vol, as a share of itself, as the time grows e-fold
_BUTTERFLY = 0.022  # at 25 delta, as a share of the vol
_AT_10_DELTA = {"RR": 1.85, "BF": 3.2}  # times that at 25
_DEVIATIONS = np.linspace(-2.4, 1.6, 9)  # of an index's quoted strikes
_INDEX_CURVATURE = 0.55


def rounded(value: float, digits: int) -> float:
    """Round to significant digits."""
    return float(f"{value:.{digits}g}")


def is_fx(market: Any) -> bool:
    return "USD" in market.underlying


def on_day(history: pd.DataFrame, day: np.datetime64) -> pd.DataFrame:
    """MARKET, with the spots, vols and rates that the history has for a day."""
    quotes = history[history["date"] == str(day)].set_index("underlying").loc[MARKET["underlying"]]
    return MARKET.assign(**{name: quotes[name].to_numpy() for name in ("spot", "vol", "rate")})


def market_table(quotes: pd.DataFrame) -> pd.DataFrame:
    """The market's file. An underlying that has a surface gets no flat vol, and only pairs get FX conventions."""
    is_pair = quotes["underlying"].str.contains("USD")
    delta_types = np.where(quotes["underlying"].str.startswith("USD"), "spot_pa", "spot")
    conventions = {"delta_type": delta_types, "atm_type": "delta_neutral", "butterfly": "smile"}
    table = quotes.assign(vol=quotes["vol"].where(quotes["skew"] == 0), **conventions)
    table.loc[~is_pair, list(conventions)] = ""
    return table.drop(columns=["skew", "beta", "share"])


def surfaces_table(quotes: pd.DataFrame) -> pd.DataFrame:
    """Pairs are quoted by delta, and indices by strike."""
    rows = []
    for market in quotes[quotes["skew"] != 0].itertuples():
        for tenor, years in _YEARS.items():
            at_the_money = market.vol * (1 + _TERM_STRUCTURE * np.log(years / _YEARS["6M"]))
            smile = (
                _by_delta(market, at_the_money) if is_fx(market) else _by_strike(market, at_the_money, years)
            )
            rows += [(market.underlying, tenor, strike, round(vol, 6)) for strike, vol in smile.items()]
    return pd.DataFrame(rows, columns=["underlying", "expiry", "strike", "vol"])


def _by_delta(market: Any, at_the_money: float) -> dict[str, float]:
    at_25 = {"RR": market.skew, "BF": _BUTTERFLY * at_the_money}
    at_10 = {f"10{kind}": _AT_10_DELTA[kind] * quote for kind, quote in at_25.items()}
    return {"ATM": at_the_money} | {f"25{kind}": quote for kind, quote in at_25.items()} | at_10


def _by_strike(market: Any, at_the_money: float, years: float) -> dict[str, float]:
    """A smile of the SSVI family (Gatheral and Jacquier, 2014), which has no arbitrage."""
    deviation = at_the_money * years**0.5
    shares = np.exp(_DEVIATIONS * deviation).round(2)
    scaled = _INDEX_CURVATURE * (np.log(shares) - (market.rate - market.dividend) * years) / deviation
    wings = market.skew * scaled + np.hypot(scaled + market.skew, (1 - market.skew**2) ** 0.5)
    vols = at_the_money * np.sqrt((1 + wings) / 2)
    return {f"{share:.0%}": vol for share, vol in zip(shares, vols, strict=True)}


def history_table(random: np.random.Generator) -> pd.DataFrame:
    """Daily levels of every underlying up to today, tied together by one fat-tailed common factor."""
    days = np.busday_offset(AS_OF, np.arange(-HISTORY_DAYS, 1))
    common = random.standard_t(4, len(days)) / 2**0.5  # Student's t with 4 degrees has variance 2
    frames = [_history_of(market, days, common, random) for market in UNDERLYINGS]
    return pd.concat(frames).sort_values("date", kind="stable")


def _history_of(
    market: Any, days: np.ndarray, common: np.ndarray, random: np.random.Generator
) -> pd.DataFrame:
    """One underlying's levels, which end at today's. Vol rises as spot falls, and it has holidays of its own."""
    # With 5 degrees the variance is 1 / 0.6, so each day's move has variance 1.
    idiosyncratic = (1 - market.beta**2) ** 0.5 * random.standard_t(5, len(days)) * 0.6**0.5
    move = market.beta * common + idiosyncratic
    log_spot = _walk_ending_at_zero(move * market.vol / _TRADING_DAYS_A_YEAR**0.5)
    log_vol = _walk_ending_at_zero(0.02 * random.normal(size=len(days)) - 0.02 * move)
    rate_change = _walk_ending_at_zero(3e-4 * random.normal(size=len(days)))
    levels = pd.DataFrame(
        {
            "date": days.astype(str),
            "underlying": market.underlying,
            "spot": [rounded(spot, 6) for spot in market.spot * np.exp(log_spot)],
            "vol": (market.vol * np.exp(log_vol)).round(4),
            "rate": (market.rate + rate_change).round(5),
        }
    )
    holiday_odds = 0.004 if is_fx(market) else 0.03
    is_open = random.random(len(days)) > holiday_odds
    is_open[[0, -2, -1]] = True
    return levels[is_open]


def _walk_ending_at_zero(steps: np.ndarray) -> np.ndarray:
    walk = np.cumsum(steps)
    return walk - walk[-1]
