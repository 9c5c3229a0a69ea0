"""Reading the table of limits, which has a measure, a scope and an amount in each row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pricing.engines.buckets import Axes
from pricing.faults import Fault, literal
from pricing.market.fx.pairs import is_traded
from pricing.market.tenors import tenor_years
from pricing.words import normalise
from scenarios.errors import InputError
from scenarios.inputs.book.selecting import why_limit_cannot_select
from scenarios.job.settings import Job
from scenarios.portfolio.book import Book
from scenarios.portfolio.currencies import Currencies, currency_code
from scenarios.portfolio.fx_market import find_underlyings
from scenarios.portfolio.risk_limits import (
    DESK_GREEKS,
    EACH,
    ES,
    EXPOSURE,
    GRID_LOSS,
    LADDER_LOSS,
    STRESS_LOSS,
    VALUE,
    VAR,
    WORST_BY_UNDERLYING,
    Limit,
    Scope,
    in_words,
    usual_confidence,
)
from scenarios.shocks.wording import percent
from scenarios.tables.headers import REMARK_HEADERS, UNDERLYING_HEADERS, Layout
from scenarios.tables.numbers import read_confidence, read_number
from scenarios.tables.reading import Reading
from scenarios.tables.sources import Source
from scenarios.tables.table import Table, read_table
from scenarios.text import brief, fold, some, suggestion

LAYOUT = Layout(
    kind="limits",
    required=("measure", "amount"),
    columns={
        "measure": "metric risk_measure",
        "scope": "",
        "amount": "limit limit_amount",
        "name": "limit_name",
        "book": "portfolio",
        "underlying": UNDERLYING_HEADERS,
    },
    numbers=("amount",),
)
_MEASURE_WORDS = dict.fromkeys(DESK_GREEKS, "") | {
    VALUE: "pv npv mtm",
    GRID_LOSS: "grid worst_grid worst_grid_loss worst_grid_pnl grid_pnl worst_cell",
    WORST_BY_UNDERLYING: "worst_loss_by_underlying worst_cells",
    EXPOSURE: "exposure fx_exposure exposure_to currency_exposure_to",
    LADDER_LOSS: "ladder ladder_loss worst_ladder_loss currency_ladder_loss",
    STRESS_LOSS: "stresses stress_loss stress_pnl worst_stress worst_stress_loss",
    VAR: "value_at_risk",
    ES: "expected_shortfall shortfall",
}
_MEASURE_OF = {word: name for name, others in _MEASURE_WORDS.items() for word in (name, *others.split())}
_WORDS = "|".join(word.replace("_", "[ _-]?") for word in sorted(_MEASURE_OF, key=len, reverse=True))
_SPELLINGS = (
    rf"(?:net )?(?P<word>{_WORDS}) ?\((?P<of>.*)\)",  # VaR (99%)
    rf"(?:net )?(?P<word>{_WORDS})(?:(?:[ _:=@]+|(?=\d))(?P<of>.*))?",  # vega, vega 1M, VaR99
    rf"(?P<of>\d\S*) (?P<word>{_WORDS})",  # 1M vega
    r"(?:net )?(?P<of>[a-z]{3}) (?P<word>exposure)",  # JPY exposure
)
# A stress that has the name of one of these, such as Ladder, is still what a limit of that name is on.
_GIVE_WAY_TO_A_STRESS = (WORST_BY_UNDERLYING, EXPOSURE, LADDER_LOSS)
_EACH_CURRENCY = ("", EACH, "each", "each currency")
_ANY = ("all", "total")
_WHOLE_BOOK = ("", EACH, *_ANY, "firm", "whole", "whole book", "portfolio", "desk")
_SELECTION = re.compile(r"(?P<column>[^=:]+?)\s*[=:]\s*(?P<value>.*)|each (?P<each>.+)", re.IGNORECASE)


class _BadCell(ValueError):
    """A cell that cannot be used. Its text continues a sentence that starts "COLUMN is VALUE, "."""


@dataclass(frozen=True)
class Offered:
    """What this run computes and holds, which is all that a limit can refer to."""

    job: Job
    book: Book
    stresses: Sequence[str]
    buckets: Axes | None
    currencies: Currencies

    @cached_property
    def columns(self) -> dict[str, pd.Series]:
        """The columns of the book that a scope may name."""
        texts = self.book.columns.select_dtypes(["str", "category"]).drop(columns=["message", "trade_id"])
        return dict(self.book.labels.items()) | dict(texts.items())


def read_limits(source: Source, offered: Offered, reading: Reading) -> list[Limit]:
    """Read the limits. One bad row refuses the whole table, since its limit would go unwatched."""
    table = read_table(source, LAYOUT, reading)
    if not len(table):
        raise InputError(f"{table.name} has no limits")
    table.require("measure", "amount")
    amounts = table.numbers("amount")
    table.note(
        Fault(amounts <= 0, "amount", "is {value}; a limit is a size above 0, which holds long or short")
    )
    selectors = _selecting_columns(table, offered)
    limits = []
    rows = zip(table.text("name"), table.text("measure"), table.text("scope"), strict=True)
    for row, (name, measure, scope) in enumerate(rows):
        column = "measure"  # the one being read, which a bad cell is blamed on
        try:
            kind, of = _measure(measure, offered)
            column = "scope"
            selected = _scope(scope, offered)
            for header, cells in selectors.items():
                column = header
                if cells[row]:
                    _select(selected, header, cells[row], offered)
        except _BadCell as error:
            fault = Fault(np.arange(len(table)) == row, column, f"is {{value}}, {literal(str(error))}")
            table.note(fault, cells=table.labels.get(column))
            continue
        limits.append(Limit(name, kind, of, selected, float(amounts[row])))
        if not table.faulty()[row] and not _has_trades(selected, offered):
            unknown = [value for value in selected.values() if not _columns_with(value, offered)]
            hint = suggestion(unknown[0], _known_names(offered)) if unknown else ""
            reading.warn(f"{table.place(row)}: no trade is in the scope {brief(in_words(selected))}{hint}")
    table.refuse_if_faulty()
    return limits


def _selecting_columns(table: Table, offered: Offered) -> dict[str, pd.Series]:
    """Return the columns that select trades. Any column of the book may stand beside `scope`, or in its place."""
    selectors = {name: table.text(name) for name in ("book", "underlying") if name in table}
    for header, column in table.labels.items():
        if normalise(header) in map(normalise, offered.columns):
            selectors[header] = column.strings()
        elif normalise(header) not in REMARK_HEADERS and not table.is_declared_label(header):
            if why := why_limit_cannot_select(offered.book, header, ""):
                raise InputError(f"{table.name}: {why}")
            raise InputError(
                f"{table.name}: the header {brief(header)} is no column of the book, so it can select nothing"
                f"{suggestion(header, [*LAYOUT.columns, *offered.columns])} (under [columns.limits] in the job, "
                f'"{brief(header)}" = "label" passes over it)'
            )
    return selectors


def _measure(text: str, offered: Offered) -> tuple[str, str]:
    """Read a measure, such as "vega 1M", as a Limit's `measure` and `of`."""
    by_folded_name = {fold(name): name for name in offered.stresses}
    spaced = " ".join(text.split())  # a spreadsheet may leave a no-break space
    found = next(filter(None, (re.fullmatch(form, spaced, re.IGNORECASE) for form in _SPELLINGS)), None)
    kind = _kind(found["word"]) if found else ""
    is_bare_measure = found and not found["of"]  # such as vega, which wins over a stress of that name
    if fold(text) in by_folded_name and (not is_bare_measure or kind in _GIVE_WAY_TO_A_STRESS):
        return STRESS_LOSS, by_folded_name[fold(text)]
    if not found:
        raise _BadCell(f"which is none of {', '.join(_MEASURE_WORDS)}{suggestion(text, _MEASURE_WORDS)}")
    of = found["of"] or ""
    if kind == STRESS_LOSS:
        if not by_folded_name or (of and fold(of) not in by_folded_name):
            raise _BadCell(f"but the job has no such stress{suggestion(of, offered.stresses)}")
        return kind, by_folded_name.get(fold(of), "")
    if kind in (VAR, ES):
        return kind, _confidence(of, offered.job)
    if kind == EXPOSURE:
        return kind, _currency(of, offered.currencies)
    if kind == LADDER_LOSS:
        return kind, _ladder_move(of, offered.job)
    if kind in DESK_GREEKS and kind not in offered.job.measures:
        raise _BadCell(f"but the job's measures leave out {kind}")
    if of and kind in ("vega", "rho"):
        return kind, _tenor(of, offered)
    if of:
        raise _BadCell(f"but {kind} takes nothing after it; a book or an underlying goes in scope")
    return kind, ""


def _kind(written: str) -> str:
    return next(name for word, name in _MEASURE_OF.items() if normalise(word) == normalise(written))


def _currency(text: str, currencies: Currencies) -> str:
    """A real currency may have a limit on a day when the market has no row for it."""
    if fold(text) in _EACH_CURRENCY:
        return EACH
    code = currency_code(text)
    if code == currencies.totals:
        raise _BadCell(
            f"but {code} is the currency of the totals; currency ladder limits the loss from its move"
        )
    if code not in currencies.names and not is_traded(code):
        hint = suggestion(text, currencies.names) or "; a book or an underlying goes in scope"
        raise _BadCell(f"but {brief(text)} is no currency{hint}")
    return code


def _ladder_move(text: str, job: Job) -> str:
    if not job.currency_ladder:
        raise _BadCell("but the job's currency_ladder is empty")
    if not text:
        return ""
    move = read_number(text).value
    if move not in job.currency_ladder:
        raise _BadCell(f"but the job's currency_ladder has {some(map(percent, job.currency_ladder), 20)}")
    return repr(move)


def _confidence(text: str, job: Job) -> str:
    if job.history is None:
        raise _BadCell("but the job has no [history]")
    if not text:
        return usual_confidence([*map(repr, job.history.confidence)])
    level = read_confidence(text)
    if not 0.5 <= level < 1:
        raise _BadCell("whose confidence is none such as 99%")
    return repr(level)


def _tenor(text: str, offered: Offered) -> str:
    """Find the bucket that ends on the same day as this tenor."""
    tenors = offered.buckets.tenors if offered.buckets else {}
    years = tenor_years(text, offered.book.holdings.market.day)
    for name, bucket_years in tenors.items():
        if bucket_years == years:
            return name
    raise _BadCell(f"but the job's [buckets] has {some(tenors, 20) or 'no tenors'}")


def _scope(text: str, offered: Offered) -> dict[str, str]:
    """Read a scope: the name of a book or an underlying, or parts such as `book = FX; underlying = *`."""
    selected: dict[str, str] = {}
    if _columns_with(text, offered):
        parts = [text]
    elif fold(text) in _WHOLE_BOOK:
        return selected
    else:
        parts = [part.strip() for part in re.split(r"[;,]", text)]
    for part in parts:
        columns = _columns_with(part, offered)
        if len(columns) > 1:
            raise _BadCell(f"which is both a book and an underlying; write book = {brief(part)}, say")
        if not columns and (found := _SELECTION.fullmatch(part)):
            value = EACH if found["each"] else found["value"]
            _select(selected, found["each"] or found["column"], value, offered)
        else:  # a book that is empty today is not known by name
            _select(selected, columns[0] if columns else "book", part, offered)
    return selected


def _columns_with(name: str, offered: Offered) -> list[str]:
    """Say which of the columns book and underlying have this name among their values."""
    is_book = bool(name) and fold(name) in map(fold, offered.columns["book"].unique())
    has_name = {"book": is_book, "underlying": _underlying(name, offered) is not None}
    return [column for column in has_name if has_name[column]]


def _underlying(name: str, offered: Offered) -> str | None:
    """Return an underlying's name as the market spells it, or None if the market has no such name."""
    names = offered.book.fx_market.names
    [place] = find_underlyings(names, pd.Series([name], dtype="str")).place
    return names[place] if place >= 0 else None


def _select(selected: dict[str, str], header: str, value: str, offered: Offered) -> None:
    if why := why_limit_cannot_select(offered.book, header, value):
        raise _BadCell(f"but {why}")
    column = (
        header
        if header in offered.columns
        else next((name for name in offered.columns if normalise(name) == normalise(header)), None)
    )
    if column is None:
        hint = suggestion(header, offered.columns)
        if normalise(header) in ("currency", "ccy"):
            hint = "; a currency goes in the measure, as in currency exposure JPY"
        raise _BadCell(f"but the book has no column {brief(header)}{hint}")
    if fold(value) in _ANY and not _has_trades({column: value}, offered):
        return
    if column in selected:
        raise _BadCell(f"which selects by {brief(column)} twice; a limit has one value for each column")
    if fold(value) == "each":
        value = EACH
    selected[column] = (_underlying(value, offered) if column == "underlying" else None) or value


def _has_trades(selected: Scope, offered: Offered) -> bool:
    rows = np.ones(len(offered.book), bool)
    for column, value in selected.items():
        if value != EACH:
            codes, texts = pd.factorize(offered.columns[column])
            rows &= np.array([fold(text) == fold(value) for text in texts])[codes]
    return bool(rows.any())


def _known_names(offered: Offered) -> list[str]:
    return [*offered.columns["book"].unique(), *offered.book.fx_market.names]
