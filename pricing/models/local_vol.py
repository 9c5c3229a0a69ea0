"""Local vol: the σ(t, S) under which every vanilla is worth what the fitted surface says. dupire.py has the formula.

A shocked market has a local vol of its own, from its own implied vols and forwards. What a move of the spot
does to those is the market's `smile`. Once a time e has passed, each option keeps its implied vol and its zero
rates: at the time t from then, they are those that the market has for e + t.
"""

from functools import cached_property

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.market.curves.forward import Forward
from pricing.market.dynamics import STICKY_MONEYNESS
from pricing.market.smile.fitted import FittedSurface, Splines
from pricing.models import dupire
from pricing.models.coefficients import MARKET, Axes
from pricing.models.model import Coefficients, Model
from pricing.models.smoothed_dividends import add_dividends
from pricing.numerics.jit import Floats
from pricing.risk_factors import Kind


class LocalVol(Model):
    name = "local_vol"
    description = "local vol"
    calibrated = True

    @cached_property
    def surface(self) -> FittedSurface:
        return self.underlying.surface()

    @property
    def fits_dividends(self) -> bool:
        """Whether σ makes up for cash dividends, so that the vanillas keep their vols."""
        return bool(self.underlying.cash_dividends.years.size)

    @property
    def has_smile(self) -> bool:
        return self.surface.has_skew

    @property
    def _depends_on_spot(self) -> bool:
        return self.has_smile or self.fits_dividends

    @property
    def follows_spot(self) -> bool:
        return self._depends_on_spot

    @property
    def slides(self) -> bool:
        return self.has_smile and self.follows_spot and self.underlying.smile == STICKY_MONEYNESS

    @cached_property
    def curves(self) -> Forward:
        return Forward(self.surface.forward.spot, self.underlying.rates, self.underlying.dividends)

    @cached_property
    def jumps(self) -> Floats:
        underlying = self.underlying
        return np.unique([*self.surface.jumps, *underlying.rates.jumps, *underlying.dividends.jumps])

    def vol_at_the_money(self, cells: Cells, years: float) -> Floats:
        return cells.shock.move_vol(np.array(self.surface.at_the_money(years))) + cells.vol_bump

    def lowest_vol(self, cells: Cells) -> Floats:
        return cells.shock.move_vol(np.array(self.surface.lowest_vol)) + cells.vol_bump

    def added_carry(self, cells: Cells) -> Floats:
        return cells.shock.rate - cells.shock.dividend

    def rough_vol(self, cells: Cells, years: float, levels: Floats) -> Floats:
        strikes = levels * cells.unshocked_spot / cells.spot if self.slides else levels
        return cells.shock.move_vol(self.surface.rough_vol(years, np.log(strikes))) + cells.vol_bump

    def markets(self, cells: Cells) -> np.ndarray:
        shock = cells.shock
        markets = np.zeros(cells.spot.shape, MARKET)
        in_table = shock.floors(np.array(self.surface.lowest_vol))
        markets["table_factor"] = np.where(in_table, 1 + shock.vol_scale, 1.0)
        markets["table_added"] = np.where(in_table, shock.vol, 0.0)
        markets["factor"] = np.where(in_table, 1.0, 1 + shock.vol_scale)
        markets["added"] = np.where(in_table, 0.0, shock.vol) + cells.vol_bump
        markets["rate"], markets["dividend"] = shock.rate, shock.dividend
        fit_spot = cells.unshocked_spot if self._depends_on_spot else self.surface.forward.spot
        markets["log_fit_spot"] = np.log(fit_spot)
        self.move_spot(markets, cells.spot / cells.unshocked_spot)
        markets["spot"] = markets["unbumped_spot"] = cells.spot
        return markets

    def move_spot(self, markets: np.ndarray, factor: Floats) -> None:
        super().move_spot(markets, factor)
        if self.follows_spot:
            markets["log_fit_spot"] += np.log(factor)
        if self.slides:
            markets["slide"] += np.log(factor)

    def rescale(self, markets: np.ndarray, log_factor: Floats, *, has_dividends: bool) -> None:
        super().rescale(markets, log_factor, has_dividends=has_dividends)
        if self._depends_on_spot:
            markets["log_fit_spot"] += log_factor
            markets["slide"] += log_factor

    def coefficients(self, axes: Axes) -> Coefficients:
        spans = self.spans(axes)
        blends = self.surface.blends(axes.from_today)
        blends["added"] += axes.shapes.by_tenor(Kind.VOL, axes.from_today)
        if self.fits_dividends:
            add_dividends(self.underlying, self.surface, axes, blends, spans)
        formula = dupire.Dupire(self._with_quotes_moved(axes, blends), blends, spans, axes.x)
        return Coefficients(spans, formula.variances, formula.arbitrage)

    def _with_quotes_moved(self, axes: Axes, blends: np.ndarray) -> Splines:
        """The splines of every shape's surface. Each row of the blends is pointed at its own."""
        moved = [(row, factor.quote, size) for row, factor, size in axes.shapes.of_kind(Kind.QUOTE)]
        if not moved:
            return self.surface.splines
        assert self.underlying.quote_moves is not None
        return self.underlying.quote_moves.move(moved, blends, axes.from_today)


class StickyLocalVol(LocalVol):
    """σ is fitted at the unshocked spot, and stays as it is. So the surface holds only at that spot."""

    @property
    def follows_spot(self) -> bool:
        return False

    def rough_vol(self, cells: Cells, years: float, levels: Floats) -> Floats:
        """An implied vol is a mean of σ over the way from the old spot, so σ leans twice as far from the money."""
        implied = super().rough_vol(cells, years, levels)
        return np.maximum(2 * implied - self.vol_at_the_money(cells, years), implied)


class OneVolOnCurves(LocalVol):
    """For an underlying with no surface. As under Black–Scholes, its vol is σ itself, between any cash dividends."""

    @property
    def fits_dividends(self) -> bool:
        return False


DUPIRE_KERNEL = "pricing.models.dupire:fill_variances"
LOCAL_VOLS: set[type[Model]] = {LocalVol, StickyLocalVol, OneVolOnCurves}
