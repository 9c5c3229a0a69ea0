"""The market table: one row an underlying."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.market.calendar import day_number
from pricing.market.curve import Curve
from pricing.market.limits import quote_faults
from pricing.market.pairs import as_pair
from pricing.market.quotes import Quotes
from pricing.numerics.jit import Floats
from scenarios.errors import InputError
from scenarios.inputs.conversion import read_conversion
from scenarios.inputs.term_structures import TermStructures, read_term_structures
from scenarios.portfolio.market_data import MarketData
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout
from scenarios.tables.table import Reading, Source, Table, read_table
from scenarios.text import some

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
_REPLACED_BY = {"rate": "curves", "vol": "surfaces"}
_SUSPECT_VOL = 2.0


@dataclass(frozen=True)
class MarketFile:
    """What was read of the market's files."""

    name: str
    data: MarketData  # of the underlyings that can be used
    problems: pd.Series  # by underlying, for all: why it cannot be used, or empty text
    overruled_curves: Mapping[str, Curve]  # as in TermStructures
    no_foreign_rate: Mapping[str, str]  # by pair: why it is 0, where a curve may have been meant to give it


def read_market(
    source: Source, others: Mapping[str, Source], currency: str | None, reading: Reading
) -> MarketFile:
    """`others` are the job's curves, surfaces and holidays, and `currency` that of its totals."""
    required = tuple(name for name in LAYOUT.required if _REPLACED_BY.get(name) not in others)
    table = read_table(source, replace(LAYOUT, required=required), reading)
    if table.blank("underlying").all():
        raise InputError(f"{table.name} has no underlyings")
    table.require("underlying", "spot")
    names = pd.Index(table.text("underlying"), name="underlying")
    table.note(Fault(names.duplicated(keep=False), "underlying", "is {value}, which has more than one row"))
    kept = ~names.duplicated() & (names != "")

    stated = table.text("currency").str.upper()
    currency = (currency or _only_currency(table, stated)).upper()
    priced_in = stated.where((stated != "") | ~table.blank("fx"), currency)
    underlyings = pd.DataFrame({"currency": priced_in, "gives_dividend": ~table.blank("dividend")})
    structures = read_term_structures(others, underlyings.set_axis(names)[kept], reading)
    # A job with curves and no dividend column may well expect the curves to give every foreign rate.
    expects_curves = "curves" in others and "dividend" not in table
    no_foreign_rate = (
        _pairs_with_no_curve(priced_in.set_axis(names)[kept], structures) if expects_curves else {}
    )

    quotes = pd.DataFrame(_quotes(table, names, structures)).assign(currency=stated)
    quotes = quotes.assign(**read_conversion(table, quotes, currency)._asdict()).set_axis(names)[kept]
    causes = np.full(len(table), "", object)
    for problem in sorted(table.problems, reverse=True):  # so that each row ends with its first
        causes[problem.at] = table.describe(problem)
    problems = pd.Series(causes, names, dtype="str")[kept]
    problems[list(structures.unusable)] = list(structures.unusable.values())
    data = MarketData(day_number(reading.as_of), currency, quotes[problems == ""], **structures.tables)
    return MarketFile(table.name, data, problems, structures.overruled_curves, no_foreign_rate)


def _quotes(table: Table, names: pd.Index, structures: TermStructures) -> dict[str, Floats]:
    quotes = {name: table.numbers(name, percent=name != "spot") for name in Quotes._fields}
    quotes["cev_beta"] = np.where(table.blank("cev_beta"), 1.0, table.numbers("cev_beta"))
    if "dividend" not in table:
        quotes["dividend"] = np.zeros(len(table))
    for name in ("rate", "dividend", "vol"):
        needed = np.isnan(quotes[name]) & ~names.isin(structures.covers(name))
        table.note(Fault(needed & table.blank(name), name, "is empty"))
    for fault in quote_faults(quotes):
        table.note(fault._replace(rows=fault.rows & ~table.blank(fault.column)))
    has_both = names.isin(structures.covers("vol")) & (quotes["cev_beta"] != 1)
    table.note(Fault(has_both, "cev_beta", "is {value}, but there is a vol surface too"))
    if (high := (quotes["vol"] >= _SUSPECT_VOL) & ~table.faulty("vol")).any():
        table.reading.warn(
            f"{table.name}: the vol of {some(names[high])} is 200% or more; a vol of 2% is written 0.02 or 2%"
        )
    return quotes


def _pairs_with_no_curve(currencies: pd.Series, structures: TermStructures) -> dict[str, str]:
    """The pairs whose foreign rate no curve gives, each with the reason. `currencies` is by underlying."""
    reasons = {}
    for name, currency in currencies[~currencies.index.isin(structures.covers("dividend"))].items():
        if pair := as_pair(name):
            reasons[name] = (
                "the market prices the pair in its first currency; set its currency, or give its dividend"
                if pair.foreign == currency
                else "no curve for the pair's first currency"
            )
    return reasons


def _only_currency(table: Table, currencies: pd.Series) -> str:
    """With none named in the job: the one currency that needs no conversion."""
    named = sorted(set(currencies) - {""})
    at_par = sorted(set(currencies[table.column("fx").among(["", "1", "1.0", "1,0"])]) - {""})
    if len(named) > 1 and len(at_par) != 1:
        raise InputError(
            f"{table.name} has prices in {some(named)}; set currency in the job, and give fx for the others"
        )
    return at_par[0] if at_par else ""
