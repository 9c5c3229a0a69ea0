"""The one surface that every model reads: smooth, and free of arbitrage.

At a fixed ratio of strike to forward, total variance is linear in time between expiries. Before the first
and after the last, the vol is flat. A smile that is held flat for long enough would imply a negative
density; from that time on, each strike gains variance at the rate of the money.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pricing.market.curves.forward import Forward
from pricing.market.quote_ranges import LONGEST_YEARS
from pricing.market.shocks.shaped import TILT_PER_SKEW, ShapedShock
from pricing.market.smile.arbitrage import LATER_GAINS, LEAST_DENSITY
from pricing.market.smile.repair import Repair, sound_smiles
from pricing.market.smile.rounding import without_rounding
from pricing.market.smile.spline import DEGREE, QuotedSmile, Smile, in_y, longest_stretch
from pricing.market.vol_shape import Shape
from pricing.numerics.jit import Floats, Integers

# How to make the implied variance at one time: early_weight × the early smile's + late_weight × the late's + rest.
BLEND = np.dtype(
    [
        ("early", "i8"),
        ("late", "i8"),
        ("early_weight", "f8"),
        ("late_weight", "f8"),
        ("rest", "f8"),
        ("log_forward", "f8"),
        # A shaped shock then makes the vol (1 + scale) × itself + added + tilt × g(ln(strike) − log_spot).
        ("scale", "f8"),
        ("added", "f8"),
        ("tilt", "f8"),
        ("log_spot", "f8"),
    ]
)
KNOTS = np.dtype([(name, "f8") for name in ("width", "first", "spacing", "count")])
_ROOM = 1.1  # a smile could be held flat so many times as long as it is; near that its local vol is steep
_FLAT = 1e-4  # a smile whose ln(vol) varies by less has no skew


class Splines(NamedTuple):
    """All of a surface's smiles in two arrays, as kernels take them."""

    knots: np.ndarray  # KNOTS
    polynomials: Floats  # over (smile, interval, power)

    def log_vol(self, numbers: Integers, y: Floats) -> Shape:
        """The log of the vol at y = ln(strike / forward), on the smiles with these numbers. The two broadcast."""
        knots = self.knots.take(numbers)
        place = (np.arcsinh(y / knots["width"]) - knots["first"]) / knots["spacing"]
        place = np.clip(place, -DEGREE, knots["count"] + DEGREE) + DEGREE
        interval = place.astype(np.int64)
        within = place - interval
        level = slope = half_bend = np.zeros(())
        for coefficient in np.moveaxis(self.polynomials[numbers, interval], -1, 0)[::-1]:  # Horner's rule
            half_bend = half_bend * within + slope
            slope = slope * within + level
            level = level * within + coefficient
        return in_y(Shape(level, slope, 2 * half_bend), y, knots["width"], knots["spacing"])


@dataclass(frozen=True)
class FittedSurface:
    """Once fitted, it is a function of expiry and strike: a shock that moves the forward does not move it."""

    forward: Forward
    smiles: tuple[Smile, ...]
    repairs: tuple[Repair, ...]

    @cached_property
    def years(self) -> Floats:
        return np.array([smile.years for smile in self.smiles])

    @cached_property
    def has_skew(self) -> bool:
        return any(np.ptp(smile.coefficients) > _FLAT for smile in self.smiles)

    @cached_property
    def lowest_vol(self) -> float:
        """No vol is below this, for a spline lies between its coefficients."""
        return float(np.exp(min(smile.coefficients.min() for smile in self.smiles)))

    @cached_property
    def flat_until(self) -> float:
        """The time up to which the last smile can be held flat in vol, and still gain variance after."""
        last = self.smiles[-1]
        y = last.knots.points(per_knot=4)
        variance = last.total_variance(y)
        gains = np.array([0.0, *LATER_GAINS])[:, None] * self.last_variance * last.years
        then = variance._replace(level=variance.level + gains)
        stretch = longest_stretch(y, then, LEAST_DENSITY) / _ROOM
        return float(np.clip(stretch * last.years, last.years, max(2 * LONGEST_YEARS, last.years)))

    @cached_property
    def _variances_at_the_money(self) -> Floats:
        return np.exp(2 * self.splines.log_vol(np.arange(len(self.smiles)), np.zeros(())).level)

    @property
    def last_variance(self) -> float:
        """The variance a year, at the money of the last smile."""
        return float(self._variances_at_the_money[-1])

    @cached_property
    def jumps(self) -> Floats:
        """The times at which its local vol jumps."""
        if len(self.smiles) == 1 and not self.has_skew:
            return np.zeros(0)
        return np.unique(np.append(self.years, self.flat_until))

    def blends(self, years: Floats) -> np.ndarray:
        """A BLEND for each time."""
        found = np.zeros(years.shape, BLEND)
        quoted = np.minimum(np.maximum(years, self.years[0]), self.years[-1])
        late = self.years.searchsorted(quoted)
        early = np.maximum(late - 1, 0)
        gap = self.years[late] - self.years[early]
        early_share = (self.years[late] - quoted) / np.where(gap > 0, gap, 1.0)
        flat_share = self.flat_until / np.maximum(years, self.flat_until)
        found["early"], found["late"] = early, late
        found["early_weight"] = early_share * self.years[early] / quoted
        found["late_weight"] = (1 - found["early_weight"]) * flat_share
        found["rest"] = (1 - flat_share) * self.last_variance
        found["log_forward"] = self.forward.log(years)
        return found

    @cached_property
    def splines(self) -> Splines:
        knots = [smile.knots for smile in self.smiles]
        records = np.array([(own.width, own.first, own.spacing, own.count) for own in knots], KNOTS)
        pieces = [smile.polynomials for smile in self.smiles]
        polynomials = np.zeros((len(pieces), max(map(len, pieces)), DEGREE + 1))
        for padded, own in zip(polynomials, pieces, strict=True):
            padded[: len(own)] = own
        return Splines(records, polynomials)

    def shape(self, years: ArrayLike, strikes: ArrayLike) -> Shape:
        """The implied vol, with its derivatives in the log of the strike."""
        years, strikes = np.broadcast_arrays(np.asarray(years, float), strikes)
        blends = self.blends(years)
        numbers = np.array([blends["early"], blends["late"]])
        log_vol, skew, curvature = self.splines.log_vol(numbers, np.log(strikes) - blends["log_forward"])
        parts = np.array([blends["early_weight"], blends["late_weight"]]) * np.exp(2 * log_vol)
        vol = np.sqrt(parts.sum(axis=0) + blends["rest"])
        vol_skew = (parts * skew).sum(axis=0) / vol
        return Shape(vol, vol_skew, ((parts * (curvature + 2 * skew**2)).sum(axis=0) - vol_skew**2) / vol)

    def vol(self, years: ArrayLike, strikes: ArrayLike) -> Floats:
        return self.shape(years, strikes).level

    def rough_vol(self, years: float, log_strikes: Floats) -> Floats:
        """The vol from the smiles' coefficients alone. It is quick, and good enough to size a mesh by."""
        y = log_strikes - self.forward.log(years)
        quoted = min(max(years, self.years[0]), self.years[-1])
        late = int(np.searchsorted(self.years, quoted))
        if quoted == self.years[late]:
            return self.smiles[late].rough_vol(y)
        before, after = self.smiles[late - 1 : late + 1]
        share = (quoted - before.years) / (after.years - before.years)
        total = (1 - share) * before.years * before.rough_vol(y) ** 2
        return np.sqrt((total + share * after.years * after.rough_vol(y) ** 2) / quoted)

    def at_the_money(self, years: float) -> float:
        """The vol at the forward."""
        quoted = min(max(years, self.years[0]), self.years[-1])
        return float(np.interp(quoted, self.years, self._variances_at_the_money * self.years) / quoted) ** 0.5

    def under(self, shock: ShapedShock) -> "ShapedSurface":
        shaped = ShapedSurface(self.forward, self.smiles, self.repairs, self, shock)
        vars(shaped).update(splines=self.splines, flat_until=self.flat_until)  # these are slow to work out
        return shaped


@dataclass(frozen=True)
class ShapedSurface(FittedSurface):
    """A fitted surface under a shaped shock, which may have put arbitrage into it."""

    unmoved: FittedSurface
    shock: ShapedShock

    @cached_property
    def has_skew(self) -> bool:
        return self.unmoved.has_skew or self.shock.tilts

    @cached_property
    def lowest_vol(self) -> float:
        return self.shock.lowest_vol(self.unmoved.lowest_vol)

    @cached_property
    def jumps(self) -> Floats:
        return np.union1d(self.unmoved.jumps, self.shock.kinks)

    def blends(self, years: Floats) -> np.ndarray:
        found = self.unmoved.blends(years)
        found["scale"] = self.shock.vol_scale.at(years)
        found["added"] = self.shock.vol.at(years)
        found["tilt"] = TILT_PER_SKEW * self.shock.skew.at(years)
        found["log_spot"] = np.log(self.forward.spot)
        return found

    def shape(self, years: ArrayLike, strikes: ArrayLike) -> Shape:
        log_moneyness = np.log(np.asarray(strikes, float) / self.forward.spot)
        return self.shock.move_smile(
            self.unmoved.shape(years, strikes), np.asarray(years, float), log_moneyness
        )

    def rough_vol(self, years: float, log_strikes: Floats) -> Floats:
        log_moneyness = log_strikes - np.log(self.forward.spot)
        return self.shock.move_vol(self.unmoved.rough_vol(years, log_strikes), years, log_moneyness)

    def at_the_money(self, years: float) -> float:
        return float(self.shock.move_vol(self.unmoved.at_the_money(years), years))


def fit(quotes: Sequence[QuotedSmile], forward: Forward) -> FittedSurface:
    smiles, repairs = sound_smiles([without_rounding(quoted) for quoted in quotes])
    return FittedSurface(forward, tuple(smiles), tuple(repairs))
