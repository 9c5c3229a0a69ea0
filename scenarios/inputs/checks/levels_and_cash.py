"""A book's levels and cash, set beside the spot.

Two mistakes are common: a level in per cent of the spot, and a trade's total where an amount per unit is due.
"""

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.numerics.jit import Flags, Floats
from scenarios.input_warnings import WarningKind
from scenarios.inputs.draft_book import DraftBook

_LEVELS = ("strike", "barrier", "upper_barrier", "in_barrier")
# The range of a level that could be a share of the spot, written in each of two ways.
_AS_PER_CENT = (10, 300)
_AS_FRACTION = (0.1, 3)
# How far a level must be from the spot, as a ratio, for that to be the likelier reading.
# Where all the levels are far, that is four deviations, within these bounds.
_FAR_DEVIATIONS, _FAR_AT_LEAST, _FAR_AT_MOST = 4, 1.4, 3
_FAR_ALONE = 5  # for one level, where another is near the spot
_FAR_FROM_PAR = 1.75  # for a strike of just 100 beside a barrier, as a note's term sheet has
_FAR_WHATEVER_IT_IS = 10  # even for a level that could be no share of the spot
_ABSURD = 20  # no pair moves so far in a trade's life, and no rebate is so many times the spot
_NO_LEVEL = 1e-3  # one under this stands for none: a zero-strike call, or a barrier that is switched off

# Cash that may be the trade's total, and not an amount per unit.
_LARGE_REBATE = 0.5  # of the spot
_MANY_UNITS, _SOME_UNITS = 1000, 100
_LARGE_PAYOUT = 10_000
_VAST = 1e5  # for both a payout, in spots, and its quantity


def check_levels_and_cash(book: DraftBook) -> None:
    _check_levels(book)
    _check_rebates(book)
    _check_payouts(book)


def _check_levels(book: DraftBook) -> None:
    """Reject or warn of each trade's first level that is out of scale with the spot.

    One far level alone may be meant, as a deep strike is. So most rules ask that all of a trade's be far.
    """
    levels = _levels_off_the_spot(book)  # over (trade, term)
    rows = levels.index.to_numpy()
    spot = book.spot[rows]
    ratios = levels.div(spot, axis="index")
    distances = np.fmax(ratios, 1 / ratios)
    nearest = distances.min(axis="columns").to_numpy()
    has_several = (levels.count(axis="columns") > 1).to_numpy()

    deviation = book.quoted("vol", rows) * np.sqrt(np.fmax(book.contracts["years"][rows], 1))
    all_are_far = nearest > np.clip(np.exp(_FAR_DEVIATIONS * deviation), _FAR_AT_LEAST, _FAR_AT_MOST)
    all_are_absurd = book.quoted("is_pair", rows) & has_several & (nearest > _ABSURD)
    is_struck_at_par = (
        (book.contracts["strike"][rows] == 100) & has_several & ~_is_near(spot, 100, _FAR_FROM_PAR)
    )
    # On a spot near 100, a price and a per cent are the same. So are a price and a fraction, on one near 1.
    per_cent_would_differ = ~_is_near(spot, 100, _FAR_AT_LEAST)
    fraction_would_differ = ~_is_near(spot, 1, _FAR_AT_MOST)

    is_reported = np.zeros(len(rows), bool)
    for name in levels:
        level = levels[name].to_numpy()
        may_be_a_share = _is_in(level, _AS_PER_CENT) & per_cent_would_differ
        may_be_a_share |= _is_in(level, _AS_FRACTION) & fraction_would_differ

        is_wrong = may_be_a_share & all_are_absurd & ~is_reported
        remedy = "if it is a share of the spot, write the rate that it comes to"
        cause = f"is {{value}}, nowhere near the pair's spot; {remedy}"
        book.table.note(Fault(book.table.flags_at(rows[is_wrong]), name, cause))
        is_reported |= is_wrong

        is_far_alone = distances[name].to_numpy() > _FAR_ALONE
        is_suspect = may_be_a_share & (all_are_far | is_struck_at_par | is_far_alone)
        is_suspect |= (nearest > _FAR_WHATEVER_IT_IS) & ~np.isnan(level)
        _warn_of_level(book, name, rows[is_suspect & ~is_reported])
        is_reported |= is_suspect


def _levels_off_the_spot(book: DraftBook) -> pd.DataFrame:
    """The levels of each trade that has any well away from the spot, by its position. In most books these are few."""
    contracts, spot = book.contracts, book.spot
    names = [name for name in _LEVELS if name in book.table]
    is_off = np.zeros(len(spot), bool)
    for name in names:
        is_off |= (contracts[name] > _FAR_AT_LEAST * spot) | (contracts[name] * _FAR_AT_LEAST < spot)
    is_stock = contracts.is_one_of("product", "spot")  # whose strike is what was paid, perhaps long ago
    rows = np.flatnonzero(is_off & book.running & ~is_stock)
    levels = pd.DataFrame({name: contracts[name][rows] for name in names}, rows, dtype=float)
    return levels.where(levels > _NO_LEVEL * np.fmin(spot[rows], 1)[:, np.newaxis])


def _warn_of_level(book: DraftBook, name: str, rows: np.ndarray) -> None:
    def cause(at: int) -> str:
        level, spot = book.contracts[name][at], book.spot[at]
        if book.quoted("is_pair", at) and _is_in(level * spot, (0.5, 2)):
            likely = "is it for the inverse pair?"
        elif _is_in(level, _AS_PER_CENT):
            likely = f"is it per cent of the spot, which comes to {level * spot / 100:.6g}?"
        elif _is_in(level, _AS_FRACTION):
            likely = f"is it a share of the spot, which comes to {level * spot:.6g}?"
        else:
            likely = "is it in another unit, such as pence, or from before a split?"
        return f"far from the spot of {spot:g}; {likely}"

    book.table.warn_of_cells(WarningKind.LEVEL, book.table.flags_at(rows), name, book.ids, cause)


def _is_in(values: Floats, bounds: tuple[float, float]) -> Flags:
    low, high = bounds
    return (values >= low) & (values <= high)


def _is_near(values: Floats, centre: float, ratio: float) -> Flags:
    return _is_in(values / centre, (1 / ratio, ratio))


def _in_spots(book: DraftBook, name: str) -> Floats:
    """A rebate or a payout, in units of the underlying. One in a pair's first currency is so already."""
    is_in_asset = book.contracts.is_in_first_currency("payout_currency")
    return book.contracts[name] / np.where(is_in_asset, 1.0, book.spot)


def _check_rebates(book: DraftBook) -> None:
    """A rebate that is large beside the spot may be the trade's total."""
    if "rebate" not in book.table:
        return
    size = _in_spots(book, "rebate")
    is_large = book.running & (size > _LARGE_REBATE)
    units = abs(book.units)
    is_total = is_large & (size > _ABSURD) & (size < _LARGE_REBATE * units)
    cause = "is {value}, many times the spot; a rebate is cash per unit, so divide a total by the quantity"
    book.table.note(Fault(is_total, "rebate", cause))

    def likely(at: int) -> str:
        return (
            f"which for each unit is {size[at]:.3g} times the spot; if it is the trade's total, "
            "divide it by the quantity"
        )

    book.table.warn_of_cells(WarningKind.CASH, is_large & ~is_total, "rebate", book.ids, likely)


def _check_payouts(book: DraftBook) -> None:
    """Either the payout or the quantity may carry a touch's size, but not both."""
    if "payout" not in book.table:
        return
    size, units = _in_spots(book, "payout"), abs(book.units)
    is_large = (size > 1) & (book.contracts["payout"] >= _LARGE_PAYOUT) & (units >= _SOME_UNITS)
    is_suspect = book.running & (is_large | ((size > _ABSURD) & (units >= _MANY_UNITS)))
    is_wrong = is_suspect & (size > _VAST) & (units > _VAST)
    remedy = "a payout is cash per unit, so if it is the trade's total, the quantity must be 1"
    book.table.note(Fault(is_wrong, "payout", f"is {{value}}, and the quantity is as vast; {remedy}"))

    def likely(at: int) -> str:
        return f"so the trade pays {abs(book.contracts['payout'][at] * book.units[at]):,.0f}; {remedy}"

    book.table.warn_of_cells(WarningKind.CASH, is_suspect & ~is_wrong, "payout", book.ids, likely)
