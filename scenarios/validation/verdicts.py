"""Judging one engine's figures by another's: whether they agree, and whether the comparison could tell."""

from typing import NamedTuple

import numpy as np

from pricing.engines.engine import Tolerances
from pricing.engines.pde.accuracy.tolerances import AMERICAN_FACTOR, LEAST_SIZE, LEAST_UNSHOCKED_GREEK
from pricing.measures import ORDERS
from pricing.numerics.jit import Flags, Floats

ERROR_BARS = 6  # with 16 replicates, chance exceeds this once in 40,000 comparisons
# The errors that a comparison must be able to catch, as shares of a figure's size.
MATERIAL = Tolerances(price=0.02, first_order=0.1, second_order=0.25)
_NOT_QUITE_ZERO = 1e-300  # so that two zeros with no tolerance agree

# The gravest first. A miss is put down to `arbitrage` where a shock has left a surface that each engine repairs.
VERDICTS = ("disagree", "missing", "inconclusive", "arbitrage", "agree")
DISAGREE, MISSING, INCONCLUSIVE, ARBITRAGE, AGREE = VERDICTS


class Priced(NamedTuple):
    """One engine's figures, over (measure, cell)."""

    value: Floats
    stderr: Floats
    tolerances: Tolerances


class Judged(NamedTuple):
    """The comparison of two engines, over (measure, cell). The limit is the tolerance plus ERROR_BARS errors."""

    value: Floats
    difference: Floats
    tolerance: Floats
    stderr: Floats
    share_of_limit: Floats
    verdict: np.ndarray


def judge(
    ours: Priced, check: Priced, at_the_money: Floats, has_arbitrage: Flags, *, american: bool
) -> Judged:
    """Give a verdict on each figure.

    Tolerances are shares of a figure's size. A figure close to zero is measured against `at_the_money`, which has
    each measure's size for the same contract at the money. `has_arbitrage` is by cell.
    """
    least_share = _by_measure(Tolerances(LEAST_SIZE, LEAST_UNSHOCKED_GREEK, LEAST_UNSHOCKED_GREEK))
    size = np.fmax(abs(ours.value), least_share * at_the_money[:, None])
    tolerance = (_by_measure(ours.tolerances) + _by_measure(check.tolerances)) * size
    if american:
        tolerance *= AMERICAN_FACTOR
    difference = check.value - ours.value
    stderr = np.hypot(ours.stderr, check.stderr)
    share_of_limit = abs(difference) / (tolerance + ERROR_BARS * stderr + _NOT_QUITE_ZERO)
    share_of_limit[np.isinf(ours.value) | np.isinf(check.value)] = np.inf
    misses = share_of_limit > 1
    first_that_holds = {
        ARBITRAGE: misses & has_arbitrage & np.isfinite(difference),
        DISAGREE: misses,
        MISSING: np.isnan(share_of_limit),
        INCONCLUSIVE: ERROR_BARS * stderr > _by_measure(MATERIAL) * size,
    }
    verdict = np.select(list(first_that_holds.values()), list(first_that_holds), AGREE)
    return Judged(ours.value, difference, tolerance, stderr, share_of_limit, verdict)


def _by_measure(shares: Tolerances) -> Floats:
    """Each measure's share, by its order of derivative, as a column."""
    return np.array(shares)[list(ORDERS), None]
