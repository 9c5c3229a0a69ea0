"""What proposed trades would do to a book's headline figures and to its limits."""

from typing import Any

import numpy as np

from scenarios.cube.reader import Cube
from scenarios.portfolio.risk_limits import DESK_GREEKS
from scenarios.risk.aggregates import Aggregate, CurrencyExposure, Ladder, Sum, WorstByUnderlying
from scenarios.risk.combined_totals import Exposure, limits_of
from scenarios.risk.figure import VALUE, Figure
from scenarios.risk.summary import exposure_by_currency, number_or_null
from scenarios.risk.value_at_risk import var_and_es
from scenarios.shocks.names import BASE, GRID, HISTORY, STRESS

Figures = dict[str, Any]  # numbers, or tables of them; None is a number that is not known


def impact(book: Cube, proposed: Cube) -> tuple[dict[str, Any], int]:
    """Compare a book before and after some trades, which were priced on its market and scenarios.

    Returns what `what-if --json` prints, and how many more trades the limits leave out than they did before.
    """
    before, alone, after = Exposure(book), Exposure(proposed), Exposure(book, proposed)
    limits = after.expand(limits_of(book))
    usages = list(zip(before.usage(limits), after.usage(limits), strict=True))
    [currencies] = after.currencies()
    figures_before, figures_after = (_figures(book, each, currencies) for each in (before, after))
    comparison = {
        "as_of": book.attrs["as_of"],
        "currency": book.attrs["currency"],
        "missing": {
            "before": book.attrs["summary"]["missing"],
            "proposed": proposed.attrs["summary"]["missing"],
        },
        "incomplete": {
            "before": _incomplete(book, before, currencies),
            "proposed": _incomplete(book, alone, currencies),
        },
        "before": figures_before,
        "proposed": _figures(book, alone, currencies),
        "after": figures_after,
        "limits": [
            new | {"usage_before": old["usage"], "status_before": old["status"]} for old, new in usages
        ],
        "change": _difference(figures_after, figures_before),
    }
    return comparison, sum(new["missing"] - old["missing"] for old, new in usages)


def _figures(book: Cube, exposure: Exposure, currencies: list[str]) -> Figures:
    """An exposure's value, Greeks and losses: those that the book's cube has. Greeks are in the desk's units."""
    summary = book.attrs["summary"]

    def lowest(values: Any, scale: float = 1.0) -> float | None:
        """The worst of several P&Ls, or a single number as it is."""
        return None if values is None else number_or_null(np.fmin.reduce(values, axis=None) * scale)

    def by_point(aggregate: Aggregate) -> dict[str, float | None]:
        names = aggregate.point_names(book) if aggregate.is_in(book) else []
        totals = exposure.total(aggregate)
        return {name: None if totals is None else number_or_null(totals[at]) for at, name in enumerate(names)}

    history = exposure.total(Sum(Figure(HISTORY)))
    risks = {
        confidence: None if history is None else var_and_es(history, float(confidence))
        for confidence in summary.get("var", ())
    }
    return {
        "value": lowest(exposure.total(Sum(VALUE))),
        "greeks": {
            name: lowest(exposure.total(Sum(Figure(BASE, name))), greek.scale)
            for name, greek in DESK_GREEKS.items()
            if name in summary["greeks"]
        },
        "worst_by_underlying": lowest(exposure.total(WorstByUnderlying())),
        "worst_grid_pnl": lowest(exposure.total(Sum(Figure(GRID)))),
        "currency_exposure": exposure_by_currency(exposure, book, currencies),
        "currency_ladder": by_point(Ladder()),
        "stress": by_point(Sum(Figure(STRESS))),
        "var": {confidence: number_or_null(risk.var) if risk else None for confidence, risk in risks.items()},
        "es": {confidence: number_or_null(risk.es) if risk else None for confidence, risk in risks.items()},
    }


def _incomplete(book: Cube, exposure: Exposure, currencies: list[str]) -> Figures:
    """For each of the `_figures`, how many trades have a value but lack some of what it needs."""
    summary = book.attrs["summary"]
    count = exposure.count_incomplete
    in_history = dict.fromkeys(summary.get("var", ()), count(Sum(Figure(HISTORY))))
    return {
        "value": 0,
        "greeks": {name: count(Sum(Figure(BASE, name))) for name in DESK_GREEKS if name in summary["greeks"]},
        "worst_by_underlying": count(WorstByUnderlying()),
        "worst_grid_pnl": count(Sum(Figure(GRID))),
        "currency_exposure": {name: count(CurrencyExposure(), name) for name in currencies},
        "currency_ladder": {move: count(Ladder(), move) for move in Ladder().point_names(book)},
        "stress": {name: count(Sum(Figure(STRESS)), name) for name in summary.get("stress", ())},
        "var": in_history,
        "es": in_history,
    }


def _difference(after: Any, before: Any) -> Any:
    if isinstance(after, dict):
        return {name: _difference(after[name], before[name]) for name in after}
    return None if after is None or before is None else after - before
