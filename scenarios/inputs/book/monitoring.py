"""When a book's barriers are observed: `monitoring`, and the two other columns in which desks say it."""

import re

import numpy as np

from pricing.contracts import schedule
from pricing.faults import BLANK, NO_DATE, Fault
from pricing.numerics.jit import Flags, Integers
from scenarios.portfolio import vocabulary
from scenarios.tables.dates import ParsedDates, read_dates
from scenarios.tables.table import Table

# Those two columns, each with the other spellings of its header.
OTHER_COLUMNS = {
    "barrier_style": "barrier_observation barrier_observation_type barrier_exercise barrier_exercise_style "
    "monitoring_style monitoring_type observation_style observation_type trigger_style",
    "observation_dates": "monitoring_dates barrier_dates barrier_observation_dates obs_dates",
}
# Styles that leave it to another column to say which days, or which window.
_DISCRETE = ("discrete", "discretely", "bermudan")
_WINDOW = ("window", "windowed", "partial")
# Styles that say nothing of monitoring, and only repeat what the other terms say.
_SHAPES = ("regular", "reverse", "single", "double", "standard", "plain")
_DISAGREES = "is {value}, but monitoring says otherwise"
_BETWEEN_DATES = re.compile(r"[\s;,|]+")
_SHORTEST_DATE = len("1/1/27")


def read_monitoring(table: Table, observed: Flags, date_lists: dict[int, Integers]) -> Integers:
    """Each row's monitoring code. Its list of dates, if it has one, is added to `date_lists`.

    `observed` flags the rows whose product has something to observe. One whose columns disagree is rejected.
    """
    no_rows = np.zeros(len(table), bool)
    rule, has_rule = _read_column(table, "monitoring", date_lists, needed=observed, excused=no_rows)
    if "observation_dates" in table:
        listed, has_list = _read_column(
            table, "observation_dates", date_lists, needed=no_rows, excused=~observed
        )
        differs = observed & has_rule & has_list & (listed != rule)
        table.note(Fault(differs, "observation_dates", _DISAGREES))
        rule = np.where(has_list, listed, rule)
        has_rule |= has_list
    if "barrier_style" not in table:
        return rule

    styles = table.column("barrier_style")
    says_discrete, says_window = styles.among(_DISCRETE), styles.among(_WINDOW)
    gives_no_rule = ~observed | says_discrete | says_window | styles.among(_SHAPES)
    style, has_style = _read_column(table, "barrier_style", date_lists, needed=no_rows, excused=gives_no_rule)
    # An American barrier is one that is watched before expiry, so it may be a daily one too.
    fits_american = styles.among(["american"]) & (rule != schedule.AT_EXPIRY)
    differs = observed & has_rule & has_style & (style != rule) & ~fits_american
    table.note(Fault(differs, "barrier_style", _DISAGREES))
    rule = np.where(has_style & ~has_rule, style, rule)

    no_days = observed & says_discrete & (rule == schedule.CONTINUOUS)
    table.note(Fault(no_days, "barrier_style", "is {value}, but monitoring does not say on which days"))
    no_window = observed & says_window & table.blank("window_start") & table.blank("window_end")
    table.note(Fault(no_window, "barrier_style", "is {value}, but there is no window_start or window_end"))
    return rule


def _read_column(
    table: Table, name: str, date_lists: dict[int, Integers], *, needed: Flags, excused: Flags
) -> tuple[Integers, Flags]:
    """Read a column of words, counts and lists of dates. Gives each row's code, and whether the row has one."""
    list_codes = _read_lists_of_dates(table, name, date_lists, excused)
    is_list = list_codes != 0
    words = schedule.MONITORING_RULE.split(", ")
    choices = table.choices(name, vocabulary.read_monitoring, words, needed, excused=excused | is_list)
    is_choice = choices != BLANK
    codes = np.where(is_choice, choices - vocabulary.MONITORING_OFFSET, list_codes)
    return codes, is_choice | is_list


def _read_lists_of_dates(
    table: Table, name: str, date_lists: dict[int, Integers], excused: Flags
) -> Integers:
    """The code of each cell that lists dates, and 0 for any other. The lists are added to `date_lists`."""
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
    return list_codes[column.codes]


def _as_dates(text: str) -> ParsedDates | None:
    """Read one date or several. Any other text gives None, even a count that could pass for Excel's date."""
    if len(text) < _SHORTEST_DATE or vocabulary.read_monitoring(text) is not None:
        return None
    for parts in (_BETWEEN_DATES.split(text.strip(";,|")), re.split(r"\s*[;|]\s*", text)):
        dates = read_dates(parts)
        if (np.maximum(dates.day_first, dates.month_first) != NO_DATE).all():
            return dates
    return None


def _day_comes_first(lists: list[ParsedDates]) -> bool | None:
    """Whether the day comes first. It is None unless the dates can all be read in just one of the two orders."""
    as_day_first = all((dates.day_first != NO_DATE).all() for dates in lists)
    as_month_first = all((dates.month_first != NO_DATE).all() for dates in lists)
    return None if as_day_first == as_month_first else as_day_first
