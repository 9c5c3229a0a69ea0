"""The time steps of a mesh.

A period ends at each event of the trade's timeline, and at the dates of the surface and the curves: a coefficient
jumps there, and a step across the jump would spoil the extrapolation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.contracts.timeline import merged
from pricing.engines.numerical.problem import Problem
from pricing.numerics.jit import Flags, Floats, Integers

_SHORT_PERIOD_WEIGHT = 0.4
_FEWEST_STEPS = 2  # after a jump at the barrier; with one, the first meshes are no guide to the limit
_FEWEST_STEPS_TO_TODAY = 3  # nothing smooths away the errors of the period that is solved last
_LONG_FIRST_PERIOD = 0.1  # of the time to expiry
# With many observations, local vol changes only so many times. It is followed at first, while it changes quickly.
_MANY_OBSERVATIONS, _OBSERVATIONS_FOLLOWED = 100, 20
# Shares of the time to expiry. A jump gets no edge of its own so soon after another, or so near an observation.
_SHORTEST, _SAME_TIME = 0.02, 1e-4
# But theta depends on early smiles however short, so a jump so much later than the last has one.
_OF_THE_LAST = 0.2


class Runs(NamedTuple):
    """Runs of equal steps, each up to an event or a change of the coefficients."""

    edges: Floats
    step_counts: Integers
    starts_span: Flags  # by edge: the coefficients change there


class Grading(NamedTuple):
    """Maps a share of the time to expiry to the share of the steps that it takes, and back."""

    from_time: Callable[[Floats], Floats]
    to_time: Callable[[Floats], Floats]


_UNIFORM = Grading(lambda time: time, lambda steps: steps)
_TOWARDS_EXPIRY = Grading(lambda time: 1 - np.sqrt(1 - time), lambda steps: 1 - (1 - steps) ** 2)
# Each step leaves an error beside the exercise boundary, and only the steps after it smooth that away.
_TOWARDS_BOTH_ENDS = Grading(
    lambda time: np.arccos(1 - 2 * time) / np.pi, lambda steps: (1 - np.cos(np.pi * steps)) / 2
)


class Periods:
    """The coarsest mesh's periods, and the number of steps in each.

    `jumps` are the times at which a coefficient jumps, and `turns` those at which the mesh starts or stops moving.
    `travel` gives the standard deviations that the forward has drifted over the mesh by each time.
    """

    def __init__(
        self,
        problem: Problem,
        jumps: Floats,
        turns: Floats,
        travel: Callable[[Floats], Floats],
        steps: int,
        *,
        mesh_moves: bool,
    ) -> None:
        self._years = years = problem.years
        observations = problem.period_ends
        self._continuous = len(observations) == 1 and problem.timeline.watched[0]
        is_many = len(observations) >= _MANY_OBSERVATIONS
        frozen_from = observations[_OBSERVATIONS_FOLLOWED - 1] if is_many else years
        jumps = jumps[(jumps > _SAME_TIME * years) & (jumps < frozen_from)]
        self._edges = np.append(0.0, observations)
        for more in (_thinned(jumps, _SHORTEST * years), turns):
            if len(more):
                self._edges = merged(self._edges, more, within=_SAME_TIME * years)
        ends = self._edges[1:]
        is_constant = not problem.model.calibrated
        # The gain from exercise changes with a moving mesh's unit.
        is_steady = is_constant and not (mesh_moves and problem.trade["american"])
        self._is_frozen = (ends > frozen_from) | (is_steady and not self._continuous)
        self._starts_span = self._edges <= frozen_from
        if is_many:
            in_shares = np.floor(self._edges * (_MANY_OBSERVATIONS / years))
            changes = np.diff(in_shares, prepend=-1) > 0
            self._starts_span |= changes | is_constant | mesh_moves | problem.timeline.drops.any()
        self._starts_span[-1] = True

        # A feature that travels d deviations leaves an error of d³ / steps².
        travelled = travel(self._edges)
        for_drift = np.diff(travelled) * travelled[-1] ** 0.5
        self._grading = _UNIFORM
        if self._continuous:
            self._grading = _TOWARDS_BOTH_ENDS if problem.trade["american"] else _TOWARDS_EXPIRY
        self._even = self._grading.from_time(self._edges / years)
        if self._continuous:
            self._step_counts = np.ceil(steps * np.diff(self._even) + for_drift).astype(int)
        else:
            shares = np.diff(self._even)  # each observation leaves a new jump, so their roots count too
            self._step_counts = np.ceil(
                steps * np.maximum(shares, _SHORT_PERIOD_WEIGHT * shares**0.5) + for_drift
            ).astype(int)
            if not problem.model.has_smile or not (is_many or problem.is_regular):
                self._step_counts = np.maximum(self._step_counts, _FEWEST_STEPS)
            self._step_counts[0] = max(self._step_counts[0], _FEWEST_STEPS_TO_TODAY)
        # Beside a barrier, a price depends on the first instants' local vol as one over the root of their time.
        self._crowds_at_start = problem.model.has_smile
        if self._crowds_at_start and ends[0] > _LONG_FIRST_PERIOD * years:
            self._step_counts[0] = max(self._step_counts[0], _FEWEST_STEPS)
        self.steps = int(self._step_counts.sum())
        self.first_step = float(ends[0] / self._step_counts[0] ** 2)  # roughly

    def runs(self, multiple: int) -> Runs:
        """The steps of one multiple of the mesh. Where the coefficients are frozen, a whole period is one run."""
        step_counts = self._step_counts * multiple
        run_counts = np.where(self._is_frozen, 1, step_counts)
        last_runs = np.zeros(len(self._edges), int)
        run_counts.cumsum(out=last_runs[1:])
        even = np.interp(np.arange(last_runs[-1] + 1), last_runs, self._even)
        edges = self._years * self._grading.to_time(even)
        edges[last_runs] = self._edges
        if self._crowds_at_start:
            first = slice(last_runs[1] + 1)
            edges[first] = self._edges[1] * (edges[first] / self._edges[1]) ** 2
        starts_span = np.ones(len(edges), bool)
        starts_span[last_runs] = self._starts_span
        return Runs(edges, np.repeat(step_counts // run_counts, run_counts), starts_span)


def _thinned(jumps: Floats, shortest: float) -> Floats:
    """The first jump, and each that is far enough from the last one kept."""
    kept = jumps[:1].tolist()
    for jump in jumps[1:].tolist():
        if jump - kept[-1] >= min(shortest, _OF_THE_LAST * kept[-1]):
            kept.append(jump)
    return np.array(kept)
