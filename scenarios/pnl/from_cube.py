"""A cube's trades and market, read back so that they can be priced again."""

import datetime

import numpy as np
import pandas as pd

from pricing.contracts.contract import FIELDS
from pricing.engines.settings import MonteCarlo
from pricing.market.calendar import day_number
from pricing.market.dynamics import STICKY_STRIKE
from pricing.numerics.jit import Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.errors import InputError
from scenarios.pnl.end_of_day import EndOfDay
from scenarios.portfolio.market_data import FIXING_COLUMNS, TABLES, MarketData
from scenarios.portfolio.spelling import blank_terms
from scenarios.shocks.names import BASE

# A cube may lack these columns, which are no part of a contract. Its trades then have these blanks.
_BLANKS = {"start": "", "premium": np.nan, "premium_currency": "", "premium_doubt": ""}


def check_comparable(old: Cube, new: Cube) -> None:
    """Refuse two cubes that are in different currencies, or in the wrong order."""
    before, after = old.attrs["currency"], new.attrs["currency"]
    if before and after and before != after:
        raise InputError(f"the old cube's totals are in {before}, but the new one's are in {after}")
    if new.attrs["as_of"] < old.attrs["as_of"]:
        raise InputError(f"{new.location} is from before {old.location}; give the older cube first")


def read_end_of_day(cube: Cube, rows: Integers | None = None) -> EndOfDay:
    """Read all of a cube's trades, or those in these rows, with its whole market."""
    paths = {name: layout.term(name) for name in (*FIELDS, *_BLANKS) if layout.term(name) in cube}
    paths |= {
        name: name for name in (layout.UNDERLYING, layout.BOOK, layout.QUANTITY, layout.ENGINE, layout.STATUS)
    }
    paths |= {"fx": layout.term("fx"), "model": layout.term("model"), "value": layout.money(BASE)}
    paths |= {name: layout.measure(BASE, name) for name in cube.attrs["units"]}
    trades = pd.DataFrame({name: read_column(cube, path, rows) for name, path in paths.items()}, copy=False)
    # A term that is younger than the cube was blank in all its trades.
    blanks = pd.DataFrame(blank_terms(1)).iloc[0].to_dict() | _BLANKS
    trades = trades.assign(**{name: blank for name, blank in blanks.items() if name not in trades})
    return EndOfDay(
        trades.set_axis(pd.Index(read_column(cube, layout.TRADE, rows))),
        read_market(cube),
        _read_fixings(cube),
        MonteCarlo(**cube.attrs["monte_carlo"]),
        cube.attrs.get("smile", STICKY_STRIKE),  # a cube that does not say had no choice
    )


def read_column(cube: Cube, path: str, rows: Integers | slice | None) -> pd.Series:
    """Read an array as a column. Text gets pandas' type for text, even if there are no rows."""
    values = cube.read(path, rows)
    return pd.Series(values, dtype="str" if values.dtype == object else None)


def read_market(cube: Cube) -> MarketData:
    """Read the quotes, curves, surfaces and other tables that a cube was priced on."""
    tables = {kind: read_table(cube, kind) for kind in TABLES if cube.dimensions(kind)}
    if layout.FITTED_VOL in cube:  # a result, and no part of the market
        group, column = layout.split(layout.FITTED_VOL)
        del tables[group][column]
    return MarketData(
        day=day_number(datetime.date.fromisoformat(cube.attrs["as_of"])),
        currency=cube.attrs["currency"],
        quotes=read_table(cube, layout.MARKET).set_index(layout.NAME),
        **tables,
    )


def _read_fixings(cube: Cube) -> pd.DataFrame:
    return read_table(cube, layout.FIXINGS).reindex(columns=FIXING_COLUMNS)


def read_table(cube: Cube, group: str) -> pd.DataFrame:
    """Read a group's arrays as the columns of a table. It is empty if the cube has no such group."""
    return pd.DataFrame({name: cube.read(layout.path(group, name)) for name in cube.dimensions(group)})
