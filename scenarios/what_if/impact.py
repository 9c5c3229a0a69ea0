"""What proposed trades would do to a book's headline figures and to its limits."""

from typing import Any

import numpy as np

from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.portfolio.risk_limits import DESK_GREEKS
from scenarios.risk.combined_totals import Exposure, limits_of
from scenarios.risk.figure import VALUE, Figure
from scenarios.risk.summary import number_or_null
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
    figures_before, figures_after = _figures(book, before), _figures(book, after)
    comparison = {
        "as_of": book.attrs["as_of"],
        "currency": book.attrs["currency"],
        "missing": {
            "before": book.attrs["summary"]["missing"],
            "proposed": proposed.attrs["summary"]["missing"],
        },
        "incomplete": {"before": _incomplete(book, before), "proposed": _incomplete(book, alone)},
        "before": figures_before,
        "proposed": _figures(book, alone),
        "after": figures_after,
        "limits": [
            new | {"usage_before": old["usage"], "status_before": old["status"]} for old, new in usages
        ],
        "change": _difference(figures_after, figures_before),
    }
    return comparison, sum(new["missing"] - old["missing"] for old, new in usages)


def _figures(book: Cube, exposure: Exposure) -> Figures:
    """An exposure's value, Greeks and losses: those that the book's cube has. Greeks are in the desk's units."""
    summary = book.attrs["summary"]

    def lowest(values: Any, scale: float = 1.0) -> float | None:
        """The worst of several P&Ls, or a single number as it is."""
        return None if values is None else number_or_null(np.fmin.reduce(values, axis=None) * scale)

    stresses, history = exposure.total(Figure(STRESS)), exposure.total(Figure(HISTORY))
    stress_names = book.read(layout.STRESS_NAMES) if STRESS in book else ()
    risks = {
        confidence: None if history is None else var_and_es(history, float(confidence))
        for confidence in summary.get("var", ())
    }
    return {
        "value": lowest(exposure.total(VALUE)),
        "greeks": {
            name: lowest(exposure.total(Figure(BASE, name)), greek.scale)
            for name, greek in DESK_GREEKS.items()
            if name in summary["greeks"]
        },
        "worst_grid_pnl": lowest(exposure.total(Figure(GRID))),
        "stress": {
            name: None if stresses is None else number_or_null(stresses[place])
            for place, name in enumerate(stress_names)
        },
        "var": {confidence: number_or_null(risk.var) if risk else None for confidence, risk in risks.items()},
        "es": {confidence: number_or_null(risk.es) if risk else None for confidence, risk in risks.items()},
    }


def _incomplete(book: Cube, exposure: Exposure) -> Figures:
    """For each of the `_figures`, how many trades have a value but lack some of what it needs."""
    summary = book.attrs["summary"]
    count = exposure.count_incomplete
    in_history = dict.fromkeys(summary.get("var", ()), count(Figure(HISTORY)))
    return {
        "value": 0,
        "greeks": {name: count(Figure(BASE, name)) for name in DESK_GREEKS if name in summary["greeks"]},
        "worst_grid_pnl": count(Figure(GRID)),
        "stress": {name: count(Figure(STRESS), name) for name in summary.get("stress", ())},
        "var": in_history,
        "es": in_history,
    }


def _difference(after: Any, before: Any) -> Any:
    if isinstance(after, dict):
        return {name: _difference(after[name], before[name]) for name in after}
    return None if after is None or before is None else after - before
