"""Prices and Greeks under local vol, each within its tolerance or not at all.

Prices and Greeks are settled apart, as Greeks need a less fine mesh. So a price is the same with or without
them. That of an unshocked market is also the same whichever scenarios are beside it.
"""

import numpy as np

from pricing.contracts.terms import is_lookback, payoff_size
from pricing.engines.pde.local import accuracy
from pricing.engines.pde.local.accuracy import FOR_GREEKS, FOR_PRICES, MULTIPLES, Estimates
from pricing.engines.pde.local.greeks import Greeks
from pricing.engines.pde.local.lookback import Lookback, touch_mesh
from pricing.engines.pde.local.mesh import VolBand, band_numbers, near_ruin
from pricing.engines.pde.local.sharing import Sheets, find_sheets
from pricing.engines.pde.local.solver import Solver, meshes_for
from pricing.engines.pde.tolerances import AMERICAN_FACTOR, LEAST_SIZE, TOLERANCES
from pricing.engines.problem import Problem
from pricing.errors import PricingError
from pricing.measures import DIVIDEND_RHO, MEASURES, ORDERS, PRICE, RHO, natural_scales
from pricing.models.local_vol import LocalVol
from pricing.numerics.grouping import first_alike, groups
from pricing.numerics.jit import Floats, Integers

_MOST_WORK = 2e6  # nodes × steps, of one market on the finest mesh
_FEWEST_MESHES, _HOPELESS_WORK = 4, 2e7  # so many are tried whatever their work, up to this
_LEVEL_PATIENCE = 20  # times both, as a grid may well take a flat vol down to its floor
_ADVICE = "Use monte_carlo, or a smaller shock"
_AMERICAN_CAUTION = 0.2  # its price converges more slowly than the estimate of its error assumes
_LOOKBACK_CAUTION = 0.7  # its gamma does too, as the short smiles fall anywhere on its mesh
_AMERICAN_GREEK_MESHES = 6  # on finer ones, the splitting rings beside the exercise boundary
_GREEKS = [measure for measure in range(len(MEASURES)) if measure != PRICE]
_ORDERS = np.array(ORDERS)[:, None]
_SHARES = np.array(TOLERANCES)[_ORDERS]  # over (measure, 1)


def measures(problem: Problem) -> Floats:
    """Over (measure, cell)."""
    assert isinstance(problem.model, LocalVol)
    outline = problem.model.outline(float(problem.trade["years"]))
    numbers = band_numbers(problem.cells.shock, outline.vol)
    low = near_ruin(problem)
    if not (numbers.any() or low.any()):
        return _Band(problem, VolBand(outline, 0)).measures()
    found = np.empty((len(MEASURES), len(numbers)))
    for cells in groups(numbers, low):
        band = VolBand(outline, int(numbers[cells[0]]), bool(low[cells[0]]))
        found[:, cells] = _Band(problem.select(cells), band).measures()
    return found


class _Band:
    """The cells whose vols are near enough for one mesh to serve them."""

    def __init__(self, problem: Problem, band: VolBand) -> None:
        assert isinstance(problem.model, LocalVol)
        self.problem = problem
        self.vol = band.vol
        self._under = "" if problem.model.is_level else "under local vol "
        self.american = bool(problem.trade["american"])
        self.markets = problem.model.markets(problem.cells)
        self.unshocked = ~np.any(problem.cells.shock, axis=0)
        spot = band.outline.spot
        if is_lookback(problem.trade):
            self.solver = Solver([touch_mesh(problem, band, level=spot)])
            self.lookback: Lookback | None = Lookback(problem, self.solver)
        else:
            self.solver = Solver(meshes_for(problem, band))
            self.lookback = None

        mesh = self.solver.mesh
        patience = _LEVEL_PATIENCE if problem.model.is_level else 1
        affordable = sum(mesh.work(multiple) <= patience * _MOST_WORK for multiple in MULTIPLES)
        self.multiples = MULTIPLES[: max(affordable, _FEWEST_MESHES)]
        if mesh.work(self.multiples[-1]) > patience * _HOPELESS_WORK:
            raise PricingError(
                f"{self._under}the PDE needs too large a mesh for {len(problem.period_ends):,} periods at a vol "
                f"of {problem.cells.vol.min():.3g} and a carry of {mesh.levels.carry:.3g}. {_ADVICE}"
            )
        # Over (measure, cell): each one's size for such a contract near the money.
        move = spot * min(mesh.deviation, 1.0)
        spots = np.minimum(problem.cells.spot, spot)
        scales = natural_scales(spots, np.full(len(spots), self.vol), np.full(len(spots), problem.years))
        self.usual = payoff_size(problem.trade, move) * scales

    def measures(self) -> Floats:
        cells = self.problem.cells
        twin = first_alike(cells.spot, cells.unshocked_spot, cells.extreme, *cells.shock)
        found = np.zeros((len(MEASURES), len(twin)))
        prices = Estimates(self._unbumped_prices, self.multiples, FOR_PRICES, (1, len(twin)))
        found[PRICE] = self._settled_prices(prices, np.unique(twin))[twin]
        if cells.with_greeks.any():
            found[_GREEKS] = self._settled_greeks(prices, np.unique(twin[cells.with_greeks]))[:, twin]
        return found

    def _prices(self, markets: np.ndarray, cells: Integers, multiple: int) -> Floats:
        """For markets over (bump, cell)."""
        if self.lookback is None:
            return self.solver.prices(markets, multiple)
        return self.lookback.prices(markets, self.problem.cells.select(cells), multiple)

    def _unbumped_prices(self, cells: Integers, multiple: int) -> Floats:
        return self._prices(self.markets.take(cells)[None], cells, multiple)

    def _settled_prices(self, estimates: Estimates, chosen: Integers) -> Floats:
        sheets, alone = self._sheets(chosen)
        sizes = accuracy.largest_values(estimates, sheets, alone)
        unshocked = alone[self.unshocked[alone]]
        sizes[:, unshocked] = abs(estimates.coarse(unshocked))
        values, errors = accuracy.settle(estimates, sheets, alone, self._aims([PRICE], sizes))
        self._check([PRICE], errors, sizes)
        return values[0]

    def _settled_greeks(self, prices: Estimates, chosen: Integers) -> Floats:
        greeks = Greeks(self.problem, self.vol, self.solver.lag)

        def solve(cells: Integers, multiple: int) -> Floats:
            markets = self.markets.take(cells)
            bumped = self._prices(greeks.bumped(markets), cells, multiple)
            return greeks.differences(prices.on(multiple, cells)[0], bumped, cells)[_GREEKS]

        multiples = self.multiples[:_AMERICAN_GREEK_MESHES] if self.american else self.multiples
        estimates = Estimates(solve, multiples, FOR_GREEKS, (len(_GREEKS), len(self.markets)))
        sheets, alone = self._sheets(chosen)
        sizes = accuracy.largest_values(estimates, sheets, alone)
        rhos = [_GREEKS.index(RHO), _GREEKS.index(DIVIDEND_RHO)]  # one is made from the other
        sizes[rhos[1]] = sizes[rhos].max(axis=0)
        values, errors = accuracy.settle(estimates, sheets, alone, self._aims(_GREEKS, sizes))
        if self.american:  # second derivatives jump at the exercise boundary, on any mesh
            errors = np.where(_ORDERS[_GREEKS] == 2, 0.0, errors)
        self._check(_GREEKS, errors, sizes)
        return values

    def _sheets(self, chosen: Integers) -> tuple[list[Sheets], Integers]:
        """With the cells that are solved alone. An American option is not smooth enough to interpolate."""
        if self.american:
            return [], chosen
        sheets, alone = find_sheets(self.problem.cells, chosen, self.vol, self.problem.years)
        return sheets, np.union1d(alone, chosen[self.unshocked[chosen]])

    def _shares(self, wanted: list[int]) -> Floats:
        """The tolerances, as shares of each measure's size."""
        return _SHARES[wanted] * (AMERICAN_FACTOR if self.american and wanted != [PRICE] else 1)

    def _aims(self, wanted: list[int], sizes: Floats) -> Floats:
        caution: Floats | float = 1.0
        if wanted == [PRICE] and self.american:
            caution = _AMERICAN_CAUTION
        elif wanted != [PRICE] and self.lookback:
            caution = np.where(_ORDERS[wanted] == 2, _LOOKBACK_CAUTION, 1.0)
        return caution * self._shares(wanted) * np.maximum(sizes, LEAST_SIZE * self.usual[wanted])

    def _check(self, wanted: list[int], errors: Floats, sizes: Floats) -> None:
        """Raise PricingError for an error that the finest mesh left. A small value is then judged by what is usual."""
        excess = errors / (self._shares(wanted) * np.maximum(sizes, self.usual[wanted]) + 1e-300)
        if (excess <= 1).all():
            return
        measure, cell = np.unravel_index(excess.argmax(), excess.shape)
        cells = self.problem.cells
        raise PricingError(
            f"{self._under}the PDE's {MEASURES[wanted[measure]]} does not settle at a spot of "
            f"{cells.spot[cell]:.6g}, a vol of {cells.vol[cell]:.3g} and a rate of {cells.rate[cell]:.3g}: its "
            f"error is about {errors[measure, cell]:.2g}. {_ADVICE}"
        )
