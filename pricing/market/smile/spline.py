"""One expiry's smile: ln(vol) as a quintic spline in u = asinh(y / width), with y = ln(strike / forward).

The knots are even in u, so they crowd at the money. Among the splines through the quotes, we take the least
rough. Between the quotes, roughness is the third derivative, so three quotes give a parabola. In a wing it
is the departure from a slope that dies away. Far out the vol is flat, which admits no arbitrage.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricing.market.vol_shape import Shape
from pricing.numerics.jit import Floats, Integers

DEGREE = 5  # local vol takes two derivatives of the smile, and the PDE needs it smooth in turn
_WIDTH_IN_DEVIATIONS = 1.5
# Distances in u.
_CLOSEST_KNOTS, _FURTHEST_KNOTS = 0.08, 0.15
_KNOTS_A_QUOTE = 1.5
_WING_LENGTH = 3.0
# The rates at which a wing forgets, per unit of u. Smiles go on rising far out, but soon stop falling.
_RISING_DECAY, _FALLING_DECAY, _CURVATURE_DECAY = 1.3, 4.0, 5.0
_CLEAR_SLOPE = 0.05  # of ln(vol) in u: a wing that starts less steeply is between rising and falling
# The weight of the second derivative, which alone decides between the parabolas through two quotes.
_TENSION = 1e-3
_WIDEST_RANGE = 3.0  # a factor, by which a smile may rise above its highest quote or fall below its lowest
_LEAST_SMOOTHING = 1e-14  # where quotes are closer together than the knots, so that there is still a solution


def _spline_piece() -> Floats:
    """Over (coefficient, power): the polynomial that each of six neighbouring B-splines is, within one interval."""
    piece = np.zeros((DEGREE + 1, DEGREE + 1))
    for coefficient in range(DEGREE + 1):
        for knot in range(DEGREE + 1 - coefficient):
            truncated_power = np.polynomial.polynomial.polypow([DEGREE - coefficient - knot, 1], DEGREE)
            piece[coefficient] += (-1) ** knot * math.comb(DEGREE + 1, knot) * truncated_power
    return piece / math.factorial(DEGREE)


_PIECE = _spline_piece()
_DIFFERENTIATE = np.diag(np.arange(1.0, DEGREE + 1), -1)  # a polynomial's powers, times this
_PIECE_AND_DERIVATIVES = (_PIECE, _PIECE @ _DIFFERENTIATE, _PIECE @ _DIFFERENTIATE @ _DIFFERENTIATE)


def in_y(by_place: Shape, y: Floats, width: Floats | float, spacing: Floats | float) -> Shape:
    """Turn derivatives in the place among the knots into derivatives in y."""
    radius_squared = y**2 + width**2
    place_by_y = 1 / (spacing * np.sqrt(radius_squared))
    skew = by_place.skew * place_by_y
    return Shape(by_place.level, skew, by_place.curvature * place_by_y**2 - skew * y / radius_squared)


@dataclass(frozen=True)
class Knots:
    """Where a smile's B-splines lie. The first and last coefficients repeat for ever, so the smile ends flat."""

    width: float
    first: float  # in u: the middle of the first B-spline
    spacing: float
    count: int

    def u(self, y: Floats) -> Floats:
        return np.arcsinh(y / self.width)

    def points(self, per_knot: int) -> Floats:
        """Values of y that cover all that is not flat."""
        places = np.arange(-2 * per_knot, (self.count + 1) * per_knot + 1) / per_knot
        return self.width * np.sinh(self.first + self.spacing * places)

    def weights(self, y: Floats) -> tuple[Integers, Shape]:
        """Over (…, 6): the coefficients that bear on each y, and their weights."""
        place = np.clip((self.u(y) - self.first) / self.spacing, -DEGREE, self.count + DEGREE)
        interval = np.floor(place)
        powers = np.vander((place - interval).ravel(), DEGREE + 1, increasing=True).reshape(*y.shape, -1)
        columns = interval.astype(np.int64)[..., None] + np.arange(DEGREE + 1) - DEGREE // 2

        by_place = Shape._make(powers @ piece.T for piece in _PIECE_AND_DERIVATIVES)
        return columns.clip(0, self.count - 1), in_y(by_place, y[..., None], self.width, self.spacing)

    def matrix(self, columns: Integers, weights: Floats) -> Floats:
        """Spread rows of weights over all the coefficients."""
        cells = np.arange(len(columns))[:, None] * self.count + columns
        sums = np.bincount(cells.ravel(), weights.ravel(), len(columns) * self.count)
        return np.asarray(sums, float).reshape(-1, self.count)


@dataclass(frozen=True)
class Smile:
    years: float
    forward: float
    knots: Knots
    coefficients: Floats

    def log_vol(self, y: Floats) -> Shape:
        columns, weights = self.knots.weights(y)
        # Measured from one of them, so that a flat smile has no skew at all.
        start = self.coefficients[columns[..., 0]]
        rises = self.coefficients[columns] - start[..., None]
        level, skew, curvature = (np.einsum("...i,...i", part, rises) for part in weights)
        return Shape(start + level, skew, curvature)

    def vol(self, strikes: Floats) -> Floats:
        return np.exp(self.log_vol(np.log(np.asarray(strikes, float) / self.forward)).level)

    def rough_vol(self, y: Floats) -> Floats:
        places = (self.knots.u(y) - self.knots.first) / self.knots.spacing
        return np.exp(np.interp(places, np.arange(self.knots.count), self.coefficients))

    def total_variance(self, y: Floats) -> Shape:
        """w = vol² × years."""
        log_vol, skew, curvature = self.log_vol(y)
        w = np.exp(2 * log_vol) * self.years
        return Shape(w, 2 * w * skew, 2 * w * (curvature + 2 * skew**2))

    @property
    def polynomials(self) -> Floats:
        """Over (interval, power): ln(vol) within each interval, from DEGREE intervals before the first knot."""
        padded = np.pad(self.coefficients, (DEGREE + DEGREE // 2, DEGREE + DEGREE // 2 + 2), "edge")
        return np.lib.stride_tricks.sliding_window_view(padded, DEGREE + 1) @ _PIECE


def density_ratio(y: Floats, variance: Shape) -> Floats:
    """Gatheral's g: a smile's density over the lognormal's. Below 0, a butterfly has a negative price."""
    w, skew, curvature = variance
    return (1 - y * skew / (2 * w)) ** 2 - (1 / w + 0.25) * skew**2 / 4 + curvature / 2


def longest_stretch(y: Floats, variance: Shape, least: float) -> float:
    """The most that a total variance can be multiplied by, with a density ratio of `least` or more at every y.

    That ratio is a concave quadratic in the multiple, so this is the least of its larger roots.
    """
    w, skew, curvature = variance
    square = -(skew**2) / 16
    linear = curvature / 2 - skew**2 / (4 * w)
    constant = (1 - y * skew / (2 * w)) ** 2 - least
    radical = np.sqrt(np.maximum(linear**2 - 4 * square * constant, 0.0))
    with np.errstate(divide="ignore", invalid="ignore"):  # a flat smile has no root
        roots = np.where(linear < 0, 2 * constant / (radical - linear), (linear + radical) / (-2 * square))
    return float(np.min(roots, initial=np.inf, where=~np.isnan(roots)))


@dataclass(frozen=True)
class QuotedSmile:
    """One expiry's quotes, and the splines that can be fitted to them."""

    years: float
    forward: float
    strikes: Floats  # ascending
    vols: Floats
    rounding: float = 0.0  # the step that the vols were rounded to, if it has been smoothed away

    @cached_property
    def y(self) -> Floats:
        return np.log(self.strikes / self.forward)

    @cached_property
    def vol_at_the_money(self) -> float:
        """Roughly, from the quotes beside it."""
        return float(np.interp(0.0, self.y, self.vols))

    @cached_property
    def knots(self) -> Knots:
        width = _WIDTH_IN_DEVIATIONS * self.vol_at_the_money * self.years**0.5
        u = np.arcsinh(self.y / width)
        closest_quotes = np.diff(u).min(initial=np.inf)
        spacing = float(np.clip(closest_quotes / _KNOTS_A_QUOTE, _CLOSEST_KNOTS, _FURTHEST_KNOTS))
        count = math.ceil((u[-1] - u[0] + 2 * _WING_LENGTH) / spacing) + 1
        return Knots(width, u[0] - _WING_LENGTH, spacing, count)

    @cached_property
    def at_quotes(self) -> Floats:
        """The matrix that takes coefficients to ln(vol) at each quote."""
        columns, weights = self.knots.weights(self.y)
        return self.knots.matrix(columns, weights.level)

    def beyond_quotes(self, y: Floats) -> Floats:
        """How far out in a wing each y lies, in u. It is 0 between the quotes."""
        return abs(self.knots.u(y) - self.knots.u(np.clip(y, self.y[0], self.y[-1])))

    @cached_property
    def roughness(self) -> Floats:
        """The matrix R for which c @ R @ c is the roughness of the spline with coefficients c."""
        knots = self.knots
        first_coefficients = np.arange(-2, knots.count - 1)  # of each four in a row
        u = knots.first + knots.spacing * (first_coefficients + 1.5)
        quoted = knots.u(self.y)
        # From −1 in the lower wing to 1 in the upper. It changes within a knot, so no quote moves it by a jump.
        outward = ((u - np.clip(u, quoted[0], quoted[-1])) / knots.spacing).clip(-1, 1)[:, None]
        lower_decay, upper_decay = self._slope_decays()
        decay = np.where(outward < 0, lower_decay, upper_decay)

        slope = np.array([0, -1, 1, 0]) / knots.spacing
        curvature = np.array([1, -1, -1, 1]) / (2 * knots.spacing**2)
        third = np.array([-1, 3, -3, 1]) / knots.spacing**3
        departure = third + outward * (decay + _CURVATURE_DECAY) * curvature
        departure = departure + outward**2 * decay * _CURVATURE_DECAY * slope

        columns = (first_coefficients[:, None] + np.arange(4)).clip(0, knots.count - 1)
        rough = knots.matrix(columns, departure)
        bent = knots.matrix(columns, np.broadcast_to(curvature, columns.shape))
        return knots.spacing * (rough.T @ rough + _TENSION * bent.T @ bent)

    def _slope_decays(self) -> Floats:
        """For the lower and the upper wing, by whether the outermost quotes rise into it."""
        if len(self.vols) == 1:
            return np.full(2, _FALLING_DECAY)
        u = self.knots.u(self.y)
        log_vols = np.log(self.vols)
        reach = min(2 * _FURTHEST_KNOTS, u[-1] - u[0])  # far enough in that one noisy quote does not decide
        inner = np.interp([u[0] + reach, u[-1] - reach], u, log_vols)
        rising = (1 + np.tanh((log_vols[[0, -1]] - inner) / (reach * _CLEAR_SLOPE))) / 2
        return _FALLING_DECAY + rising * (_RISING_DECAY - _FALLING_DECAY)

    def spline(self, smoothing: float = 0.0) -> Smile:
        """The spline with the least sum of squared misses in vol, plus `smoothing` times its roughness."""
        log_vols = np.log(self.vols)
        rises = log_vols - log_vols[0]
        if not rises.any():
            return self.smile(np.full(self.knots.count, log_vols[0]))
        if np.diff(self.knots.u(self.y)).min() < self.knots.spacing:
            smoothing = max(smoothing, _LEAST_SMOOTHING)
        slack = np.diag(smoothing / self.vols**2)
        # Scaled to the size of the other rows, or rounding would miss the quotes.
        scale = self.knots.spacing**5
        system = np.block([[scale * self.roughness, self.at_quotes.T], [self.at_quotes, -slack / scale]])
        solution = np.linalg.solve(system, np.append(np.zeros(self.knots.count), rises))
        return self.smile(np.clip(log_vols[0] + solution[: self.knots.count], *self.log_vol_range))

    @property
    def log_vol_range(self) -> tuple[float, float]:
        """What the coefficients are held within."""
        return math.log(self.vols.min() / _WIDEST_RANGE), math.log(self.vols.max() * _WIDEST_RANGE)

    def smile(self, coefficients: Floats) -> Smile:
        return Smile(self.years, self.forward, self.knots, coefficients)

    def fitted_vols(self, smile: Smile) -> Floats:
        return np.exp(self.at_quotes @ smile.coefficients)


def smile_through(years: float, forward: float, strikes: Floats, vols: Floats) -> Smile:
    """The smile that passes through these quotes, whatever arbitrage it has. The strikes ascend."""
    return QuotedSmile(years, forward, strikes, vols).spline()
