"""Rejected rows: grouped for the screen, and in full in a file."""

import pandas as pd

from scenarios.cube.stores.location import Location
from scenarios.errors import RunError
from scenarios.text import counted, not_a_formula

_SUFFIX = ".problems.csv"
_MOST_LINES, _FEWEST_OF_A_KIND = 40, 2


def describe(problems: pd.DataFrame, cube: Location, *, always_list: bool, running: bool = False) -> str:
    """Writes the full list beside the cube if asked to, or if the text leaves some out.

    Unless the cube is being made from these rows, the list gets another name than the cube's own.
    """
    kinds = problems.groupby(["column", "kind"], sort=False)
    each = max(_MOST_LINES // kinds.ngroups, _FEWEST_OF_A_KIND)
    lines, shown = [f"{counted(problems['at'].nunique(), 'trade')} rejected:"], 0
    for _, rows in kinds:
        lines += [f"  {row.place}: {row.column} {row.cause}" for row in rows.head(each).itertuples()]
        lines += [f"    and {len(rows) - each:,} more like that"] if len(rows) > each else []
        shown += min(len(rows), each)
    if always_list or shown < len(problems):
        folder, name = cube.companion(_SUFFIX if running else f".check{_SUFFIX}")
        table = problems[["file", "row", "trade", "column", "cause"]]
        table = table.assign(**{name: table[name].map(not_a_formula) for name in ("file", "trade")})
        try:
            folder.write([(name, table.to_csv(index=False).encode("utf-8-sig"))])
            lines.append(f"The full list is in {folder}/{name}")
        except RunError as error:
            lines.append(f"The full list could not be saved: {error}")
    return "\n".join(lines)


def remove_list(cube: Location) -> None:
    """An earlier attempt's list would describe a book that has since been put right."""
    folder, name = cube.companion(_SUFFIX)
    folder.delete(name)
