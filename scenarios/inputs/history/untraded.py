"""The history of the market's underlyings that no trade is on, which `what-if` may come to need.

No run depends on it, so nothing here is refused or warned of. One with a bad row or a gap is left out, and what the
checks find in the others is kept until a trade is proposed on them.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.numerics.jit import Integers
from scenarios.errors import InputError
from scenarios.input_warnings import SEPARATOR
from scenarios.inputs.checks.findings import Finding
from scenarios.inputs.history.levels import (
    levels_by_day,
    spot_from_legs,
    underlying_levels,
    with_currency_rates,
)
from scenarios.portfolio.fx_market import FxMarket
from scenarios.shocks.history import QUOTES, Levels

_MOST_DOUBTS = 3  # that are kept of one underlying


class KeptHistory(NamedTuple):
    """The history that a cube keeps."""

    levels: Levels  # of every underlying that has them
    doubts: dict[str, list[Finding]]  # what the checks found, by untraded underlying


def untraded_levels(
    file: str, used: Levels, rows: pd.DataFrame, fx_market: FxMarket, by_currency: pd.DataFrame
) -> Levels:
    """Return the untraded underlyings' levels on the days of those `used`, whose rates are in `by_currency`."""
    by_currency, unusable = _with_untraded_rates(file, by_currency, rows, fx_market, used.days)
    untraded = rows[~rows["is_currency"] & ~rows["name"].isin([*used.underlyings, ""])]
    by_name = dict(iter(untraded.groupby("name")))
    derived = [name for name in fx_market.legs if name not in used.underlyings]  # each after its legs
    spots = dict(zip(used.underlyings, used.spot.T, strict=True))
    found = {}
    for name in [*(name for name in by_name if name not in derived), *derived]:
        own_rows = by_name.get(name, untraded[:0])
        rate_currencies = fx_market.rate_currencies.loc[name]
        legs = fx_market.legs.get(name, {}) if own_rows["spot"].isna().all() else {}
        has_spots = legs.keys() <= spots.keys() if legs else own_rows["spot"].count() >= 2
        if not has_spots or (own_rows["fault"] != "").any() or unusable.intersection(rate_currencies):
            continue
        with suppress(InputError):  # a gap
            levels = underlying_levels(file, own_rows, pd.Index([name]), used.days)
            if legs:
                levels.spot[:, 0] = spot_from_legs(legs, spots)
            levels = with_currency_rates(levels, by_currency, fx_market)
            spots[name] = levels.spot[:, 0]
            found[name] = [getattr(levels, quote)[:, 0] for quote in QUOTES]
    by_underlying = np.reshape(list(found.values()), (len(found), len(QUOTES), len(used.days)))
    by_quote = by_underlying.transpose(1, 2, 0)  # over (quote, day, underlying)
    return Levels(used.days, pd.Index(list(found), dtype="str"), *by_quote)


def _with_untraded_rates(
    file: str, by_currency: pd.DataFrame, rows: pd.DataFrame, fx_market: FxMarket, days: Integers
) -> tuple[pd.DataFrame, set[str]]:
    """Add the rates of the market's other currencies. Return too the currencies whose rows cannot be used."""
    others = set(fx_market.rate_currencies.to_numpy().flat) - {"", *by_currency}
    usable, unusable = {}, set()
    for currency, own_rows in rows[rows["rate_of"].isin(others)].groupby("rate_of"):
        if (own_rows["fault"] == "").all() and own_rows.drop_duplicates(["day", "rate"])["day"].is_unique:
            with suppress(InputError):  # a gap
                rates = levels_by_day(
                    file, own_rows.assign(name=currency), pd.Index([currency]), "rate", days
                )
                usable[currency] = rates[:, 0]
        if currency not in usable:
            unusable.add(currency)
    return by_currency.assign(**usable), unusable


def history_to_keep(used: Levels, untraded: Levels, findings: Iterable[Finding]) -> KeptHistory:
    """Join the two histories. `findings` are those of the checks on the untraded underlyings."""
    doubts: dict[str, list[Finding]] = {name: [] for name in untraded.underlyings}
    for finding in findings:
        names = (finding.subject, finding.subject.rpartition(SEPARATOR)[0])  # ACME, or ACME:2026-03-02
        for name in doubts.keys() & names:
            doubts[name].append(finding)
    quotes = (np.hstack([getattr(used, quote), getattr(untraded, quote)]) for quote in QUOTES)
    levels = Levels(used.days, used.underlyings.append(untraded.underlyings), *quotes)
    return KeptHistory(levels, {name: found[:_MOST_DOUBTS] for name, found in doubts.items() if found})
