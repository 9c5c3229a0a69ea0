"""What Nightcube is measured against: NumPy + SciPy, scalar Numba and QuantLib."""

from collections.abc import Callable

import numba
import numpy as np
from scipy.special import ndtr

from pricing import Contract
from pricing.numerics.jit import Floats


def numpy_price(
    contract: Contract, dividend: float, spot: Floats, vol: Floats, rate: Floats, years: float
) -> Floats:
    """The textbook formulas (Haug 2007), taking only the terms that the contract needs."""
    sign = 1.0 if contract.option == "call" else -1.0
    deviation = vol * np.sqrt(years)
    prepaid, discount = spot * np.exp(-dividend * years), np.exp(-rate * years)
    mu = (rate - dividend) / (vol * vol) - 0.5
    lift = (1 + mu) * deviation

    def legs(level: Floats | float, strike: Floats | float) -> tuple[Floats, Floats, Floats]:
        d1 = np.log(spot / level) / deviation + lift
        asset = prepaid * ndtr(sign * d1)
        return sign * (asset - strike * discount * ndtr(sign * (d1 - deviation))), asset, d1

    if contract.product == "vanilla":
        return legs(contract.strike, contract.strike)[0]
    if contract.product != "barrier":
        floating = contract.product == "floating_lookback"
        side = -sign if floating else sign
        furthest = np.maximum if side > 0 else np.minimum
        level = furthest(
            spot,
            contract.running_extreme if floating else furthest(contract.running_extreme, contract.strike),
        )
        sign = side
        vanilla, asset, d1 = legs(level, level)
        power = 2 * mu + 1
        image = spot * discount * (level / spot) ** power * ndtr(side * (d1 - power * deviation))
        locked = level * discount - prepaid if floating else (level - contract.strike) * discount
        return vanilla + side * ((asset - image) / power + locked)

    strike, barrier = contract.strike, contract.barrier
    eta = 1.0 if contract.barrier_type.startswith("down") else -1.0
    knock_in = contract.barrier_type.endswith("in")
    log_ratio = np.log(barrier / spot)
    weight = np.exp(2 * mu * log_ratio)

    def mirrored(level: float) -> Floats:
        y = (log_ratio + np.log(barrier / level)) / deviation + lift
        asset = prepaid * (barrier / spot) ** 2 * ndtr(eta * y)
        return sign * weight * (asset - strike * discount * ndtr(eta * (y - deviation)))

    vanilla = legs(strike, strike)[0]
    strike_alive = eta * (strike - barrier) > 0
    if sign == eta:
        out = vanilla - mirrored(strike) if strike_alive else legs(barrier, strike)[0] - mirrored(barrier)
    elif strike_alive:
        out = vanilla - legs(barrier, strike)[0] + mirrored(strike) - mirrored(barrier)
    else:
        out = np.zeros_like(vanilla)
    value, z = vanilla - out if knock_in else out, log_ratio / deviation
    touched = vanilla if knock_in else contract.rebate * (1.0 if contract.pay_at == "hit" else discount)
    if contract.rebate and (knock_in or contract.pay_at == "expiry"):
        survival = ndtr(eta * (mu * deviation - z)) - weight * ndtr(eta * (mu * deviation + z))
        value = value + contract.rebate * discount * (survival if knock_in else 1 - survival)
    elif contract.rebate:
        root = np.sqrt(mu * mu + 2 * rate / (vol * vol))
        for lam in (root, -root):
            value = value + contract.rebate * np.exp((mu + lam) * log_ratio) * ndtr(
                eta * (z + lam * deviation)
            )
    return np.where(eta * log_ratio >= 0, touched, value)


def bumped_measures(price, spot, vol, rate, years):
    """Eight measures from nine prices, the fewest that give central spot and vol differences."""
    h, k, tiny = 1e-4 * spot, 1e-4, 1e-6
    base = price(spot, vol, rate, years)
    up, down = price(spot + h, vol, rate, years), price(spot - h, vol, rate, years)
    high, low = price(spot, vol + k, rate, years), price(spot, vol - k, rate, years)
    diagonal = price(spot + h, vol + k, rate, years) + price(spot - h, vol - k, rate, years)
    return (
        base,
        (up - down) / (2 * h),
        (up - 2 * base + down) / (h * h),
        (high - low) / (2 * k),
        (price(spot, vol, rate, years - tiny) - base) / tiny,
        (price(spot, vol, rate + tiny, years) - base) / tiny,
        (diagonal - up - down - high - low + 2 * base) / (2 * h * k),
        (high - 2 * base + low) / (k * k),
    )


def scalar_up_and_out_call(real: type[np.floating]) -> Callable[..., float]:
    """A pricer of one cell by plain paths in this precision: log steps, NumPy's generator, every step taken."""

    @numba.njit(fastmath=True)
    def pricer(generator, paths, steps, spot, strike, barrier, vol, rate, dividend, years):
        drift = real((rate - dividend - 0.5 * vol * vol) * years / steps)
        diffusion = real(vol * np.sqrt(years / steps))
        level = np.log(barrier / spot)
        total = 0.0
        for _ in range(paths):
            x = real(0.0)
            highest = real(-np.inf)
            for _ in range(steps):
                x += drift + diffusion * real(generator.standard_normal(dtype=real))
                highest = max(highest, x)
            if highest < level:
                total += max(spot * np.exp(x) - strike, 0.0)
        return np.exp(-rate * years) * total / paths

    return pricer
