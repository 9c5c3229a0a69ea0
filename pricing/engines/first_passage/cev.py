"""A CEV underlying, dS = carry S dt + vol S (S / anchor)^(β − 1) dW, which stays at 0 once it is there.

Y = (S / anchor)^(1 − β) / ((1 − β) vol) has unit vol, and is a time-changed Bessel process, so its
transition density q is known. For y at the barrier, the lateral Chapman–Kolmogorov relation says
q(t; x, y) = ∫ f(s) q(t − s; y, y) ds, where f is the hitting density. Buonocore, Nobile and Ricciardi (1987)
combine it with the same relation for the flux into an equation of the second kind with no singularity:

    f(t) = ψ(t; x) − ∫ f(s) ψ(t − s; y) ds,    ψ = ± q × (Y's drift at y − ∂ ln q / ∂y)

Its adjoint is solved here, for the reward rather than for f, so that one solution serves every spot.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import exprel, ive

from pricing.engines.first_passage.lognormal import Reward
from pricing.engines.first_passage.payoffs import REACH, AnyPayoff, Option
from pricing.engines.first_passage.times import Times, root_edges
from pricing.errors import PricingError
from pricing.numerics.jit import Floats
from pricing.numerics.panels import Fit, chebyshev_nodes, gauss, interpolation, panel_nodes

_STRONGEST_DRIFT = 60  # standard deviations to expiry; each costs the Volterra equation one more node
_EXPANDS_ABOVE = 100.0  # √(order² + z²), from where Debye's four terms give ten digits
_NUDGE = 1e-4  # in ln z, for the Bessel function's slope
# Debye's expansion of the Bessel function (Abramowitz and Stegun 9.3.9 and 9.7.7).
_DEBYE = (
    np.array([3, -5]) / 24,
    np.array([81, -462, 385]) / 1152,
    np.array([30375, -369603, 765765, -425425]) / 414720,
    np.array([4465125, -94121676, 349922430, -446185740, 185910725]) / 39813120,
)


def _log_bessel(order: float, z: Floats, nudge: float = 0.0) -> Floats:
    """ln(e^−z I(z)), at z e^nudge by the branch that z takes. SciPy's own underflows or gives up at large z."""
    small = np.hypot(order, z) < _EXPANDS_ABOVE
    z = z * math.exp(nudge)
    radius = np.hypot(order, z)
    series = sum(polyval((order / radius) ** 2, terms) / radius**k for k, terms in enumerate(_DEBYE, 1))
    found = order**2 / (radius + z) - order * np.arcsinh(order / z) - np.log(2 * np.pi * radius) / 2
    found += np.log1p(np.where(small, 0.0, series))
    found[small] = np.log(np.maximum(ive(order, z[small]), 1e-300))
    return found


class CevProcess(NamedTuple):
    vol: float
    carry: float
    beta: float
    anchor: float

    @property
    def _order(self) -> float:
        return 0.5 / (1 - self.beta)

    def _start_and_gap(self, spot: Floats, level: float, years: Floats) -> tuple[Floats, Floats, Floats]:
        """For the Bessel process: where it starts, how far off a level is after `years`, and its own time by then."""
        power = 1 - self.beta
        start = (spot / self.anchor) ** power / (power * self.vol)
        gap = start * np.expm1(power * (np.log(level / spot) - self.carry * years))
        return start, gap, years * exprel(-2 * power * self.carry * years)

    def _density(self, start: Floats, gap: Floats, bessel_time: Floats) -> Floats:
        """The Bessel process's transition density q, from `start` to `start + gap`."""
        end = start + gap
        exponent = _log_bessel(self._order, start * end / bessel_time) - self._order * np.log1p(gap / start)
        return end / bessel_time * np.exp(exponent - gap**2 / (2 * bessel_time))

    def mean(self, payoff: Option | AnyPayoff, spot: Floats, years: Floats) -> Floats:
        """The payoff's mean: by quadrature above the strike, and below it by parity, which counts paths at 0."""
        assert isinstance(payoff, Option)
        start, strike, bessel_time = np.broadcast_arrays(*self._start_and_gap(spot, payoff.strike, years))
        reach = np.sqrt(bessel_time) * (
            REACH + np.minimum(2 * self._order * np.sqrt(bessel_time) / start, 20.0)
        )
        gaps, weights = gauss(np.linspace(np.clip(strike, -reach, reach), reach, 3, axis=-1), 32)
        weights = weights * self._density(start[..., None], gaps, bessel_time[..., None])
        forward = spot * np.exp(self.carry * years)
        growth = np.exp(2 * self._order * np.log1p(gaps / start[..., None]))
        above = payoff.asset * forward * (weights * growth).sum(axis=-1) + payoff.cash * weights.sum(axis=-1)
        return above if payoff.direction > 0 else payoff.asset * forward + payoff.cash - above

    def _psi(self, spot: Floats, barrier: float, years: Floats) -> Floats:
        """ψ for an upper barrier; a lower one's has the other sign."""
        start, gap, bessel_time = self._start_and_gap(spot, barrier, years)
        end = start + gap
        growth = (1 - self.beta) * self.carry  # of Y, which the time change takes out
        shrink = np.exp(-growth * years)
        z = start * end / bessel_time
        by_log_z = (_log_bessel(self._order, z, _NUDGE) - _log_bessel(self._order, z, -_NUDGE)) / (2 * _NUDGE)
        drift_less_slope = growth * end + shrink**2 * (gap / bessel_time - (0.5 + by_log_z) / end)
        return self._density(start, gap, bessel_time) * drift_less_slope

    def mean_at_hit(self, reward: Reward, spots: Floats, barrier: float, times: Times) -> Floats:
        """The mean of the reward at the first hit, counting 0 where there is none."""
        if times.drift > _STRONGEST_DRIFT:
            raise PricingError("the vol is too low beside the carry for first_passage under CEV; use pde")
        years = times.passed[0] + times.left[0]
        side = np.sign(barrier - spots.flat[0])
        edges = root_edges(times.drift)
        count = 24 + math.ceil(times.drift)
        fitted = Fit(edges, reward(years * panel_nodes(edges, 12) ** 2))
        # The correction c(τ) = ∫ ψ(τ − σ; y) (reward − c)(σ) dσ, at Chebyshev nodes in √τ, with σ = τ sin².
        roots = chebyshev_nodes(count)[:, None]
        angles, widths = gauss(np.array([0, np.pi / 2]), count + 8)
        kernel = side * self._psi(np.array(barrier), barrier, years * (roots * np.cos(angles)) ** 2)
        kernel *= years * roots**2 * np.sin(2 * angles) * widths
        earlier = roots * np.sin(angles)
        matrix = np.eye(count) + np.einsum("na,nak->nk", kernel, interpolation(earlier, count))
        correction = np.linalg.solve(matrix, (kernel * fitted(earlier)).sum(axis=1))
        at = np.sqrt(times.left / years)
        adjoint = fitted(at) - interpolation(at, count) @ correction
        psi = self._psi(spots[..., None], barrier, times.passed)
        return side * (psi * (times.weights * adjoint)).sum(axis=-1)
