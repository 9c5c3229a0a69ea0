"""A payoff at expiry, cut into linear pieces at its strike and barriers.

Two payoffs describe any contract that has a barrier:

    direct     what is paid if the barrier is looked at only at expiry. It is valued from the spot.
    reflected  between the barriers, what is paid untouched less what is paid touched; outside them, 0.
               It is valued from the spot's images, to correct for paths that touch and come back.

A knock-out reflects its option. A knock-in reflects its rebate less its option, so it needs no formula of its
own. Haug's tables of cases, by call or put and by the strike's side of the barrier, come down to this cutting.
"""

import numpy as np

from pricing.contracts.payoffs import asset_and_cash, linear_piece
from pricing.contracts.schedule import CONTINUOUS, NEVER
from pricing.numerics.jit import Record, routine
from pricing.numerics.special import log

PIECE = np.dtype(
    [
        ("level", "f8"),  # the piece runs from here up to the next one's level
        ("log_level", "f8"),  # ln(level / reference); unused in the first piece, which starts at 0
        ("asset", "f8"),  # it pays asset × S + cash
        ("cash", "f8"),
        ("touched_asset", "f8"),  # the same, for a lane that has touched a barrier or is sure to
        ("touched_cash", "f8"),
    ]
)
MOST_PIECES = 4  # a strike and two barriers make three cuts


@routine
def cut_into_pieces(trade: Record, reference: float, direct: np.ndarray, reflected: np.ndarray) -> int:
    """Fill in the pieces of both payoffs, from the lowest up. Returns how many each has."""
    # Where expiry is the only observation, cash at the hit is part of the payoff.
    hit_asset, hit_cash = asset_and_cash(trade, 0.0 if trade.monitoring == CONTINUOUS else trade.hit_cash)
    count = 0
    level = 0.0
    while level < np.inf:
        log_level = log(level / reference) if count > 0 else 0.0
        in_the_money = (level >= trade.strike) == (trade.direction > 0.0)
        inside = trade.lower <= level < trade.upper or trade.first_observation == NEVER
        untouched_asset, untouched_cash = linear_piece(trade, in_the_money, False)
        touched_asset, touched_cash = linear_piece(trade, in_the_money, True)

        piece = direct[count]
        piece.level, piece.log_level = level, log_level
        piece.asset = untouched_asset if inside else touched_asset + hit_asset
        piece.cash = untouched_cash if inside else touched_cash + hit_cash
        piece.touched_asset, piece.touched_cash = touched_asset, touched_cash

        piece = reflected[count]
        piece.level, piece.log_level = level, log_level
        piece.asset = untouched_asset - touched_asset if inside else 0.0
        piece.cash = untouched_cash - touched_cash if inside else 0.0
        piece.touched_asset, piece.touched_cash = 0.0, 0.0

        next_level = np.inf
        for cut in (trade.lower, trade.strike, trade.upper):
            if level < cut < next_level:
                next_level = cut
        level = next_level
        count += 1
    return count
