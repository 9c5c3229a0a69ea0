"""A desk's limits, and the units in which it reads its Greeks."""

from collections.abc import Collection, Mapping
from typing import NamedTuple


class DeskGreek(NamedTuple):
    """A Greek in the unit that a desk reads it in."""

    title: str
    unit: str
    scale: float  # from the cube's cash Greek


DESK_GREEKS = {
    "delta": DeskGreek("Delta", "P&L per 1% of spot", 0.01),  # with the move in fx
    "gamma": DeskGreek("Gamma", "change in delta per 1%", 1e-4),
    "vega": DeskGreek("Vega", "per vol point", 0.01),
    "theta": DeskGreek("Theta", "per day", 1 / 365),
    "rho": DeskGreek("Rho", "per 1bp", 1e-4),
    "vanna": DeskGreek("Vanna", "change in vega per 1%", 1e-4),
    "volga": DeskGreek("Volga", "change in vega per vol point", 1e-4),
    "dividend_rho": DeskGreek("Dividend rho", "per 1bp", 1e-4),
}
VALUE, GRID_LOSS, STRESS_LOSS, VAR, ES = "value", "grid_loss", "stress", "var", "es"
WORST_BY_UNDERLYING, EXPOSURE, LADDER_LOSS = "worst_by_underlying", "currency_exposure", "currency_ladder"
Scope = Mapping[str, str]  # the value that a trade must have, by column; empty for the whole book
EACH = "*"  # as that value, it stands for one limit on every value that the trades have
_TITLES = {VALUE: "Value", GRID_LOSS: "Worst grid loss", WORST_BY_UNDERLYING: "Worst loss by underlying"}
_BASEL_CONFIDENCE = "0.99"


class Limit(NamedTuple):
    """The most that one measure may be over a part of the book. It is plain data, so that a cube can store it."""

    name: str  # the desk's own, or empty text
    measure: str  # a Greek, or one of the others above
    # A bucket's tenor, a stress's name, a confidence, a currency or a move of the ladder. It is empty for the
    # parallel Greek, and for the worst stress or move.
    of: str
    scope: Scope
    amount: float

    @property
    def title(self) -> str:
        """The measure in words."""
        if self.measure in (VAR, ES):
            return f"{'VaR' if self.measure == VAR else 'ES'} {100 * float(self.of):g}%"
        if self.measure == STRESS_LOSS:
            return f"Loss in {self.of}" if self.of else "Worst stress loss"
        if self.measure in DESK_GREEKS:
            return f"{DESK_GREEKS[self.measure].title} {self.of}".rstrip()
        if self.measure == EXPOSURE:
            return f"Exposure to {'each currency' if self.of == EACH else self.of}"
        if self.measure == LADDER_LOSS:
            return f"Ladder loss at {100 * float(self.of):+g}%" if self.of else "Worst ladder loss"
        return _TITLES[self.measure]


def usual_confidence(levels: Collection[str]) -> str:
    """Choose among the confidence levels, as a summary spells them: Basel's 99%, or else the highest."""
    return _BASEL_CONFIDENCE if _BASEL_CONFIDENCE in levels else max(levels, key=float)


def in_words(scope: Scope) -> str:
    """Describe a scope, as in "FX, sector energy"."""
    parts = (
        value if column in ("book", "underlying") else f"{column} {value}" for column, value in scope.items()
    )
    return ", ".join(part or "(none)" for part in parts) or "All"
