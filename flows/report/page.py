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
    return "<0.1%" if 0 < value < 0.0005 else f"{value:.1%}"


def render(cube: Cube) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(
            lambda name: files(__package__).joinpath(name).read_text(encoding="utf-8")
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    filters: dict[str, Any] = {"money": headline.money, "lacks": headline.lacks, "percent": headline.percent}
    filters |= {"brief": brief, "counted": counted, "chance": _chance, "cell_name": headline.cell_name}
    filters |= {"signed": lambda value: headline.money(value, signed=True)}
    environment.filters |= filters
    return environment.get_template("page.html").render(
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
