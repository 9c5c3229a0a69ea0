"""`nightcube explain`: the P&L between two cubes, by cause."""

import json
from argparse import Namespace
from typing import Any

import pandas as pd

from flows import api
from flows.console import Console
from flows.export import export
from flows.headline import lacks, money
from scenarios.pnl import cash
from scenarios.pnl.explain import CAUSES, SHOWN_ONLY_IF_ANY
from scenarios.risk.selection import Selection
from scenarios.text import brief, counted, printable, some

_MOST_REASONS = 20


def explain(arguments: Namespace) -> None:
    explained = api.explain(arguments.old, arguments.new, by_trade=bool(arguments.out) or not arguments.json)
    summary, table = explained.summary, explained.by_trade
    if arguments.out:
        export(Selection.of(table.reset_index()), arguments.out, arguments.overwrite)

    if arguments.json:
        print(json.dumps(summary, indent=2))
    else:
        _print_values(summary, table)
        _print_cash(summary, table)
        _print_events(summary)
    if reasons := summary["missing_cash"]:
        listed = some((f"{trade} ({why})" for trade, why in reasons.items()), _MOST_REASONS, limit=200)
        Console().warn(f"the cash of {counted(len(reasons), 'trade')} is not known: {listed}")


def _line(label: str, figure: str, estimate: str = "", note: str = "") -> None:
    print(printable(f"{label:<26}{figure:>18}{estimate:>18}  {note}").rstrip())


def _largest(amounts: pd.Series) -> str:
    """Name the trade with the largest amount, if any has one."""
    if not amounts.fillna(0.0).any():
        return ""
    trade = amounts.abs().idxmax()
    return f"{brief(trade)} {money(amounts[trade], signed=True)}"


def _print_values(summary: dict[str, Any], table: pd.DataFrame) -> None:
    _line("", summary["currency"], "by Greeks", "largest")
    _line(
        f"Value on {summary['old_as_of']}", money(summary["old_value"]), note=lacks(summary["missing"]["old"])
    )
    for name, label in CAUSES.items():
        if table[name].any() or name not in SHOWN_ONLY_IF_ANY:
            estimate = money(summary["by_greeks"][name], signed=True) if name in summary["by_greeks"] else ""
            _line(f"  {label}", money(summary["causes"][name], signed=True), estimate, _largest(table[name]))
    _line(
        f"Value on {summary['new_as_of']}", money(summary["new_value"]), note=lacks(summary["missing"]["new"])
    )
    _line("Change", money(summary["change"], signed=True))


def _print_cash(summary: dict[str, Any], table: pd.DataFrame) -> None:
    for kind, label in cash.KINDS.items():
        if unknown := table.index[table[kind].isna()].tolist():
            _line(f"  {label}", "n/a", note=f"not known for {some(unknown)}")
        elif table[kind].any():
            _line(f"  {label}", money(summary["cash_by_kind"][kind], signed=True), note=_largest(table[kind]))
    _line("Cash", money(summary["cash"], signed=True))
    note = ""
    if summary["missing_cash"] and summary["change"] is not None:
        known = money(summary["change"] + summary["known_cash"], signed=True)
        note = f"{known} without the cash of {counted(len(summary['missing_cash']), 'trade')}"
    elif unvalued := summary["causes"]["unvalued"]:
        note = f"{money(unvalued, signed=True)} of it is only that trades have no value on one day"
    _line("P&L", money(summary["pnl"], signed=True), note=note)


def _print_events(summary: dict[str, Any]) -> None:
    events = {
        "Barriers hit": summary["barriers_hit"],
        "Expired": summary["expired"],
        "A step has no price for": summary["unpriced"],
        "The estimates by Greeks lack a figure of": summary["lacks_greeks"],
    }
    events |= {cash.REMARKS[name]: trades for name, trades in summary["remarks"].items()}
    for label, trades in events.items():
        if trades:
            print(printable(f"{label}: {some(trades, 10)}"))
