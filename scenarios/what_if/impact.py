"""What proposed trades would do to a book's headline figures and to its limits."""

from typing import Any

from scenarios.cube.reader import Cube
from scenarios.risk.combined_totals import Exposure, limits_of
from scenarios.risk.key_figures import Figures, KeyFigure, arranged, key_figures


def impact(book: Cube, proposed: Cube) -> tuple[dict[str, Any], int]:
    """Compare a book before and after some trades, which were priced on its market and scenarios.

    Returns what `what-if --json` prints, and how many more trades the limits leave out than they did before.
    """
    before, alone, after = Exposure(book), Exposure(proposed), Exposure(book, proposed)
    limits = after.expand(limits_of(book))
    usages = list(zip(before.usage(limits), after.usage(limits), strict=True))
    [currencies] = after.currencies()
    figures = key_figures(book, currencies, in_desk_units=True)
    figures_before, figures_after = _amounts(figures, before), _amounts(figures, after)
    comparison = {
        "as_of": book.attrs["as_of"],
        "currency": book.attrs["currency"],
        "missing": {
            "before": book.attrs["summary"]["missing"],
            "proposed": proposed.attrs["summary"]["missing"],
        },
        "incomplete": {"before": _incomplete(figures, before), "proposed": _incomplete(figures, alone)},
        "before": figures_before,
        "proposed": _amounts(figures, alone),
        "after": figures_after,
        "limits": [
            new | {"usage_before": old["usage"], "status_before": old["status"]} for old, new in usages
        ],
        "change": _difference(figures_after, figures_before),
    }
    return comparison, sum(new["missing"] - old["missing"] for old, new in usages)


def _amounts(figures: list[KeyFigure], exposure: Exposure) -> Figures:
    totals = {aggregate: exposure.total(aggregate) for aggregate in {figure.aggregate for figure in figures}}
    return arranged(figures, (figure.read(totals[figure.aggregate]) for figure in figures))


def _incomplete(figures: list[KeyFigure], exposure: Exposure) -> Figures:
    """For each figure, how many trades have a value but lack some of what it needs."""
    return arranged(figures, (exposure.count_incomplete(figure.aggregate, figure.name) for figure in figures))


def _difference(after: Any, before: Any) -> Any:
    if isinstance(after, dict):
        return {name: _difference(after[name], before[name]) for name in after}
    return None if after is None or before is None else after - before
