"""How much of one limit is used, and whether it is breached."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pricing.numerics.jit import Floats
from scenarios.portfolio.risk_limits import (
    DESK_GREEKS,
    ES,
    EXPOSURE,
    GRID_LOSS,
    LADDER_LOSS,
    STRESS_LOSS,
    VALUE,
    VAR,
    WORST_BY_UNDERLYING,
    Limit,
    in_words,
)
from scenarios.risk.aggregates import Aggregate, CurrencyExposure, Ladder, Sum, WorstByUnderlying
from scenarios.risk.figure import Figure
from scenarios.risk.value_at_risk import var_and_es
from scenarios.shocks.names import BASE, BUCKETS, GRID, HISTORY, STRESS
from scenarios.status import BREACHED, EMPTY, NOT_RUN, UNKNOWN, WITHIN

_AGGREGATES = {
    VALUE: Sum(Figure(BASE)),
    GRID_LOSS: Sum(Figure(GRID)),
    WORST_BY_UNDERLYING: WorstByUnderlying(),
    EXPOSURE: CurrencyExposure(),
    LADDER_LOSS: Ladder(),
    STRESS_LOSS: Sum(Figure(STRESS)),
    VAR: Sum(Figure(HISTORY)),
    ES: Sum(Figure(HISTORY)),
}


class TradeCounts(NamedTuple):
    """The trades in a limit's scope."""

    trades: int
    missing: int  # those with no value
    incomplete: int  # those that have a value, but lack a figure that the limit needs


def aggregate_of(limit: Limit) -> Aggregate:
    """The figure that a limit is measured on."""
    if limit.measure in DESK_GREEKS:
        return Sum(Figure(BUCKETS if limit.of else BASE, limit.measure))
    return _AGGREGATES[limit.measure]


def level_of(limit: Limit, total: Floats, point_names: Sequence[str]) -> float:
    """The net Greek, the value, the exposure or the loss that is set against a limit's amount.

    `total` is the limit's figure over its scope, and `point_names` are those of the points that it lies over.
    """
    if limit.measure in (VAR, ES):
        return getattr(var_and_es(total, float(limit.of)), limit.measure)
    if limit.measure == EXPOSURE and limit.of not in point_names:
        return 0.0  # no underlying carries that currency
    if limit.of:
        total = total[list(point_names).index(limit.of)]
    if limit.measure in DESK_GREEKS:
        return float(total) * DESK_GREEKS[limit.measure].scale
    if limit.measure in (VALUE, EXPOSURE):
        return float(total)
    worst_pnl = np.fmin.reduce(total, axis=None)
    return float(0.0 - worst_pnl)


def usage_row(limit: Limit, level: float | None, counts: TradeCounts) -> dict[str, Any]:
    """A row of the summary's `limits`. `level` is None if the run has no such figure."""
    all_are_missing = counts.missing > 0 and counts.missing >= counts.trades
    if level is None or np.isnan(level) or all_are_missing:
        level = share = None
    else:
        level += 0.0  # turns −0.0 into 0.0
        is_two_sided = limit.measure in (*DESK_GREEKS, VALUE, EXPOSURE)
        share = (abs(level) if is_two_sided else max(level, 0.0)) / limit.amount
    return {
        "name": limit.name,
        "measure": limit.title,
        "unit": DESK_GREEKS[limit.measure].unit if limit.measure in DESK_GREEKS else "",
        "scope": in_words(limit.scope),
        "amount": limit.amount,
        "level": level,
        "usage": share,
        "status": _status(share, counts),
        "missing": counts.missing,
        "incomplete": counts.incomplete,
    }


def _status(share: float | None, counts: TradeCounts) -> str:
    """A scope that lacks a trade or a figure may be breached, but it is never within its limit."""
    if share is not None and share > 1:
        return BREACHED
    if counts.missing or counts.incomplete:
        return UNKNOWN
    if share is None:
        return NOT_RUN
    return WITHIN if counts.trades else EMPTY
