"""How much of each limit is used."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pricing.numerics.jit import Floats
from scenarios.portfolio.risk_limits import (
    DESK_GREEKS,
    ES,
    GRID_LOSS,
    STRESS_LOSS,
    VALUE,
    VAR,
    Limit,
    in_words,
)
from scenarios.risk.value_at_risk import var_and_es
from scenarios.shocks.names import BASE, BUCKETS, GRID, HISTORY, STRESS
from scenarios.status import BREACHED, EMPTY, NOT_RUN, UNKNOWN, WITHIN

_SETS = {VALUE: BASE, GRID_LOSS: GRID, STRESS_LOSS: STRESS, VAR: HISTORY, ES: HISTORY}


class Figure(NamedTuple):
    """Something that adds up over trades. That of the price is the value in the base set, and P&L in any other."""

    scenario_set: str
    measure: str = "price"


def figure_of(limit: Limit) -> Figure:
    if limit.measure in DESK_GREEKS:
        return Figure(BUCKETS if limit.of else BASE, limit.measure)
    return Figure(_SETS[limit.measure])


def level_of(limit: Limit, total: Floats, points: Sequence[str]) -> float:
    """What is set against the amount: a net Greek or value, or a loss. `points` are the total's tenors or stresses."""
    if limit.measure in (VAR, ES):
        return getattr(var_and_es(total, float(limit.of)), limit.measure)
    if limit.of:
        total = total[list(points).index(limit.of)]
    if limit.measure in DESK_GREEKS:
        return float(total) * DESK_GREEKS[limit.measure].scale
    return float(total) if limit.measure == VALUE else float(0.0 - np.fmin.reduce(total, axis=None))


def usage(limit: Limit, level: float | None, *, trades: int, missing: int, incomplete: int) -> dict[str, Any]:
    """A row of the summary's `limits`. `level` is None if the run has no such figure.

    Of the scope's `trades`, those `missing` have no value, and those `incomplete` lack a figure that the level
    needs. A scope that has either is never within its limit.
    """
    is_two_sided = limit.measure in (*DESK_GREEKS, VALUE)
    if (missing and missing >= trades) or (level is not None and np.isnan(level)):
        level = None
    share = None if level is None else (abs(level) if is_two_sided else max(level, 0.0)) / limit.amount
    if share is not None and share > 1:
        status = BREACHED
    elif missing or incomplete:
        status = UNKNOWN
    elif share is None:
        status = NOT_RUN
    else:
        status = WITHIN if trades else EMPTY
    return {
        "name": limit.name,
        "measure": limit.title,
        "unit": DESK_GREEKS[limit.measure].unit if limit.measure in DESK_GREEKS else "",
        "scope": in_words(limit.scope),
        "amount": limit.amount,
        "level": None if level is None else level + 0.0,
        "usage": share,
        "status": status,
        "missing": missing,
        "incomplete": incomplete,
    }
