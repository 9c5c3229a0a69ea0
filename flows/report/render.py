"""Fills the page's template. Everything that a user wrote is escaped there."""

from importlib.resources import files
from typing import Any

import jinja2

from flows import headline
from flows.report import sections
from flows.report.explorer import explorer
from scenarios.cube.reader import Cube
from scenarios.text import brief, counted


def _chance(value: float) -> str:
    """Format a probability, so that a small one does not round to 0.0%."""
    return "<0.1%" if 0 < value < 0.0005 else f"{value:.1%}"


def _read_template(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read_template),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    filters: dict[str, Any] = {
        "brief": brief,
        "cell_name": headline.cell_name,
        "chance": _chance,
        "counted": counted,
        "lacks": headline.lacks,
        "money": headline.money,
        "percent": headline.percent,
        "signed": lambda value: headline.money(value, signed=True),
    }
    environment.filters |= filters
    return environment


def render(cube: Cube) -> str:
    """A complete cube's report, as one page of HTML."""
    template = _environment().get_template("page.html")
    return template.render(
        s=cube.status(),
        trades=headline.trade_counts(cube.attrs["summary"]),
        attrs=cube.attrs,
        greeks=sections.DESK_GREEKS,
        problems=sections.problems(cube),
        positions={label: sections.positions(cube, label) for label in ("book", "underlying")},
        explorer=explorer(cube),
        stresses=sections.stresses(cube),
        history=sections.history(cube),
        watch=sections.watch(cube),
        underlyings=sections.worst_by_underlying(cube),
    )
