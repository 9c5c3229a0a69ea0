"""Whether a surface's strikes can be prices of its underlying."""

from pricing.numerics.jit import Floats

_FAR = 1.5  # a factor, from the outermost strike to the spot
_AT_THE_MONEY = (1.0, 100.0)  # as a ratio, and in per cent
_WIDEST = 5.0  # times the money: no table of moneyness goes higher
# Strikes on both sides of the money are moneyness if the spot is this factor beyond them...
_PLAIN_IF_AROUND = 2.0
# ...and those on one side, but within a factor of _BESIDE of it, if the spot is this factor beyond.
_PLAIN_IF_BESIDE = 10.0
_BESIDE = 2.0


def plainly_moneyness(strikes: Floats, spot: float) -> str | None:
    """Say so if the strikes lie around 1 or 100 and the spot is nowhere near, with how to write them."""
    gap = _factor_beyond(strikes, spot)
    for money in _AT_THE_MONEY:
        from_money = _factor_beyond(strikes, money)
        around = from_money <= 1 and gap > _PLAIN_IF_AROUND
        beside = from_money <= _BESIDE and gap > _PLAIN_IF_BESIDE
        if (around or beside) and strikes.max() <= _WIDEST * money:
            return (
                f"{_span(strikes)} and the spot is {spot:g}, so they are moneyness, not prices; write a share of "
                f"the spot as {100 * strikes.min() / money:g}%, or head the column moneyness (a delta is written 25P)"
            )
    return None


def far_from_spot(strikes: Floats, spot: float) -> str | None:
    """Say so if no strike is anywhere near the spot."""
    if _factor_beyond(strikes, spot) < _FAR:
        return None
    return f"{_span(strikes)}, far from the spot of {spot:g}, so vols near the spot are extrapolated"


def _factor_beyond(strikes: Floats, level: float) -> float:
    """By what factor a level lies outside the strikes: 1 or less if it is among them."""
    return float(max(strikes.min() / level, level / strikes.max()))


def _span(strikes: Floats) -> str:
    return f"its strikes run from {strikes.min():g} to {strikes.max():g}"
