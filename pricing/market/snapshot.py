"""Everything that is quoted on one day."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar

import numpy as np

from pricing.market.calendar import DAYS_A_YEAR, WEEKDAYS, Calendar
from pricing.market.curves.cash_dividends import NO_DIVIDENDS, CashDividends
from pricing.market.curves.curve import Curve, flat_curve
from pricing.market.curves.forward import Forward
from pricing.market.dynamics import STICKY_STRIKE
from pricing.market.fixings import Fixings
from pricing.market.fx.value_dates import SpotLag
from pricing.market.shocks.shaped import ShapedShock, ShiftedCurve
from pricing.market.smile.fitted import FittedSurface
from pricing.market.smile.quote_moves import QuoteMoves
from pricing.market.smile.surface import Surface
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Integers

Item = TypeVar("Item")

# One underlying's row. A curve or a surface replaces its flat quote, which may then be NaN.
FLAT_QUOTES = np.dtype(
    [
        ("spot", "f8"),
        ("vol", "f8"),
        ("rate", "f8"),
        ("dividend", "f8"),
        ("cev_beta", "f8"),  # 1 is lognormal
        ("fx", "f8"),  # units of the totals' currency, per unit of the spot's
        ("fx_power", "i1"),  # fx moves as another underlying's spot to this power; 0 if it is fixed
        ("grid_fx_power", "i1"),  # and to this power when every spot moves alike
    ]
)


class Underlying(NamedTuple):
    """All that a model may read of one underlying, besides the spot and a flat vol."""

    rates: Curve
    dividends: Curve
    cash_dividends: CashDividends
    surface: Callable[[], FittedSurface]  # few models read it, and it is slow to fit
    smile: str  # one of those in dynamics.py
    cev_beta: float
    calendar: Calendar
    quote_moves: QuoteMoves | None
    carry_share: float = 1.0  # as in models/carry.py


@dataclass(frozen=True)
class Market:
    """A snapshot. Underlyings are numbered by their row in `flat`, and the mappings are by that number.

    The flat quotes are columns, so that a book on many thousand underlyings reads them in one step.
    """

    day: int
    flat: np.ndarray  # FLAT_QUOTES
    rate_curves: Mapping[int, Curve] = field(default_factory=dict)
    dividend_curves: Mapping[int, Curve] = field(default_factory=dict)
    surfaces: Mapping[int, Surface] = field(default_factory=dict)
    calendars: Mapping[int, Calendar] = field(default_factory=dict)
    common_calendar: Calendar = WEEKDAYS  # of the underlyings that have none of their own
    fixings: Mapping[int, Fixings] = field(default_factory=dict)
    smile: str = STICKY_STRIKE
    cash_dividends: Mapping[int, CashDividends] = field(default_factory=dict)
    date_lists: Mapping[int, Integers] = field(default_factory=dict)  # as in Calendar; they are the book's
    quote_moves: Mapping[int, QuoteMoves] = field(default_factory=dict)  # of FX smiles, if buckets are wanted
    spot_lags: Mapping[int, SpotLag] = field(default_factory=dict)  # of the pairs that have one
    futures: frozenset[int] = frozenset()  # their dividend is their rate, so they have no drift
    shape: ShapedShock | None = None  # it moves all that is read of the curves and the vols

    def underlying(self, number: int) -> Underlying:
        forward = self.forward(number)
        return Underlying(
            rates=forward.rates,
            dividends=forward.dividends,
            cash_dividends=forward.cash_dividends,
            surface=partial(self.surface, number),
            smile=self.smile,
            cev_beta=float(self.flat["cev_beta"][number]),
            calendar=self.calendar(number),
            quote_moves=self.quote_moves.get(number),
        )

    def forward(self, number: int) -> Forward:
        quoted = self._quoted_forward(number)
        if self.shape is None:
            return quoted
        rates = ShiftedCurve(quoted.rates, self.shape.rate)
        dividends = rates if number in self.futures else ShiftedCurve(quoted.dividends, self.shape.dividend)
        return quoted._replace(rates=rates, dividends=dividends)

    def years_to_spot(self, number: int) -> float:
        """The time to the day for which an underlying's spot is quoted."""
        lag = self.spot_lags.get(number)
        return (lag.spot_date - self.day) / DAYS_A_YEAR if lag else 0.0

    def _quoted_forward(self, number: int) -> Forward:
        row = self.flat[number]
        return Forward(
            spot=float(row["spot"]),
            rates=self.rate_curves.get(number) or flat_curve(row["rate"]),
            dividends=self.dividend_curves.get(number) or flat_curve(row["dividend"]),
            cash_dividends=self.cash_dividends.get(number, NO_DIVIDENDS),
        )

    def surface(self, number: int) -> FittedSurface:
        """An underlying's surface, which is fitted when it is first asked for. One vol gives a flat surface."""
        quotes = self.surfaces.get(number) or _flat_surface(*self.flat[["spot", "vol"]][number].item())
        fitted = quotes.fitted(self._quoted_forward(number))
        return fitted if self.shape is None else fitted.under(self.shape)

    def with_term_structure(self) -> list[int]:
        """The underlyings that one vol and one pair of rates do not describe."""
        curves = (*self.rate_curves.items(), *self.dividend_curves.items())
        return [*self.surfaces, *(number for number, curve in curves if curve.slopes)]

    def shaped(self, shock: ShapedShock) -> "Market":
        """This market under a shaped shock. A flat vol that is tilted becomes a surface."""
        surfaces = dict(self.surfaces)
        if shock.tilts:
            for number in set(np.flatnonzero(self.flat["vol"] > 0).tolist()) - surfaces.keys():
                surfaces[number] = _flat_surface(*self.flat[["spot", "vol"]][number].item())
        return replace(self, surfaces=surfaces, shape=shock)

    def with_quote_moved(self, number: int, name: str, size: float) -> "Market":
        moved = self.surfaces[number].with_fit(self.quote_moves[number].moved(name, size))
        return replace(self, surfaces={**self.surfaces, number: moved})

    def calendar(self, number: int) -> Calendar:
        calendar = self.calendars.get(number, self.common_calendar)
        return replace(calendar, date_lists=self.date_lists) if self.date_lists else calendar

    def by_calendar(self, underlyings: Integers) -> Iterator[tuple[Calendar, Integers]]:
        """Each calendar that these underlyings keep, with the places of those that keep it."""
        has_own = np.isin(underlyings, list(self.calendars))
        for places in groups(np.where(has_own, underlyings, -1)):
            yield self.calendar(int(underlyings[places[0]])), places

    def narrowed(self, underlyings: Integers) -> tuple["Market", Integers]:
        """A market that is cheap to send to a worker, and the new numbers of these underlyings in it.

        It has no other underlyings, and no fixings: what those say is in the trades' terms by then.
        """
        kept, numbers = np.unique(underlyings, return_inverse=True)

        def renumbered(by_number: Mapping[int, Item]) -> dict[int, Item]:
            if not by_number:
                return {}
            return {new: by_number[old] for new, old in enumerate(kept.tolist()) if old in by_number}

        market = replace(
            self,
            flat=self.flat[kept],
            rate_curves=renumbered(self.rate_curves),
            dividend_curves=renumbered(self.dividend_curves),
            surfaces=renumbered(self.surfaces),
            calendars=renumbered(self.calendars),
            cash_dividends=renumbered(self.cash_dividends),
            quote_moves=renumbered(self.quote_moves),
            spot_lags=renumbered(self.spot_lags),
            futures=frozenset(renumbered(dict.fromkeys(self.futures))),
            fixings={},
        )
        return market, numbers

    # A day's move, one part at a time. `other` must number its underlyings in the same way.

    def with_spots_of(self, other: "Market") -> "Market":
        return replace(self, flat=self._flat_with(other, "spot"))

    def with_vols_of(self, other: "Market") -> "Market":
        return replace(self, flat=self._flat_with(other, "vol", "cev_beta"), surfaces=other.surfaces)

    def with_rates_of(self, other: "Market") -> "Market":
        return replace(
            self,
            flat=self._flat_with(other, "rate", "dividend"),
            rate_curves=other.rate_curves,
            dividend_curves=other.dividend_curves,
            cash_dividends=other.cash_dividends,
            spot_lags=other.spot_lags,
            futures=other.futures,
        )

    def with_holidays_of(self, other: "Market") -> "Market":
        return replace(self, calendars=other.calendars, common_calendar=other.common_calendar)

    def _flat_with(self, other: "Market", *names: str) -> np.ndarray:
        flat = self.flat.copy()
        for name in names:
            flat[name] = other.flat[name]
        return flat


@lru_cache(maxsize=1024)
def _flat_surface(spot: float, vol: float) -> Surface:
    return Surface(1.0, spot, vol)
