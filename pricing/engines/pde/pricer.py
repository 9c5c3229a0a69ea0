"""A problem's prices and their sensitivities, each within its tolerance or else missing.

Prices and Greeks are settled apart, as Greeks need a less fine mesh. So a price is the same with or without them.
An unshocked cell is solved alone and judged by its own size, so no scenario beside it changes it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import has_barrier, is_lookback, payoff_size
from pricing.engines.engine import Tolerances
from pricing.engines.pde import accuracy, bump_sizes, tolerances
from pricing.engines.pde.accuracy import DOUBLINGS, FOR_GREEKS, FOR_PRICES, MULTIPLES, Estimates, Tolerance
from pricing.engines.pde.lookback import Lookback, touch_mesh
from pricing.engines.pde.mesh import Mesh, is_precise
from pricing.engines.pde.outline import Outline, is_unshocked, outlines, own_outlines
from pricing.engines.pde.sharing import Sheets, find_sheets
from pricing.engines.pde.solver import Solver
from pricing.engines.pde.tolerances import AMERICAN_FACTOR, AT_THE_MONEY, LEAST_SIZE, TOLERANCES
from pricing.engines.problem import Problem
from pricing.engines.sensitivities import Buckets, Greeks
from pricing.market.quotes import Quotes
from pricing.market.shock import VOL_FLOOR
from pricing.measures import DIVIDEND_RHO, MEASURES, ORDERS, PRICE, RHO, THETA, VEGA, natural_scales
from pricing.numerics.grouping import first_alike, groups
from pricing.numerics.jit import Flags, Floats, Integers
from pricing.risk_factors import UNMOVED, Kind, Moves, RiskFactor

_MOST_WORK = 2e6  # nodes × steps, of one market on the finest mesh
_FEWEST_MESHES, _HOPELESS_WORK = 4, 2e7  # so many are tried whatever their work, up to this
_PATIENCE_WITH_FEW_SOLVES = 20  # times both, where one solve serves every spot
_FINEST_FOR_AMERICAN_GREEKS = 12  # on finer meshes, the splitting rings beside the exercise boundary

_PATIENCE, _PRECISE_PATIENCE = 8, 16  # as in Tolerance
_FINEST_SHARED = 8  # on a smile. A cell that needs more does better on a mesh of its own
_BUCKET_BUMP = 1e-7
_FOR_AN_OPTION = (16, 32)  # multiples of the mesh, where another engine wants an American option's values

# A market has arbitrage if Dupire's formula is floored on this share of its distribution, over the trade's life.
_SOME_ARBITRAGE = 1e-5
_PROBED_MULTIPLE, _PROBED_POINTS = 2, 4  # of the mesh; of a sheet, whose first points are its corners

_GREEKS = [measure for measure in range(len(MEASURES)) if measure != PRICE]
_ORDERS = np.array(ORDERS)[:, None]


class Solved(NamedTuple):
    values: Floats  # over (measure, cell)
    has_arbitrage: Flags  # by cell: its shock has put some into the surface, which the model then does not reprice


def measures(problem: Problem, whole: Floats | None = None) -> Solved:
    """`whole`, over (measure, cell), is a value from which this one may be taken. The difference is then right too."""
    count = len(problem.cells.spot)
    whole = np.full((len(MEASURES), count), np.nan) if whole is None else whole
    found = Solved(np.empty((len(MEASURES), count)), np.empty(count, bool))
    for places, shared in outlines(problem):
        some = problem if len(places) == count else problem.select(places)
        own = _OnOneMesh(some, shared).measures(whole[:, places], last_try=False)
        found.values[:, places], found.has_arbitrage[places] = own
        if not (unsettled := places[np.isnan(own.values).any(axis=0)]).size:
            continue
        for among, outline in own_outlines(problem.select(unsettled), shared):
            cells = unsettled[among]
            again = _OnOneMesh(problem.select(cells), outline).measures(whole[:, cells], last_try=True)
            so_far = found.values[:, cells]
            found.values[:, cells] = np.where(np.isnan(so_far), again.values, so_far)
            found.has_arbitrage[cells] |= again.has_arbitrage
    return found


def derivatives(problem: Problem, factors: Sequence[RiskFactor]) -> Floats:
    """For a problem of one unshocked cell: by each of these risk factors."""
    [(_, outline)] = outlines(problem)
    buckets = Buckets(tuple(factors), _BUCKET_BUMP, central=False)
    return _OnOneMesh(problem, outline, buckets.moves.tenors).derivatives(buckets)


def option_at_barriers(problem: Problem, markets: Cells) -> tuple[Floats, Floats]:
    """For markets near that of the problem's first cell: the option that a touch knocks in, at each barrier.

    Its values are over (market, time, barrier). The times come with them.
    """
    first = problem.select(slice(1))
    [(_, outline)] = outlines(first)
    solver = Solver(Mesh(first, outline._replace(moves=False)))
    records = _markets(replace(first, cells=markets))
    (coarse, times), (fine, _) = (solver.option_at_barriers(records, multiple) for multiple in _FOR_AN_OPTION)
    return coarse + accuracy.correction(coarse, fine[:, ::2], *_FOR_AN_OPTION), times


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
    """Cells that share a mesh. Its steps also end at any `tenors`."""

    def __init__(self, problem: Problem, outline: Outline, tenors: Sequence[float] = ()) -> None:
        self._problem = problem
        self._american = bool(problem.trade["american"])
        self._is_lookback = bool(is_lookback(problem.trade))
        self._mesh = touch_mesh(problem, outline, tenors) if self._is_lookback else Mesh(problem, outline, tenors=tenors)
        self._markets = _markets(problem)
        self._unshocked = is_unshocked(problem.cells)
        self._is_floored = (self._markets["table_added"] != 0) | (self._markets["table_factor"] != 1)
        self._known_sheets: dict[bytes, tuple[list[Sheets], Integers]] = {}

        patience = 1 if problem.model.has_smile else _PATIENCE_WITH_FEW_SOLVES
        multiples = DOUBLINGS if is_precise(problem) and not self._american else MULTIPLES
        affordable = sum(self._mesh.work(multiple) <= patience * _MOST_WORK for multiple in multiples)
        self._multiples = multiples[: max(affordable, _FEWEST_MESHES)]
        self._is_hopeless = self._mesh.work(self._multiples[-1]) > patience * _HOPELESS_WORK

        self._usual = _usual_sizes(problem, outline, outline.vol)
        if outline.vol < outline.unshocked_vol:  # beside the unshocked value, a price at a far lower vol matters little
            self._usual = np.maximum(self._usual, _usual_sizes(problem, outline, outline.unshocked_vol))

    def measures(self, whole: Floats, *, last_try: bool) -> Solved:
        """The last try is on finer meshes, with wide bumps."""
        problem, mesh, cells = self._problem, self._mesh, self._problem.cells
        count = len(cells.spot)
        found = Solved(np.zeros((len(MEASURES), count)), np.zeros(count, bool))
        if self._is_hopeless:
            return found._replace(values=np.nan * found.values)
        twin = first_alike(cells.spot, cells.unshocked_spot, cells.extreme, cells.vol, cells.rate, cells.dividend, *cells.shock)
        self._whole = np.where(self._unshocked, whole, np.nan)
        self._use(bump_sizes.small(problem, mesh).moves if cells.with_greeks.any() else UNMOVED)
        if problem.model.has_smile and not (last_try and self._unshocked.all()):
            self._multiples = self._up_to(_FINEST_SHARED * (2 if last_try and not self._is_lookback else 1))

        sheets, alone = self._sheets(np.flatnonzero(twin == np.arange(count)))
        found.has_arbitrage[:] = self._has_arbitrage = self._find_arbitrage(sheets, alone)[twin]
        prices = Estimates(self._unmoved_prices, self._multiples, FOR_PRICES, (1, count))
        found.values[PRICE] = self._settled([PRICE], prices, sheets, alone)[0, twin]

        wanted = np.flatnonzero(np.bincount(twin, cells.with_greeks))
        is_rough = found.has_arbitrage[wanted] | self._american | last_try
        greeks = np.zeros((len(_GREEKS), count))
        for own, bumps in self._bumps(wanted[~is_rough], wanted[is_rough]):
            greeks[:, own] = self._settled_greeks(bumps, prices, own)[:, own]
        found.values[_GREEKS] = greeks[:, twin]
        return found

    def _bumps(self, smooth: Integers, rough: Integers) -> Iterator[tuple[Integers, Greeks]]:
        """Each set of cells that have the same."""
        problem, mesh = self._problem, self._mesh
        if smooth.size:
            yield smooth, bump_sizes.small(problem, mesh)
        if not rough.size:
            return
        shares = bump_sizes.narrowing(problem, mesh)[rough]
        lowest_vols = problem.model.lowest_vol(problem.cells)[rough]
        for places in groups(shares, lowest_vols <= VOL_FLOOR, self._unshocked[rough]):
            yield rough[places], bump_sizes.wide(problem, mesh, shares[places[0]], lowest_vols[places].min())

    def derivatives(self, buckets: Buckets) -> Floats:
        """Each is judged by the sum of the sizes of its kind."""
        only_cell = np.zeros(1, np.int64)
        if self._is_hopeless:
            return np.full(len(buckets.factors), np.nan)
        moves = buckets.moves
        self._use(moves)
        markets = self._problem.model.moved(self._markets, moves)

        def solve(cells: Integers, multiple: int) -> Floats:
            return buckets.derivatives(self._prices(markets, cells, multiple))

        multiples = self._up_to(tolerances.FINEST_FOR_BUCKETS)
        estimates = Estimates(solve, multiples, FOR_GREEKS, (len(buckets.factors), 1))
        kinds = np.array([factor.kind for factor in buckets.factors])
        sizes = (kinds[:, None] == kinds) @ abs(estimates.coarse(only_cell))
        usual = self._usual[np.where(np.isin(kinds, [Kind.VOL, Kind.QUOTE]), VEGA, RHO)]
        aim = np.full(sizes.shape, tolerances.OF_BUCKETS * (AMERICAN_FACTOR if self._american else 1))
        tolerance = Tolerance(
            share=tolerances.WORST_BUCKET_FACTOR * aim,
            aim=aim,
            least_size=np.maximum(sizes, LEAST_SIZE * usual),
            least_size_kept=np.maximum(sizes, usual),
            whole=np.nan * sizes,
            patience=_PATIENCE,
        )
        return accuracy.settle(estimates, [], only_cell, tolerance)[:, 0]

    def _up_to(self, finest: int) -> Sequence[int]:
        return self._multiples[: max(np.searchsorted(self._multiples, finest, side="right"), _FEWEST_MESHES)]

    def _use(self, moves: Moves) -> None:
        self._solver = Solver(self._mesh, moves)
        self._lookback = Lookback(self._problem, self._solver) if self._is_lookback else None

    def _prices(self, markets: np.ndarray, cells: Integers, multiple: int) -> Floats:
        """For markets over (move, cell)."""
        if self._lookback:
            return self._lookback.prices(markets, cells, multiple)
        return self._solver.prices(markets, multiple)

    def _unmoved_prices(self, cells: Integers, multiple: int) -> Floats:
        return self._prices(self._markets.take(cells)[None], cells, multiple)

    def _sheets(self, chosen: Integers) -> tuple[list[Sheets], Integers]:
        """With the cells that are solved alone. Early exercise and a floored vol are too rough to interpolate."""
        if (key := chosen.tobytes()) not in self._known_sheets:
            self._known_sheets[key] = self._find_sheets(chosen)
        return self._known_sheets[key]

    def _find_sheets(self, chosen: Integers) -> tuple[list[Sheets], Integers]:
        if self._american or len(chosen) == 1:
            return [], chosen
        floored = self._is_floored[chosen]
        sheets, alone = find_sheets(self._problem.cells, chosen[~floored], self._mesh.outline.vol, self._problem.years)
        return sheets, np.union1d(alone, chosen[floored | self._unshocked[chosen]])

    def _find_arbitrage(self, sheets: Sequence[Sheets], alone: Integers) -> Flags:
        """By cell. A sheet has some throughout if any of its corners has."""
        found = np.zeros(len(self._markets), bool)
        problem = self._problem
        if not (problem.model.calibrated and (problem.trade["direction"] or problem.cells.with_greeks.any())):
            return found
        corners = [own.cells[:, :_PROBED_POINTS] for own in sheets]
        probed = np.concatenate([alone, *(cells.ravel() for cells in corners)])
        shares = np.zeros(len(found))
        shares[probed] = (self._lookback or self._solver).arbitrage(self._markets.take(probed), _PROBED_MULTIPLE)
        for own, cells in zip(sheets, corners, strict=True):
            found[own.cells] = (shares[cells] > _SOME_ARBITRAGE).any(axis=1, keepdims=True)
        found[alone] = shares[alone] > _SOME_ARBITRAGE
        return found | (self._is_floored & problem.model.has_smile)  # which puts a kink in the smile

    def _settled_greeks(self, greeks: Greeks, prices: Estimates, chosen: Integers) -> Floats:
        problem = self._problem
        quotes = problem.quotes
        moves = Moves(greeks.moves.each[1:])  # the unmoved prices are known

        def solve(cells: Integers, multiple: int) -> Floats:
            moved = self._prices(problem.model.moved(self._markets.take(cells), moves), cells, multiple)
            every = np.concatenate([prices.on(multiple, cells), moved])
            return greeks.measures(every, Quotes._make(values[cells] for values in quotes), problem.years)[_GREEKS]

        multiples = self._up_to(_FINEST_FOR_AMERICAN_GREEKS) if self._american else self._multiples
        estimates = Estimates(solve, multiples, FOR_GREEKS, (len(_GREEKS), len(self._markets)))
        found = self._settled(_GREEKS, estimates, *self._sheets(chosen))
        if self._american and "later" not in greeks.bumps and not has_barrier(problem.trade):
            # Where the option is exercised the equation does not hold, and gives more than 0.
            theta = _GREEKS.index(THETA)
            found[theta] = np.minimum(found[theta], 0.0)
        return found

    def _settled(self, wanted: list[int], estimates: Estimates, sheets: Sequence[Sheets], alone: Integers) -> Floats:
        usual = self._usual[wanted]
        in_sheet = accuracy.largest_values(estimates, sheets, alone)
        if RHO in wanted:  # one is made from the other
            rhos = [wanted.index(RHO), wanted.index(DIVIDEND_RHO)]
            in_sheet[rhos[1]] = in_sheet[rhos].max(axis=0)
        # A shocked cell is judged by its neighbours too, so long as they are of no more than the usual size.
        least = np.maximum(in_sheet, np.minimum(in_sheet.max(axis=1, keepdims=True), usual))
        least = np.maximum(np.where(self._unshocked, 0.0, least), LEAST_SIZE * usual * np.where(self._unshocked & (wanted != [PRICE]), 3, 1))

        orders = _ORDERS[wanted]
        share = np.array(TOLERANCES)[orders]
        aim = share * self._caution(orders)
        if self._american:  # second derivatives jump at the exercise boundary, on any mesh
            share = np.choose(orders, [share, AMERICAN_FACTOR * share, np.inf])
        wider = np.where(self._has_arbitrage & ~self._unshocked, tolerances.ARBITRAGE_FACTOR, 1.0)
        patience = _PRECISE_PATIENCE if is_precise(self._problem) else _PATIENCE
        kept = np.where(self._unshocked, AT_THE_MONEY * usual, np.maximum(least, usual))
        return accuracy.settle(estimates, sheets, alone, Tolerance(wider * share, wider * aim, least, kept, self._whole[wanted], patience))

    def _caution(self, orders: Integers) -> Floats:
        """By the order of each measure: the share of its tolerance that is aimed at."""
        if is_precise(self._problem):
            aims = tolerances.PRECISE_AMERICAN_AIMS if self._american else tolerances.PRECISE_AIMS
        elif self._american:
            aims = tolerances.AMERICAN_AIMS
        else:
            aims = tolerances.LOOKBACK_AIMS if self._is_lookback else Tolerances(1, 1, 1)
        return np.array(aims)[orders]
