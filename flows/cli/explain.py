"""`nightcube explain`."""

import json
import math
from argparse import Namespace

from flows.cli.contract import pricing_here
from flows.export import export
from flows.headline import lacks, money
from scenarios.cube.reader import Cube
from scenarios.cube.selection import Selection
from scenarios.risk import explain as risk
from scenarios.text import brief, printable


def explain(arguments: Namespace) -> None:
    old, new = Cube(arguments.old), Cube(arguments.new)
    with pricing_here():
        steps, greeks = risk.explain(old, new)
    if arguments.out:
        table = steps.join(greeks.add_suffix("_by_greeks")).reset_index(names="trade")
        export(Selection(len(table), iter([table])), arguments.out, arguments.overwrite)
    causes = {name: math.fsum(steps[name]) for name in risk.CAUSES}
    estimates = {name: math.fsum(greeks[name]) for name in greeks}
    first, last = (cube.attrs["summary"] for cube in (old, new))
    change = None if None in (first["value"], last["value"]) else last["value"] - first["value"]
    if arguments.json:
        found = {"currency": new.attrs["currency"], "old_value": first["value"], "new_value": last["value"]}
        missing = {"old": first["missing"], "new": last["missing"]}
        print(
            json.dumps(
                found | {"change": change, "causes": causes, "by_greeks": estimates, "missing": missing},
                indent=2,
            )
        )
        return

    def line(label: str, figure: str, estimate: str = "", note: str = "") -> None:
        print(printable(f"{label:<26}{figure:>18}{estimate:>18}  {note}").rstrip())

    line("", new.attrs["currency"], "by Greeks", "largest")
    line(f"Value on {old.attrs['as_of']}", money(first["value"]), note=lacks(first["missing"]))
    for name, label in risk.CAUSES.items():
        if steps[name].any():
            trade = steps[name].abs().idxmax()
            largest = f"{brief(trade)} {money(steps.at[trade, name], signed=True)}"
        elif name in ("method", "unvalued"):
            continue
        else:
            largest = ""
        estimate = money(estimates[name], signed=True) if name in estimates else ""
        line(f"  {label}", money(causes[name], signed=True), estimate, largest)
    line(f"Value on {new.attrs['as_of']}", money(last["value"]), note=lacks(last["missing"]))
    line("Change", money(change, signed=True))
