"""Past fixings, which say whether a trade has knocked and how far its extreme has gone since its start."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts import lifecycle, schedule
from pricing.contracts import terms as contracts
from pricing.faults import Fault
from pricing.market import quotes as market
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.tables.dates import day_number
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout, find_names
from scenarios.tables.table import NO_DATE, Reading, Source, Table, read_table
from scenarios.text import counted, some

LAYOUT = Layout(
    kind="fixings",
    required=("date", "underlying", "close"),
    columns={
        "date": "day fixing_date",
        "underlying": UNDERLYING_HEADERS,
        "close": "fixing spot",
        "high": "",
        "low": "",
    },
    numbers=("close", "high", "low"),
    dates=("date",),
)
_LONGEST_GAP = 5  # weekdays in a row; a longer one is no holiday, and too much could have happened in it


class Past(NamedTuple):
    """By trade, over its observations from its start to as_of. NaN where there were none."""

    high: Floats
    low: Floats
    missing: Integers  # observations with no fixing
    first_missing: Integers
    blind: Flags  # too many are missing in a row


def read_fixings(source: Source, underlyings: pd.Index, reading: Reading) -> pd.DataFrame:
    """The rows up to as_of for these underlyings, by date. An unknown high or low is the close."""
    table = read_table(source, LAYOUT, reading)
    table.require(*LAYOUT.required)
    levels = {name: table.numbers(name) for name in LAYOUT.numbers}
    for fault in market.faults(levels):
        table.note(fault._replace(rows=fault.rows & ~table.blank(fault.column)))
    table.note(Fault(levels["high"] < levels["close"], "high", "is {value}, below the close"))
    table.note(Fault(levels["low"] > levels["close"], "low", "is {value}, above the close"))
    found = find_names(underlyings, table.text("underlying"))
    rows = pd.DataFrame(levels).assign(day=table.dates("date"), underlying=underlyings[found])
    relevant = ((found >= 0) | table.blank("underlying")) & (
        rows["day"] <= day_number(reading.as_of)
    ).to_numpy()
    repeated = rows[["underlying", "day"]].assign(found=found).duplicated().to_numpy()
    table.note(Fault(repeated, "date", "is {value}, which this underlying has already"))
    table.refuse_if_faulty(relevant)
    return rows.fillna({"high": rows["close"], "low": rows["close"]})[relevant].sort_values("day")


def apply_fixings(
    table: Table,
    fixings: pd.DataFrame | None,
    terms: np.ndarray,
    columns: dict[str, np.ndarray],
    underlying: pd.Series,
    running: Flags,
    holidays: Integers,
) -> np.ndarray:
    """Sets knocked and running_extreme, and gives each trade's note."""
    today, notes = day_number(table.reading.as_of), np.full(len(table), "", object)
    at = np.flatnonzero(running & _depends_on_past(terms, columns["start"], today))
    says_no = ~table.blank("knocked")[at] & ~terms["knocked"][at]
    if fixings is None:
        silent = ~says_no & ~terms["knocked"][at] & np.isnan(terms["running_extreme"][at])
        notes[at[silent & (columns["start"][at] < today)]] = (
            "it started before as_of, but neither the book nor fixings give its past: priced as new"
        )
    elif "start" not in table:
        table.reading.warn(f"the fixings are not used, because {table.name} has no column start")
    else:
        past = _look_back(fixings, terms[at], underlying.iloc[at], columns["start"][at], today, holidays)
        verdict = _reconcile(terms[at], past, says_no)
        notes[at] = verdict.notes
        for name in ("knocked", "running_extreme"):
            terms[name][at] = columns[name][at] = getattr(verdict, name)
        cause = "is {value}, but the fixings since then have a long gap; fill it, or give knocked or running_extreme"
        table.note(Fault(np.isin(np.arange(len(table)), at[verdict.unknown]), "start", cause))
    notes[table.faulty()] = ""
    if (noted := np.flatnonzero(notes != "")).size:
        examples = (
            f"{trade}: {note}"
            for trade, note in zip(table.text("trade_id").iloc[noted[:5]], notes[noted], strict=False)
        )
        table.reading.warn(
            f"the past of {counted(noted.size, 'trade')} is in doubt, such as {some(examples, limit=250)}"
        )
    return notes


def _depends_on_past(terms: np.ndarray, start: Integers, today: int) -> Flags:
    """Evenly spaced observations start from as_of, so they have no past."""
    watched = contracts.has_barrier(terms) | (terms["extreme_side"] != 0)
    return watched & (start != NO_DATE) & (start <= today) & (terms["monitoring"] <= 0)


def _look_back(
    fixings: pd.DataFrame,
    terms: np.ndarray,
    underlying: pd.Series,
    start: Integers,
    today: int,
    holidays: Integers,
) -> Past:
    count = len(terms)
    past = Past._make(np.zeros(count, kind) for kind in (float, float, int, int, bool))
    series = {
        name: tuple(rows[column].to_numpy() for column in ("day", "close", "high", "low"))
        for name, rows in fixings.groupby("underlying")
    }
    for name, at in _alike(terms, underlying):
        trade, days = terms[at[0]], np.arange(start[at].min(), today + 1)
        due = days[schedule.is_observed(trade, days, holidays)]
        for whole, part in zip(
            past, _since(trade, due, start[at], series.get(name), today, holidays), strict=True
        ):
            whole[at] = part
    return past


def _alike(terms: np.ndarray, underlying: pd.Series) -> Iterator[tuple[str, Integers]]:
    """Trades on one underlying with the same past observation dates."""
    rule, expiry = terms["monitoring"], terms["expiry"].astype("M8[D]")
    day_of_month = (expiry - expiry.astype("M8[M]")).astype(int)
    phase = np.select(
        [rule == schedule.WEEKLY, rule == schedule.MONTHLY], [terms["expiry"] % 7, day_of_month]
    )
    keys = pd.DataFrame(
        {"name": underlying.array, "rule": rule, "phase": phase, "today": terms["years"] == 0}
    )
    return ((key[0], at) for key, at in keys.groupby(list(keys)).indices.items())


def _since(
    trade: np.ndarray, due: Integers, starts: Integers, series: tuple | None, today: int, holidays: Integers
) -> Past:
    dates, close, high, low = (
        np.append(first, values)
        for first, values in zip(
            (NO_DATE, np.nan, np.nan, np.nan), series or [np.zeros(0, int)] * 4, strict=True
        )
    )
    closed = holidays[holidays >> 20 == trade["calendar"]] - schedule.holiday_keys(
        trade["calendar"], np.array(0)
    )
    # An observation on a closed day takes the last close before it.
    expected = np.busday_offset(due.astype("M8[D]"), 0, "backward", holidays=closed.astype("M8[D]")).astype(
        int
    )
    row = np.searchsorted(dates, due, side="right") - 1
    found, continuous = dates[row] >= expected, trade["monitoring"] == schedule.CONTINUOUS
    missing = ~found & (due < today) & ((expected == due) | (not continuous))  # today's spot stands for today
    first = np.searchsorted(due, starts)

    def from_start(values: np.ndarray, combine: np.ufunc, beyond: float) -> np.ndarray:
        return combine.accumulate(np.append(values, beyond)[::-1])[::-1]

    def furthest(intraday: Floats, combine: np.ufunc) -> Floats:
        closes = np.append(np.where(found, close[row], np.nan), np.nan)
        if not continuous:
            return from_start(closes[:-1], combine, np.nan)[first]
        # The high and low of the first day may have come before the trade did.
        later = from_start(np.where(dates[row] == due, intraday[row], np.nan), combine, np.nan)
        return combine(closes[first], later[np.minimum(first + 1, len(due))])

    gaps = np.flatnonzero(missing)
    in_a_row = (
        pd.Series(missing.astype(int)).groupby(np.cumsum(found & (expected == due))).cumsum().to_numpy()
    )
    counts = from_start(missing.astype(int), np.add, 0)[first]
    return Past(
        furthest(high, np.fmax),
        furthest(low, np.fmin),
        counts,
        np.append(due[gaps], 0)[np.searchsorted(gaps, first)],
        (from_start(in_a_row, np.maximum, 0)[first] > _LONGEST_GAP) & (counts > _LONGEST_GAP),
    )


class Verdict(NamedTuple):
    knocked: Flags
    running_extreme: Floats
    notes: np.ndarray  # conflicts and gaps, as text
    unknown: Flags  # neither the book nor the fixings can say


def _reconcile(terms: np.ndarray, past: Past, book_says_no: Flags) -> Verdict:
    """Evidence of a touch, or of a further extreme, wins from whichever side it comes."""
    side, booked, tolerance = terms["extreme_side"], terms["running_extreme"], lifecycle.TOUCH_TOLERANCE
    touched = (past.high >= terms["upper"] * (1 - tolerance)) | (past.low <= terms["lower"] * (1 + tolerance))
    seen = np.select([side > 0, side < 0], [past.high, past.low], np.nan)
    knocked, notes = terms["knocked"] | touched, np.full(len(terms), "", object)
    notes[touched & book_says_no] = (
        "the book says not knocked, but the fixings touch the barrier: priced as knocked"
    )
    notes[terms["knocked"] & ~touched] = (
        "the book says knocked, but no fixing touches the barrier: priced as knocked"
    )
    for i in np.flatnonzero(abs(seen - booked) > 1e-9 * booked):
        notes[i] = (
            f"running_extreme is {booked[i]:g}, but the fixings give {seen[i]:g}: the further one is used"
        )
    for i in np.flatnonzero((past.missing > 0) & ~knocked):
        first = past.first_missing[i].astype("M8[D]")
        gap = f"fixings are missing on {past.missing[i]} of its observation dates, the first {first}"
        notes[i] = f"{notes[i]}; {gap}".removeprefix("; ")
    extreme = np.where(side > 0, np.fmax(booked, seen), np.fmin(booked, seen))
    return Verdict(knocked, extreme, notes, past.blind & ~knocked & ~book_says_no & np.isnan(booked))
