"""From means to the Greeks and their error bars: step 5 of the derivation in `shared`. x is ln(spot).

The integrals leave `means`, over (cell, bump, order in x, replicate). The functions here each take one cell:
the CPU's kernels loop over them, and a GPU gives each a thread.
"""

from typing import NamedTuple

import numpy as np

from pricing import measures
from pricing.engines.monte_carlo.bridge_table.cells import (
    BASE,
    CARRY_UP,
    CELL,
    VOL_DOWN,
    VOL_UP,
    VolAndCarry,
    bump_sizes,
)
from pricing.engines.monte_carlo.bridge_table.units import type_of
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import FLAG, REAL, Floats, Integers, Record, inline, kernel, reads, routine, writes
from pricing.numerics.special import exp

ORDERS = 3
VALUE, D_X, D_XX = range(ORDERS)
_INTERPOLATION_ERROR = 2e-3  # of cash at the hit, as a share of the sum of the sizes of the premium's terms
_MEASURE_COUNT = len(measures.MEASURES)


class InLogSpot(NamedTuple):
    """A number and its two derivatives in x."""

    value: float
    d_x: float
    d_xx: float


class Partials(NamedTuple):
    """A present value and its partial derivatives. The rate acts through the carry and through discounting."""

    value: float
    d_x: float
    d_xx: float
    d_vol: float
    d_x_vol: float
    d_vol_vol: float
    d_carry: float
    d_discounting: float


PARTIALS = len(Partials._fields)


class Weights(NamedTuple):
    """What one horizon's chance of a touch is worth, for each distinct rate."""

    value: Floats
    d_rate: Floats


class Premium(NamedTuple):
    """The premium of `cash_at_hit`, over the horizons so far."""

    is_paid: bool  # if not, the arrays are never read
    partials: Floats  # over (cell, field of Partials, replicate)
    sizes: Floats  # over (field, cell): the sum of its terms' sizes; one replicate is enough for a bound


_WEIGHTS = type_of(Weights, writes(float), writes(float))
_PREMIUM = type_of(Premium, FLAG, writes(float, 3), writes(float, 2))
_ESTIMATE = type_of(Estimate, writes(float, 2), writes(float, 3), writes(float, 2))


@inline
def gaussian_in_log_spot(density: float, z: float, per_deviation: float) -> InLogSpot:
    """Add the derivatives of a density in proportion to n(z), where dz/dx = −per_deviation."""
    return InLogSpot(
        density, z * per_deviation * density, (z * z - 1.0) * per_deviation * per_deviation * density
    )


@kernel(reads(CELL), reads(np.uint8), REAL, reads(float, 4), reads(np.int64), _WEIGHTS, _PREMIUM)
def add_horizon(
    cells: np.ndarray,
    needs: np.ndarray,
    years: float,
    means: Floats,
    rate_of_cell: Integers,
    weights: Weights,
    premium: Premium,
) -> None:
    for i in range(len(cells)):
        add_horizon_to_cell(i, cells, needs, years, means, rate_of_cell, weights, premium)


@routine
def add_horizon_to_cell(
    i: int,
    cells: np.ndarray,
    needs: np.ndarray,
    years: float,
    means: Floats,
    rate_of_cell: Integers,
    weights: Weights,
    premium: Premium,
) -> None:
    """Add weight × P(years) to the premium. `means` holds P − 1: the mean of −1 on the untouched paths."""
    if not needs[i]:
        return
    size = bump_sizes(cells[i], years)
    weight, weight_d_rate = weights.value[rate_of_cell[i]], weights.d_rate[rate_of_cell[i]]
    own_means, total = means[i], premium.partials[i]
    for replicate in range(total.shape[1]):
        term = _present_value(own_means, replicate, size, 1.0, weight, weight_d_rate)
        _store(total, replicate, _sum(_load(total, replicate), term))
    term = _present_value(own_means, 0, size, 1.0, weight, weight_d_rate)
    for field in range(PARTIALS):
        premium.sizes[field, i] += abs(term[field])


@kernel(reads(CELL), reads(np.uint8), REAL, reads(float, 4), _PREMIUM, _ESTIMATE)
def summarise(
    cells: np.ndarray, needs: np.ndarray, years: float, means: Floats, premium: Premium, found: Estimate
) -> None:
    for i in range(len(cells)):
        summarise_cell(i, cells, needs, years, means, premium, found)


@routine
def summarise_cell(
    i: int,
    cells: np.ndarray,
    needs: np.ndarray,
    years: float,
    means: Floats,
    premium: Premium,
    found: Estimate,
) -> None:
    """Discount a cell's means from expiry, add any premium, and put the measures in its place in `found`."""
    cell = cells[i]
    place = cell["place"]
    samples = found.noise[:, place]
    found.bias[:, place] = 0.0
    if not needs[i]:
        found.value[:, place] = 0.0
        samples[:] = 0.0
        return

    size = bump_sizes(cell, years)
    discount = exp(-cell["rate"] * years)
    own_means = means[i]
    for replicate in range(samples.shape[1]):
        partials = _present_value(own_means, replicate, size, 0.0, discount, -years * discount)
        if premium.is_paid:
            partials = _sum(partials, _load(premium.partials[i], replicate))
        _put_measures(partials, cell, samples[:, replicate])
    if premium.is_paid:
        _put_interpolation_error(premium, i, cell, found.bias[:, place])

    for measure in range(_MEASURE_COUNT):
        total = 0.0
        for replicate in range(REPLICATES):
            total += found.noise[measure, place, replicate]
        mean = total / REPLICATES
        found.value[measure, place] = mean
        for replicate in range(REPLICATES):
            found.noise[measure, place, replicate] -= mean


@inline
def _present_value(
    means: Floats, replicate: int, size: VolAndCarry, plus: float, weight: float, weight_d_rate: float
) -> Partials:
    """Of weight × (mean + plus): the mean's own derivatives in x, and finite differences in vol and carry."""
    base = means[BASE, VALUE, replicate]
    vol_up, vol_down = means[VOL_UP, VALUE, replicate], means[VOL_DOWN, VALUE, replicate]
    change_in_d_x = means[VOL_UP, D_X, replicate] - means[VOL_DOWN, D_X, replicate]
    return Partials(
        value=weight * (base + plus),
        d_x=weight * means[BASE, D_X, replicate],
        d_xx=weight * means[BASE, D_XX, replicate],
        d_vol=weight * (vol_up - vol_down) / (2.0 * size.vol),
        d_x_vol=weight * change_in_d_x / (2.0 * size.vol),
        d_vol_vol=weight * (vol_up - 2.0 * base + vol_down) / (size.vol * size.vol),
        d_carry=weight * (means[CARRY_UP, VALUE, replicate] - base) / size.carry,
        d_discounting=weight_d_rate * (base + plus),
    )


@inline
def _put_measures(partials: Partials, cell: Record, out: Floats) -> None:
    """Theta follows from the Black–Scholes equation, as in `bumps.fill_theta`."""
    per_spot = 1.0 / cell["spot"]
    convexity = partials.d_xx - partials.d_x  # S² × gamma
    out[measures.PRICE] = partials.value
    out[measures.DELTA] = partials.d_x * per_spot
    out[measures.GAMMA] = convexity * per_spot * per_spot
    out[measures.VEGA] = partials.d_vol
    out[measures.THETA] = (
        cell["rate"] * partials.value - cell["carry"] * partials.d_x - 0.5 * cell["vol"] ** 2 * convexity
    )
    out[measures.RHO] = partials.d_carry + partials.d_discounting
    out[measures.VANNA] = partials.d_x_vol * per_spot
    out[measures.VOLGA] = partials.d_vol_vol
    out[measures.DIVIDEND_RHO] = -partials.d_carry


@inline
def _put_interpolation_error(premium: Premium, i: int, cell: Record, out: Floats) -> None:
    """A bound on each measure's error, from the summed sizes of the premium's terms. Errors never cancel."""
    size = _load(premium.sizes, i)
    discounting = abs(_load(premium.partials[i], 0).d_discounting)
    per_spot = 1.0 / cell["spot"]
    convexity = size.d_xx + size.d_x
    out[measures.PRICE] = size.value
    out[measures.DELTA] = size.d_x * per_spot
    out[measures.GAMMA] = convexity * per_spot * per_spot
    out[measures.VEGA] = size.d_vol
    out[measures.THETA] = (
        abs(cell["rate"]) * size.value + abs(cell["carry"]) * size.d_x + 0.5 * cell["vol"] ** 2 * convexity
    )
    out[measures.RHO] = size.d_carry + discounting
    out[measures.VANNA] = size.d_x_vol * per_spot
    out[measures.VOLGA] = size.d_vol_vol
    out[measures.DIVIDEND_RHO] = size.d_carry
    for measure in range(_MEASURE_COUNT):
        out[measure] *= _INTERPOLATION_ERROR


@inline
def _sum(one: Partials, other: Partials) -> Partials:
    return Partials(
        value=one.value + other.value,
        d_x=one.d_x + other.d_x,
        d_xx=one.d_xx + other.d_xx,
        d_vol=one.d_vol + other.d_vol,
        d_x_vol=one.d_x_vol + other.d_x_vol,
        d_vol_vol=one.d_vol_vol + other.d_vol_vol,
        d_carry=one.d_carry + other.d_carry,
        d_discounting=one.d_discounting + other.d_discounting,
    )


@inline
def _load(rows: Floats, k: int) -> Partials:
    """Column k of an array with a row for each field."""
    return Partials(
        rows[0, k], rows[1, k], rows[2, k], rows[3, k], rows[4, k], rows[5, k], rows[6, k], rows[7, k]
    )


@inline
def _store(rows: Floats, k: int, partials: Partials) -> None:
    for field in range(PARTIALS):
        rows[field, k] = partials[field]
