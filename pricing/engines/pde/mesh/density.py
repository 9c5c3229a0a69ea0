"""How dense the coarsest mesh is.

Refinement sets the accuracy, so the sizes here only decide how soon it is reached. They gave the least work for
the tolerances, over made-up index and currency markets.
"""

from typing import NamedTuple

from pricing.engines.pde.mesh.regime import Regime


class Density(NamedTuple):
    """Each level has a narrow and a wide concentration point. Widths are in standard deviations to expiry."""

    gap: float  # between nodes, in the `position` of spacing.py
    narrow: float
    wide: float
    wide_weight: float  # below 0, it thins out the far ends
    # The most that `narrow` is at a discrete barrier, in deviations between observations.
    of_one_period: float
    reach: float  # from the outermost level to the end of the mesh, at the highest vol that it serves
    steps: int  # with no drift


_ON_A_SMILE = Density(
    gap=0.32, narrow=0.5, wide=10.0, wide_weight=-0.9, of_one_period=1.5, reach=3.8, steps=3
)
# Where one solution serves every spot, a node is cheap beside setting up one more mesh.
_FOR_EVERY_SPOT = _ON_A_SMILE._replace(gap=0.27, of_one_period=0.75, steps=7)
_PRECISE = Density(gap=0.2, narrow=0.7, wide=3.0, wide_weight=1.0, of_one_period=1.5, reach=6.0, steps=12)
_DENSITIES = {Regime.PRECISE: _PRECISE, Regime.ONE_SOLVE: _FOR_EVERY_SPOT, Regime.MANY_SOLVES: _ON_A_SMILE}
# The exercise boundary may be anywhere within a deviation or so of the strike.
FOR_EXERCISE = _PRECISE._replace(gap=0.07, narrow=1.0, wide=6.0, wide_weight=-0.7, steps=20)
_FEWEST_STEPS_FOR_EXERCISE = 9  # with fewer, a price converges slower than it seems to
_LOOKBACK_WIDE, _LOOKBACK_WEIGHT = 2.0, 6.0  # its one-touches start from all over the mesh
_LOOKBACK_WEIGHT_IN_BANDS = 1.0  # unless they start in one band, which has nodes of its own


def density(regime: Regime, *, is_lookback: bool, is_american: bool, in_bands: bool) -> Density:
    found = _DENSITIES[regime]
    if is_lookback:
        return found._replace(
            wide=_LOOKBACK_WIDE, wide_weight=_LOOKBACK_WEIGHT_IN_BANDS if in_bands else _LOOKBACK_WEIGHT
        )
    if is_american:
        return found._replace(steps=max(found.steps, _FEWEST_STEPS_FOR_EXERCISE))
    return found
