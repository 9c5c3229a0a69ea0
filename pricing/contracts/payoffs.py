"""What a contract pays at expiry, compiled for the CPU and for a GPU.

It settles the expired cells of every engine, and ends each stepped path. The other methods integrate the
payoff, and read its fields in TERMS themselves.
"""

import numpy as np

from pricing.numerics.jit import Floats, Record, inline


@inline
def asset_and_cash(trade: Record, amount: float) -> tuple[float, float]:
    """Split a rebate or a touch's payout into (units of the asset, cash), by the currency that it is paid in."""
    return (amount, 0.0) if trade["cash_in_asset"] else (0.0, amount)


@inline
def linear_piece(trade: Record, in_the_money: bool, touched: bool) -> tuple[float, float]:
    """(asset, cash) such that the payment is asset × S + cash, leaving out cash at the hit."""
    asset, cash = asset_and_cash(trade, trade["touched_cash"] if touched else trade["untouched_cash"])
    if in_the_money and touched == trade["knock_in"]:
        return asset + trade["asset"], cash + trade["cash"]
    return asset, cash


@inline
def barrier_payoff(trade: Record, spot: float, touched: bool) -> float:
    """The payoff of anything but a lookback. A vanilla is a knock-out that is never touched."""
    in_the_money = trade["direction"] * (spot - trade["strike"]) > 0.0
    asset, cash = linear_piece(trade, in_the_money, touched)
    return asset * spot + cash


@inline
def lookback_payoff(trade: Record, spot: float, extreme: float) -> float:
    """How far the extreme lies beyond the strike or, for a floating lookback, beyond the final spot."""
    reference = spot if trade["floating"] else trade["strike"]
    return max(trade["extreme_side"] * (extreme - reference), 0.0)


def level_to_beat(trade: Record, extreme: Floats) -> Floats:
    """The level that a lookback's next extreme must pass to add to its payoff."""
    side = trade["extreme_side"]
    further_of_extreme_and_strike = side * np.maximum(side * extreme, side * trade["strike"])
    return np.where(trade["floating"], extreme, further_of_extreme_and_strike)
