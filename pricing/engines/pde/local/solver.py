"""A barrier option's or a vanilla's price in any markets, on any multiple of its mesh."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pricing.contracts.terms import knocks_in_an_option, once_touched
from pricing.engines.pde.legs import legs
from pricing.engines.pde.local import kernel, marching
from pricing.engines.pde.local.events import EVENT
from pricing.engines.pde.local.factorise import LANE_ROWS
from pricing.engines.pde.local.mesh import LocalMesh, VolBand
from pricing.engines.pde.march import stencils
from pricing.engines.problem import Problem
from pricing.market.dynamics import STICKY_STRIKE
from pricing.models.dupire import ENTRY, LANE_FIELDS, TABLE_FIELDS, WORK_ROWS
from pricing.models.steps import TimeSteps
from pricing.numerics.jit import Floats, Integers, aligned

_STAGES = _ENDS = 2  # of a time step; of the mesh
_MANY_OBSERVATIONS = 20
_LAG = 1e-4  # of the second clock, as a share of the first step of the coarsest mesh


def meshes_for(problem: Problem, band: VolBand) -> list[LocalMesh]:
    """Those of the contracts that add up to this one.

    A knock-in with many observations is the option less the knock-out, as the option needs far fewer steps.
    """
    trade = problem.trade
    if not knocks_in_an_option(trade) or len(problem.period_ends) < _MANY_OBSERVATIONS:
        return [LocalMesh(problem, band)]
    option = once_touched(trade)
    option["untouched_cash"] = option["touched_cash"] = 0.0
    less_knock_out = np.array([trade])[0]
    less_knock_out["knock_in"] = False
    less_knock_out["asset"], less_knock_out["cash"] = -trade["asset"], -trade["cash"]
    return [
        LocalMesh(replace(problem, trade=less_knock_out), band),
        LocalMesh(replace(problem, trade=option, schedule=None), band),
    ]


class Solver:
    """For the sum of its meshes' contracts. The second clock is `lag` years ahead."""

    def __init__(self, meshes: Sequence[LocalMesh], lag: float | None = None) -> None:
        self.mesh, *others = meshes
        self.model = self.mesh.model
        self.trade = self.mesh.problem.trade
        self.lag = _LAG * min(own.periods.first_step for own in meshes) if lag is None else lag
        self._plus = self._for(others) if others else None
        self._arguments: dict[int, tuple[np.ndarray, ...]] = {}

    def _for(self, meshes: Sequence[LocalMesh]) -> "Solver":
        return Solver(meshes, self.lag)

    def prices(self, markets: np.ndarray, multiple: int) -> Floats:
        """In the shape of `markets`."""
        if multiple not in self._arguments:
            self._arguments[multiple] = self._kernel_arguments(multiple)
        flat = markets.ravel()
        prices = self._solve(flat, self._arguments[multiple])
        if self.trade["touched_cash"]:
            in_asset = self.trade["cash_in_asset"]
            worth = (
                flat["spot"] * self.discount(flat, "dividend") if in_asset else self.discount(flat, "rate")
            )
            prices += self.trade["touched_cash"] * worth
        if self._plus:
            prices += self._plus.prices(flat, multiple)
        return prices.reshape(markets.shape)

    def _solve(self, markets: np.ndarray, arguments: tuple[np.ndarray, ...]) -> Floats:
        prices = np.empty(len(markets))
        order = self._order(markets)
        if order is None:
            kernel.solve(markets, *arguments, prices)
        else:
            in_order = np.empty(len(markets))
            kernel.solve(markets.take(order), *arguments, in_order)
            prices[order] = in_order
        return prices

    def _order(self, markets: np.ndarray) -> Integers | None:
        """One that brings together the markets that share a table or a local vol. None if they lie so already."""
        each_has_its_own_vol = self.model.underlying.smile == STICKY_STRIKE
        if each_has_its_own_vol and not (markets["slide"].any() or markets["table_added"].any()):
            return None
        keys = [markets[name] for name in (*TABLE_FIELDS, *LANE_FIELDS)]
        varying = [key for key in keys if (key != key[0]).any()]
        return np.lexsort(varying[::-1]) if varying else None

    def discount(self, markets: np.ndarray, at: str) -> Floats:
        """To expiry, at each market's `rate` or at its `dividend` yield."""
        years = self.mesh.problem.years - self.lag * markets["clock"]
        return np.exp(-(getattr(self.mesh.levels, at) + markets[at]) * years)

    def added_carry(self, markets: np.ndarray, years: float) -> Floats:
        """What each market adds to the curves' carry to a time."""
        return markets["rate"] - markets["dividend"]

    def _market_arguments(self, times: TimeSteps) -> tuple[np.ndarray, ...]:
        """The surface and the curves, along these steps."""
        lags = np.array([0.0, self.lag])
        clocks = self.model.clocks(np.maximum(times.edges - lags[:, None], 0.0), self.mesh.elapsed + lags)
        return (*self.model.splines, *clocks)

    def _kernel_arguments(self, multiple: int) -> tuple[np.ndarray, ...]:
        nodes = self.mesh.nodes(multiple)
        count = len(nodes.x)
        spots = np.exp(nodes.x)
        times, step_counts = self.mesh.periods.spans(multiple)

        parts = legs(self.mesh.problem, nodes)
        records = [(leg.nodes.start, leg.nodes.stop, leg.counts, leg.payoff.far) for leg in parts]
        payoffs = np.zeros((len(parts), 2, count))
        for number, leg in enumerate(parts):
            own = slice(len(leg.payoff.at_nodes))
            payoffs[number, marching.INTRINSIC, own] = leg.payoff.at_nodes
            payoffs[number, marching.SMOOTHED, own] = leg.payoff.smoothed

        scratch = aligned((len(parts), marching.VALUES + 1, count), marching.LANES, allocate=np.empty)
        return (
            *self._market_arguments(times),
            step_counts,
            _events(self.mesh.problem, times),
            nodes.x,
            spots,
            stencils(spots),
            np.array([leg.rule[0] for leg in parts]),
            np.array(records, marching.LEG),
            payoffs,
            np.empty((WORK_ROWS, count)),
            np.empty((len(step_counts), count), ENTRY),
            np.empty(LANE_ROWS, marching.LANES),
            np.zeros((_STAGES, _ENDS), marching.LANES),  # knocked_in
            np.empty((len(parts), _ENDS, 2), marching.LANES),  # far
            scratch,
        )


def _events(problem: Problem, times: TimeSteps) -> np.ndarray:
    events = np.zeros(len(times.ends_period), EVENT)
    if problem.schedule is None and problem.is_regular:  # its barriers are boundaries, and nothing happens
        return events
    timeline = problem.timeline.cut_at(times.edges[1:])
    events["watched"], events["observed"], events["drop"] = (
        timeline.watched,
        timeline.observed,
        timeline.drops,
    )
    events["shift"][:-1] = timeline.drops[:-1]
    return events
