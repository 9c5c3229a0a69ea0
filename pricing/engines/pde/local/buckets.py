"""Under local vol: a price's derivatives by each tenor's vol and rate, and by each quote of an FX smile.

Every bump is a lane of one march, on a mesh whose steps also end at the tenors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.contracts.terms import is_lookback, payoff_size
from pricing.engines.pde.local import accuracy, bucket_kernel
from pricing.engines.pde.local.accuracy import FOR_GREEKS, Estimates
from pricing.engines.pde.local.lookback import Lookback, touch_mesh
from pricing.engines.pde.local.marching import LANES
from pricing.engines.pde.local.mesh import LocalMesh, VolBand, near_ruin
from pricing.engines.pde.local.solver import Solver, meshes_for
from pricing.engines.pde.tolerances import AMERICAN_FACTOR, LEAST_SIZE, TOLERANCES
from pricing.engines.problem import Problem
from pricing.errors import PricingError
from pricing.market.quote_moves import QuoteMoves
from pricing.market.shaped import bucket_weights
from pricing.measures import RHO, VEGA, natural_scales
from pricing.models.dupire import ENTRY
from pricing.models.local_vol import LocalVol
from pricing.models.spread_dividends import fill_paid
from pricing.models.steps import TimeSteps
from pricing.numerics.jit import Floats, Integers, aligned

# On one mesh a price is smooth, so a bump can be tiny and one-sided.
_BUMP = 1e-7
_MULTIPLES = (1, 2, 3, 4, 6, 8, 12)
# In nodes × steps. No finer mesh is tried, since each node holds a variance for every lane.
_MOST_WORK = 2e6
_FEWEST_MESHES = 3
# A bucket is the difference of two large terms, one at each end of its profile, so it settles slower than vega.
_TOLERANCE = 2.5 * TOLERANCES.first_order
_WORST_ACCEPTED = 10  # times that, on the finest mesh
_ONLY_CELL = np.zeros(1, np.int64)


class _Bumps(NamedTuple):
    """In order: none; the vol at each tenor; the rate at each tenor; and each of the chosen quotes."""

    tenors: Floats
    moves: QuoteMoves | None
    quotes: Integers

    @property
    def vols(self) -> slice:
        return slice(1, 1 + len(self.tenors))

    @property
    def rates(self) -> slice:
        return slice(self.vols.stop, self.vols.stop + len(self.tenors))

    @property
    def of_quotes(self) -> slice:
        return slice(self.rates.stop, self.rates.stop + len(self.quotes))

    def added_rates(self, years: float) -> Floats:
        """By bump: what it adds to the zero rate to a time."""
        added = np.zeros(self.of_quotes.stop)
        added[self.rates] = _BUMP * bucket_weights(self.tenors, years)
        return added


def derivatives(problem: Problem, tenors: Floats, moves: QuoteMoves | None) -> tuple[Floats, Floats, Floats]:
    """For a problem of one unshocked cell: by each tenor's vol, by each tenor's rate, and by each quote."""
    model, years = problem.model, problem.years
    assert isinstance(model, LocalVol)
    bumps = _bumps_that_matter(years, tenors, moves)
    outline = model.outline(years)
    band = VolBand(outline._replace(jumps=np.union1d(outline.jumps, tenors)), 0, bool(near_ruin(problem)[0]))
    lookback = is_lookback(problem.trade)
    solver = _BumpSolver(
        [touch_mesh(problem, band, outline.spot)] if lookback else meshes_for(problem, band), bumps
    )

    markets = np.repeat(model.markets(problem.cells)[None], bumps.of_quotes.stop, axis=0)
    markets["clock"][:, 0] = np.arange(len(markets))
    markets["rate"][:, 0] = bumps.added_rates(years)

    def solve(_: Integers, multiple: int) -> Floats:
        if lookback:
            prices = Lookback(problem, solver).prices(markets, problem.cells, multiple)
        else:
            prices = solver.prices(markets, multiple)
        return (prices - prices[0]) / _BUMP

    affordable = sum(solver.mesh.work(multiple) <= _MOST_WORK for multiple in _MULTIPLES)
    estimates = Estimates(solve, _MULTIPLES[: max(affordable, _FEWEST_MESHES)], FOR_GREEKS, markets.shape)
    found = _settled(estimates, problem, band, bumps)
    by_vol, by_rate = np.zeros((2, len(tenors)))
    by_vol[: len(bumps.tenors)] = found[bumps.vols]
    by_rate[: len(bumps.tenors)] = found[bumps.rates]
    by_quote = np.zeros(len(moves.changes) if moves else 0)
    by_quote[bumps.quotes] = found[bumps.of_quotes]
    return by_vol, by_rate, by_quote


def _bumps_that_matter(years: float, tenors: Floats, moves: QuoteMoves | None) -> _Bumps:
    """No tenor or smile matters after the first that is at or beyond expiry."""
    quotes = np.zeros(0, np.int64)
    if moves is not None:
        rows = moves.stack.rows[:, : np.searchsorted(moves.surface.years, years) + 1]
        quotes = np.flatnonzero((rows != np.arange(rows.shape[1])).any(axis=1))
    return _Bumps(tenors[: np.searchsorted(tenors, years) + 1], moves, quotes)


def _settled(estimates: Estimates, problem: Problem, band: VolBand, bumps: _Bumps) -> Floats:
    """By bump. Each is judged by the sum of the sizes of its kind."""
    spot, vol, years = (np.array(value) for value in (band.outline.spot, band.vol, problem.years))
    usual = payoff_size(problem.trade, spot * min(vol * years**0.5, 1.0)) * natural_scales(spot, vol, years)
    coarse = abs(estimates.coarse(_ONLY_CELL))
    sizes, usual_sizes = np.ones((2, *coarse.shape))
    for kind, measure in ((bumps.vols, VEGA), (bumps.rates, RHO), (bumps.of_quotes, VEGA)):
        sizes[kind], usual_sizes[kind] = coarse[kind].sum(), usual[measure]
    tolerance = _TOLERANCE * (AMERICAN_FACTOR if problem.trade["american"] else 1)
    aims = tolerance * np.maximum(sizes, LEAST_SIZE * usual_sizes)
    values, errors = accuracy.settle(estimates, [], _ONLY_CELL, aims)
    if not (errors <= _WORST_ACCEPTED * tolerance * np.maximum(sizes, usual_sizes)).all():
        raise PricingError(
            "under local vol the PDE's buckets do not settle; use fewer tenors, or monte_carlo"
        )
    return values[:, 0]


class _BumpSolver(Solver):
    """A market's `clock` is the number of its bump, and its `rate` what that adds to the zero rate to expiry."""

    def __init__(self, meshes: Sequence[LocalMesh], bumps: _Bumps) -> None:
        self._bumps = bumps
        super().__init__(meshes, lag=0.0)

    def _for(self, meshes: Sequence[LocalMesh]) -> Solver:
        return _BumpSolver(meshes, self._bumps)

    def added_carry(self, markets: np.ndarray, years: float) -> Floats:
        return self._bumps.added_rates(years)[markets["clock"].astype(int)]

    def _solve(self, markets: np.ndarray, arguments: tuple[np.ndarray, ...]) -> Floats:
        on_their_curves = markets.copy()
        on_their_curves["rate"] = 0.0
        prices = np.empty(len(markets))
        bucket_kernel.solve(on_their_curves, *arguments, prices)
        return prices

    def _kernel_arguments(self, multiple: int) -> tuple[np.ndarray, ...]:
        arguments = super()._kernel_arguments(multiple)
        table = next(argument for argument in arguments if argument.dtype == ENTRY)
        return (
            *arguments,
            np.empty_like(table),
            np.empty((2, *table.shape)),
            aligned(table.shape, LANES, allocate=np.empty),
            np.empty(len(table), LANES),
        )

    def _market_arguments(self, times: TimeSteps) -> tuple[np.ndarray, ...]:
        """A row of blends and spans for each bump."""
        bumps, edges = self._bumps, times.edges
        blends, spans = (
            _repeated(row, bumps.of_quotes.stop) for row in self.model.clocks(edges[None], np.zeros(1))
        )
        profiles = _BUMP * bucket_weights(bumps.tenors, edges).T
        blends["added"][bumps.vols] = profiles

        interest = profiles * edges
        spans["rate"][bumps.rates] += (interest[:, 1:] - interest[:, :-1]) / times.lengths
        spans["log_growth"][bumps.rates] += (interest[:, :-1] + interest[:, 1:]) / 2
        if self.trade["cash_dividends"]:
            underlying = self.model.underlying
            dividends = underlying.cash_dividends.within(0.0, edges[-1])
            carries = underlying.rates.zero(dividends.years) - underlying.dividends.zero(dividends.years)
            added = _BUMP * bucket_weights(bumps.tenors, dividends.years).T
            fill_paid(spans[bumps.rates], edges, dividends, carries + added)

        if bumps.moves is None:
            return (*self.model.splines, blends, spans)
        rows = bumps.moves.stack.rows[bumps.quotes]
        for end in ("early", "late"):
            blends[end][bumps.of_quotes] = rows[:, blends[end][0]]
        for name, change in zip(("late_weight", "rest"), bumps.moves.blend_derivatives(edges), strict=True):
            blends[name][bumps.of_quotes] += _BUMP * change[:, bumps.quotes].T
        return (*bumps.moves.moved_splines(_BUMP), blends, spans)


def _repeated(row: np.ndarray, times: int) -> np.ndarray:
    """As bytes: NumPy would copy records a field at a time."""
    return np.repeat(row.view(np.uint8), times, axis=0).view(row.dtype)
