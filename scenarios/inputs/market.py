"""The market table: one row an underlying."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.market import quotes as market
from pricing.numerics.jit import Integers
from scenarios.errors import InputError
from scenarios.inputs.structures import read_structures
from scenarios.structures import Structures
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout, find_names
from scenarios.tables.table import Reading, Source, Table, read_table
from scenarios.text import some, suggestion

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
        "cev_beta": "",
    },
    numbers=("spot", "vol", "rate", "dividend", "fx", "cev_beta"),
    suspects={"dividend": "q yield rf divs divrate dividendrate carry borrow repo"},
)


@dataclass(frozen=True)
class Market:
    """`quotes` has spot, vol, rate, dividend, cev_beta, currency, fx, fx_underlying, fx_power and problem.

    It is by underlying. A quote that a curve or a surface replaces may be NaN.

    fx is today's rate into the totals' currency. It moves as the spot of fx_underlying to the power fx_power.
    """

    name: str
    quotes: pd.DataFrame
    currency: str
    structures: Structures

    def find(self, names: pd.Series) -> Integers:
        return find_names(self.quotes.index, names)


def read_market(
    source: Source, others: Mapping[str, Source], currency: str | None, reading: Reading
) -> Market:
    """`others` are the job's curves, surfaces and holidays."""
    optional = [name for name, kind in (("rate", "curves"), ("vol", "surfaces")) if kind in others]
    required = tuple(name for name in LAYOUT.required if name not in optional)
    table = read_table(source, replace(LAYOUT, required=required), reading)
    if table.blank("underlying").all():
        raise InputError(f"{table.name} has no underlyings")
    names, own = table.text("underlying"), table.text("currency").str.upper()
    table.require("underlying", "spot")
    table.note(
        Fault(
            names.duplicated(keep=False).to_numpy(), "underlying", "is {value}, which has more than one row"
        )
    )
    currency, index = (currency or _only_currency(table, own)).upper(), pd.Index(names, name="underlying")
    kept = ~index.duplicated() & (index != "")
    priced_in = own.where((own != "") | ~table.blank("fx"), currency).set_axis(index)[kept]
    structures, unusable = read_structures(others, priced_in, reading)

    frame = pd.DataFrame(_quotes(table, names, structures)).assign(currency=own)
    frame = frame.assign(**_conversion(table, frame, names, currency), problem="")
    for problem in sorted(table.problems, reverse=True):
        frame.loc[problem.at, "problem"] = table.describe(problem)
    frame = frame.set_axis(index)[kept]
    frame.loc[list(unusable), "problem"] = list(unusable.values())
    return Market(table.name, frame, currency, structures)


def _quotes(table: Table, names: pd.Series, structures: Structures) -> dict[str, np.ndarray]:
    quotes = {
        name: table.numbers(name, percent=name != "spot") for name in ("spot", "vol", "rate", "dividend")
    }
    quotes["cev_beta"] = np.where(table.blank("cev_beta"), 1.0, table.numbers("cev_beta"))
    if "dividend" not in table:
        quotes["dividend"] = np.zeros(len(table))
    curves = structures.curves
    replaced = {name: curves["underlying"][curves["quote"] == name] for name in ("rate", "dividend")}
    for name, underlyings in (replaced | {"vol": structures.surfaces["underlying"]}).items():
        needed = np.isnan(quotes[name]) & ~names.isin(underlyings).to_numpy()
        table.note(Fault(needed & table.blank(name), name, "is empty"))
    for fault in market.faults(quotes):
        table.note(fault._replace(rows=fault.rows & ~table.blank(fault.column)))
    smiles = names.isin(structures.surfaces["underlying"]).to_numpy()
    table.note(
        Fault(smiles & (quotes["cev_beta"] != 1), "cev_beta", "is {value}, but there is a vol surface too")
    )
    if (high := (quotes["vol"] >= 2) & ~table.faulty("vol")).any():
        table.reading.warn(
            f"{table.name}: the vol of {some(names[high])} is 200% or more; a vol of 2% is written 0.02 or 2%"
        )
    return quotes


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
