"""From a book's columns to what each contract pays. Engines read the result and never a product name."""

from collections.abc import Iterator, Mapping

import numpy as np

from pricing.contracts import schedule
from pricing.faults import BLANK, Fault
from pricing.numerics.jit import Flags, Floats, Integers, Record

CHOICES = {
    "product": ("vanilla", "barrier", "digital_barrier", "touch", "floating_lookback", "fixed_lookback"),
    "option": ("call", "put"),
    "barrier_type": ("up_out", "up_in", "down_out", "down_in", "out", "in"),
    "pay_at": ("hit", "expiry"),
    "exercise": ("european", "american"),
}
NUMBERS = ("strike", "barrier", "upper_barrier", "rebate", "payout", "running_extreme", "vol_after_hit")
LONGEST_YEARS = 100
SMALLEST_LEVEL, LARGEST_LEVEL = 1e-12, 1e15
LOWEST_VOL, HIGHEST_VOL = 1e-6, 5.0

# CHOICES as indices, NUMBERS as floats, and knocked, monitoring, expiry (a day number) and years.
# Optionally cev_beta, surface and calendar, as in TERMS.
Columns = Mapping[str, np.ndarray]

TERMS = np.dtype(
    [
        # The option pays asset × S + cash where direction × (S − strike) > 0. A touch has none: 0.
        ("direction", "f8"),
        ("strike", "f8"),
        ("asset", "f8"),
        ("cash", "f8"),
        ("lower", "f8"),  # 0 without a lower barrier
        ("upper", "f8"),  # infinity without an upper one
        ("untouched_cash", "f8"),  # at expiry
        ("touched_cash", "f8"),  # at expiry
        ("hit_cash", "f8"),  # at the touch
        ("extreme_side", "f8"),  # a lookback follows the maximum (1) or the minimum (−1); else 0
        ("running_extreme", "f8"),  # NaN: the unshocked spot
        ("years", "f8"),
        ("first_observation", "f8"),
        ("vol_after_hit", "f8"),  # 0 unless an option is knocked in at another vol
        ("cev_beta", "f8"),  # 1 is lognormal
        ("expiry", "i8"),
        ("monitoring", "i8"),
        ("surface", "i4"),  # its local vol model in the Context; 0 for none
        ("calendar", "i4"),  # whose holidays it keeps
        ("american", "?"),
        ("knock_in", "?"),  # the option is paid if touched, rather than if untouched
        ("floating", "?"),
        ("knocked", "?"),
        ("observed_today", "?"),
    ],
    align=True,
)


def _is(columns: Columns, column: str, *names: str) -> Flags:
    return np.isin(columns[column], [CHOICES[column].index(name) for name in names])


def faults(columns: Columns) -> Iterator[Fault]:
    """Every way in which these columns fail to describe a contract."""
    for column in ("strike", "barrier", "upper_barrier", "running_extreme"):
        level = columns[column]
        in_range = (level >= SMALLEST_LEVEL) & (level <= LARGEST_LEVEL)
        wrong = ~in_range & ~np.isnan(level) & ((level != 0) | uses(columns, column))
        yield Fault(wrong, column, "is {value}; it must be a positive price")
    for column in ("rebate", "payout"):
        wrong = (columns[column] < 0) | (columns[column] > LARGEST_LEVEL)
        yield Fault(
            wrong, column, "is {value}; it must be cash of 0 or more (a short has a negative quantity)"
        )
    yield Fault(columns["product"] == BLANK, "product", "is empty")
    yield from _missing_or_surplus(columns)
    crossed = columns["upper_barrier"] <= columns["barrier"]
    yield Fault(
        crossed & uses(columns, "upper_barrier"),
        "upper_barrier",
        "is {value}, not above barrier: the barriers are crossed (barrier is the lower one)",
    )
    after = columns["vol_after_hit"]
    yield from vol_faults("vol_after_hit", np.where(np.isnan(after) | ~uses(columns, "barrier"), 1.0, after))
    knocks_in = _is(columns, "product", "barrier") & _is(columns, "barrier_type", "up_in", "down_in", "in")
    yield Fault(
        _is(columns, "exercise", "american") & ~knocks_in & ~_is(columns, "product", "vanilla"),
        "exercise",
        "is {value}, which only a vanilla or a knock-in barrier option can be",
    )
    yield Fault(columns["years"] > LONGEST_YEARS, "expiry", f"is {{value}}, over {LONGEST_YEARS} years away")


def vol_faults(column: str, vol: Floats) -> Iterator[Fault]:
    yield Fault(~(vol >= LOWEST_VOL), column, f"is {{value}}; it must be positive ({LOWEST_VOL:f} or more)")
    yield Fault(vol > HIGHEST_VOL, column, "is {value}, over 500%; a vol of 20% is written 0.20 or 20%")


def uses(columns: Columns, column: str) -> Flags:
    """The rows whose product has this term."""
    has_barrier = _is(columns, "product", "barrier", "digital_barrier", "touch")
    match column:
        case "option":
            return ~_is(columns, "product", "touch")
        case "strike":
            return ~_is(columns, "product", "touch", "floating_lookback")
        case "upper_barrier":
            return has_barrier & _is(columns, "barrier_type", "out", "in")
        case "rebate":
            return _is(columns, "product", "barrier", "digital_barrier")
        case "payout":
            return _is(columns, "product", "digital_barrier", "touch")
        case "running_extreme":
            return _is(columns, "product", "floating_lookback", "fixed_lookback")
    return has_barrier


def _missing_or_surplus(columns: Columns) -> Iterator[Fault]:
    known = columns["product"] != BLANK
    for column in ("option", "barrier_type", "knocked", *NUMBERS):
        values, used = columns[column], uses(columns, column)
        blank = values == BLANK if column in CHOICES else np.isnan(values)
        owner = "a double barrier" if column == "upper_barrier" else "a {product}"
        if column not in ("knocked", "rebate", "running_extreme", "vol_after_hit"):
            yield Fault(known & used & blank, column, f"is empty; {owner} needs one")
        # A term that would be ignored suggests that another contract was meant. Zero often stands for none.
        surplus = known & ~used & ~blank & ((values != 0) | (column in CHOICES))
        if column == "upper_barrier":
            yield Fault(surplus, column, "is {value}, but only barrier_type in or out has two barriers")
        elif column != "option":
            yield Fault(surplus, column, "is {value}, but a {product} has no such term")


def build_terms(columns: Columns, as_of: int, holidays: Integers = schedule.NO_HOLIDAYS) -> np.ndarray:
    """One TERMS record for each row of columns that have no faults."""
    terms = np.zeros(len(columns["product"]), TERMS)
    touch, digital = _is(columns, "product", "touch"), _is(columns, "product", "digital_barrier")
    floating = _is(columns, "product", "floating_lookback")
    knock_in = _is(columns, "barrier_type", "up_in", "down_in", "in")
    direction = np.where(touch, 0.0, np.where(_is(columns, "option", "call"), 1.0, -1.0))
    strike, rebate, payout = (np.nan_to_num(columns[name]) for name in ("strike", "rebate", "payout"))

    terms["direction"], terms["strike"] = direction, strike
    terms["asset"] = np.where(digital, 0.0, direction)
    terms["cash"] = np.where(digital, payout, -direction * strike)
    terms["knock_in"], terms["floating"], terms["knocked"] = knock_in, floating, columns["knocked"]
    terms["lower"], terms["upper"] = _corridor(columns)

    cash = np.where(touch, payout, rebate)
    on_touch = touch == knock_in  # a one-touch's payout, or a knock-out's rebate
    at_hit = ~_is(columns, "pay_at", "expiry")
    terms["untouched_cash"] = cash * ~on_touch
    terms["touched_cash"] = cash * (on_touch & ~at_hit)
    terms["hit_cash"] = cash * (on_touch & at_hit)

    lookback = uses(columns, "running_extreme")
    terms["extreme_side"] = lookback * np.where(floating, -direction, direction)
    terms["running_extreme"] = np.where(lookback, columns["running_extreme"], np.nan)

    terms["vol_after_hit"] = np.nan_to_num(columns["vol_after_hit"]) * (knock_in & ~touch)
    terms["american"], terms["cev_beta"] = _is(columns, "exercise", "american"), columns.get("cev_beta", 1.0)
    terms["surface"], terms["calendar"] = columns.get("surface", 0), columns.get("calendar", 0)

    terms["monitoring"] = np.where(
        _is(columns, "product", "vanilla"), schedule.CONTINUOUS, columns["monitoring"]
    )
    terms["expiry"], terms["years"] = columns["expiry"], columns["years"]
    terms["first_observation"] = schedule.first_observation(terms, as_of, holidays)
    terms["observed_today"] = schedule.is_observed(terms, np.array(as_of), holidays)
    return terms


def _corridor(columns: Columns) -> tuple[Floats, Floats]:
    up, double = _is(columns, "barrier_type", "up_out", "up_in"), uses(columns, "upper_barrier")
    has_lower = uses(columns, "barrier") & ~up
    upper = np.select([up, double], [columns["barrier"], columns["upper_barrier"]], np.inf)
    return np.where(has_lower, columns["barrier"], 0.0), upper


def has_barrier(terms: np.ndarray) -> Flags:
    return (terms["lower"] > 0) | (terms["upper"] < np.inf)


def is_double(terms: np.ndarray) -> Flags:
    return (terms["lower"] > 0) & (terms["upper"] < np.inf)


def is_lognormal(terms: np.ndarray) -> Flags:
    return (terms["cev_beta"] == 1) & (terms["surface"] == 0)


def once_touched(trade: Record) -> Record:
    """The contract with no barrier that a touch leaves, cash at the hit aside."""
    left = np.array([trade])[0]
    left["lower"], left["upper"], left["monitoring"] = 0.0, np.inf, schedule.CONTINUOUS
    left["untouched_cash"], left["hit_cash"], left["vol_after_hit"] = trade["touched_cash"], 0.0, 0.0
    left["asset"], left["cash"] = (trade[name] * trade["knock_in"] for name in ("asset", "cash"))
    left["knock_in"] = left["knocked"] = False
    return left
