"""Prices from elsewhere than the code under test: textbook formulas in 120 digits, and plain quadrature."""

from functools import cache
from types import SimpleNamespace

import mpmath as mp
import numpy as np
from scipy.stats import norm

from pricing.measures import MEASURES

mp.mp.dps = 120
_gauss_legendre = cache(np.polynomial.legendre.leggauss)


@cache  # many contracts share their terms, and 120 digits are slow
def _cdf(x):
    return mp.erfc(-x / mp.sqrt(2)) / 2


@cache
def _band(spot, low, high, asset, cash, vol, rate, dividend, years):
    """asset × S + cash, paid between two levels."""
    if low >= high:
        return 0
    s = vol * mp.sqrt(years)
    a, b = (
        (mp.log(spot / level) + (rate - dividend) * years) / s - s / 2 if level else mp.inf
        for level in (low, high)
    )

    def between(a, b):
        return _cdf(a) - _cdf(b) if b < 0 else _cdf(-b) - _cdf(-a)

    return asset * spot * mp.exp(-dividend * years) * between(a + s, b + s) + cash * mp.exp(
        -rate * years
    ) * between(a, b)


def _single(spot, lower, upper, low, high, asset, cash, *market):
    vol, rate, dividend, _ = market
    level, rest = lower or upper, (max(low, lower), min(high, upper), asset, cash, *market)
    return _band(spot, *rest) - (level / spot) ** (2 * (rate - dividend) / vol**2 - 1) * _band(
        level**2 / spot, *rest
    )


@cache
def _modes(spot, lower, upper, pieces, vol, rate, dividend, years):
    """A sine series, for a payoff of pieces (from, to, weight, power) in x = ln(S / lower)."""
    x, width, mu = mp.log(spot / lower), mp.log(upper / lower), (rate - dividend) / vol**2 - 0.5
    total = 0
    for n in range(1, 60):
        k = n * mp.pi / width
        overlap = 0
        for a, b, weight, power in pieces:
            z = mu + power
            overlap += weight * sum(
                sign * mp.exp(z * y) * (z * mp.sin(k * y) - k * mp.cos(k * y)) / (z * z + k * k)
                for sign, y in ((1, b), (-1, a))
            )
        total += overlap * mp.sin(k * x) * mp.exp(-(rate + vol**2 * (k * k + mu * mu) / 2) * years)
    return 2 / width * mp.exp(-mu * x) * total


def _double(spot, lower, upper, low, high, asset, cash, *market):
    low, high = max(low, lower), min(high, upper)
    if low >= high:
        return 0
    span = mp.log(low / lower), mp.log(high / lower)
    return _modes(spot, lower, upper, ((*span, asset * lower, 1), (*span, cash, 0)), *market)


def _cash_at_hit(spot, lower, upper, vol, rate, dividend, years):
    mu = (rate - dividend) / vol**2 - 0.5
    root = mp.sqrt(mu * mu + 2 * rate / vol**2 + mp.mpf(10) ** -90)
    if lower and upper < mp.inf:  # the perpetual value, less what is left of it at expiry
        width, (p, q) = mp.log(upper / lower), (-mu + root, -mu - root)
        share = (1 - mp.exp(q * width)) / (mp.exp(p * width) - mp.exp(q * width))
        left = _modes(
            spot, lower, upper, ((0, width, share, p), (0, width, 1 - share, q)), vol, rate, dividend, years
        )
        return mp.re(share * (spot / lower) ** p + (1 - share) * (spot / lower) ** q - left)
    level, s, eta = lower or upper, vol * mp.sqrt(years), 1 if lower else -1
    return mp.re(
        sum(
            (level / spot) ** (mu + r) * _cdf(eta * (mp.log(level / spot) / s + r * s)) for r in (root, -root)
        )
    )


def _lookback(c, spot, vol, rate, dividend, years):
    floating = c.product == "floating_lookback"
    side = 1 if (c.option == "call") != floating else -1
    level = mp.mpf(c.running_extreme if floating else side * max(side * c.running_extreme, side * c.strike))
    b, s = rate - dividend + mp.mpf(10) ** -70, vol * mp.sqrt(years)
    d1 = (mp.log(spot / level) + b * years) / s + s / 2
    image = (spot / level) ** (-2 * b / vol**2) * _cdf(side * (d1 - 2 * b * years / s))
    beyond = spot * mp.exp(b * years) * _cdf(side * d1) - level * _cdf(side * (d1 - s))
    beyond += spot * vol**2 / (2 * b) * (mp.exp(b * years) * _cdf(side * d1) - image)
    return (
        side * mp.exp(-rate * years) * (beyond + level - (spot * mp.exp(b * years) if floating else c.strike))
    )


def corridor(c):
    if c.barrier_type in ("in", "out"):
        return c.barrier, c.upper_barrier
    return (0, c.barrier) if c.barrier_type.startswith("up") else (c.barrier, np.inf)


def exact_price(c, spot, *market):
    """A live, continuously monitored contract."""
    if c.product.endswith("lookback"):
        return _lookback(c, spot, *market)
    sign, strike = 1 if c.option == "call" else -1, mp.mpf(c.strike or 0)
    payoff = (strike, mp.inf) if sign > 0 else (0, strike)
    payoff += {"touch": (0, 0), "digital_barrier": (0, c.payout)}.get(c.product, (sign, -sign * strike))
    european = _band(spot, *payoff, *market)
    if c.product == "vanilla":
        return european
    levels, knock_in = [*map(mp.mpf, corridor(c))], c.barrier_type.endswith("in")
    untouched = _double if c.upper_barrier else _single
    option = untouched(spot, *levels, *payoff, *market)
    value, cash = european - option if knock_in else option, c.payout if c.product == "touch" else c.rebate
    if not cash:
        return value
    no_touch = untouched(spot, *levels, 0, mp.inf, 0, 1, *market)
    if knock_in != (c.product == "touch"):
        return value + cash * no_touch
    late = c.pay_at == "expiry"
    return value + cash * (
        mp.exp(-market[1] * market[3]) - no_touch if late else _cash_at_hit(spot, *levels, *market)
    )


def exact_measures(c, spot, vol, rate, dividend):
    h, start = mp.mpf(10) ** -14, [*map(mp.mpf, (spot, vol, rate, dividend, c.expiry))]

    def at(*bumps):
        return exact_price(
            c, *(value + h * bump for value, bump in zip(start, [*bumps, 0, 0, 0, 0, 0], strict=False))
        )

    base, up, down, high, low = at(), at(1), at(-1), at(0, 1), at(0, -1)
    theta, rho, dividend_rho = (
        (at(*bumps) - base) / h for bumps in ((0, 0, 0, 0, -1), (0, 0, 1), (0, 0, 0, 1))
    )
    vanna = (at(1, 1) + at(-1, -1) - up - down - high - low + 2 * base) / (2 * h * h)
    delta, vega = (up - down) / (2 * h), (high - low) / (2 * h)
    gamma, volga = (up - 2 * base + down) / h**2, (high - 2 * base + low) / h**2
    return np.array([base, delta, gamma, vega, theta, rho, vanna, volga, dividend_rho], float)


def _density(x, mean, deviation):
    return np.exp(-0.5 * ((x - mean) / deviation) ** 2) / (deviation * np.sqrt(2 * np.pi))


def discrete_barrier(c, times, spot, vol, rate, dividend):
    """Backward induction on Gauss–Legendre nodes, which also cut at the strike."""
    lower, upper = corridor(c)
    cuts = np.log(np.unique([lower or 12.0, np.clip(c.strike or 100, lower, upper), min(upper, 800.0)]))
    nodes, weights = _gauss_legendre(200)
    x = (cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
    weights = (np.diff(cuts)[:, None] * weights / 2).ravel()
    knock_in, sign = c.barrier_type.endswith("in"), 1 if c.option == "call" else -1
    gain = np.maximum(sign * (np.exp(x) - (c.strike or 0)), 0)
    gain = {"barrier": gain, "touch": 0 * gain, "digital_barrier": (c.payout or 0) * (gain > 0)}[c.product]
    cash, on_touch = c.payout if c.product == "touch" else c.rebate, knock_in == (c.product == "touch")
    value = (-gain if knock_in else gain) + cash * (not on_touch)
    for end, start in zip(times[::-1], [*times[-2::-1], 0.0], strict=True):
        s, origin = vol * (end - start) ** 0.5, x if start else np.log(spot)
        mean = origin + (rate - dividend) * (end - start) - s * s / 2
        with np.errstate(divide="ignore"):
            touched = norm.cdf(np.log(lower), mean, s) + norm.sf(np.log(upper), mean, s)
        due = cash * on_touch * np.exp(-rate * (times[-1] - end) * (c.pay_at == "expiry"))
        value = np.exp(-rate * (end - start)) * (
            _density(x, mean[:, None], s) @ (weights * value) + due * touched
        )
    if knock_in and c.product != "touch":
        payoff = (c.strike, mp.inf) if sign > 0 else (0, c.strike)
        payoff += (0, c.payout) if c.payout else (sign, -sign * c.strike)
        value = value + [float(_band(mp.mpf(at), *payoff, vol, rate, dividend, times[-1])) for at in spot]
    return value


def new_floating_lookback(option, count, spot, vol, rate, dividend, years):
    """Spitzer's identity, for evenly spaced observations and an extreme that starts at the spot."""
    side, t = 1 if option == "put" else -1, years * np.arange(1, count + 1) / count
    d = (rate - dividend - vol**2 / 2) * np.sqrt(t) / vol
    gains = norm.cdf(-side * d) + np.exp((rate - dividend) * t) * norm.cdf(side * (d + vol * np.sqrt(t)))
    means = [1.0]
    for n in range(1, count + 1):
        means.append(gains[:n] @ means[::-1] / n)
    return side * spot * (np.exp(-rate * years) * means[-1] - np.exp(-dividend * years))


def discrete_lookback(c, times, spot, vol, rate, dividend):
    """Backward induction on Gauss–Legendre nodes in the gap y = side × ln(extreme / spot).

    In units of the spot, and so under the share measure, the final extreme is worth e^(side × y). Each
    observation takes the spot's move off the gap, and sets it to 0 if the spot has passed the extreme.
    """
    floating = c.product == "floating_lookback"
    side = 1 if (c.option == "call") != floating else -1
    level = c.running_extreme if floating else side * max(side * c.running_extreme, side * c.strike)
    carry, years = rate - dividend, times[-1]
    gap_now = side * np.log(level / spot)
    widest = max(gap_now.max(), 0) + (abs(carry) + vol**2) * years + 9 * vol * years**0.5
    nodes, weights = _gauss_legendre(300)
    gaps = widest * np.append(0, nodes + 1) / 2  # the atom at 0, then the nodes
    value = np.exp(side * gaps)
    for end, start in zip(times[::-1], [*times[-2::-1], 0.0], strict=True):
        deviation = vol * (end - start) ** 0.5
        mean = (gaps if start else gap_now) - side * (carry + vol**2 / 2) * (end - start)
        stays_behind = _density(gaps[1:], mean[:, None], deviation) @ (widest * weights / 2 * value[1:])
        value = norm.cdf(0, mean, deviation) * value[0] + stays_behind
    share = spot * np.exp(-dividend * years)
    return side * (share * value - (share if floating else c.strike * np.exp(-rate * years)))


def discrete_measures(c, times, spot, vol, rate, dividend):
    """Over (measure, spot): central differences of a discretely monitored barrier, touch or seasoned lookback.

    `times` are the years to each observation. Their dates are fixed, so passing time shortens them all.
    The differences are good to about 2e-6 of each measure's peak.
    """
    price = discrete_lookback if c.product.endswith("lookback") else discrete_barrier
    ds, dv, dr, dt = 1e-3 * spot * vol * times[0] ** 0.5, 1e-3 * vol, 1e-4, 1e-3 * times[0]
    spots = np.concatenate([spot, spot + ds, spot - ds])

    def at(vol=vol, rate=rate, dividend=dividend, elapsed=0.0):
        middle, up, down = price(c, times - elapsed, spots, vol, rate, dividend).reshape(3, -1)
        return SimpleNamespace(
            price=middle, delta=(up - down) / (2 * ds), gamma=(up - 2 * middle + down) / ds**2
        )

    base, vol_up, vol_down = at(), at(vol=vol + dv), at(vol=vol - dv)
    found = {
        "price": base.price,
        "delta": base.delta,
        "gamma": base.gamma,
        "vega": (vol_up.price - vol_down.price) / (2 * dv),
        "theta": (at(elapsed=dt).price - at(elapsed=-dt).price) / (2 * dt),
        "rho": (at(rate=rate + dr).price - at(rate=rate - dr).price) / (2 * dr),
        "vanna": (vol_up.delta - vol_down.delta) / (2 * dv),
        "volga": (vol_up.price - 2 * base.price + vol_down.price) / dv**2,
        "dividend_rho": (at(dividend=dividend + dr).price - at(dividend=dividend - dr).price) / (2 * dr),
    }
    return np.array([found[measure] for measure in MEASURES])
