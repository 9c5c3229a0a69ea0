"""The fixings that trades read: a bad row rejects them, and a suspect one is warned of."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pricing.contracts import past, schedule
from pricing.contracts.past import Past
from pricing.contracts.terms import knock_in_alone
from pricing.faults import Fault, literal
from pricing.market.fixings import NO_FIXINGS, Fixings
from pricing.market.snapshot import Market
from pricing.numerics.jit import Flags, Integers
from scenarios.input_warnings import WarningKind
from scenarios.inputs.checks import patterns, series
from scenarios.inputs.checks.findings import Finding, report
from scenarios.inputs.checks.patterns import Spike
from scenarios.inputs.checks.series import Prices
from scenarios.inputs.draft_book import DraftBook
from scenarios.inputs.fixings.reader import FixingsFile
from scenarios.inputs.market.reader import MarketFile
from scenarios.inputs.series.rows import place
from scenarios.tables.table import Table
from scenarios.text import brief, counted, some

_ROWS_BEFORE = 10  # before the first that is read, to judge that one by


@dataclass(frozen=True)
class SeasonedTrades:
    """The trades that have been observed on past days, in order of their underlyings."""

    rows: Integers  # in the book
    start: Integers  # the first day that each was watched
    underlyings: Integers
    all_terms: np.ndarray  # the whole book's, which are large and seldom needed
    market: Market

    @cached_property
    def terms(self) -> np.ndarray:
        return self.all_terms[self.rows]

    def on(self, underlying: int) -> "SeasonedTrades":
        """Those of the trades that are on this underlying."""
        first, end = np.searchsorted(self.underlyings, [underlying, underlying + 1])
        own = slice(first, end)
        return replace(self, rows=self.rows[own], start=self.start[own], underlyings=self.underlyings[own])

    def any_monitors(self, *rules: int) -> bool:
        return bool(np.isin(self.all_terms["monitoring"][self.rows], rules).any())

    def look_back(self, fixings: Mapping[int, Fixings]) -> Past:
        """What the trades would have observed, on these fixings."""
        return past.look_back(self.terms, self.start, replace(self.market, fixings=fixings), self.underlyings)

    @cached_property
    def seen(self) -> Past:
        """What they have observed, on the market's fixings."""
        return self.look_back(self.market.fixings)


def check_fixings(book: DraftBook, file: FixingsFile, market_file: MarketFile) -> None:
    """Reject the trades that read a bad row of the fixings, and warn of the rows that look wrong."""
    rows = np.flatnonzero(past.has_past(book.terms, book.watched_from, book.market.day) & book.running)
    rows = rows[np.argsort(book.underlyings[rows], kind="stable")]
    seasoned = SeasonedTrades(rows, book.watched_from[rows], book.underlyings[rows], book.terms, book.market)
    _reject_readers_of_bad_rows(book.table, file, seasoned, market_file.data.quotes.index)
    today = book.quotes.iloc[np.unique(book.underlyings[book.running])]
    report(_findings(file, seasoned, today, book.ids), book.table.reading)


def _reject_readers_of_bad_rows(
    table: Table, file: FixingsFile, seasoned: SeasonedTrades, names: pd.Index
) -> None:
    """Reject each trade that observes a bad row, unless it has knocked already, whatever that row holds."""
    for name, bad in file.bad.groupby("underlying"):
        number = names.get_indexer([name])[0]
        own = seasoned.on(number)
        if not len(own.rows):
            continue
        marked = _with_marks(own.market.fixings.get(number, NO_FIXINGS), bad, own.start.min(), own.market.day)
        marks = own.look_back({number: marked}).low
        is_undecided = ~own.terms["knocked"] & ~own.seen.touched(own.terms)
        for mark in np.unique(marks[(marks < 0) & is_undecided]):
            row = bad.iloc[int(-mark) - 1]
            why = f"{place(row)}: {row['fault'] or row['range_fault']}"
            cause = f"is {{value}}, and a fixing that this trade reads is bad: {literal(why)}"
            readers = table.flags_at(own.rows[(marks == mark) & is_undecided])
            table.note(Fault(readers, "underlying", cause))


def _with_marks(fixings: Fixings, bad: pd.DataFrame, first_day: int, today: int) -> Fixings:
    """The fixings, with a price of −k on the days of the k-th bad row.

    The lowest price that a trade then sees is negative if it reads a bad row, and says which.
    """
    marked = pd.DataFrame(fixings._asdict()).set_index("days")
    marked = marked.reindex(marked.index.union(np.arange(first_day, today + 1)))
    for mark, row in enumerate(bad.itertuples(), 1):
        on_its_days = (marked.index >= row.earliest) & (marked.index <= row.latest)
        marked.loc[on_its_days, ["low", "close"] if row.fault else ["low"]] = -mark
    marked = marked.dropna(subset="close")
    prices = {name: marked[name].to_numpy() for name in ("close", "high", "low")}
    return Fixings(days=marked.index.to_numpy(), **prices)


def _findings(
    file: FixingsFile, seasoned: SeasonedTrades, today: pd.DataFrame, ids: pd.Series
) -> Iterator[Finding]:
    """What looks wrong in the fixings. `today` has the rough quotes of the underlyings that are in use."""
    unknown_names = series.strangers_among(file.unknown, "close")
    all_read = []  # of each underlying, the part that its trades read
    for whole in series.each_series(file.rows, "underlying", "close", today):
        name = whole.name
        quotes = today.loc[name]
        yield from series.spot_findings(whole, quotes["spot"], seasoned.market.day, quotes["place"])
        own = seasoned.on(quotes["number"])
        if not len(own.rows):
            continue
        first_day = own.start.min()
        yield from series.misspelt_findings(whole, unknown_names[unknown_names["day"] >= first_day])
        if len(whole.days):
            first_row = max(np.searchsorted(whole.days, first_day) - _ROWS_BEFORE, 0)
            read = whole[first_row:]
            all_read.append(read)
            yield from _close_findings(read, own, ids)
        elif file.others:
            text = f"{file.name} has no fixings for {brief(name)}, but has {some(file.others)}"
            yield Finding(WarningKind.MISSPELT, name, f"{text}; [series] in the job says which is whose")
    yield from series.lag_findings(all_read)


def _close_findings(prices: Prices, seasoned: SeasonedTrades, ids: pd.Series) -> Iterator[Finding]:
    """Spikes, splits and gaps in one underlying's closes. `seasoned` holds the trades on it."""
    first_day = seasoned.start.min()
    spikes, steps = patterns.spikes_and_steps(prices.values, prices.usual, patterns.KNOCKING_DEVIATIONS)
    for spike in spikes:
        decided = _decided_by(spike, prices, seasoned, ("close", "high", "low"))
        if prices.days[spike.last] >= first_day and _is_worth_a_warning(spike, decided):
            yield series.spike_finding(prices, spike, _consequence(ids.iloc[seasoned.rows[decided]]))
    if seasoned.any_monitors(schedule.CONTINUOUS):
        yield from _high_and_low_findings(prices, seasoned, ids, spikes)

    since_start = [step for step in steps if prices.days[step.at - 1] >= first_day]
    remedy = "the closes before it and the trades' levels must be in today's shares"
    yield from series.step_findings(prices, since_start, remedy)
    if seasoned.any_monitors(schedule.CONTINUOUS, schedule.DAILY, schedule.EVERY_DAY):
        read = prices[np.searchsorted(prices.days, first_day) :]
        yield from series.spacing_findings(read, "a touch on the days between is not seen")


def _high_and_low_findings(
    prices: Prices, seasoned: SeasonedTrades, ids: pd.Series, close_spikes: list[Spike]
) -> Iterator[Finding]:
    """Spikes in the highs and the lows, on the days that no spike of the close accounts for."""
    in_a_spike = {at for spike in close_spikes for at in range(spike.first, spike.last + 2)}
    for column in ("high", "low"):
        extremes = prices.column(column)
        spikes = patterns.range_spikes(prices.values, extremes, prices.usual, patterns.KNOCKING_DEVIATIONS)
        for spike in spikes:
            at = spike.first
            if at in in_a_spike or prices.days[at] <= seasoned.start.min():
                continue
            decided = _decided_by(spike, prices, seasoned, (column,))
            if _is_worth_a_warning(spike, decided):
                text = (
                    f"the {column} on {prices.date(at)} spikes to {extremes[at]:g}, beside a close of "
                    f"{prices.values[at]:g}{_consequence(ids.iloc[seasoned.rows[decided]])}; is it a bad print, or "
                    "a slip of the decimal mark?"
                )
                yield prices.finding(WarningKind.SPIKE, at, text)


def _is_worth_a_warning(spike: Spike, decided: Flags) -> bool:
    """A large spike always is. A smaller one is if it lasts one day, and decides a trade."""
    is_large = spike.deviations >= patterns.SPIKE_DEVIATIONS
    return is_large or (spike.first == spike.last and bool(decided.any()))


def _decided_by(spike: Spike, prices: Prices, seasoned: SeasonedTrades, columns: tuple[str, ...]) -> Flags:
    """Flag the trades that would be untouched, or have another extreme, had the price stayed where it was."""
    number = int(seasoned.underlyings[0])
    fixings = seasoned.market.fixings[number]
    in_spike = (fixings.days >= prices.days[spike.first]) & (fixings.days <= prices.days[spike.last])
    calm = prices.values[spike.first - 1 if "close" in columns else spike.first]
    calmed = {name: np.where(in_spike, calm, getattr(fixings, name)) for name in columns}
    with_spike = seasoned.seen
    without_spike = seasoned.look_back({number: fixings._replace(**calmed)})

    terms = seasoned.terms
    knock_in = knock_in_alone(terms)
    knocks = with_spike.touched(terms) != without_spike.touched(terms)
    knocks_in = with_spike.touched(knock_in) != without_spike.touched(knock_in)
    sets_extreme = abs(with_spike.extreme(terms) - without_spike.extreme(terms)) > 0
    return ~terms["knocked"] & (knocks | knocks_in | sets_extreme)


def _consequence(ids: pd.Series) -> str:
    """Words for a warning, on the trades that a spike decides."""
    if not len(ids):
        return ""
    return f". That alone knocks, or sets the extreme of, {counted(len(ids), 'trade')} ({some(ids)})"
