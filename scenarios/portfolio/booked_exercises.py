"""Exercises that the front office has booked as new deals. Such a deal has the option's underlying, strike and side."""

import numpy as np
import pandas as pd

from pricing.numerics.jit import Floats

_STRIKE_DIGITS = 9  # of its log
_ROUNDING = 1e-6  # as a share of a quantity, which may have been divided by a strike


def _strike_key(strikes: pd.Series) -> Floats:
    """Equal for strikes that are the same but for rounding. It is NaN where there is none."""
    levels: Floats = np.asarray(strikes, float)
    logs: Floats = np.log(np.where(levels > 0, levels, np.nan))
    return logs.round(_STRIKE_DIGITS)


def booked_share(exercised: pd.DataFrame, deals: pd.DataFrame) -> Floats:
    """The share of each exercised trade, from 0 to 1, for which these deals account.

    Both tables have an `underlying`, a `strike`, and the `units` that are bought. Several trades may have been
    booked as one deal, or one as several.
    """

    def sizes(table: pd.DataFrame) -> pd.Series:
        units = table["units"].to_numpy(float)
        keys = [table["underlying"].to_numpy(), _strike_key(table["strike"]), units > 0]
        return pd.Series(
            abs(units), pd.MultiIndex.from_arrays(keys, names=["underlying", "strike", "is_bought"])
        )

    owed, dealt = sizes(exercised), sizes(deals)
    levels = owed.index.names
    shares = dealt.groupby(levels).sum() / owed.groupby(levels).sum()
    share = shares.reindex(owed.index).fillna(0.0).to_numpy()
    return np.where(share > 1 - _ROUNDING, 1.0, share)
