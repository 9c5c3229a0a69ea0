"""A payoff at expiry, cut into linear pieces at its strike and barriers."""

import numpy as np

from pricing.contracts.payoffs import linear_piece
from pricing.numerics.jit import Record, routine
from pricing.numerics.special import log

# The payoff from `level` up to the next piece: in lanes that are wanted, and in the others.
PIECE = np.dtype([(name, "f8") for name in ("level", "x", "asset", "cash", "other_asset", "other_cash")])
MOST_PIECES = 4


@routine
def cut_into_pieces(trade: Record, reference: float, direct: np.ndarray, image: np.ndarray) -> int:
    """Fill in the payoff as seen from the spot and from an image. Returns the number of pieces."""
    late_cash = trade.hit_cash if trade.monitoring == 1 else 0.0  # the only observation is expiry
    low, pieces = 0.0, 0
    while low < np.inf:
        high = np.inf
        for level in (trade.lower, trade.strike, trade.upper):
            high = level if low < level < high else high
        in_the_money = (low >= trade.strike) == (trade.direction > 0.0)
        inside = trade.lower <= low < trade.upper
        alive_asset, alive_cash = linear_piece(trade, in_the_money, False)
        dead_asset, dead_cash = linear_piece(trade, in_the_money, True)
        seen, mirrored = direct[pieces], image[pieces]
        seen.level = mirrored.level = low
        seen.x = mirrored.x = log(low / reference) if pieces else 0.0
        seen.asset = alive_asset if inside else dead_asset
        seen.cash = alive_cash if inside else dead_cash + late_cash
        seen.other_asset, seen.other_cash = dead_asset, dead_cash
        mirrored.asset = alive_asset - dead_asset if inside else 0.0
        mirrored.cash = alive_cash - dead_cash if inside else 0.0
        mirrored.other_asset = mirrored.other_cash = 0.0
        low, pieces = high, pieces + 1
    return pieces
