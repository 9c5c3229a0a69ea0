"""The nodes and the time steps for a contract and its reference market."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.contracts.terms import knocks_in_an_option
from pricing.contracts.timeline import merged
from pricing.engines.numerical.problem import Problem
from pricing.engines.pde.mesh.density import FOR_EXERCISE, density
from pricing.engines.pde.mesh.forward_path import ForwardPaths, forward_spots
from pricing.engines.pde.mesh.frame import AFTER, BEFORE, Frame
from pricing.engines.pde.mesh.periods import Periods
from pricing.engines.pde.mesh.reference_market import ReferenceMarket
from pricing.engines.pde.mesh.regime import Regime, regime
from pricing.engines.pde.mesh.spacing import Barriers, ConcentrationPoint, MeshNodes, Spacing
from pricing.market.calendar import SAME_INSTANT
from pricing.market.shocks.shock import NO_SHOCK
from pricing.numerics.jit import Floats

_FEWEST_CELLS = 6  # between two barriers or ends: reading a value takes six nodes
_COMMON_MULTIPLE = 6  # the nodes of the first few are picked from this one's
# Gamma depends on the shortest smile, so nodes also crowd within its standard deviation of the spot.
_SHORT_SMILE_WEIGHT, _SHORTEST_SMILE = 0.5, 3 / 365
# In standard deviations to expiry. A lookback's mesh is fine enough for a wider smile, wherever that slides.
_NARROW_SMILE = 1 / 3
_FELT_WITHIN = 3.0  # standard deviations of the spot
_LARGEST_DEVIATION = 2.0  # a standard deviation to expiry counts for no more than this
_OF_DRIFT_LAYER = 0.25  # within which nodes crowd
_THIN_LAYER = 0.5  # of a standard deviation
_FURTHEST_EXERCISE = 8.0  # in x from the strike

_PROBES = np.geomspace(0.5, 2000, 25)  # standard deviations, at which the wing's vol is read to find an end
_LONGEST_REACH = 150.0  # in x; squares of spots must stay finite
_REACH_TO_ZERO = 16.0  # a CEV underlying can reach 0; this far down in x it is as good as there
# For shocks to the carry: so much a year, but no more than so many standard deviations.
_CARRY_MARGIN, _MOST_MARGIN = 0.02, 3.0
_DIVIDEND_REACH = 5.0  # times their share of today's spot, as they count for more at a lower one
_LOOKBACK_MARGIN = 1.5  # standard deviations more than FRAME_REACH
FRAME_REACH = 5.5  # standard deviations, within which a moving mesh stands still


class Touch(NamedTuple):
    """What shapes the mesh of a lookback's one-touch, as in lookback/one_touches.py."""

    peak: float  # how far its forward goes towards the barrier
    smile: ConcentrationPoint | None  # where the shortest one has slid to


class Mesh:
    """The coarsest mesh. A multiple of it cuts each gap between nodes, and each step, into so many."""

    def __init__(
        self,
        problem: Problem,
        reference: ReferenceMarket,
        *,
        tenors: Sequence[float] = (),
        touch: Touch | None = None,
    ) -> None:
        self.problem, self.reference = problem, reference
        self.deviation = reference.vol * problem.years**0.5  # of the log of the spot at expiry
        self.is_lookback = touch is not None
        self.regime = regime(problem, is_lookback=self.is_lookback)
        self._slides = self.is_lookback and problem.model.has_smile
        self._slid_smile = touch.smile if touch else None
        self.has_bands_of_levels = (
            self._slides and not reference.mesh_moves and self.smile_width < _NARROW_SMILE * self.deviation
        )
        # American Greeks are rough on any but a fine mesh, which is affordable if that serves every spot.
        serves_all = self.regime is not Regime.MANY_SOLVES and not reference.mesh_moves
        is_american = bool(problem.trade["american"])
        self.is_fine_for_exercise = is_american and serves_all
        usual = density(
            self.regime,
            is_lookback=self.is_lookback,
            is_american=is_american,
            in_bands=self.has_bands_of_levels,
        )
        self._density = FOR_EXERCISE if self.is_fine_for_exercise else usual

        trade = problem.trade
        self._carry = float(problem.model.added_carry(reference.cell)[0])
        self._start = math.log(reference.cell.spot[0]) - (touch.peak if touch else 0.0)
        self._barriers = Barriers(
            lower=math.log(trade["lower"]) if trade["lower"] > 0 else None,
            upper=math.log(trade["upper"]) if trade["upper"] < math.inf else None,
        )
        # A march starts before any drop at expiry, which raises the strike.
        self._strike = math.log(trade["strike"] + problem.timeline.drops[-1]) if trade["direction"] else None
        # Where the gain from exercise has its kink.
        self._exercise = math.log(trade["strike"]) if trade["american"] else None

        # The forward's path over the mesh, over (time, before or after).
        self._times = problem.knots
        if trade["cash_dividends"]:
            self._times = merged(self._times, problem.period_ends[problem.timeline.drops > 0], SAME_INSTANT)
        self._path = self._log_forward(self._times)
        self._frame = self._choose_frame()
        turns = np.zeros(0)
        if self._frame:
            turns = self._frame.turns(self._times)
            self._enter(self._frame, turns)
        travel = np.append(0.0, np.cumsum(abs(self._drifts))) / min(self.deviation, _LARGEST_DEVIATION)

        self._spacing = self._space_nodes()
        jumps = np.union1d(problem.model.jumps, tenors) - problem.elapsed
        self.periods = Periods(
            problem,
            jumps,
            turns,
            lambda times: np.interp(times, self._times, travel),
            self._density.steps,
            mesh_moves=self._frame is not None,
        )

    def nodes(self, multiple: int) -> MeshNodes:
        if _COMMON_MULTIPLE % multiple:
            return self._spacing.nodes(multiple)
        return self._common_nodes.thinned(_COMMON_MULTIPLE // multiple)

    @cached_property
    def _common_nodes(self) -> MeshNodes:
        return self._spacing.nodes(_COMMON_MULTIPLE)

    def log_unit(self, times: Floats) -> Floats:
        """The log of the unit that the nodes' spots are in, over (time, before or after a dividend)."""
        return self._frame.log_unit(times) if self._frame else np.zeros((len(times), 2))

    def work(self, multiple: int) -> int:
        """Nodes × steps."""
        return self._spacing.cells * self.periods.steps * multiple**2

    def reach(self, start: float, sides: Sequence[int], deviations: float | None = None) -> float:
        """How far from a log-spot no path goes, down (−1) or up (1), drift aside."""
        problem, reference = self.problem, self.reference
        distances = _PROBES * self.deviation
        levels = np.exp(start + np.outer(sides, np.minimum(distances, _LONGEST_REACH)))
        vols = problem.model.rough_vol(reference.cell, float(problem.trade["years"]), levels).max(axis=0)
        if problem.trade["vol_after_hit"]:
            vols = vols * max(problem.vol_after_hit.max() / problem.cells.vol.min(), 1.0)
        wing_deviations = (np.maximum.accumulate(vols) + reference.spare_vol) * problem.years**0.5
        if reference.mesh_moves:  # what a path has gained before a drop is a larger share of what is left
            wing_deviations /= 1 - problem.timeline.drops.sum() / reference.cell.spot[0]
        needed = wing_deviations * (
            (deviations or self._density.reach) + 0.5 * np.minimum(wing_deviations, 20.0)
        )
        longest = _LONGEST_REACH if problem.model.beta == 1 else _REACH_TO_ZERO
        return min(float(needed[distances >= needed].min(initial=needed[-1])), longest)

    @cached_property
    def lookback_reach(self) -> float:
        """How far a lookback's extreme may be from the furthest that its forward goes."""
        reference = self.reference
        side = 1 if self._barriers.lower is None else -1
        spot = float(reference.cell.spot[0])
        reach = self.reach(math.log(spot), [side], FRAME_REACH if reference.mesh_moves else None)
        if side > 0 or reference.mesh_moves:
            return reach
        by_dividends = _DIVIDEND_REACH * float(self.problem.timeline.drops.sum()) / spot
        return reach + min(by_dividends, _DIVIDEND_REACH if reference.near_ruin else reach)

    def drift_layer(self, vol: float) -> float:
        """The distance from a continuous barrier within which vol beats a strong drift."""
        return min(vol, self._early_vol) ** 2 / self._watched_carry if self._watched_carry else math.inf

    @cached_property
    def _watched_carry(self) -> float:
        """The largest carry, if a barrier is ever watched continuously; else 0."""
        if not self.problem.timeline.watched.any():
            return 0.0
        return float(abs(self._drifts / np.diff(self._times)).max())

    @cached_property
    def _early_vol(self) -> float:
        return float(self.problem.model.vol_at_the_money(self.reference.cell, self._short_years)[0])

    def _log_forward(self, times: Floats) -> Floats:
        after_drop = np.tile([False, True], len(times))
        paths = ForwardPaths(self.problem, np.array([self._carry]), np.repeat(times, 2), after_drop)
        return self._start + paths.log_moves(forward_spots(self.problem, self.reference.cell)).reshape(-1, 2)

    @property
    def _drifts(self) -> Floats:
        """The forward's drift over the mesh, from each time to the next."""
        return self._path[1:, BEFORE] - self._path[:-1, AFTER]

    def _choose_frame(self) -> Frame | None:
        levels = sorted(self._barriers.levels + ([] if self._exercise is None else [self._exercise]))
        if not levels:  # nothing has to stand still, so the mesh may as well follow the smile
            drifts = np.ptp(self._path) > self.deviation and not self.problem.trade["cash_dividends"]
            return Frame(self._log_forward, np.zeros(0), 0.0) if drifts or self.reference.mesh_moves else None
        if not self.reference.mesh_moves:
            return None
        reach = max(self.reach(level, [-1, 1], FRAME_REACH) for level in levels)
        if self.is_lookback:  # some one-touches start nearer; those that start much nearer are touched anyway
            reach += _LOOKBACK_MARGIN * self.deviation
        return Frame(self._log_forward, np.array(levels), reach)

    def _enter(self, frame: Frame, turns: Floats) -> None:
        """Put the path and the contract's levels where the moving mesh has them."""

        def placed(level: float | None) -> float | None:
            return None if level is None else float(frame.place(np.array([level]))[0])

        self._times = merged(self._times, turns, SAME_INSTANT)
        self._path = frame.place(self._log_forward(self._times))
        self._barriers = Barriers._make(map(placed, self._barriers))
        self._exercise = placed(self._exercise)
        if self._strike is not None:
            self._strike -= self._log_unit_at_expiry

    @property
    def _log_unit_at_expiry(self) -> float:
        return float(self.log_unit(self._times[-1:])[0, BEFORE])

    def _space_nodes(self) -> Spacing:
        problem = self.problem
        ends_at_barriers = bool(problem.timeline.watched.all()) and not knocks_in_an_option(problem.trade)
        by_level = self._points_by_level(ends_at_barriers)
        share = len(by_level) ** -0.5  # so that more levels add few nodes
        points = [point._replace(weight=point.weight * share) for own in by_level.values() for point in own]
        points += self._drop_edges()
        if self._slid_smile:
            points.append(self._slid_smile)
        ends = self._open_ends(list(by_level), ends_at_barriers)
        # A coarse mesh needs the strike on a node. On a fine one, the change of spacing there would show in gamma.
        strike = None if self.regime is Regime.PRECISE else self._strike
        return Spacing(
            points, self._barriers, ends, gap=self._density.gap, fewest_cells=_FEWEST_CELLS, strike=strike
        )

    def _points_by_level(self, ends_at_barriers: bool) -> dict[float, list[ConcentrationPoint]]:
        """Where nodes crowd: at the barriers, the strike, the spot, and any dividends that could ruin the stock."""
        problem, barriers = self.problem, self._barriers
        kinks = barriers.levels + [x for x in (self._strike, self._exercise) if x is not None]
        since_today, to_expiry = self._path - self._path[0, BEFORE], self._path - self._path[-1, BEFORE]
        by_level = {x: self._points(x, to_expiry) for x in kinks + self._exercise_boundary()}
        # The shortest smile lies at the spot if it slides with that, and else where the spot was.
        cell = self.reference.cell
        smile = math.log(cell.spot[0] if problem.model.slides else cell.unshocked_spot[0])
        spot, smile = (barriers.nearest_between(x) if ends_at_barriers else x for x in (self._start, smile))
        if problem.model.has_smile or self._frame:
            by_level.setdefault(spot, self._points(spot, since_today))
        if problem.model.has_smile and not self._slides:
            is_felt = abs(smile - spot) < _FELT_WITHIN * self.deviation and not self.reference.mesh_moves
            by_level[spot].append(
                ConcentrationPoint(smile if is_felt else spot, self.smile_width, _SHORT_SMILE_WEIGHT)
            )
        drops = problem.timeline.drops[problem.timeline.drops > 0]
        if self.reference.near_ruin and not (ends_at_barriers and barriers.lower is not None):
            for x in np.log([drops.min(), drops[0], drops.sum()]).tolist():
                by_level[x] = self._points(x, to_expiry)
        return by_level

    def _open_ends(self, levels: list[float], ends_at_barriers: bool) -> list[float]:
        """The ends of the mesh that are not barriers. They lie beyond all of these levels."""
        barriers, timeline = self._barriers, self.problem.timeline
        drops = timeline.drops[timeline.drops > 0]
        if drops.size and not self._frame:
            # A lookback's lower levels scale the dividends up.
            depth = self.lookback_reach if self.is_lookback and barriers.lower is not None else 0.0
            levels.append(math.log(math.exp(max(levels)) + math.exp(depth) * drops.sum()))
        return [
            self._far_end(outermost, outward, barrier)
            for outward, outermost, barrier in (
                (-1, min(levels), barriers.lower),
                (1, max(levels), barriers.upper),
            )
            if barrier is None or not ends_at_barriers
        ]

    def _points(self, x: float, travel: Floats) -> list[ConcentrationPoint]:
        """Where nodes crowd for a level at which the value turns sharply. Drift moves that turn by each `travel`."""
        sizes, model = self._density, self.problem.model
        vol = self.reference.vol * math.exp((model.beta - 1) * (x - self._start))
        deviation = min(vol * self.problem.years**0.5, _LARGEST_DEVIATION)
        narrow = sizes.narrow * deviation
        if x in self._barriers.levels:
            narrow = min(narrow, self._barrier_layer(vol))
        points = [
            ConcentrationPoint(x, narrow),
            ConcentrationPoint(x, sizes.wide * deviation, sizes.wide_weight),
        ]
        lowest, highest = float(travel.min()), float(travel.max())
        if (width := highest - lowest) > deviation:
            points.append(ConcentrationPoint(x + (lowest + highest) / 2, width, weight=width / deviation))
        return points

    def _drop_edges(self) -> list[ConcentrationPoint]:
        """Nodes crowd at the spots that a dividend takes to a lower barrier, if the value turns sharply there."""
        lower, timeline = self._barriers.lower, self.problem.timeline
        if lower is None or not self.problem.trade["cash_dividends"]:
            return []
        pays = timeline.drops > 0
        times = timeline.ends[pays]
        scale = math.exp(self._start) / self.reference.cell.spot  # 1, but for a lookback's rescaled market
        drops = scale * timeline.drops[pays]
        log_unit = self.log_unit(times)
        barrier = np.exp(lower + log_unit[:, AFTER])
        edges = np.log(barrier + drops) - log_unit[:, BEFORE]
        widths = min(self.drift_layer(self.reference.vol), self.deviation) * barrier / (barrier + drops)
        matters = widths < _THIN_LAYER * self.deviation
        if self.reference.mesh_moves:
            forwards = self._path[np.searchsorted(self._times, times - SAME_INSTANT), AFTER]
            matters &= abs(forwards - lower) < FRAME_REACH * self.deviation
        return [
            ConcentrationPoint(*own) for own in sorted(set(zip(edges[matters], widths[matters], strict=True)))
        ]

    def _barrier_layer(self, vol: float) -> float:
        """The distance from a barrier within which the value turns."""
        problem = self.problem
        watched = problem.timeline.watched
        layer = _OF_DRIFT_LAYER * self.drift_layer(vol)
        if len(watched) > 1 or not watched[0]:
            layer = min(layer, self._density.of_one_period * vol * problem.period_lengths.min() ** 0.5)
        return layer

    @cached_property
    def _short_years(self) -> float:
        first_smile = self.problem.model.jumps[:1].min(initial=math.inf)
        return min(max(first_smile, _SHORTEST_SMILE), self.problem.years)

    @cached_property
    def smile_width(self) -> float:
        """The width of the shortest smile. A higher vol does not widen it, as each vol stays with its strike."""
        unshocked = self.reference.cell._replace(shock=NO_SHOCK)
        vol = float(self.problem.model.vol_at_the_money(unshocked, self._short_years)[0])
        return min(vol, self._early_vol) * self._short_years**0.5

    def _exercise_boundary(self) -> list[float]:
        """Where early exercise starts just before expiry, if that is not at the strike: at strike × r / q."""
        rate, dividend = float(self.reference.cell.rate[0]), float(self.reference.cell.dividend[0])
        if self._exercise is None or self._strike is None or rate * dividend <= 0:
            return []
        is_out_of_the_money = self.problem.trade["direction"] * (abs(rate) - abs(dividend)) <= 0
        if is_out_of_the_money:
            return []
        return [self._strike + min(max(math.log(rate / dividend), -_FURTHEST_EXERCISE), _FURTHEST_EXERCISE)]

    def _far_end(self, outermost: float, outward: int, barrier: float | None) -> float:
        """A level from which no path gets back to the outermost of those that matter."""
        problem = self.problem
        inward = -outward * self._path.ravel()
        most_inward = float((inward - np.minimum.accumulate(inward)).max())
        start = outermost + outward * (
            most_inward + min(_CARRY_MARGIN * problem.years, _MOST_MARGIN * self.deviation)
        )
        true_start = start + self._log_unit_at_expiry
        reach = self.reach(true_start, [-1, 1] if self._slides else [outward])
        if barrier is not None and problem.timeline.observed.all() and not knocks_in_an_option(problem.trade):
            # What lies beyond a barrier lasts only to the next observation. Local vol may be twice the implied.
            reach *= min(2 * (problem.period_lengths.max() / problem.years) ** 0.5, 1.0)
        return start + outward * reach
