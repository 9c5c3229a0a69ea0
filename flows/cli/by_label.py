"""`nightcube show --by`: a table of the key figures, with a row for each counterparty, structure or other group."""

from collections.abc import Iterator
from typing import Any

from flows.headline import lacks, money
from scenarios.portfolio.risk_limits import DESK_GREEKS, usual_confidence
from scenarios.text import brief

Group = dict[str, Any]  # as `show --by --json` has it, but with Greeks in a desk's units
_GREEKS = ("delta", "vega")
_LONGEST_NAME = 40


def lines(groups: list[Group], currency: str) -> Iterator[str]:
    """The table, and a line that gives its units. It has no column that the cube's job has no figure for."""
    rows = [dict(_cells(group)) for group in groups]
    titles = [title for title in rows[0] if any(row[title] not in ("", "n/a") for row in rows)]
    header = ", ".join(map(brief, groups[0]["group"]))
    names = [header, *(_name(group) for group in groups)]
    table = [titles, *([row[title] for title in titles] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    name_width = max(map(len, names))
    caveats = ["", *(lacks(group["missing"], _most(group["incomplete"])) for group in groups)]
    for name, cells, caveat in zip(names, table, caveats, strict=True):
        amounts = "  ".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        yield f"{name:<{name_width}}  {amounts}  {caveat}".rstrip()
    greeks = [DESK_GREEKS[name] for name in _GREEKS]
    units = [f"{greek.title} is {greek.unit}." for greek in greeks if greek.title in titles]
    yield " ".join([f"Amounts are in {currency or 'the currency of the totals'}.", *units])


def _name(group: Group) -> str:
    return ", ".join(brief(value, _LONGEST_NAME) or "(none)" for value in group["group"].values())


def _cells(group: Group) -> Iterator[tuple[str, str]]:
    yield "Trades", f"{group['trades']:,}"
    yield "Value", money(group["value"])
    for name in _GREEKS:
        yield DESK_GREEKS[name].title, money(group["greeks"].get(name))
    yield "Worst cells", money(group["worst_by_underlying"])
    yield "Worst stress", money(min(_known(group["stress"]).values(), default=None))
    if group["var"]:
        confidence = usual_confidence(group["var"])
        yield f"VaR {100 * float(confidence):g}%", money(group["var"][confidence])
    exposures = _known(group["currency_exposure"])
    largest = max(exposures, key=lambda name: abs(exposures[name]), default="")
    yield (
        "Largest exposure",
        f"{money(exposures[largest])} in {brief(largest)}" if exposures.get(largest) else "",
    )


def _known(amounts: dict[str, float | None]) -> dict[str, float]:
    return {name: amount for name, amount in amounts.items() if amount is not None}


def _most(counts: Any) -> int:
    """The most trades that any one figure lacks."""
    return max(map(_most, counts.values()), default=0) if isinstance(counts, dict) else counts
