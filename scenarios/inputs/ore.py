"""A portfolio file of the Open Source Risk Engine, as the columns of a book.

Each element is taken as it is used. Whatever is left over is a term that would be ignored, so it
rejects its trade by name.
"""

import datetime
import io
import math
import re
from collections.abc import Callable, Iterator
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pyarrow as pa
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from scenarios.errors import InputError
from scenarios.tables.dates import day_number, read_date
from scenarios.tables.sheet import Sheet, check_row_count
from scenarios.text import brief, counted, some

_TYPES = re.compile(r"(Fx|Equity)(?:(Double)?(Barrier|Touch)|(European)Barrier|)Option")
_NO_EFFECT = re.compile(
    r"Calendar|FXIndex|EQIndex|Underlying/Type|OptionData/(Settlement|AutomaticExercise|Premium.*)"
    r"|BarrierData/StrictComparison"
)
_REQUIRED = ("trade_id", "underlying", "expiry", "product")
Row = dict[str, str]


class _Unpriceable(Exception):
    """Its text follows the words "the row"."""


class _Terms:
    """The texts below an element, by path."""

    def __init__(self, element: Element) -> None:
        self.left: dict[str, list[str]] = {}
        for path, text in _leaves(element):
            self.left.setdefault(path, []).append(text)

    def take(self, *paths: str, default: str | None = None) -> str:
        found = list({text for path in paths for text in self.left.pop(path, [])})
        if len(found) > 1 or not (found or default is not None):
            raise _Unpriceable(f"has {'more than one' if found else 'no'} {paths[0]}")
        return found[0] if found else default or ""

    def amount(self, path: str, default: str | None = None) -> float:
        text = self.take(path, default=default)
        plain = re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", text, re.ASCII)
        if not plain or not math.isfinite(float(text)) or (float(text) == 0 and default is None):
            raise _Unpriceable(f"has the {path} {brief(text)}, which is not a positive number")
        return float(text)

    def expect(self, path: str, *allowed: str) -> str:
        """The first that is allowed is the default."""
        text = self.take(path, default=allowed[0])
        if text.lower() not in map(str.lower, allowed):
            raise _Unpriceable(f"has the {path} {brief(text)}, but only {some(allowed)} can be priced")
        return text.lower()


def _leaves(element: Element) -> Iterator[tuple[str, str]]:
    waiting = [("", element)]
    while waiting:
        path, node = waiting.pop()
        if text := (node.text or "").strip():
            yield path[1:], text
        waiting += [(f"{path[:200]}/{child.tag}", child) for child in reversed(node)]


def read_portfolio(name: str, data: bytes, as_of: datetime.date, warn: Callable[[str], None]) -> Sheet:
    rows, broken, unpaid, today = list[Row](), dict[int, str](), list[str](), day_number(as_of)
    try:
        depth = 0  # trades may hold other trades
        for event, element in iterparse(io.BytesIO(data.lstrip()), ("start", "end")):
            depth += 1 if event == "start" else -1
            element.tag = element.tag.rpartition("}")[2]
            if element.tag == "Trade" and (event, depth) == ("end", 1):
                rows.append(row := {"trade_id": element.get("id", "")} | _labels(element))
                check_row_count(name, len(rows))
                try:
                    _fill(row, element, today)
                except _Unpriceable as why:
                    broken[len(rows)] = str(why).replace("\n", " ")
                paid = (*element.iter("PayDate"), *element.iter("PremiumPayDate"))
                unpaid += [row["trade_id"]] * any(_is_after(date.text or "", today) for date in paid)
                element.clear()
    except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise InputError(f"{name} is not readable XML: {error}") from None
    if element.tag != "Portfolio":
        raise InputError(f"{name} is XML, but not an ORE portfolio: it starts with <{brief(element.tag)}>")
    if unpaid:
        warn(
            f"{name}: values leave out the premiums still due on {counted(len(unpaid), 'trade')}: {some(unpaid)}"
        )
    headers = list(dict.fromkeys([*_REQUIRED, *(header for row in rows for header in row)]))
    columns = [pa.array([row.get(header, "") for row in rows], pa.string()) for header in headers]
    typed = {position: np.ones(len(rows), bool) for position in range(len(headers))}
    return Sheet(name, headers, columns, np.arange(1, len(rows) + 1), typed, broken)


def _is_after(text: str, today: int) -> bool:
    return (read_date(text).day_first or today) > today


def _labels(trade: Element) -> Row:
    paths = {
        "book": "PortfolioIds/PortfolioId",
        "counterparty": "CounterParty",
        "netting_set": "NettingSetId",
    }
    return {name: trade.findtext(f"Envelope/{path}", "") for name, path in paths.items()}


def _fill(row: Row, trade: Element, today: int) -> None:
    kind = trade.findtext("TradeType", "").strip()
    known, data = _TYPES.fullmatch(kind), trade.find(f"{kind}Data") if kind.isalpha() else None
    if not known:
        raise _Unpriceable(f"has the trade type {brief(kind) or '(none)'}, which cannot be priced")
    if data is None or trade.find("TradeActions/*") is not None:
        raise _Unpriceable(
            f"has no {kind}Data" if data is None else "has TradeActions, which cannot be priced"
        )
    terms, fx, (double, family, european) = _Terms(data), known[1] == "Fx", known.groups()[1:]
    row |= {
        "side": terms.take("OptionData/LongShort"),
        "expiry": terms.take("OptionData/ExerciseDates/ExerciseDate"),
    }
    if not fx:
        row["underlying"] = terms.take("Name", "Underlying/Name", "Underlying")
    at_expiry = terms.expect("OptionData/PayOffAtExpiry", "true", "false", "y", "n") in ("true", "y")
    if family == "Touch":
        _touch(row, terms, fx)
        row["pay_at"] = "expiry" if at_expiry else "hit"
    else:
        _option(row, terms, fx, "barrier" if family or european else "vanilla")
    if family or european:
        _barrier(row, terms, 2 if double else 1, "European" if european else "American")
        start = terms.take("StartDate", default="")
        row["start"] = "" if _is_after(start, today) else start  # ORE gives a future one no effect
    if ignored := [path for path in terms.left if not _NO_EFFECT.fullmatch(path)]:
        raise _Unpriceable(f"has {some(ignored)}, which cannot be priced")


def _option(row: Row, terms: _Terms, fx: bool, product: str) -> None:
    styles = ("European", "American")[: 1 + (product == "vanilla")]
    row |= {"product": product, "option": terms.take("OptionData/OptionType")}
    row["exercise"] = terms.expect("OptionData/Style", *styles)
    if fx:
        quantity, row["price_currency"] = terms.amount("BoughtAmount"), terms.take("SoldCurrency")
        row["underlying"] = terms.take("BoughtCurrency") + row["price_currency"]
        row["strike"] = repr(terms.amount("SoldAmount") / quantity)
    else:
        quantity, row["price_currency"] = terms.amount("Quantity"), terms.take("Currency")
        row["strike"] = terms.take("Strike", "StrikeData/Value", "StrikeData/StrikePrice/Value")
        for path in ("StrikeCurrency", "StrikeData/Currency", "StrikeData/StrikePrice/Currency"):
            terms.expect(path, row["price_currency"])
    row["quantity"] = repr(quantity)


def _touch(row: Row, terms: _Terms, fx: bool) -> None:
    terms.take("OptionData/OptionType", default="")  # the barrier says it all
    terms.expect("OptionData/Style", "European", "American")
    row |= {"product": "touch", "payout": "1", "quantity": repr(terms.amount("PayoffAmount"))}
    row["price_currency"] = terms.take("DomesticCurrency" if fx else "PayoffCurrency")
    if fx:
        row["underlying"] = terms.take("ForeignCurrency") + row["price_currency"]
        terms.expect("PayoffCurrency", row["price_currency"])


def _barrier(row: Row, terms: _Terms, count: int, style: str) -> None:
    levels = terms.left.pop("BarrierData/Levels/Level", []) + terms.left.pop(
        "BarrierData/LevelData/Level/Value", []
    )
    if len(levels) != count:
        raise _Unpriceable(f"has {counted(len(levels), 'barrier level')}, but its trade type has {count}")
    row |= dict(zip(("barrier", "upper_barrier"), levels, strict=False))
    row["barrier_type"] = terms.take("BarrierData/Type")
    row["monitoring"] = "1" if terms.expect("BarrierData/Style", style) == "european" else "continuous"
    terms.expect("BarrierData/RebateCurrency", row["price_currency"])
    terms.expect("BarrierData/LevelData/Level/Currency", row["price_currency"])
    row["rebate"] = repr(terms.amount("BarrierData/Rebate", "0") / float(row["quantity"]))
    when = terms.expect("BarrierData/RebatePayTime", "atHit", "atExpiry")
    row.setdefault("pay_at", when.removeprefix("at"))
    if "BarrierData/OverrideTriggered" in terms.left:
        row["knocked"] = terms.take("BarrierData/OverrideTriggered")
