"""Prices and Greeks of barriers and lookbacks, from paths that the whole cube shares."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from pricing import measures
from pricing.contracts import schedule
from pricing.contracts.lifecycle import KNOCKED, Cells
from pricing.contracts.terms import is_double
from pricing.engines.bumps import fill_theta
from pricing.engines.closed_form import pricer as closed_form
from pricing.engines.monte_carlo.bridge_table import corridor, horizons, quadrature
from pricing.engines.monte_carlo.bridge_table.quadrature import REACH, Payoff
from pricing.engines.monte_carlo.bridge_table.touch_table import CONTINUOUS_SHAPE, Observations
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import LANES, REPLICATES
from pricing.engines.problem import Problem
from pricing.numerics.jit import Flags, Floats, Record

# With the table fixed, a price is a smooth function of vol and carry, so tiny differences add no
# noise. Their bias is about 1e-6 of the Greek.
_VOL_STEP, _CARRY_STEP = 1e-3, 1e-6
_INTERPOLATION_ERROR = 2e-3  # of the integral over horizons
# In standard deviations: a corridor that no path crosses, and the drift that its table can resolve.
_UNCROSSED, _CORRIDOR_DRIFT = 6.0, 4.0

# An undiscounted mean's derivatives, over (these, cell, replicate); x is ln(spot).
VALUE, X, XX, VOL, X_VOL, VOL_VOL, CARRY = range(7)
# (cell numbers, vol, carry) -> over (cell, 3, replicate), a mean and its two derivatives in x.
Mean = Callable[[np.ndarray, Floats, Floats], Floats]


def suits(problem: Problem) -> Flags:
    """All but a corridor that a strong drift can sweep a path across."""
    if not is_double(problem.trade):
        return np.ones(len(problem.cells.spot), bool)
    width, drift = _width_and_drift(problem.trade, problem.cells, 1.0)
    return (drift < _CORRIDOR_DRIFT) | (width > _UNCROSSED + drift)


def _width_and_drift(trade: Record, cells: Cells, share: float) -> tuple[Floats, Floats]:
    """In standard deviations over this share of the time to expiry."""
    deviation = cells.vol * np.sqrt(share * cells.years)
    drift = abs(cells.rate - cells.dividend) * share * cells.years / deviation + deviation / 2
    return np.log(trade["upper"] / trade["lower"]) / deviation, drift


def estimate(problem: Problem, run: Sampling) -> Estimate:
    """With two or more observations left."""
    trade, cells, dates = problem.trade, problem.cells, problem.schedule
    shape = CONTINUOUS_SHAPE if dates is None else Observations(tuple(dates.ticks), continuous=False)
    if trade["extreme_side"]:
        samples = _lookback(trade, cells, shape, run)
        return Estimate.from_replicates(samples, np.zeros(samples.shape[:2]))
    return _barrier(trade, cells, shape, run)


def _differentiate(mean: Mean, cells: Cells) -> Floats:
    count, vol, carry = len(cells.spot), cells.vol, cells.rate - cells.dividend
    vol_step = _VOL_STEP * vol / np.maximum(1.0, vol * np.sqrt(cells.years))
    carry_step = _CARRY_STEP * np.minimum(vol / np.sqrt(cells.years), 1 / cells.years)
    vols = np.concatenate([vol, vol + vol_step, vol - vol_step, vol])
    found = mean(
        np.tile(np.arange(count), 4), vols, np.concatenate([carry, carry, carry, carry + carry_step])
    )
    base, up, down, carried = found.reshape(4, count, 3, REPLICATES).transpose(0, 2, 1, 3)
    k = vol_step[:, None]
    by_vol, vol_vol = (up[:2] - down[:2]) / (2 * k), (up[0] - 2 * base[0] + down[0]) / k**2
    return np.stack([*base, *by_vol, vol_vol, (carried[0] - base[0]) / carry_step[:, None]])


def _to_measures(value: Floats, by_discounting: Floats, cells: Cells) -> Floats:
    """The rate acts through the carry and through discounting. Theta is left at 0."""
    out, spot = np.zeros((len(measures.MEASURES), *value.shape[1:])), cells.spot[:, None]
    out[measures.PRICE], out[measures.VEGA], out[measures.VOLGA] = value[VALUE], value[VOL], value[VOL_VOL]
    out[measures.DELTA], out[measures.VANNA] = value[X] / spot, value[X_VOL] / spot
    out[measures.GAMMA] = (value[XX] - value[X]) / spot**2
    out[measures.RHO] = value[CARRY] + by_discounting
    out[measures.DIVIDEND_RHO] = -value[CARRY]
    return out


def _discounted(mean: Floats, cells: Cells) -> Floats:
    value = mean * np.exp(-cells.rate * cells.years)[:, None]
    return _to_measures(value, -cells.years[:, None] * value[VALUE], cells)


def _standardise(
    shape: Observations, side: float, years: Floats, vol: Floats, carry: Floats
) -> tuple[Floats, Floats]:
    """θ and s, as quadrature defines them."""
    unit = years / (1 + shape.first_step**2)
    s = side * vol * np.sqrt(unit)
    return (carry - 0.5 * vol * vol) * unit / s, s


def _lookback(trade: Record, cells: Cells, shape: Observations, run: Sampling) -> Floats:
    side, floating, rho = trade["extreme_side"], trade["floating"], shape.first_step
    level = cells.extreme if floating else side * np.maximum(side * cells.extreme, side * trade["strike"])

    def mean(at: np.ndarray, vol: Floats, carry: Floats) -> Floats:
        spot = cells.spot[at]
        theta, s = _standardise(shape, side, cells.years[at], vol, carry)
        # Levels that the drift is sure to pass count as passed, which bounds the nodes at low vol.
        sure = np.maximum(
            theta * (1 + rho**2) - REACH * np.hypot(1, rho), theta * rho**2 - REACH * rho
        ) - abs(s) * (1 + rho**2)
        b = np.maximum(np.log(level[at] / spot) / s, sure)
        passed = np.where(b > sure, level[at], spot * np.exp(s * b))[:, None]
        integral, chance, slope = quadrature.excursion(shape, run, b, theta, s).transpose(1, 0, 2)
        gain = spot[:, None] * integral
        forward = side * (spot * np.exp(carry * cells.years[at]))[:, None] * floating
        by_x = gain + side * passed * chance - forward
        return np.stack(
            [
                gain + side * (passed - trade["strike"]) - forward,
                by_x,
                by_x - passed * slope / abs(s)[:, None],
            ],
            axis=1,
        )

    samples = _discounted(_differentiate(mean, cells), cells)
    fill_theta(samples, cells)
    return samples


def _barriers(trade: Record) -> list[tuple[float, float]]:
    """The side and the level of each."""
    return [
        (side, trade[name]) for side, name in ((1.0, "upper"), (-1.0, "lower")) if 0 < trade[name] < np.inf
    ]


def _reaches(cells: Cells, side: float, barrier: float) -> Flags:
    deviation = cells.vol * np.sqrt(cells.years)
    drift = np.maximum(side * (cells.rate - cells.dividend) * cells.years, 0.0)
    return side * np.log(barrier / cells.spot) < drift + deviation * (REACH + deviation)


def _within_reach(trade: Record, cells: Cells) -> Flags:
    return np.logical_or.reduce([_reaches(cells, *barrier) for barrier in _barriers(trade)])


def _survival(
    trade: Record, cells: Cells, shape: Observations, run: Sampling, flat: float, options: float = 0.0
) -> Floats:
    """The mean of flat cash and so many of the trade's option, paid if never touched."""

    def mean_within(some: Cells, side: float, barrier: float, other: float = 0.0) -> Floats:
        log_ratio = np.log(barrier / (trade["strike"] or barrier))
        option = (
            options * trade["asset"] * barrier,
            options * trade["cash"],
            trade["direction"] * abs(options),
        )
        return _differentiate(
            _mean_within(some, shape, run, Payoff(flat, *option, log_ratio), side, barrier, other), some
        )

    if not is_double(trade):
        return mean_within(cells, *_barriers(trade)[0])
    after_first = 1.0 if shape.continuous else 1 - shape.ticks[0] / shape.ticks[-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        width, drift = _width_and_drift(trade, cells, after_first)
    crossed = width < _UNCROSSED + drift
    # Where no path touches both barriers, each takes its own share from the mean with no barrier.
    unwatched = _differentiate(_mean_unwatched(trade, cells, flat, options), cells)
    found = unwatched.copy()
    for barrier in _barriers(trade):
        if (near := ~crossed & _reaches(cells, *barrier)).any():
            found[:, near] += mean_within(cells.select(near), *barrier) - unwatched[:, near]
    if crossed.any():
        found[:, crossed] = mean_within(cells.select(crossed), 1.0, trade["upper"], trade["lower"])
    return found


def _digital(z: Floats) -> Floats:
    """Over (cell, 3, replicate): N(z) and its two derivatives."""
    density = np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
    return np.stack([ndtr(z), density, -z * density], axis=1)[..., None].repeat(REPLICATES, 2)


def _mean_unwatched(trade: Record, cells: Cells, flat: float, options: float) -> Mean:
    def mean(at: np.ndarray, vol: Floats, carry: Floats) -> Floats:
        found = np.zeros((len(at), 3, REPLICATES))
        if options and trade["direction"]:
            forward, s = cells.spot[at] * np.exp(carry * cells.years[at]), vol * np.sqrt(cells.years[at])
            s *= trade["direction"]
            d1, per_x = (
                np.log(forward / trade["strike"]) / s + s / 2,
                s[:, None, None] ** -np.arange(3.0)[:, None],
            )
            asset = (
                np.array([[1, 0, 0], [1, 1, 0], [1, 2, 1]]) @ (_digital(d1) * per_x) * forward[:, None, None]
            )
            found += options * (trade["asset"] * asset + trade["cash"] * _digital(d1 - s) * per_x)
        found[:, 0] += flat
        return found

    return mean


def _mean_within(
    cells: Cells,
    shape: Observations,
    run: Sampling,
    payoff: Payoff,
    side: float,
    barrier: float,
    other: float,
) -> Mean:
    shape = corridor.CONTINUOUS_SHAPE if other and shape.continuous else shape

    def mean(at: np.ndarray, vol: Floats, carry: Floats) -> Floats:
        log_distance, years = np.log(barrier / cells.spot[at]), cells.years[at]
        if len(shape.ticks) == 1:  # one observation, of a flat payoff: nothing to simulate
            s = side * vol * np.sqrt(years)
            found = payoff.flat * _digital((log_distance - (carry - 0.5 * vol * vol) * years) / s)
        else:
            theta, s = _standardise(shape, side, years, vol, carry)
            if other:
                found = corridor.survival(
                    shape, run, log_distance / s, np.log(barrier / other) / s, theta, s, payoff
                )
            else:
                found = quadrature.survival(shape, run, log_distance / s, theta, s, payoff)
        found[:, 1] /= -s[:, None]
        found[:, 2] /= np.square(s)[:, None]
        return found

    return mean


def _european(trade: Record, cells: Cells, *, touched: bool) -> Floats:
    """What the trade is worth once the barrier no longer matters, with cash at the hit left to expiry."""
    terms = np.array([trade])
    terms["monitoring"], terms["touched_cash"] = (
        schedule.CONTINUOUS,
        trade["touched_cash"] + trade["hit_cash"],
    )
    terms["lower"], terms["upper"], terms["strike"] = 0.0, np.inf, trade["strike"] or _barriers(trade)[0][1]
    cells = cells._replace(state=np.full_like(cells.state, KNOCKED)) if touched else cells
    return closed_form.value(terms, cells.select(np.newaxis))[:, 0, :, None]


def _barrier(trade: Record, cells: Cells, shape: Observations, run: Sampling) -> Estimate:
    """The value once touched, plus the difference on the paths that never are."""
    near = _within_reach(trade, cells)
    samples = np.where(
        near[:, None], _european(trade, cells, touched=True), _european(trade, cells, touched=False)
    )
    samples = samples.repeat(REPLICATES, axis=2)
    bias = np.zeros(samples.shape[:2])
    if near.any():
        cells, options = cells.select(near), -1.0 if trade["knock_in"] else 1.0
        flat = trade["untouched_cash"] - trade["touched_cash"] - trade["hit_cash"]
        simulated = _discounted(_survival(trade, cells, shape, run, flat, options), cells)
        if trade["hit_cash"]:
            early, error = _early_payment(trade, cells, shape, run)
            simulated += trade["hit_cash"] * early
            fill_theta(error, cells, bound=True)
            bias[:, near] = trade["hit_cash"] * error[..., 0]
        fill_theta(simulated, cells)
        samples[:, near] += simulated
    return Estimate.from_replicates(samples, bias)


def _early_payment(trade: Record, cells: Cells, shape: Observations, run: Sampling) -> tuple[Floats, Floats]:
    """What a unit paid at the hit is worth over one paid at expiry, and a bound on the interpolation error."""
    years = float(cells.years[0])
    drift = ((cells.rate - cells.dividend) / cells.vol - 0.5 * cells.vol) * years**0.5
    levels = horizons.refinement(np.max([side * drift for side, _ in _barriers(trade)], axis=0))
    total, by_rate = np.zeros((CARRY + 1, len(levels), REPLICATES)), np.zeros((len(levels), REPLICATES))
    size = np.zeros((CARRY + 1, len(levels), 1))
    # The integral is a share of about rT of the cash, so fewer paths do.
    fewer = run._replace(paths=max(LANES, run.paths // (8 * LANES) * LANES))
    for level in np.unique(levels):
        at = np.flatnonzero(levels == level)
        rates, rate_of = np.unique(cells.rate[at], return_inverse=True)
        for horizon, until, weight, weight_by_rate in _horizons(trade, years, shape, int(level), rates):
            sooner = cells.select(at)._replace(years=np.full(len(at), horizon))
            near = _within_reach(trade, sooner)
            if near.any():
                sooner, rate = sooner.select(near), rate_of[near]
                touch = _survival(trade, sooner, until, run if shape.continuous else fewer, -1.0)
                touch[VALUE] += 1.0
                by_rate[at[near]] += weight_by_rate[rate, None] * touch[VALUE]
                touch *= weight[rate, None]
                total[:, at[near]] += touch
                size[:, at[near]] += abs(touch[..., :1])
    size[XX] += 2 * size[X]  # gamma subtracts the one from the other
    error = abs(_to_measures(size, abs(by_rate[:, :1]), cells))
    return _to_measures(total, by_rate, cells), _INTERPOLATION_ERROR * error


def _horizons(
    trade: Record, years: float, shape: Observations, level: int, rates: Floats
) -> list[tuple[float, Observations, Floats, Floats]]:
    """Each horizon, the schedule until then, and for each rate its weight and that weight's derivative."""
    if shape.continuous:
        times, widths = horizons.continuous_rule(years, level)
        discounted = widths[:, None] * np.exp(-times[:, None] * rates)
        return [(t, shape, rates * d, (1 - rates * t) * d) for t, d in zip(times, discounted, strict=True)]
    times = np.array(shape.ticks) * (years / shape.ticks[-1])
    discounts = np.exp(-rates[:, None] * times)
    gains, gains_by_rate = -np.diff(discounts), np.diff(times * discounts)
    return [
        (
            times[k],
            Observations(shape.ticks[: k + 1], False),
            (gains * row).sum(axis=1),
            (gains_by_rate * row).sum(axis=1),
        )
        for k, row in zip(*horizons.discrete_rule(times, level), strict=True)
    ]
