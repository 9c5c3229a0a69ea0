"""Rejected rows: grouped for the screen, and in full in a file."""

import pandas as pd

from scenarios.cube.stores.location import Location
from scenarios.errors import RunError
from scenarios.text import counted, not_a_formula

_SUFFIX = ".problems.csv"
_MOST_LINES = 40  # shared among the kinds of mistake
_FEWEST_OF_A_KIND = 2


def describe(problems: pd.DataFrame, cube: Location, *, always_list: bool, running: bool = False) -> str:
    """Describe the rejected rows, with a few examples of each kind of mistake.

    The full list is saved beside the cube if `always_list` is set, or if the text leaves some out. Unless
    the cube is being made from these rows (`running`), the list gets another name than the cube's own.
    """
    kinds = problems.groupby(["column", "kind"], sort=False)
    most_of_a_kind = max(_MOST_LINES // kinds.ngroups, _FEWEST_OF_A_KIND)
    lines = [f"{counted(problems['at'].nunique(), 'trade')} rejected:"]
    shown = 0
    for _, rows in kinds:
        examples = rows.head(most_of_a_kind)
        lines += [f"  {row.place}: {row.column} {row.cause}" for row in examples.itertuples()]
        if len(rows) > len(examples):
            lines.append(f"    and {len(rows) - len(examples):,} more like that")
        shown += len(examples)
    if always_list or shown < len(problems):
        lines.append(_save_list(problems, cube, _SUFFIX if running else f".check{_SUFFIX}"))
    return "\n".join(lines)


def _save_list(problems: pd.DataFrame, cube: Location, suffix: str) -> str:
    """Write every problem to a CSV file beside the cube, and return a line that says where, or why not."""
    folder, name = cube.companion(suffix)
    table = problems[["file", "row", "trade", "column", "cause"]]
    table = table.assign(file=table["file"].map(not_a_formula), trade=table["trade"].map(not_a_formula))
    try:
        folder.write([(name, table.to_csv(index=False).encode("utf-8-sig"))])
    except RunError as error:
        return f"The full list could not be saved: {error}"
    return f"The full list is in {folder}/{name}"


def remove_list(cube: Location) -> None:
    """Delete an earlier attempt's list, which would describe a book that has since been put right."""
    folder, name = cube.companion(_SUFFIX)
    folder.delete(name)
