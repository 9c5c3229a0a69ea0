"""A portfolio file of the Open Source Risk Engine, as the columns of a book.

Each element is taken as it is used. Whatever is left over is a term that would be ignored, so it
rejects its trade by name.
"""

import datetime
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pyarrow as pa
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from pricing.market.calendar import day_number
from scenarios.errors import InputError
from scenarios.tables.dates import read_date
from scenarios.tables.sheet import Sheet, check_row_count
from scenarios.text import brief, counted, some

_TRADE_TYPE = re.compile(
    r"(?P<asset_class>Fx|Equity)"
    r"(?:(?P<double>Double)?(?P<family>Barrier|Touch)|(?P<european>European)Barrier|)"
    r"Option"
)
# Elements that may be left over, because they do not change the price.
_NO_EFFECT = re.compile(
    r"Calendar|FXIndex|EQIndex|Underlying/Type|OptionData/(Settlement|AutomaticExercise|Premium.*)"
    r"|BarrierData/StrictComparison"
)
_UNSIGNED_NUMBER = re.compile(r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)
_REQUIRED = ("trade_id", "underlying", "expiry", "product")
_LONGEST_PATH = 200  # characters; whole paths in a deeply nested file would take quadratic memory
Row = dict[str, str]  # a trade's cells, by the book's column


class _Unpriceable(Exception):
    """A trade that cannot be priced. Its text follows the words "the row"."""


class _Terms:
    """The texts below an element, by path. Reading one removes it from `unused`."""

    def __init__(self, element: Element) -> None:
        self.unused: dict[str, list[str]] = {}
        for path, text in _leaves(element):
            self.unused.setdefault(path, []).append(text)

    def take_all(self, *paths: str) -> list[str]:
        """Take every text at these paths."""
        return [text for path in paths for text in self.unused.pop(path, [])]

    def take(self, path: str, *other_paths: str, default: str | None = None) -> str:
        """Take the one text at a path, or at its other spellings. With no default, it is required."""
        texts = set(self.take_all(path, *other_paths))
        if len(texts) > 1:
            raise _Unpriceable(f"has more than one {path}")
        if texts:
            return texts.pop()
        if default is None:
            raise _Unpriceable(f"has no {path}")
        return default

    def amount(self, path: str, default: str | None = None) -> float:
        """Take a positive number. One that has a default may also be 0."""
        text = self.take(path, default=default)
        is_number = _UNSIGNED_NUMBER.fullmatch(text) and math.isfinite(float(text))
        if not is_number or (float(text) == 0 and default is None):
            raise _Unpriceable(f"has the {path} {brief(text)}, which is not a positive number")
        return float(text)

    def expect(self, path: str, *allowed: str) -> str:
        """Take a text that must be one of `allowed`, the first by default, and return it in lower case."""
        text = self.take(path, default=allowed[0])
        if text.lower() not in map(str.lower, allowed):
            raise _Unpriceable(f"has the {path} {brief(text)}, but only {some(allowed)} can be priced")
        return text.lower()


def _leaves(element: Element) -> Iterator[tuple[str, str]]:
    """Yield the path and text of every element below this one that has text, in the file's order."""
    waiting = [("", element)]
    while waiting:
        path, node = waiting.pop()
        if text := (node.text or "").strip():
            yield path.removeprefix("/"), text
        waiting += [(f"{path[:_LONGEST_PATH]}/{child.tag}", child) for child in reversed(node)]


def read_portfolio(name: str, data: bytes, as_of: datetime.date, warn: Callable[[str], None]) -> Sheet:
    """Read a portfolio as a sheet with a row for each trade. One that cannot be priced is a broken row."""
    today = day_number(as_of)
    rows: list[Row] = []
    broken_rows: dict[int, str] = {}
    unpaid: list[str] = []
    try:
        events = iterparse(io.BytesIO(data.lstrip()), ("start", "end"))
        for trade in _top_level_trades(events):
            row = {"trade_id": trade.get("id", "")} | _labels(trade)
            rows.append(row)
            check_row_count(name, len(rows))
            try:
                _fill(row, trade, today)
            except _Unpriceable as why:
                broken_rows[len(rows)] = str(why).replace("\n", " ")
            if _has_premium_due(trade, today):
                unpaid.append(row["trade_id"])
    except InputError:  # also a ValueError, but it names its own cause
        raise
    except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise InputError(f"{name} is not readable XML: {error}") from None
    if events.root.tag != "Portfolio":
        raise InputError(
            f"{name} is XML, but not an ORE portfolio: it starts with <{brief(events.root.tag)}>"
        )
    if unpaid:
        warn(
            f"{name}: values leave out the premiums still due on {counted(len(unpaid), 'trade')}: {some(unpaid)}"
        )
    return _as_sheet(name, rows, broken_rows)


def _top_level_trades(events: Iterable[tuple[str, Element]]) -> Iterator[Element]:
    """Yield each Trade directly under the root, with namespaces removed, and then free its memory."""
    depth = 0  # trades may hold other trades
    for event, element in events:
        depth += 1 if event == "start" else -1
        element.tag = element.tag.rpartition("}")[-1]  # {namespace}Trade
        if element.tag == "Trade" and event == "end" and depth == 1:
            yield element
            element.clear()


def _as_sheet(name: str, rows: list[Row], broken_rows: dict[int, str]) -> Sheet:
    headers = list(dict.fromkeys([*_REQUIRED, *(header for row in rows for header in row)]))
    return Sheet(
        name,
        headers,
        columns=[pa.array([row.get(header, "") for row in rows], pa.string()) for header in headers],
        rows=np.arange(1, len(rows) + 1),
        # XML's decimal mark is a point, whatever the job says of its other files.
        stored_as_number={position: np.ones(len(rows), bool) for position in range(len(headers))},
        broken_rows=broken_rows,
    )


def _has_premium_due(trade: Element, today: int) -> bool:
    pay_dates = (*trade.iter("PayDate"), *trade.iter("PremiumPayDate"))
    return any(_is_after(date.text or "", today) for date in pay_dates)


def _is_after(text: str, today: int) -> bool:
    """Whether the text is a date after today."""
    return (read_date(text).day_first or today) > today


def _labels(trade: Element) -> Row:
    paths = {
        "book": "PortfolioIds/PortfolioId",
        "counterparty": "CounterParty",
        "netting_set": "NettingSetId",
    }
    return {name: trade.findtext(f"Envelope/{path}", "") for name, path in paths.items()}


def _fill(row: Row, trade: Element, today: int) -> None:
    """Add a trade's terms to its row. If it raises _Unpriceable, the row keeps those read so far."""
    type_name = trade.findtext("TradeType", "").strip()
    trade_type = _TRADE_TYPE.fullmatch(type_name)
    if not trade_type:
        raise _Unpriceable(f"has the trade type {brief(type_name) or '(none)'}, which cannot be priced")
    data = trade.find(f"{type_name}Data")
    if data is None:
        raise _Unpriceable(f"has no {type_name}Data")
    if trade.find("TradeActions/*") is not None:
        raise _Unpriceable("has TradeActions, which cannot be priced")
    is_fx = trade_type["asset_class"] == "Fx"
    has_barrier = bool(trade_type["family"] or trade_type["european"])

    terms = _Terms(data)
    row |= {
        "side": terms.take("OptionData/LongShort"),
        "expiry": terms.take("OptionData/ExerciseDates/ExerciseDate"),
    }
    if not is_fx:
        row["underlying"] = terms.take("Name", "Underlying/Name", "Underlying")
    pays_at_expiry = terms.expect("OptionData/PayOffAtExpiry", "true", "false", "y", "n") in ("true", "y")
    if trade_type["family"] == "Touch":
        _fill_touch(row, terms, is_fx)
        row["pay_at"] = "expiry" if pays_at_expiry else "hit"
    else:
        _fill_option(row, terms, is_fx, product="barrier" if has_barrier else "vanilla")
    if has_barrier:
        level_count = 2 if trade_type["double"] else 1
        _fill_barrier(row, terms, level_count, style="European" if trade_type["european"] else "American")
        start = terms.take("StartDate", default="")
        row["start"] = "" if _is_after(start, today) else start  # ORE gives a future one no effect
    if ignored := [path for path in terms.unused if not _NO_EFFECT.fullmatch(path)]:
        raise _Unpriceable(f"has {some(ignored)}, which cannot be priced")


def _fill_option(row: Row, terms: _Terms, is_fx: bool, product: str) -> None:
    styles = ("European", "American") if product == "vanilla" else ("European",)
    row |= {"product": product, "option": terms.take("OptionData/OptionType")}
    row["exercise"] = terms.expect("OptionData/Style", *styles)
    if is_fx:
        quantity = terms.amount("BoughtAmount")
        row["price_currency"] = terms.take("SoldCurrency")
        row["underlying"] = terms.take("BoughtCurrency") + row["price_currency"]
        row["strike"] = repr(terms.amount("SoldAmount") / quantity)
    else:
        quantity = terms.amount("Quantity")
        row["price_currency"] = terms.take("Currency")
        row["strike"] = terms.take("Strike", "StrikeData/Value", "StrikeData/StrikePrice/Value")
        for path in ("StrikeCurrency", "StrikeData/Currency", "StrikeData/StrikePrice/Currency"):
            terms.expect(path, row["price_currency"])
    row["quantity"] = repr(quantity)


def _fill_touch(row: Row, terms: _Terms, is_fx: bool) -> None:
    """A touch pays 1 a unit, so its payoff amount is its quantity."""
    terms.take("OptionData/OptionType", default="")  # the barrier says it all
    terms.expect("OptionData/Style", "European", "American")
    row |= {"product": "touch", "payout": "1", "quantity": repr(terms.amount("PayoffAmount"))}
    row["price_currency"] = terms.take("DomesticCurrency" if is_fx else "PayoffCurrency")
    if is_fx:
        row["underlying"] = terms.take("ForeignCurrency") + row["price_currency"]
        terms.expect("PayoffCurrency", row["price_currency"])


def _fill_barrier(row: Row, terms: _Terms, level_count: int, style: str) -> None:
    levels = terms.take_all("BarrierData/Levels/Level", "BarrierData/LevelData/Level/Value")
    if len(levels) != level_count:
        raise _Unpriceable(
            f"has {counted(len(levels), 'barrier level')}, but its trade type has {level_count}"
        )
    row |= dict(zip(("barrier", "upper_barrier"), levels, strict=False))
    row["barrier_type"] = terms.take("BarrierData/Type")
    # A European barrier is looked at once, at expiry.
    row["monitoring"] = "1" if terms.expect("BarrierData/Style", style) == "european" else "continuous"
    terms.expect("BarrierData/RebateCurrency", row["price_currency"])
    terms.expect("BarrierData/LevelData/Level/Currency", row["price_currency"])
    row["rebate"] = repr(terms.amount("BarrierData/Rebate", default="0") / float(row["quantity"]))  # per unit
    when = terms.expect("BarrierData/RebatePayTime", "atHit", "atExpiry")
    row.setdefault("pay_at", when.removeprefix("at"))  # a touch has its own already
    if "BarrierData/OverrideTriggered" in terms.unused:
        row["knocked"] = terms.take("BarrierData/OverrideTriggered")
