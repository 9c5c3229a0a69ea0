"""Commands that take a cube."""

import json
from argparse import Namespace

from flows import headline
from scenarios.cube.reader import Cube
from scenarios.text import counted, printable, some


def show(arguments: Namespace) -> None:
    summary = Cube(arguments.cube).status()
    print(json.dumps(summary, indent=2) if arguments.json else headline.text(summary))


def verify(arguments: Namespace) -> int:
    from scenarios.cube import verify

    cube = Cube(arguments.cube)
    findings = verify.verify(cube)
    for faults, trades in findings:
        print(printable(some(faults, 10, limit=200)))
        print(
            f"  affects {counted(len(trades), 'trade')}: {some(trades, len(trades))}"
            if trades
            else "  affects totals or inputs, not one trade's values"
        )
    if findings:
        state = "damaged" if cube.attrs["complete"] else "unfinished"
        print(f"{cube.location} is {state}. The run that made it redoes just these parts if started again.")
    else:
        print(f"{cube.location} is complete, and every chunk is intact.")
    return int(bool(findings))
