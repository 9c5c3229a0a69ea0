"""Where a vol surface allows a profit with no risk."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from pricing.market.surface import Smile
from pricing.models.local_vol import LocalVol
from pricing.numerics.jit import Floats

_ROUNDING = 1e-4  # of a quoted vol: nothing that this much could explain is reported
Finding = tuple[float, float, str]  # years, strike, and what is wrong there


def arbitrage(model: LocalVol, spot: float) -> Iterator[Finding]:
    smiles, years = model.surface.smiles, model.surface.years
    forwards = spot * np.exp(model.rates.integral(years) - model.dividends.integral(years))
    for smile, forward in zip(smiles, forwards, strict=True):
        yield from list(_in_quotes(smile, forward)) or _in_fit(smile, forward)
    for (early, first), (late, second) in pairwise(zip(smiles, forwards, strict=True)):
        matching = late.strikes * first / second  # the same distance from each forward
        quoted = (matching >= early.strikes[0]) & (matching <= early.strikes[-1]) | (len(early.strikes) == 1)
        before = (early.smooth(np.log(matching))[0] - 3 * _ROUNDING) ** 2 * early.years
        for strike in late.strikes[quoted & ((late.vols + _ROUNDING) ** 2 * late.years < before)]:
            yield late.years, strike, "calendar arbitrage: total variance is below the previous expiry's"


def _calls(smile: Smile, forward: float, added: float) -> Floats:
    deviation = np.maximum(smile.vols + added, 1e-9) * smile.years**0.5
    d1 = np.log(forward / smile.strikes) / deviation + deviation / 2
    return forward * ndtr(d1) - smile.strikes * ndtr(d1 - deviation)


def _in_quotes(smile: Smile, forward: float) -> Iterator[Finding]:
    """A call's price must fall with its strike, by no more than the strike rises, and ever more slowly."""
    low, high = (_calls(smile, forward, added) for added in (-_ROUNDING, _ROUNDING))
    gaps, noise = np.diff(smile.strikes), 1e-9
    least, most = (low[1:] - high[:-1]) / gaps, (high[1:] - low[:-1]) / gaps
    for strike in smile.strikes[1:][(least > noise) | (most < -1 - noise)]:
        yield smile.years, strike, "a spread against the strike below has a negative price"
    for strike in smile.strikes[1:-1][most[1:] < least[:-1] - noise]:
        yield smile.years, strike, "butterfly arbitrage: the vol is too high beside its neighbours"


def _in_fit(smile: Smile, forward: float) -> Iterator[Finding]:
    x = np.linspace(np.log(smile.strikes[0]), np.log(smile.strikes[-1]), 16 * len(smile.strikes))
    deviation, slope, bend = smile.smooth(x) * smile.years**0.5
    d1 = (np.log(forward) - x) / deviation + deviation / 2
    density = (1 + d1 * slope) * (1 + (d1 - deviation) * slope) + deviation * bend
    negative = (density < 0) & (abs(d1) < 4)
    if negative.any():
        where = np.exp(x[np.where(negative, density, 0).argmin()])
        yield smile.years, where, "butterfly arbitrage in the smooth fit between the quoted strikes"
