"""The market's table, which has one row an underlying, and the other tables put together with it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.market.calendar import day_number
from pricing.market.fx.currencies import MAJOR_OF, major_code, standard_code
from pricing.market.fx.pairs import as_pair
from pricing.market.quote_ranges import quote_faults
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
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout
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
    positions: pd.Series  # by underlying: its row's position in the table
    data: MarketData  # of the underlyings that can be used
    problems: pd.Series  # by underlying, for all of them: why it cannot be used, or empty text
    no_vol: pd.Series  # in the same way: why it has no vol, and so serves only hedges
    no_vol_column: str  # if no underlying can have a vol, the message that refuses a book of options
    fx_market: FxMarket
    curves: CurvesFile
    surfaces_table: Table | None
    by_delta: Mapping[str, list[QuotedExpiry]]  # the expiries of each smile that is quoted by delta
    no_foreign_rate: Mapping[str, str]  # the message for each pair that has no foreign rate

    def place_of(self, name: str) -> str:
        """The file and row of an underlying, for a message."""
        return self.table.place(self.positions[name])


def read_market(
    source: Source, others: Mapping[str, Source], currency: str | None, reading: Reading
) -> MarketFile:
    """Read the market's table and the files that go with it.

    `others` are the job's curves, surfaces, holidays and dividends, and `currency` that of its totals.
    """
    table = _open_market(source, reading, has_curves="curves" in others)
    names = pd.Index(table.text("underlying"), name="underlying")
    table.note(Fault(names.duplicated(keep=False), "underlying", "is {value}, which has more than one row"))
    is_first_row = ~names.duplicated() & (names != "")

    def by_name(by_row: Any) -> Any:
        return by_row.set_axis(names)[is_first_row]

    # The table's own quotes. A row with neither a currency nor an fx is in the currency of the totals.
    stated = table.text("currency").map(standard_code).astype("str")
    totals_as_written = currency or _only_currency(table, stated)
    totals = standard_code(totals_as_written)
    priced_in = stated.where((stated != "") | ~table.blank("fx"), totals)
    majors = by_name(priced_in).map(major_code)  # the currency whose curves and holidays each one uses
    spots = read_spots(table, names)
    flat = _flat_quotes(table, spots.spot)
    fx_market = FxMarket(by_name(stated), by_name(priced_in), spots.legs)

    # The tables that stand in for flat quotes. Dividends come first, since a quoted forward includes them.
    dividends = empty_table("dividends")
    bad_dividends: dict[str, str] = {}
    if "dividends" in others:
        stocks = by_name(flat[["spot"]].assign(currency=priced_in))
        dividends, bad_dividends = read_dividends(others["dividends"], stocks, reading)
    curves = CurvesFile()
    if "curves" in others:
        underlyings = by_name(_quotes_for_curves(table, flat).assign(currency=priced_in.map(major_code)))
        curves = read_curves(others["curves"], underlyings, dividends, reading)
    vols = read_vol_quotes(others["surfaces"], majors, reading) if "surfaces" in others else None

    # What neither the row nor those tables give.
    no_foreign_rate = _pairs_with_no_foreign_rate(table, priced_in, curves)
    lacks_foreign_rate = names.isin(no_foreign_rate)
    flat.loc[lacks_foreign_rate, "dividend"] = np.nan
    _note_missing(table, flat, "rate", excused=names.isin(curves.covered["rate"]))
    _note_missing(
        table, flat, "dividend", excused=names.isin(curves.covered["dividend"]) | lacks_foreign_rate
    )
    has_surface = names.isin(vols.covered if vols else ())
    is_cev = flat["cev_beta"].to_numpy() != 1
    table.note(Fault(has_surface & is_cev, "cev_beta", "is {value}, but there is a vol surface too"))
    is_quoted_by_delta = names.isin(vols.underlyings_by_delta() if vols else ())
    conventions = QuoteConventions(table, needed=is_quoted_by_delta)
    no_vol = by_name(_why_no_vol(table, table.blank_or_na("vol") & ~has_surface))
    without_strikes = names[is_quoted_by_delta & lacks_foreign_rate]  # with no forward, a delta has no strike
    no_vol.update({name: no_foreign_rate[name] for name in without_strikes})

    quotes = flat.assign(currency=stated)
    quotes = by_name(quotes.assign(**read_conversion(table, quotes, totals)._asdict()))
    if spots.legs:
        quotes["legs"] = _legs_in_words(fx_market)

    # An underlying with a bad row in any table is left out.
    problems = by_name(_first_problems(table))
    problems.update((vols.unusable if vols else {}) | curves.unusable)
    holidays = empty_table("holidays")
    if "holidays" in others:
        holidays, bad_holidays = read_holidays(others["holidays"], majors, reading)
        problems.update(bad_holidays)
    problems.update(bad_dividends)
    data = MarketData(
        day=day_number(reading.as_of),
        currency=_as_shown(totals_as_written),
        quotes=quotes[problems == ""],
        curves=curves.rows,
        holidays=holidays,
        dividends=dividends,
    )

    # Surfaces come last, since a delta's strike depends on all the rest.
    if vols:
        with_forwards = replace(data, quotes=data.quotes.drop(without_strikes, errors="ignore"))
        surfaces = place_quotes(vols, with_forwards, conventions)
        problems.update(surfaces.unusable)
        data = replace(data, quotes=quotes[problems == ""], surfaces=surfaces.rows)
    return MarketFile(
        name=table.name,
        table=table,
        positions=by_name(pd.Series(np.arange(len(table)))),
        data=data,
        problems=problems,
        no_vol=no_vol,
        no_vol_column="" if "vol" in table or vols else table.no_column_for("vol"),
        fx_market=fx_market,
        curves=curves,
        surfaces_table=vols.table if vols else None,
        by_delta=surfaces.by_delta if vols else {},
        no_foreign_rate=no_foreign_rate,
    )


def _open_market(source: Source, reading: Reading, *, has_curves: bool) -> Table:
    """A job with curves needs no column for the rate."""
    required = tuple(name for name in LAYOUT.required if not (has_curves and name == "rate"))
    table = read_table(source, replace(LAYOUT, required=required), reading)
    if table.blank("underlying").all():
        raise InputError(f"{table.name} has no underlyings")
    table.require("underlying", "spot")
    return table


def _flat_quotes(table: Table, spot: Floats) -> pd.DataFrame:
    """Read the other quotes that the rows give, noting the bad ones."""
    gives_no_vol = table.blank_or_na("vol")  # a row that is there for hedges may say N/A
    quotes = {"spot": spot, "vol": table.numbers("vol", percent=True, excused=gives_no_vol)}
    quotes |= {name: table.numbers(name, percent=True) for name in ("rate", "dividend")}
    quotes["cev_beta"] = np.where(table.blank("cev_beta"), 1.0, table.numbers("cev_beta"))
    if "dividend" not in table:
        quotes["dividend"] = np.zeros(len(table))
    for fault in quote_faults(quotes):
        is_left_out = gives_no_vol if fault.column == "vol" else table.blank(fault.column)
        table.note(fault._replace(rows=fault.rows & ~is_left_out))
    return pd.DataFrame(quotes)


def _quotes_for_curves(table: Table, flat: pd.DataFrame) -> pd.DataFrame:
    """Each row's spot and rate, with NaN for a bad one, and whether it gives a dividend."""
    sound = {name: flat[name].mask(table.faulty(name)) for name in ("spot", "rate")}
    return pd.DataFrame(sound).assign(gives_dividend=~table.blank("dividend"))


def _note_missing(table: Table, flat: pd.DataFrame, quote: str, excused: Flags) -> None:
    """Note each row that leaves this quote blank, has no default for it, and is not `excused`."""
    is_missing = table.blank(quote) & flat[quote].isna().to_numpy()
    table.note(Fault(is_missing & ~excused, quote, "is empty"))


def _why_no_vol(table: Table, has_no_vol: Flags) -> pd.Series:
    """The message for each of these rows, and empty text for the others."""
    causes = np.full(len(table), "", object)
    rows = np.flatnonzero(has_no_vol)
    blank = "is empty" if "vol" in table else "is missing: the file has no such column"
    for row, text in zip(rows.tolist(), table.column("vol").strings_at(rows), strict=True):
        cause = f"is {text}, which is not a number" if text else blank
        causes[row] = f"{table.place(row)}: vol {cause}"
    return pd.Series(causes, dtype="str")


def _legs_in_words(fx_market: FxMarket) -> pd.Series:
    """For each underlying, the names of all the pairs that its spot follows, directly or through others."""
    legs = {
        name: LEG_SEPARATOR.join(sorted(fx_market.with_legs(own))) for name, own in fx_market.legs.items()
    }
    return pd.Series(legs, dtype="str").reindex(fx_market.names, fill_value="")


def _first_problems(table: Table) -> pd.Series:
    """The first problem in each row, or empty text."""
    causes = np.full(len(table), "", object)
    for problem in sorted(table.problems, reverse=True):
        causes[problem.at] = table.describe(problem)
    return pd.Series(causes, dtype="str")


def _pairs_with_no_foreign_rate(table: Table, priced_in: pd.Series, curves: CurvesFile) -> dict[str, str]:
    """The message for each pair that has no foreign rate, with its cure. `priced_in` has each row's currency."""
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
    """The totals' currency, for a job that names none: the one that needs no conversion, as the file writes it."""
    named = sorted(set(currencies) - {""})
    is_unconverted = table.column("fx").among(["", "1", "1.0", "1,0"])
    at_par = sorted(set(currencies[is_unconverted]) - {""})
    at_par = [code for code in at_par if MAJOR_OF.get(code) not in at_par]  # pence beside pounds
    if len(named) > 1 and len(at_par) != 1:
        raise InputError(
            f"{table.name} has prices in {some(named)}; set currency in the job, and give fx for the others"
        )
    return table.text("currency")[currencies == at_par[0]].iloc[0] if at_par else ""


def _as_shown(currency: str) -> str:
    """The totals' currency as the cube shows it: the user's own code, such as GBX, in capitals.

    GBp keeps its case, since in capitals it would be another unit.
    """
    code = standard_code(currency)
    return currency.upper() if standard_code(currency.upper()) == code else code
