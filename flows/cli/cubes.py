"""The commands that read one cube: show, verify, report and export. Each imports only what it needs, to start fast."""

import json
from argparse import Namespace

from flows import headline
from flows.cli.arguments import SELECTORS
from flows.console import Console
from scenarios.cube.reader import Cube
from scenarios.errors import InputError
from scenarios.text import counted, printable, some

_MOST_FAULTS_SHOWN = 10  # of one receipt
_LONGEST_FAULT = 200  # characters


def show(arguments: Namespace) -> None:
    """Print a cube's headline, or its key figures by some labels."""
    cube = Cube(arguments.cube)
    summary = cube.status()
    if not arguments.by:
        print(json.dumps(summary, indent=2) if arguments.json else headline.text(summary))
        return
    from flows.cli import by_label
    from scenarios.risk.breakdown import figures_by

    groups = figures_by(cube.require_complete(), arguments.by, in_desk_units=not arguments.json)
    if arguments.json:
        print(json.dumps(summary | {"groups": groups}, indent=2))
    else:
        print(printable("\n".join(by_label.lines(groups, summary["currency"]))))


def verify(arguments: Namespace) -> int:
    """Check every chunk against its receipt. Exits with 1 if the cube is damaged or unfinished."""
    from scenarios.cube import verify

    cube = Cube(arguments.cube)
    findings = verify.verify(cube)
    for faults, trades in findings:
        print(printable(some(faults, _MOST_FAULTS_SHOWN, limit=_LONGEST_FAULT)))
        if trades:
            print(f"  affects {counted(len(trades), 'trade')}: {some(trades, most=len(trades))}")
        else:
            print("  affects totals or inputs, not one trade's values")
    if findings:
        state = "damaged" if cube.attrs["complete"] else "unfinished"
        print(f"{cube.location} is {state}. The run that made it redoes just these parts if started again.")
        return 1
    print(f"{cube.location} is complete, and every chunk is intact.")
    return 0


def report(arguments: Namespace) -> None:
    """Write a cube's report again, against the earlier day that its run used or against --previous."""
    from flows.report import report_file, what_changed, write_report
    from flows.run.pricing_here import pricing_here
    from scenarios.cube.stores.locate import locate
    from scenarios.pnl import earlier_cubes

    cube = Cube(arguments.cube).require_complete()
    report_file(cube.location, arguments.out)  # a bad name is refused before anything is priced
    earlier = [locate(arguments.previous)] if arguments.previous else earlier_cubes.recorded(cube)
    if not earlier:
        Console().say(
            f"No earlier day's cube is recorded beside {cube.location}, so the page does not say what changed; "
            "give one with --previous"
        )
    with pricing_here():
        changes = what_changed.changes_since(cube, earlier, Console())
    print(printable(write_report(cube, arguments.out, changes=changes)))


def export(arguments: Namespace) -> None:
    """Write a part of a cube as a long table, and warn of what it lacks."""
    from flows.export import export
    from scenarios.risk.selection import select
    from scenarios.risk.selection_by_label import needs_trades, select_by_label

    cube = Cube(arguments.cube).require_complete()
    where = _conditions(arguments)
    measures = [name for listed in arguments.measures or () for name in listed.split(",")]
    group = arguments.group or ("grid" if "price" in cube else "base")
    if arguments.by or needs_trades(cube, group, arguments.totals, where):
        selection = select_by_label(cube, group, arguments.by or (), measures, where)
    else:
        selection = select(cube, group, arguments.totals, measures, where)
    export(selection, arguments.out, arguments.overwrite)
    if missing := cube.attrs["summary"]["missing"]:
        Console().warn(
            f"the cube has no value for {counted(missing, 'trade')}: such cells are empty, and totals leave them out"
        )
    if incomplete := cube.attrs["summary"].get("incomplete_count"):
        Console().warn(
            f"the cube {headline.lacks(0, incomplete)}, whose messages name them: such cells are empty, "
            "and totals leave them out"
        )


def _conditions(arguments: Namespace) -> dict[str, list[str]]:
    """The values to keep, by column, from the selectors' own flags and from each --where."""
    where = {name: values for name in SELECTORS if (values := getattr(arguments, name))}
    for condition in arguments.where or ():
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where is {condition!r}; write it as COLUMN=VALUE")
        where.setdefault(name, []).append(value)
    return where
