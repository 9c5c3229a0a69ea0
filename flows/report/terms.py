"""Trades' terms and labels as text. They are whatever the cube stores, so a new term needs nothing here."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts.contract import FIELDS
from pricing.market.quotes import Quotes
from pricing.numerics.jit import Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.text import brief

_PRICED_WITH = ("model", *Quotes._fields, "cev_beta", "fx", "fx_underlying")  # stored among the terms
_NOT_SHOWN = (layout.TRADE, "fx_power", "grid_fx_power")
_DEFAULTS = {name: field.default for name, field in FIELDS.items()} | {"cev_beta": 1.0}
_PRODUCTS_WITH = {name: field.products for name, field in FIELDS.items()}
_LONGEST_TEXT = 600  # characters


class Column(NamedTuple):
    """One thing that the page says of each trade."""

    kind: str  # position, term, pricing or label: where trade.js shows it
    name: str
    path: str

    @property
    def usual(self) -> str:
        """The text that goes without saying, when a trade is described on one line."""
        return _text(_DEFAULTS.get(self.name)) if self.kind == "term" else ""

    def for_the_script(self) -> dict[str, str]:
        return {"kind": self.kind, "name": self.name, "usual": self.usual}


def columns(cube: Cube) -> Iterator[Column]:
    """The contract's terms come in the order of their declaration, and then any others."""
    stored = cube.dimensions(layout.TERMS)
    for name in (layout.BOOK, layout.UNDERLYING, layout.QUANTITY):
        yield Column("position", name, name)
    for name in dict.fromkeys([*FIELDS, *_PRICED_WITH, *sorted(stored)]):
        if name in stored and name not in _NOT_SHOWN:
            yield Column("pricing" if name in _PRICED_WITH else "term", name, layout.term(name))
    yield Column("pricing", layout.ENGINE, layout.ENGINE)
    for header, path in cube.attrs["labels"].items():
        yield Column("label", brief(header), path)


def as_text(cube: Cube, rows: Integers) -> pd.DataFrame:
    """These trades' `columns` by path. A default is left out, unless the term is one of the product's own."""
    table = pd.DataFrame(
        {column.path: _texts(cube.read(column.path, rows)) for column in columns(cube)}, rows
    )
    products = table[layout.term("product")]
    for name, default in _DEFAULTS.items():
        if (path := layout.term(name)) in table:
            is_declared_for = products.isin(_PRODUCTS_WITH.get(name) or ())
            table[path] = table[path].where(is_declared_for | (table[path] != _text(default)), "")
    return table


def _texts(values: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return np.array([*map(_text, distinct.tolist())], object)[codes]


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return brief(value, _LONGEST_TEXT)
    return f"{value:,.0f}" if abs(value) >= 1e8 else f"{value:,.8g}"
