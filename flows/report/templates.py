"""The page's templates, and the filters that they use. Everything that a user wrote is escaped there."""

import math
from functools import cache
from typing import Any

import jinja2

from flows import headline
from scenarios.shocks import wording
from scenarios.text import brief, counted


def _chance(value: float) -> str:
    """Format a probability, so that a small one does not round to 0.0%."""
    if math.isnan(value):
        return "n/a"
    return "<0.1%" if 0 < value < 0.0005 else f"{value:.1%}"


@cache
def environment() -> jinja2.Environment:
    """The templates of the folder `page`. Each is compiled once in a process."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("flows.report", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    filters: dict[str, Any] = {
        "brief": brief,
        "cell_name": wording.cell_name,
        "chance": _chance,
        "counted": counted,
        "incomplete_in": headline.incomplete_in,
        "lacks": headline.lacks,
        "limit_counts": headline.limit_counts,
        "money": headline.money,
        "percent": wording.percent,
        "signed": lambda value: headline.money(value, signed=True),
        "skips": headline.skips,
        "usage": headline.usage,
        "verdict": headline.backtest_verdict,
    }
    environment.filters |= filters
    return environment
