"""Each view's exposure by currency, and the trades that would flatten it."""

from typing import Any

import numpy as np
import pandas as pd

from flows.headline import hedge_in_words
from flows.report.views import LABELS, Views
from scenarios.cube.reader import Cube
from scenarios.risk import currency_exposure
from scenarios.risk.flatten import Hedge, flattening_trades
from scenarios.risk.incomplete import Incomplete
from scenarios.risk.summary import number_or_null
from scenarios.text import brief

_LARGE_EXPOSURE = 1e12  # so that none of its hedges is dropped as too small
_SMALLEST_HEDGE = 0.5  # in the totals' currency


def for_the_script(cube: Cube, views: Views, incomplete: Incomplete) -> dict[str, Any] | None:
    """What currencies.js reads, by the key of each view. None if the book has no exposure that can be found."""
    if not currency_exposure.can_be_found(cube):
        return None
    exposures = currency_exposure.by_group_and_currency([views.positions]).reset_index()
    if exposures.empty:
        return None
    lacking = currency_exposure.incomplete_trades(incomplete)
    counts = views.count(pd.DataFrame({label: cube.read(label, lacking) for label in LABELS}))
    found: list[dict[str, Any]] = [{"exposures": [], "hedges": [], "incomplete": count} for count in counts]
    largest_first = exposures.sort_values("exposure", key=abs, ascending=False, na_position="first")
    for row in largest_first.itertuples():
        found[row.group]["exposures"].append([brief(row.currency), number_or_null(row.exposure)])
    for hedge in _hedges(cube, exposures).to_dict("records"):
        found[hedge["group"]]["hedges"].append([hedge_in_words(hedge), round(hedge["worth"], 2)])
    return {views.key(view): own for view, own in zip(views.shown, found, strict=True)}


def _hedges(cube: Cube, exposures: pd.DataFrame) -> pd.DataFrame:
    """Each group's flattening trades, the largest first.

    They are in proportion to the exposures. So each currency's are found once, and not for each of many views.
    """
    per_currency = pd.DataFrame(
        [
            (currency, *hedge)
            for currency in exposures["currency"].unique()
            for hedge in flattening_trades(cube, {currency: _LARGE_EXPOSURE})
        ],
        columns=["currency", *Hedge._fields],
    )
    legs = exposures.dropna().merge(per_currency, on="currency")
    bought = legs["exposure"] / _LARGE_EXPOSURE * np.where(legs["side"] == "buy", 1, -1)
    legs = legs.assign(amount=legs["amount"] * bought, worth=legs["worth"] * bought)
    net = legs.groupby(["group", "pair", "unit", "in_market"], as_index=False)[["amount", "worth"]].sum()
    side = np.where(net["amount"] > 0, "buy", "sell")
    net = net.assign(side=side, amount=net["amount"].abs(), worth=net["worth"].abs())
    return net[net["worth"] >= _SMALLEST_HEDGE].sort_values("worth", ascending=False, kind="stable")
