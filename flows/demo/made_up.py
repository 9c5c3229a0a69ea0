"""A believable FX and equity book. None of it is market data, and the indices and shares are invented."""

import numpy as np
import pandas as pd

AS_OF = np.datetime64("2026-12-18")
TRADES, HISTORY_DAYS = 2000, 500

# The last two: how closely it follows the common factor, and its share of the trades.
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
_DOLLARS = {"USD": 1.0, "EUR": 1.08, "GBP": 1.27, "JPY": 1 / 152, "CHF": 1.13}
_PRODUCTS = {
    "barrier": 0.64,
    "vanilla": 0.14,
    "touch": 0.06,
    "digital_barrier": 0.02,
    "floating_lookback": 0.07,
    "fixed_lookback": 0.07,
}


def tables() -> dict[str, pd.DataFrame]:
    random = np.random.default_rng(20261218)
    book = pd.DataFrame([_trade(number, random) for number in range(1, TRADES + 1)])
    first = [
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
    market = _MARKET.drop(columns=["beta", "share"])
    return {
        "book.csv": book[first + sorted(book.columns.difference(first))],
        "market.csv": market,
        "history.csv": _history(random),
    }


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


_ROWS = list(_MARKET.itertuples())
_SHARES = (_MARKET["share"] / _MARKET["share"].sum()).to_numpy()


def _trade(number: int, random: np.random.Generator) -> dict[str, object]:
    market = _ROWS[random.choice(len(_ROWS), p=_SHARES)]
    is_fx, product = (
        "USD" in market.underlying,
        str(random.choice(list(_PRODUCTS), p=list(_PRODUCTS.values()))),
    )
    discrete = product != "vanilla" and random.random() < (0.02 if is_fx else 0.1)
    # Trades that are fixed at the close tend to expire on the quarterly dates.
    days = 91 * random.integers(1, 6) if discrete else int(np.clip(random.lognormal(5.2, 0.8), 3, 1095))
    move = market.vol * (days / 365) ** 0.5
    notional = random.lognormal(15.3 if is_fx else 13.9, 0.7) * random.choice([1, -1], p=[0.46, 0.54])
    call = random.random() < 0.5

    def level(deviations: float) -> float:
        return _rounded(market.spot * np.exp(deviations * move), 3 if days > 60 and market.spot > 2 else 4)

    trade: dict[str, object] = {
        "trade_id": f"{'FX' if is_fx else 'EQ'}-{number:04}",
        "book": ("FX flow" if product == "vanilla" or random.random() < 0.3 else "FX exotics")
        if is_fx
        else "Index exotics"
        if market.spot > 1000
        else "Single stocks",
        "underlying": market.underlying,
        "product": product,
        "option": "call" if call else "put",
        "strike": level(random.normal(0, 0.4)),
        "expiry": str(np.busday_offset(AS_OF + days, 0, roll="forward")),
        "quantity": int(_rounded(notional / (market.spot * _DOLLARS[market.currency]), 2)),
        "monitoring": random.choice(["daily", "daily", "weekly", "monthly"]) if discrete else "",
        "asset_class": "fx" if is_fx else "equity",
    }
    if product.endswith("lookback"):
        side = 1 if call == (product == "fixed_lookback") else -1
        seasoned = (
            {"running_extreme": level(side * random.uniform(0.1, 0.9))} if random.random() < 0.7 else {}
        )
        return trade | seasoned | ({"strike": None} if product == "floating_lookback" else {})
    if product == "vanilla":
        return trade

    side, kind = random.choice([1, -1]), random.choice(["out", "in"], p=[0.62, 0.38])
    trade |= {
        "barrier_type": f"{'up' if side > 0 else 'down'}_{kind}",
        "barrier": level(side * random.uniform(0.25, 2.2)),
    }
    if is_fx and not discrete and random.random() < 0.07:
        trade |= {
            "barrier_type": kind,
            "barrier": level(-random.uniform(0.8, 2)),
            "upper_barrier": level(random.uniform(0.8, 2)),
        }
    if random.random() < 0.06:
        trade["knocked"] = "yes"
    cash = _rounded(market.spot * move * random.uniform(0.1, 0.5), 2)
    if product != "barrier":
        return (
            trade
            | {"payout": cash}
            | ({"option": None, "strike": None, "pay_at": "expiry"} if product == "touch" else {})
        )
    return trade | (
        {"rebate": _rounded(cash / 3, 2), "pay_at": random.choice(["hit", "expiry"])}
        if random.random() < 0.25
        else {}
    )


def _history(random: np.random.Generator) -> pd.DataFrame:
    """One fat-tailed common factor; vol rises as spot falls, and each market has holidays of its own."""
    days = np.busday_offset(AS_OF, np.arange(-HISTORY_DAYS, 1))
    common, frames = random.standard_t(4, len(days)) / 2**0.5, []
    for market in _ROWS:
        move = market.beta * common + (1 - market.beta**2) ** 0.5 * random.standard_t(5, len(days)) * 0.6**0.5
        walks = np.cumsum(
            [
                move * market.vol / 252**0.5,
                0.02 * random.normal(size=len(days)) - 0.02 * move,
                3e-4 * random.normal(size=len(days)),
            ],
            axis=1,
        )
        spot, vol, rate = walks - walks[:, -1:]
        levels = {
            "spot": [_rounded(x, 6) for x in market.spot * np.exp(spot)],
            "vol": (market.vol * np.exp(vol)).round(4),
            "rate": (market.rate + rate).round(5),
        }
        is_open = random.random(len(days)) > (0.004 if "USD" in market.underlying else 0.03)
        is_open[[0, -1]] = True
        frames.append(
            pd.DataFrame({"date": days.astype(str), "underlying": market.underlying, **levels})[is_open]
        )
    return pd.concat(frames).sort_values("date", kind="stable")
