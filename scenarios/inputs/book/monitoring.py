"""When a book's barriers are observed: `monitoring`, and the two other columns in which desks say it."""

import re

import numpy as np

from pricing.contracts import schedule
from pricing.faults import BLANK, NO_DATE, Fault
from pricing.numerics.jit import Flags, Integers
from scenarios.portfolio import vocabulary
from scenarios.tables.dates import ParsedDates, read_dates
from scenarios.tables.table import Table

# With the other spellings of their headers.
OTHER_COLUMNS = {
    "barrier_style": "barrier_observation barrier_observation_type barrier_exercise barrier_exercise_style "
    "monitoring_style monitoring_type observation_style observation_type trigger_style",
    "observation_dates": "monitoring_dates barrier_dates barrier_observation_dates obs_dates",
}
# Styles that leave it to another column to say which days, or which window.
_DISCRETE, _WINDOW = ("discrete", "discretely", "bermudan"), ("window", "windowed", "partial")
_SHAPES = ("regular", "reverse", "single", "double", "standard", "plain")  # which the other terms say already
_BETWEEN_DATES = re.compile(r"[\s;,|]+")
_SHORTEST_DATE = len("1/1/27")


def read_monitoring(table: Table, observed: Flags, date_lists: dict[int, Integers]) -> Integers:
    """Each row's monitoring code. Its list of dates, if it has one, is added to `date_lists`."""
    optional = np.zeros(len(table), bool)
    rule, has_rule = _read_column(table, "monitoring", date_lists, needed=observed, excused=optional)
    if "observation_dates" in table:
        listed, has_list = _read_column(table, "observation_dates", date_lists, optional, excused=~observed)
        differs = observed & has_rule & has_list & (listed != rule)
        table.note(Fault(differs, "observation_dates", "is {value}, but monitoring says otherwise"))
        rule = np.where(has_list, listed, rule)
        has_rule |= has_list
    if "barrier_style" not in table:
        return rule

    styles = table.column("barrier_style")
    says_discrete, says_window = styles.among(_DISCRETE), styles.among(_WINDOW)
    excused = ~observed | says_discrete | says_window | styles.among(_SHAPES)
    style, has_style = _read_column(table, "barrier_style", date_lists, optional, excused)
    # An American barrier is one that is watched before expiry, so it may be a daily one too.
    american = styles.among(["american"]) & (rule != schedule.AT_EXPIRY)
    differs = observed & has_rule & has_style & (style != rule) & ~american
    table.note(Fault(differs, "barrier_style", "is {value}, but monitoring says otherwise"))
    rule = np.where(has_style & ~has_rule, style, rule)
    no_days = observed & says_discrete & (rule == schedule.CONTINUOUS)
    table.note(Fault(no_days, "barrier_style", "is {value}, but monitoring does not say on which days"))
    no_window = observed & says_window & table.blank("window_start") & table.blank("window_end")
    table.note(Fault(no_window, "barrier_style", "is {value}, but there is no window_start or window_end"))
    return rule


def _read_column(
    table: Table, name: str, date_lists: dict[int, Integers], needed: Flags, excused: Flags
) -> tuple[Integers, Flags]:
    """The codes, and which rows give one."""
    column = table.column(name)
    parsed = [_as_dates(text) for text in column.texts.to_pylist()]
    day_first = table.reading.day_first
    if day_first is None:
        day_first = _day_comes_first([dates for dates in parsed if dates])

    list_codes = np.zeros(len(parsed), np.int64)
    unclear = np.zeros(len(parsed), bool)
    for place, dates in enumerate(parsed):
        if dates is None:
            continue
        days = dates.month_first if day_first is False else dates.day_first
        unclear[place] = (days == NO_DATE).any() or (day_first is None and dates.ambiguous.any())
        if not unclear[place]:
            list_codes[place] = schedule.code_of_list(days)
            date_lists[int(list_codes[place])] = np.unique(days)
    cause = "is {value}, in which the day or the month may come first; write 2027-06-18, or set day_first"
    table.note(Fault(unclear[column.codes] & ~excused, name, cause))

    listed = list_codes[column.codes]
    words = schedule.MONITORING_RULE.split(", ")
    codes = table.choices(name, vocabulary.read_monitoring, words, needed, excused=excused | (listed != 0))
    return np.where(codes == BLANK, listed, codes - vocabulary.MONITORING_OFFSET), (codes != BLANK) | (
        listed != 0
    )


def _as_dates(text: str) -> ParsedDates | None:
    """One date or several. None if the text is anything else, such as a count that could pass for Excel's date."""
    if len(text) < _SHORTEST_DATE or vocabulary.read_monitoring(text) is not None:
        return None
    for parts in (_BETWEEN_DATES.split(text.strip(";,|")), re.split(r"\s*[;|]\s*", text)):
        dates = read_dates(parts)
        if (np.maximum(dates.day_first, dates.month_first) != NO_DATE).all():
            return dates
    return None


def _day_comes_first(lists: list[ParsedDates]) -> bool | None:
    """None unless the dates can all be read in just one of the two orders."""
    as_day_first = all((dates.day_first != NO_DATE).all() for dates in lists)
    as_month_first = all((dates.month_first != NO_DATE).all() for dates in lists)
    return None if as_day_first == as_month_first else as_day_first
