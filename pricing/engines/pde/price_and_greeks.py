"""The price and the Greeks of cells on one mesh.

Prices and Greeks are settled apart, as Greeks need a less fine mesh. So a price is the same with or without them.
An unshocked cell is solved alone and judged by its own size, so no scenario beside it changes it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.contracts.terms import has_barrier
from pricing.engines.numerical.sensitivities import Greeks
from pricing.engines.pde import bump_sizes
from pricing.engines.pde.accuracy import convergence as accuracy
from pricing.engines.pde.accuracy import refinement, tolerances
from pricing.engines.pde.accuracy.convergence import FOR_GREEKS, FOR_PRICES, Effort, Estimates, Tolerance
from pricing.engines.pde.accuracy.interpolation import Sheets, find_sheets
from pricing.engines.pde.accuracy.tolerances import (
    AMERICAN_FACTOR,
    AT_THE_MONEY,
    LEAST_SIZE,
    LEAST_UNSHOCKED_GREEK,
    TOLERANCES,
)
from pricing.engines.pde.cells_on_mesh import OnOneMesh
from pricing.engines.pde.mesh.reference_market import is_unshocked
from pricing.market.quotes import Quotes
from pricing.measures import DIVIDEND_RHO, MEASURES, ORDERS, PRICE, RHO, THETA
from pricing.numerics.grouping import first_alike
from pricing.numerics.jit import Flags, Floats, Integers

# A market has arbitrage if Dupire's formula is floored on this share of its distribution, over the trade's life.
_SOME_ARBITRAGE = 1e-5
_PROBED_POINTS = 4  # of a sheet, whose first points are its corners

_GREEKS = [measure for measure in range(len(MEASURES)) if measure != PRICE]
_ORDERS = np.array(ORDERS)[:, None]


class Solved(NamedTuple):
    values: Floats  # over (measure, cell)
    # By cell: its shock has put some into the surface, which the model then does not reprice.
    has_arbitrage: Flags


class Measuring:
    """`whole` is as in `pricer.measures`."""

    def __init__(self, on: OnOneMesh, whole: Floats) -> None:
        self._on, self._problem, self._last_try = on, on.problem, on.last_try
        self._american = bool(on.problem.trade["american"])
        self._unshocked = is_unshocked(on.problem.cells)
        self._whole = np.where(self._unshocked, whole, np.nan)
        self._is_floored = (on.markets["table_added"] != 0) | (on.markets["table_factor"] != 1)
        self._known_sheets: dict[bytes, tuple[list[Sheets], Integers]] = {}
        self._has_arbitrage = np.zeros(len(on.markets), bool)

    def solve(self) -> Solved:
        on, cells = self._on, self._problem.cells
        count = len(cells.spot)
        values = np.full((len(MEASURES), count), np.nan)
        if on.is_hopeless:
            return Solved(values, self._has_arbitrage)
        twin = first_alike(
            cells.spot,
            cells.unshocked_spot,
            cells.extreme,
            cells.vol,
            cells.rate,
            cells.dividend,
            *cells.shock,
        )
        sheets, alone = self._sheets(np.flatnonzero(twin == np.arange(count)))
        self._has_arbitrage = self._find_arbitrage(sheets, alone)[twin]

        tried = refinement.for_prices(on.mesh, last_try=self._last_try)
        prices = Estimates(self._unmoved_prices, tried, self._effort(FOR_PRICES), (1, count))
        greeks = np.zeros((len(_GREEKS), count))
        wanted = np.flatnonzero(np.bincount(twin, cells.with_greeks))
        is_rough = self._has_arbitrage[wanted] | self._american | self._last_try
        for own, bumps in bump_sizes.by_cell(self._problem, on.mesh, wanted[~is_rough], wanted[is_rough]):
            greeks[:, own] = self._settled_greeks(bumps, prices, own)[:, own]
        values[_GREEKS] = greeks[:, twin]
        values[PRICE] = self._settled([PRICE], prices, sheets, alone)[0, twin]
        return Solved(values, self._has_arbitrage)

    def _effort(self, usual: Effort) -> Effort:
        problem = self._problem
        spots_share_solves = not (problem.model.follows_spot or self._on.mesh.is_lookback)
        has_few_steps = len(problem.period_ends) == 1
        return usual.in_fewer_rounds() if spots_share_solves and has_few_steps else usual

    def _unmoved_prices(self, cells: Integers, multiple: int) -> Floats:
        return self._on.prices(self._on.markets.take(cells)[None], cells, multiple)

    def _sheets(self, chosen: Integers) -> tuple[list[Sheets], Integers]:
        """With the cells that are solved alone. Early exercise and a floored vol are too rough to interpolate."""
        if (key := chosen.tobytes()) not in self._known_sheets:
            self._known_sheets[key] = self._find_sheets(chosen)
        return self._known_sheets[key]

    def _find_sheets(self, chosen: Integers) -> tuple[list[Sheets], Integers]:
        if self._american or len(chosen) == 1:
            return [], chosen
        floored = self._is_floored[chosen]
        sheets, alone = find_sheets(
            self._problem.cells, chosen[~floored], self._on.mesh.outline.vol, self._problem.years
        )
        return sheets, np.union1d(alone, chosen[floored | self._unshocked[chosen]])

    def _find_arbitrage(self, sheets: Sequence[Sheets], alone: Integers) -> Flags:
        """By cell. A sheet has some throughout if any of its corners has."""
        problem = self._problem
        found = np.zeros(len(problem.cells.spot), bool)
        if not (problem.model.calibrated and (problem.trade["direction"] or problem.cells.with_greeks.any())):
            return found
        corners = [own.cells[:, :_PROBED_POINTS] for own in sheets]
        probed = np.concatenate([alone, *(cells.ravel() for cells in corners)])
        shares = np.zeros(len(found))
        shares[probed] = self._on.arbitrage(probed)
        for own, cells in zip(sheets, corners, strict=True):
            found[own.cells] = (shares[cells] > _SOME_ARBITRAGE).any(axis=1, keepdims=True)
        found[alone] = shares[alone] > _SOME_ARBITRAGE
        return found | (self._is_floored & problem.model.has_smile)  # which puts a kink in the smile

    def _settled_greeks(self, greeks: Greeks, prices: Estimates, chosen: Integers) -> Floats:
        on, problem = self._on, self._problem
        quotes = problem.quotes
        moves = greeks.moves

        def solve(cells: Integers, multiple: int) -> Floats:
            moved = on.prices(problem.model.moved(on.markets.take(cells), moves), cells, multiple)
            prices.keep(multiple, cells, moved[:1])  # the first move is none
            own_quotes = Quotes._make(values[cells] for values in quotes)
            return greeks.measures(moved, own_quotes, problem.years)[_GREEKS]

        tried = refinement.for_greeks(on.mesh, last_try=self._last_try)
        estimates = Estimates(solve, tried, self._effort(FOR_GREEKS), (len(_GREEKS), len(on.markets)))
        found = self._settled(_GREEKS, estimates, *self._sheets(chosen))
        if self._american and "later" not in greeks.bumps and not has_barrier(problem.trade):
            # Where the option is exercised the equation does not hold, and gives more than 0.
            theta = _GREEKS.index(THETA)
            found[theta] = np.minimum(found[theta], 0.0)
        return found

    def _settled(
        self, wanted: list[int], estimates: Estimates, sheets: Sequence[Sheets], alone: Integers
    ) -> Floats:
        usual = self._on.usual[wanted]
        in_sheet = accuracy.largest_values(estimates, sheets, alone)
        if RHO in wanted:  # one is made from the other
            rhos = [wanted.index(RHO), wanted.index(DIVIDEND_RHO)]
            in_sheet[rhos[1]] = in_sheet[rhos].max(axis=0)
        # A shocked cell is judged by its neighbours too, so long as they are of no more than the usual size.
        neighbours = np.maximum(in_sheet, np.minimum(in_sheet.max(axis=1, keepdims=True), usual))
        least_shocked = np.maximum(neighbours, LEAST_SIZE * usual)
        least_unshocked = (LEAST_SIZE if wanted == [PRICE] else LEAST_UNSHOCKED_GREEK) * usual

        orders = _ORDERS[wanted]
        share = np.array(TOLERANCES)[orders]
        aim = share * np.array(refinement.aims(self._on.mesh))[orders]
        if self._american:  # second derivatives jump at the exercise boundary, on any mesh
            share = np.choose(orders, [share, AMERICAN_FACTOR * share, np.inf])
        wider = np.where(self._has_arbitrage & ~self._unshocked, tolerances.ARBITRAGE_FACTOR, 1.0)
        tolerance = Tolerance(
            share=wider * share,
            aim=wider * aim,
            least_size=np.where(self._unshocked, least_unshocked, least_shocked),
            least_size_kept=np.where(self._unshocked, AT_THE_MONEY * usual, np.maximum(least_shocked, usual)),
            whole=self._whole[wanted],
        )
        return accuracy.settle(estimates, sheets, alone, tolerance)
