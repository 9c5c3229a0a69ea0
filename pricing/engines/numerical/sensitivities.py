"""Greeks and buckets, from prices under moves of the risk factors. So an engine need give only prices."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pricing import measures, risk_factors
from pricing.contracts.lifecycle import Cells
from pricing.market.quotes import Quotes
from pricing.measures import DELTA, DIVIDEND_RHO, GAMMA, PRICE, RHO, THETA, VANNA, VEGA, VOLGA
from pricing.numerics.jit import Floats
from pricing.risk_factors import Kind, Moves, RiskFactor, Tenor


class BumpCounts(NamedTuple):
    """How many bumps of each kind a market has had. A negative count is a bump down."""

    spot: int = 0
    vol: int = 0
    rate: int = 0
    dividend: int = 0
    time: int = 0


BUMPS = {
    "base": BumpCounts(),
    "vol_up": BumpCounts(vol=1),
    "vol_down": BumpCounts(vol=-1),
    "spot_up": BumpCounts(spot=1),
    "both_up": BumpCounts(spot=1, vol=1),
    "spot_up_vol_down": BumpCounts(spot=1, vol=-1),
    "spot_down": BumpCounts(spot=-1),
    "spot_down_vol_up": BumpCounts(spot=-1, vol=1),
    "both_down": BumpCounts(spot=-1, vol=-1),
    "rate_up": BumpCounts(rate=1),
    "rate_down": BumpCounts(rate=-1),
    "dividend_up": BumpCounts(dividend=1),
    "dividend_down": BumpCounts(dividend=-1),
    "later": BumpCounts(time=1),
    "twice_later": BumpCounts(time=2),
}
# The fewest that give every Greek but theta, if all is paid at expiry. They suit bumps that are small.
FEWEST = ("base", "vol_up", "vol_down", "spot_up", "both_up", "spot_down", "rate_up")


class Sizes(NamedTuple):
    """The size of one bump of each kind. Each is a number, or an array over cells."""

    # These two multiply the spot. Beside a barrier, both may lead away from it.
    spot_up: Any
    spot_down: Any
    vol: Any
    rate: Any  # and dividend
    time: Any


class Greeks(NamedTuple):
    """A choice of BUMPS with their sizes. Each Greek is the most accurate difference that they allow."""

    bumps: tuple[str, ...]
    sizes: Sizes

    @property
    def moves(self) -> Moves:
        """The bumps as moves of the risk factors. The sizes must be the same in every cell."""
        sizes = self.sizes
        spot = {0: 0.0, 1: sizes.spot_up - 1, -1: sizes.spot_down - 1}
        found = []
        for counts in map(BUMPS.__getitem__, self.bumps):
            move = {
                risk_factors.SPOT: spot[counts.spot],
                risk_factors.VOL: counts.vol * sizes.vol,
                risk_factors.RATE: counts.rate * sizes.rate,
                risk_factors.DIVIDEND: counts.dividend * sizes.rate,
                risk_factors.TIME: counts.time * sizes.time,
            }
            found.append({factor: size for factor, size in move.items() if size})
        return Moves(tuple(found))

    def measures(self, prices: Floats, quotes: Quotes, years: float) -> Floats:
        """Turn prices over (bump, …, cell) into measures over (measure, …, cell).

        The vol in `quotes` is σ at the spot, and only theta reads it.
        """
        price = dict(zip(self.bumps, prices, strict=True))
        base, sizes = price["base"], self.sizes
        up, down = (quotes.spot * factor - quotes.spot for factor in (sizes.spot_up, sizes.spot_down))

        values = np.empty((len(measures.MEASURES), *base.shape))
        values[PRICE] = base
        values[DELTA], values[GAMMA] = _parabola(base, up, price["spot_up"], down, price["spot_down"])
        values[VEGA] = (price["vol_up"] - price["vol_down"]) / (2 * sizes.vol)
        values[VOLGA] = (price["vol_up"] - 2 * base + price["vol_down"]) / sizes.vol**2
        values[VANNA] = _change_in_delta(price, up, down) / sizes.vol
        values[RHO] = _change_by(price, "rate") / sizes.rate
        if "dividend_up" in price:
            values[DIVIDEND_RHO] = _change_by(price, "dividend") / sizes.rate
        else:  # to raise both rates alike only discounts what is paid at expiry
            values[DIVIDEND_RHO] = -values[RHO] - years * base
        if "twice_later" in price:
            values[THETA] = (4 * price["later"] - 3 * base - price["twice_later"]) / (2 * sizes.time)
        elif "later" in price:
            values[THETA] = (price["later"] - base) / sizes.time
        else:
            values[THETA] = theta_by_equation(values, quotes)
        return values


def _parabola(here: Floats, a: Floats, at_a: Floats, b: Floats, at_b: Floats) -> tuple[Floats, Floats]:
    """The first and second derivative of the parabola through values at the offsets 0, a and b."""
    slope_a = (at_a - here) / a
    slope_b = (at_b - here) / b
    return (slope_a * b - slope_b * a) / (b - a), 2 * (slope_b - slope_a) / (b - a)


def _change_in_delta(price: Mapping[str, Floats], up: Floats, down: Floats) -> Floats:
    """The change in delta for one bump of the vol. `up` and `down` are the changes in the spot."""
    if "spot_up_vol_down" in price:
        higher, _ = _parabola(price["vol_up"], up, price["both_up"], down, price["spot_down_vol_up"])
        lower, _ = _parabola(price["vol_down"], up, price["spot_up_vol_down"], down, price["both_down"])
        return (higher - lower) / 2
    above = (price["both_up"] - price["spot_up"] - price["vol_up"] + price["base"]) / up
    if "both_down" not in price:
        return above
    below = (price["both_down"] - price["spot_down"] - price["vol_down"] + price["base"]) / -down
    return (above + below) / 2


def _change_by(price: Mapping[str, Floats], rate: str) -> Floats:
    """The change in price for one bump of "rate" or of "dividend": a central difference if there is one."""
    if f"{rate}_down" in price:
        return (price[f"{rate}_up"] - price[f"{rate}_down"]) / 2
    return price[f"{rate}_up"] - price["base"]


def theta_by_equation(values: Floats, quotes: Quotes | Cells) -> Floats:
    """Theta from the pricing equation, for a σ that does not depend on time. It holds between observations too.

    theta = r × price − (r − q) S × delta − σ² S² × gamma / 2
    """
    drift = (quotes.dividend - quotes.rate) * quotes.spot
    return (
        quotes.rate * values[PRICE]
        + drift * values[DELTA]
        - 0.5 * (quotes.vol * quotes.spot) ** 2 * values[GAMMA]
    )


def product(a: Floats, b: Floats) -> Floats:
    """The measures of the product of two prices. All are over (measure, …)."""
    found = a * b[PRICE] + a[PRICE] * b
    found[PRICE] = a[PRICE] * b[PRICE]
    found[GAMMA] += 2 * a[DELTA] * b[DELTA]
    found[VOLGA] += 2 * a[VEGA] * b[VEGA]
    found[VANNA] += a[DELTA] * b[VEGA] + a[VEGA] * b[DELTA]
    return found


def reciprocal(a: Floats) -> Floats:
    """The measures of one over a price."""
    inverse = 1 / a[PRICE]
    found = -a * inverse**2
    found[PRICE] = inverse
    found[GAMMA] += 2 * a[DELTA] ** 2 * inverse**3
    found[VOLGA] += 2 * a[VEGA] ** 2 * inverse**3
    found[VANNA] += 2 * a[DELTA] * a[VEGA] * inverse**3
    return found


class Buckets(NamedTuple):
    """A price's derivatives by some risk factors, each moved by `size`."""

    factors: tuple[RiskFactor, ...]
    size: float
    central: bool  # each is moved down as well as up

    @property
    def moves(self) -> Moves:
        ups = tuple({factor: self.size} for factor in self.factors)
        if not self.central:
            return Moves(({}, *ups))  # the unmoved market comes first
        downs = tuple({factor: -self.size} for factor in self.factors)
        return Moves(ups + downs)

    def derivatives(self, prices: Floats) -> Floats:
        """Turn prices over (move, …) into derivatives over (factor, …)."""
        if not self.central:
            return (prices[1:] - prices[0]) / self.size
        up, down = np.split(prices, 2)
        return (up - down) / (2 * self.size)


def at_tenors(kind: Kind, ladder: Sequence[float]) -> list[RiskFactor]:
    return [RiskFactor(kind, Tenor(years, tuple(ladder))) for years in ladder]
