"""`nightcube explain`."""

import json
from argparse import Namespace
from typing import Any

import pandas as pd

from flows.cli.contract import pricing_here
from flows.console import Console
from flows.export import export
from flows.headline import lacks, money
from scenarios.cube.reader import Cube
from scenarios.pnl import cash
from scenarios.pnl.comparison import compare
from scenarios.pnl.explain import CAUSES, SHOWN_ONLY_IF_ANY
from scenarios.pnl.from_cube import check_comparable
from scenarios.risk.selection import Selection
from scenarios.text import brief, counted, printable, some

_MOST_DOUBTS = 20


def explain(arguments: Namespace) -> None:
    old = Cube(arguments.old).require_complete()
    new = Cube(arguments.new).require_complete()
    check_comparable(old, new)
    with pricing_here():
        compared = compare(old, new, by_trade=bool(arguments.out) or not arguments.json)
    table = compared.by_trade
    if arguments.out:
        rows = table.reset_index(names="trade")
        export(Selection(len(rows), iter([rows])), arguments.out, arguments.overwrite)

    found = {"currency": new.attrs["currency"]} | compared.summary
    if arguments.json:
        print(json.dumps(found, indent=2))
    else:
        _print_values(found, table, old.attrs["as_of"], new.attrs["as_of"])
        _print_cash(found, table)
    if doubts := found["missing_cash"]:
        listed = some((f"{trade} ({why})" for trade, why in doubts.items()), _MOST_DOUBTS, limit=200)
        Console().warn(f"the cash of {counted(len(doubts), 'trade')} is not known: {listed}")


def _line(label: str, figure: str, estimate: str = "", note: str = "") -> None:
    print(printable(f"{label:<26}{figure:>18}{estimate:>18}  {note}").rstrip())


def _largest(amounts: pd.Series) -> str:
    if not amounts.fillna(0.0).any():
        return ""
    trade = amounts.abs().idxmax()
    return f"{brief(trade)} {money(amounts[trade], signed=True)}"


def _print_values(found: dict[str, Any], table: pd.DataFrame, old_day: str, new_day: str) -> None:
    _line("", found["currency"], "by Greeks", "largest")
    _line(f"Value on {old_day}", money(found["old_value"]), note=lacks(found["missing"]["old"]))
    for name, label in CAUSES.items():
        if table[name].any() or name not in SHOWN_ONLY_IF_ANY:
            estimate = money(found["by_greeks"][name], signed=True) if name in found["by_greeks"] else ""
            _line(f"  {label}", money(found["causes"][name], signed=True), estimate, _largest(table[name]))
    _line(f"Value on {new_day}", money(found["new_value"]), note=lacks(found["missing"]["new"]))
    _line("Change", money(found["change"], signed=True))


def _print_cash(found: dict[str, Any], table: pd.DataFrame) -> None:
    for kind, label in cash.KINDS.items():
        if unknown := table.index[table[kind].isna()].tolist():
            _line(f"  {label}", "n/a", note=f"not known for {some(unknown)}")
        elif table[kind].any():
            _line(f"  {label}", money(found["cash_by_kind"][kind], signed=True), note=_largest(table[kind]))
    _line("Cash", money(found["cash"], signed=True))
    note = ""
    if found["missing_cash"] and found["change"] is not None:
        known = money(found["change"] + found["known_cash"], signed=True)
        note = f"{known} without the cash of {counted(len(found['missing_cash']), 'trade')}"
    elif unvalued := found["causes"]["unvalued"]:
        note = f"{money(unvalued, signed=True)} of it is only that trades have no value on one day"
    _line("P&L", money(found["pnl"], signed=True), note=note)
    events = {"Barriers hit": found["barriers_hit"], "Expired": found["expired"]}
    events["A step has no price for"] = found["unpriced"]
    events["The estimates by Greeks lack a figure of"] = found["lacks_greeks"]
    events |= {cash.REMARKS[name]: trades for name, trades in found["remarks"].items()}
    for label, trades in events.items():
        if trades:
            print(printable(f"{label}: {some(trades, 10)}"))
