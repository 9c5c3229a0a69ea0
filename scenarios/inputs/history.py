"""The history file, and the window of it that a job asks for.

A scenario is a date on which any underlying of the book has a row. One that has none that day does not
move, and its next row carries the whole move since its last. A row with no spot, of a currency or of a
derived pair, makes no scenario.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.market.calendar import as_dates, day_number
from pricing.market.currencies import major_code, standard_code
from pricing.market.limits import quote_faults
from pricing.numerics.jit import Integers
from scenarios.errors import InputError
from scenarios.inputs.market import LAYOUT as MARKET
from scenarios.job.settings import History
from scenarios.portfolio.book import Book
from scenarios.portfolio.fx_market import FxMarket, find_underlyings
from scenarios.shocks.history import Levels
from scenarios.tables.headers import Layout, find_names
from scenarios.tables.reading import Reading
from scenarios.tables.sources import Source
from scenarios.tables.table import Table, read_table
from scenarios.text import some

LONGEST_GAP = 14  # days; longer than any market's holidays
_QUOTES = ("spot", "vol", "rate")
LAYOUT = Layout(
    kind="history",
    required=("date", "underlying", "spot"),
    columns={
        "date": "as_of day",
        "underlying": MARKET.columns["underlying"],
        "spot": MARKET.columns["spot"] + " close",
        "vol": MARKET.columns["vol"],
        "rate": MARKET.columns["rate"],
    },
    numbers=_QUOTES,
    dates=("date",),
)


def read_history(source: Source, settings: History, book: Book, reading: Reading) -> Levels:
    """The quotes of all that moves the book, on each day of the window and on the day before it."""
    table = read_table(source, LAYOUT, reading)
    end = settings.end or reading.as_of
    if end > reading.as_of:
        raise InputError(f"history.end is {end}, after as_of ({reading.as_of}); the window must end by then")
    names = _market_names(table, book.fx_market)
    needed, following = _needed(table, names, book)
    currencies = _currencies(book)
    rows, currency_rows = _read_rows(table, names, needed, following, currencies, day_number(end))

    with_spots = rows.dropna(subset="spot")
    dates_each = np.bincount(with_spots["underlying"], minlength=len(needed))
    if missing := list(needed[(dates_each < 2) & ~needed.isin(following)]):
        legs = [name for name in missing if name not in book.direct_underlyings()]
        why = f"; a derived pair follows {some(legs)}" if legs else ""
        raise InputError(
            f"{table.name} has no history (two dates or more, by {end}) for {some(missing)}{why}"
        )
    days = _window(table, with_spots, needed, settings)
    spot, vol, own_rate = (_levels(table, rows, needed, name, days) for name in _QUOTES)
    for name in following:
        legs_moved = [
            spot[:, needed.get_loc(leg)] ** power for leg, power in book.fx_market.legs[name].items()
        ]
        spot[:, needed.get_loc(name)] = np.prod(legs_moved, axis=0)

    by_currency = pd.DataFrame(_levels(table, currency_rows, currencies, "rate", days), columns=currencies)
    reads = book.fx_market.rate_currencies.loc[needed]
    rate = by_currency.reindex(columns=reads["rate"]).to_numpy(float)
    dividend = by_currency.reindex(columns=reads["dividend"]).to_numpy(float)
    levels = Levels(days, needed, spot, vol, np.where(np.isnan(own_rate), rate, own_rate), dividend)

    _warn_of_unmoved(table, levels, book)
    lacking = currencies[by_currency.iloc[0].isna() & currencies.isin(reads["dividend"])]
    if len(currency_rows) and len(lacking):
        reading.warn(
            f"{table.name} has no rate for {some(lacking)}, so as a pair's foreign rate it stays unchanged"
        )
    if both := list(needed[~np.isnan(own_rate[0]) & ~np.isnan(rate[0])]):
        reading.warn(f"{table.name} has rates for {some(both)} and for its currency too; its own are used")
    moves = levels.spot_moves
    if wild := list(needed[((moves > 1) | (moves < -0.5)).any(axis=0)]):
        reading.warn(
            f"{table.name}: {some(wild)} doubles or halves in a day; is there a split, or a slip of the decimal mark?"
        )
    if day_number(end) - days[-1] > LONGEST_GAP and not settings.end:
        reading.warn(f"{table.name} ends on {as_dates(days[-1])}, well before as_of")
    return levels


def _market_names(table: Table, fx_market: FxMarket) -> pd.Series:
    """By row: the market's name for its underlying, or empty text. EUR/USD serves if EURUSD has no rows."""
    written = table.text("underlying")
    exact = find_names(fx_market.names, written)
    place, is_inverse = find_underlyings(fx_market.names, written)
    is_respelt = ~is_inverse & ~np.isin(place, exact)
    return pd.Series(pd.array([*fx_market.names, ""], dtype="str").take(np.where(is_respelt, place, exact)))


def _needed(table: Table, names: pd.Series, book: Book) -> tuple[pd.Index, list[str]]:
    """The underlyings that move the book, and those of them that follow their legs, each after its own legs."""
    legs = book.fx_market.legs
    has_spots = set(names[~table.blank("spot")].unique()) if legs else set()
    following = {name: own for name, own in legs.items() if name not in has_spots}
    needed = replace(book.fx_market, legs=following).with_legs(book.direct_underlyings())
    if by_name := [name for name in legs if name in needed and name not in following]:
        table.reading.warn(
            f"{table.name} has spots for {some(by_name)}, so history moves it by those, and not by its legs"
        )
    return pd.Index(sorted(needed), dtype="str"), [name for name in following if name in needed]


def _currencies(book: Book) -> pd.Index:
    """Those whose rates the priced trades read."""
    traded = book.columns.loc[book.priceable, "underlying"].unique()
    return pd.Index(sorted({*book.fx_market.rate_currencies.loc[traded].to_numpy().flat} - {""}), dtype="str")


def _read_rows(
    table: Table,
    names: pd.Series,
    needed: pd.Index,
    following: list[str],
    currencies: pd.Index,
    last_day: int,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows up to the last day, of underlyings and of currencies. Each names its own by its place among them."""
    quotes = {name: table.numbers(name, percent=name != "spot") for name in _QUOTES}
    days = table.dates("date")
    underlying = needed.get_indexer(names)
    currency = _currency_of_rows(table, names, currencies)
    rows = pd.DataFrame(quotes).assign(day=days, underlying=underlying, currency=currency)
    table.require("date", "underlying")
    table.note(
        Fault(table.blank("spot") & (currency < 0) & ~names.isin(following).to_numpy(), "spot", "is empty")
    )
    for fault in quote_faults(quotes):
        table.note(fault._replace(rows=fault.rows & ~table.blank(fault.column)))
    repeated = rows.duplicated(["underlying", "currency", "day"]).to_numpy()
    table.note(Fault(repeated, "date", "is {value}, which this underlying has already"))
    in_time = days <= last_day
    table.refuse_if_faulty(((underlying >= 0) | (currency >= 0) | table.blank("underlying")) & in_time)
    return rows[(underlying >= 0) & in_time], rows.assign(underlying=currency)[(currency >= 0) & in_time]


def _currency_of_rows(table: Table, names: pd.Series, currencies: pd.Index) -> Integers:
    """By row: the place of the currency whose rate it gives, or −1. Such a row has a rate and no spot."""
    column = table.column("underlying")
    codes = [major_code(standard_code(text)) for text in column.texts.to_pylist()]
    currency = currencies.get_indexer(codes)[column.codes]
    gives_rate = (currency >= 0) & ~table.blank("rate")
    if (with_spot := gives_rate & ~table.blank("spot") & (names == "").to_numpy()).any():
        table.reading.warn(
            f"{table.name}: rows for {some(currencies[np.unique(currency[with_spot])])} have a spot, so they are "
            "not used; a currency's rows have a rate and no spot"
        )
    return np.where(gives_rate & table.blank("spot"), currency, -1)


def _window(table: Table, rows: pd.DataFrame, needed: pd.Index, settings: History) -> np.ndarray:
    """The scenarios' dates, after the date that the first move starts from."""
    days = np.unique(rows["day"])
    if settings.start:
        days = days[max(np.searchsorted(days, day_number(settings.start)) - 1, 0) :]
    if settings.window:
        if len(days) <= settings.window:
            raise InputError(
                f"{table.name} has {len(days) - 1:,} daily moves, but history.window asks for {settings.window:,}"
            )
        days = days[-settings.window - 1 :]
    wanted_from = days[0]
    if settings.start and not settings.window:
        wanted_from = min(wanted_from, day_number(settings.start))
    firsts = rows.groupby("underlying")["day"].min()
    if late := list(needed[firsts.index[firsts > wanted_from + LONGEST_GAP]]):
        raise InputError(
            f"{table.name}: the history of {some(late)} starts on "
            f"{as_dates(firsts.max())}, but the window on "
            f"{as_dates(wanted_from)}; add the missing days, or set history.start or history.window"
        )
    if len(days) < 2:
        raise InputError(f"{table.name} has no daily moves between history.start and its end")
    return days


def _levels(table: Table, rows: pd.DataFrame, needed: pd.Index, name: str, days: np.ndarray) -> np.ndarray:
    """Over (day, underlying): the latest level known. Before its first row, an underlying stands at that."""
    levels = np.full((len(days), len(needed)), np.nan)
    for underlying, series in rows.dropna(subset=name).sort_values("day").groupby("underlying"):
        latest = (np.searchsorted(series["day"], days, side="right") - 1).clip(min=0)
        stale = abs(days - series["day"].to_numpy()[latest]) > LONGEST_GAP
        if stale.any():
            raise InputError(
                f"{table.name}: {needed[underlying]} has no {name} within {LONGEST_GAP} days of "
                f"{as_dates(days[stale.argmax()])}, which is too long for a holiday; fill the gap "
                f"or narrow the window"
            )
        levels[:, underlying] = series[name].to_numpy()[latest]
    return levels


def _warn_of_unmoved(table: Table, levels: Levels, book: Book) -> None:
    """Name the quotes that trades read, and that the file has for others but not for them."""
    names = levels.underlyings
    underlyings = book.columns["underlying"]
    is_traded = names.isin(underlyings[book.priceable].unique())
    has_options = names.isin(underlyings[book.priceable & (book.trades.terms["hedge"] == 0)].unique())
    without = {
        "vol": names[has_options & np.isnan(levels.vol[0])] if "vol" in table else [],
        "rate": names[is_traded & np.isnan(levels.rate[0])] if "rate" in table else [],
    }
    for quote, unmoved in without.items():
        if len(unmoved):
            table.reading.warn(
                f"{table.name} has no {quote} for {some(unmoved)}, so that stays unchanged in historical scenarios"
            )
