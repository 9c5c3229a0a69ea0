"""A made-up book of FX and equity single barriers, with all that ORE needs for a stress test of it.

ORE is given the least that prices it exactly: flat zero rates, flat vols, and one or two pillars for each.
"""

import datetime
import itertools
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from benchmarks.runs import AS_OF

DOLLAR_RATE = 0.035
NOTIONAL = 1e6
PILLAR = "3Y"  # beyond every expiry


class Quote(NamedTuple):
    spot: float
    vol: float
    carry_yield: float  # a foreign rate, or a dividend yield


CURRENCIES = {"EUR": Quote(1.1, 0.085, 0.02), "NZD": Quote(0.6, 0.11, 0.045)}  # against the dollar
SHARES = {"WIDE": Quote(4800, 0.17, 0.014), "MINE": Quote(62, 0.3, 0.04), "CHIP": Quote(180, 0.38, 0.003)}
PAIRS = [f"{currency}USD" for currency in CURRENCIES]
RATES = {"USD": DOLLAR_RATE} | {currency: quote.carry_yield for currency, quote in CURRENCIES.items()}


def _element(name: str, contents: object) -> ElementTree.Element:
    """In a dict, a key with @ is an attribute, "" is the text, and a list repeats its element."""
    element = ElementTree.Element(name)
    for key, value in (contents if isinstance(contents, dict) else {"": contents}).items():
        if not key:
            element.text = str(value)
        elif key.startswith("@"):
            element.set(key[1:], str(value))
        else:
            element.extend(_element(key, each) for each in (value if isinstance(value, list) else [value]))
    return element


def _write(path: Path, root: str, contents: dict) -> None:
    ElementTree.ElementTree(_element(root, contents)).write(path)


def write_book(folder: Path, trades: int) -> None:
    random = np.random.default_rng(1)
    _write(
        folder / "portfolio.xml", "Portfolio", {"Trade": [_trade(number, random) for number in range(trades)]}
    )


def _trade(number: int, random: np.random.Generator) -> dict:
    quotes = CURRENCIES | SHARES
    name = list(quotes)[number % len(quotes)]
    spot = quotes[name].spot
    kind = random.choice(["UpAndOut", "UpAndIn", "DownAndOut", "DownAndIn"])
    level = spot * np.exp(random.uniform(0.04, 0.25) * (1 if kind.startswith("Up") else -1))
    strike, units = round(spot * random.uniform(0.92, 1.08), 4), round(NOTIONAL / spot)
    expiry = datetime.date.fromisoformat(AS_OF) + datetime.timedelta(int(random.integers(30, 730)))
    data = {
        "OptionData": {
            "LongShort": random.choice(["Long", "Short"]),
            "OptionType": random.choice(["Call", "Put"]),
            "Style": "European",
            "Settlement": "Cash",
            "ExerciseDates": {"ExerciseDate": expiry},
        },
        "BarrierData": {"Type": kind, "Levels": {"Level": round(level, 5)}},
    }
    if name in SHARES:
        product = "EquityBarrierOption"
        data |= {"Name": name, "Currency": "USD", "Strike": strike, "Quantity": units}
    else:
        product = "FxBarrierOption"
        data |= {"BoughtCurrency": name, "BoughtAmount": units}
        data |= {"SoldCurrency": "USD", "SoldAmount": round(units * strike, 2)}
    envelope = {"CounterParty": "Made-up", "NettingSetId": "Made-up"}
    return {"@id": f"T{number}", "TradeType": product, "Envelope": envelope, f"{product}Data": data}


def write_market(folder: Path) -> None:
    """For both: ours is market.csv."""
    quotes = dict(zip(PAIRS, CURRENCIES.values(), strict=True)) | SHARES
    rows = [
        f"{name},{own.spot},{own.vol},{DOLLAR_RATE},{own.carry_yield},USD" for name, own in quotes.items()
    ]
    (folder / "market.csv").write_text("\n".join(["underlying,spot,vol,rate,dividend,currency", *rows]))

    values = {_zero_rate(currency): rate for currency, rate in RATES.items()}
    for currency, own in CURRENCIES.items():
        values[f"FX/RATE/{currency}/USD"] = own.spot
        values[f"FX_OPTION/RATE_LNVOL/{currency}/USD/{PILLAR}/ATM"] = own.vol
    for share, own in SHARES.items():
        values[_share_price(share)] = own.spot
        values[_dividend_yield(share)] = own.carry_yield
        values[f"EQUITY_OPTION/RATE_LNVOL/{share}/USD/{PILLAR}/ATMF"] = own.vol
    (folder / "quotes.txt").write_text("".join(f"{AS_OF} {key} {value}\n" for key, value in values.items()))
    (folder / "fixings.txt").touch()
    _write(folder / "conventions.xml", "Conventions", _conventions())
    _write(folder / "curves.xml", "CurveConfiguration", _curves())
    _write(folder / "todays.xml", "TodaysMarket", _todays_market())
    _write(folder / "simulation.xml", "Simulation", {"Market": _simulated_market()})
    _write(folder / "engines.xml", "PricingEngines", _engines())
    _write(folder / "ore.xml", "ORE", _run())


def _zero_rate(currency: str) -> str:
    return f"ZERO/RATE/{currency}/{currency}/A365/{PILLAR}"


def _share_price(share: str) -> str:
    return f"EQUITY/PRICE/{share}/USD"


def _dividend_yield(share: str) -> str:
    return f"EQUITY_DIVIDEND/RATE/{share}/USD/{PILLAR}"


def _conventions() -> dict:
    zero = {"Id": "FLAT", "TenorBased": "true", "DayCounter": "A365", "Compounding": "Continuous"}
    no_lag = {"SpotDays": 0, "TargetCurrency": "USD", "PointsFactor": 10_000}
    return {
        "Zero": zero | {"TenorCalendar": "NullCalendar"},
        "FX": [{"Id": f"{currency}-USD-FX", "SourceCurrency": currency} | no_lag for currency in CURRENCIES],
    }


def _curves() -> dict:
    def named(name: str, **rest: object) -> dict:
        return {"CurveId": name, "CurveDescription": "", "DayCounter": "A365", **rest}

    def zero_curve(currency: str) -> dict:
        direct = {"Type": "Zero", "Quotes": {"Quote": _zero_rate(currency)}, "Conventions": "FLAT"}
        return named(currency, Currency=currency, DiscountCurve="", Segments={"Direct": direct})

    def forward_curve(share: str) -> dict:
        quotes = {"SpotQuote": _share_price(share), "Quotes": {"Quote": _dividend_yield(share)}}
        return named(share, Currency="USD", ForecastingCurve="USD", Type="DividendYield", **quotes)

    flat = {"Dimension": "ATM", "Expiries": PILLAR}
    return {
        "YieldCurves": {"YieldCurve": [*map(zero_curve, RATES)]},
        "FXVolatilities": {
            "FXVolatility": [named(pair, FXSpotID=f"FX/{pair[:3]}/USD", **flat) for pair in PAIRS]
        },
        "EquityCurves": {"EquityCurve": [*map(forward_curve, SHARES)]},
        "EquityVolatilities": {
            "EquityVolatility": [named(share, Currency="USD", **flat) for share in SHARES]
        },
    }


def _todays_market() -> dict:
    def listed(item: str, key: str, curves: dict[str, str]) -> dict:
        return {"@id": "default", item: [{f"@{key}": name, "": curve} for name, curve in curves.items()]}

    return {
        "DiscountingCurves": listed(
            "DiscountingCurve", "currency", {own: f"Yield/{own}/{own}" for own in RATES}
        ),
        "FxSpots": listed("FxSpot", "pair", {pair: f"FX/{pair[:3]}/USD" for pair in PAIRS}),
        "FxVolatilities": listed(
            "FxVolatility", "pair", {pair: f"FXVolatility/{pair[:3]}/USD/{pair}" for pair in PAIRS}
        ),
        "EquityCurves": listed("EquityCurve", "name", {share: f"Equity/USD/{share}" for share in SHARES}),
        "EquityVolatilities": listed(
            "EquityVolatility", "name", {share: f"EquityVolatility/USD/{share}" for share in SHARES}
        ),
    }


def _simulated_market() -> dict:
    pairs, shares = {"CurrencyPairs": {"CurrencyPair": PAIRS}}, {"Names": {"Name": list(SHARES)}}
    vols = {"Simulate": "true", "SimulateATMOnly": "true", "ReactionToTimeDecay": "ForwardVariance"}
    vols["Expiries"] = f"1D,{PILLAR}"
    return {
        "BaseCurrency": "USD",
        "Currencies": {"Currency": list(RATES)},
        "YieldCurves": {
            "Configuration": {"Tenors": PILLAR, "Interpolation": "LogLinear", "Extrapolation": "Y"}
        },
        "FxRates": pairs,
        "FxVolatilities": vols | pairs,
        "Equities": shares | {"DividendTenors": PILLAR},
        "EquityVolatilities": vols | shares,
    }


def _engines() -> dict:
    """A trade whose barrier has been touched is priced as a plain option."""
    models = {"Fx": "GarmanKohlhagen", "Equity": "BlackScholesMerton"}
    engines = {"BarrierOption": "AnalyticBarrierEngine", "Option": "AnalyticEuropeanEngine"}
    no_settings = {"ModelParameters": "", "EngineParameters": ""}
    return {
        "Product": [
            {"@type": asset + option, "Model": models[asset], "Engine": engines[option]} | no_settings
            for asset, option in itertools.product(models, engines)
        ]
    }


def _run() -> dict:
    def settings(**values: object) -> dict:
        return {"Parameter": [{"@name": name, "": value} for name, value in values.items()]}

    setup = settings(
        asofDate=AS_OF,
        baseCurrency="USD",
        inputPath=".",
        outputPath="theirs",
        logFile="log.txt",
        logMask=3,  # errors alone
        observationModel="Disable",  # the fastest: a scenario's moves do not each notify every trade
        portfolioFile="portfolio.xml",
        marketDataFile="quotes.txt",
        fixingDataFile="fixings.txt",
        implyTodaysFixings="N",
        conventionsFile="conventions.xml",
        curveConfigFile="curves.xml",
        marketConfigFile="todays.xml",
        pricingEnginesFile="engines.xml",
    )
    stress = settings(
        active="Y",
        marketConfigFile="simulation.xml",
        pricingEnginesFile="engines.xml",
        stressConfigFile="stress.xml",
        scenarioOutputFile="stress.csv",
        outputThreshold=0,
        precision=4,
    )
    analytics = {"Analytic": {"@type": "stress"} | stress}
    return {"Setup": setup, "Markets": settings(pricing="default"), "Analytics": analytics}


def write_scenarios(folder: Path, axes: dict[str, list[float]]) -> None:
    """For both: ours is job.toml. ORE's scenarios are numbered in the order of the grid's cells."""
    head = [f"as_of = {AS_OF}", 'book = "portfolio.xml"', 'market = "market.csv"', 'measures = ["price"]']
    grid = [f"{name} = {points}" for name, points in axes.items()]
    (folder / "job.toml").write_text("\n".join([*head, "[grid]", *grid]))
    cells = itertools.product(*axes.values())
    tests = [{"@id": number} | _shifts(*cell) for number, cell in enumerate(cells)]
    _write(
        folder / "stress.xml", "StressTesting", {"UseSpreadedTermStructures": "false", "StressTest": tests}
    )


def _shifts(spot: float, vol: float, rate: float) -> dict:
    of_spot = {"ShiftType": "Relative", "ShiftSize": spot}
    of_vol = {"ShiftType": "Absolute", "Shifts": vol, "ShiftExpiries": PILLAR}
    of_rate = {"ShiftType": "Absolute", "Shifts": rate, "ShiftTenors": PILLAR}
    return {
        "DiscountCurves": {"DiscountCurve": {"@ccy": "USD"} | of_rate},
        "FxSpots": {"FxSpot": [{"@ccypair": pair} | of_spot for pair in PAIRS]},
        "FxVolatilities": {"FxVolatility": [{"@ccypair": pair} | of_vol for pair in PAIRS]},
        "EquitySpots": {"EquitySpot": [{"@equity": share} | of_spot for share in SHARES]},
        "EquityVolatilities": {"EquityVolatility": [{"@equity": share} | of_vol for share in SHARES]},
    }
