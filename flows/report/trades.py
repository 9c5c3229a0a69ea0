"""The trades that the page holds, each with its terms, value, Greeks and P&L against spot.

They get whatever room the rest of the page leaves. The page's lists refer to them by number, and the most wanted
have the lowest numbers. So a list need not change when only the first few thousand fit.
"""

from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from flows.report import terms
from flows.report.packing import BASE64_GROWTH, LONGEST_NAME, packed, packed_texts
from flows.report.templates import script_data
from flows.report.views import LABELS, GridPoints, Views, smallest_shocks
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.portfolio.risk_limits import DESK_GREEKS
from scenarios.risk import amounts
from scenarios.risk.figure import VALUE, Figure
from scenarios.shocks.names import BASE
from scenarios.text import brief

_MOST_TRADES = 25_000
_NOT_ON_PAGE = 2**16 - 1  # in place of the number of any other trade
_FEWEST_BYTES_OF_TERMS = 60  # of a trade
_LONGEST_MESSAGE = 600
_OTHER_RESULTS = 4  # the arrays that are read besides the Greeks
# A trade's rank is its best place in any list. Lists of the whole book count for more than those of its parts.
RANK_OF_A_PART = 15  # of the first place in one of those


class Trades:
    """The trades that the page would hold if it had room, in the order of their numbers."""

    def __init__(self, cube: Cube, ranks: Iterable[pd.Series]) -> None:
        """`ranks` has those of the trades that the page lists, by row of the cube. The others follow by size."""
        self._cube = cube
        self._count = cube.array(layout.TRADE).shape[0]
        listed = pd.concat(ranks).groupby(level=0).min().sort_values(kind="stable").index.to_numpy()
        sizes = np.nan_to_num(abs(cube.read(layout.money(BASE))), nan=np.inf)
        by_size = np.argsort(-sizes, kind="stable")[:_MOST_TRADES]
        self._rows = pd.Index(np.concatenate([listed, by_size])).unique()[:_MOST_TRADES]

    def numbers(self, rows: Integers) -> str:
        """The numbers on the page of the trades in these rows of the cube, packed."""
        places = self._rows.get_indexer(rows.ravel())
        return packed(np.where(places < 0, _NOT_ON_PAGE, places), "<u2")

    def as_many_as_fit(self, room: int, views: Views, points: GridPoints | None) -> str:
        """The first trades as `script_data`, in at most `room` bytes."""
        cube = self._cube
        spots = points.spot if points else np.zeros(0, np.int64)
        greeks = [name for name in DESK_GREEKS if layout.measure(BASE, name) in cube]
        fewest_bytes = 8 * BASE64_GROWTH * (1 + len(greeks) + len(spots)) + _FEWEST_BYTES_OF_TERMS
        rows = self._rows[: max(int(room / fewest_bytes), 1)].to_numpy()
        inputs = _read_inputs(cube, rows)
        stretches = cube.small_stretches(layout.STATUS, arrays=len(greeks) + _OTHER_RESULTS)
        results = _read_by_piece(cube, partial(_results, greeks, spots), rows, stretches)

        count = len(rows)
        while True:
            text = script_data(self._for_the_script(inputs[:count], results[:count], greeks, views))
            if len(text) <= room or not count:
                return text
            count = max(int(0.99 * count * room / len(text)), 0)

    def _for_the_script(
        self, inputs: pd.DataFrame, results: pd.DataFrame, greeks: list[str], views: Views
    ) -> dict[str, Any]:
        """What trade.js reads."""
        columns = [column for column in terms.columns(self._cube) if (inputs[column.path] != "").any()]
        figures = results.drop(columns=[layout.STATUS, layout.MESSAGE])
        return {
            "inBook": self._count,
            "ids": inputs[layout.TRADE].str[:LONGEST_NAME].tolist(),
            "places": {label: packed(views.places(label, inputs[_exact(label)]), "<i2") for label in LABELS},
            "columns": [column.for_the_script() | packed_texts(inputs[column.path]) for column in columns],
            "status": packed_texts(results[layout.STATUS]),
            "message": packed_texts(results[layout.MESSAGE]),
            "greeks": [DESK_GREEKS[name]._asdict() for name in greeks],
            "figures": packed(figures.to_numpy()),
        }


def ranked(rows: Iterable[int], rank: Any = 0) -> pd.Series:
    """Give trades a rank, or each its own, as `Trades` takes them."""
    return pd.Series(rank, pd.Index(rows, np.int64), np.int64)


def rows_of(cube: Cube, ids: Iterable[str]) -> Integers:
    """The rows of these trades in the cube. It is −1 for an id that the cube does not have."""
    wanted = pd.Index(list(ids), object)
    if wanted.empty:
        return np.zeros(0, np.int64)
    in_cube = pd.Series(cube.read(layout.TRADE), dtype=object)
    found = in_cube[in_cube.isin(wanted)]
    return pd.Series(found.index, found.to_numpy()).reindex(wanted, fill_value=-1).to_numpy()


def described(cube: Cube, ids: Collection[str]) -> dict[str, list[dict[str, str]]]:
    """The columns that each of a few trades fills, with their text, by id."""
    rows = rows_of(cube, sorted(ids))
    rows = rows[rows >= 0]
    if not rows.size:
        return {}
    columns = [column for column in terms.columns(cube) if column.kind != "pricing"]
    return {
        trade[layout.TRADE][:LONGEST_NAME]: [
            column.for_the_script() | {"text": trade[column.path]} for column in columns if trade[column.path]
        ]
        for trade in _read_inputs(cube, rows).to_dict("records")
    }


def _read_inputs(cube: Cube, rows: Integers) -> pd.DataFrame:
    return _read_by_piece(cube, _inputs, rows, cube.stretches(layout.TRADE, 1))


def _read_by_piece(
    cube: Cube, read: Callable[[Cube, Integers], pd.DataFrame], rows: Integers, stretches: list[slice]
) -> pd.DataFrame:
    """Read a table of these rows, in their order, with a task for each stretch that has any."""
    ascending = np.sort(rows)
    stretch_of_row = np.searchsorted([stretch.stop for stretch in stretches], ascending, side="right")
    return pd.concat(cube.map(read, [ascending[places] for places in groups(stretch_of_row)])).loc[rows]


def _exact(label: str) -> str:
    """The column that has a book or an underlying as it was written, and not as it is shown."""
    return f"exact/{label}"


def _inputs(cube: Cube, rows: Integers) -> pd.DataFrame:
    names = {layout.TRADE: layout.TRADE} | {_exact(label): label for label in LABELS}
    return terms.as_text(cube, rows).assign(**{name: cube.read(path, rows) for name, path in names.items()})


def _results(greeks: list[str], spots: Integers, cube: Cube, rows: Integers) -> pd.DataFrame:
    """The status, the message and the figures: the value, its error bar, the Greeks, and the P&L at each spot."""
    value = amounts.by_trade(cube, VALUE, rows)
    stderr = np.zeros(len(rows))
    if (path := layout.measure(BASE, "price", "stderr")) in cube:
        stderr = abs(
            cube.read(path, rows) * cube.read(layout.QUANTITY, rows) * cube.read(layout.term("fx"), rows)
        )
    figures = [value, stderr]
    figures += [DESK_GREEKS[name].scale * amounts.by_trade(cube, Figure(BASE, name), rows) for name in greeks]
    if len(spots):
        figures += [*amounts.grid_pnl(cube, rows, (spots, *smallest_shocks(cube)))[:, :, 0, 0].T]
    messages = [brief(message, _LONGEST_MESSAGE) for message in cube.read(layout.MESSAGE, rows)]
    texts = {layout.STATUS: cube.read(layout.STATUS, rows), layout.MESSAGE: messages}
    return pd.DataFrame(np.column_stack(figures), rows).assign(**texts)
