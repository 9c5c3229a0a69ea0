"""Stresses given as a table."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pricing.faults import BLANK, Fault
from pricing.numerics.jit import Floats
from scenarios import limits
from scenarios.errors import InputError
from scenarios.job.settings import SHOCK_RANGES, Override, Stress, shock_rule
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout, squash
from scenarios.tables.reading import Reading
from scenarios.tables.sources import Source
from scenarios.tables.table import Table, read_table
from scenarios.text import fold, some

_SHIFTS = ("absolute", "relative")
LAYOUT = Layout(
    kind="stresses",
    required=("name",),
    columns={
        "name": "stress scenario",
        "spot": "spot_shock",
        "vol": "vol_shock volatility",
        "rate": "rate_shock",
        "dividend_shock": "",
        "days": "",
        "vol_shift": "",
        "underlying": UNDERLYING_HEADERS,
    },
    numbers=("spot", "vol", "rate", "dividend_shock", "days"),
    once_labels=("dividend_shock",),
)
_DIVIDEND_HEADERS = ("dividend", "dividend_yield", "div", "div_yield")  # unless the book has a label so named
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")


def read_stresses(source: Source, book_labels: Iterable[str], reading: Reading) -> list[Stress]:
    """A row that selects nothing is the stress itself; the others with its name are its overrides."""
    taken = set(map(squash, book_labels))
    dividend_headers = " ".join(header for header in _DIVIDEND_HEADERS if squash(header) not in taken)
    layout = replace(LAYOUT, columns={**LAYOUT.columns, "dividend_shock": dividend_headers})
    table = read_table(source, layout, reading)
    table.require("name")
    moves = _moves(table)
    shifts = table.choices("vol_shift", {name: code for code, name in enumerate(_SHIFTS)}.get, _SHIFTS)
    labels = {name: column.strings() for name, column in table.labels.items() if squash(name) not in _REMARKS}
    selectors = pd.DataFrame({"underlying": table.text("underlying")} | labels)
    names = table.text("name")
    selects_nothing = (selectors == "").all(axis=1).to_numpy()
    repeated = selects_nothing & names.where(selects_nothing).duplicated().to_numpy()
    table.note(Fault(repeated, "name", "is {value} again, with nothing selected"))
    table.refuse_if_faulty()
    if not len(table):
        raise InputError(f"{table.name} has no stresses")

    distinct = pd.Series(names.unique())
    if len(alike := distinct[distinct.map(lambda name: fold(name).rstrip(".")).duplicated(keep=False)]):
        reading.warn(
            f"{table.name}: {some(alike)} are separate stresses, as an override needs the exact name"
        )

    stresses: dict[str, dict[str, Any]] = {}
    for row, (name, selection) in enumerate(zip(names, selectors.to_dict("records"), strict=True)):
        given: dict[str, Any] = {
            key: float(values[row]) for key, values in moves.items() if not np.isnan(values[row])
        }
        if "days" in given:
            given["days"] = int(given["days"])
        if shifts[row] != BLANK:
            given["vol_shift"] = _SHIFTS[shifts[row]]
        stress = stresses.setdefault(name, {"name": name, "override": []})
        if selects_nothing[row]:
            stress.update(given)
        else:
            selected = {column: value for column, value in selection.items() if value}
            stress["override"].append(Override.model_validate(selected | given))
    return [Stress(**stress) for stress in stresses.values()]


def _moves(table: Table) -> dict[str, Floats]:
    """NaN where a row leaves one out."""
    moves = {name: table.numbers(name, percent=name != "days") for name in LAYOUT.numbers}
    for name, (low, high) in SHOCK_RANGES.items():
        column = "dividend_shock" if name == "dividend" else name
        out_of_range = (moves[column] <= low) | (moves[column] >= high)
        table.note(Fault(out_of_range, column, f"is {{value}}; {shock_rule(name)}"))
    days = np.nan_to_num(moves["days"])
    unusable = (days < 0) | (days % 1 != 0) | (days > limits.STRESS_DAYS)
    table.note(Fault(unusable, "days", "is {value}; it must be a whole number of days from 0"))
    return moves
