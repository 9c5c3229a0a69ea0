"""From means to the Greeks and their error bars: step 5 of the derivation in `shared`. x is ln(spot).

The integrals leave `means`, over (cell, bump, order in x, replicate). The functions here each take one cell:
the CPU's kernels loop over them, and a GPU gives each a thread.
"""

from typing import NamedTuple

import numpy as np

from pricing import measures
from pricing.engines.monte_carlo.bridge_table.coordinates.cells import (
    BASE,
    CARRY_UP,
    CELL,
    VOL_DOWN,
    VOL_UP,
    VolAndCarry,
    bump_sizes,
)
from pricing.engines.monte_carlo.bridge_table.integrals.european import EUROPEAN, European, undiscounted
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jets import Jet, jet
from pricing.numerics.jit import (
    FLAG,
    REAL,
    Floats,
    Integers,
    Record,
    inline,
    kernel,
    reads,
    routine,
    type_of,
    writes,
)
from pricing.numerics.special import exp

ORDERS = 3
VALUE, D_X, D_XX = range(ORDERS)
_INTERPOLATION_ERROR = 2e-3  # of cash at the hit, as a share of the sum of the sizes of the premium's terms
_MEASURE_COUNT = len(measures.MEASURES)
JET_FIELDS = len(Jet._fields)


class InLogSpot(NamedTuple):
    """A number and its two derivatives in x."""

    value: float
    d_x: float
    d_xx: float


class Weights(NamedTuple):
    """What one horizon's chance of a touch is worth, for each distinct rate."""

    value: Floats
    d_rate: Floats


class Premium(NamedTuple):
    """The premium of `cash_at_hit`, over the horizons so far."""

    is_paid: bool  # if not, the arrays are never read
    jets: Floats  # over (cell, field of Jet, replicate)
    sizes: Floats  # over (field, cell): the sum of its terms' sizes; one replicate is enough for a bound


class AtExpiry(NamedTuple):
    """What a contract pays at expiry, besides its means."""

    years: float
    within_reach: European  # in a cell that has means: what it pays once touched
    out_of_reach: European  # in one that is out of the barriers' reach


_AT_EXPIRY = type_of(AtExpiry, REAL, EUROPEAN, EUROPEAN)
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
    own_means, total = means[i], premium.jets[i]
    for replicate in range(total.shape[1]):
        chance = _mean_as_jet(own_means, replicate, size) + jet(1.0)
        _store(total, replicate, _load(total, replicate) + _weighted(chance, weight, weight_d_rate))
    term = weight * (_mean_as_jet(own_means, 0, size) + jet(1.0))
    for field in range(JET_FIELDS):
        premium.sizes[field, i] += abs(term[field])


@kernel(reads(CELL), reads(np.uint8), _AT_EXPIRY, reads(float, 4), _PREMIUM, _ESTIMATE)
def summarise(
    cells: np.ndarray,
    needs: np.ndarray,
    at_expiry: AtExpiry,
    means: Floats,
    premium: Premium,
    out: Estimate,
) -> None:
    for i in range(len(cells)):
        summarise_cell(i, cells, needs, at_expiry, means, premium, out)


@routine
def summarise_cell(
    i: int,
    cells: np.ndarray,
    needs: np.ndarray,
    at_expiry: AtExpiry,
    means: Floats,
    premium: Premium,
    out: Estimate,
) -> None:
    """Add up a cell's European, discounted means and premium, and put the measures in its place in `out`."""
    cell, years = cells[i], at_expiry.years
    place = cell["place"]
    discount = exp(-cell["rate"] * years)
    european = at_expiry.within_reach if needs[i] else at_expiry.out_of_reach
    exact = undiscounted(european, cell["spot"], VolAndCarry(cell["vol"], cell["carry"]), years)
    _put_measures(_weighted(exact, discount, -years * discount), cell, out.value[:, place])
    # Rounding can undershoot, far out of the money.
    out.value[measures.PRICE, place] = max(out.value[measures.PRICE, place], 0.0)
    out.bias[:, place] = 0.0
    samples = out.noise[:, place]
    if not needs[i]:
        samples[:] = 0.0
        return

    size, own_means = bump_sizes(cell, years), means[i]
    for replicate in range(samples.shape[1]):
        simulated = _weighted(_mean_as_jet(own_means, replicate, size), discount, -years * discount)
        if premium.is_paid:
            simulated = simulated + _load(premium.jets[i], replicate)
        _put_measures(simulated, cell, samples[:, replicate])
    if premium.is_paid:
        _put_interpolation_error(premium, i, cell, out.bias[:, place])

    for measure in range(_MEASURE_COUNT):
        total = 0.0
        for replicate in range(REPLICATES):
            total += out.noise[measure, place, replicate]
        mean = total / REPLICATES
        out.value[measure, place] += mean
        for replicate in range(REPLICATES):
            out.noise[measure, place, replicate] -= mean


@inline
def _mean_as_jet(means: Floats, replicate: int, size: VolAndCarry) -> Jet:
    """A mean with its own derivatives in x, and finite differences in vol and carry."""
    base = means[BASE, VALUE, replicate]
    vol_up, vol_down = means[VOL_UP, VALUE, replicate], means[VOL_DOWN, VALUE, replicate]
    by_carry = (means[CARRY_UP, VALUE, replicate] - base) / size.carry
    return Jet(
        value=base,
        x=means[BASE, D_X, replicate],
        xx=means[BASE, D_XX, replicate],
        vol=(vol_up - vol_down) / (2.0 * size.vol),
        x_vol=(means[VOL_UP, D_X, replicate] - means[VOL_DOWN, D_X, replicate]) / (2.0 * size.vol),
        vol_vol=(vol_up - 2.0 * base + vol_down) / (size.vol * size.vol),
        rate=by_carry,
        dividend=-by_carry,
    )


@inline
def _weighted(mean: Jet, weight: float, weight_d_rate: float) -> Jet:
    """A mean times a weight that depends on the rate alone, as a discount factor does."""
    return weight * mean + jet(0.0, rate=weight_d_rate * mean.value)


@inline
def _put_measures(v: Jet, cell: Record, out: Floats) -> None:
    """Theta follows from the Black–Scholes equation, as in `sensitivities.theta_by_equation`."""
    per_spot = 1.0 / cell["spot"]
    convexity = v.xx - v.x  # S² × gamma
    out[measures.PRICE] = v.value
    out[measures.DELTA] = v.x * per_spot
    out[measures.GAMMA] = convexity * per_spot * per_spot
    out[measures.VEGA] = v.vol
    out[measures.THETA] = cell["rate"] * v.value - cell["carry"] * v.x - 0.5 * cell["vol"] ** 2 * convexity
    out[measures.RHO] = v.rate
    out[measures.VANNA] = v.x_vol * per_spot
    out[measures.VOLGA] = v.vol_vol
    out[measures.DIVIDEND_RHO] = v.dividend


@inline
def _put_interpolation_error(premium: Premium, i: int, cell: Record, out: Floats) -> None:
    """A bound on each measure's error, from the summed sizes of the premium's terms. Errors never cancel."""
    size = _load(premium.sizes, i)
    total = _load(premium.jets[i], 0)
    discounting = abs(total.rate + total.dividend)  # the part of rho that is not the carry's
    per_spot = 1.0 / cell["spot"]
    convexity = size.xx + size.x
    out[measures.PRICE] = size.value
    out[measures.DELTA] = size.x * per_spot
    out[measures.GAMMA] = convexity * per_spot * per_spot
    out[measures.VEGA] = size.vol
    out[measures.THETA] = (
        abs(cell["rate"]) * size.value + abs(cell["carry"]) * size.x + 0.5 * cell["vol"] ** 2 * convexity
    )
    out[measures.RHO] = size.rate + discounting
    out[measures.VANNA] = size.x_vol * per_spot
    out[measures.VOLGA] = size.vol_vol
    out[measures.DIVIDEND_RHO] = size.dividend
    for measure in range(_MEASURE_COUNT):
        out[measure] *= _INTERPOLATION_ERROR


@inline
def _load(rows: Floats, k: int) -> Jet:
    """Column k of an array with a row for each field."""
    return Jet(rows[0, k], rows[1, k], rows[2, k], rows[3, k], rows[4, k], rows[5, k], rows[6, k], rows[7, k])


@inline
def _store(rows: Floats, k: int, v: Jet) -> None:
    for field in range(JET_FIELDS):
        rows[field, k] = v[field]
