"""Made-up contracts that between them have every term, and a way to compare results."""

from itertools import product

import numpy as np
import pytest

from pricing import Contract
from pricing.contracts.contract import FIELDS
from pricing.measures import MEASURES

MARKET = dict(spot=np.array([88.0, 94, 100, 106, 112]), vol=0.24, rate=0.04, dividend=0.015)
LEVELS = {"up": dict(barrier=120), "down": dict(barrier=82), "": dict(barrier=80, upper_barrier=125)}


def kind(side, knock):
    return dict(barrier_type=f"{side}_{knock}".lstrip("_"), **LEVELS[side])


def barriers(sides=("up", "down"), **terms):
    return [
        Contract(
            product="barrier", option=option, strike=strike, **kind(side, knock), **{"expiry": 1.0, **terms}
        )
        for side, knock, option, strike in product(sides, ("out", "in"), ("call", "put"), (75, 100, 130))
    ]


def cash_contracts(sides=("up", "down"), **terms):
    terms = {"expiry": 1.0, **terms}
    found = []
    for side in sides:
        option = dict(option="put" if side == "down" else "call", strike=101, **terms)
        for knock, pay_at in (("out", "hit"), ("out", "expiry"), ("in", "hit")):
            found.append(Contract(product="barrier", rebate=3, pay_at=pay_at, **option, **kind(side, knock)))
        for knock, pay_at in (("in", "hit"), ("in", "expiry"), ("out", "hit")):
            found.append(Contract(product="touch", payout=10, pay_at=pay_at, **kind(side, knock), **terms))
        for knock in ("in", "out"):
            found.append(Contract(product="digital_barrier", payout=10, **option, **kind(side, knock)))
    return found


def lookbacks(**terms):
    terms = {"expiry": 1.0, **terms}
    return [
        Contract(product="floating_lookback", option="call", running_extreme=85, **terms),
        Contract(product="floating_lookback", option="put", running_extreme=115, **terms),
        *(
            Contract(product="fixed_lookback", option="call", strike=k, running_extreme=115, **terms)
            for k in (100, 125)
        ),
        *(
            Contract(product="fixed_lookback", option="put", strike=k, running_extreme=85, **terms)
            for k in (100, 78)
        ),
    ]


def vanillas(**terms):
    return [
        Contract(product="vanilla", option=o, strike=103, **{"expiry": 1.0, **terms}) for o in ("call", "put")
    ]


def everything(**terms):
    """For comparing our engines with each other. The lists above also go to outside references."""
    sides = ("up", "down", "")
    return vanillas(**terms) + barriers(sides, **terms) + cash_contracts(sides, **terms) + lookbacks(**terms)


def long(*values):
    """A case that only `make test-long` runs."""
    return pytest.param(*values, marks=pytest.mark.long)


def name(contract):
    return "-".join(str(value) for term, value in vars(contract).items() if value != FIELDS[term].default)


def stacked(found):
    return np.array([getattr(found, measure) for measure in MEASURES])


def peaks(expected):
    """Each measure's largest size, and at least a thousandth of what is usual at a spot of 100."""
    usual = np.array([100, 1, 0.01, 100, 100, 100, 1, 100, 100])
    return np.maximum(abs(expected).reshape(len(expected), -1).max(axis=1), 1e-3 * usual)


def worst_shares(found, expected):
    return dict(
        zip(
            MEASURES, abs(found - expected).reshape(len(found), -1).max(axis=1) / peaks(expected), strict=True
        )
    )
