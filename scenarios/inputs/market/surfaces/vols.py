"""Each row's vol: as given or between a bid and an ask, and missing where a chain or a matrix has none."""

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.market.quote_ranges import HIGHEST_VOL, vol_faults
from pricing.numerics.jit import Flags, Floats
from scenarios.inputs.market.shared_columns import SUSPECT_VOL
from scenarios.inputs.market.surfaces.chain import is_placeholder
from scenarios.tables.table import Table
from scenarios.text import fold


def listed_vols(table: Table, wanted: Flags, is_spread: Flags, *, has_gaps: bool) -> Floats:
    """The vols of a table that is no chain. `is_spread` flags the risk reversals and butterflies.

    With `has_gaps`, a blank or a mark such as N/A is NaN, and no fault.
    """
    if not has_gaps:
        table.note(Fault(wanted & table.blank("vol"), "vol", "is empty"))
    needed = np.full(len(table), not has_gaps)
    vols = table.numbers("vol", percent=True, needed=needed, excused=~wanted)
    _note_out_of_range(table, "vol", vols, wanted & ~is_spread)
    return vols


def chain_vols(table: Table, wanted: Flags, is_spread: Flags) -> Floats:
    """A chain's vols, or the middle of bid and ask where it has none. It is NaN where one of those is missing too."""
    vols = _chain_column(table, "vol", wanted, is_spread)
    needs_mid = wanted & np.isnan(vols)
    if not needs_mid.any():
        return vols
    bid = _chain_column(table, "bid_vol", needs_mid, is_spread)
    ask = _chain_column(table, "ask_vol", needs_mid, is_spread)
    # A risk reversal's two sides are often written by size, as in -0.3/-0.5.
    table.note(Fault((bid > ask) & ~is_spread, "bid_vol", "is {value}, which is above ask_vol"))
    return np.where(needs_mid, (bid + ask) / 2, vols)


def _chain_column(table: Table, name: str, wanted: Flags, is_spread: Flags) -> Floats:
    """One column of a chain, with NaN for every kind of placeholder."""
    is_word = ~table.text(name).str.contains(r"\d").to_numpy()
    vols = np.where(wanted, table.numbers(name, percent=True, excused=~wanted | is_word), np.nan)
    outright = np.where(is_spread | is_placeholder(vols), np.nan, vols)
    underlyings = table.text("underlying").map(fold)
    median = pd.Series(outright).groupby(underlyings).transform("median").to_numpy()
    # Among ordinary vols, one over the limit is 999, or what a vendor makes of a stale price in a far wing.
    outright[(outright > HIGHEST_VOL) & (median < SUSPECT_VOL)] = np.nan
    _note_out_of_range(table, name, outright, wanted)
    return np.where(is_spread, vols, outright)


def _note_out_of_range(table: Table, name: str, vols: Floats, rows: Flags) -> None:
    for fault in vol_faults(name, vols):
        table.note(fault._replace(rows=fault.rows & rows & ~np.isnan(vols)))
