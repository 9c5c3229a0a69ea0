"""The figures that `what-if` compares and that `show --by` lists: those of the headline, for any group of trades."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pricing.numerics.jit import Floats
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.portfolio.risk_limits import DESK_GREEKS
from scenarios.risk.aggregates import Aggregate, CurrencyExposure, Ladder, Sum, WorstByUnderlying
from scenarios.risk.figure import VALUE, Figure
from scenarios.risk.summary import number_or_null
from scenarios.risk.value_at_risk import var_and_es
from scenarios.shocks.names import BASE, GRID, HISTORY, LADDER, STRESS

Figures = dict[str, Any]  # numbers, or tables of them; None is a number that is not known
_TABLES = ("greeks", "currency_exposure", "currency_ladder", "stress", "var", "es")


class KeyFigure(NamedTuple):
    """One number, with its place among the `Figures`."""

    key: str
    name: str  # within the table of that key, if it is one
    aggregate: Aggregate
    choose: Callable[[Floats], float]  # from a group's totals

    def read(self, totals: Floats | None) -> float | None:
        return None if totals is None else number_or_null(self.choose(totals))


def key_figures(cube: Cube, currencies: Sequence[str], *, in_desk_units: bool) -> list[KeyFigure]:
    """The figures of a cube's job, with the exposure to each of these currencies.

    Greeks are as a limit has them if `in_desk_units`, and otherwise as the cube's totals do.
    """
    return list(_key_figures(cube, currencies, in_desk_units))


def _key_figures(cube: Cube, currencies: Sequence[str], in_desk_units: bool) -> Iterator[KeyFigure]:
    summary = cube.attrs["summary"]
    yield KeyFigure("value", "", Sum(VALUE), float)
    for name, greek in DESK_GREEKS.items():
        if name in summary["greeks"]:
            scale = greek.scale if in_desk_units else 1.0
            total = Sum(Figure(BASE, name), fx_is_held=not in_desk_units)
            yield KeyFigure("greeks", name, total, partial(np.multiply, scale))
    yield KeyFigure("worst_by_underlying", "", WorstByUnderlying(), float)
    yield KeyFigure("worst_grid_pnl", "", Sum(Figure(GRID)), partial(np.fmin.reduce, axis=None))
    exposures = _at_each_point("currency_exposure", CurrencyExposure(), cube)
    yield from (figure for figure in exposures if figure.name in currencies)
    if currencies or layout.total(LADDER) in cube:
        yield from _at_each_point("currency_ladder", Ladder(), cube)
    if STRESS in cube:
        yield from _at_each_point("stress", Sum(Figure(STRESS)), cube)
    for key in ("var", "es"):
        for confidence in summary.get(key, ()):
            yield KeyFigure(
                key, confidence, Sum(Figure(HISTORY)), partial(_tail_risk, key, float(confidence))
            )


def _at_each_point(key: str, aggregate: Aggregate, cube: Cube) -> Iterator[KeyFigure]:
    for place, name in enumerate(aggregate.point_names(cube)):
        yield KeyFigure(key, name, aggregate, partial(np.take, indices=place))


def _tail_risk(key: str, confidence: float, pnl: Floats) -> float:
    return getattr(var_and_es(pnl, confidence), key)


def arranged(figures: Sequence[KeyFigure], numbers: Iterable[Any]) -> Figures:
    """Put a number for each figure under its key, or in the table of its key."""
    found: Figures = {}
    for figure, number in zip(figures, numbers, strict=True):
        if figure.key in _TABLES:
            found.setdefault(figure.key, {})[figure.name] = number
        else:
            found[figure.key] = number
    return found | {key: {} for key in _TABLES if key not in found}
