"""The scratch space in which closed forms work on LANES cells at a time.

Each quantity is a row of one flat array, at a constant offset. LLVM can then prove that rows do not
overlap and vectorises every loop over lanes. Every tile is full, so a cell's bits never depend on
where it sits.
"""

from numpy import uint64

from pricing.numerics.jets import Jet, plus
from pricing.numerics.jit import Floats, inline, routine
from pricing.numerics.polynomials import mills
from pricing.numerics.special import exp

LANES = 64
_ROWS = range(0, 52 * LANES, LANES)

# The cells. X is ln(spot / the trade's reference level); ACTIVE is 1 where the barrier still matters.
# TERM is the time left, and YEARS the same unless a formula has replaced it.
SPOT, VOL, RATE, DIVIDEND, TERM, EXTREME, STATE, X, YEARS, ROOT_YEARS, PER_DEVIATION, ACTIVE = _ROWS[:12]
LEVEL = _ROWS[12]  # what a lookback's next extreme must pass; lookbacks use no images
# One image of a payoff, while its steps are summed.
START, LOG_WEIGHT, ASSET_SHARE, CASH_SHARE, ASSET_TAILS, CASH_TAILS = _ROWS[12:18]
SLOPE, CURVATURE, CURVATURE_Y, CURVATURE_YY = _ROWS[18:22]
ROOT, PER_ROOT, KAPPA_NEAR, KAPPA_FAR = _ROWS[18:22]  # cash at the hit reuses those rows
# Which lanes the next term is for, and which of them need a series in place of the usual formula.
WANTED, SINGULAR = _ROWS[22:24]
DISCOUNT, PREPAID = _ROWS[24:26]  # e^(−rT) and S e^(−qT)
_TOTAL = _ROWS[26]  # a jet: eight rows
MEASURE = _ROWS[34]  # the result: nine rows
# Arguments that `evaluate` replaces with their exp, and with Mills' ratio of their size.
EXP_1, EXP_2, EXP_3, EXP_4, MILLS_1, MILLS_2, MILLS_3 = _ROWS[43:50]
ROOT_TERM, PER_TERM = _ROWS[50:52]
SIZE = _ROWS.stop


@routine
def evaluate(tile: Floats, exps: int, ratios: int) -> None:
    """Short loops of their own let the processor overlap these long chains; inside a formula it cannot."""
    for i in range(exps * LANES):
        tile[EXP_1 + i] = exp(tile[EXP_1 + i])
    for i in range(ratios * LANES):
        tile[MILLS_1 + i] = mills(abs(tile[MILLS_1 + i]))


@inline
def per_vol(tile: Floats, lane: int) -> float:
    return tile[PER_DEVIATION + lane] * tile[ROOT_YEARS + lane]


@inline
def total(tile: Floats, lane: int) -> Jet:
    at = _TOTAL + lane
    return Jet(
        tile[at],
        tile[at + LANES],
        tile[at + 2 * LANES],
        tile[at + 3 * LANES],
        tile[at + 4 * LANES],
        tile[at + 5 * LANES],
        tile[at + 6 * LANES],
        tile[at + 7 * LANES],
    )


@inline
def set_total(tile: Floats, lane: int, jet: Jet) -> None:
    at = _TOTAL + lane
    tile[at] = jet.value
    tile[at + LANES] = jet.x
    tile[at + 2 * LANES] = jet.xx
    tile[at + 3 * LANES] = jet.vol
    tile[at + 4 * LANES] = jet.x_vol
    tile[at + 5 * LANES] = jet.vol_vol
    tile[at + 6 * LANES] = jet.rate
    tile[at + 7 * LANES] = jet.dividend


@inline
def add(tile: Floats, lane: int, weight: float, jet: Jet) -> None:
    set_total(tile, lane, plus(total(tile, lane), weight, jet))


@inline
def count(tile: Floats, row: int) -> int:
    """How many lanes of a row are not zero."""
    found = 0
    for lane in range(min(LANES, len(tile))):  # a constant bound would be unrolled into scalar code
        found += tile[uint64(row + lane)] != 0.0
    return found
