"""The page's templates, and the filters that they use. Everything that a user wrote is escaped there."""

import shlex
from functools import cache
from typing import Any

import jinja2
from jinja2.utils import htmlsafe_json_dumps

from flows import headline
from flows.report.packing import LONGEST_NAME
from scenarios.shocks import wording
from scenarios.text import brief, counted, some

_JSON: dict[str, Any] = {"separators": (",", ":"), "allow_nan": False}


def script_data(data: Any) -> str:
    """JSON in ASCII, which no text in it can make end its <script>."""
    return htmlsafe_json_dumps(data, **_JSON)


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
    environment.policies["json.dumps_kwargs"] = _JSON
    filters: dict[str, Any] = {
        "brief": brief,
        "cell_name": wording.cell_name,
        "counted": counted,
        "incomplete_in": headline.incomplete_in,
        "lacks": headline.lacks,
        "limit_counts": headline.limit_counts,
        "money": headline.money,
        "percent": wording.percent,
        "quoted": shlex.quote,
        "signed": lambda value: headline.money(value, signed=True),
        "skips": headline.skips,
        "some": some,
        "usage": headline.usage,
        "verdict": headline.backtest_verdict,
    }
    environment.filters |= filters
    environment.globals["LONGEST_NAME"] = LONGEST_NAME
    return environment
