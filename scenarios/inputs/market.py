"""The market table: one row an underlying."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pricing import market
from pricing.contracts import Fault
from pricing.numerics.jit import Integers
from scenarios.errors import InputError
from scenarios.inputs.headers import Layout
from scenarios.inputs.tables import Reading, Source, Table, read_table
from scenarios.text import some, suggestion

UNDERLYING_HEADERS = "underlier ticker symbol pair currency_pair ccy_pair underlying_id"
LAYOUT = Layout(
    kind="market",
    required=("underlying", "spot", "vol", "rate"),
    columns={
        "underlying": UNDERLYING_HEADERS,
        "spot": "spot_price spot_rate price",
        "vol": "volatility implied_vol implied_volatility sigma",
        "rate": "interest_rate risk_free_rate domestic_rate",
        "dividend": "dividend_yield div div_yield dividends foreign_rate",
        "currency": "ccy",
        "fx": "fx_rate",
    },
    numbers=("spot", "vol", "rate", "dividend", "fx"),
    suspects={"dividend": "q yield rf divs divrate dividendrate carry borrow repo"},
)


@dataclass(frozen=True)
class Market:
    """`quotes` has spot, vol, rate, dividend, currency, fx, fx_underlying, fx_power and problem, by underlying.

    fx is today's rate into the totals' currency. It moves as the spot of fx_underlying to the power fx_power.
    """

    name: str
    quotes: pd.DataFrame
    currency: str

    def find(self, names: pd.Series) -> Integers:
        return find_names(self.quotes.index, names)


def find_names(known: pd.Index, names: pd.Series) -> Integers:
    """Each name's position or −1, in any letter case where that leaves no doubt."""
    codes, distinct = pd.factorize(names)
    found = known.get_indexer(distinct)
    folded = known.str.casefold()
    clear = np.flatnonzero(~folded.duplicated(keep=False))
    by_fold = np.append(clear, -1)[folded[clear].get_indexer(distinct.str.casefold())]
    return np.where(found >= 0, found, by_fold)[codes]


def read_market(source: Source, currency: str | None, reading: Reading) -> Market:
    table = read_table(source, LAYOUT, reading)
    if not len(table):
        raise InputError(f"{table.name} has no underlyings")
    quotes = {
        name: table.numbers(name, percent=name != "spot") for name in ("spot", "vol", "rate", "dividend")
    }
    if "dividend" not in table:
        quotes["dividend"] = np.zeros(len(table))
    table.require(*LAYOUT.required, *(["dividend"] if "dividend" in table else []))
    names = table.text("underlying")
    table.note(
        Fault(
            names.duplicated(keep=False).to_numpy(), "underlying", "is {value}, which has more than one row"
        )
    )
    for fault in market.faults(quotes):
        table.note(fault)
    high = (quotes["vol"] >= 2) & ~table.faulty("vol")
    if high.any():
        reading.warn(
            f"{table.name}: the vol of {some(names[high])} is 200% or more; a vol of 2% is written 0.02 or 2%"
        )

    frame = pd.DataFrame(quotes).assign(currency=table.text("currency").str.upper())
    currency = (currency or _only_currency(table, frame["currency"])).upper()
    frame = frame.assign(**_conversion(table, frame, names, currency), problem="")
    for problem in sorted(table.problems, reverse=True):
        frame.loc[problem.at, "problem"] = table.describe(problem)
    frame.index = pd.Index(names, name="underlying")
    return Market(table.name, frame[~frame.index.duplicated() & (frame.index != "")], currency)


def _only_currency(table: Table, currencies: pd.Series) -> str:
    """With none named in the job: the one currency that needs no conversion."""
    named = sorted(set(currencies) - {""})
    at_par = sorted(set(currencies[table.column("fx").among(["", "1", "1.0", "1,0"])]) - {""})
    if len(named) > 1 and len(at_par) != 1:
        raise InputError(
            f"{table.name} has prices in {some(named)}; set currency in the job, and give fx for the others"
        )
    return at_par[0] if at_par else ""


def _conversion(table: Table, frame: pd.DataFrame, names: pd.Series, currency: str) -> dict[str, np.ndarray]:
    text, own, first = table.text("fx"), frame["currency"].to_numpy(), np.flatnonzero(~names.duplicated())
    inverse, target = text.str.match(r"1\s*/").to_numpy(), text.str.replace(r"^1\s*/\s*", "", regex=True)
    source = np.append(first, -1)[find_names(pd.Index(names.iloc[first]), target)]
    named, blank = (source >= 0) & ~table.blank("fx"), table.blank("fx")
    wordy = text.str.contains(r"[A-DF-Za-df-z/]").to_numpy()
    unknown = Fault(
        wordy & ~named, "fx", "is {value}, which is neither a number nor an underlying in this file"
    )
    table.note(unknown, lambda value: suggestion(value, names))
    fixed = table.numbers("fx", excused=named)
    table.note(Fault(~named & (fixed <= 0), "fx", "is {value}; it must be positive"))
    table.note(
        Fault(
            named & table.faulty("spot", "underlying")[source], "fx", "is {value}, whose own row is unusable"
        )
    )

    home, foreign = (own == currency) & (own != ""), (own != currency) & (own != "")
    safe = currency.replace("{", "{{").replace("}", "}}")
    if currency and "currency" in table:
        table.note(
            Fault(
                (own == "") & blank, "currency", f"is empty, and so is fx; say {safe} if that is what it is"
            )
        )
    table.note(
        Fault(
            foreign & blank,
            "fx",
            f"is empty, but this underlying's currency is not {safe}, that of the totals",
        )
    )
    table.note(
        Fault(
            home & ~blank & (named | (fixed != 1)), "fx", f"is {{value}}, but the currency is {safe} already"
        )
    )
    quoted_in, should_be = own[source], np.where(inverse, own, currency)
    wrong_way = named & (quoted_in != "") & (should_be != "") & (quoted_in != should_be)
    table.note(
        Fault(
            wrong_way,
            "fx",
            f"is {{value}}, which is not {safe} per unit of this currency; 1/NAME turns a rate over",
        )
    )

    power = np.where(named, np.where(inverse, -1, 1), 0)
    with np.errstate(divide="ignore"):
        fx = np.where(named, frame["spot"].to_numpy()[source] ** power, np.where(blank, 1.0, fixed))
    return {"fx": fx, "fx_underlying": np.where(named, names.to_numpy()[source], ""), "fx_power": power}
