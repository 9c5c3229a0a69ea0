"""A trade's terms on one line."""

from typing import Any

import numpy as np
import pandas as pd

from pricing.contracts.contract import FIELDS
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.text import brief

# A line leaves out a term that has its default.
_DEFAULTS = {
    "monitoring": "continuous",
    "exercise": "european",
    "pay_at": "hit",
    "multiplier": 1.0,
    "model": "flat",
}
_PRODUCT_WORDS = ("barrier_type", "product", "option")  # they need no name, and come first


def in_words(cube: Cube, rows: np.ndarray) -> list[str]:
    """A line for each row, such as "-2,500 ACME down in barrier put, expiry 2027-12-17, strike 98, barrier 88"."""
    paths = {name: layout.term(name) for name in (*FIELDS, "model") if layout.term(name) in cube}
    paths |= {name: name for name in (layout.QUANTITY, layout.UNDERLYING, layout.BOOK)}
    order = np.argsort(rows)
    columns = {name: cube.read(path, rows[order]) for name, path in paths.items()}
    table = pd.DataFrame(columns, index=order).sort_index()  # back in the order that was asked for
    return [_line(trade) for trade in table.to_dict("records")]


def _line(trade: dict[str, Any]) -> str:
    quantity, underlying, book = (
        trade.pop(name) for name in (layout.QUANTITY, layout.UNDERLYING, layout.BOOK)
    )
    kind = " ".join(word for name in _PRODUCT_WORDS if (word := trade.pop(name)))
    parts = [f"{quantity:,.10g} {brief(underlying)} {kind.replace('_', ' ')}"]
    parts += [_term(name, value) for name, value in trade.items() if _is_worth_saying(name, value)]
    return ", ".join(parts) + (f"; {brief(book)}" if book else "")


def _is_worth_saying(name: str, value: Any) -> bool:
    return bool(value) and not pd.isna(value) and value != _DEFAULTS.get(name)


def _term(name: str, value: Any) -> str:
    """Such as "in barrier 1.03", or for a flag "knocked in"."""
    if value is True:
        text = name
    elif isinstance(value, float):
        text = f"{name} {value:,.8g}"
    else:
        text = f"{name} {brief(value)}"
    return text.replace("_", " ")
