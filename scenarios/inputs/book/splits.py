"""Trades that began before a split of their shares: each is priced as it stands, restated, or rejected.

The fixings either state a split, or only jump as if there had been one. A jump may also be a crash, so no trade's
terms are changed for it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts.columns import Columns
from pricing.contracts.fields import Kind
from pricing.contracts.settlement import delivery_day
from pricing.faults import NO_DATE, Fault, literal
from pricing.market.calendar import as_dates, day_number
from pricing.market.fixings import Fixings
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.input_warnings import SEPARATOR, WarningKind
from scenarios.inputs.book.currencies import Restated, rescale
from scenarios.inputs.book.old_or_new_shares import CLEAR, Dealt, Verdict, earliest_days, judge
from scenarios.inputs.checks import patterns, series
from scenarios.inputs.checks.findings import Finding, report
from scenarios.inputs.checks.series import Prices
from scenarios.inputs.fixings.adjustments import Split, ratio_since
from scenarios.inputs.fixings.reader import FixingsFile
from scenarios.inputs.series.rows import place
from scenarios.portfolio.market_data import UNQUOTED
from scenarios.tables.table import Table
from scenarios.text import brief, counted, some

_SMALLEST_JUMP = np.log(1.15)  # a 5-for-4 split, on a good day
_RARE_CRASH = 2  # a price seldom moves so many times in a day, but for a split
_VERY_CLEAR = 7.0  # the margin by which a trade must show a smaller jump to be a split
_LIKELIER = 1.0  # the margin by which a trade with no start is suspected
_PENCE = (100, 0.01)  # these jumps are a change of unit, which other checks find
_DAYS_TO_SETTLE = 7  # for so long after its expiry, P&L may still read a trade's terms


@dataclass(frozen=True)
class _Trades:
    """Some of the book's trades, which are all on one underlying."""

    table: Table
    all_contracts: Columns
    is_undirected: Flags  # of the whole book: the barrier's direction is only guessed
    rows: Integers
    start: Integers
    name: str
    spot: float

    @property
    def today(self) -> int:
        return day_number(self.table.reading.as_of)

    def __getitem__(self, which: Flags) -> "_Trades":
        return replace(self, rows=self.rows[which], start=self.start[which])

    def before(self, split: Split) -> "_Trades":
        """Those that may have been dealt before a split."""
        return self[earliest_days(self.start, self.today) < split.day]

    def judged(self, splits: list[Split], prices: Fixings) -> Verdict:
        """`prices` are in today's shares."""
        with_spot = Fixings._make(map(np.append, prices, (self.today, self.spot, self.spot, self.spot)))
        own = Dealt(self.all_contracts.take(self.rows), self.start, self.is_undirected[self.rows])
        return judge(own, sorted(splits), with_spot, self.today)

    def reject(self, column: str, cause: str) -> None:
        self.table.note(Fault(self.table.flags_at(self.rows), column, f"is {{value}}, {literal(cause)}"))

    def finding(self, split: Split, text: str) -> Finding:
        """`text` is about these trades, and has {trades} where they are named."""
        ids = self.table.text("trade_id").iloc[self.rows]
        named = text.format(trades=f"{counted(len(ids), 'trade')} ({some(ids)})")
        subject = f"{self.name}{SEPARATOR}{as_dates(np.int64(split.day))}"
        return Finding(WarningKind.SPLIT, subject, f"{self.table.name}: {named}")


class SplitTrades(NamedTuple):
    """What was done to the book's trades."""

    restated: Restated
    notes: dict[int, str]  # by row


def restate_for_splits(
    table: Table,
    contracts: Columns,
    restated: Restated,
    fixings: FixingsFile,
    quotes: pd.DataFrame,
    *,
    start: Integers,
    direction_is_guessed: Flags,
) -> SplitTrades:
    """Put the trades and the fixings in today's shares, by changing `contracts` and `fixings` in place.

    `quotes` has the rough quotes of all the market's underlyings. A direction that is found by the restated fixings
    is cleared from `direction_is_guessed`.
    """
    shares = quotes[~quotes["is_pair"]]
    underlyings = np.where(contracts.is_one_of("product", "cash"), UNQUOTED, restated.underlyings)
    _reject_for_unreadable_splits(table, fixings, shares["number"], underlyings, start)
    names = [*fixings.splits, *_names_that_jump(fixings.rows, shares["spot"])]
    in_question = shares[shares.index.isin(names)]
    if in_question.empty:
        return SplitTrades(restated, {})

    terms_as_of = table.dates("terms_as_of", needed=np.zeros(len(table), bool))
    rows_of = _rows_by_underlying(table, contracts, underlyings, in_question["number"])
    ratios = np.ones(len(table))
    notes: dict[int, str] = {}
    findings: list[Finding] = []
    for prices in series.each_series(fixings.rows, "underlying", "close", in_question.loc[list(rows_of)]):
        rows, spot = rows_of[prices.name], quotes.at[prices.name, "spot"]
        trades = _Trades(table, contracts, direction_is_guessed, rows, start[rows], prices.name, spot)
        findings += _settle_jumps(trades, prices, fixings)
        if not (splits := fixings.splits.get(prices.name)):
            continue
        trades = trades[~table.faulty()[rows]].before(splits[-1])
        ratios[trades.rows], found = _ratios_of_terms(
            trades, terms_as_of[trades.rows], splits, _as_fixings(prices)
        )
        findings += found
        _direct_barriers(trades, ratios[trades.rows], prices)
        changed = trades.rows[ratios[trades.rows] != 1].tolist()
        notes |= dict.fromkeys(changed, f"its terms are restated in the shares that follow the {splits[-1]}")
    report(findings, table.reading)
    return SplitTrades(_in_new_shares(contracts, restated, ratios), notes)


def _reject_for_unreadable_splits(
    table: Table, fixings: FixingsFile, numbers: pd.Series, underlyings: Integers, start: Integers
) -> None:
    """Reject the trades that may have begun before such a split. `numbers` has each share's, by name."""
    for row in fixings.unreadable_splits().itertuples():
        is_earlier = earliest_days(start, day_number(table.reading.as_of)) < row.latest
        is_on_it = np.isin(underlyings, numbers[numbers.index == row.underlying])
        cause = f"is {{value}}, and a split of it cannot be read: {literal(f'{place(row)}: {row.fault}')}"
        table.note(Fault(is_earlier & is_on_it, "underlying", cause))


def _rows_by_underlying(
    table: Table, contracts: Columns, underlyings: Integers, numbers: pd.Series
) -> dict[str, Integers]:
    """The trades on each of these underlyings whose terms still matter."""
    last_day = delivery_day(contracts)
    is_long_gone = contracts.has_term("expiry") & (
        last_day < day_number(table.reading.as_of) - _DAYS_TO_SETTLE
    )
    rows = np.flatnonzero(np.isin(underlyings, numbers) & ~table.faulty() & ~is_long_gone)
    name_of = dict(zip(numbers, numbers.index, strict=True))
    return {name_of[underlyings[rows[own[0]]]]: rows[own] for own in groups(underlyings[rows])}


def _direct_barriers(trades: _Trades, ratios: Floats, prices: Prices) -> None:
    """Where no word said up or down, put the barrier on its side of the start's close, now that the two compare."""
    is_settled = trades.is_undirected[trades.rows] & np.isin(trades.start, prices.days)
    if not is_settled.any():
        return
    rows = trades.rows[is_settled]
    own = trades.all_contracts.take(rows)
    is_up = own["barrier"] / ratios[is_settled] > prices.latest_on(trades.start[is_settled])
    knocks_in = own.is_one_of("barrier_type", "up_in", "down_in")
    codes = np.array(
        [own.code_of("barrier_type", name) for name in ("down_out", "down_in", "up_out", "up_in")]
    )
    trades.all_contracts["barrier_type"][rows] = codes[2 * is_up + knocks_in]
    trades.is_undirected[rows] = False


def _in_new_shares(contracts: Columns, restated: Restated, ratios: Floats) -> Restated:
    """Divide the levels, and multiply the units. Those of a touch or a digital count payouts, and stay."""
    unit_ratio = np.where(contracts.has_term("payout"), 1.0, ratios)
    rescale(contracts, Kind.LEVEL, 1 / ratios)
    rescale(contracts, Kind.CASH, 1 / unit_ratio)
    return restated._replace(units=restated.units * unit_ratio, unit_ratio=restated.unit_ratio * unit_ratio)


def _as_fixings(prices: Prices) -> Fixings:
    return Fixings(prices.days, *map(prices.column, ("close", "high", "low")))


def _ratios_of_terms(
    trades: _Trades, stated: Integers, splits: list[Split], prices: Fixings
) -> tuple[Floats, list[Finding]]:
    """What to divide each trade's levels by, and the warnings of that. A trade for which it is unknown is rejected.

    `stated` is each trade's terms_as_of, or NO_DATE.
    """
    verdict, latest = trades.judged(splits, prices), splits[-1]
    is_stated, has_start = stated != NO_DATE, trades.start != NO_DATE
    is_judged = ~is_stated & has_start
    leans_old = ~np.isclose(verdict.ratio, 1)
    looks_old = is_judged & verdict.is_clear & leans_old
    looks_new = is_judged & verdict.is_clear & ~leans_old

    # A book is mostly restated as a whole. In one that was, a trade that looks old may just be far from the money.
    book_is_new = looks_new.sum() > looks_old.sum()
    is_restated = looks_old & ~book_is_new
    ratios = np.where(is_restated, verdict.ratio, 1.0)
    ratios[is_stated] = ratio_since(np.maximum(stated, trades.start)[is_stated], splits)

    follows_the_book = book_is_new & ~leans_old & (verdict.margin > 0)
    is_assumed = is_judged & ~verdict.has_levels & ~is_restated.any()
    in_doubt = is_judged & ~(is_restated | looks_new | follows_the_book | is_assumed)
    in_doubt |= ~is_stated & ~has_start & leans_old & (verdict.margin >= _LIKELIER)
    trades[in_doubt].reject(
        "underlying",
        f"and it cannot be told whether the trade's terms were restated for its {latest}; add a column terms_as_of, "
        "with that date if they were, or the trade's own if not",
    )

    event = literal(f"the {latest} in {brief(trades.name)}")
    taken = "so they are taken to follow it, unless terms_as_of gives an earlier date"
    warnings = (
        (
            is_restated,
            f"the levels of {{trades}} are from before {event}, so they and the units are restated",
        ),
        (looks_new & is_restated.any(), f"unlike others, the terms of {{trades}} fit {event}, {taken}"),
        (
            is_assumed & ~book_is_new,
            f"no level says whether the units of {{trades}} are from before {event}, {taken}",
        ),
    )
    return ratios, [trades[which].finding(latest, text) for which, text in warnings if which.any()]


def _names_that_jump(rows: pd.DataFrame, spots: pd.Series) -> list[str]:
    """The underlyings with a large move from one fixing to the next, or from the last to the spot."""
    names, closes = rows["underlying"], rows["close"]
    is_last = names != names.shift(-1)
    following = closes.shift(-1).mask(is_last, names[is_last].map(spots).astype(float))
    return list(names[abs(np.log(following / closes)) > _SMALLEST_JUMP].unique())


def _jumps(trades: _Trades, prices: Prices, fixings: FixingsFile) -> list[Split]:
    """The moves in these trades' time that look like splits, unless the fixings say that there was none that day."""
    if not len(prices.days):
        return []
    days, values = prices.days, prices.values
    if trades.today - days[-1] <= series.RECENT_DAYS:
        days, values = np.append(days, max(days[-1] + 1, trades.today)), np.append(values, trades.spot)
    _, steps = patterns.spikes_and_steps(values, prices.usual)
    first_day = earliest_days(trades.start, trades.today).min()
    denied = fixings.days_without_split.get(prices.name, ())
    jumps = [Split(int(days[step.at]), float(step.split)) for step in steps if step.split]
    return [
        jump for jump in jumps if jump.day > first_day and jump.day not in denied and jump.ratio not in _PENCE
    ]


def _settle_jumps(trades: _Trades, prices: Prices, fixings: FixingsFile) -> Iterator[Finding]:
    """Take jumps for splits, and restate the fixings, if a trade's levels have clearly been restated for them.

    The other trades are rejected. But if no trade shows it to be a split, a smaller jump is left as a market's move.
    """
    known = fixings.splits.get(prices.name, [])
    jumps = _jumps(trades, prices, fixings)
    large = [jump for jump in jumps if max(jump.ratio, 1 / jump.ratio) >= _RARE_CRASH]
    if not large and (len(jumps) != 1 or known):
        return
    jumps = large or jumps
    trades = trades.before(jumps[-1])
    days, *as_read = _as_fixings(prices)
    divided = Fixings(days, *(values / ratio_since(days, jumps) for values in as_read))
    verdict = trades.judged([*known, *jumps], divided)

    is_new, has_start = np.isclose(verdict.ratio, 1), trades.start != NO_DATE
    margin = CLEAR if large else _VERY_CLEAR
    are_splits = (is_new & (verdict.margin >= margin) & has_start & (trades.start < jumps[0].day)).any()
    if not (are_splits or large):
        return

    reads_fixings = trades.all_contracts.has_term("monitoring")[trades.rows]
    stands = np.where(
        verdict.has_levels, are_splits & is_new & (verdict.margin > 0), are_splits | ~reads_fixings
    )
    in_doubt = np.where(has_start, ~stands, ~is_new & (verdict.margin >= _LIKELIER))
    jump = jumps[-1]
    if jump.day > trades.today:
        cause = (
            "whose spot is far from today's fixing, as if only one of them followed a split; mend the other"
        )
    else:
        cause = (
            f"whose price jumps as if by a {jump}, which the fixings do not state; add a row or a file to them with "
            f"that date and a split_ratio of {jump.ratio:g}, or of 1 if the move was real"
        )
    trades[in_doubt].reject("underlying", cause)
    if are_splits:
        for jump in jumps:
            fixings.add_split(prices.name, jump)
            text = (
                f"a move of {literal(brief(prices.name))} looks like a {jump}, and the levels of "
                f"{{trades}} are in the new shares, so the earlier fixings are restated; if the move was real, "
                "give that day's fixing a split_ratio of 1"
            )
            yield trades[is_new & has_start & ~in_doubt].finding(jump, text)
