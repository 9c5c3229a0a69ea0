"""A problem's prices and their sensitivities, each within its tolerance or else missing.

Prices and Greeks are settled apart, as Greeks need a less fine mesh. So a price is the same with or without them.
An unshocked cell is solved alone and judged by its own size, so no scenario beside it changes it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import has_barrier, is_lookback, payoff_size
from pricing.engines.engine import Tolerances
from pricing.engines.pde import accuracy, bump_sizes, refinement, tolerances
from pricing.engines.pde.accuracy import FOR_GREEKS, FOR_PRICES, Estimates, Tolerance
from pricing.engines.pde.lookback import Lookback, touch_mesh
from pricing.engines.pde.mesh import Mesh, is_precise
from pricing.engines.pde.outline import Outline, is_unshocked, outlines, own_outlines
from pricing.engines.pde.sharing import Sheets, find_sheets
from pricing.engines.pde.solver import Solver
from pricing.engines.pde.tolerances import (
    AMERICAN_FACTOR,
    AT_THE_MONEY,
    LEAST_SIZE,
    LEAST_UNSHOCKED_GREEK,
    TOLERANCES,
)
from pricing.engines.problem import Problem
from pricing.engines.sensitivities import Buckets, Greeks
from pricing.market.quotes import Quotes
from pricing.measures import DIVIDEND_RHO, MEASURES, ORDERS, PRICE, RHO, THETA, VEGA, natural_scales
from pricing.numerics.grouping import first_alike
from pricing.numerics.jit import Flags, Floats, Integers
from pricing.risk_factors import UNMOVED, Kind, Moves, RiskFactor

_BUCKET_BUMP = 1e-7
_FOR_AN_OPTION = (8, 16, 32)  # multiples of the mesh, where another engine wants an American option's values

# A market has arbitrage if Dupire's formula is floored on this share of its distribution, over the trade's life.
_SOME_ARBITRAGE = 1e-5
_PROBED_MULTIPLE, _PROBED_POINTS = 2, 4  # of the mesh; of a sheet, whose first points are its corners

_GREEKS = [measure for measure in range(len(MEASURES)) if measure != PRICE]
_ORDERS = np.array(ORDERS)[:, None]


class Solved(NamedTuple):
    values: Floats  # over (measure, cell)
    has_arbitrage: (
        Flags  # by cell: its shock has put some into the surface, which the model then does not reprice
    )


def measures(problem: Problem, whole: Floats | None = None) -> Solved:
    """`whole`, over (measure, cell), is a value from which this one may be taken. The difference is then right too."""
    count = len(problem.cells.spot)
    whole = np.full((len(MEASURES), count), np.nan) if whole is None else whole
    found = Solved(np.empty((len(MEASURES), count)), np.empty(count, bool))
    for places, shared in outlines(problem):
        some = problem if len(places) == count else problem.select(places)
        own = _Measures(_OnOneMesh(some, shared), whole[:, places], last_try=False).solve()
        found.values[:, places], found.has_arbitrage[places] = own
        if not (unsettled := places[np.isnan(own.values).any(axis=0)]).size:
            continue
        for among, outline in own_outlines(problem.select(unsettled), shared):
            cells = unsettled[among]
            again = _Measures(
                _OnOneMesh(problem.select(cells), outline), whole[:, cells], last_try=True
            ).solve()
            so_far = found.values[:, cells]
            found.values[:, cells] = np.where(np.isnan(so_far), again.values, so_far)
            found.has_arbitrage[cells] |= again.has_arbitrage
    return found


def derivatives(problem: Problem, factors: Sequence[RiskFactor]) -> Floats:
    """For a problem of one unshocked cell: by each of these risk factors, judged by the sizes of its kind."""
    [(_, outline)] = outlines(problem)
    buckets = Buckets(tuple(factors), _BUCKET_BUMP, central=False)
    on = _OnOneMesh(problem, outline, buckets.moves)
    if on.is_hopeless:
        return np.full(len(factors), np.nan)
    markets = problem.model.moved(on.markets, buckets.moves)

    def solve(cells: Integers, multiple: int) -> Floats:
        return buckets.derivatives(on.prices(markets, cells, multiple))

    only_cell = np.zeros(1, np.int64)
    estimates = Estimates(solve, refinement.for_buckets(problem, on.mesh), FOR_GREEKS, (len(factors), 1))
    kinds = np.array([factor.kind for factor in factors])
    sizes = (kinds[:, None] == kinds) @ abs(estimates.coarse(only_cell))
    usual = on.usual[np.where(np.isin(kinds, [Kind.VOL, Kind.QUOTE]), VEGA, RHO)]
    aim = np.full(sizes.shape, tolerances.OF_BUCKETS * (AMERICAN_FACTOR if problem.trade["american"] else 1))
    tolerance = Tolerance(
        share=tolerances.WORST_BUCKET_FACTOR * aim,
        aim=aim,
        least_size=np.maximum(sizes, LEAST_SIZE * usual),
        least_size_kept=np.maximum(sizes, usual),
        whole=np.nan * sizes,
    )
    return accuracy.settle(estimates, [], only_cell, tolerance)[:, 0]


def option_at_barriers(problem: Problem, markets: Cells) -> tuple[Floats, Floats]:
    """For markets near that of the problem's first cell: the option that a touch knocks in, at each barrier.

    Its values are over (market, time, barrier). The times come with them.
    """
    first = problem.select(slice(1))
    [(_, outline)] = outlines(first)
    solver = Solver(Mesh(first, outline._replace(moves=False)))
    records = _markets(replace(first, cells=markets))
    (coarse, times), (middle, _), (fine, _) = (
        solver.option_at_barriers(records, own) for own in _FOR_AN_OPTION
    )
    return accuracy.extrapolate([coarse, middle[:, ::2], fine[:, ::4]], _FOR_AN_OPTION)[0], times


def _markets(problem: Problem) -> np.ndarray:
    markets = problem.model.markets(problem.cells)
    markets["added_after_hit"] = problem.vol_after_hit - problem.cells.vol
    return markets


def _usual_sizes(problem: Problem, outline: Outline, vol: float) -> Floats:
    """Over (measure, cell): each one's size for such a contract at the money."""
    spot = float(outline.cell.unshocked_spot[0])
    scales = natural_scales(np.minimum(problem.cells.spot, spot), np.array(vol), np.array(problem.years))
    options = 2 if is_lookback(problem.trade) else 1  # an extreme goes twice as far as the spot itself
    return options * payoff_size(problem.trade, spot * min(vol * problem.years**0.5, 1.0)) * scales


class _OnOneMesh:
    """Cells that share a mesh, with a solver for these moves. Its steps also end at their tenors."""

    def __init__(self, problem: Problem, outline: Outline, moves: Moves | None = None) -> None:
        self.problem = problem
        tenors = () if moves is None else moves.tenors
        has_levels = is_lookback(problem.trade)
        self.mesh = (
            touch_mesh(problem, outline, tenors) if has_levels else Mesh(problem, outline, tenors=tenors)
        )
        self.is_hopeless = refinement.is_hopeless(problem, self.mesh)
        self.markets = _markets(problem)
        if moves is None:
            moves = bump_sizes.small(problem, self.mesh).moves if problem.cells.with_greeks.any() else UNMOVED
        self._solver = Solver(self.mesh, moves)
        self._lookback = Lookback(problem, self._solver) if has_levels else None

        self.usual = _usual_sizes(problem, outline, outline.vol)
        if (
            outline.vol < outline.unshocked_vol
        ):  # beside the unshocked value, a price at a far lower vol matters little
            self.usual = np.maximum(self.usual, _usual_sizes(problem, outline, outline.unshocked_vol))

    def prices(self, markets: np.ndarray, cells: Integers, multiple: int) -> Floats:
        """For markets over (move, cell)."""
        if self._lookback:
            return self._lookback.prices(markets, cells, multiple)
        return self._solver.prices(markets, multiple)

    def arbitrage(self, cells: Integers) -> Floats:
        return (self._lookback or self._solver).arbitrage(self.markets.take(cells), _PROBED_MULTIPLE)


class _Measures:
    """Those of cells on one mesh. `whole` is as in `measures`. The last try is on finer meshes, with wide bumps."""

    def __init__(self, on: _OnOneMesh, whole: Floats, *, last_try: bool) -> None:
        self._on, self._problem, self._last_try = on, on.problem, last_try
        self._american = bool(on.problem.trade["american"])
        self._unshocked = is_unshocked(on.problem.cells)
        self._whole = np.where(self._unshocked, whole, np.nan)
        self._is_floored = (on.markets["table_added"] != 0) | (on.markets["table_factor"] != 1)
        self._finest = refinement.finest(
            on.problem, last_try=last_try, is_unshocked=bool(self._unshocked.all())
        )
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

        tried = refinement.for_prices(self._problem, on.mesh).up_to(self._finest)
        prices = Estimates(self._unmoved_prices, tried, FOR_PRICES, (1, count))
        values[PRICE] = self._settled([PRICE], prices, sheets, alone)[0, twin]

        greeks = np.zeros((len(_GREEKS), count))
        wanted = np.flatnonzero(np.bincount(twin, cells.with_greeks))
        is_rough = self._has_arbitrage[wanted] | self._american | self._last_try
        for own, bumps in bump_sizes.by_cell(self._problem, on.mesh, wanted[~is_rough], wanted[is_rough]):
            greeks[:, own] = self._settled_greeks(bumps, prices, own)[:, own]
        values[_GREEKS] = greeks[:, twin]
        return Solved(values, self._has_arbitrage)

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
        moves = Moves(greeks.moves.each[1:])  # the unmoved prices are known

        def solve(cells: Integers, multiple: int) -> Floats:
            moved = on.prices(problem.model.moved(on.markets.take(cells), moves), cells, multiple)
            every = np.concatenate([prices.on(multiple, cells), moved])
            return greeks.measures(every, Quotes._make(values[cells] for values in quotes), problem.years)[
                _GREEKS
            ]

        tried = refinement.for_greeks(problem, on.mesh).up_to(self._finest)
        estimates = Estimates(solve, tried, FOR_GREEKS, (len(_GREEKS), len(on.markets)))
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
        least_share = LEAST_SIZE if wanted == [PRICE] else LEAST_UNSHOCKED_GREEK
        least_unshocked = (
            tolerances.PRECISE_LEAST_SIZE if is_precise(self._problem) else least_share
        ) * usual

        orders = _ORDERS[wanted]
        share = np.array(TOLERANCES)[orders]
        aim = share * np.array(_aims(self._problem))[orders]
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


def _aims(problem: Problem) -> Tolerances:
    """The shares of the tolerances that are aimed at."""
    if problem.trade["american"]:
        return tolerances.PRECISE_AMERICAN_AIMS if is_precise(problem) else tolerances.AMERICAN_AIMS
    if is_precise(problem):
        return tolerances.PRECISE_AIMS
    return tolerances.LOOKBACK_AIMS if is_lookback(problem.trade) else Tolerances(1, 1, 1)
