"""The history of the market's underlyings that no trade is on, which `what-if` may come to need.

No run depends on it, so nothing here is refused or warned of. One with a bad row or a gap is left out, and what the
checks find in the others is kept until a trade is proposed on them.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.market.currencies import standard_code
from pricing.numerics.jit import Floats
from scenarios.errors import InputError
from scenarios.inputs.plausibility.findings import Finding
from scenarios.portfolio.fx_market import FxMarket
from scenarios.shocks.history import QUOTES, Levels
from scenarios.slips import SEPARATOR

_MOST_DOUBTS = 3  # that are kept of one underlying


class KeptHistory(NamedTuple):
    levels: Levels  # of every underlying that has them
    doubts: dict[str, list[Finding]]  # of the spare ones


def spare_levels(
    used: Levels,
    rows: pd.DataFrame,
    fx_market: FxMarket,
    by_currency: pd.DataFrame,
    levels_of: Callable[[pd.DataFrame, pd.Index, str], Floats],
) -> Levels:
    """On the days of those that are `used`. `by_currency` has the rates that were read for them, by day."""
    unread = set(map(standard_code, rows["written"].unique())) - set(by_currency)  # currencies, if any
    found = {}
    for name, own in rows[~rows["is_currency"] & ~rows["name"].isin([*used.underlyings, ""])].groupby("name"):
        reads = fx_market.rate_currencies.loc[name]
        if (own["fault"] != "").any() or own["spot"].count() < 2 or unread.intersection(reads[reads != ""]):
            continue
        with suppress(InputError):  # a gap
            spot, vol, own_rate = (
                levels_of(own, pd.Index([name]), quote)[:, 0] for quote in ("spot", "vol", "rate")
            )
            rate, dividend = by_currency.reindex(columns=reads[["rate", "dividend"]]).to_numpy(float).T
            found[name] = (spot, vol, np.where(np.isnan(own_rate), rate, own_rate), dividend)
    by_quote = np.reshape(list(found.values()), (len(found), len(QUOTES), len(used.days))).transpose(1, 2, 0)
    return Levels(used.days, pd.Index(list(found), dtype="str"), *by_quote)


def together(used: Levels, spare: Levels, findings: Iterable[Finding]) -> KeptHistory:
    """`findings` are those of the checks on the spare ones."""
    doubts: dict[str, list[Finding]] = {name: [] for name in spare.underlyings}
    for finding in findings if doubts else ():
        names = (finding.subject, finding.subject.rpartition(SEPARATOR)[0])  # ACME, or ACME:2026-03-02
        for name in doubts.keys() & names:
            doubts[name].append(finding)
    quotes = (np.hstack([getattr(used, quote), getattr(spare, quote)]) for quote in QUOTES)
    levels = Levels(used.days, used.underlyings.append(spare.underlyings), *quotes)
    return KeptHistory(levels, {name: own[:_MOST_DOUBTS] for name, own in doubts.items() if own})
