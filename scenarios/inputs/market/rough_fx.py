"""Rough rates of exchange, by which an fx that is a hundred times out, or upside down, is told.

For a price in pence, desks write the rate of a penny or that of a pound. The two differ a hundredfold, so any
rough idea of the pound's rate tells them apart.
"""

import numpy as np
import pandas as pd

from pricing.market.fx.currencies import major_code
from pricing.market.fx.pairs import Pair
from pricing.numerics.jit import Floats

# To within a factor of two or so. No price is ever converted at these.
_ROUGH_UNITS_A_DOLLAR = {
    "USD": 1, "EUR": 0.9, "GBP": 0.75, "CHF": 0.9, "CAD": 1.4, "AUD": 1.5, "NZD": 1.7, "SGD": 1.3, "ILS": 3.5,
    "DKK": 7, "CNY": 7, "CNH": 7, "HKD": 8, "SEK": 10, "NOK": 10, "ZAR": 18, "JPY": 140,
}  # fmt: skip


def rough_rates(own: pd.Series, fx: Floats, totals: str) -> Floats:
    """About what one unit of each row's major currency is worth in the totals' currency, or NaN if nothing says.

    `own` is each row's currency. `fx` has the rates that are in no doubt, and is NaN elsewhere. Those are used
    first, and then the list above.
    """
    majors = own.map(major_code)
    median_by_currency = pd.Series(fx)[own != ""].groupby(majors).median()
    by_other_rows = majors.map(median_by_currency).astype(float)
    totals_a_dollar = _ROUGH_UNITS_A_DOLLAR.get(major_code(totals), np.nan)
    by_list = totals_a_dollar / majors.map(_ROUGH_UNITS_A_DOLLAR).astype(float)
    return by_other_rows.fillna(by_list).to_numpy()


def rough_rate(pair: Pair) -> float:
    """About what one of its first currency is worth in its second. NaN for a currency that is not listed."""
    foreign, domestic = (_ROUGH_UNITS_A_DOLLAR.get(code, np.nan) for code in pair)
    return domestic / foreign


def is_between_majors(fx: Floats, rough: Floats, scale: Floats) -> np.ndarray:
    """Whether a rate is nearer to that of the major currencies than to that times `scale`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return abs(np.log(fx / rough)) < abs(np.log(fx / (rough * scale)))
