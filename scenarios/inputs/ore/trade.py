"""One trade on its way from ORE's elements to a row of the book."""

import datetime
from dataclasses import dataclass, field
from typing import Any

from pricing.market.fx.currencies import MAJOR_OF, standard_code
from scenarios.inputs.ore.elements import Elements

Row = dict[str, Any]  # a trade's texts, numbers, dates and flags, by the book's column
MINOR_UNITS = 100  # in one major unit
DECIMALS = 12  # of a converted amount: 4.1 × 100 is just under 410, and would miss a barrier there


@dataclass
class Trade:
    """A trade's elements in `data`, and the `row` that is being filled from them."""

    data: Elements
    row: Row
    today: datetime.date
    is_fx: bool
    pair: tuple[str, ...] = ()  # of an FX trade, as it is booked: the foreign currency, then the domestic
    assumptions: list[str] = field(default_factory=list)  # to be warned of

    @property
    def currency(self) -> str:
        """The currency of the row's strike, levels and price."""
        return self.row["price_currency"]

    @property
    def major_currency(self) -> str:
        return MAJOR_OF.get(self.currency, self.currency)

    def restated(self, amount: float, currency: str, path: str) -> float:
        """Convert an amount from the major or minor unit of the trade's currency. `path` is what named `currency`."""
        currency = standard_code(currency)
        if currency == self.currency:
            return amount
        if currency == self.major_currency:
            return round(amount * MINOR_UNITS, DECIMALS)
        if MAJOR_OF.get(currency) == self.currency:
            return round(amount / MINOR_UNITS, DECIMALS)
        raise self.data.refusal(path, currency, f"but only {self.currency} can be priced")
