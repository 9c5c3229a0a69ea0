"""Rewriting a book's product and barrier_type, where they are in a desk's words, as our own.

The words may be spread over columns: No Touch beside Down, or Strata's Down beside KnockIn.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pricing.contracts import past, schedule
from pricing.contracts.columns import Columns
from pricing.contracts.contract import FIELDS
from pricing.faults import NO_DATE, Fault, literal
from pricing.market.snapshot import Market
from pricing.numerics.jit import Flags, Floats
from scenarios.input_warnings import WarningKind
from scenarios.portfolio import vocabulary
from scenarios.portfolio.fx_market import find_underlyings
from scenarios.portfolio.product_words import CLUE_HEADERS, Facts, merged, product_of, read_facts
from scenarios.tables.column import Column, encode_column
from scenarios.tables.headers import squash
from scenarios.tables.table import Table
from scenarios.text import brief

_VAGUE_HEADER = "direction"  # it may be the trader's view, so it only fills a gap
_WITH_BARRIER = FIELDS["barrier_type"].products or ()
_IMPLIED = ("option", "monitoring", "exercise")
_FURTHEST_TO_GUESS = 2.0  # as a ratio of barrier to spot; beyond it, the two may be in different units


class _Cells(NamedTuple):
    """What one row says. Rows that say the same are worked out once."""

    product: str
    barrier_type: str
    option: str
    has_upper: bool
    side_by_spot: str
    vague: str
    clues: tuple[str, ...]


class _Terms(NamedTuple):
    product: str
    barrier_type: str
    implied: Facts = {}  # noqa: RUF012
    fault: str = ""  # of barrier_type
    takes_side_by_spot: bool = False


def translate_products(table: Table, market: Market, underlyings: pd.Index) -> Flags:
    """Change the table's columns in place, and flag the barriers whose side is a guess from today's spot.

    `underlyings` has the market's names.
    """
    clues = [column for header, column in _undeclared_labels(table) if squash(header) in CLUE_HEADERS]
    if not clues and not _has_desk_words(table):
        return np.zeros(len(table), bool)
    vague = [column for header, column in _undeclared_labels(table) if squash(header) == _VAGUE_HEADER]
    optional = np.zeros(len(table), bool)
    sides, is_from_start = _sides_by_spot(table, market, underlyings)
    parts = [
        table.text("product"),
        table.text("barrier_type").mask(table.left_empty("barrier_type", optional), ""),
        table.text("option"),
        table.numbers("upper_barrier", excused=True) > 0,
        sides,
        vague[0].strings() if vague else np.full(len(table), ""),
        *(column.strings() for column in clues),
    ]
    codes, distinct = pd.MultiIndex.from_arrays(parts).factorize()
    fixed = len(_Cells._fields) - 1
    found = [_translated(_Cells._make((*cells[:fixed], cells[fixed:]))) for cells in distinct]

    def by_row(values: Iterable[object]) -> np.ndarray:
        return np.array(list(values), object)[codes]

    for cause in {terms.fault for terms in found} - {""}:
        table.note(Fault(by_row(terms.fault == cause for terms in found).astype(bool), "barrier_type", cause))
    for name in _IMPLIED:
        _fill(table, name, by_row(terms.implied.get(name, "") for terms in found))
    table.columns["product"] = _column(by_row(terms.product for terms in found))
    table.columns["barrier_type"] = _column(by_row(terms.barrier_type for terms in found))
    return by_row(terms.takes_side_by_spot for terms in found).astype(bool) & ~is_from_start


def check_sides(table: Table, contracts: Columns, is_guessed: Flags) -> None:
    """Warn of a guessed side where the spot cannot long have been beyond the barrier, and reject the others.

    A knock-out that is watched every day leaves the book once the spot crosses it. Any other trade lives on.
    """
    if not is_guessed.any():
        return
    every_day = (schedule.CONTINUOUS, schedule.DAILY, schedule.EVERY_DAY)
    has_window = ~contracts.is_blank("window_start") | ~contracts.is_blank("window_end")
    always_watched = contracts.is_blank("monitoring") | np.isin(contracts["monitoring"], every_day)
    ends_if_crossed = contracts.is_one_of("barrier_type", "up_out", "down_out") & always_watched & ~has_window
    cause = (
        "does not say whether the barrier is up or down, and the spot may have crossed it; write Up or Down, "
        "or give the trade's start and that day's fixing"
    )
    table.note(Fault(is_guessed & ~ends_if_crossed, "barrier_type", cause))
    doubt = (
        "as guessed from its side of the spot; that is wrong if the spot has crossed it, so write Up or Down"
    )
    table.suspect(
        WarningKind.DIRECTION,
        is_guessed & ends_if_crossed,
        "barrier_type",
        table.text("trade_id"),
        lambda _: doubt,
    )


def _undeclared_labels(table: Table) -> list[tuple[str, Column]]:
    return [
        (header, column) for header, column in table.labels.items() if not table.is_declared_label(header)
    ]


def standard_choice(name: str, text: str) -> str | None:
    """The choice of this term that a text means, such as up_out for UO, or None."""
    code = vocabulary.CHOICE_READERS[name](squash(text))
    return None if code is None else list(FIELDS[name].choices)[code]


def _has_desk_words(table: Table) -> bool:
    return any(
        (not standard_choice(name, text) and read_facts(text)) or _may_be_single(text)
        for name in ("product", "barrier_type")
        for text in table.column(name).texts.to_pylist()
    )


def _may_be_single(barrier_type: str) -> bool:
    """Beside two levels KO is our `out`. But a desk writes it for one level too."""
    return squash(barrier_type) in ("ko", "ki", "knockout", "knockin")


def _translated(cells: _Cells) -> _Terms:
    as_written = _Terms(cells.product, cells.barrier_type)
    ours = standard_choice("product", cells.product)
    named = {} if ours else read_facts(cells.product)
    if named is None or not (product := ours or product_of(named)):
        return as_written
    typed = read_facts(cells.barrier_type) if cells.barrier_type else {}
    clues = [facts for text in cells.clues if (facts := read_facts(text))]
    if product not in _WITH_BARRIER or typed is None:
        return _Terms(product, cells.barrier_type, named)
    if ours and squash(cells.barrier_type) in ("upot", "downot"):
        return as_written._replace(
            fault="is {value}, which may be a one touch or a slip for out; write in or out"
        )
    is_single = _may_be_single(cells.barrier_type) and "double" not in squash(cells.product)
    if (
        ours
        and not (clues or is_single)
        and (standard_choice("barrier_type", cells.barrier_type) or not typed)
    ):
        return as_written

    family = {"family": "touch"} if product == "touch" else {}
    # A kiko's labels may be about either of its barriers.
    facts = merged([named, family, typed, *([] if product == "kiko" else clues)])
    if facts is None or (facts.get("family") == "touch") != (product == "touch"):
        others = " and ".join(brief(text) for text in (cells.product, *cells.clues) if text)
        return _Terms(
            product, cells.barrier_type, fault=f"is {{value}}, which does not agree with {literal(others)}"
        )
    may_guess = not ours or is_single or "barriers" in facts or "family" in typed
    return _with_barrier_type(product, facts, cells, may_guess=may_guess)


def _with_barrier_type(product: str, facts: Facts, cells: _Cells, *, may_guess: bool) -> _Terms:
    def refused(cause: str) -> _Terms:
        return _Terms(product, cells.barrier_type, fault=f"is {{value}}, {cause}")

    if "knock" not in facts:
        return refused(
            "and nothing says whether the trade knocks in or out; write up_in, up_out, down_in or down_out"
        )
    knock = facts["knock"]
    if facts.get("barriers", "two" if cells.has_upper or not may_guess else "one") == "two":
        return _Terms(product, knock, facts)

    side = facts.get("side")
    option = facts.get("option") or standard_choice("option", cells.option)
    if "is_reverse" in facts and option:
        in_the_money = "up" if option == "call" else "down"
        if side not in (None, in_the_money):
            return refused(f"but a reverse barrier on a {option} is {in_the_money}")
        side = in_the_money
    side = side or (read_facts(cells.vague) or {}).get("side")
    if not (side or cells.side_by_spot):
        return refused("and nothing says whether the barrier is up or down; write Up or Down")
    return _Terms(product, f"{side or cells.side_by_spot}_{knock}", facts, takes_side_by_spot=not side)


def _sides_by_spot(table: Table, market: Market, underlyings: pd.Index) -> tuple[np.ndarray, Flags]:
    """Each barrier's side of the spot, and whether that spot is the one at the trade's start. Else it is today's."""
    found = find_underlyings(underlyings, table.text("underlying"))
    today: Floats = market.flat["spot"][found.place]
    start = table.dates("start", excused=True)
    started = np.flatnonzero((start != NO_DATE) & (start <= market.day) & (found.place >= 0))
    at_start = np.full(len(table), np.nan)
    at_start[started] = past.closes_on(start[started], market, found.place[started])
    has_fixing = ~np.isnan(at_start)
    spot = np.where(has_fixing, at_start, today)
    ratio = table.numbers("barrier", excused=True) / np.where(found.is_inverse, 1 / spot, spot)
    is_near = (ratio < _FURTHEST_TO_GUESS) & (ratio > 1 / _FURTHEST_TO_GUESS)
    sides = np.select([is_near & (ratio > 1), is_near & (ratio < 1)], ["up", "down"], "")
    return sides, has_fixing | (start == market.day)


def _fill(table: Table, name: str, implied: np.ndarray) -> None:
    """Put what the product's name implies in the blank cells of a column, and note the cells that differ."""
    is_implied = implied != ""
    if not is_implied.any():
        return
    read: vocabulary.Reader = vocabulary.CHOICE_READERS.get(name, vocabulary.read_monitoring)
    codes: Mapping[str, int | None] = {
        text: read(squash(text)) for text in {*implied, *table.text(name).unique()}
    }
    written = table.text(name).to_numpy(object)
    is_blank = table.left_empty(name, needed=np.zeros(len(table), bool))
    differs = (
        is_implied & ~is_blank & (pd.Series(written).map(codes) != pd.Series(implied).map(codes)).to_numpy()
    )
    table.note(
        Fault(differs, name, "is {value}, but the product's name, or its barrier_type, says otherwise")
    )
    table.columns[name] = _column(np.where(is_implied & is_blank, implied, written))


def _column(texts: np.ndarray) -> Column:
    return encode_column(pa.array(texts, pa.string()), stored_as_number=None)
