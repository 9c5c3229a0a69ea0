"""Prices and Greeks of single barriers and lookbacks, from paths that the whole cube shares."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from pricing import closed_form, measures, schedule
from pricing.lifecycle import KNOCKED, Cells
from pricing.monte_carlo import horizons, quadrature
from pricing.monte_carlo.estimate import Estimate, fill_theta
from pricing.monte_carlo.paths import Run
from pricing.monte_carlo.quadrature import REACH, Payoff
from pricing.monte_carlo.settings import LANES, REPLICATES
from pricing.monte_carlo.table import CONTINUOUS_SHAPE, Shape
from pricing.numerics.jit import Flags, Floats, Record

# With the table fixed, a price is a smooth function of vol and carry, so tiny differences add no
# noise. Their bias is about 1e-6 of the Greek.
_VOL_STEP, _CARRY_STEP = 1e-3, 1e-6
_INTERPOLATION_ERROR = 2e-3  # of the integral over horizons

# An undiscounted mean's derivatives, over (these, cell, replicate); x is ln(spot).
VALUE, X, XX, VOL, X_VOL, VOL_VOL, CARRY = range(7)
# (cell numbers, vol, carry) -> over (cell, 3, replicate), a mean and its two derivatives in x.
Mean = Callable[[np.ndarray, Floats, Floats], Floats]


def estimate(trade: Record, cells: Cells, run: Run) -> Estimate:
    """Live cells with one time to expiry, and two or more observations left."""
    years = float(cells.years[0])
    if trade["monitoring"] == schedule.CONTINUOUS:
        shape = CONTINUOUS_SHAPE
    else:
        shape = Shape(tuple(schedule.remaining(trade, years).ticks), continuous=False)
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
    shape: Shape, side: float, years: Floats, vol: Floats, carry: Floats
) -> tuple[Floats, Floats]:
    """θ and s, as quadrature defines them."""
    unit = years / (1 + shape.first_step**2)
    s = side * vol * np.sqrt(unit)
    return (carry - 0.5 * vol * vol) * unit / s, s


def _lookback(trade: Record, cells: Cells, shape: Shape, run: Run) -> Floats:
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


def _barrier_of(trade: Record) -> tuple[float, float]:
    return (-1.0, trade["lower"]) if trade["lower"] > 0 else (1.0, trade["upper"])


def _within_reach(trade: Record, cells: Cells) -> Flags:
    side, barrier = _barrier_of(trade)
    deviation = cells.vol * np.sqrt(cells.years)
    drift = np.maximum(side * (cells.rate - cells.dividend) * cells.years, 0.0)
    return side * np.log(barrier / cells.spot) < drift + deviation * (REACH + deviation)


def _survival(trade: Record, cells: Cells, shape: Shape, run: Run, payoff: Payoff) -> Floats:
    side, barrier = _barrier_of(trade)

    def mean(at: np.ndarray, vol: Floats, carry: Floats) -> Floats:
        log_distance, years = np.log(barrier / cells.spot[at]), cells.years[at]
        if len(shape.ticks) == 1:  # one observation, of a flat payoff: nothing to simulate
            s = side * vol * np.sqrt(years)
            z = (log_distance - (carry - 0.5 * vol * vol) * years) / s
            density = np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
            found = payoff.flat * np.stack([ndtr(z), density, -z * density], axis=1)[..., None].repeat(
                REPLICATES, 2
            )
        else:
            theta, s = _standardise(shape, side, years, vol, carry)
            found = quadrature.survival(shape, run, log_distance / s, theta, s, payoff)
        found[:, 1] /= -s[:, None]
        found[:, 2] /= np.square(s)[:, None]
        return found

    return _differentiate(mean, cells)


def _european(trade: Record, cells: Cells, *, touched: bool) -> Floats:
    """What the trade is worth once the barrier no longer matters, with cash at the hit left to expiry."""
    terms = np.array([trade])
    terms["monitoring"], terms["touched_cash"] = (
        schedule.CONTINUOUS,
        trade["touched_cash"] + trade["hit_cash"],
    )
    terms["lower"], terms["upper"], terms["strike"] = 0.0, np.inf, trade["strike"] or _barrier_of(trade)[1]
    cells = cells._replace(state=np.full_like(cells.state, KNOCKED)) if touched else cells
    return closed_form.value(terms, cells.select(np.newaxis))[:, 0, :, None]


def _barrier(trade: Record, cells: Cells, shape: Shape, run: Run) -> Estimate:
    """The value once touched, plus the difference on the paths that never are."""
    near = _within_reach(trade, cells)
    samples = np.where(
        near[:, None], _european(trade, cells, touched=True), _european(trade, cells, touched=False)
    )
    samples = samples.repeat(REPLICATES, axis=2)
    bias = np.zeros(samples.shape[:2])
    if near.any():
        cells, barrier, sign = cells.select(near), _barrier_of(trade)[1], -1.0 if trade["knock_in"] else 1.0
        payoff = Payoff(
            flat=trade["untouched_cash"] - trade["touched_cash"] - trade["hit_cash"],
            asset=sign * trade["asset"] * barrier,
            cash=sign * trade["cash"],
            direction=trade["direction"],
            log_ratio=np.log(barrier / (trade["strike"] or barrier)),
        )
        simulated = _discounted(_survival(trade, cells, shape, run, payoff), cells)
        if trade["hit_cash"]:
            early, error = _early_payment(trade, cells, shape, run)
            simulated += trade["hit_cash"] * early
            fill_theta(error, cells, bound=True)
            bias[:, near] = trade["hit_cash"] * error[..., 0]
        fill_theta(simulated, cells)
        samples[:, near] += simulated
    return Estimate.from_replicates(samples, bias)


def _early_payment(trade: Record, cells: Cells, shape: Shape, run: Run) -> tuple[Floats, Floats]:
    """What a unit paid at the hit is worth over one paid at expiry, and a bound on the interpolation error."""
    years = float(cells.years[0])
    towards = (
        _barrier_of(trade)[0] * ((cells.rate - cells.dividend) / cells.vol - 0.5 * cells.vol) * years**0.5
    )
    levels = horizons.refinement(towards)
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
                touch = _survival(trade, sooner, until, run if shape.continuous else fewer, Payoff(-1.0))
                touch[VALUE] += 1.0
                by_rate[at[near]] += weight_by_rate[rate, None] * touch[VALUE]
                touch *= weight[rate, None]
                total[:, at[near]] += touch
                size[:, at[near]] += abs(touch[..., :1])
    size[XX] += 2 * size[X]  # gamma subtracts the one from the other
    error = abs(_to_measures(size, abs(by_rate[:, :1]), cells))
    return _to_measures(total, by_rate, cells), _INTERPOLATION_ERROR * error


def _horizons(
    trade: Record, years: float, shape: Shape, level: int, rates: Floats
) -> list[tuple[float, Shape, Floats, Floats]]:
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
            Shape(shape.ticks[: k + 1], False),
            (gains * row).sum(axis=1),
            (gains_by_rate * row).sum(axis=1),
        )
        for k, row in zip(*horizons.discrete_rule(times, level), strict=True)
    ]
