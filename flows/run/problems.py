"""Rejected rows: grouped for the screen, and in full in a file."""

import pandas as pd

from scenarios.cube.stores.location import Location
from scenarios.errors import RunError
from scenarios.text import counted, not_a_formula, some

_SUFFIX = ".problems.csv"
_MOST_LINES = 40  # shared among the kinds of mistake
_FEWEST_OF_A_KIND = 2
_MOST_TYPES = 8


def describe(problems: pd.DataFrame, cube: Location, *, always_list: bool, running: bool = False) -> str:
    """Describe the rejected rows, with a few examples of each kind of mistake.

    The full list is saved beside the cube if `always_list` is set, or if the text leaves some out. Unless
    the cube is being made from these rows (`running`), the list gets another name than the cube's own.
    """
    mistakes = problems[~problems["out_of_scope"]]
    examples, shown = _examples(mistakes)
    lines = [f"{counted(problems['at'].nunique(), 'trade')} rejected:", *examples]
    if len(mistakes) < len(problems):
        lines.append(_count_by_type(problems[problems["out_of_scope"]]))
    if always_list or shown < len(problems):
        lines.append(_save_list(problems, cube, _SUFFIX if running else f".check{_SUFFIX}"))
    return "\n".join(lines)


def _examples(mistakes: pd.DataFrame) -> tuple[list[str], int]:
    """Return the lines that name rows, and how many problems they show."""
    kinds = mistakes.groupby(["column", "kind"], sort=False)
    most_of_a_kind = _MOST_LINES
    if len(mistakes) > _MOST_LINES:
        most_of_a_kind = max(_MOST_LINES // kinds.ngroups, _FEWEST_OF_A_KIND)
    lines = []
    shown = 0
    for _, rows in kinds:
        examples = rows.head(most_of_a_kind)
        lines += [f"  {row.place}: {row.column} {row.cause}" for row in examples.itertuples()]
        if len(rows) > len(examples):
            lines.append(f"    and {len(rows) - len(examples):,} more like that")
        shown += len(examples)
    return lines, shown


def _count_by_type(others: pd.DataFrame) -> str:
    """Give one line to a portfolio's swaps, bonds and the like, so that they do not bury its rejected options."""
    counts = (f"{count:,} {kind}" for kind, count in others["kind"].value_counts().items())
    trades = counted(len(others), "trade")
    return (
        f"  {others['file'].iloc[0]}: {trades} of other types, not priced here: {some(counts, _MOST_TYPES)}"
    )


def _save_list(problems: pd.DataFrame, cube: Location, suffix: str) -> str:
    """Write every problem to a CSV file beside the cube, and return a line that says where, or why not."""
    folder, name = cube.companion(suffix)
    table = problems[["file", "row", "trade", "column", "cause"]]
    table = table.assign(**{name: table[name].map(not_a_formula) for name in ("file", "trade", "column")})
    try:
        folder.write([(name, table.to_csv(index=False).encode("utf-8-sig"))])
    except RunError as error:
        return f"The full list could not be saved: {error}"
    return f"The full list is in {folder}/{name}"


def remove_list(cube: Location) -> None:
    """Delete an earlier attempt's list, which would describe a book that has since been put right."""
    folder, name = cube.companion(_SUFFIX)
    folder.delete(name)
