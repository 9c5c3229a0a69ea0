"""`nightcube explain`."""

import json
import math
from argparse import Namespace
from typing import Any

import pandas as pd

from flows.cli.contract import pricing_here
from flows.export import export
from flows.headline import lacks, money
from scenarios.cube.reader import Cube
from scenarios.cube.selection import Selection
from scenarios.cube.stored import read_valued_book
from scenarios.errors import InputError
from scenarios.risk import explain as risk
from scenarios.text import brief, printable

_SHOWN_ONLY_IF_ANY = ("method", "unvalued")


def explain(arguments: Namespace) -> None:
    old = Cube(arguments.old).require_complete()
    new = Cube(arguments.new).require_complete()
    _check_comparable(old, new)
    with pricing_here():
        steps, greeks = risk.explain(read_valued_book(old), read_valued_book(new))
    if arguments.out:
        table = steps.join(greeks.add_suffix("_by_greeks")).reset_index(names="trade")
        export(Selection(len(table), iter([table])), arguments.out, arguments.overwrite)

    before, after = old.attrs["summary"], new.attrs["summary"]
    found = {
        "currency": new.attrs["currency"],
        "old_value": before["value"],
        "new_value": after["value"],
        "change": None if None in (before["value"], after["value"]) else after["value"] - before["value"],
        "causes": {name: math.fsum(steps[name]) for name in risk.CAUSES},
        "by_greeks": {name: math.fsum(greeks[name]) for name in greeks},
        "missing": {"old": before["missing"], "new": after["missing"]},
    }
    if arguments.json:
        print(json.dumps(found, indent=2))
    else:
        _print(found, steps, old.attrs["as_of"], new.attrs["as_of"])


def _check_comparable(old: Cube, new: Cube) -> None:
    was, is_now = old.attrs["currency"], new.attrs["currency"]
    if was and is_now and was != is_now:
        raise InputError(f"the old cube's totals are in {was}, but the new one's are in {is_now}")
    if new.attrs["as_of"] < old.attrs["as_of"]:
        raise InputError(f"{new.location} is from before {old.location}; give the older cube first")


def _print(found: dict[str, Any], steps: pd.DataFrame, old_day: str, new_day: str) -> None:
    def line(label: str, figure: str, estimate: str = "", note: str = "") -> None:
        print(printable(f"{label:<26}{figure:>18}{estimate:>18}  {note}").rstrip())

    line("", found["currency"], "by Greeks", "largest")
    line(f"Value on {old_day}", money(found["old_value"]), note=lacks(found["missing"]["old"]))
    for name, label in risk.CAUSES.items():
        largest = ""
        if steps[name].any():
            trade = steps[name].abs().idxmax()
            largest = f"{brief(trade)} {money(steps.at[trade, name], signed=True)}"
        elif name in _SHOWN_ONLY_IF_ANY:
            continue
        estimate = money(found["by_greeks"][name], signed=True) if name in found["by_greeks"] else ""
        line(f"  {label}", money(found["causes"][name], signed=True), estimate, largest)
    line(f"Value on {new_day}", money(found["new_value"]), note=lacks(found["missing"]["new"]))
    line("Change", money(found["change"], signed=True))
