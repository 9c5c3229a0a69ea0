"""Seeded books on made-up markets that are hard for local vol, for a benchmark and for the tests."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import skews

AS_OF = np.datetime64("2026-12-18")
# The grid of docs/reference/job.md.
GRID = """[grid]
spot = { from = "-20%", to = "20%", points = 21 }
vol = [-0.05, 0, 0.05]
rate = ["-100bp", 0, "100bp"]
"""
DYNAMICS = ("sticky_strike", "sticky_moneyness", "sticky_local_vol")
_FX_DAYS = np.array([7, 30, 91, 182, 365, 730])
_LISTED_DAYS = np.array([3, 7, 14, 28, 63, 91, 182, 364, 728])
_FLATTENING = 0.3  # the share of a skew that goes where an event is all of the variance


@dataclass(frozen=True)
class HardMarket:
    name: str
    quotes: dict[str, object]  # its row in the market
    vol: Callable[[float], float]  # at the money, by years
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by the job's key


def _pair(name, spot, rate, foreign_rate, first_vol, last_vol, reversal, butterfly) -> HardMarket:
    """The risk reversal and the butterfly are shares of the vol at the money."""

    def vol(years):
        return last_vol + (first_vol - last_vol) * np.exp(-np.sqrt(years / 0.4))

    shares = {"ATM": 1, "25RR": reversal, "25BF": butterfly, "10RR": 1.9 * reversal, "10BF": 3.3 * butterfly}
    rows = [
        (f"{days}D", label, share * vol(days / 365)) for days in _FX_DAYS for label, share in shares.items()
    ]
    surface = pd.DataFrame(rows, columns=["expiry", "strike", "vol"])
    return HardMarket(name, dict(spot=spot, rate=rate, dividend=foreign_rate), vol, {"surfaces": surface})


def peg(random: np.random.Generator) -> HardMarket:
    first = random.uniform(0.004, 0.008)
    rate = 0.04 + random.uniform(-0.015, 0.005)
    return _pair(
        "USDHKD",
        7.8,
        rate,
        0.04,
        first,
        2.6 * first,
        random.uniform(-0.35, -0.15),
        random.uniform(0.15, 0.25),
    )


def high_carry(random: np.random.Generator) -> HardMarket:
    first, last = random.uniform(0.03, 0.06), random.uniform(0.22, 0.28)
    return _pair("USDTRY", 43, random.uniform(0.4, 0.46), 0.04, first, last, random.uniform(0.35, 0.5), 0.1)


def managed_float(random: np.random.Generator) -> HardMarket:
    first, last = random.uniform(0.02, 0.03), random.uniform(0.05, 0.065)
    return _pair("USDCNH", 7.2, 0.015, 0.04, first, last, random.uniform(0.05, 0.2), 0.06)


def _listed(name: str, skew: skews.Skew, event_variance: float = 0.0, **tables: pd.DataFrame) -> HardMarket:
    """With expiries from three days on. An event before the first adds its variance to all."""
    surface = skew.quotes(_LISTED_DAYS)
    years = np.repeat(_LISTED_DAYS / 365, skew.strikes)
    widening = np.sqrt(1 + event_variance / (skew.vol**2 * years))
    kept_skew = 1 - _FLATTENING * (1 - 1 / widening)
    surface["vol"] = widening * (skew.vol + kept_skew * (surface["vol"] - skew.vol))
    # The strikes must still span each smile.
    surface["strike"] = skews.SPOT * (surface["strike"] / skews.SPOT) ** widening
    quotes = dict(spot=skews.SPOT, rate=skews.RATE, dividend=skews.DIVIDEND)
    return HardMarket(
        name,
        quotes,
        lambda years: math.sqrt(skew.vol**2 + event_variance / years),
        {"surfaces": surface} | tables,
    )


def three_day_smile(random: np.random.Generator) -> HardMarket:
    skew = skews.Skew(
        random.uniform(0.12, 0.17), random.uniform(-0.8, -0.65), 1.05, 0.48, strikes=13, reach=3
    )
    return _listed("INDEX", skew)


def earnings(random: np.random.Generator) -> HardMarket:
    skew = skews.Skew(random.uniform(0.25, 0.35), -0.35, 0.5, 0.35, strikes=9, reach=2.3)
    return _listed("EARNINGS", skew, event_variance=random.uniform(0.07, 0.12) ** 2)


def dividends(random: np.random.Generator) -> HardMarket:
    skew = skews.Skew(random.uniform(0.16, 0.25), -0.55, 0.7, 0.4, strikes=9, reach=2.5)
    dates = AS_OF + int(random.integers(5, 90)) + 91 * np.arange(8)
    return _listed("PAYER", skew, dividends=pd.DataFrame(dict(date=dates, amount=random.uniform(0.5, 1.2))))


def quiet_payer(random: np.random.Generator) -> HardMarket:
    """One vol, which the grid takes to its floor, on a stock with cash dividends."""
    vol = random.uniform(0.04, 0.05)
    dates = AS_OF + int(random.integers(5, 90)) + 182 * np.arange(4)
    tables = {"dividends": pd.DataFrame(dict(date=dates, amount=random.uniform(1, 2)))}
    return HardMarket("UTILITY", dict(spot=100, vol=vol, rate=0.04, dividend=0), lambda years: vol, tables)


def quiet_smile(random: np.random.Generator) -> HardMarket:
    """A skew that the grid takes to its floor, on a stock with cash dividends."""
    skew = skews.Skew(random.uniform(0.04, 0.05), -0.3, 0.5, 0.4, strikes=9, reach=2.5)
    dates = AS_OF + int(random.integers(5, 90)) + 91 * np.arange(8)
    return _listed("BOND_FUND", skew, dividends=pd.DataFrame(dict(date=dates, amount=random.uniform(0.5, 1))))


def seasonal_curve(random: np.random.Generator) -> HardMarket:
    """One vol, which the grid takes to its floor, on forwards that rise and fall."""
    days = np.arange(1, 9) * 91
    forwards = 2 * np.exp(
        random.uniform(0.05, 0.12) * np.sin(2 * np.pi * days / 365 + random.uniform(-0.4, 0.4))
    )
    vol = random.uniform(0.04, 0.05)
    curve = pd.DataFrame(dict(expiry=AS_OF + days, forward=forwards))
    return HardMarket(
        "FUEL", dict(spot=2, vol=vol, rate=0.04, currency="USD"), lambda years: vol, {"curves": curve}
    )


MARKETS = (
    peg,
    high_carry,
    managed_float,
    three_day_smile,
    earnings,
    dividends,
    seasonal_curve,
    quiet_payer,
    quiet_smile,
)
FAMILY = ("vanilla", "out", "in", "one_touch", "no_touch")  # on one strike and one barrier
OTHERS = ("digital", "double_no_touch", "hit", "window", "weekly", "lookback", "american")


def trades(market: HardMarket, number: int, random: np.random.Generator) -> list[dict[str, object]]:
    """A family, whose prices must agree with each other, and one other trade."""
    days = int(np.exp(random.uniform(math.log(5), math.log(700))))
    years, spot = days / 365, market.quotes["spot"]
    deviation = market.vol(years) * years**0.5
    drift = (market.quotes["rate"] - market.quotes.get("dividend", market.quotes["rate"])) * years

    def level(side: int) -> float:
        """One in four is 0.01% away."""
        distance = max(side * drift, 0) * random.random() + deviation * random.uniform(0.3, 2)
        return spot * math.exp(side * (1e-4 if random.random() < 0.25 else distance))

    side = int(random.choice([-1, 1]))
    way = "up" if side > 0 else "down"
    option = dict(
        option=random.choice(["call", "put"]),
        strike=spot * math.exp(drift + deviation * random.uniform(-1, 1)),
    )
    barrier = option | dict(product="barrier", barrier=level(side))
    touch = dict(product="touch", barrier=barrier["barrier"], payout=1, pay_at="expiry")
    knock_out = barrier | dict(barrier_type=f"{way}_out")
    kinds = {
        "vanilla": option | dict(product="vanilla"),
        "out": knock_out,
        "in": barrier | dict(barrier_type=f"{way}_in"),
        "one_touch": touch | dict(barrier_type=f"{way}_in"),
        "no_touch": touch | dict(barrier_type=f"{way}_out"),
        "cash": touch | dict(barrier_type=f"{way}_in", knocked=True),
        "digital": option | dict(product="digital", payout=1),
        "double_no_touch": touch | dict(barrier_type="out", barrier=level(-1), upper_barrier=level(1)),
        "hit": touch | dict(barrier_type=f"{way}_in", pay_at="hit"),
        "window": knock_out | dict(window_start=AS_OF + days // 3, window_end=AS_OF + 2 * days // 3),
        "weekly": knock_out | dict(monitoring="weekly", rebate=0.1 * spot * deviation),
        "lookback": dict(product="floating_lookback", option=option["option"], running_extreme=spot),
        "american": option | dict(product="vanilla", exercise="american"),
    }
    shared = dict(underlying=market.name, expiry=AS_OF + days, quantity=1)
    return [
        kinds[kind] | shared | dict(trade_id=f"{number} {kind}")
        for kind in (*FAMILY, "cash", OTHERS[number % len(OTHERS)])
    ]


def write_job(
    folder: Path, make_market: Callable, seed: int, families: int, smile: str, grid: str = GRID
) -> Path:
    """It names no model."""
    random = np.random.default_rng(seed)
    market = make_market(random)
    book = pd.DataFrame(
        row for number in range(seed, seed + families) for row in trades(market, number, random)
    )
    book.to_csv(folder / "book.csv", index=False)
    pd.DataFrame([market.quotes | dict(underlying=market.name)]).to_csv(folder / "market.csv", index=False)
    lines = [f"as_of = {AS_OF}", 'book = "book.csv"', 'market = "market.csv"', f'smile = "{smile}"']
    for key, table in market.tables.items():
        table.assign(underlying=market.name).to_csv(folder / f"{key}.csv", index=False)
        lines.append(f'{key} = "{key}.csv"')
    (folder / "job.toml").write_text("\n".join([*lines, grid]))
    return folder / "job.toml"
