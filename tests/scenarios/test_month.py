"""A made-up month of a hedged FX book, against a ledger that uses none of Nightcube.

The ledger has a bank account in each currency. Every amount that changes hands goes there, and earns interest. Each
evening the front office's book is written from it: the open trades, and the balances.
"""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from scenarios.cube.reader import Cube
from scenarios.pnl.comparison import compare
from tests.jobs import cube_of, write_job

HOLIDAYS = {"EUR": [], "JPY": ["2027-01-11"], "USD": ["2027-01-18"]}
DAYS = [day for day in np.arange("2027-01-04", "2027-01-30", dtype="M8[D]") if np.is_busday(day)]
DAYS = [day for day in DAYS if str(day) not in (*HOLIDAYS["JPY"], *HOLIDAYS["USD"])]  # the desk is shut too
RANDOM = np.random.default_rng(27)
SPOTS = {
    pair: dict(zip(DAYS, start * np.exp(np.cumsum(0.002 * RANDOM.standard_normal(len(DAYS)))), strict=True))
    for pair, start in {"EURUSD": 1.17, "USDJPY": 152.0}.items()
}
RATES = {
    currency: dict(zip(DAYS, level + 0.001 * RANDOM.standard_normal(len(DAYS)), strict=True))
    for currency, level in {"EUR": 0.02, "USD": 0.04, "JPY": 0.007}.items()
}
VOL = 0.09


def date(day_of_january):
    return np.datetime64("2026-12-31") + day_of_january


def years(start, end):
    return (end - start).astype(int) / 365


def spot_date(pair, day):
    [other] = {pair[:3], pair[3:]} - {"USD"}
    second_day = np.busday_offset(day, 2, "backward", holidays=HOLIDAYS[other])
    return np.busday_offset(second_day, 0, "forward", holidays=HOLIDAYS[other] + HOLIDAYS["USD"])


def forward(pair, day, delivery):
    carry = RATES[pair[3:]][day] - RATES[pair[:3]][day]
    return SPOTS[pair][day] * math.exp(carry * years(spot_date(pair, day), delivery))


def in_dollars(currency, day):
    return {"USD": 1, "EUR": forward("EURUSD", day, day), "JPY": 1 / forward("USDJPY", day, day)}[currency]


def deal(pair, quantity, strike, delivery, dealt=4, product="forward"):
    terms = dict(underlying=pair, product=product, quantity=quantity, strike=strike, settlement="Physical")
    return terms | dict(start=date(dealt), payment=date(delivery))


def option(pair, kind, quantity, strike, expiry, fixing, dealt=4, **terms):
    plain = deal(pair, quantity, strike, expiry, dealt, "vanilla") | dict(option=kind, cut="NY 10:00")
    return plain | dict(expiry=date(expiry), payment=spot_date(pair, date(expiry)), fixing=fixing) | terms


TRADES = {
    # The euro hedge is a swap that is rolled each week. One leg is delivered while the desk is shut.
    "near 1": deal("EURUSD", 30e6, 1.1700, 6),
    "far 1": deal("EURUSD", -30e6, 1.1704, 11),
    "near 2": deal("EURUSD", 30e6, 1.1690, 12, dealt=8),
    "far 2": deal("EURUSD", -30e6, 1.1695, 20, dealt=8),
    "near 3": deal("EURUSD", 30e6, 1.1720, 21, dealt=19),
    "far 3": deal("EURUSD", -30e6, 1.1727, 45, dealt=19),
    "yen hedge": deal("USDJPY", 100e6, 152.2, 13),
    "kept": option("USDJPY", "put", 100e6, 155.0, 8, fixing=152.6),
    "replaced": option("EURUSD", "call", 40e6, 1.15, 14, fixing=1.168),
    "beside its deal": option("USDJPY", "call", -25e6, 149.0, 20, fixing=151.7),
    "dropped": option("EURUSD", "put", -20e6, 1.19, 22, fixing=1.171, dealt=12, premium=0.021),
    # It closes in the money, but was out of it at the cut.
    "lapses": option("EURUSD", "call", 10e6, 1.15, 26, fixing=1.149),
    "knock-out": option("EURUSD", "call", 15e6, 1.15, 21, fixing=1.174, settlement="Cash")
    | dict(product="barrier", barrier_type="up_out", barrier=1.2, knocked="no"),
}
AFTER_THE_CUT = {("EURUSD", date(21)): 1.205}  # the day's high
BOOKED_AS_DEALS = ("replaced", "beside its deal")


def side(trade):
    return -1 if trade.get("option") == "put" else 1


def amounts(trade):
    """What changes hands on the day of payment."""
    first, second = trade["underlying"][:3], trade["underlying"][3:]
    units = side(trade) * trade["quantity"]
    if "fixing" in trade and side(trade) * (trade["fixing"] - trade["strike"]) <= 0:
        return {}
    if trade["settlement"] == "Cash":
        return {second: units * (trade["fixing"] - trade["strike"])}
    return {first: units, second: -units * trade["strike"]}


def beyond(level, fwd, strike, deviation, phi=1):
    """What the final rate less the strike is worth beyond a level, undiscounted."""
    d1 = math.log(fwd / level) / deviation + deviation / 2
    return phi * (fwd * norm.cdf(phi * d1) - strike * norm.cdf(phi * (d1 - deviation)))


def value(trade, day):
    """In dollars, of a trade that has yet to be paid."""
    pair, strike, wait = trade["underlying"], trade["strike"], years(day, trade["payment"])
    if trade.get("expiry", day) <= day:
        legs = amounts(trade).items()
        return sum(due * math.exp(-RATES[own][day] * wait) * in_dollars(own, day) for own, due in legs)
    fwd, deviation = forward(pair, day, trade["payment"]), VOL * years(day, trade["expiry"]) ** 0.5
    price = beyond(strike, fwd, strike, deviation, side(trade))
    if barrier := trade.get("barrier"):  # by the method of images
        spot = SPOTS[pair][day]
        image = fwd * (barrier / spot) ** 2
        weight = (barrier / spot) ** (2 * math.log(fwd / spot) / deviation**2 - 1)
        price -= beyond(barrier, fwd, strike, deviation)
        price -= weight * (
            beyond(strike, image, strike, deviation) - beyond(barrier, image, strike, deviation)
        )
    return trade["quantity"] * price * math.exp(-RATES[pair[3:]][day] * wait) * in_dollars(pair[3:], day)


def accounts_by_day():
    accounts = {DAYS[0]: {"USD": 5e6, "EUR": -2e6, "JPY": 3e8}}
    for before, day in pairwise(DAYS):
        flows = [(before, accounts[before])]
        flows += [(trade["payment"], amounts(trade)) for trade in TRADES.values()]
        flows += [
            (trade["start"], {"USD": -trade["quantity"] * trade["premium"]})
            for trade in TRADES.values()
            if "premium" in trade
        ]
        since = [flows[0], *(flow for flow in flows[1:] if before < flow[0] <= day)]
        accounts[day] = {
            own: sum(paid.get(own, 0) * math.exp(rates[before] * years(when, day)) for when, paid in since)
            for own, rates in RATES.items()
        }
    return accounts


ACCOUNTS = accounts_by_day()


def wealth(day):
    still_open = [trade for trade in TRADES.values() if trade["start"] <= day < trade["payment"]]
    cash = sum(amount * in_dollars(currency, day) for currency, amount in ACCOUNTS[day].items())
    return cash + sum(value(trade, day) for trade in still_open)


def book(day):
    rows, balances = {}, dict(ACCOUNTS[day])
    for name, trade in TRADES.items():
        row = {term: given for term, given in trade.items() if term != "fixing"}
        has_expired = "expiry" in trade and trade["expiry"] <= day
        if has_expired:
            row["expiry_fixing"] = trade["fixing"]
        is_open = trade["start"] <= day < trade["payment"]
        if has_expired and is_open and name in BOOKED_AS_DEALS:
            as_deal = deal(
                trade["underlying"], side(trade) * trade["quantity"], trade["strike"], 0, product="spot"
            )
            rows[f"{name}, exercised"] = as_deal | dict(start=trade["expiry"], payment=trade["payment"])
        if name == "kept" and not is_open:
            balances |= {own: balances[own] - due for own, due in amounts(trade).items()}
        if (is_open and not (has_expired and name == "replaced")) or name == "kept":
            rows[name] = row
    rows |= {own: dict(underlying=own, product="cash", quantity=held) for own, held in balances.items()}
    return (
        pd.DataFrame(rows)
        .T.rename_axis("trade_id")
        .reset_index()
        .map(lambda cell: str(cell).replace("nan", ""))
    )


def market(day):
    return pd.DataFrame(
        dict(underlying=pair, spot=spots[day], vol=VOL, spot_date=str(spot_date(pair, day)))
        | dict(rate=RATES[pair[3:]][day], dividend=RATES[pair[:3]][day])
        for pair, spots in SPOTS.items()
    )


FIXINGS = pd.DataFrame(
    dict(date=str(day), underlying=pair, close=close, low=close, high=AFTER_THE_CUT.get((pair, day), close))
    for pair, spots in SPOTS.items()
    for day, close in spots.items()
)


@pytest.mark.slow
def test_value_and_pnl_are_the_ledgers_on_every_day(tmp_path):
    cubes = {}
    for day in DAYS:
        job = write_job(
            tmp_path / str(day),
            "[grid]\nspot = [0]\nvol = [0]\nrate = [0]\n",
            book=book(day),
            market=market(day),
            as_of=day,
            top='fixings = "fixings.csv"\nholidays = "holidays.csv"\nmeasures = ["price"]',
            fixings_csv=FIXINGS,
            holidays_csv="date,currency\n2027-01-11,JPY\n2027-01-18,USD\n",
        )
        cubes[day] = Cube(cube_of(job))
        summary = cubes[day].attrs["summary"]
        assert (summary["missing"], summary["value"]) == (0, pytest.approx(wealth(day), abs=1e-5)), day

    exercises = []
    for before, day in pairwise(DAYS):
        explained = compare(cubes[before], cubes[day]).summary
        assert explained["pnl"] == pytest.approx(wealth(day) - wealth(before), abs=1e-5), day
        assert explained["causes"]["method"] == pytest.approx(0, abs=1e-5), day
        exercises += explained["remarks"]["exercise_booked"]
    assert exercises == list(BOOKED_AS_DEALS)
