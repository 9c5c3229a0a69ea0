"""Trades that the fixings would knock only because the two are in other terms, where no column says how.

Nobody deals an option that is through its barrier. If the fixings say that someone did, they have been adjusted for a
split or for dividends, or the trade has and they have not.
"""

from typing import NamedTuple

import numpy as np

from pricing.contracts import past, schedule
from pricing.contracts.terms import is_path_dependent, knock_in_alone
from pricing.faults import NO_DATE, Fault
from pricing.market.fixings import Fixings
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Floats, Integers
from scenarios.inputs.draft_book import DraftBook
from scenarios.inputs.fixings.reader import FixingsFile
from scenarios.text import some

_LONGEST_WEEKEND = 5  # days
# How far a lone close may be from the price of the deal, in a year's deviations.
_DAYS_MOVE = 3 / np.sqrt(252)
_FAR = 1.2  # as a ratio: how far through its barrier a trade must begin, if that was not yet watched
_FAR_BEYOND = 1.4  # and how far an extreme must be beyond every fixing
_CURE = "give unadjusted prices, or the split as a row of the fixings with its date and split_ratio"


class _Seen(NamedTuple):
    """By trade. All are NaN if the fixings lack its first day."""

    low_at_start: Floats  # the least that the price can have been when it was dealt
    high_at_start: Floats
    low_since: Floats
    high_since: Floats


def check_adjusted_prices(book: DraftBook, start: Integers, file: FixingsFile) -> None:
    """Reject the trades whose past cannot be read from these fixings. A pair has no splits or dividends."""
    has_fixings = np.isin(book.underlyings, list(book.market.fixings))
    is_open = book.running & ~book.table.faulty() & has_fixings & ~book.terms["knocked"]
    is_open &= ~book.quoted("is_pair") if is_open.any() else False
    has_begun = (start != NO_DATE) & (start < book.market.day)
    rows = np.flatnonzero(is_open & has_begun & is_path_dependent(book.terms))
    if rows.size:
        _reject_if_through_at_start(book, rows, start[rows])
    if file.adjusted:
        is_adjusted = np.isin(book.underlyings, book.quotes["number"].reindex(file.adjusted))
        has_past = past.has_past(book.terms, book.watched_from, book.market.day)
        _reject_if_set_by_adjusted_lows(book, np.flatnonzero(is_open & is_adjusted & has_past))
        book.table.reading.warn(
            f"{file.name}: an adjusted close is read for {some(file.adjusted)}; it is below the price that traded "
            "before a dividend, so it may miss a touch or a high"
        )


def _seen(fixings: Fixings, start: Integers, vol: float) -> _Seen:
    first = np.searchsorted(fixings.days, start).clip(max=len(fixings.days) - 1)
    is_known = abs(fixings.days[first] - start) <= _LONGEST_WEEKEND
    has_eve = (first > 0) & (start - fixings.days[first - 1] <= _LONGEST_WEEKEND)
    eve = np.where(has_eve, fixings.close[first - 1], np.nan)
    low, high = np.fmin(fixings.low[first], eve), np.fmax(fixings.high[first], eve)
    unseen = np.where(has_eve | (low < high), 1.0, np.exp(_DAYS_MOVE * vol))
    low_since = np.fmin.accumulate(fixings.low[::-1])[::-1][first]
    high_since = np.fmax.accumulate(fixings.high[::-1])[::-1][first]
    return _Seen(*np.where(is_known, [low / unseen, high * unseen, low_since, high_since], np.nan))


def _reject_if_through_at_start(book: DraftBook, rows: Integers, start: Integers) -> None:
    table, underlyings = book.table, book.underlyings[rows]
    by_trade = np.zeros((len(_Seen._fields), len(rows)))
    vols = book.quotes["vol"].to_numpy()
    for own in groups(underlyings):
        number = int(underlyings[own[0]])
        by_trade[:, own] = _seen(book.market.fixings[number], start[own], vols[number])
    seen = _Seen(*by_trade)

    def term(name: str) -> np.ndarray:
        return book.terms[name][rows]

    is_watched = (book.watched_from[rows] == start) & ~schedule.is_evenly_spaced(term("monitoring"))
    leeway = np.where(is_watched, 1.0, _FAR)
    low, high = seen.low_at_start / leeway, seen.high_at_start * leeway
    cause = (
        "is {value}, which the fixings are through from the trade's first day, so one of them may be adjusted for a "
        f"split or for dividends; {_CURE}, or set knocked if it did knock"
    )
    is_double = book.contracts.has_term("upper_barrier")[rows]
    is_above = low > term("upper")
    knocks_in = np.where(term("in_barrier_is_up"), low > term("in_barrier"), high < term("in_barrier"))
    for column, is_through in (
        ("barrier", (high < term("lower")) | (is_above & ~is_double)),
        ("upper_barrier", is_above & is_double),
        ("in_barrier", knocks_in & (term("in_barrier") > 0)),
    ):
        advice = cause.replace("set knocked", "set knocked_in") if column == "in_barrier" else cause
        table.note(Fault(table.flags_at(rows[is_through]), column, advice))

    extreme, spot = term("running_extreme"), book.spot[rows]
    is_no_minimum = (extreme > high * _FAR) | (extreme * _FAR_BEYOND < np.minimum(seen.low_since, spot))
    is_no_maximum = (extreme * _FAR < low) | (extreme > np.maximum(seen.high_since, spot) * _FAR_BEYOND)
    side = term("extreme_side")
    is_foreign = is_watched & np.select([side < 0, side > 0], [is_no_minimum, is_no_maximum], False)
    cause = (
        f"is {{value}}, far from what the fixings give, so one of them may be adjusted for a split; {_CURE}"
    )
    table.note(Fault(table.flags_at(rows[is_foreign]), "running_extreme", cause))


def _reject_if_set_by_adjusted_lows(book: DraftBook, rows: Integers) -> None:
    """A close that is adjusted for dividends is too low, so it is no evidence of a touch below, or of a minimum."""
    terms = book.terms[rows]
    low = past.look_back(terms, book.watched_from[rows], book.market, book.underlyings[rows]).low
    knocks = low <= np.maximum(terms["lower"], knock_in_alone(terms)["lower"])
    sets_minimum = (terms["extreme_side"] < 0) & (low > 0) & ~(terms["running_extreme"] <= low)
    cause = (
        "is {value}, whose fixings are adjusted closes, and too low before any dividend to decide this trade; "
        "give unadjusted prices or, if it has paid none, head them Close"
    )
    book.table.note(Fault(book.table.flags_at(rows[knocks | sets_minimum]), "underlying", cause))
