"""What sets a contract apart from a European option: the terms that an engine must declare to price it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pricing.contracts.schedule import AT_EXPIRY, NEVER, SCHEDULE_FIELDS, has_window, is_listed
from pricing.contracts.terms import CARRIED, TERMS, has_barrier, is_discrete, is_double, is_lookback
from pricing.numerics.jit import Flags, Record


class Feature(NamedTuple):
    description: str  # in a message, it follows "cannot price"
    applies: Callable[[np.ndarray], Flags]  # from TERMS records to those that have the feature


def _has_time_left(terms: np.ndarray) -> Flags:
    return terms["years"] > 0


def _is_still_watched(terms: np.ndarray) -> Flags:
    """Whether a trade has an observation left. A lookback counts until expiry, as its payoff needs the extreme."""
    return (terms["first_observation"] < NEVER) | (is_lookback(terms) & _has_time_left(terms))


FEATURES = {
    "single_barrier": Feature("a barrier", lambda terms: has_barrier(terms) & ~is_double(terms)),
    "double_barrier": Feature("a double barrier", is_double),
    "lookback": Feature("a lookback", is_lookback),
    # The engines' lookbacks do not read `asset`, so none declares this.
    "scaled_lookback": Feature(
        "a multiple of a lookback", lambda terms: is_lookback(terms) & (abs(terms["asset"]) != 1)
    ),
    "observed_at_expiry": Feature(
        "discrete monitoring at expiry alone", lambda terms: terms["monitoring"] == AT_EXPIRY
    ),
    "discrete_monitoring": Feature(
        "discrete monitoring",
        lambda terms: is_discrete(terms) & (terms["monitoring"] != AT_EXPIRY) & _is_still_watched(terms),
    ),
    "listed_dates": Feature(
        "listed observation dates", lambda terms: is_listed(terms["monitoring"]) & _is_still_watched(terms)
    ),
    "window": Feature("a barrier window", lambda terms: has_window(terms) & _is_still_watched(terms)),
    "no_longer_watched": Feature(
        "a barrier that is no longer watched", lambda terms: ~_is_still_watched(terms) & _has_time_left(terms)
    ),
    "kiko": Feature("a kiko", lambda terms: terms["in_barrier"] > 0),
    "cash_in_asset": Feature("cash in a pair's first currency", lambda terms: terms["cash_in_asset"]),
    "later_payment": Feature("a later payment", lambda terms: terms["payment_lag"] > 0),
    "cash_dividends": Feature("cash dividends", lambda terms: terms["cash_dividends"] > 0),
    "hedge": Feature("a spot, forward or future", lambda terms: terms["hedge"] != 0),
    "american": Feature("American exercise", lambda terms: terms["american"]),
    "american_vanilla": Feature("an American vanilla", lambda terms: terms["american"] & ~has_barrier(terms)),
    "vol_after_hit": Feature("a vol_after_hit", lambda terms: terms["vol_after_hit"] > 0),
}

# The fields of TERMS that the features above describe, or that every engine must read.
_ACCOUNTED_FOR = {
    *("direction", "strike", "asset", "cash"),
    *("lower", "upper", "knock_in", "knocked", "untouched_cash", "touched_cash", "hit_cash"),
    *("extreme_side", "running_extreme", "floating"),
    *("in_barrier", "in_barrier_is_up", "payment_lag", "lag_change", "owed_in_asset"),
    *("expiry_fixing", "ends_at_cut"),
    *SCHEDULE_FIELDS,
    *FEATURES,
}


def has_own_dates(terms: Record) -> Flags:
    """Whether a trade has a window, listed dates or cash dividends."""
    return has_window(terms) | is_listed(terms["monitoring"]) | (terms["cash_dividends"] > 0)


def _is_filled(name: str, default: Any, terms: np.ndarray) -> Flags:
    return terms[name] != default


# Any other field is a feature by its own name. So a new term is refused until an engine declares it.
FEATURES |= {
    name: Feature(f"the term {name}", partial(_is_filled, name, CARRIED.get(name, 0)))
    for name in TERMS.names or ()
    if name not in _ACCOUNTED_FOR
}
