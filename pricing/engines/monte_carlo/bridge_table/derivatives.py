"""From a mean and its derivatives to the Greeks: step 5 of the derivation in `shared`. x is ln(spot)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import Floats

# With the table fixed, a price is a smooth function of vol and carry, so tiny differences add no
# noise. Their bias is about 1e-6 of the Greek.
_VOL_STEP = 1e-3
_CARRY_STEP = 1e-6

# The rows of `partials`, an array over (row, cell, replicate): a mean and its partial derivatives.
PARTIALS = 7
VALUE, D_X, D_XX, D_VOL, D_X_VOL, D_VOL_VOL, D_CARRY = range(PARTIALS)


class InLogSpot(NamedTuple):
    """A mean and its two derivatives in x, each over (cell, replicate). What is exact has one replicate."""

    value: Floats
    d_x: Floats
    d_xx: Floats

    def select(self, cells: slice) -> "InLogSpot":
        return InLogSpot(self.value[cells], self.d_x[cells], self.d_xx[cells])


class InDistance(NamedTuple):
    """A mean and its two derivatives in b, the distance to the barrier."""

    value: Floats
    d_b: Floats
    d_bb: Floats

    def in_log_spot(self, s: Floats) -> InLogSpot:
        """The chain rule, with db/dx = −1 / s."""
        return InLogSpot(self.value, self.d_b / -s[:, None], self.d_bb / np.square(s)[:, None])


class BumpedCells(NamedTuple):
    """All that an undiscounted mean depends on: the rate and the dividend yield act only through the carry."""

    spot: Floats
    extreme: Floats
    years: Floats
    vol: Floats
    carry: Floats


def differentiate(mean: Callable[[BumpedCells], InLogSpot], cells: Cells) -> Floats:
    """The partials of a mean: its own derivatives in x, and finite differences in vol and carry."""
    count = len(cells.spot)
    vol = cells.vol
    carry = cells.rate - cells.dividend
    vol_step = _VOL_STEP * vol / np.maximum(1.0, vol * np.sqrt(cells.years))
    carry_step = _CARRY_STEP * np.minimum(vol / np.sqrt(cells.years), 1 / cells.years)

    # One call prices all four markets, so that they look up the table once.
    bumped = BumpedCells(
        spot=np.concatenate([cells.spot] * 4),
        extreme=np.concatenate([cells.extreme] * 4),
        years=np.concatenate([cells.years] * 4),
        vol=np.concatenate([vol, vol + vol_step, vol - vol_step, vol]),
        carry=np.concatenate([carry, carry, carry, carry + carry_step]),
    )
    means = mean(bumped)
    base, vol_up, vol_down, carry_up = (means.select(slice(k * count, (k + 1) * count)) for k in range(4))

    partials = np.empty((PARTIALS, count, REPLICATES))
    partials[VALUE] = base.value
    partials[D_X] = base.d_x
    partials[D_XX] = base.d_xx
    partials[D_VOL] = (vol_up.value - vol_down.value) / (2 * vol_step[:, None])
    partials[D_X_VOL] = (vol_up.d_x - vol_down.d_x) / (2 * vol_step[:, None])
    partials[D_VOL_VOL] = (vol_up.value - 2 * base.value + vol_down.value) / vol_step[:, None] ** 2
    partials[D_CARRY] = (carry_up.value - base.value) / carry_step[:, None]
    return partials


def to_measures(partials: Floats, discounting_rho: Floats, cells: Cells) -> Floats:
    """Turn a present value's partials into measures, over (measure, cell, replicate). Theta is left at 0.

    The rate acts through the carry and through discounting; `discounting_rho` is the second part.
    """
    spot = cells.spot[:, None]
    out = np.zeros((len(measures.MEASURES), *partials.shape[1:]))
    out[measures.PRICE] = partials[VALUE]
    out[measures.DELTA] = partials[D_X] / spot
    out[measures.GAMMA] = (partials[D_XX] - partials[D_X]) / spot**2
    out[measures.VEGA] = partials[D_VOL]
    out[measures.VANNA] = partials[D_X_VOL] / spot
    out[measures.VOLGA] = partials[D_VOL_VOL]
    out[measures.RHO] = partials[D_CARRY] + discounting_rho
    out[measures.DIVIDEND_RHO] = -partials[D_CARRY]
    return out


def paid_at_expiry(partials: Floats, cells: Cells) -> Floats:
    """Discount a mean's partials from expiry, and turn them into measures. Theta is left at 0."""
    present = partials * np.exp(-cells.rate * cells.years)[:, None]
    return to_measures(present, -cells.years[:, None] * present[VALUE], cells)
