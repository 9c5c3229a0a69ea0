"""The market table: one row an underlying."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.market.calendar import day_number
from pricing.market.fx.currencies import MAJOR_OF, major_code, standard_code
from pricing.market.fx.pairs import as_pair
from pricing.market.limits import quote_faults
from pricing.numerics.jit import Flags, Floats
from scenarios.errors import InputError
from scenarios.inputs.market.curves import CurvesFile, read_curves
from scenarios.inputs.market.derived_pairs import read_spots
from scenarios.inputs.market.dividends import read_dividends
from scenarios.inputs.market.fx_column import read_conversion
from scenarios.inputs.market.holidays import read_holidays
from scenarios.inputs.market.surfaces.conventions import QuoteConventions
from scenarios.inputs.market.surfaces.pillars import QuotedExpiry, place_quotes
from scenarios.inputs.market.surfaces.quotes import read_vol_quotes
from scenarios.portfolio.fx_market import FxMarket
from scenarios.portfolio.market_data import LEG_SEPARATOR, MarketData, empty_table
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout, no_column_for
from scenarios.tables.reading import Reading
from scenarios.tables.sources import Source
from scenarios.tables.table import Table, read_table
from scenarios.text import some

LAYOUT = Layout(
    kind="market",
    required=("underlying", "spot", "rate"),
    columns={
        "underlying": UNDERLYING_HEADERS,
        "spot": "spot_price spot_rate price",
        "vol": "volatility implied_vol implied_volatility sigma",
        "rate": "interest_rate risk_free_rate domestic_rate",
        "dividend": "dividend_yield div div_yield dividends foreign_rate",
        "currency": "ccy",
        "fx": "fx_rate",
        "cev_beta": "",
        "delta_type": "delta_convention",
        "atm_type": "atm_convention",
        "butterfly": "butterfly_type butterfly_style butterfly_convention bf_type fly_type strangle_type strangle",
    },
    numbers=("spot", "vol", "rate", "dividend", "fx", "cev_beta"),
    lookalikes={"dividend": "q yield rf divs divrate dividendrate carry borrow repo"},
)


@dataclass(frozen=True)
class MarketFile:
    """What was read of the market's files."""

    name: str
    table: Table
    positions: pd.Series  # by underlying: its place in the table
    data: MarketData  # of the underlyings that can be used
    problems: pd.Series  # by underlying, for all: why it cannot be used, or empty text
    no_vol: pd.Series  # the same, for one that has no vol and so serves only hedges
    no_vol_column: str  # the refusal for a book of options, where no underlying can have a vol
    fx_market: FxMarket
    curves: CurvesFile
    surfaces_table: Table | None
    by_delta: Mapping[str, list[QuotedExpiry]]  # by underlying: the expiries of a smile that is quoted so
    no_foreign_rate: Mapping[str, str]  # by pair: that it has none, with the place and the cure

    def place_of(self, name: str) -> str:
        """The file and row of an underlying, for a message."""
        return self.table.place(self.positions[name])


def read_market(
    source: Source, others: Mapping[str, Source], currency: str | None, reading: Reading
) -> MarketFile:
    """Read the market's table and the files that go with it.

    `others` are the job's curves, surfaces, holidays and dividends, and `currency` that of its totals.
    """
    required = tuple(name for name in LAYOUT.required if name != "rate" or "curves" not in others)
    table = read_table(source, replace(LAYOUT, required=required), reading)
    if table.blank("underlying").all():
        raise InputError(f"{table.name} has no underlyings")
    table.require("underlying", "spot")
    names = pd.Index(table.text("underlying"), name="underlying")
    table.note(Fault(names.duplicated(keep=False), "underlying", "is {value}, which has more than one row"))
    kept = ~names.duplicated() & (names != "")

    stated = table.text("currency").map(standard_code).astype("str")
    written = currency or _only_currency(table, stated)
    currency = standard_code(written)
    priced_in = stated.where((stated != "") | ~table.blank("fx"), currency)
    currencies = priced_in.set_axis(names)[kept]
    majors = currencies.map(major_code)  # whose curves and holidays they use
    spots = read_spots(table, names)
    flat = _flat_quotes(table, spots.spot)
    fx_market = FxMarket(stated.set_axis(names)[kept], currencies, spots.legs)

    dividends = empty_table("dividends")
    bad_dividends: dict[str, str] = {}
    if "dividends" in others:  # before the curves, since a quoted forward holds them
        stocks = flat[["spot"]].assign(currency=priced_in).set_axis(names)[kept]
        dividends, bad_dividends = read_dividends(others["dividends"], stocks, reading)
    curves = CurvesFile()
    if "curves" in others:
        underlyings = _as_curves_need(table, flat).assign(currency=priced_in.map(major_code))
        curves = read_curves(others["curves"], underlyings.set_axis(names)[kept], dividends, reading)
    vols = read_vol_quotes(others["surfaces"], majors, reading) if "surfaces" in others else None
    has_surface = names.isin(vols.covered if vols else ())
    no_foreign_rate = _pairs_with_no_foreign_rate(table, priced_in, curves)
    lacks_foreign_rate = names.isin(no_foreign_rate)
    flat.loc[lacks_foreign_rate, "dividend"] = np.nan
    _note_uncovered(table, names, flat, "rate", curves.covered["rate"])
    _note_uncovered(table, names, flat, "dividend", {*curves.covered["dividend"], *no_foreign_rate})
    has_both = has_surface & (flat["cev_beta"].to_numpy() != 1)
    table.note(Fault(has_both, "cev_beta", "is {value}, but there is a vol surface too"))
    by_delta = names.isin(vols.underlyings_by_delta() if vols else ())
    conventions = QuoteConventions(table, needed=by_delta)
    no_vol = _why_no_vol(table, names, _gives_no_vol(table) & ~has_surface)[kept]
    unplaced = names[by_delta & lacks_foreign_rate]  # with no forward, a delta has no strike
    no_vol.update({name: no_foreign_rate[name] for name in unplaced})

    quotes = flat.assign(currency=stated)
    quotes = quotes.assign(**read_conversion(table, quotes, currency)._asdict()).set_axis(names)[kept]
    if spots.legs:
        quotes["legs"] = _legs_in_words(fx_market)
    problems = _first_problems(table, names)[kept]
    problems.update((vols.unusable if vols else {}) | curves.unusable)
    holidays = empty_table("holidays")
    if "holidays" in others:
        holidays, unusable = read_holidays(others["holidays"], majors, reading)
        problems.update(unusable)
    problems.update(bad_dividends)
    data = MarketData(
        day_number(reading.as_of),
        _as_shown(written),
        quotes[problems == ""],
        curves.rows,
        holidays=holidays,
        dividends=dividends,
    )
    if vols:  # last, since a delta's strike depends on all the rest
        surfaces = place_quotes(
            vols, replace(data, quotes=data.quotes.drop(unplaced, errors="ignore")), conventions
        )
        problems.update(surfaces.unusable)
        data = replace(data, quotes=quotes[problems == ""], surfaces=surfaces.rows)
    return MarketFile(
        name=table.name,
        table=table,
        positions=pd.Series(np.flatnonzero(kept), names[kept]),
        data=data,
        problems=problems,
        no_vol=no_vol,
        no_vol_column="" if "vol" in table or vols else _no_vol_column(table),
        fx_market=fx_market,
        curves=curves,
        surfaces_table=vols.table if vols else None,
        by_delta=surfaces.by_delta if vols else {},
        no_foreign_rate=no_foreign_rate,
    )


def _flat_quotes(table: Table, spot: Floats) -> pd.DataFrame:
    """Read the other quotes that the rows give, noting the bad ones."""
    quotes = {"spot": spot, "vol": table.numbers("vol", percent=True, excused=_gives_no_vol(table))}
    quotes |= {name: table.numbers(name, percent=True) for name in ("rate", "dividend")}
    quotes["cev_beta"] = np.where(table.blank("cev_beta"), 1.0, table.numbers("cev_beta"))
    if "dividend" not in table:
        quotes["dividend"] = np.zeros(len(table))
    for fault in quote_faults(quotes):
        is_left_out = _gives_no_vol(table) if fault.column == "vol" else table.blank(fault.column)
        table.note(fault._replace(rows=fault.rows & ~is_left_out))
    return pd.DataFrame(quotes)


def _as_curves_need(table: Table, flat: pd.DataFrame) -> pd.DataFrame:
    sound = {name: flat[name].mask(table.faulty(name)) for name in ("spot", "rate")}
    return pd.DataFrame(sound).assign(gives_dividend=~table.blank("dividend"))


def _note_uncovered(table: Table, names: pd.Index, flat: pd.DataFrame, quote: str, excused: set[str]) -> None:
    """Note where a quote is blank, but for the `excused` underlyings."""
    needed = flat[quote].isna().to_numpy() & ~names.isin(excused)
    table.note(Fault(needed & table.blank(quote), quote, "is empty"))


def _gives_no_vol(table: Table) -> Flags:
    """A row that is there for hedges may say N/A."""
    return table.blank_or_na("vol")


def _why_no_vol(table: Table, names: pd.Index, has_no_vol: Flags) -> pd.Series:
    causes = np.full(len(table), "", object)
    rows = np.flatnonzero(has_no_vol)
    blank = "is empty" if "vol" in table else "is missing: the file has no such column"
    for row, text in zip(rows.tolist(), table.column("vol").strings_at(rows), strict=True):
        cause = f"is {text}, which is not a number" if text else blank
        causes[row] = f"{table.place(row)}: vol {cause}"
    return pd.Series(causes, names, dtype="str")


def _no_vol_column(table: Table) -> str:
    return no_column_for(["vol"], table.name, LAYOUT, [*table.headers.values(), *table.labels])


def _legs_in_words(fx_market: FxMarket) -> pd.Series:
    """By underlying: all that its spot follows, at any depth."""
    legs = {
        name: LEG_SEPARATOR.join(sorted(fx_market.with_legs(own))) for name, own in fx_market.legs.items()
    }
    return pd.Series(legs, dtype="str").reindex(fx_market.names, fill_value="")


def _first_problems(table: Table, names: pd.Index) -> pd.Series:
    """By underlying: the first problem in its row, or empty text."""
    causes = np.full(len(table), "", object)
    for problem in sorted(table.problems, reverse=True):
        causes[problem.at] = table.describe(problem)
    return pd.Series(causes, names, dtype="str")


def _pairs_with_no_foreign_rate(table: Table, priced_in: pd.Series, curves: CurvesFile) -> dict[str, str]:
    """Each with its message. `priced_in` has each row's currency."""
    names = table.text("underlying")
    not_given = table.blank("dividend") & ~names.isin(curves.covered["dividend"]).to_numpy()
    absent = "is empty" if "dividend" in table else "is missing, as the file has no such column"
    known = set(priced_in)
    found = {}
    for row, name in names[not_given].items():
        if pair := as_pair(name, known):
            other_cure = (
                f"set its currency to {pair.domestic}, as the market prices the pair in its first currency"
                if pair.foreign == priced_in[row]
                else f"give a {pair.foreign} curve or the pair's forwards"
            )
            found[name] = (
                f"{table.place(row)}: dividend {absent}, so {name} has no foreign rate; "
                f"write the {pair.foreign} rate there, even if it is 0, or {other_cure}"
            )
    return found


def _only_currency(table: Table, currencies: pd.Series) -> str:
    """With none named in the job: the one currency that needs no conversion, as the file writes it."""
    named = sorted(set(currencies) - {""})
    at_par = sorted(set(currencies[table.column("fx").among(["", "1", "1.0", "1,0"])]) - {""})
    at_par = [code for code in at_par if MAJOR_OF.get(code) not in at_par]  # pence beside pounds
    if len(named) > 1 and len(at_par) != 1:
        raise InputError(
            f"{table.name} has prices in {some(named)}; set currency in the job, and give fx for the others"
        )
    return table.text("currency")[currencies == at_par[0]].iloc[0] if at_par else ""


def _as_shown(currency: str) -> str:
    """The totals' currency keeps the user's code, such as GBX, in capitals unless those mean another unit."""
    code = standard_code(currency)
    return currency.upper() if standard_code(currency.upper()) == code else code
