"""A trade's terms on one line."""

from typing import Any

import numpy as np
import pandas as pd

from pricing.contracts.contract import FIELDS
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.text import brief

_UNSAID = {
    "monitoring": "continuous",
    "exercise": "european",
    "pay_at": "hit",
    "multiplier": 1.0,
    "model": "flat",
}
_BARE = ("barrier_type", "product", "option")  # they need no name, and come first


def in_words(cube: Cube, rows: np.ndarray) -> list[str]:
    """Such as "-2,500 ACME down in barrier put, expiry 2027-12-17, strike 98, barrier 88; Equity"."""
    paths = {name: layout.term(name) for name in (*FIELDS, "model") if layout.term(name) in cube}
    paths |= {name: name for name in (layout.QUANTITY, layout.UNDERLYING, layout.BOOK)}
    order = np.argsort(rows)
    table = pd.DataFrame(
        {name: cube.read(path, rows[order]) for name, path in paths.items()}, order
    ).sort_index()
    return [_line(trade) for trade in table.to_dict("records")]


def _line(trade: dict[str, Any]) -> str:
    quantity, underlying, book = (
        trade.pop(name) for name in (layout.QUANTITY, layout.UNDERLYING, layout.BOOK)
    )
    kind = " ".join(word for name in _BARE if (word := trade.pop(name)))
    parts = [f"{quantity:,.10g} {brief(underlying)} {kind.replace('_', ' ')}"]
    for name, value in trade.items():
        if value and value == value and value != _UNSAID.get(name):
            shown = (
                "" if value is True else f" {value:,.8g}" if isinstance(value, float) else f" {brief(value)}"
            )
            parts.append(f"{name}{shown}".replace("_", " "))
    return ", ".join(parts) + (f"; {brief(book)}" if book else "")
