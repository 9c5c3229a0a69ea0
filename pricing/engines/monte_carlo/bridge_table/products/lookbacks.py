"""Lookbacks, as an integral of touch chances over levels. The letters are those of `shared`.

With L the level to beat and M the extreme still to come, a lookback pays

    side × (L − strike) + max(side × (M − L), 0),

where a floating one's strike is the spot at expiry. The mean of the second term, the gain, is the integral
over all levels beyond L of the chance of reaching them. The level at distance l is S e^(s l), so with P(l)
the chance of a touch there, and b the distance of L:

    gain = S |s| ∫ e^(s l) P(l) dl,  from b up
    d gain / dx = gain + side × L P(b)
    d² gain / dx² = d gain / dx + side × L dP(b)/dx
"""

from pricing.engines.monte_carlo.bridge_table.coordinates.units import Integral, SurvivalPayoff
from pricing.engines.monte_carlo.bridge_table.integrals.european import European
from pricing.engines.monte_carlo.bridge_table.integrals.greeks import AtExpiry
from pricing.engines.monte_carlo.bridge_table.setup import one_barrier
from pricing.engines.monte_carlo.bridge_table.setup.workspace import Horizon, Workspace
from pricing.engines.monte_carlo.estimate import Estimate

_NOTHING = European()  # the means hold all of a lookback
_A_TOUCH = SurvivalPayoff(flat=1.0)


def estimate(work: Workspace, expiry: Horizon) -> Estimate:
    """Every measure of a fixed or floating lookback."""
    trade = work.trade
    integral = Integral.over(expiry.observations, expiry.years, float(trade["extreme_side"]))
    integral = integral._replace(
        lookback=True, floating=bool(trade["floating"]), strike=float(trade["strike"])
    )
    work.needs[:] = one_barrier.need_of(integral.side)
    work.start_means(expiry, _NOTHING)
    one_barrier.add_integral(work, expiry, integral, _A_TOUCH)
    return work.estimate(AtExpiry(expiry.years, within_reach=_NOTHING, out_of_reach=_NOTHING))
