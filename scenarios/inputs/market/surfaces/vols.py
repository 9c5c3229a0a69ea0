"""Each row's vol: as given or between a bid and an ask, and missing where a chain or a matrix has none."""

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.market.limits import HIGHEST_VOL, vol_faults
from pricing.numerics.jit import Flags, Floats
from scenarios.inputs.market.shared_columns import SUSPECT_VOL
from scenarios.inputs.market.surfaces.chain import is_placeholder
from scenarios.tables.table import Table
from scenarios.text import fold


def listed_vols(table: Table, wanted: Flags, is_spread: Flags, *, has_gaps: bool) -> Floats:
    """The vols of a table that is no chain. With `has_gaps`, a blank or a mark such as N/A is NaN and no fault."""
    if not has_gaps:
        table.note(Fault(wanted & table.blank("vol"), "vol", "is empty"))
    needed = np.full(len(table), not has_gaps)
    vols = table.numbers("vol", percent=True, needed=needed, excused=~wanted)
    _note_out_of_range(table, "vol", vols, wanted & ~is_spread)
    return vols


def chain_vols(table: Table, wanted: Flags, is_spread: Flags) -> Floats:
    """A chain's vols or, where it has none, the middle of bid and ask. NaN where it has neither, or one side only."""
    vols = _quoted(table, "vol", wanted, is_spread)
    by_sides = wanted & np.isnan(vols)
    if not by_sides.any():
        return vols
    bid = _quoted(table, "bid_vol", by_sides, is_spread)
    ask = _quoted(table, "ask_vol", by_sides, is_spread)
    # A risk reversal's two sides are often written by size, as in -0.3/-0.5.
    table.note(Fault((bid > ask) & ~is_spread, "bid_vol", "is {value}, which is above ask_vol"))
    return np.where(by_sides, (bid + ask) / 2, vols)


def _quoted(table: Table, name: str, wanted: Flags, is_spread: Flags) -> Floats:
    """One column of a chain, with NaN for every kind of placeholder."""
    is_word = ~table.text(name).str.contains(r"\d").to_numpy()
    vols = np.where(wanted, table.numbers(name, percent=True, excused=~wanted | is_word), np.nan)
    outright = np.where(is_spread | is_placeholder(vols), np.nan, vols)
    middle = pd.Series(outright).groupby(table.text("underlying").map(fold)).transform("median").to_numpy()
    # Among ordinary vols, one over the limit is 999, or what a vendor makes of a stale price in a far wing.
    outright[(outright > HIGHEST_VOL) & (middle < SUSPECT_VOL)] = np.nan
    _note_out_of_range(table, name, outright, wanted)
    return np.where(is_spread, vols, outright)


def _note_out_of_range(table: Table, name: str, vols: Floats, rows: Flags) -> None:
    for fault in vol_faults(name, vols):
        table.note(fault._replace(rows=fault.rows & rows & ~np.isnan(vols)))
