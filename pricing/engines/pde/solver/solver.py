"""A contract's price in any markets, on any multiple of its mesh. Markets that differ only in spot share a solve."""

import math
from typing import NamedTuple

import numpy as np

from pricing import risk_factors
from pricing.contracts.terms import knocks_in_an_option
from pricing.engines.pde.mesh.frame import AFTER, BEFORE
from pricing.engines.pde.mesh.mesh import Mesh
from pricing.engines.pde.solver import kernel, legs
from pricing.engines.pde.solver.events import EVENT
from pricing.engines.pde.solver.kernel import Grid, Leg, Markets
from pricing.engines.pde.solver.step import (
    ENDS,
    LANES,
    OFFSETS,
    SCRATCH_ROWS,
    STAGES,
    WIDTH,
    Workspace,
    stencils,
)
from pricing.models.coefficients import SOLUTION_FIELDS, Axes, unit_growth
from pricing.models.model import Coefficients
from pricing.numerics.jit import Floats, Integers, aligned
from pricing.risk_factors import UNMOVED, Moves

_VARIANCES_AT_ONCE = 2**17  # they stay in the second cache, from the model to the march
_FEW = 8
_NOTHING_KNOCKED_IN = np.zeros((1, 1, STAGES, ENDS), LANES)


class _Prepared(NamedTuple):
    """All that the kernel needs on one multiple of the mesh."""

    grid: Grid
    leg: Leg
    option: Leg | None  # that a touch knocks in
    coefficients: Coefficients
    workspace: Workspace


class Solver:
    """Prices one contract on one mesh. `moves` are all the bumps that its markets will have."""

    def __init__(self, mesh: Mesh, moves: Moves = UNMOVED) -> None:
        self.mesh = mesh
        self._shapes = moves.shapes
        self._is_chance = legs.is_chance(mesh.problem.trade)
        self._multiples: dict[int, _Prepared] = {}

    def prices(self, markets: np.ndarray, multiple: int) -> Floats:
        """The price in each market, in the shape of `markets`."""
        trade = self.mesh.problem.trade
        prepared = self._prepared(multiple)
        flat = markets.ravel()
        if self._needs_no_sorting(flat):
            order, starts = None, np.arange(len(flat) + 1)
        else:
            order, starts = _by_solution(flat)
        read = flat if order is None else flat.take(order)
        solved = read if len(starts) > len(read) else read.take(starts[:-1])
        prices = np.empty(len(flat))
        size = len(prepared.grid.spots) * prepared.grid.spans.shape[1]
        at_once = WIDTH * max(_VARIANCES_AT_ONCE // (WIDTH * size), 1)
        for first in range(0, len(solved), at_once):
            some = solved[first : first + at_once]
            variances = prepared.coefficients.variances(some)
            knocked_in = (
                self._option_at_barriers(prepared, some, variances)
                if prepared.option
                else _NOTHING_KNOCKED_IN
            )
            own = Markets(some, variances, knocked_in, read, starts[first : first + at_once + 1], prices)
            kernel.solve(prepared.grid, prepared.leg, own, prepared.workspace)
        if order is not None:
            prices[order] = prices.copy()
        if self._is_chance:
            prices *= trade["touched_cash"] * self.discount(flat, "rate")
        elif trade["touched_cash"]:
            in_asset = trade["cash_in_asset"]
            worth = (
                flat["spot"] * self.discount(flat, "dividend") if in_asset else self.discount(flat, "rate")
            )
            prices += trade["touched_cash"] * worth
        return prices.reshape(markets.shape)

    def _needs_no_sorting(self, markets: np.ndarray) -> bool:
        """Sorting finds the markets that can share a solve or a table of the surface.

        A few markets take one march anyway. Under sticky strike none share a solve, and those of a table lie together.
        """
        model = self.mesh.problem.model
        if not model.follows_spot or model.slides:
            return len(markets) <= _FEW
        return not (markets["slide"].any() or markets["table_added"].any())

    def arbitrage(self, markets: np.ndarray, multiple: int) -> Floats:
        """As in Coefficients, on the part of each market that the mesh covers."""
        return self._prepared(multiple).coefficients.arbitrage(markets)

    def option_at_barriers(self, markets: np.ndarray, multiple: int) -> tuple[Floats, Floats]:
        """A knocked-in option's values over (market, step, end), as each step starts; and when that is."""
        prepared = self._prepared(multiple)
        by_march = self._option_at_barriers(prepared, markets, prepared.coefficients.variances(markets))[
            "lane"
        ]
        values = np.concatenate(by_march[:, ::-1, STAGES - 1], axis=-1)[..., : len(markets)]
        return np.moveaxis(values, -1, 0), prepared.grid.spans["start"][0]

    def discount(self, markets: np.ndarray, at: str) -> Floats:
        """By market: the discount factor to expiry, at its `rate` or at its `dividend` yield."""
        spans = self._prepared(min(self._multiples, default=1)).grid.spans
        on_curve = _accrued(spans, at).sum(axis=1)
        shape = markets["shape"].astype(int)
        return np.exp(-on_curve[shape] - markets[at] * spans["end"][shape, -1])

    def dividends_worth(self, markets: np.ndarray) -> Floats:
        """By market: its cash dividends to expiry, as so much of today's spot."""
        grid = self._prepared(min(self._multiples, default=1)).grid
        spans, paying = grid.spans, np.flatnonzero(grid.events["drop"])
        growth = np.cumsum(_accrued(spans, "rate") - _accrued(spans, "dividend"), axis=1)
        shape = markets["shape"].astype(int)
        added_carry = (markets["rate"] - markets["dividend"])[..., None]
        log_growth = growth[:, paying][shape] + added_carry * spans["end"][:, paying][shape]
        return np.exp(-log_growth) @ grid.events["drop"][paying]

    def _option_at_barriers(self, prepared: _Prepared, markets: np.ndarray, variances: Floats) -> np.ndarray:
        if markets["added_after_hit"].any():
            markets = markets.copy()
            markets["added"] += markets["added_after_hit"]
            variances = prepared.coefficients.variances(markets)
        found = np.zeros(
            (math.ceil(len(markets) / WIDTH), prepared.grid.events["steps"].sum(), STAGES, ENDS), LANES
        )
        none_read = np.zeros(len(markets) + 1, np.int64)
        kernel.solve(
            prepared.grid,
            prepared.option,
            Markets(markets, variances, found, markets, none_read, np.zeros(0)),
            prepared.workspace,
        )
        return found

    def _prepared(self, multiple: int) -> _Prepared:
        if multiple not in self._multiples:
            self._multiples[multiple] = self._prepare(multiple)
        return self._multiples[multiple]

    def _prepare(self, multiple: int) -> _Prepared:
        mesh, problem = self.mesh, self.mesh.problem
        nodes = mesh.nodes(multiple)
        edges, step_counts, starts_span = mesh.periods.runs(multiple)
        span_edges = edges[starts_span]
        log_unit = mesh.log_unit(span_edges)
        passed = self._shapes.of(risk_factors.TIME)
        axes = Axes(
            nodes.x,
            np.maximum(span_edges - passed[:, None], 0.0),
            problem.elapsed + passed,
            self._shapes,
            log_unit_at_start=log_unit[:-1, AFTER],
            log_unit_at_end=log_unit[1:, BEFORE],
        )
        coefficients = problem.model.coefficients(axes)

        events = np.zeros(len(step_counts), EVENT)
        events["steps"] = step_counts
        events["span"] = span = np.cumsum(starts_span[:-1]) - 1
        events["step_share"] = (edges[1:] - edges[:-1]) / (
            (span_edges[1:] - span_edges[:-1])[span] * step_counts
        )
        units = np.exp(log_unit)
        events["unit_at_start"] = units[span, AFTER]
        events["unit_at_end"], events["unit_after_drop"] = units[span + 1].T
        if problem.schedule is not None or not problem.is_regular:  # else its barriers are the mesh's ends
            timeline = problem.timeline.cut_at(edges[1:])
            events["watched"], events["observed"] = timeline.watched, timeline.observed
            events["drop"] = timeline.drops

        spots = np.exp(nodes.x)
        at_expiry = float(log_unit[-1, BEFORE])
        scratch = aligned((SCRATCH_ROWS, len(spots)), LANES, allocate=np.empty)
        return _Prepared(
            grid=Grid(spots, stencils(spots), coefficients.spans, events),
            leg=legs.until_touched(problem, nodes, at_expiry),
            option=legs.knocked_in_option(problem, nodes, at_expiry)
            if knocks_in_an_option(problem.trade)
            else None,
            coefficients=coefficients,
            workspace=Workspace(
                scratch,
                np.empty((ENDS, 2), LANES),
                np.empty(3, LANES),
                np.empty(1, OFFSETS),
                np.empty(len(spots)),
            ),
        )


def _accrued(spans: np.ndarray, at: str) -> Floats:
    """The interest over each span at its `rate`, or the underlying's own yield at its `dividend`."""
    accrued = spans[at] * (spans["end"] - spans["start"])
    return accrued - unit_growth(spans) if at == "dividend" else accrued


def _by_solution(markets: np.ndarray) -> tuple[Integers | None, Integers]:
    """An order in which markets that share a table or a solution lie together, and where each solution starts.

    The order is None if they lie so already. The starts end with the number of markets.
    """
    keys = markets.view(float).reshape(len(markets), -1).T[: len(SOLUTION_FIELDS)].copy()
    keys = keys[(keys != keys[:, :1]).any(axis=1)]
    if not keys.size:
        return None, np.array([0, len(markets)])
    order = np.lexsort(keys[::-1])
    keys = keys.take(order, axis=1)
    is_new = np.ones(len(markets) + 1, bool)
    is_new[1:-1] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    return order, is_new.nonzero()[0]
