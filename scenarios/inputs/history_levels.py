"""From a history's rows to the level of each quote on each day."""

import numpy as np
import pandas as pd

from pricing.market.calendar import as_dates
from pricing.numerics.jit import Floats, Integers
from scenarios.errors import InputError
from scenarios.inputs.plausibility import patterns

LONGEST_GAP = 14  # days; longer than any market's holidays


def longest_gap(days: Integers) -> int:
    """A series that is monthly throughout has no gap. It is priced, with a warning."""
    distinct = np.unique(days)
    return LONGEST_GAP + (int(patterns.spacing(distinct)) if patterns.period(distinct, regular=True) else 0)


def levels_by_day(file: str, rows: pd.DataFrame, names: pd.Index, quote: str, days: Integers) -> Floats:
    """Over (day, name): the latest level known. Before its first row, a series stands at that."""
    levels = np.full((len(days), len(names)), np.nan)
    given = rows.loc[rows[quote].notna(), ["name", "day", quote]].sort_values("day")
    all_days, values = given["day"].to_numpy(), given[quote].to_numpy()
    for name, positions in given.groupby("name").indices.items():
        own_days = all_days[positions]
        latest = (np.searchsorted(own_days, days, side="right") - 1).clip(min=0)
        ages = abs(days - own_days[latest])
        if ages.max() > LONGEST_GAP and ages.max() > (longest := longest_gap(own_days)):
            raise InputError(
                f"{file}: {name} has no {quote} within {longest} days of {as_dates(days[(ages > longest).argmax()])}, "
                "which is too long for a holiday; fill the gap or narrow the window"
            )
        levels[:, names.get_loc(name)] = values[positions[latest]]
    return levels
