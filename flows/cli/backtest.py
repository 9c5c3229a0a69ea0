"""`nightcube backtest`: each day's VaR beside the next day's hypothetical P&L."""

import json
from argparse import Namespace
from itertools import pairwise
from typing import Any

import pandas as pd

from flows.console import Console
from flows.export import export
from flows.headline import backtest_verdict, lacks, money
from flows.run.pricing_here import pricing_here
from scenarios.cube.reader import Cube
from scenarios.errors import InputError
from scenarios.pnl.backtest import Day, results
from scenarios.pnl.comparison import backtest_day
from scenarios.pnl.from_cube import check_comparable
from scenarios.portfolio.risk_limits import usual_confidence
from scenarios.risk.selection import Selection
from scenarios.tables.numbers import read_confidence
from scenarios.text import brief, printable, some


def backtest(arguments: Namespace) -> None:
    cubes = _in_order([Cube(path).require_complete() for path in arguments.cubes])
    with pricing_here():
        days = [backtest_day(old, new) for old, new in pairwise(cubes)]
    confidence = _confidence(arguments.confidence, days)
    outcome = {"currency": cubes[-1].attrs["currency"]} | results(days, confidence)
    if arguments.out:
        table = pd.DataFrame(outcome["days"])
        table = table.astype({"var": float, "pnl": float}).assign(unknown=table["unknown"].map(", ".join))
        export(Selection.of(table), arguments.out, arguments.overwrite)
    if arguments.json:
        print(json.dumps(outcome, indent=2))
    else:
        _print(outcome)
    if before_a_gap := [day.as_of for day in days if day.weekdays > 1]:
        Console().warn(
            f"the cube after {some(before_a_gap)} is not the next weekday's, so that P&L is of more than one day"
        )


def _in_order(cubes: list[Cube]) -> list[Cube]:
    """Sort the cubes by date, and refuse any that cannot be tested."""
    if len(cubes) < 2:
        raise InputError("a backtest needs the cubes of two days or more")
    cubes = sorted(cubes, key=lambda cube: cube.attrs["as_of"])
    for old, new in pairwise(cubes):
        if old.attrs["as_of"] == new.attrs["as_of"]:
            raise InputError(
                f"{old.location} and {new.location} are both of {old.attrs['as_of']}; give one a day"
            )
        if "var" not in old.attrs["summary"]:
            raise InputError(f"{old.location} has no VaR; its job needs a [history]")
        check_comparable(old, new)
    return cubes


def _confidence(text: str | None, days: list[Day]) -> str:
    """The confidence that was asked for, or else the usual one, spelled as the cubes' summaries spell it."""
    wanted = usual_confidence(days[-1].var) if text is None else repr(read_confidence(text))
    for day in days:
        if wanted not in day.var:
            raise InputError(
                f"the cube of {day.as_of} has no VaR at {brief(text or wanted)}; "
                f"give --confidence one of {some(day.var)}"
            )
    return wanted


def _print(outcome: dict[str, Any]) -> None:
    print(f"{'VaR of':<12}{'P&L on':<12}{'VaR':>16}{'P&L':>16}  {printable(outcome['currency'])}".rstrip())
    for day in outcome["days"]:
        notes = ["EXCEPTION"] if day["exception"] else []
        notes += [f"{brief(trade)}: {why}" for trade, why in day["unknown"].items()]
        if day["missing"]:
            notes.append(lacks(day["missing"]))
        if day["incomplete"]:
            notes.append(f"the VaR {lacks(0, day['incomplete'])}")
        figures = f"{money(day['var']):>16}{money(day['pnl'], signed=True):>16}"
        print(printable(f"{day['as_of']:<12}{day['next_day']:<12}{figures}  {'; '.join(notes)}").rstrip())
    print(backtest_verdict(outcome))
